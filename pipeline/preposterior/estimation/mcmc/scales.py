"""Scales on which a posterior is closer to normal than it is in logarithms and logits.

A rate that few events inform has a long left tail in its logarithm θ, and rates whose sum is well known lie along a
curve there. The rate itself has neither fault, so the scale is the rate, or a power exp(p θ) of it. For a logit, the
scale is the probability. The posterior then has edges, and a proposal beyond one is rejected.
"""

from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats


class Scales(NamedTuple):
    """The scale of each parameter. One that is neither a logarithm nor a logit stays as it is.

    A *coordinate* is a parameter on its scale. It is shifted and stretched to be 0 at a centre, with a slope of 1.
    """

    powers: Floats  # (parameter,): p for a logarithm, and otherwise 0
    is_logit: Flags  # (parameter,)

    def points_at(self, centre: Floats, coordinates: Floats) -> tuple[Floats, Floats]:
        """Return the points θ at some coordinates y (point, parameter), and log |dθ / dy| (point,) up to a constant.

        The second is not finite for coordinates that lie beyond an edge.
        """
        points = centre + coordinates
        is_logarithm = self.powers > 0
        powers = self.powers[is_logarithm]
        with np.errstate(all="ignore"):
            # With c the centre, y = (exp(p (θ − c)) − 1) / p.
            log_ratios = np.log1p(powers * coordinates[:, is_logarithm])
            points[:, is_logarithm] = centre[is_logarithm] + log_ratios / powers

            # With P its value at the centre, the probability is P + P (1 − P) y.
            probability = 1 / (1 + np.exp(-centre[self.is_logit]))
            log_rises = np.log1p((1 - probability) * coordinates[:, self.is_logit])
            log_falls = np.log1p(-probability * coordinates[:, self.is_logit])
            points[:, self.is_logit] = centre[self.is_logit] + log_rises - log_falls
            log_jacobians = -log_ratios.sum(axis=1) - (log_rises + log_falls).sum(axis=1)
        return points, log_jacobians


def powers_for(prior_shapes: Floats) -> Floats:
    """Return the powers for quantities with gamma priors: 1, or the prior's shape if that is less.

    With a greater power than the shape, the density could have no bound at 0, and nor could the weights.
    """
    return np.minimum(prior_shapes, 1.0)
