"""Interpolates and convolves positive functions of time, which are tabulated as logarithms over log time.

On such a grid, heavy tails and any unit of time are equally smooth. Values between the nodes come from Lagrange
interpolation through eight nodes. Below the first node, a function is taken to be a whole power of t.

A convolution is an integral over the share s of the time t, written in terms of u = logit(s):

    (f ∗ g)(t) = t ∫ f(t s) g(t (1 − s)) s (1 − s) du

The integrand is smooth and falls exponentially at both ends, so the trapezoid rule in u converges fast.
"""

import math
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers

# This far below the shortest stays in log time, every function is a power of t. Integrals reach as far again.
_DEPTH = 22.0
# These nodes, counted from the one at or before a point, interpolate at that point.
_STENCIL = np.arange(-3, 5)
# The stencil reaches this far ahead, so each convolution spoils this many nodes at the top of the grid.
_SPOILED_NODES = 4
_SPARE_NODES = 12
_NODES_ADDED_ABOVE = 5


class _ConvolutionRule(NamedTuple):
    """The trapezoid rule in u, in the form that the kernel takes. The two functions are f and g."""

    starts: Integers  # (point, function): where the stencil begins in the extended table, for the first node
    weights: Floats  # (point, function, stencil): the weights of interpolation
    log_jacobian: Floats  # (point): the logarithm of s (1 − s) du


class LogGrid:
    """An even grid in log time, for sums of up to `stay_count` stays.

    `shortest` is the log time of the shortest typical stay, and `top` is the last log time at which values are needed.
    The `nodes` are whole multiples of the `spacing`, so that no value depends on how far the grid reaches.
    """

    def __init__(self, shortest: float, top: float, spacing: float, stay_count: int) -> None:
        bottom = shortest - _DEPTH
        first_node = math.floor(bottom / spacing)
        end_node = math.ceil(max(top, bottom) / spacing) + _SPOILED_NODES * stay_count + _SPARE_NODES
        self.spacing = spacing
        self.nodes = spacing * np.arange(first_node, end_node)
        self._nodes_added_below = math.ceil(_DEPTH / spacing)
        self._rule = self._convolution_rule(trapezoid_step(stay_count, longest=0.25))

    def convolve(self, log_f: Floats, log_g: Floats) -> Floats:
        """Return log (f ∗ g) from log f and log g. All three have the shape (node)."""
        from preposterior_kernels.lifecycle.convolution import convolve

        starts, weights, log_jacobian = self._rule
        extended_f = self._extended(log_f)
        extended_g = self._extended(log_g)
        return self.nodes + convolve(extended_f, extended_g, len(self.nodes), starts, weights, log_jacobian)

    def interpolate(self, table: Floats, log_times: Floats) -> Floats:
        """Return the values (time, …) of a table (…, node) at these log times."""
        position = (log_times - self.nodes[0]) / self.spacing
        # An earlier position than this has no whole stencil. The power law carries the value down to it.
        clamped = np.maximum(position, -_STENCIL[0])
        node_before = clamped.astype(np.int64)
        weights = _lagrange_weights(clamped - node_before)
        at_clamped = sum(table[..., node_before + offset] * weights[:, i] for i, offset in enumerate(_STENCIL))
        values = at_clamped + self._power_of_time(table) * self.spacing * (position - clamped)
        return np.asarray(np.moveaxis(values, -1, 0))

    def _convolution_rule(self, step: float) -> _ConvolutionRule:
        """Make the rule with this step in u. A share of t is a shift in log time, so one rule serves every node."""
        points_each_side = math.ceil((np.ptp(self.nodes) + _DEPTH) / step)
        logits = step * np.arange(-points_each_side, points_each_side + 1)
        log_shares = -np.logaddexp(0, np.stack([logits, -logits], axis=-1))
        position = log_shares / self.spacing
        node_before = np.floor(position)
        return _ConvolutionRule(
            starts=node_before.astype(np.int64) + self._nodes_added_below + _STENCIL[0],
            weights=_lagrange_weights(position - node_before),
            log_jacobian=log_shares.sum(axis=-1) + math.log(step),
        )

    def _power_of_time(self, table: Floats) -> Floats:
        """Return the whole power of t (…, 1) that each function of a table (…, node) follows at the first nodes."""
        slope = (table[..., 1:2] - table[..., :1]) / self.spacing
        return np.asarray(np.round(slope))

    def _extended(self, log_f: Floats) -> Floats:
        """Extend a function below the grid by its power law, and above the grid by a straight line."""
        steps_below = np.arange(self._nodes_added_below, 0, -1)
        steps_above = np.arange(1, _NODES_ADDED_ABOVE + 1)
        below = log_f[0] - self._power_of_time(log_f) * self.spacing * steps_below
        above = log_f[-1] + (log_f[-1] - log_f[-2]) * steps_above
        return np.concatenate([below, log_f, above])


def trapezoid_step(stay_count: int, *, longest: float) -> float:
    """Return a step for the trapezoid rule. On a log scale, the density of a sum of n stays narrows as 1 / √n."""
    return min(longest, 0.7 / math.sqrt(stay_count))


def _lagrange_weights(fraction: Floats) -> Floats:
    """Return the weights (…, stencil) that interpolate at these fractions (…) of the way from node 0 to node 1.

    The weight of node i at x is Π_{k ≠ i} (x − k) / (i − k).
    """
    distances = fraction[..., None] - _STENCIL
    weights = []
    for i, node in enumerate(_STENCIL):
        numerator = np.delete(distances, i, axis=-1).prod(axis=-1)
        denominator = np.delete(node - _STENCIL, i).prod()
        weights.append(numerator / denominator)
    return np.stack(weights, axis=-1)
