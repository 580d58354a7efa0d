"""The points at which drawn scenarios lie: several independently scrambled Sobol sequences, which take turns."""

from dataclasses import dataclass

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.estimation.monte_carlo.sample_sizes import power_above
from preposterior.model.distributions import Distribution

SCRAMBLES = 8
_BITS = 30


@dataclass(frozen=True)
class SobolDesign:
    """A design with so many points, for the parameters with these `names`, which are in order.

    Saltelli's design makes several scenarios of each point: its halves A and B, and then A with each parameter in turn
    from B. A larger `count` keeps the earlier scenarios.
    """

    names: tuple[str, ...]
    distributions: tuple[Distribution, ...]
    count: int
    is_saltelli: bool
    seed: int

    @property
    def scenarios_per_point(self) -> int:
        return len(self.names) + 2 if self.is_saltelli else 1

    @property
    def scrambles(self) -> Integers:
        """The scramble that each scenario comes from."""
        return np.repeat(np.arange(self.count) % SCRAMBLES, self.scenarios_per_point)

    def uniforms(self) -> Floats:
        """Return the probabilities (scenario, parameter) whose quantiles the parameters take."""
        from scipy.stats import qmc

        size = len(self.names)
        dimensions = 2 * size if self.is_saltelli else size
        generators = (np.random.default_rng([scramble, self.seed]) for scramble in range(SCRAMBLES))
        length = power_above(max(-(-self.count // SCRAMBLES), 1))
        sequences = [qmc.Sobol(dimensions, bits=_BITS, rng=generator).random(length) for generator in generators]
        # Half a last bit keeps each probability from 0.
        points = np.stack(sequences, axis=1).reshape(-1, dimensions)[: self.count] + 0.5**_BITS / 2
        if not self.is_saltelli:
            return np.asarray(points)
        is_from_b = np.vstack([np.zeros(size, bool), np.ones(size, bool), np.eye(size, dtype=bool)])
        return np.asarray(np.where(is_from_b, points[:, None, size:], points[:, None, :size])).reshape(-1, size)

    def values(self, uniforms: Floats) -> Floats:
        """Return the parameters' values (…, parameter) at these probabilities (…, parameter)."""
        return np.stack([each.quantile(uniforms[..., k]) for k, each in enumerate(self.distributions)], axis=-1)
