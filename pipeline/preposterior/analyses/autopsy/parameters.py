"""The parameters of the lifetimes, and their prior.

A component survives until t with probability S(t) = exp(−(λt)^k), in which k is 1 for an exponential lifetime. A
*point* has log λ for every kind of component, then log k for each Weibull kind, and then the effects on log λ of any
standardised covariates. So every point is a valid one, and the sampler and the optimiser need no bounds.
"""

from collections.abc import Sequence

import numpy as np

from preposterior.analyses.autopsy.inputs import LifetimeModel
from preposterior.arrays import Floats, Integers
from preposterior.estimation.mcmc.scales import Scales, powers_for


class LifetimeParameters:
    """The layout of a point (parameter,), and its priors: gammas for λ and k, and standard normals for the effects."""

    def __init__(self, model: LifetimeModel, covariate_count: int) -> None:
        kinds = model.kinds
        self.kind_count = len(kinds)
        self.kind_of = model.kind_of
        self._weibull_kinds = np.flatnonzero([kind.weibull_shape is not None for kind in kinds])
        self._shape_position = {kind: self.kind_count + rank for rank, kind in enumerate(self._weibull_kinds.tolist())}

        priors = [kind.priors[0] for kind in kinds] + [kind.weibull_shape for kind in kinds if kind.weibull_shape]
        self._first_effect = len(priors)
        self.count = len(priors) + covariate_count
        # These are the α and the β (parameter,) of the gamma priors, and not the lifetimes' own k and λ.
        self.prior_shapes = np.array([prior.shape for prior in priors])
        self.prior_rates = np.array([prior.rate for prior in priors])

    @property
    def scales(self) -> Scales:
        """The scales on which the independence sampler proposes."""
        powers = np.pad(powers_for(self.prior_shapes), (0, self.count - self._first_effect))
        return Scales(powers, is_logit=np.zeros(self.count, bool))

    def is_weibull(self, kind: int) -> bool:
        return kind in self._shape_position

    def log_rates(self, points: Floats) -> Floats:
        """Return log λ (…, component) at the points (…, parameter)."""
        return points.take(self.kind_of, axis=-1)

    def rates(self, points: Floats) -> Floats:
        """Return λ (…, component) at the points (…, parameter)."""
        return np.exp(self.log_rates(points))

    def shapes(self, points: Floats) -> Floats:
        """Return k (…, component) at the points (…, parameter)."""
        shapes = np.ones((*points.shape[:-1], self.kind_count))
        shapes[..., self._weibull_kinds] = np.exp(points[..., self.kind_count : self._first_effect])
        return shapes.take(self.kind_of, axis=-1)

    def gradient(self, by_log_rate: Floats, by_log_shape: Floats) -> Floats:
        """Return the gradient (parameter,) of a function with these derivatives (component,) and no covariates."""
        by_kinds_shape = np.bincount(self.kind_of, by_log_shape)[self._weibull_kinds]
        return np.concatenate([np.bincount(self.kind_of, by_log_rate), by_kinds_shape])

    def effects(self, points: Floats) -> Floats:
        """Return the effects (…, covariate) at the points (…, parameter)."""
        return points[..., self._first_effect :]

    def log_priors(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the log prior density of each parameter (…, parameter), and its derivative.

        If exp(x) is Gamma(α, β), then x has the log density αx − β exp(x), apart from a constant that is left out.
        """
        logarithms = points[..., : self._first_effect]
        effects = self.effects(points)
        scaled = self.prior_rates * np.exp(logarithms)
        values = np.concatenate([self.prior_shapes * logarithms - scaled, -(effects**2) / 2], axis=-1)
        return values, np.concatenate([self.prior_shapes - scaled, -effects], axis=-1)

    def permutation(self, receivers: Sequence[int], donors: Sequence[int]) -> Integers:
        """Return the index of a point that gives each of the `receivers` the lifetime of its donor.

        A receiver and its donor are kinds that are both Weibull or both exponential.
        """
        index = np.arange(self.count)
        for receiver, donor in zip(receivers, donors, strict=True):
            index[receiver] = donor
            if self.is_weibull(receiver):
                index[self._shape_position[receiver]] = self._shape_position[donor]
        return index

    def swap(self, first: int, second: int) -> Integers:
        """Return the index of a point that exchanges the lifetimes of two kinds."""
        return self.permutation([first, second], [second, first])
