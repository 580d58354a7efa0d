"""What the exact method, and the observations of the whole system, need of a study."""

from preposterior.errors import TooLargeError
from preposterior.lifecycle import outcomes
from preposterior.lifecycle.levels import Levels
from preposterior.lifecycle.paths import Group
from preposterior.lifecycle.posterior_means import table_size
from preposterior.model.survey import survey
from preposterior.model.system import System
from preposterior.stage.settings import MOST_SUMS
from preposterior.study.checking import Problem

EXACT_SHAPES = (0.1, 1e4)
MOST_EXACT_STATES = 20
MOST_CONVOLUTIONS = 20_000
SIMULATE = 'Use method = "monte-carlo".'


def check_exact(components: Group, rates: int = 0) -> None:
    least, most = EXACT_SHAPES
    for each in components:
        if each.states > MOST_EXACT_STATES:
            cause = f"up to {MOST_EXACT_STATES} states, and {each.name} has {each.states}"
        elif not least <= each.prior_shapes.min() <= each.prior_shapes.max() <= most:
            outside = next(shape for shape in each.prior_shapes if not least <= shape <= most)
            cause = f"priors with shapes from {least:g} to {most:g}, and {each.name} has {outside:g}"
        elif (count := rates * len(each.priors) ** 2) > MOST_CONVOLUTIONS:
            cause = f"up to {MOST_CONVOLUTIONS:,} rates × transitions², and {each.name} has {count:,}"
        else:
            continue
        raise Problem(f"is exact, which takes {cause}. {SIMULATE}", "method")


def check_outcomes(clock: Levels, what: str, remedy: str) -> None:
    try:
        for level in range(len(clock.points)):
            clock.outcomes(level)
    except TooLargeError as error:
        raise Problem(
            f"is too large for {what}. {error} The limits are {outcomes.MOST_OUTCOMES:,} vectors of states at a level "
            f"and {outcomes.MOST_VISITED:,} on the way to it, or fewer beyond 32 components. {remedy}"
        ) from None


def check_monotone(system: System, what: str) -> None:
    found = survey(system)
    if not found.monotone:
        doubt = "is not" if found.exact else "has too many states to try, and could not be shown to be"
        raise Problem(
            f"needs a monotone system for {what}: one whose level never rises when a component steps down. "
            f"This one {doubt}. Check the structure, and that each list of capacities rises."
        )


def check_time_kept(clock: Levels, what: str) -> None:
    """The density of the inspection's time is known only if the level, once reached, stays so."""
    check_monotone(clock.system, what)
    if table_size(clock.components) > MOST_SUMS:
        raise Problem(
            f"needs tables of more than {MOST_SUMS * 8 >> 20} MB for {what}. "
            "Use fewer states, or raise the least shape of the priors."
        )


def check_exact_levels(clock: Levels, rates: int = 0) -> None:
    check_exact(clock.components, rates)
    check_time_kept(clock, "the exact method")
    check_outcomes(clock, "the exact method", SIMULATE)
