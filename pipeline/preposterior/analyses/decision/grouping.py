"""Puts weighted points into a few groups of similar ones."""

import numpy as np

from preposterior.arrays import Floats, Integers

# Points that differ by less than this are the same.
_ROUNDING = 1e-9
# A wide group is cut at this share of the way from its mean to its farthest point.
_SHARE_OF_THE_WAY = 0.25


def similar_groups(points: Floats, weights: Floats, most: int) -> Integers:
    """Return the group of each of the `points` (point, coordinate), when there may be at most so many groups.

    All start in one group. The group with the greatest weighted sum of squares along any coordinate is then cut at its
    mean, until there are enough groups or each has only equal points.
    """
    group = np.zeros(len(points), np.int64)
    for new_group in range(1, most):
        deviations = distances_from_means(points, weights, group)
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


def distances_from_means(points: Floats, weights: Floats, group: Integers) -> Floats:
    """Return the distance (point, coordinate) of each point from the mean of its group."""
    return np.asarray(points - group_means(points, weights, group)[group])


def narrowed(points: Floats, weights: Floats, group: Integers, widest: float, most: int) -> Integers:
    """Cut the group whose point is farthest from its mean, until none is past `widest` or there are so many groups."""
    group = group.copy()
    for new_group in range(group.max() + 1, most):
        distances = distances_from_means(points, weights, group)
        point, coordinate = np.unravel_index(np.abs(distances).argmax(), distances.shape)
        if abs(distances[point, coordinate]) <= widest:
            break
        is_on_its_side = distances[:, coordinate] / distances[point, coordinate] > _SHARE_OF_THE_WAY
        group[(group == group[point]) & is_on_its_side] = new_group
    return group
