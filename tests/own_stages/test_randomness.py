"""A `sample` whose numbers do not all come from `rng` fails its cell, and one whose numbers do never does."""

import numpy as np
import pytest
from scipy.stats import qmc

import preposterior

BUFFER = np.zeros(8192)


def fixed(count):
    return np.random.default_rng(3).exponential(10, count)


def never_cleared(rng, count):
    BUFFER[:count] += rng.exponential(1, count)
    return BUFFER[:count].copy()


def simulation(rows, dimensions=()):
    class Life(preposterior.Simulation):
        name = "life"
        outputs = {"life": preposterior.Output("life", dimensions)}

        def sample(self, rng, count):
            return {"life": rows(rng, count)}

    return Life


def run(tmp_path, kind, seed=0):
    content = {"seed": seed, "stages": {"main": {"analysis": "life", "samples": 2**17}}}
    return preposterior.run(content, tmp_path, analyses=[kind], report=False, progress=False)["main"]


FAULTY = {
    "a fixed seed": (lambda rng, count: fixed(count), ()),
    "a fixed seed for a rare event": (lambda rng, count: fixed(count) > 70, ()),
    "a fixed seed for one column": (lambda rng, count: np.c_[rng.random(count), fixed(count)], ["part"]),
    "a fixed seed for one term": (lambda rng, count: fixed(count) > rng.exponential(10, count), ()),
    "no seed": (lambda rng, count: np.random.default_rng().random(count) + rng.random(count), ()),
    "a buffer that is kept": (never_cleared, ()),
}


@pytest.mark.parametrize("case", FAULTY)
def test_other_random_numbers_fail_the_cell(tmp_path, case):
    with pytest.raises(preposterior.RunError, match="from rng alone"):
        run(tmp_path, simulation(*FAULTY[case]))
    assert preposterior.open_results(tmp_path)["main"].cell_status == "failed"


def test_one_number_for_all_the_rows_of_a_call_fails_the_cell(tmp_path):
    with pytest.raises(preposterior.RunError, match="not independent"):
        run(tmp_path, simulation(lambda rng, count: rng.normal(10, 1) + rng.normal(0, 1, count)))


def test_check_analysis_finds_a_fixed_seed():
    with pytest.raises(AssertionError, match="from rng alone"):
        preposterior.check_analysis(simulation(*FAULTY["a fixed seed"])())


# Each has the mean 0.5.
SOUND = {
    "a constant": lambda rng, count: np.full(count, 0.5),
    "a rare event": lambda rng, count: 50.0 * (rng.random(count) < 0.01),
    "a spawned generator": lambda rng, count: rng.spawn(1)[0].random(count),
    "sorted rows": lambda rng, count: np.sort(rng.random(count)),
    "scrambled Sobol points": lambda rng, count: qmc.Sobol(1, seed=rng).random(count)[:, 0],
}


@pytest.mark.parametrize("case", SOUND)
def test_sound_samples_pass(tmp_path, case):
    for seed in range(5):
        results = run(tmp_path, simulation(SOUND[case]), seed)
        assert abs(results.life - 0.5) <= 4.5 * results.life_se
