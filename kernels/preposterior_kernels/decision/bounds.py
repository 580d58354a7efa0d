"""A lower bound on the least cost under known rates, and the beliefs that would most improve it.

Each belief that follows one of a set of points is replaced by a mixture of those points. That is as if the owner were
told something more, so the finite Markov decision process on the points can only cost less than the real one.

Point p has two unknowns. The cost before any inspection is number 2p, and the cost of the best action is number 2p + 1.
"""

from typing import NamedTuple

import numpy as np

from preposterior_kernels.decision.backups import CLEARLY_LESS
from preposterior_kernels.decision.hull import find_point, mix, new_mixture
from preposterior_kernels.decision.linear import Sparse, dot, solve, solve_transposed
from preposterior_kernels.decision.process import Process
from preposterior_kernels.jit import Floats, Integers, fused, kernel, merged, routine

BEFORE_INSPECTION = 0
BEFORE_ACTION = 1
_MOST_POLICY_ITERATIONS = 50
# A belief that follows a new point inherits this share of its priority, times its own probability.
_INHERITED = 0.95


class Relaxation(NamedTuple):
    """The finite process. The matrix has a row for each pair of a point and a choice, and a column for each unknown."""

    matrix: Sparse
    costs: Floats  # (point, choice)
    actions: int


class Bound(NamedTuple):
    """A solved relaxation. With a horizon, the `values` are a mean over the steps, and the `choices` are step 0's."""

    at_start: float
    values: Floats  # (unknown,)
    choices: Integers  # (unknown,)
    usage: Floats  # (point, choice): the expected discounted number of times that the choice is made there


@routine
def _fill_following(process: Process, point: Floats, choice: int, outcome: int, belief: Floats) -> float:
    """Fill in the `belief` after a choice and its outcome, and return the outcome's discounted probability."""
    is_action = choice < len(process.transitions)
    probability = 0.0
    for following in range(len(belief)):
        predicted = point[following]
        if is_action:
            predicted = 0.0
            for state in range(len(belief)):
                predicted += point[state] * process.transitions[choice, state, following, 0]
        belief[following] = predicted * process.likelihoods[choice, following, outcome]
        probability += belief[following]
    if probability > 0:
        for state in range(len(belief)):
            belief[state] /= probability
    return probability * process.discount if is_action else probability


@kernel
def relax(process: Process, points: Floats, merits: Floats) -> Relaxation:
    """Return the relaxation on the `points` (state, point), with the mixtures of greatest `merits` (2, point)."""
    states, count = points.shape
    choices = len(process.outcome_counts)
    actions = len(process.transitions)
    most_entries = count * process.outcome_counts.sum() * 2 * states
    matrix = Sparse(np.zeros(count * choices + 1, np.int64), np.empty(most_entries, np.int32), np.empty(most_entries))
    costs = np.zeros((count, choices))
    mixture = new_mixture(states, count)
    point = np.empty(states)
    belief = np.empty(states)
    entry = 0
    for index in range(count):
        for state in range(states):
            point[state] = points[state, index]
        for choice in range(choices):
            phase = BEFORE_INSPECTION if choice < actions else BEFORE_ACTION
            for state in range(states):
                costs[index, choice] += point[state] * process.costs[0, choice, state, 0]
            for outcome in range(process.outcome_counts[choice]):
                probability = _fill_following(process, point, choice, outcome, belief)
                if probability == 0:
                    continue
                mix(points, count, merits[phase], belief, mixture)
                for term in range(2 * states):
                    if mixture.weights[term] > 0:
                        matrix.columns[entry] = 2 * mixture.vertices[term] + phase
                        matrix.values[entry] = probability * mixture.weights[term]
                        entry += 1
            matrix.firsts[index * choices + choice + 1] = entry
    return Relaxation(matrix, costs, actions)


@fused
def _cost_of(relaxation: Relaxation, point: int, choice: int, values: Floats) -> float:
    matrix = relaxation.matrix
    row = point * relaxation.costs.shape[1] + choice
    total = float(relaxation.costs[point, choice])
    for entry in range(matrix.firsts[row], matrix.firsts[row + 1]):
        total += matrix.values[entry] * values[matrix.columns[entry]]
    return total


