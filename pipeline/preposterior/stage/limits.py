"""The limits that several families put on a study: on memory, on the exact method, and on the system."""

from collections.abc import Sequence

from preposterior.errors import TooLargeError
from preposterior.lifecycle import outcomes
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Group
from preposterior.lifecycle.posterior_means import table_size
from preposterior.model.component import Component, like_positions
from preposterior.structure.survey import survey
from preposterior.structure.system import System
from preposterior.study.checking import Problem

# The most numbers that one cell's sums may hold.
MOST_SUMS = 2**25
EXACT_SHAPES = (0.1, 1e4)
MOST_EXACT_STATES = 20
MOST_CONVOLUTIONS = 20_000
SIMULATE = 'Use method = "monte-carlo".'


def _megabytes(numbers: int) -> int:
    return numbers * 8 >> 20


def check_size(numbers: int, remedy: str) -> None:
    """Raise a Problem, which ends with the `remedy`, if a cell would need sums of so many numbers."""
    if numbers > MOST_SUMS:
        raise Problem(
            f"needs {_megabytes(numbers):,} MB of sums for one cell, over the limit of {_megabytes(MOST_SUMS)} MB. "
            f"{remedy}"
        )


def refuse_like(components: Sequence[Component], purpose: str, remedy: str) -> None:
    """Raise a Problem if some of the components are like each other, since this purpose needs independent ones."""
    for first, *others in like_positions(components):
        if others:
            raise Problem(
                f"has the like components {components[first].name} and {components[others[0]].name}, which share "
                f"their rates. But {purpose} needs components whose rates are independent. {remedy}"
            )


def check_exact(components: Group, rates: int = 0) -> None:
    """Raise a Problem unless quadrature suits these components, with a distribution function at so many `rates`."""
    for component in components:
        limit = _exact_limit_passed(component, rates)
        if limit:
            raise Problem(f"is exact, which takes {limit}. {SIMULATE}", "method")


def _exact_limit_passed(component: Component, rates: int) -> str:
    if component.states > MOST_EXACT_STATES:
        return f"up to {MOST_EXACT_STATES} states, and {component.name} has {component.states}"
    least, most = EXACT_SHAPES
    for prior in component.priors:
        if not least <= prior.shape <= most:
            return f"priors with shapes from {least:g} to {most:g}, and {component.name} has {prior.shape:g}"
    convolutions = rates * len(component.priors) ** 2
    if convolutions > MOST_CONVOLUTIONS:
        return f"up to {MOST_CONVOLUTIONS:,} rates × transitions², and {component.name} has {convolutions:,}"
    return ""


def check_outcomes(clock: Levels, purpose: str, remedy: str) -> None:
    """Raise a Problem if the system can reach one of the levels in too many ways to list them for this purpose."""
    try:
        for level in range(len(clock.points)):
            clock.outcomes(level)
    except TooLargeError as error:
        raise Problem(
            f"is too large for {purpose}. {error} The limits are {outcomes.MOST_OUTCOMES:,} vectors of states at a "
            f"level and {outcomes.MOST_VISITED:,} on the way to it, or fewer beyond 32 components. {remedy}"
        ) from None


def check_monotone(system: System, purpose: str) -> None:
    """Raise a Problem unless the system is known to be monotone."""
    surveyed = survey(system)
    if not surveyed.monotone:
        doubt = "is not" if surveyed.exact else "has too many states to try, and could not be shown to be"
        raise Problem(
            f"needs a monotone system for {purpose}: one whose level never rises when a component steps down. "
            f"This one {doubt}. Check the structure, and that each list of capacities rises."
        )


def check_time_kept(clock: Levels, purpose: str) -> None:
    """Raise a Problem unless the time at which a level is reached can be used as an observation.

    The density of that time is known only if the level, once it is reached, stays so.
    """
    check_monotone(clock.system, purpose)
    if table_size(clock.components) > MOST_SUMS:
        raise Problem(
            f"needs tables of more than {_megabytes(MOST_SUMS)} MB for {purpose}. "
            "Use fewer states, or raise the least shape of the priors."
        )


def check_exact_levels(clock: Levels, rates: int = 0) -> None:
    """Raise a Problem unless the exact method suits inspections at these levels."""
    refuse_like(clock.components, "the exact method", SIMULATE)
    check_exact(clock.components, rates)
    check_time_kept(clock, "the exact method")
    check_outcomes(clock, "the exact method", SIMULATE)
