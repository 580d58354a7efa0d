"""Tests of the scrambled Sobol points."""

import numpy as np
import pytest
from scipy.stats import kstest, qmc

from preposterior_kernels.numerics import sobol


def test_the_sequence_is_scipys():
    dimensions = 300
    index_bits = 12
    indices = np.arange(2**index_bits)
    gray_codes = indices ^ (indices >> 1)
    directions = sobol.directions(dimensions)

    # A point is the exclusive or of the direction numbers that the bits of its Gray code pick.
    words = np.zeros((len(indices), dimensions), np.uint32)
    for bit in range(index_bits):
        has_bit = (gray_codes >> bit) & 1 == 1
        words[has_bit] ^= directions[:, bit]
    # The bits are reversed, so the lowest one is worth a half.
    points = sum(((words >> bit) & 1) * 2.0 ** -(bit + 1) for bit in range(32))

    expected = qmc.Sobol(dimensions, scramble=False).random(len(indices))
    np.testing.assert_array_equal(points, expected)


def test_more_dimensions_than_the_table_has_are_refused():
    with pytest.raises(ValueError, match="21,202 random numbers"):
        sobol.directions(qmc.Sobol.MAXDIM + 1)


def test_points_do_not_depend_on_where_a_block_starts():
    directions = sobol.directions(5)
    scrambles = sobol.scrambles(seed=3, stream=0, dimensions=5, replicates=4)
    whole = sobol.uniforms(directions, scrambles, start=0, count=1000)
    block = sobol.uniforms(directions, scrambles, start=123, count=400)
    np.testing.assert_array_equal(block, whole[..., 123:523])


def test_each_point_is_uniform_and_each_replicate_is_stratified():
    scrambles = sobol.scrambles(seed=0, stream=0, dimensions=2, replicates=2000)
    points = sobol.uniforms(sobol.directions(2), scrambles, start=0, count=256)

    one_point_in_every_replicate = points[:, 1, 7]
    assert kstest(one_point_in_every_replicate, "uniform").pvalue > 1e-3

    counts = (points < 0.3).sum(axis=-1)
    assert np.abs(counts - 0.3 * 256).max() < 2
