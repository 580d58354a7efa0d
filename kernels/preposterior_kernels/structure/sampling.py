"""The shortfall of φ below a demand, in sampled states.

A sample has one uniform number for each component, which gives its state at every point by inversion. `boundaries`
(point, state, component) holds the distribution functions of all but the last state, with infinity from each
component's best state on. Few states change from one point to the next, so φ is updated and not computed afresh.
"""

from typing import NamedTuple, cast

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel, merged, routine, step
from preposterior_kernels.structure.evaluation import Program, evaluate_nodes, set_state_below_root, update_root

# Levels within this relative distance count as equal.
_LEVEL_ROUNDING = 1e-10
# One of Python's own integers would have Numba compile a second copy of `_shortfall_at`.
_NO_COMPONENT = cast(int, np.int64(-1))


class _Walk(NamedTuple):
    """The state of the system as one sample goes through the points."""

    states: Integers  # (component,)
    values: Floats  # of the program's nodes in those states
    next_states: Integers  # (component,): scratch space
    changed: Integers  # (component,): scratch space


@merged
def _new_walk(program: Program, best: Integers) -> _Walk:
    """Return a walk with every component in its best state."""
    walk = _Walk(best.copy(), np.empty(program.size), best.copy(), best.copy())
    evaluate_nodes(program, walk.states, walk.values)
    return walk


@step
def _restart(walk: _Walk, start: _Walk) -> None:
    """Copy another walk, so that no rounding in a network's flows is carried from one sample to the next."""
    for k in range(len(walk.states)):
        walk.states[k] = start.states[k]
    for index in range(len(walk.values)):
        walk.values[index] = start.values[index]


@routine
def _shortfall_at(
    program: Program, demand: float, boundaries: Floats, uniforms: Floats, held: int, held_state: int, walk: _Walk
) -> float:
    """Move to the point of these `boundaries`, with the component `held` in `held_state`. Return the shortfall."""
    next_states = walk.next_states
    for k in range(len(uniforms)):
        next_states[k] = 0
    for state in range(len(boundaries)):
        for k in range(len(uniforms)):
            next_states[k] += boundaries[state, k] <= uniforms[k]
    if held != _NO_COMPONENT:
        next_states[held] = held_state

    # The changes are listed without a branch, which would be mispredicted.
    change_count = 0
    for k in range(len(uniforms)):
        walk.changed[change_count] = k
        change_count += next_states[k] != walk.states[k]
    for position in range(change_count):
        k = walk.changed[position]
        walk.states[k] = next_states[k]
        set_state_below_root(program, walk.values, k, next_states[k])
    level = update_root(program, walk.values)
    return demand - level if level + _LEVEL_ROUNDING * abs(level) < demand else 0.0


@kernel
def shortfalls(program: Program, best: Integers, demand: float, boundaries: Floats, uniforms: Floats) -> Floats:
    """Return the shortfall (sample, point) of each of the samples in `uniforms` (sample, component)."""
    start = _new_walk(program, best)
    walk = _new_walk(program, best)
    out = np.empty((len(uniforms), len(boundaries)))
    for sample in range(len(uniforms)):
        _restart(walk, start)
        for point in range(len(boundaries)):
            out[sample, point] = _shortfall_at(
                program, demand, boundaries[point], uniforms[sample], _NO_COMPONENT, _NO_COMPONENT, walk
            )
    return out


@kernel
def conditional_shortfalls(
    program: Program, best: Integers, demand: float, boundaries: Floats, uniforms: Floats, held: int, is_monotone: bool
) -> Floats:
    """Return the share of outages and the mean shortfall (2, state, point), with the component `held` in each state.

    Its worst state is tried first, and then the others from its best down. In a monotone system, a state needs no
    evaluation where the worst has no shortfall, or the same as the next better state.
    """
    start = _new_walk(program, best)
    walk = _new_walk(program, best)
    state_count = best[held] + 1
    by_state = np.empty((state_count, len(boundaries)))
    sums = np.zeros((2, state_count, len(boundaries)))
    for sample in range(len(uniforms)):
        _restart(walk, start)
        for turn in range(state_count):
            state = (state_count - turn) % state_count
            for point in range(len(boundaries)):
                least = by_state[state + 1, point] if turn > 1 else 0.0
                if is_monotone and turn > 0 and by_state[0, point] == least:
                    shortfall = least
                else:
                    shortfall = _shortfall_at(program, demand, boundaries[point], uniforms[sample], held, state, walk)
                by_state[state, point] = shortfall
                sums[0, state, point] += shortfall > 0
                sums[1, state, point] += shortfall
    return sums / len(uniforms)
