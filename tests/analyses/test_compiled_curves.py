"""The kernels that take an `inspection` from points to estimates, beside the general code that they stand in for."""

import numpy as np
import pytest

from preposterior import Study
from preposterior.analyses.inspection import losses
from preposterior.analyses.inspection.binned import BinnedSimulation
from studies import component, study

GRID = list(range(31))
UNLIKE_PRIORS = [{"shape": 0.4, "rate": 2}, {"shape": 3, "rate": 40}, {"shape": 9, "rate": 1}, {"shape": 1, "rate": 5}]
CASES = {
    "an ordinary prior": (component(), GRID),
    "stays that rarely end": (component(shape=2, rate=3000), GRID),
    "stays that rarely last": (component(shape=5, rate=1), GRID),
    "a heavy tail": (component(states=2, shape=0.1, rate=0.5), GRID),
    "two lanes and uneven times": ({"states": 5, "prior": UNLIKE_PRIORS}, [0.001, 0.1, 1, 2, 7, 50, 4000]),
    "few times": (component(), [0, 4]),
}


def job_of(unit, times):
    content = study({"unit": unit}, analysis="inspection", time=times, samples=4096)
    (job,) = Study(content)._stages["main"].cells[0].jobs
    return job


@pytest.mark.parametrize("case", CASES)
def test_the_estimates_and_their_errors_are_those_of_the_general_code(case):
    job = job_of(*CASES[case])
    (unit,) = job.components
    sums = job.add_chunks(None, range(3), {})
    expected = losses.curve_estimates(unit, job.clock, next(job.findings(sums)).bins)
    found = job._compiled_estimates(unit, sums)
    assert list(found) == list(expected)
    _, best_time = found["best_time"]
    _, expected_best_time = expected.pop("best_time")
    # Once every path has made a transition, monitoring for longer adds nothing, and rounding decides between the times.
    values = expected["value"][1].value
    is_greatest = np.isclose(values, values.max(axis=0), rtol=1e-12, atol=0)
    chosen = np.searchsorted(job.clock.points, best_time.value)
    assert np.take_along_axis(is_greatest, chosen[None], axis=0).all()
    has_no_tie = is_greatest.sum(axis=0) == 1
    assert has_no_tie.any()
    np.testing.assert_allclose(best_time.error[has_no_tie], expected_best_time.error[has_no_tie], rtol=1e-9)

    for name, (dimensions, estimate) in expected.items():
        found_dimensions, found_estimate = found[name]
        assert found_dimensions == dimensions
        rounding = 1e-12 * np.nanmax(np.abs(estimate.value))
        np.testing.assert_allclose(found_estimate.value, estimate.value, rtol=1e-9, atol=rounding, err_msg=name)
        if estimate.error is not None:
            np.testing.assert_allclose(found_estimate.error, estimate.error, rtol=1e-9, atol=rounding, err_msg=name)


@pytest.mark.parametrize("case", [name for name in CASES if name != "few times"])
def test_the_sums_are_those_of_the_general_code(case):
    job = job_of(*CASES[case])
    # The last of these chunks has several blocks.
    for chunk in (0, 6):
        expected = BinnedSimulation.compute_chunk(job, chunk, {})["moments.unit"]
        np.testing.assert_allclose(job.compute_chunk(chunk, {})["moments.unit"], expected, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("case", CASES)
def test_which_chunks_share_a_call_changes_no_bit(case):
    job = job_of(*CASES[case])
    one_by_one = job.compute_chunk(0, {})
    for chunk in range(1, 7):
        one_by_one = job.merge(one_by_one, job.compute_chunk(chunk, {}))
    first_two = job.add_chunks(None, range(2), {})
    untouched = first_two["moments.unit"].copy()
    for sums in (job.add_chunks(None, range(7), {}), job.add_chunks(first_two, range(2, 7), {})):
        assert sums["moments.unit"].tobytes() == one_by_one["moments.unit"].tobytes()
    np.testing.assert_array_equal(first_two["moments.unit"], untouched)
