import json
import os
import re
import stat
import subprocess
from contextlib import chdir
from itertools import pairwise

import dask
import numpy as np
import psutil
import pytest
import trustme

import preposterior
from preposterior.engine.cluster.queue_kinds import QUEUE_KINDS, JobState
from preposterior.study.queue import read_queue
from servers import (
    CLUSTER,
    HOST,
    IMPATIENT,
    ON_LOOPBACK,
    assert_strangers_are_refused,
    free_port,
    listening,
    private_keys,
    processes,
    slurm_jobs,
    why_no_slurm,
)
from studies import finish, start_run, wait_for, write
from toys import logged, totals, toy

pytestmark = pytest.mark.slow


def job_script(tmp_path, kind, **settings):
    """Return the script of a job, given the settings that differ from CLUSTER's. None leaves one out."""
    content = {"kind": kind, **CLUSTER, **({"use_stdin": True} if kind == "lsf" else {}), **settings}
    path = write(tmp_path / "cluster.toml", {key: value for key, value in content.items() if value is not None})
    queue = read_queue(path)
    with chdir(tmp_path), queue.cluster() as cluster:
        return queue.job(cluster, "job0").job_script()


@pytest.mark.parametrize(
    ("kind", "line"),
    [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short"), ("lsf", "#BSUB -q short"), ("sge", "#$ -q short")],
)
def test_the_job_script_has_the_files_settings(tmp_path, kind, line):
    script = job_script(tmp_path, kind)
    assert line in script
    assert f"tls://{HOST}:" in script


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
    assert f"tls://{HOST}:{port} " in script
    assert "--resources licence=1 --lifetime 540s" in script
    with dask.config.set({"jobqueue.slurm.scheduler-options": {"interface": "absent0"}}):
        assert f"tls://{HOST}:" in job_script(tmp_path, "slurm")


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
    assert QUEUE_KINDS[kind].read_listing(listing) == {"7": JobState(False), "8": JobState(True)}


@pytest.mark.parametrize(
    ("settings", "status", "message"),
    [
        ({"kind": "slrum"}, 2, "Did you mean 'slurm'?"),
        ({"kind": "slurm", "jobs": 0}, 2, "jobs is 0"),
        ({"kind": "slurm", **CLUSTER, "memroy": "1GB"}, 2, "memroy"),
        ({"kind": "slurm", "scheduler_options": {"host": HOST}}, 2, "cores"),
        ({"kind": "sge", **CLUSTER, "cores": 4}, 2, 'Add job_extra_directives = ["-pe smp 4"]'),
        ({"kind": "pbs", **CLUSTER}, 1, "The pbs queue did not take the jobs"),
    ],
)
def test_a_bad_cluster_file_is_a_clear_error(tmp_path, settings, status, message):
    path, cluster = write(tmp_path / "study.toml", toy()), write(tmp_path / "cluster.toml", settings)
    _, errors = finish(
        start_run(path, tmp_path / "out", "--cluster", cluster, env={"PATH": tmp_path}, cwd=tmp_path), status
    )
    assert message in errors
    assert "cluster.toml" in errors
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("cores", 0),
        ("cores", "4"),
        ("processes", 0),
        ("processes", 2),
        ("memory", 32),
        ("memory", "lots"),
        ("walltime", "2 hours"),
        ("job_name", "a\n#SBATCH -t 1"),
        ("job_script_prologue", 7),
        ("worker_extra_args", "--name 'unclosed"),
        ("scheduler_options", "host"),
        ("n_workers", 3),
        ("protocol", "tcp://"),
        ("security", False),
        ("security", {"tls_ca_file": "absent.pem"}),
    ],
)
def test_a_bad_value_is_refused_by_its_key_before_any_work(command, tmp_path, key, value):
    path = write(tmp_path / "study.toml", toy())
    cluster = write(tmp_path / "cluster.toml", {"kind": "slurm", **CLUSTER, key: value})
    assert (
        f"cluster.toml: {key}" in command("run", path, "--out", tmp_path / "out", "--cluster", cluster, status=2).stderr
    )
    assert not (tmp_path / "out").exists()


