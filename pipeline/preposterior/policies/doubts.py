"""Warnings about settings and costs that are valid, but are probably not what was meant."""

import math
import re
from collections.abc import Sequence
from difflib import SequenceMatcher

import numpy as np

from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.model.component import Component
from preposterior.model.costs import Inspection, Readings, Sensor
from preposterior.policies.timing import Timing

# A discount of this much is more likely a percentage than a share.
_DOUBTFUL_DISCOUNT = 1.0
# If the discount for a shorter unit of time comes to this much in a year, it was probably meant for a year.
_DOUBTFUL_YEARLY_DISCOUNT = 0.2
_LIKENESS_OF_A_MISSPELLING = 0.8


def about_discount(discount: float, time_unit: str, year: float | None) -> list[Caveat]:
    """Doubt a discount that seems to be a percentage, or to be for a `year`, which is so many units of time."""
    if discount >= _DOUBTFUL_DISCOUNT:
        return [
            Caveat(
                "discount-as-percentage",
                "The discount is {discount:g}, which means {percent:g}% for each unit of time. For "
                "{discount:g}%, write discount = {as_share:g}.",
                discount=discount,
                percent=100 * discount,
                as_share=discount / 100,
            )
        ]
    if year is not None and year > 1 and year * math.log1p(discount) >= math.log1p(_DOUBTFUL_YEARLY_DISCOUNT):
        yearly = math.expm1(min(year * math.log1p(discount), math.log(1e3)))
        share = f"{yearly:.0%}" if yearly < 10 else "over 1,000%"
        return [
            Caveat(
                "discount-for-a-year",
                "The discount of {discount:g} is for one {unit}, which makes {yearly} a year. For {percent:g}% "
                "a year, write discount = {for_one_unit:.4g}.",
                discount=discount,
                unit=time_unit.removesuffix("s"),
                yearly=share,
                percent=100 * discount,
                for_one_unit=math.expm1(math.log1p(discount) / year),
            )
        ]
    return []


def about_free_neglect(subject: str, remedy: str) -> Caveat:
    """Return the warning for costs under which doing nothing is free."""
    return Caveat(
        "free-neglect",
        "Doing nothing is free for {subject}, so no inspection or work can pay. {remedy}",
        subject=subject,
        remedy=remedy,
    )


def about_costs(component: Component, start: int) -> list[Caveat]:
    """Doubt costs under which a unit is best left alone, whatever its state."""
    name = component.name
    costs = component.costs
    reachable = component.chain.reachable
    reached = np.flatnonzero(reachable[start] | reachable[-1]).tolist()
    state_costs = {costs.state_cost[state] for state in reached} if costs.state_cost else {0.0}
    has_entry_cost = bool(costs.entry_cost) and any(costs.entry_cost[state] for state in reached)
    if state_costs == {0.0} and not has_entry_cost:
        return [about_free_neglect(name, "Give its bad states a state_cost, or a failure an entry_cost.")]
    if not costs.actions:
        return [
            Caveat(
                "no-actions",
                "{component} has no actions, so nothing that is seen of it can save money. Give it some in actions.",
                component=name,
            )
        ]
    is_absorbing = not reachable[0, 1:].any()
    if 0 in reached and is_absorbing and len(state_costs) == 1:
        return [
            Caveat(
                "free-failure",
                "Once {component} is in state {state}, leaving it there is free, so a policy may never mend it. "
                "Give that state a state_cost, for the service that is lost.",
                component=name,
                state=component.state_labels[0],
            )
        ]
    return []


def about_readings(component: Component) -> list[Caveat]:
    """Doubt a reading that only one state gives, if its name is nearly that of another reading or of a state."""
    warnings = []
    instruments: list[Inspection | Sensor] = [*component.costs.inspections, *component.costs.sensors]
    for instrument in instruments:
        reads = instrument.reads
        if not isinstance(reads, Readings):
            continue
        for name, chances in zip(reads.names, np.transpose(reads.probabilities), strict=True):
            if name in component.state_labels or np.count_nonzero(chances) > 1:
                continue
            likely = [other for other in (*reads.names, *component.state_labels) if _seems_misspelt(name, other)]
            if likely:
                warnings.append(
                    Caveat(
                        "misspelt-reading",
                        "{instrument} of {component} has the reading '{reading}', which only one state gives, "
                        "so it shows that state for certain. Did you mean '{likely}'?",
                        instrument=instrument.name,
                        component=component.name,
                        reading=name,
                        likely=likely[0],
                    )
                )
    return warnings


def _seems_misspelt(name: str, other: str) -> bool:
    """Return whether two names are nearly the same. Those that differ only in their numbers are meant to."""
    if re.sub(r"\d", "", name) == re.sub(r"\d", "", other):
        return False
    return SequenceMatcher(None, name.casefold(), other.casefold()).ratio() >= _LIKENESS_OF_A_MISSPELLING


def leaving_rates(component: Component) -> Floats:
    """Return the mean rate at which the moves leave each state."""
    return -np.diag(component.chain.generator(component.mean_rates))


def about_step(component: Component, timing: Timing) -> list[Caveat]:
    """Doubt a step that is longer than the mean stay in some state, at the mean rates."""
    leaving = leaving_rates(component)
    if component.move_probabilities is not None and timing.step > 1:
        leaving = 1 - np.diag(component.move_probabilities)
    state = int(leaving.argmax())
    if timing.step * leaving[state] <= 1:
        return []
    return [
        Caveat(
            "long-step",
            "The step of {step:g} is longer than the mean stay of {component} in state {state}, which is "
            "{stay:.3g}. A unit can pass through that state between two decisions, so a shorter step may cost "
            "less.",
            step=timing.step,
            component=component.name,
            state=component.state_labels[state],
            stay=1 / leaving[state],
        )
    ]


def about_best_interval(
    subject: str, best: float | None, tried: Sequence[float], horizon: float | None, step: float = 0.0
) -> list[Caveat]:
    """Doubt a `best` interval that is at an end of those `tried`. It is None if no visit pays at any of them."""
    longest = max(tried)
    interval = longest if best is None else best
    if horizon is not None and interval >= horizon:
        return [
            Caveat(
                "no-visit-by-horizon",
                "The best interval for {subject} is {interval:g}, which is not before the horizon of "
                "{horizon:g}, so no visit is ever made. Check the costs and the horizon, or try shorter "
                "intervals.",
                subject=subject,
                interval=interval,
                horizon=horizon,
            )
        ]
    if best is None:
        return [
            Caveat(
                "no-visit-pays",
                "No regular visit pays for {subject}, even at the largest interval of {longest:g}. Try longer ones.",
                subject=subject,
                longest=longest,
            )
        ]
    if len(tried) == 1:
        return [
            Caveat(
                "one-interval",
                "The interval of {interval:g} is both the smallest and the largest tried for {subject}. Try others "
                "too.",
                interval=best,
                subject=subject,
            )
        ]
    if best == longest:
        return [
            Caveat(
                "longest-interval",
                "The best interval for {subject} is {interval:g}, the largest that was tried. Try longer ones.",
                subject=subject,
                interval=best,
            )
        ]
    if best == min(tried) and best > step:
        return [
            Caveat(
                "shortest-interval",
                "The best interval for {subject} is {interval:g}, the smallest that was tried. Try shorter ones.",
                subject=subject,
                interval=best,
            )
        ]
    return []
