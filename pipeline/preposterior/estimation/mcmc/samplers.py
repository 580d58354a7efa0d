"""Draws one chain from a posterior, with the cheapest sampler whose diagnostics pass.

The samplers are tried in this order, and each of them is exact:

1. `independence` proposes from a Student t. It needs no gradient, but only suits a posterior that is nearly normal.
2. `hamiltonian` follows the gradient in a kernel, for a posterior that has such a kernel.
3. `nuts` makes a call from Python for each step, and its library is slow to import. Its chain is always kept.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Variable
from preposterior.estimation.mcmc import hamiltonian, independence, laplace, nuts
from preposterior.estimation.mcmc.nuts import SampledChain
from preposterior.estimation.mcmc.scales import Scales
from preposterior.estimation.optimum import Density

_SAMPLERS = ("independence", "hamiltonian", "nuts")
# With more parameters, a few hundred draws say too little of their covariance to tune the first two samplers.
MOST_PARAMETERS = 150
# Hamiltonian Monte Carlo is cheap enough that a t which starts out less efficient than this is not worth tuning.
_PROMISING_EFFICIENCY = 0.2


def sample(
    density: Density,
    densities: independence.Densities,
    guess: Floats,
    scales: Scales,
    draws: int,
    generator: np.random.Generator,
    trajectories: hamiltonian.Trajectories | None = None,
    effective_share: float = independence.USUAL_EFFECTIVE_SHARE,
) -> SampledChain:
    """Return a chain of `draws` draws. `densities` gives the same values as `density`, for many points.

    The independence sampler makes enough proposals for about this `effective_share` of its draws to be effective.
    """
    if len(guess) > MOST_PARAMETERS:
        return nuts.sample(density, guess, draws, generator)

    normal, is_only_mode = laplace.find_start(density, guess, generator)
    none_diverged = np.zeros(draws, bool)
    # The weights of a t cannot reveal a mode that no proposal comes near.
    if is_only_mode:
        aims = independence.Aims(effective_share, give_up_below=_PROMISING_EFFICIENCY if trajectories else 0.0)
        points = independence.sample(densities, normal, scales, draws, generator, aims)
        if points is not None:
            return SampledChain(points, none_diverged, "independence")
    if trajectories:
        points = hamiltonian.sample(trajectories, normal, scales, draws, generator)
        if points is not None:
            return SampledChain(points, none_diverged, "hamiltonian")
    return nuts.sample(density, normal.centre, draws, generator)


def code_of(chain: SampledChain) -> Integers:
    """Return a number that stands for the chain's sampler among a chunk's sums."""
    return np.array(_SAMPLERS.index(chain.sampler))


def record(codes: NDArray[Any]) -> dict[str, Variable]:
    """Return the variable that names each chain's sampler, from their codes (chain,)."""
    return {"chain_sampler": Variable(("chain",), np.array(_SAMPLERS)[codes.astype(int)])}
