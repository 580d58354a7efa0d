"""Checks that a study's components are repairable, and that its system is within the limits of the method."""

import math
from dataclasses import replace

from preposterior.analyses.importance import cycles
from preposterior.analyses.importance.propagation import propagator
from preposterior.analyses.importance.question import ImportanceQuestion
from preposterior.analyses.importance.simulation import events_per_history
from preposterior.model.component import Component
from preposterior.model.priors import Prior
from preposterior.stage.limits import SIMULATE, check_exact
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, within
from preposterior.study.parameters import fill

MOST_PHASES = 256
MOST_EVENTS = 10**8


def repairable_component(scope: Scope, name: str, *, is_fitted: bool) -> Component:
    """Return a component with only what the methods read. Raises a Problem unless it has a stay for every state."""
    component = scope.component(name)
    scope.check_steps_down(component)
    with within("components", name, top=True):
        _check_repair_is_given(scope, component)
        has_only_repair = len(component.sojourns) == 1
        if has_only_repair:
            _check_moves(component)
    if is_fitted:
        # A fit replaces every stay but the repair. Until it has, any priors stand in for it in the checks of size.
        # Moves whose rates are all known are dropped, or the component would not count as uncertain.
        moves = component.moves if component.priors else ()
        return replace(component.keeping("capacity"), moves=moves, sojourns=component.sojourns[:1])
    if has_only_repair:
        return component.keeping("capacity", "sojourns", "moves")
    # A `prior` beside a `sojourn` is there for the study's other stages.
    return component.keeping("capacity", "sojourns")


def _check_repair_is_given(scope: Scope, component: Component) -> None:
    """Raise a Problem, which suits the keys that the study uses, if a component has neither `repair` nor `sojourn`."""
    if component.sojourns:
        return
    # The component itself does not tell whether its steps down were written as `moves` or as `prior`.
    table = fill(scope.shared.study.components[component.name], scope.parameters)
    if table.get("moves") is not None:
        raise Problem(
            "is missing, and importance needs it beside moves: the distribution of the stay in the worst state, after "
            'which the component is in its best. Give one such as { distribution = "exponential", mean = 0.5 }.',
            "repair",
        )
    raise Problem(
        "is missing, and importance needs it: a distribution for each state, starting with the repair. "
        "For uncertain rates, give prior and repair instead.",
        "sojourn",
    )


def _check_moves(component: Component) -> None:
    """Raise a Problem unless a component's moves give it an exponential stay in each state above 0."""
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


def replaced_rate_warnings(component: Component) -> list[str]:
    """Return a warning for each known rate of a component whose rates are taken from a fit."""
    return [
        f"components.{component.name}.moves gives {component.move_name(move)} the known rate {move.rate:g}, which is "
        f"not used: the fit in priors replaces every rate of {component.name}."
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
    check_exact(question.uncertain_components)
    for component in question.components:
        if question.times and not _has_exact_curves(component):
            raise Problem(
                "is exact, which gives curves only for known exponential and Erlang sojourns (gamma with a whole "
                f"shape), with up to {MOST_PHASES} phases in a cycle. Those of {component.name} are not. "
                f"Leave time out for the stationary values. {SIMULATE}",
                "method",
            )
    if propagator(question.system) is None:
        raise Problem(
            "is exact, but the system is too large for that: it has too many distinct levels, or too many components "
            f"are tangled together. {SIMULATE}",
            "method",
        )


def _has_exact_curves(component: Component) -> bool:
    """Return whether a component's cycle is a known Markov chain with few enough phases."""
    if cycles.is_uncertain(component):
        return False
    phases = 0
    for sojourn in cycles.known_sojourns(component).values():
        if sojourn.phases is None:
            return False
        phases += sojourn.phases
    return phases <= MOST_PHASES