@routine
def _back_up(relaxation: Relaxation, later: Floats, values: Floats, choices: Integers) -> None:
    """Fill in the least `values` and their `choices`, given the values one step `later`."""
    count, choice_count = relaxation.costs.shape
    for point in range(count):
        least = np.inf
        for choice in range(relaxation.actions):
            cost = _cost_of(relaxation, point, choice, later)
            if cost < CLEARLY_LESS * least:
                choices[2 * point + BEFORE_ACTION] = choice
            least = min(least, cost)
        values[2 * point + BEFORE_ACTION] = least
    for point in range(count):
        least = values[2 * point + BEFORE_ACTION]
        choices[2 * point] = choices[2 * point + BEFORE_ACTION]
        for choice in range(relaxation.actions, choice_count):
            cost = _cost_of(relaxation, point, choice, values)
            if cost < CLEARLY_LESS * least:
                choices[2 * point] = choice
            least = min(least, cost)
        values[2 * point] = least


@kernel
def finite_bound(relaxation: Relaxation, entering: Floats, steps: int) -> Bound:
    """Solve the relaxation over so many steps by backward induction. `entering` has each unknown's share of units."""
    count, choice_count = relaxation.costs.shape
    matrix = relaxation.matrix
    choices = np.zeros((steps, 2 * count), np.int64)
    later = np.zeros(2 * count)
    values = np.zeros(2 * count)
    mean_values = np.zeros(2 * count)
    for time in range(steps - 1, -1, -1):
        _back_up(relaxation, later, values, choices[time])
        for unknown in range(2 * count):
            later[unknown] = values[unknown]
            mean_values[unknown] += values[unknown] / steps

    usage = np.zeros((count, choice_count))
    # The entries before an inspection are for the next step, once the inspections have been made.
    mass = entering.copy()
    for time in range(steps):
        for phase in (BEFORE_INSPECTION, BEFORE_ACTION):
            for point in range(count):
                amount = mass[2 * point + phase]
                if amount == 0:
                    continue
                mass[2 * point + phase] = 0.0
                choice = choices[time, 2 * point + phase]
                if phase == BEFORE_INSPECTION and choice < relaxation.actions:
                    mass[2 * point + BEFORE_ACTION] += amount
                    continue
                usage[point, choice] += amount
                row = point * choice_count + choice
                for entry in range(matrix.firsts[row], matrix.firsts[row + 1]):
                    mass[matrix.columns[entry]] += amount * matrix.values[entry]
    return Bound(dot(entering, values), mean_values, choices[0], usage)


@merged
def _policy_equations(relaxation: Relaxation, choices: Integers) -> tuple[Sparse, Floats]:
    """Return the matrix and the costs that these choices give the unknowns."""
    matrix = relaxation.matrix
    most_entries = matrix.firsts[-1] + len(choices)
    chosen = Sparse(np.zeros(len(choices) + 1, np.int64), np.empty(most_entries, np.int32), np.empty(most_entries))
    costs = np.zeros(len(choices))
    count = 0
    for unknown in range(len(choices)):
        point = unknown // 2
        choice = choices[unknown]
        if unknown % 2 == BEFORE_INSPECTION and choice < relaxation.actions:
            chosen.columns[count] = 2 * point + BEFORE_ACTION
            chosen.values[count] = 1.0
            count += 1
        else:
            costs[unknown] = relaxation.costs[point, choice]
            row = point * relaxation.costs.shape[1] + choice
            for entry in range(matrix.firsts[row], matrix.firsts[row + 1]):
                chosen.columns[count] = matrix.columns[entry]
                chosen.values[count] = matrix.values[entry]
                count += 1
        chosen.firsts[unknown + 1] = count
    return chosen, costs


