"""The shortfall of φ below a demand, in sampled states.

A sample has one uniform number for each component, which gives its state at every point by inversion. `boundaries`
(point, component, state) holds the distribution functions, with infinity from each component's best state on. Few
states change from one point to the next, so φ is updated and not computed afresh.
"""

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, routine
from preposterior_kernels.structure.evaluation import Program, evaluate_nodes, set_state

# Levels within this relative distance count as equal.
_LEVEL_ROUNDING = 1e-10


@routine
def _set_state(program: Program, values: Floats, component: int, state: int) -> float:
    """Call `set_state`, which is then compiled once for all its uses here."""
    return set_state(program, values, component, state)


@routine
def _move_to_point(program: Program, boundaries: Floats, uniforms: Floats, states: Integers, values: Floats) -> bool:
    """Put the components in the `states` that one point's `boundaries` give them, and return whether any changed."""
    has_changed = False
    for k in range(len(states)):
        state = np.int64(0)
        while boundaries[k, state] <= uniforms[k]:
            state += 1
        if state != states[k]:
            states[k] = state
            _set_state(program, values, k, int(state))
            has_changed = True
    return has_changed


@routine
def _shortfall(level: float, demand: float) -> float:
    return demand - level if level + _LEVEL_ROUNDING * abs(level) < demand else 0.0


@kernel
def shortfalls(program: Program, best: Integers, demand: float, boundaries: Floats, uniforms: Floats) -> Floats:
    """Return the shortfall (sample, point) of each of the samples in `uniforms` (sample, component)."""
    values = np.empty(program.size)
    out = np.empty((len(uniforms), len(boundaries)))
    for sample in range(len(uniforms)):
        states = best.copy()
        evaluate_nodes(program, states, values)
        for point in range(len(boundaries)):
            _move_to_point(program, boundaries[point], uniforms[sample], states, values)
            out[sample, point] = _shortfall(values[len(program.operation) - 1], demand)
    return out


@kernel
def conditional_costs(
    program: Program,
    best: Integers,
    demand: float,
    boundaries: Floats,
    uniforms: Floats,
    chosen: Integers,
    outage_cost: float,
    shortfall_cost: float,
) -> Floats:
    """Return the mean cost (point, chosen, state) of the samples, with each `chosen` component put in each state."""
    values = np.empty(program.size)
    costs = np.zeros((len(chosen), boundaries.shape[2]))
    out = np.zeros((len(boundaries), len(chosen), boundaries.shape[2]))
    for sample in range(len(uniforms)):
        states = best.copy()
        evaluate_nodes(program, states, values)
        for point in range(len(boundaries)):
            has_changed = _move_to_point(program, boundaries[point], uniforms[sample], states, values)
            for index in range(len(chosen)):
                k = chosen[index]
                if has_changed or point == 0:
                    for state in range(best[k] + 1):
                        shortfall = _shortfall(_set_state(program, values, k, state), demand)
                        costs[index, state] = outage_cost * (shortfall > 0) + shortfall_cost * shortfall
                    _set_state(program, values, k, states[k])
                for state in range(best[k] + 1):
                    out[point, index, state] += costs[index, state] / len(uniforms)
    return out
