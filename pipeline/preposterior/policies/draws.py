"""Draws of a component's rates: some on which a policy is trained, and others on which its cost is evaluated."""

import numpy as np

from preposterior.arrays import Floats
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.sample_sizes import power_below
from preposterior.model.component import Component

# The draws for evaluation form this many independent replicates, and take them in turn.
REPLICATES = 16
# Each purpose has its own scrambles of the Sobol sequence.
_EVALUATION_STREAM = 101
_TRAINING_STREAM = 102
_SMALLEST_RATE = 1e-300


def is_uncertain(component: Component) -> bool:
    return bool(component.priors)


def rates_at(component: Component, uniforms: Floats) -> Floats:
    """Return rates (draw, move) from the priors' quantiles at the `uniforms` (draw, uncertain move)."""
    from scipy.special import gammaincinv

    is_known = np.array([isinstance(move.rate, float) for move in component.moves], bool)
    rates = np.empty((len(uniforms), len(component.moves)))
    rates[:, is_known] = [move.rate for move in component.moves if isinstance(move.rate, float)]
    quantiles = gammaincinv(component.prior_shapes, uniforms) / component.prior_rates
    rates[:, ~is_known] = np.maximum(quantiles, _SMALLEST_RATE)
    return rates


def _sobol_rates(component: Component, replicates: int, points: int, seed: int, stream: int) -> Floats:
    from preposterior_kernels.numerics import sobol

    dimensions = len(component.priors)
    scrambles = sobol.scrambles(seed, stream, dimensions, replicates)
    uniforms = sobol.uniforms(sobol.directions(dimensions), scrambles, 0, points)
    return rates_at(component, uniforms.transpose(2, 0, 1).reshape(-1, dimensions))


def _known_rates(component: Component) -> Floats:
    return np.array([[move.rate for move in component.moves]], float)


def evaluation_rates(component: Component, count: int, seed: int, stream: int = 0) -> Floats:
    """Return rates (draw, move) for a `count` that is a power of two. Any first power of two of them serves too.

    Known rates make one draw. A fit's draws are cut into runs, which are its replicates, and there may be fewer of them
    than were asked for. Components with different `stream` numbers get independent draws.
    """
    if not is_uncertain(component):
        return _known_rates(component)
    if component.draws is None:
        return _sobol_rates(component, REPLICATES, count // REPLICATES, seed, _EVALUATION_STREAM + 2 * stream)
    fitted = component.draws.rates
    run_length = len(fitted) // REPLICATES
    points = min(count // REPLICATES, power_below(run_length))
    # In the order of their reversed binary digits, the first points are always evenly spread over the run.
    digits = points.bit_length() - 1
    spread = np.array([int(f"{point:0{digits}b}"[::-1], 2) for point in range(points)]) * run_length // points
    return fitted[(spread[:, None] + run_length * np.arange(REPLICATES)).ravel()]


def training_rates(component: Component, count: int, seed: int, stream: int = 0) -> Floats:
    """Return rates (draw, move) that stand in for the whole prior while a policy is sought."""
    if not is_uncertain(component):
        return _known_rates(component)
    if component.draws is None:
        return _sobol_rates(component, 1, count, seed, _TRAINING_STREAM + 2 * stream)
    return _representatives(component.draws.rates, count)


def _representatives(rates: Floats, count: int) -> Floats:
    """Cut the draws into `count` equal cells, each time along the log rate that varies most, and take their means."""
    cells = [np.log(rates)]
    while len(cells) < min(count, power_below(len(rates))):
        halves = []
        for cell in cells:
            order = cell[:, cell.var(axis=0).argmax()].argsort(kind="stable")
            halves += np.array_split(cell[order], 2)
        cells = halves
    return np.array([np.exp(cell).mean(axis=0) for cell in cells])


def replicate_means(by_draw: Floats) -> Floats:
    """Return the mean (…, replicate) of each replicate, for values (…, draw) under the `evaluation_rates`."""
    if by_draw.shape[-1] == 1:
        return np.repeat(by_draw, REPLICATES, axis=-1)
    return np.asarray(by_draw.reshape(*by_draw.shape[:-1], -1, REPLICATES).mean(axis=-2))


def estimate(by_replicate: Floats) -> Estimate:
    """Return the mean over the replicates (…, replicate), with its standard error."""
    deviations = by_replicate - by_replicate[..., :1]
    error = deviations.std(axis=-1, ddof=1) / np.sqrt(by_replicate.shape[-1])
    return Estimate(by_replicate[..., 0] + deviations.mean(axis=-1), error)
