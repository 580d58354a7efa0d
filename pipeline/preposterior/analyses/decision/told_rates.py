"""Solves a unit's problem for each of some draws of its rates, as if the rates were told at the start.

That gives the strategy `rates-known`. It also bounds the cost of a policy that must learn the rates, which can do no
better than one that is told them.
"""

import numpy as np

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL
from preposterior.arrays import Floats
from preposterior.estimation.monte_carlo.sample_sizes import power_above
from preposterior.policies import draws, information, known_rates
from preposterior.policies.dynamics import StepDynamics, for_draws
from preposterior.policies.graph import choice_counts
from preposterior.policies.information import Information
from preposterior.policies.parts import PARTS
from preposterior.policies.problem import Accuracy, UnitProblem

# Each draw is solved with this share of the beliefs, and to no closer gap than this.
_SHARE_OF_BELIEFS = 0.1
_CLOSEST_GAP = 1e-3


def solve_each_draw(problem: UnitProblem, accuracy: Accuracy, span: slice) -> tuple[dict[str, Floats], Floats]:
    """Return the bounds (draw,) of the strategies that need a search, and the parts (part, draw) of `rates-known`."""
    component = problem.component
    timing = problem.timing
    rates = draws.evaluation_rates(component, power_above(span.stop), accuracy.seed)[span]
    if len(rates) == 0:
        # A short fit has fewer draws than were asked for.
        names = [OPTIMAL, NO_INSPECTION, *(sensor.name for sensor in component.costs.sensors)]
        return dict.fromkeys(names, np.zeros(0)), np.zeros((len(PARTS), 0))
    dynamics = StepDynamics.of(component, timing, rates)
    starts = dynamics.starts(problem.start)
    most_points = max(round(_SHARE_OF_BELIEFS * accuracy.beliefs), 4 * dynamics.hidden.count)
    gap = max(accuracy.gap, _CLOSEST_GAP)

    def bounds_of(known: Information) -> Floats:
        process = dynamics.process(known)
        singles = (for_draws(process, slice(draw, draw + 1)) for draw in range(len(rates)))
        return np.array([known_rates.lower_bound(single, timing, starts, most_points) for single in singles])

    sighted = information.without_sensor(component)
    process = dynamics.process(sighted)
    part_costs = dynamics.part_costs(sighted)
    bounds = {OPTIMAL: np.empty(len(rates))}
    parts = np.empty((len(PARTS), len(rates)))
    for draw in range(len(rates)):
        single = for_draws(process, slice(draw, draw + 1))
        policy, _, bounds[OPTIMAL][draw] = known_rates.solve(single, timing, starts, gap, most_points)
        parts[:, draw] = (part_costs[..., draw] * choice_counts(single, timing, policy)[..., 0]).sum(axis=(1, 2))

    bounds[NO_INSPECTION] = bounds[OPTIMAL]
    if component.costs.inspections:
        bounds[NO_INSPECTION] = bounds_of(information.without_sensor(component, may_inspect=False))
    for sensor in component.costs.sensors:
        bounds[sensor.name] = bounds_of(information.with_sensor(component, sensor))
    return {name: bound + dynamics.cost_floor for name, bound in bounds.items()}, parts