def test_grid_engine_takes_cores_with_a_parallel_environment(tmp_path):
    assert "#$ -pe smp 4" in job_script(tmp_path, "sge", cores=4, job_extra_directives="-pe smp 4")


@pytest.mark.parametrize("kind", QUEUE_KINDS)
def test_text_reaches_the_worker_as_it_was_written(tmp_path, kind):
    """The script is run by a shell, with a Python that only prints its arguments."""
    python = tmp_path / "R & D" / "python"
    python.parent.mkdir()
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    settings = {
        "python": str(python),
        "job_script_prologue": "echo one line",
        "local_directory": "$SCRATCH/a b; $(echo c)",
        "worker_extra_args": ["--resources", "a=1 b=2", "--nanny-port 1:9", "--pid-file=x & y"],
        "shared_temp_directory": str(python.parent),
        "log_directory": str(python.parent),
    }
    script = job_script(tmp_path, kind, **settings)
    words = subprocess.check_output(["bash", "-c", script], env={"SCRATCH": "/big disk"}, text=True).splitlines()
    following = dict(pairwise(words))
    assert words[0] == "one line"
    assert following["--local-directory"] == "/big disk/a b; $(echo c)"
    assert (following["--resources"], following["--nanny-port"]) == ("a=1 b=2", "1:9")
    assert "--pid-file=x & y" in words
    assert following["--tls-key"].startswith(str(python.parent))
    assert f' -o "{python.parent}/' in script


def fake_commands(folder, **scripts):
    """Write shell scripts that stand for a queue's commands, and return an environment that finds them first."""
    (folder / "bin").mkdir()
    for name, script in scripts.items():
        (folder / "bin" / name).write_text(f'#!/bin/sh\necho {name} "$@" >> {folder}/calls\n{script}\n')
        (folder / "bin" / name).chmod(0o755)
    return {"PATH": f"{folder}/bin:{os.environ['PATH']}"}


def test_a_refusal_by_bsub_has_its_cause(tmp_path):
    env = fake_commands(tmp_path, bsub="grep -q '#BSUB -q short' && echo 'short: No such queue.' >&2; exit 255")
    path = write(tmp_path / "study.toml", toy())
    cluster = write(tmp_path / "cluster.toml", {"kind": "lsf", **CLUSTER, "use_stdin": True})
    _, errors = finish(start_run(path, tmp_path / "out", "--cluster", cluster, env=env, cwd=tmp_path), 1)
    assert "bsub ended with the status 255: short: No such queue." in errors


@pytest.mark.parametrize(
    ("kind", "settings", "commands", "asked", "cancelled"),
    [
        (
            "slurm",
            {"job_extra_directives": ["--clusters=other"]},
            {
                "sbatch": "echo Submitted batch job 7 on cluster other",
                # The local cluster has a job of the same number, which has ended.
                "squeue": 'case "$*" in *--clusters=other*) echo "7|PD|short|None";; *) echo "7|CD";; esac',
                "scancel": "",
            },
            "--clusters=other --format",
            "scancel --clusters=other 7",
        ),
        (
            "pbs",
            {"queue": "short@other"},
            {"qsub": "echo 7.other", "qstat": "echo 7.other dask ann 0 Q short", "qdel": ""},
            "qstat @other",
            "qdel 7.other@other",
        ),
    ],
)
def test_queries_and_cancellations_go_where_the_job_went(tmp_path, kind, settings, commands, asked, cancelled):
    env = fake_commands(tmp_path, **commands)
    path = write(tmp_path / "study.toml", toy())
    cluster = write(tmp_path / "cluster.toml", {"kind": kind, **CLUSTER, "jobs": 1, **settings})
    driver = start_run(path, tmp_path / "out", "--cluster", cluster, env=env, cwd=tmp_path)
    calls = tmp_path / "calls"
    wait_for(lambda: driver.poll() or (calls.exists() and calls.read_text().count(asked) >= 2))
    driver.terminate()
    finish(driver, 130)
    _, *queries, last = calls.read_text().splitlines()
    assert all(asked in query for query in queries)
    assert last == cancelled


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


