"""Hamiltonian Monte Carlo on a fleet's posterior, so that a run of draws needs no call from Python for each step.

The sampler moves in coordinates u. For a log rate, the parameter is θ = offset + log softplus(u), where softplus(u) is
log(1 + exp u). For any other, θ = u. A trajectory starts with a standard normal momentum p, and u moves at the velocity
L p, where L is the `factor`. The leapfrog method keeps the energy H = |p|² / 2 − log density nearly constant, and the
trajectory is accepted with probability min(1, exp(−ΔH)). The source is Neal, "MCMC using Hamiltonian dynamics".
"""

import math

import numpy as np

from preposterior_kernels.fleet.posterior import FleetPosterior, log_density
from preposterior_kernels.jit import Flags, Floats, Integers, kernel, merged, summing


@summing
def _add_product(target: Floats, scale: float, matrix: Floats, vector: Floats) -> None:
    """Add scale × matrix @ vector to `target`."""
    for i in range(len(target)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        target[i] += scale * total


@summing
def _kinetic_energy(momentum: Floats) -> float:
    total = 0.0
    for i in range(len(momentum)):
        total += momentum[i] * momentum[i]
    return total / 2


@merged
def _coordinate_density(
    posterior: FleetPosterior, is_log_rate: Flags, offsets: Floats, coordinates: Floats
) -> tuple[float, Floats]:
    """Return the log density of the coordinates u, and its gradient.

    With σ the logistic function, a log rate has the slope dθ / du = σ(u) / softplus(u). The logarithm of that slope is
    added to the density, and has the derivative 1 − σ(u) − dθ / du.
    """
    point = coordinates.copy()
    softpluses = np.empty(len(point))
    for i in range(len(point)):
        if is_log_rate[i]:
            softpluses[i] = max(coordinates[i], 0.0) + math.log1p(math.exp(-abs(coordinates[i])))
            point[i] = offsets[i] + math.log(softpluses[i])
    value, gradient = log_density(posterior, point)
    for i in range(len(point)):
        if is_log_rate[i]:
            logistic = math.exp(coordinates[i] - softpluses[i])
            slope = logistic / softpluses[i]
            value += math.log(slope)
            gradient[i] = gradient[i] * slope + 1 - logistic - slope
    return value, gradient


@kernel
def follow_trajectories(
    posterior: FleetPosterior,
    is_log_rate: Flags,
    offsets: Floats,
    start: Floats,
    factor: Floats,
    momenta: Floats,
    step_sizes: Floats,
    step_counts: Integers,
    thresholds: Floats,
) -> tuple[Floats, Floats]:
    """Return the coordinates (draw, parameter) after each trajectory, and its rise in energy ΔH (draw,).

    The last four arguments are by draw. A trajectory is accepted if ΔH is under its threshold, which is a standard
    exponential draw. One that reaches an impossible point has an infinite ΔH.
    """
    transposed = factor.T.copy()
    points = np.empty(momenta.shape)
    energy_errors = np.empty(len(momenta))
    current = start
    current_value, current_gradient = _coordinate_density(posterior, is_log_rate, offsets, current)
    for draw in range(len(momenta)):
        step_size = step_sizes[draw]
        momentum = momenta[draw].copy()
        point = current.copy()
        value = current_value
        gradient = current_gradient
        first_energy = _kinetic_energy(momentum) - value
        for _ in range(step_counts[draw]):
            _add_product(momentum, step_size / 2, transposed, gradient)
            _add_product(point, step_size, factor, momentum)
            value, gradient = _coordinate_density(posterior, is_log_rate, offsets, point)
            if not math.isfinite(value):
                break
            _add_product(momentum, step_size / 2, transposed, gradient)

        energy_error = _kinetic_energy(momentum) - value - first_energy
        energy_errors[draw] = energy_error if math.isfinite(energy_error) else math.inf
        if energy_errors[draw] < thresholds[draw]:
            current = point
            current_value = value
            current_gradient = gradient
        for parameter in range(len(current)):
            points[draw, parameter] = current[parameter]
    return points, energy_errors
