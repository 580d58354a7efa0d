"""Runs that outlast real walltimes on the one-node SLURM.

They take minutes, so only `make five-walltimes` runs them.
"""

import time

import numpy as np

import preposterior
from servers import CLUSTER, slurm_jobs, why_no_slurm
from studies import finish, start_run, wait_for, write
from toys import logged, totals, toy

# This is the shortest limit that SLURM has.
WALLTIME_SECONDS = 60
NODE_CPUS = 2


def start_on_slurm(servers, tmp_path, content, jobs):
    assert not why_no_slurm()
    env = servers.slurm() | {"TOY_LOG": tmp_path / "chunks"}
    path = write(tmp_path / "study.toml", content)
    cluster = write(tmp_path / "cluster.toml", {**CLUSTER, "kind": "slurm", "jobs": jobs, "walltime": "00:01:00"})
    return start_run(path, tmp_path / "out", "--cluster", cluster, env=env, cwd=tmp_path), env


def test_a_sweep_of_five_walltimes_finishes_unattended(servers, tmp_path):
    settings = {"scales": [float(x) for x in range(1, 61)], "chunks": 20}
    pause = 5 * WALLTIME_SECONDS * NODE_CPUS / (60 * 20)
    began = time.monotonic()
    # One job more than the node can run is always waiting.
    driver, env = start_on_slurm(servers, tmp_path, toy(pause=pause, **settings), jobs=NODE_CPUS + 1)
    _, errors = finish(driver, timeout=20 * WALLTIME_SECONDS)
    seconds = time.monotonic() - began

    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out")["main"].total, totals(**settings))
    assert seconds > 5 * WALLTIME_SECONDS
    assert "Waiting for the slurm queue to start job" in errors
    assert not [log for log in tmp_path.glob("slurm-*.out") if "TIME LIMIT" in log.read_text()]
    wait_for(lambda: not slurm_jobs(env))
    chunks = logged(tmp_path / "chunks")
    workers = {process for process, _ in chunks}
    assert len(workers) >= 5 * NODE_CPUS
    print(f"\n{seconds:.0f} s on {len(workers)} jobs, which computed {len(chunks):,} chunks for the 1,200 needed.")


def test_a_chunk_longer_than_the_walltime_ends_the_run(servers, tmp_path):
    driver, _ = start_on_slurm(servers, tmp_path, toy(pause=2.0 * WALLTIME_SECONDS), jobs=1)
    _, errors = finish(driver, 1, timeout=10 * WALLTIME_SECONDS)
    assert "3 jobs of the slurm queue ran out of time, and no task ended meanwhile. Raise `walltime`" in errors
