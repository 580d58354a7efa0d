"""Draws of a component's rates: some on which a policy is trained, and others on which its cost is evaluated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.sample_sizes import power_below
from preposterior.model.component import Component, like_positions
from preposterior.model.priors import Draws

# The draws for evaluation form this many independent replicates, and take them in turn.
REPLICATES = 16
# Each purpose has its own scrambles of the Sobol sequence.
_FRESH_STREAM = 100
_EVALUATION_STREAM = 101
_TRAINING_STREAM = 102
_SMALLEST_RATE = 1e-300
# A combination of controls is left out if it varies by less than this share of the most that any does.
_COLLINEAR = 1e-3


def rates_at(component: Component, uniforms: Floats) -> Floats:
    """Return rates (draw, move) from the priors' quantiles at the `uniforms` (draw, uncertain move)."""
    from scipy.special import gammaincinv

    is_known = np.array([isinstance(move.rate, float) for move in component.moves], bool)
    rates = np.empty((len(uniforms), len(component.moves)))
    rates[:, is_known] = [move.rate for move in component.moves if isinstance(move.rate, float)]
    quantiles = gammaincinv(component.prior_shapes, uniforms) / component.prior_rates
    rates[:, ~is_known] = np.maximum(quantiles, _SMALLEST_RATE)
    return rates


def _sobol_rates(component: Component, replicates: int, points: range, seed: int, stream: int) -> Floats:
    from preposterior_kernels.numerics import sobol

    dimensions = len(component.priors)
    scrambles = sobol.scrambles(seed, stream, dimensions, replicates)
    uniforms = sobol.uniforms(sobol.directions(dimensions), scrambles, points.start, len(points))
    return rates_at(component, uniforms.transpose(2, 0, 1).reshape(-1, dimensions))


def _known_rates(component: Component) -> Floats:
    return np.array([[move.rate for move in component.moves]], float)


def evaluation_rates(component: Component, count: int, seed: int, stream: int = 0) -> Floats:
    """Return rates (draw, move) for a `count` that is a power of two. Any first power of two of them serves too.

    Known rates make one draw. A fit's draws are cut into runs, which are its replicates, and there may be fewer of them
    than were asked for. Components with different `stream` numbers get independent draws.
    """
    if not component.priors:
        return _known_rates(component)
    if component.draws is None:
        return _sobol_rates(component, REPLICATES, range(count // REPLICATES), seed, _EVALUATION_STREAM + 2 * stream)
    fitted = component.draws.rates
    run_length = len(fitted) // REPLICATES
    points = min(count // REPLICATES, power_below(run_length))
    # In the order of their reversed binary digits, the first points are always evenly spread over the run.
    digits = points.bit_length() - 1
    spread = np.array([int(f"{point:0{digits}b}"[::-1], 2) for point in range(points)]) * run_length // points
    return np.asarray(fitted[(spread[:, None] + run_length * np.arange(REPLICATES)).ravel()])


def fresh_rates(component: Component, span: range, seed: int) -> Floats:
    """Return rates (draw, move) that are independent of the `evaluation_rates`, for a span of whole replicates.

    A fit has no others, so its evaluation draws are shared out: `apart_from_fresh` has those that are never fresh.
    """
    if component.draws is None:
        points = range(span.start // REPLICATES, span.stop // REPLICATES)
        return _sobol_rates(component, REPLICATES, points, seed, _FRESH_STREAM)
    fitted = evaluation_rates(component, len(component.draws.rates), seed)
    fresh = np.delete(fitted, apart_from_fresh(component, len(fitted)), axis=0)
    return np.asarray(fresh[np.array(span) % len(fresh)])


def apart_from_fresh(component: Component, count: int) -> Integers:
    """Return the positions of those of the first `count` evaluation draws that `fresh_rates` never gives."""
    positions = np.arange(count)
    # The second point of each run is halfway along it, so this keeps the first half of each run.
    return positions if component.draws is None else positions[positions // REPLICATES % 2 == 0]


def training_rates(component: Component, count: int, seed: int, stream: int = 0) -> Floats:
    """Return rates (draw, move) that stand in for the whole prior while a policy is sought."""
    if not component.priors:
        return _known_rates(component)
    if component.draws is None:
        return _sobol_rates(component, 1, range(count), seed, _TRAINING_STREAM + 2 * stream)
    return _representatives(component.draws.rates, count)


def joint_rates(
    components: Sequence[Component], count: int, seed: int, stream: int, *, is_training: bool
) -> dict[str, Floats]:
    """Return `count` draws (draw, move) for each of some uncertain components, by name, that belong together by row.

    Like components get the same rows, and so do those of one fit. The others are independent of each other.
    """
    rates: dict[str, Floats] = {}
    with_priors = [component for component in components if component.draws is None]
    models = [with_priors[first] for first, *_ in like_positions(with_priors)]
    if models:
        # These are drawn as the moves of one component, so that each has its own dimensions of the Sobol points.
        whole = replace(models[0], moves=tuple(move for model in models for move in model.moves))
        drawn = (training_rates if is_training else evaluation_rates)(whole, count, seed, stream)
        by_original = dict(zip((model.original for model in models), _by_component(drawn, models), strict=True))
        rates |= {component.name: by_original[component.original] for component in with_priors}
    for source in sorted({component.draws.source for component in components if component.draws}):
        fitted = [component for component in components if component.draws and component.draws.source == source]
        whole = replace(fitted[0], draws=Draws(np.hstack([each.draws.rates for each in fitted if each.draws]), source))
        drawn = (training_rates if is_training else evaluation_rates)(whole, count, seed)
        # Each fit takes its draws in an order of its own, which keeps every draw in its replicate.
        blocks = np.resize(drawn, (count, drawn.shape[1])).reshape(-1, 1 if is_training else REPLICATES, drawn.shape[1])
        shuffled = np.random.default_rng([source, seed]).permutation(blocks).reshape(count, -1)
        rates |= dict(zip((component.name for component in fitted), _by_component(shuffled, fitted), strict=True))
    return rates


def _by_component(rates: Floats, components: Sequence[Component]) -> list[Floats]:
    return np.split(rates, np.cumsum([len(component.moves) for component in components[:-1]], dtype=int), axis=1)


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


def controlled_means(values: Floats, controls: Floats, control_means: Floats) -> Floats:
    """Return the means (row, replicate) of `values` (row, draw) that are known only under the first draws.

    The `controls` (control, draw) are under the same draws, and their `control_means` (control, replicate) come from
    all the draws. The values are regressed on the controls, so that only the residuals rest on the few draws.
    """
    centred = controls - controls.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(centred.T, (values - values.mean(axis=1, keepdims=True)).T, rcond=_COLLINEAR)[0].T
    return np.asarray(replicate_means(values - slopes @ controls) + slopes @ control_means)


def estimate(by_replicate: Floats) -> Estimate:
    """Return the mean over the replicates (…, replicate), with its standard error."""
    deviations = by_replicate - by_replicate[..., :1]
    error = deviations.std(axis=-1, ddof=1) / np.sqrt(by_replicate.shape[-1])
    return Estimate(by_replicate[..., 0] + deviations.mean(axis=-1), error)
