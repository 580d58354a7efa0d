"""Real schedulers, workers and object stores for the tests, all on loopback."""

import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil

from studies import environment, wait_for

HOST = "127.0.0.1"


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


class Processes:
    """Each runs in a folder of its own, and none outlives the test."""

    def __init__(self, folder):
        self._folder, self._started = folder, []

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
        local = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
        return [sys.executable, "-m", "dask", role, *local, *options]

    def scheduler(self, protocol="tcp", env=None):
        port = free_port()
        process = self.serve(port, *self._dask("scheduler", "--port", port, "--protocol", protocol), env=env)
        process.address = f"{protocol}://{HOST}:{port}"
        return process

    def workers(self, scheduler, *names, env=None):
        options = [scheduler.address, "--nthreads", 1, "--no-nanny"]
        started = [self.start(*self._dask("worker", *options, "--name", name), env=env) for name in names]
        for worker in started:
            wait_for(lambda worker=worker: "Registered to" in worker.log.read_text())
        return started

    def close(self):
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
