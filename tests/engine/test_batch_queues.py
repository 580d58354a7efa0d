import json
import re

import dask
import numpy as np
import pytest

import preposterior
from preposterior.engine.queue_kinds import QUEUE_KINDS
from preposterior.study.queue import read_queue
from servers import CLUSTER, HOST, IMPATIENT, ON_LOOPBACK, free_port, processes, slurm_jobs, why_no_slurm
from studies import finish, start_run, wait_for, write
from toys import logged, totals, toy


def job_script(tmp_path, kind, **settings):
    """Return the script of a job, given the settings that differ from CLUSTER's. None leaves one out."""
    content = {"kind": kind, **CLUSTER, **({"use_stdin": True} if kind == "lsf" else {}), **settings}
    path = write(tmp_path / "cluster.toml", {key: value for key, value in content.items() if value is not None})
    with read_queue(path).cluster() as cluster:
        return cluster.job_script()


@pytest.mark.parametrize(
    ("kind", "line"),
    [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short"), ("lsf", "#BSUB -q short"), ("sge", "#$ -q short")],
)
def test_the_job_script_has_the_files_settings(tmp_path, kind, line):
    script = job_script(tmp_path, kind)
    assert line in script
    assert f"tcp://{HOST}:" in script


@pytest.mark.parametrize(
    ("kind", "settings", "lifetimes"),
    [
        ("slurm", {"walltime": "00:10"}, ["40s"]),
        ("slurm", {"walltime": "30"}, ["1620s"]),
        ("slurm", {"walltime": "1-12"}, ["129000s"]),
        ("slurm", {"walltime": "1-0:30"}, ["87600s"]),
        ("slurm", {"job_extra_directives": ["--time=02:00:00"]}, ["6600s"]),
        ("slurm", {"walltime": "UNLIMITED"}, []),
        ("slurm", {"worker_extra_args": ["--lifetime", "5m"]}, ["5m"]),
        ("pbs", {"walltime": "01:00:00"}, ["3240s"]),
        ("lsf", {"walltime": "01:00"}, ["3240s"]),
        ("sge", {"walltime": "3600"}, ["3240s"]),
    ],
)
def test_workers_retire_before_the_walltime(tmp_path, kind, settings, lifetimes):
    assert re.findall(r"--lifetime (\S+)", job_script(tmp_path, kind, **settings)) == lifetimes


def test_the_sites_own_options_are_kept(tmp_path):
    port = free_port()
    site = {"scheduler-options": {"host": HOST, "port": port}, "worker-extra-args": ["--resources", "licence=1"]}
    with dask.config.set({f"jobqueue.slurm.{name}": value for name, value in site.items()}):
        script = job_script(tmp_path, "slurm", scheduler_options={"idle_timeout": "1h"}, worker_extra_args=None)
    assert f"tcp://{HOST}:{port} " in script
    assert "--resources licence=1 --lifetime 540s" in script
    with dask.config.set({"jobqueue.slurm.scheduler-options": {"interface": "absent0"}}):
        assert f"tcp://{HOST}:" in job_script(tmp_path, "slurm")


@pytest.mark.parametrize(
    ("kind", "listing"),
    [
        ("slurm", "7_1|R\n7_2|CD\n8|TO\n"),
        ("pbs", "Job id Name User Time Use S Queue\n---\n7.head dask ann 0 Q short\n8.head dask ann 00:01:00 C short"),
        ("lsf", "JOBID USER STAT QUEUE\n7 ann PEND short\n8 ann EXIT short"),
        ("sge", "job-ID prior name user state\n---\n   7 0.5 dask ann qw 01/02/2026\n   8 0.5 dask ann Eqw 01/02/2026"),
    ],
)
def test_a_listing_says_which_jobs_have_ended(kind, listing):
    assert QUEUE_KINDS[kind].read_listing(listing) == {"7": False, "8": True}


@pytest.mark.parametrize(
    ("settings", "status", "message"),
    [
        ({"kind": "slrum"}, 2, "Did you mean 'slurm'?"),
        ({"kind": "slurm", "jobs": 0}, 2, "jobs is 0"),
        ({"kind": "slurm", **CLUSTER, "memroy": "1GB"}, 2, "memroy"),
        ({"kind": "slurm", "scheduler_options": {"host": HOST}}, 2, "cores"),
        ({"kind": "pbs", **CLUSTER}, 1, "The pbs queue did not take the jobs"),
    ],
)
def test_a_bad_cluster_file_is_a_clear_error(tmp_path, settings, status, message):
    path, cluster = write(tmp_path / "study.toml", toy()), write(tmp_path / "cluster.toml", settings)
    _, errors = finish(start_run(path, tmp_path / "out", "--cluster", cluster, env={"PATH": tmp_path}), status)
    assert message in errors
    assert "cluster.toml" in errors
    assert "Traceback" not in errors


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """The environment of a one-node SLURM of the tests' own."""
    if why_no_slurm():
        pytest.skip(why_no_slurm())
    with processes(tmp_path_factory.mktemp("queue")) as servers:
        yield servers.slurm()


def start_on_slurm(slurm, tmp_path, content, **settings):
    path = write(tmp_path / "study.toml", content)
    cluster = write(tmp_path / "cluster.toml", {"kind": "slurm", **CLUSTER, **settings})
    env = slurm | IMPATIENT | {"TOY_LOG": tmp_path / "chunks"}
    return start_run(path, tmp_path / "out", "--cluster", cluster, env=env, cwd=tmp_path)


def test_a_sweep_runs_on_slurm_and_leaves_no_job_behind(slurm, tmp_path):
    settings = {"scales": [1.0, 2.0], "chunks": 20}
    # The node has room for one of these jobs, so the other is still queued at the end.
    driver = start_on_slurm(slurm, tmp_path, toy(pause=0.05, **settings), cores=2, processes=2)
    finish(driver)
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out")["main"].total, totals(**settings))
    assert len(logged(tmp_path / "chunks")) == 40
    assert driver.pid not in {process for process, _ in logged(tmp_path / "chunks")}
    wait_for(lambda: not slurm_jobs(slurm))


def test_a_sweep_outlasts_its_jobs_and_waits_for_the_next(slurm, tmp_path):
    """SLURM's shortest walltime is a minute, so these workers retire sooner. `make five-walltimes` has real ones."""
    settings = {"jobs": 1, "worker_extra_args": [*ON_LOOPBACK, "--lifetime", "6s"]}
    # Each job waits for longer than a run that had no queue would.
    settings["job_extra_directives"] = ["--begin=now+4"]
    driver = start_on_slurm(slurm, tmp_path, toy(chunks=60, pause=0.1), **settings)
    (first_job,) = wait_for(lambda: slurm_jobs(slurm))
    output, errors = finish(driver)
    assert f"Waiting for the slurm queue to start job {first_job}." in errors
    assert json.loads(output)["stages"]["main"]["samples_computed"] == 60
    assert len({process for process, _ in logged(tmp_path / "chunks")}) > 1
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out")["main"].total, totals(chunks=60))


def test_jobs_that_keep_dying_end_the_run_with_their_log(slurm, tmp_path):
    prologue = ["seq 100", "echo 'module python/9 not found' >&2", "exit 1"]
    _, errors = finish(start_on_slurm(slurm, tmp_path, toy(), job_script_prologue=prologue), 1)
    assert "6 jobs of the slurm queue died with no work done. The log of job" in errors
    assert "  100\n  module python/9 not found" in errors
    assert "  50\n" not in errors
    assert "Traceback" not in errors
    wait_for(lambda: not slurm_jobs(slurm))


def test_workers_with_too_little_memory_to_start_end_the_run_and_blame_no_cell(slurm, tmp_path):
    env = slurm | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": 0}
    _, errors = finish(start_on_slurm(env, tmp_path, toy([1.0, 2.0]), jobs=1, memory="30MB"), 1)
    assert "The workers died before they began any cell. They may need more `memory`. The log of job" in errors
    assert "exceeded 95% memory budget" in errors
    assert "at x =" not in errors
    wait_for(lambda: not slurm_jobs(slurm))
