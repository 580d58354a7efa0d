"""What a large sweep keeps in its cache, and how its cells are put together."""

import numpy as np
import pytest

import preposterior
from preposterior import Study
from preposterior.analyses.inspection.fixed_inspection import FixedInspection
from preposterior.api.launch import Launch, choose_pool
from preposterior.engine.cache import pruning as upkeep
from preposterior.engine.cluster.tasks import Failure, Piece, carry_out
from preposterior.engine.encoding import decode_result
from preposterior.engine.files.folder import Folder
from preposterior.engine.run import schedule
from studies import assert_same, component, compute, study

SHAPES = [0.5, 2.0, 5.0]


def sweep(samples):
    unit = component(shape="$shape")
    return study({"unit": unit}, analysis="inspection", time=list(range(31)), samples=samples, sweep={"shape": SHAPES})


def samples_computed(content, out):
    """Run a study, and check that a dry run foretold the samples."""
    launch = Launch(Study(content), out, None, (), force=False)
    foretold = launch.summaries["main"].samples_computed
    launch.run(choose_pool(), progress=False)
    assert not launch.errors
    assert launch.summaries["main"].samples_computed == foretold
    return foretold


def results(out):
    return preposterior.open_results(out)["main"].to_dataset()


@pytest.fixture
def every_stage_is_large(monkeypatch):
    monkeypatch.setattr(schedule, "SMALL_STAGE_BYTES", 0)


def test_more_samples_give_the_same_bits_whether_or_not_the_sums_were_kept(tmp_path, monkeypatch):
    samples_computed(sweep(4096), tmp_path / "kept")
    assert samples_computed(sweep(16384), tmp_path / "kept") == len(SHAPES) * (16384 - 4096)

    monkeypatch.setattr(schedule, "SMALL_STAGE_BYTES", 0)
    samples_computed(sweep(4096), tmp_path / "dropped")
    assert samples_computed(sweep(16384), tmp_path / "dropped") == len(SHAPES) * 16384
    assert_same(results(tmp_path / "dropped"), results(tmp_path / "kept"))


@pytest.mark.usefixtures("every_stage_is_large")
def test_long_cells_of_a_large_stage_still_resume(tmp_path):
    samples_computed(sweep(2**19), tmp_path)
    assert samples_computed(sweep(2**20), tmp_path) == len(SHAPES) * 2**19


@pytest.mark.usefixtures("every_stage_is_large")
def test_brief_cells_cache_no_more_than_their_results(tmp_path):
    samples_computed(sweep(4096), tmp_path)
    assert upkeep.usage(Folder(tmp_path / ".cache")).bytes < results(tmp_path).nbytes


@pytest.mark.usefixtures("every_stage_is_large")
def test_pruning_moves_a_cell_that_has_no_sums(tmp_path):
    content = sweep(4096)
    samples_computed(content, tmp_path)
    content["stages"]["main"]["sweep"] = {"shape": SHAPES[:1]}
    samples_computed(content, tmp_path)
    assert upkeep.prune(Folder(tmp_path / ".cache")) > 0
    assert samples_computed(content, tmp_path) == 0


def test_cells_that_are_stored_together_each_get_their_own_values(tmp_path):
    """The components are joined, the labels are put in another order, and like cells do not follow each other."""
    components = {"valve": component(states="$states", shape="$shape"), "pump": component(states=3, rate="$shape")}
    content = study(components, analysis="inspection", time=[9, 1, 4], samples=1024)
    content["stages"]["main"]["sweep"] = {"shape": SHAPES, "states": [2, 4]}
    samples_computed(content, tmp_path)
    stored = results(tmp_path)
    del content["stages"]["main"]["sweep"]
    for shape in SHAPES:
        for states in (2, 4):
            alone = compute({**content, "parameters": {"shape": shape, "states": states}})
            cell = stored.sel(shape=shape, states=states).sel(alone.coords)
            for name in alone.data_vars:
                np.testing.assert_array_equal(cell[name], alone[name], err_msg=name)


def whole_jobs(content):
    """Return each job of a study as a piece whose sums are not worth keeping."""
    jobs = [job for cell in Study(content)._stages["main"].cells for job in cell.jobs]
    return [Piece(job, range(job.most_chunks), {}, merges=True, sums=None, free_bytes=0) for job in jobs]


@pytest.fixture
def batch_sizes(monkeypatch):
    """Record the size of each batch that is computed without an error."""
    sizes = []
    compute_batch = FixedInspection.compute_batch

    def recorded(self, jobs):
        values = compute_batch(self, jobs)
        sizes.append(len(jobs))
        return values

    monkeypatch.setattr(FixedInspection, "compute_batch", recorded)
    return sizes


@pytest.mark.parametrize("times", [list(range(31)), [0.5, 2, 3, 9, 10, 40, 700], [0, 4]], ids=["even", "uneven", "few"])
def test_a_batch_gives_each_cell_the_bits_and_labels_that_it_has_alone(times, batch_sizes):
    components = {"valve": component(states="$states", shape="$shape"), "pump": component(rate="$rate", shape="$shape")}
    grid = {"shape": [0.1, 1, 7], "seed": [0, 1], "states": [2, 5], "rate": [0.5, 20, 3000]}
    pieces = whole_jobs(study(components, seed="$seed", analysis="inspection", time=times, samples=1024, sweep=grid))
    together = carry_out(pieces).outcomes
    # There are two seeds for each of three kinds of component, and the first job of each is computed alone.
    assert sum(batch_sizes) == len(pieces) - 6
    for piece, outcome in zip(pieces, together, strict=True):
        (alone,) = carry_out([piece]).outcomes
        assert (outcome.done, outcome.sums) == (alone.done, alone.sums)
        found = decode_result(outcome.result)
        expected = decode_result(alone.result)
        assert found.labels == expected.labels
        assert list(found.variables) == list(expected.variables)
        for name, (dimensions, values) in expected.variables.items():
            assert found.variables[name].dimensions == dimensions
            assert found.variables[name].values.tobytes() == values.tobytes(), name


def test_a_job_that_breaks_its_batch_fails_alone(monkeypatch):
    add_moments = FixedInspection._add_moments

    def refuse_one_shape(self, earlier, priors, chunks):
        if (priors.shapes == SHAPES[1]).any():
            raise MemoryError("no room")
        return add_moments(self, earlier, priors, chunks)

    monkeypatch.setattr(FixedInspection, "_add_moments", refuse_one_shape)
    outcomes = carry_out(whole_jobs(sweep(1024))).outcomes
    assert [isinstance(outcome, Failure) for outcome in outcomes] == [False, True, False]
