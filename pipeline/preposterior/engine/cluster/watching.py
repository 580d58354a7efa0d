"""Watches a cluster's scheduler and workers, so that a run that can get no further ends in an error and not a hang."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from preposterior.engine.cluster.connections import patience
from preposterior.engine.cluster.supply import Supply
from preposterior.errors import RunError, listed

if TYPE_CHECKING:
    from distributed import Client

# The scheduler describes every worker in its answer, so a large cluster is asked less often than once a second.
_WORKERS_PER_SECOND = 200


class Watch:
    """A thread that asks the scheduler about its workers until it is closed.

    `threads` counts those of the workers that take tasks. A worker is stuck if it has long been paused for memory with
    nothing running, since nothing is then likely to free any. `stranded` has the keys of the tasks that such workers
    hold, which Dask may never move.
    """

    def __init__(self, client: "Client", supply: Supply) -> None:
        self.threads = 0
        self.has_worker = False
        self.stranded: frozenset[str] = frozenset()
        self._client = client
        self._supply = supply
        self._address = getattr(client.scheduler, "address", "its address")
        self._patience = patience()
        self._has_had_worker = False
        self._paused_since: dict[str, float] = {}
        self._lack_of_memory = ""
        # These are the times at which the scheduler last answered, and at which it last had or expected a worker.
        self._last_heard = time.monotonic()
        self._last_staffed = self._last_heard
        self._interval = 1.0
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def note_sign_of_life(self) -> None:
        self._last_heard = time.monotonic()
        self._last_staffed = self._last_heard

    def check(self, waiting_since: float) -> None:
        """Raise RunError if tasks that have been awaited since this time will never end."""
        is_silent = waiting_since - self._last_heard > self._patience
        if is_silent or self._client.status in ("closing", "closed"):
            raise self.lost()
        if self._lack_of_memory:
            raise RunError(self._lack_of_memory)
        if self._last_heard - self._last_staffed > self._patience:
            raise RunError(
                f"The scheduler at {self._address} has had no worker for {self._patience:g} s. "
                "Start some, and run again to resume."
            )

    def lost(self) -> RunError:
        return RunError(f"Lost the scheduler at {self._address}. Finished work is cached: run again to resume.")

    def _watch(self) -> None:
        scheduler: Any = self._client.scheduler
        while not self._closed.is_set():
            with suppress(Exception):
                # `Client.scheduler_info` would give an old answer when the scheduler gives none.
                workers = self._client.sync(scheduler.identity, n_workers=-1)["workers"]
                self._count(workers)
                self._find_stuck(workers)
                self._interval = min(max(len(workers) / _WORKERS_PER_SECOND, 1), self._patience / 3)
            self._closed.wait(self._interval)

    def _count(self, workers: Mapping[str, Any]) -> None:
        now = time.monotonic()
        self.threads = sum(worker["nthreads"] for worker in workers.values() if worker.get("status") != "paused")
        self.has_worker = bool(workers)
        self._has_had_worker |= self.has_worker
        if workers or self._supply.workers_are_coming(has_had_one=self._has_had_worker):
            self._last_staffed = now
        self._last_heard = now

    def _find_stuck(self, workers: Mapping[str, Any]) -> None:
        now = time.monotonic()
        self._paused_since = {
            address: self._paused_since.get(address, now)
            for address, worker in workers.items()
            if _is_paused_and_idle(worker)
        }
        stuck = [address for address, since in self._paused_since.items() if now - since > self._patience]
        held_keys = self._client.processing(stuck).values() if stuck else ()
        self.stranded = frozenset(key for keys in held_keys for key in keys)
        self._lack_of_memory = ""
        if stuck and len(stuck) == len(workers):
            self._lack_of_memory = (
                f"Every worker has been paused for lack of memory for {self._patience:g} s: "
                f"{listed([_describe_memory(worker) for worker in workers.values()], 3)}. "
                "Raise `memory` in the cluster file, or else the workers' `--memory-limit`, and run again to resume."
            )


def _is_paused_and_idle(worker: Mapping[str, Any]) -> bool:
    """A paused worker finishes the tasks that it has begun, and may then have room again."""
    task_counts = worker["metrics"].get("task_counts", {})
    return worker.get("status") == "paused" and not task_counts.get("executing")


def _describe_memory(worker: Mapping[str, Any]) -> str:
    return f"{worker['name']} uses {worker['metrics']['memory'] / 1e6:,.0f} of {worker['memory_limit'] / 1e6:,.0f} MB"
