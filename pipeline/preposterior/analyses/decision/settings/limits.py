"""What a decision needs of a component, and the limits on the size of its problem."""

import re
from difflib import SequenceMatcher
from functools import lru_cache

import numpy as np

from preposterior.analyses.decision.names import WITHOUT_SENSOR, YARDSTICKS
from preposterior.model.component import REPAIRED, Component
from preposterior.model.costs import Readings
from preposterior.policies.information import reading_names
from preposterior.policies.timing import Timing
from preposterior.study.checking import Problem, within

MOST_STEPS = 5000
MOST_STATES = 30
# A component may have this many actions, and as many inspections and sensors.
MOST_OFFERS = 20
MOST_READINGS = 50
# The solver's work grows as steps × states² × choices.
MOST_WORK = 2_000_000
_LIKENESS_OF_A_MISSPELLING = 0.8


def check_component(component: Component, timing: Timing, stage: str) -> None:
    """Raise a Problem if a component cannot be the subject of a decision, or is too large for one."""
    with within("components", component.name, top=True):
        _check_dynamics(component, stage)
        _check_offers(component, stage)
        if component.states > MOST_STATES:
            raise Problem(f"makes {component.states} states, over the limit of {MOST_STATES} for {stage}.", "states")
    if component.move_probabilities is not None and not timing.step.is_integer():
        raise Problem(
            f"is {timing.step:g}, but must be a whole number, since the move_probabilities of {component.name} are "
            "for one unit of time.",
            "step",
        )
    choices = 1 + len(component.costs.actions) + len(component.costs.inspections)
    work = (timing.steps or timing.half_life) * component.states**2 * choices
    if work > MOST_WORK:
        raise Problem(
            f"is too large for {component.name}: steps × states² × choices is {work:,}, over the limit of "
            f"{MOST_WORK:,}. Take a longer step, or fewer states."
        )


def _check_dynamics(component: Component, stage: str) -> None:
    if not component.moves and component.move_probabilities is None:
        instead = " The analysis importance takes a sojourn." if len(component.sojourns) > 1 else ""
        raise Problem(f"is missing, and {stage} needs it. Give moves, prior or move_probabilities.{instead}", "moves")
    if component.repair is not None and component.move_probabilities is not None:
        raise Problem("needs moves. Under move_probabilities, give the chance of a repair as one of them.", "repair")
    if component.repair is not None and REPAIRED in component.state_labels:
        raise Problem(f"has {REPAIRED!r}, which is the name of what is seen after a repair. Rename it.", "states")
    if component.weibull_shape:
        cause = f"is set, but {stage} needs constant rates. The analysis autopsy takes Weibull lifetimes."
        raise Problem(cause, "weibull_shape")


def refuse_free_failure(component: Component, stage: str) -> None:
    """Raise a Problem if nothing says what it costs to leave a unit failed."""
    if not component.costs.is_worst_state_costed and component.repair is None:
        worst = component.state_labels[0]
        with within("components", component.name, top=True):
            raise Problem(
                f"has no state_cost for {worst!r}, so {stage} would leave it there for nothing. Give the cost of a "
                "unit of time in that state, even if it is 0, or give the time of its repair."
            )


def refuse_misspelt_readings(component: Component) -> None:
    """Raise a Problem if only one state gives a reading, and its name is nearly that of another or of a state."""
    for key, instruments in (("inspections", component.costs.inspections), ("sensors", component.costs.sensors)):
        for instrument in instruments:
            reads = instrument.reads
            if not isinstance(reads, Readings):
                continue
            for name, chances in zip(reads.names, np.transpose(reads.probabilities), strict=True):
                likely = [other for other in (*reads.names, *component.state_labels) if _seems_misspelt(name, other)]
                if likely and name not in component.state_labels and np.count_nonzero(chances) == 1:
                    with within("components", component.name, key, instrument.name, "reads", top=True):
                        raise Problem(
                            f"has the reading {name!r}, which only one state gives, so it shows that state for "
                            f'certain. Did you mean {likely[0]!r}? If not, set accept = ["misspelt-reading"].'
                        )


@lru_cache(maxsize=1024)
def _seems_misspelt(name: str, other: str) -> bool:
    """Return whether two names are nearly the same. Those that differ only in their numbers are meant to."""
    if re.sub(r"\d", "", name) == re.sub(r"\d", "", other):
        return False
    return SequenceMatcher(None, name.casefold(), other.casefold()).ratio() >= _LIKENESS_OF_A_MISSPELLING


def _check_offers(component: Component, stage: str) -> None:
    costs = component.costs
    for key, offers in (("actions", costs.actions), ("inspections", costs.inspections), ("sensors", costs.sensors)):
        if len(offers) > MOST_OFFERS:
            raise Problem(f"lists {len(offers)}, over the limit of {MOST_OFFERS} for {stage}.", key)
    for key, instruments in (("inspections", costs.inspections), ("sensors", costs.sensors)):
        for instrument in instruments:
            count = len(reading_names(component, instrument.reads))
            if count > MOST_READINGS:
                cause = f"has {count} readings, over the limit of {MOST_READINGS} for {stage}."
                raise Problem(cause, key, instrument.name, "reads")
    for sensor in costs.sensors:
        if sensor.name in (*WITHOUT_SENSOR, *YARDSTICKS):
            raise Problem("has the name of a strategy. Rename the sensor.", "sensors", sensor.name)
    for inspection in costs.inspections:
        if any(action.name == inspection.name for action in costs.actions):
            cause = "has the name of an action, so a policy could not say which it means. Rename one."
            raise Problem(cause, "inspections", inspection.name)
