"""Real schedulers, workers, batch queues and file servers for the tests, all on loopback."""

import asyncio
import getpass
import os
import shutil
import socket
import ssl
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest
from distributed import Security
from distributed.comm import connect

from studies import TESTS, environment, wait_for

HOST = "127.0.0.1"
# These options keep a Dask scheduler or worker on loopback.
ON_LOOPBACK = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
# With this in its environment, a run gives a silent or empty cluster 3 s in place of 30.
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "3s"}
# This is a cluster file, less its `kind`, that suits the SLURM below.
CLUSTER = {
    "jobs": 2,
    "cores": 1,
    "memory": "1GB",
    "walltime": "00:10:00",
    "queue": "short",
    "scheduler_options": {"host": HOST},
    "worker_extra_args": ON_LOOPBACK,
}
_SEARCHED = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
_SLURM = {name: shutil.which(name, path=_SEARCHED) for name in ("munged", "slurmctld", "slurmd", "sbatch")}


def why_no_slurm():
    """Say why the tests cannot start a SLURM of their own here, or return "" if they can."""
    if None in _SLURM.values() or os.geteuid() != 0:
        return "needs SLURM's daemons and root"
    if socket.gethostbyname(socket.gethostname()) != HOST:
        return "SLURM binds to the address of this machine's name, which is not loopback"
    return ""


def slurm_jobs(env, *options):
    """Return the numbers of the jobs that wait or run."""
    command = ["squeue", "--noheader", "--format=%i", *options]
    return subprocess.check_output(command, env=environment(env), text=True).split()


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def listening(process):
    """The addresses on which a process and its children listen."""
    found = set()
    with suppress(psutil.NoSuchProcess):
        for each in [parent := psutil.Process(process.pid), *parent.children(recursive=True)]:
            found |= {tuple(link.laddr) for link in each.net_connections() if link.status == psutil.CONN_LISTEN}
    return found


def assert_strangers_are_refused(addresses):
    """A run's own ports answer neither a client with no certificate, nor one with the certificate of another run."""

    async def ask(address, **options):
        comm = await connect(address, timeout=0.5, **options)
        await comm.write({"op": "identity"})
        return await comm.read()

    other = Security.temporary().get_connection_args("client")
    # The stranger trusts anyone, so it is the run that must refuse.
    other["ssl_context"].verify_mode = ssl.CERT_NONE
    for host, port in addresses:
        assert host == HOST
        for protocol, options in (("tcp", {}), ("tls", other)):
            with pytest.raises(OSError):
                asyncio.run(ask(f"{protocol}://{host}:{port}", **options))


def private_keys(folder):
    """The files in a folder that hold a private key."""
    found = []
    for path in folder.rglob("*"):
        with suppress(OSError):
            if path.is_file() and b"PRIVATE KEY" in path.read_bytes():
                found.append(path)
    return found


class Processes:
    """Each runs in a folder of its own, and none outlives the test."""

    def __init__(self, folder):
        self._folder, self._started = folder, []
        self._slurm_env = None

    def start(self, *arguments, env=None):
        folder = self._folder / f"process-{len(self._started)}"
        folder.mkdir()
        with (folder / "log").open("w") as log:
            options = {"cwd": folder, "env": environment(env), "stdout": log, "stderr": log}
            self._started.append(subprocess.Popen(list(map(str, arguments)), **options))
        self._started[-1].log = folder / "log"
        return self._started[-1]

    def serve(self, port, *arguments, env=None):
        process = self.start(*arguments, env=env)
        wait_for(lambda: process.poll() is not None or (HOST, port) in listening(process))
        assert process.poll() is None, process.log.read_text()
        assert {host for host, _ in listening(process)} == {HOST}
        return process

    def _dask(self, role, *options):
        return [sys.executable, "-m", "dask", role, *ON_LOOPBACK, *options]

    def scheduler(self, protocol="tcp", env=None):
        port = free_port()
        process = self.serve(port, *self._dask("scheduler", "--port", port, "--protocol", protocol), env=env)
        process.address = f"{protocol}://{HOST}:{port}"
        return process

    def workers(self, scheduler, *names, env=None, options=()):
        options = [scheduler.address, "--nthreads", 1, "--no-nanny", *options]
        started = [self.start(*self._dask("worker", *options, "--name", name), env=env) for name in names]
        for worker in started:
            wait_for(lambda worker=worker: "Registered to" in worker.log.read_text())
        return started

    def slurm(self):
        """Start a SLURM of one node with two CPUs, and return the environment in which its commands find it."""
        folder = self._folder / "slurm"
        folder.mkdir()
        munge = folder / "munge"
        ports = (free_port(), free_port())
        (folder / "key").write_bytes(os.urandom(64))
        (folder / "key").chmod(0o600)
        files = [f"--{name}-file={folder / name}" for name in ("key", "pid", "seed")]
        self.start(_SLURM["munged"], "--foreground", "--force", f"--socket={munge}", *files)
        wait_for(munge.exists)
        (folder / "slurm.conf").write_text(f"""
ClusterName=test
SlurmctldHost=localhost({HOST})
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={getpass.getuser()}
AuthInfo=socket={munge}
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=node NodeHostname=localhost NodeAddr={HOST} CPUs=2 RealMemory=4000
PartitionName=short Nodes=node Default=YES State=UP
PartitionName=brief Nodes=node MaxTime=5 State=UP
""")
        env = {"SLURM_CONF": folder / "slurm.conf"}
        self.serve(ports[0], _SLURM["slurmctld"], "-D", env=env)
        self.serve(ports[1], _SLURM["slurmd"], "-D", "-N", "node", env=env)
        self._slurm_env = env
        return env

    def sftp(self, root, *options):
        """Serve a folder with `sftp_server.py`, and add the server to the `known_hosts` of this folder as a home.

        The process has its `port`, its public `key`, and its root's `url` with the password.
        """
        port = free_port()
        process = self.serve(port, sys.executable, TESTS / "sftp_server.py", HOST, port, root, *options)
        process.port = port
        process.url = f"sftp://ann:hush%40hush@{HOST}:{port}"
        process.key = process.log.with_name("host-key.pub").read_text().strip()
        (self._folder / ".ssh").mkdir(exist_ok=True)
        with (self._folder / ".ssh/known_hosts").open("a") as known_hosts:
            print(f"[{HOST}]:{port} {process.key}", file=known_hosts)
        return process

    def close(self):
        # A job would outlive the daemons.
        if self._slurm_env and (jobs := slurm_jobs(self._slurm_env)):
            subprocess.run(["scancel", *jobs], env=environment(self._slurm_env), check=False)
            wait_for(lambda: not slurm_jobs(self._slurm_env))
        for process in self._started:
            process.kill()
            process.wait()


@contextmanager
def processes(folder):
    started = Processes(folder)
    try:
        yield started
    finally:
        started.close()
