"""Warnings about settings and costs under which the results are right, but may be of little use."""

from collections.abc import Sequence

import numpy as np

from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.model.component import Component
from preposterior.policies.timing import Timing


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
    if not costs.actions and (costs.inspections or costs.sensors):
        return [
            Caveat(
                "no-actions",
                "{component} has no actions, so nothing that is seen of it can save money. Give it some in actions.",
                component=name,
            )
        ]
    return []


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
    # An interval that allows only one visit leaves no longer one worth trying.
    if best is None and horizon is not None and 2 * longest >= horizon:
        return []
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
