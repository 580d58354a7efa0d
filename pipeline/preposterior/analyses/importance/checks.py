"""Checks that a study's components have the stays that are needed, and that its system suits the method."""

import math
from dataclasses import replace

from preposterior.analyses.importance.phases import phase_counts
from preposterior.analyses.importance.prior_means import expected_stationary_occupancy
from preposterior.analyses.importance.process import RepairProcess, is_never_repaired
from preposterior.analyses.importance.propagation import propagator
from preposterior.analyses.importance.question import ImportanceQuestion
from preposterior.analyses.importance.simulation import events_per_history
from preposterior.caveats import Caveat
from preposterior.errors import TooLargeError
from preposterior.model.component import Component
from preposterior.model.priors import Prior
from preposterior.stage.limits import SIMULATE, check_exact, refuse_like
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, within
from preposterior.study.parameters import fill

MOST_PHASES = 256
MOST_EVENTS = 10**8
_MISSION = "If it is never repaired, give its rates, and the times of the mission in the stage's time."


def system_component(scope: Scope, name: str, *, has_times: bool) -> Component:
    """Return a component with only what the methods read. Raises a Problem unless its stays suit the question."""
    component = scope.component(name)
    if component.move_probabilities is not None:
        scope.check_steps_down(component)
    # A `prior` beside a `sojourn` is there for the study's other stages.
    uses_moves = len(component.sojourns) <= 1
    with within("components", name, top=True):
        if not (has_times and component.moves):
            _check_repair_is_given(scope, component)
        if uses_moves:
            _check_moves(component)
    if component.draws is not None:
        # A fit replaces every stay but the repair.
        return replace(component.keeping("capacity", "moves", "draws"), sojourns=component.sojourns[:1])
    if uses_moves:
        return component.keeping("capacity", "sojourns", "moves", "like")
    return component.keeping("capacity", "sojourns")


def _check_repair_is_given(scope: Scope, component: Component) -> None:
    """Raise a Problem, which suits the keys that the study uses, if a component could never leave state 0."""
    if component.sojourns or (component.moves and not is_never_repaired(component)):
        return
    # The component itself does not tell whether its steps down were written as `moves` or as `prior`.
    table = fill(scope.shared.likeness.tables[component.name], scope.parameters)
    if table.get("moves") is not None:
        raise Problem(
            "is missing, and importance needs it beside moves: the distribution of the stay in the worst state, after "
            'which the component is in its best. Give one such as { distribution = "exponential", mean = 0.5 }, '
            f"or else a move out of the worst state. {_MISSION}",
            "repair",
        )
    raise Problem(
        "is missing, and importance needs it: a distribution for each state, starting with the repair. "
        f"For uncertain rates, give prior and repair instead. {_MISSION}",
        "sojourn",
    )


def _check_moves(component: Component) -> None:
    """Raise a Problem unless a component's moves give it exponential stays that can be computed with."""
    if not component.moves:
        raise Problem("is missing: repair gives only the stay in state 0.", "prior")
    if component.weibull_shape:
        rates = "uncertain rates" if component.priors else "the rates of moves"
        raise Problem(f"is set, but {rates} must be constant. Give a Weibull sojourn.", "weibull_shape")
    for move in component.moves:
        if isinstance(move.rate, Prior):
            continue
        # This is the limit that a `sojourn` has too.
        mean_stay = 1 / move.rate
        if not math.isfinite(mean_stay * mean_stay):
            raise Problem(
                f"gives {component.move_name(move)} the rate {move.rate:g}, whose stay has a mean or a variance too "
                "large to compute with. Give a larger rate.",
                "moves",
            )


def replaced_rate_warnings(component: Component) -> list[Caveat]:
    """Return a warning for each known rate of a component whose rates are taken from a fit."""
    return [
        Caveat(
            "replaced-rate",
            "components.{component}.moves gives {move} the known rate {rate:g}, which is not used: the fit in "
            "priors replaces every rate of {component}.",
            component=component.name,
            move=component.move_name(move),
            rate=move.rate,
        )
        for move in component.moves
        if not isinstance(move.rate, Prior)
    ]


def check_simulation_limits(question: ImportanceQuestion) -> None:
    """Raise a Problem if a history would have too many events to simulate."""
    events = events_per_history(question)
    if events > MOST_EVENTS:
        raise Problem(
            f"reaches {question.times[-1]:g}, which takes about {events:.1g} events in each history, over the limit of "
            f"{MOST_EVENTS:.0g}. Check the units of the sojourns, or leave time out for the stationary values.",
            "time",
        )


def check_exact_limits(question: ImportanceQuestion) -> None:
    """Raise a Problem unless the exact method suits the priors, the stays and the size of the system."""
    refuse_like(question.uncertain_components, "the exact method", SIMULATE)
    check_exact(question.uncertain_components)
    for component in question.components:
        if question.times and not _has_exact_curves(component):
            raise Problem(
                "is exact, which gives curves only for known exponential and Erlang sojourns (gamma with a whole "
                f"shape), with up to {MOST_PHASES} phases in a cycle, or about as many moves. Those of "
                f"{component.name} are not. Leave time out for the stationary values. {SIMULATE}",
                "method",
            )
        if not RepairProcess(component).is_cycle:
            _check_mean_over_priors(component)
    if propagator(question.system) is None:
        raise Problem(
            "is exact, but the system is too large for that: it has too many distinct levels, or too many components "
            f"are tangled together. {SIMULATE}",
            "method",
        )


def _check_mean_over_priors(component: Component) -> None:
    """Raise a Problem unless quadrature finds the mean of a component's long-run probabilities."""
    try:
        expected_stationary_occupancy(component)
    except TooLargeError:
        raise Problem(
            f"is exact, but the {len(component.priors)} uncertain rates of {component.name} are too many, or their "
            f"priors too vague, to integrate over when its moves are not just steps down. {SIMULATE}",
            "method",
        ) from None


def _has_exact_curves(component: Component) -> bool:
    """Return whether a component is a known Markov chain with few enough phases."""
    counts = phase_counts(RepairProcess(component))
    return counts is not None and counts.sum() <= MOST_PHASES