@kernel
def endless_bound(relaxation: Relaxation, entering: Floats, discount: float, guess: Floats) -> Bound:
    """Solve the relaxation with no horizon by policy iteration, from a `guess` at its unknowns.

    MacQueen's bound makes the result safe however the iteration ends: if one more backup lowers no value by more than
    r, then the solution is at most r γ / (1 − γ) below the new values.
    """
    values = guess.copy()
    improved = np.empty(len(values))
    choices = np.zeros(len(values), np.int64)
    _back_up(relaxation, values, improved, choices)
    matrix, costs = _policy_equations(relaxation, choices)
    fall = 0.0
    for _ in range(_MOST_POLICY_ITERATIONS):
        solve(matrix, costs, values)
        _back_up(relaxation, values, improved, choices)
        matrix, costs = _policy_equations(relaxation, choices)
        fall = 0.0
        for unknown in range(0, len(values), 2):
            fall = max(fall, values[unknown] - improved[unknown])
        if fall <= 1e-9 * (1 - discount) * dot(entering, improved) + 2 * (1 - CLEARLY_LESS) * improved.max():
            break

    visits = solve_transposed(matrix, entering)
    usage = np.zeros(relaxation.costs.shape)
    for unknown in range(len(values)):
        if unknown % 2 == BEFORE_ACTION or choices[unknown] >= relaxation.actions:
            usage[unknown // 2, choices[unknown]] = visits[unknown]
    return Bound(dot(entering, improved) - fall * discount / (1 - discount), improved, choices, usage)


@kernel
def add_points(process: Process, points: Floats, merits: Floats, bound: Bound, most: int) -> tuple[Floats, Floats]:
    """Return the points (state, point) with up to `most` more, and a first guess at all their unknowns.

    The candidates are the beliefs that follow the choices of the relaxation. The priority of one is how often it is
    met, times its mean distance from the points that stand in for it. A new point brings in the beliefs that follow it
    too, under the choice of the point that had the most weight in its mixture. So a long wait is added at once.
    """
    states, old_count = points.shape
    actions = len(process.transitions)
    grown = np.empty((states, old_count + most))
    values = np.empty(2 * (old_count + most))
    for index in range(old_count):
        for state in range(states):
            grown[state, index] = points[state, index]
        for phase in range(2):
            values[2 * index + phase] = bound.values[2 * index + phase]
    room = old_count * process.outcome_counts.sum() + most * process.outcome_counts.max()
    candidates = np.empty((room, states))
    phases = np.empty(room, np.int64)
    priorities = np.zeros(room)
    mixture = new_mixture(states, old_count)
    point = np.empty(states)

    listed = 0
    for index in range(old_count):
        for state in range(states):
            point[state] = points[state, index]
        for choice in range(len(process.outcome_counts)):
            if bound.usage[index, choice] <= 1e-12:
                continue
            for outcome in range(process.outcome_counts[choice]):
                belief = candidates[listed]
                probability = _fill_following(process, point, choice, outcome, belief)
                if probability == 0:
                    continue
                phases[listed] = BEFORE_INSPECTION if choice < actions else BEFORE_ACTION
                mix(points, old_count, merits[phases[listed]], belief, mixture)
                distance = 0.0
                for term in range(2 * states):
                    for state in range(states):
                        distance += mixture.weights[term] * abs(points[state, mixture.vertices[term]] - belief[state])
                if distance > 1e-10:
                    priorities[listed] = bound.usage[index, choice] * probability * distance
                    listed += 1

    count = old_count
    while count < old_count + most and listed > 0:
        best = priorities[:listed].argmax()
        priority = priorities[best]
        if priority == 0:
            break
        priorities[best] = 0.0
        belief = candidates[best]
        if find_point(grown, count, belief) >= 0:
            continue
        for state in range(states):
            grown[state, count] = belief[state]
        choice = 0
        for phase in range(2):
            mix(points, old_count, merits[phase], belief, mixture)
            values[2 * count + phase] = 0.0
            for term in range(2 * states):
                values[2 * count + phase] += mixture.weights[term] * values[2 * mixture.vertices[term] + phase]
            if phase == phases[best]:
                choice = bound.choices[2 * mixture.vertices[mixture.weights.argmax()] + phase]
        count += 1
        for outcome in range(process.outcome_counts[choice]):
            probability = _fill_following(process, belief, choice, outcome, candidates[listed])
            phases[listed] = BEFORE_INSPECTION if choice < actions else BEFORE_ACTION
            priorities[listed] = _INHERITED * priority * probability
            listed += 1
    return grown[:, :count].copy(), values[: 2 * count]
