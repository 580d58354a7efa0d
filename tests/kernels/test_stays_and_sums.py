"""Tests of the kernels that turn uniforms into stays, and stays into sums by inspection and state."""

import numpy as np
import pytest

from preposterior_kernels.inspection import bins, few_times
from preposterior_kernels.lifecycle.stays import lomax_stays
from preposterior_kernels.lifecycle.times import exits_at_times
from preposterior_kernels.numerics import sobol
from preposterior_kernels.numerics.lanes import zero_rows

REPLICATES = 2
TRANSITIONS = 3
STATES = TRANSITIONS + 1
# A row of sums has a count, and then Σ y and Σ y² for each transition.
COLUMNS = 1 + 2 * TRANSITIONS


def sums_by(add_moments, stays, times, rate):
    """Return the sums (replicate, inspection, state, column), by one of the kernels that add to difference arrays."""
    differences = zero_rows((REPLICATES, len(times) + 1, STATES), COLUMNS)
    add_moments(stays, exits_at_times(stays, times), 0, rate, differences)
    return bins.running_sums(differences, COLUMNS)


@pytest.mark.parametrize("shape", [0.05, 0.3, 1.0, 2.5, 100.0, 1e8])
def test_stays_are_lomax_quantiles(shape):
    rate = 7.0
    lower_half = np.geomspace(2.0**-33, 0.5, 4000)
    uniforms = np.concatenate([lower_half, 1 - lower_half])
    block = uniforms.reshape(1, 1, -1).copy()
    lomax_stays(block, np.array([shape]), np.array([rate]))

    expected = rate * np.expm1(-np.log(uniforms) / shape)
    # The exponential magnifies the rounding of its argument, which is as large as 23 / α.
    np.testing.assert_allclose(block[0, 0], expected, rtol=1e-15 * (4 + 23 / shape))


@pytest.mark.parametrize(
    "times",
    [
        pytest.param([0.5], id="one"),
        pytest.param([0, 1, 2.5], id="few"),
        pytest.param(np.arange(40) / 10, id="even"),
        pytest.param(np.geomspace(0.01, 4, 33), id="uneven"),
        pytest.param([0, *range(1, 9), 9.3], id="nearly-even"),
    ],
)
def test_exits_and_sums_are_the_same_by_every_route(times):
    times = np.array(times, float)
    rate = np.array([1.0, 2.0, 0.5])
    # Rounded stays make some transitions fall exactly on an inspection.
    stays = np.random.default_rng(0).exponential(size=(REPLICATES, TRANSITIONS, 500)).round(1)

    # The stay in the last row comes first.
    exit_times = stays[:, ::-1].cumsum(axis=1)[:, ::-1]
    np.testing.assert_array_equal(exits_at_times(stays, times), np.searchsorted(times, exit_times))

    by_differences = sums_by(bins.add_moments, stays, times, rate)
    by_masks = sums_by(bins.add_moments_directly, stays, times, rate)
    # The masked sums leave out the stays that have not begun. The count is there in every state.
    highest_state_by_column = [STATES - 1, 1, 1, 2, 2, 3, 3]
    has_begun = np.arange(STATES)[:, None] <= highest_state_by_column
    np.testing.assert_allclose(np.where(has_begun, by_differences, 0.0), by_masks, atol=1e-10)


def test_the_single_pass_for_a_few_times_gives_the_same_sums():
    times = np.array([0, 0.7, 4])
    shape = np.array([0.3, 1.7, 100])
    rate = np.array([1, 2, 80.0])
    directions = sobol.directions(TRANSITIONS)
    scrambles = sobol.scrambles(seed=0, stream=0, dimensions=TRANSITIONS, replicates=REPLICATES)
    start = 37
    samples = 1300

    single_pass = np.zeros((REPLICATES, len(times), STATES, COLUMNS))
    few_times.add_moments(directions, scrambles, start, start + samples, shape, rate, times, single_pass)

    block = sobol.uniforms(directions, scrambles, start, samples)
    lomax_stays(block, shape, rate)
    expected = sums_by(bins.add_moments_directly, block, times, rate)
    np.testing.assert_allclose(single_pass, expected, atol=1e-10)
