"""Puts weighted points into a few groups of similar ones."""

import numpy as np

from preposterior.arrays import Floats, Integers

# Points that differ by less than this are the same.
_ROUNDING = 1e-9


def similar_groups(points: Floats, weights: Floats, most: int) -> Integers:
    """Return the group of each of the `points` (point, coordinate), when there may be at most so many groups.

    All start in one group. The group with the greatest weighted sum of squares along any coordinate is then cut at its
    mean, until there are enough groups or each has only equal points.
    """
    group = np.zeros(len(points), np.int64)
    for new_group in range(1, most):
        means = group_means(points, weights, group)
        deviations = points - means[group]
        deviations[np.abs(deviations) < _ROUNDING] = 0
        squares = np.array([np.bincount(group, weights * column**2) for column in deviations.T])
        coordinate, widest = np.unravel_index(squares.argmax(), squares.shape)
        is_moved = (group == widest) & (deviations[:, coordinate] > 0)
        if not is_moved.any():
            break
        group[is_moved] = new_group
    return group


def group_means(points: Floats, weights: Floats, group: Integers) -> Floats:
    """Return the weighted mean (group, coordinate) of each group's points."""
    totals = np.array([np.bincount(group, weights * column) for column in points.T]).T
    return np.asarray(totals / np.bincount(group, weights)[:, None])
