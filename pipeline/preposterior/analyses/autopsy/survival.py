"""The survival curve of a new system."""

import math

import numpy as np

from preposterior.analyses.autopsy.inputs import FitInputs
from preposterior.analyses.autopsy.parameters import LifetimeParameters
from preposterior.arrays import Floats

# By default the curve reaches this multiple of the longest record, in at most so many steps.
_REACH = 1.2
_MOST_STEPS = 60
_ROUND_MULTIPLES = (1, 2, 5, 10)


def survival_curves(inputs: FitInputs, parameters: LifetimeParameters, points: Floats) -> Floats:
    """Return the probability (…, time) that a new system still works, at each of the points (…, parameter).

    It is h(S₁(t), …, Sₙ(t)), where h is the system's reliability function and S(t) = exp(−(λt)^k).
    """
    # These have the shape (component, …, 1).
    rates = np.moveaxis(parameters.rates(points), -1, 0)[..., None]
    shapes = np.moveaxis(parameters.shapes(points), -1, 0)[..., None]
    # A hazard that overflows gives a survival of 0, which is right.
    with np.errstate(over="ignore"):
        cumulative_hazards = (rates * np.array(inputs.survival_times)) ** shapes
        return inputs.model.diagram.reliability(np.exp(-cumulative_hazards))


def default_times(longest_record: float) -> tuple[float, ...]:
    """Return evenly spaced round times from 0 to a little past the longest record."""
    scale = longest_record if longest_record > 0 else 1.0
    end = _REACH * scale
    # This power of ten divides the longest record into 40 to 400 steps, so one of its round multiples will do.
    unit = 10.0 ** math.floor(math.log10(scale / 40))
    step = next(unit * multiple for multiple in _ROUND_MULTIPLES if _MOST_STEPS * unit * multiple >= end)
    # The times are labels, so 3 × 0.1 has to be 0.3.
    return tuple(float(f"{index * step:.12g}") for index in range(math.ceil(end / step) + 1))
