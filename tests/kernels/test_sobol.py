import numpy as np
import pytest
from scipy.stats import kstest, qmc

from preposterior_kernels.inspection import bins, few_times
from preposterior_kernels.lifecycle import stays
from preposterior_kernels.lifecycle.times import exits_at_times
from preposterior_kernels.numerics import sobol
from preposterior_kernels.numerics.lanes import zero_rows


def test_the_sequence_is_scipys():
    expected = qmc.Sobol(300, scramble=False).random(2**12)
    directions = sobol.directions(300)
    gray = np.arange(2**12) ^ (np.arange(2**12) >> 1)
    points = np.zeros((2**12, 300), np.uint32)
    for bit in range(12):
        points ^= np.where((gray >> bit & 1)[:, None], directions[:, bit], np.uint32(0))
    found = sum((points >> bit & 1) * 2.0 ** -(bit + 1) for bit in range(32))
    np.testing.assert_array_equal(found, expected)


def test_points_do_not_depend_on_where_a_block_starts():
    directions, scrambles = sobol.directions(5), sobol.scrambles(3, 0, 5, 4)
    whole = sobol.uniforms(directions, scrambles, 0, 1000)
    np.testing.assert_array_equal(sobol.uniforms(directions, scrambles, 123, 400), whole[..., 123:523])


def test_each_point_is_uniform_and_each_replicate_is_stratified():
    points = sobol.uniforms(sobol.directions(2), sobol.scrambles(0, 0, 2, 2000), 0, 256)
    assert kstest(points[:, 1, 7], "uniform").pvalue > 1e-3
    counts = (points < 0.3).sum(axis=-1)
    assert np.abs(counts - 0.3 * 256).max() < 2


@pytest.mark.parametrize("shape", [0.05, 0.3, 1.0, 2.5, 100.0, 1e8])
def test_stays_are_lomax_quantiles(shape):
    u = np.concatenate([np.geomspace(2.0**-33, 0.5, 4000), 1 - np.geomspace(2.0**-33, 0.5, 4000)])
    block = u.reshape(1, 1, -1).copy()
    stays.lomax_stays(block, np.array([shape]), np.array([7.0]))
    np.testing.assert_allclose(block[0, 0], 7 * np.expm1(-np.log(u) / shape), rtol=1e-15 * (4 + 23 / shape))


@pytest.mark.parametrize(
    "times", [[0.5], [0, 1, 2.5], np.arange(40) / 10, np.geomspace(0.01, 4, 33), [0, *range(1, 9), 9.3]]
)
def test_exits_and_sums_are_the_same_by_every_route(times):
    times, rate = np.array(times, float), np.array([1.0, 2.0, 0.5])
    stays = np.random.default_rng(0).exponential(size=(2, 3, 500)).round(1)
    exits = exits_at_times(stays, times)
    np.testing.assert_array_equal(exits, np.searchsorted(times, stays[:, ::-1].cumsum(axis=1)[:, ::-1]))
    sums = []
    for add in (bins.add_moments, bins.add_moments_directly):
        add(stays, exits, 0, rate, out := zero_rows((2, len(times) + 1, 4), 7))
        sums.append(bins.running_sums(out, 7))
    begun = np.arange(4)[:, None] <= [4, 1, 1, 2, 2, 3, 3]
    np.testing.assert_allclose(sums[0] * begun, sums[1], atol=1e-10)


def test_the_single_pass_for_a_few_times_gives_the_same_sums():
    times, shape, rate = np.array([0, 0.7, 4]), np.array([0.3, 1.7, 100]), np.array([1, 2, 80.0])
    rows = sobol.directions(3), sobol.scrambles(0, 0, 3, 2)
    few_times.add_moments(*rows, 37, 1337, shape, rate, times, found := np.zeros((2, 3, 4, 7)))
    stays.lomax_stays(block := sobol.uniforms(*rows, 37, 1300), shape, rate)
    bins.add_moments_directly(block, exits_at_times(block, times), 0, rate, out := zero_rows((2, 4, 4), 7))
    np.testing.assert_allclose(found, bins.running_sums(out, 7), atol=1e-10)
