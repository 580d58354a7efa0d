import getpass
import os
import shutil
import socket
import subprocess

import numpy as np
import pytest

import preposterior
from preposterior.study.queue import read_queue
from servers import HOST, free_port
from studies import environment, finish, start_run, wait_for, write
from toys import logged, totals, toy

SEARCHED = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
PROGRAMS = {name: shutil.which(name, path=SEARCHED) for name in ("munged", "slurmctld", "slurmd", "sbatch")}
CLUSTER = {
    "jobs": 2,
    "cores": 1,
    "memory": "1GB",
    "walltime": "00:10",
    "queue": "short",
    "scheduler_options": {"host": HOST},
    "worker_extra_args": ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"],
}


@pytest.mark.parametrize(
    ("kind", "line"),
    [("slurm", "#SBATCH -p short"), ("pbs", "#PBS -q short"), ("lsf", "#BSUB -q short"), ("sge", "#$ -q short")],
)
def test_the_job_script_has_the_files_settings(tmp_path, kind, line):
    own = {"use_stdin": True} if kind == "lsf" else {}
    with read_queue(write(tmp_path / "cluster.toml", {"kind": kind, **CLUSTER, **own})).cluster() as cluster:
        script = cluster.job_script()
    assert line in script
    assert f"tcp://{HOST}:" in script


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


@pytest.fixture
def slurm(servers, tmp_path):
    """The environment of a one-node SLURM of the test's own."""
    if None in PROGRAMS.values() or os.geteuid() != 0:
        pytest.skip("needs SLURM's daemons and root")
    key, munge, ports, user = tmp_path / "key", tmp_path / "munge", (free_port(), free_port()), getpass.getuser()
    key.write_bytes(os.urandom(64))
    key.chmod(0o600)
    files = [f"--{name}-file={tmp_path / name}" for name in ("key", "pid", "seed")]
    servers.start(PROGRAMS["munged"], "--foreground", "--force", f"--socket={munge}", *files)
    wait_for(munge.exists)
    (tmp_path / "slurm.conf").write_text(f"""
ClusterName=test
SlurmctldHost=localhost({HOST})
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
AuthInfo=socket={munge}
StateSaveLocation={tmp_path}/state
SlurmdSpoolDir={tmp_path}/spool
SlurmctldPidFile={tmp_path}/slurmctld.pid
SlurmdPidFile={tmp_path}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr={HOST} CPUs=2 RealMemory=4000
PartitionName=short Nodes=node Default=YES State=UP
""")
    env = {"SLURM_CONF": tmp_path / "slurm.conf"}
    if socket.gethostbyname(socket.gethostname()) != HOST:
        pytest.skip("SLURM binds to the address of this machine's name, which is not loopback")
    servers.serve(ports[0], PROGRAMS["slurmctld"], "-D", env=env)
    servers.serve(ports[1], PROGRAMS["slurmd"], "-D", "-N", "node", env=env)
    return env


def test_a_sweep_runs_on_slurm_and_leaves_no_job_behind(slurm, tmp_path):
    settings, log = {"scales": [1.0, 2.0], "chunks": 20}, tmp_path / "chunks"
    path = write(tmp_path / "study.toml", toy(pause=0.05, **settings))
    cluster = write(tmp_path / "cluster.toml", {"kind": "slurm", **CLUSTER})
    driver = start_run(path, tmp_path / "out", "--cluster", cluster, env=slurm | {"TOY_LOG": log}, cwd=tmp_path)
    finish(driver)
    np.testing.assert_array_equal(preposterior.open_results(tmp_path / "out")["main"].total, totals(**settings))
    assert len(logged(log)) == 40
    assert driver.pid not in {process for process, _ in logged(log)}
    wait_for(lambda: not subprocess.check_output(["squeue", "--noheader"], env=environment(slurm)))
