"""A policy for the k-out-of-5 benchmark in which each decision sees every component's readings.

It comes from dynamic programming on the product of a few beliefs for each component. A belief that is not among them is
replaced by the nearest, so the programme's own value is only a guide. The policy's cost comes from simulating it.
"""

import itertools

import numpy as np


class Part:
    """One component. Only if it is `kept` may it be inspected and replaced."""

    def __init__(self, table, beliefs, kept):
        names = table["states"]

        def matrix(entries):
            rows = np.zeros((len(names), len(names)))
            for pair, chance in entries.items():
                rows[tuple(map(names.index, pair.split(">")))] = chance
            return rows + np.diag(1 - rows.sum(axis=1))

        action = table["actions"]["replace"]
        renewing = (1 - action["success"]) * np.eye(len(names))
        renewing[:, -1] += action["success"]
        moving = matrix(table["move_probabilities"])
        self.moves = [moving, renewing @ moving] if kept else [moving]
        self.action_costs = [0, action["cost"]]
        self.reads = matrix(table["inspections"]["look"]["reads"])
        self.inspection_cost = table["inspections"]["look"]["cost"]
        self.kept = kept
        self.seen = np.array([[1, 0]] + [[0, 1]] * (len(names) - 1))
        self.points = self._points(beliefs) if kept else None

    def _points(self, count):
        """Take the beliefs of a unit that ages unseen, and then the farthest of those that readings lead to."""
        points = [np.eye(len(self.seen))[0], np.eye(len(self.seen))[-1]]
        for _ in range(count // 3):
            points.append(_normalised(points[-1] @ self.moves[0] * self.seen[:, 1]))
        while len(points) < count:
            masses = [point @ move * self.seen[:, 1] for point in points for move in self.moves]
            masses += [point * likelihood for point in points for likelihood in self.reads.T]
            candidates = np.array([_normalised(mass) for mass in masses if mass.sum() > 0.02])
            points.append(candidates[_distances(candidates, np.array(points)).min(axis=1).argmax()])
        return np.array(points)

    def points_at(self, step):
        """A part that is let go has only its age, so its beliefs are those of this step."""
        if self.kept:
            return self.points
        aged = np.linalg.matrix_power(self.moves[0], step)[-1] * self.seen[:, 1]
        return np.array([np.eye(len(self.seen))[0], _normalised(aged)])

    def nearest(self, beliefs, step):
        return _distances(beliefs, self.points_at(step)).argmin(axis=1)

    def kernel(self, masses, likelihoods, step):
        """The chances (point, later point) of where these masses go, once an outcome has been seen."""
        chances = np.zeros((len(masses), len(self.points_at(step))))
        for likelihood in likelihoods.T:
            split = masses * likelihood
            chances[np.arange(len(masses)), self.nearest(_normalised(split), step)] += split.sum(axis=1)
        return chances


def _normalised(masses):
    return masses / np.maximum(masses.sum(axis=-1, keepdims=True), 1e-300)


def _distances(beliefs, points):
    return np.abs(beliefs.cumsum(axis=1)[:, None] - points.cumsum(axis=1)).sum(axis=2)


def _best_of_combinations(values, options):
    """Return the least cost over all combinations of the parts' options (cost, kernel), and which gives it."""
    branches = [values]
    for axis, own_options in enumerate(options):
        branches = [
            cost + (branch if kernel is None else np.moveaxis(np.tensordot(kernel, branch, (1, axis)), 0, axis))
            for branch in branches
            for cost, kernel in own_options
        ]
    return np.min(branches, axis=0), np.argmin(branches, axis=0).astype(np.int8)


def solve(parts, demand, outage_cost, steps, discount):
    """Return for each step the combination of inspections, and that of actions, at each combination of points."""
    values = np.zeros([len(part.points_at(steps)) for part in parts])
    tables = []
    for step in reversed(range(steps)):
        working = sum(np.ix_(*((part.points_at(step + 1)[:, 0] < 0.5).astype(int) for part in parts)))
        later = discount * (values + outage_cost * (working < demand))
        acting = [
            [
                (part.action_costs[a], part.kernel(part.points_at(step) @ move, part.seen, step + 1))
                for a, move in enumerate(part.moves)
            ]
            for part in parts
        ]
        values, actions = _best_of_combinations(later, acting)
        looking = [
            [(0, None), (part.inspection_cost, part.kernel(part.points, part.reads, step))]
            if part.kept
            else [(0, None)]
            for part in parts
        ]
        values, inspections = _best_of_combinations(values, looking)
        tables.append((inspections, actions))
    return tables[::-1]


def simulate(parts, tables, demand, outage_cost, discount, count, seed):
    """Return the present cost of each of `count` simulated systems, whose beliefs are tracked exactly.

    As in the published runs, a component is not inspected in the step after it is replaced.
    """
    rng = np.random.default_rng(seed)
    states = [np.full(count, len(part.seen) - 1) for part in parts]
    beliefs = [np.eye(len(part.seen))[state] for part, state in zip(parts, states, strict=True)]
    combinations = np.array(list(itertools.product(*(range(len(part.moves)) for part in parts))))
    costs = np.zeros(count)
    last_actions = np.zeros((len(parts), count), int)

    def draw(chances):
        return (chances.cumsum(axis=1)[:, :-1] < rng.random((count, 1))).sum(axis=1)

    def chosen(table, step):
        return combinations[
            table[tuple(part.nearest(belief, step) for part, belief in zip(parts, beliefs, strict=True))]
        ].T

    for step, (inspections, actions) in enumerate(tables):
        for k, (part, looks) in enumerate(zip(parts, chosen(inspections, step) * (last_actions == 0), strict=True)):
            costs += discount**step * part.inspection_cost * looks
            likelihoods = part.reads.T[draw(part.reads[states[k]])]
            beliefs[k] = np.where(looks[:, None], _normalised(beliefs[k] * likelihoods), beliefs[k])
        last_actions = chosen(actions, step)
        for k, (part, action) in enumerate(zip(parts, last_actions, strict=True)):
            costs += discount**step * np.array(part.action_costs)[action]
            moves = np.array(part.moves)[action]
            states[k] = draw(moves[np.arange(count), states[k]])
            beliefs[k] = _normalised(
                np.einsum("ns,nst->nt", beliefs[k], moves) * part.seen.T[(states[k] > 0).astype(int)]
            )
        costs += discount ** (step + 1) * outage_cost * (np.count_nonzero(states, axis=0) < demand)
    return costs