def test_a_job_over_its_partitions_limit_ends_the_run_with_the_reason(slurm, tmp_path):
    _, errors = finish(start_on_slurm(slurm, tmp_path, toy(), queue="brief"), 1)
    assert "Its reason is PartitionTimeLimit, in the partition brief. Change `walltime`" in errors
    wait_for(lambda: not slurm_jobs(slurm))


def test_the_files_settings_win_over_the_environments_and_names_may_have_spaces(slurm, tmp_path):
    env = slurm | {"SBATCH_TIMELIMIT": "1", "SBATCH_PARTITION": "brief", "SBATCH_JOB_NAME": "other"}
    settings = {"jobs": 1, "job_name": "R & D #2", "log_directory": "my logs", "job_script_prologue": "sleep 1"}
    driver = start_on_slurm(env, tmp_path, toy(), **settings)
    listing = wait_for(lambda: slurm_jobs(slurm, "--format=%l %P %j"))
    assert " ".join(listing) == "10:00 short R & D #2"
    finish(driver)
    assert list((tmp_path / "my logs").glob("R & D #2-*.err"))
    wait_for(lambda: not slurm_jobs(slurm))


def test_the_environments_limit_serves_where_the_file_has_none(tmp_path, monkeypatch):
    monkeypatch.setenv("SBATCH_TIMELIMIT", "10")
    script = job_script(tmp_path, "slurm", walltime=None)
    assert "#SBATCH -t 10\n" in script
    assert "--lifetime 540s" in script


def test_a_batch_run_accepts_no_stranger_and_leaves_no_key(slurm, tmp_path):
    driver = start_on_slurm(slurm, tmp_path, toy(chunks=600, pause=0.1), jobs=1, worker_extra_args=["--host", HOST])
    (worker, _), *_ = wait_for(lambda: logged(tmp_path / "chunks"))
    # These are the scheduler's port, the nanny's and the worker's.
    addresses = listening(driver) | listening(psutil.Process(worker).parent())
    assert len(addresses) == 3
    assert_strangers_are_refused(addresses)
    keys = private_keys(tmp_path)
    assert keys
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for key in keys for path in (key, key.parent))
    driver.terminate()
    assert "PRIVATE KEY" not in "".join(finish(driver, 130))
    assert not private_keys(tmp_path)
    wait_for(lambda: not slurm_jobs(slurm))


def test_the_scheduler_listens_at_one_address_and_a_dashboard_can_be_asked_for(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("distributed.utils.get_ip", lambda: HOST)
    settings = {"kind": "slurm", "cores": 1, "memory": "1GB"}
    before = listening(psutil.Process())
    with read_queue(write(tmp_path / "cluster.toml", settings)).cluster() as cluster:
        assert listening(psutil.Process()) - before == {(HOST, cluster.scheduler.port)}
    dashboard = (HOST, free_port())
    settings["scheduler_options"] = {"dashboard_address": "{}:{}".format(*dashboard)}
    with read_queue(write(tmp_path / "cluster.toml", settings)).cluster():
        assert dashboard in listening(psutil.Process())


def test_the_users_own_certificates_are_used(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    security = {f"tls_{role}_cert": str(tmp_path / "own.pem") for role in ("scheduler", "worker", "client")}
    script = job_script(tmp_path, "slurm", security=security | {"tls_ca_file": str(tmp_path / "ca.pem")})
    assert f"--tls-ca-file {tmp_path}/ca.pem --tls-cert {tmp_path}/own.pem --tls-key {tmp_path}/own.pem" in script
