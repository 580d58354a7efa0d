"""A round runs the study into an empty folder, with faults at random moments. It is restarted until it finishes."""

import os
import resource
import signal
import subprocess
import time
from contextlib import suppress
from typing import NamedTuple

from faults.forked import Driver, start_worker
from servers import CLUSTER, slurm_jobs
from studies import write

_MOST_ROUND_SECONDS = 600
_POLL_SECONDS = 0.02
# Dask tries a task on four workers before it gives it up.
_DEATHS_THAT_BLAME_A_CELL = 4


class Place(NamedTuple):
    """Where a round runs. `weights` say how often each fault is drawn, by the name of its method."""

    name: str
    mean_seconds_between_faults: float
    most_faults: int
    weights: dict[str, float]


_ANYWHERE = {
    "kill_driver": 4,
    "interrupt_driver": 2,
    "fill_disk": 3,
    "damage_cache": 6,
    "start_second_driver": 2,
    "damage_kernel": 0.25,
}
THREADS = Place("threads", 0.3, 24, _ANYWHERE)
SCHEDULER = Place("scheduler", 0.3, 24, _ANYWHERE | {"kill_worker": 8})
# A job takes seconds to start, so these faults are fewer.
SLURM = Place("slurm", 0.6, 8, {"expire_job": 8, "damage_cache": 2, "kill_driver": 1, "start_second_driver": 1})


class Round:
    """One round. Each fault is a method, which returns whether it found anything to strike."""

    def __init__(self, study, folder, place, random, scheduler, kernels):
        self.out = folder / "out"
        self.cache = self.out / ".cache"
        self._study = study
        self._folder = folder
        self._place = place
        self._random = random
        self._scheduler = scheduler
        self._kernels = kernels
        self._drivers = []
        self._workers = []
        self._worker_deaths = 0
        self._cache_is_damaged = False

    def play(self, tally, stage_count):
        """Strike for as long as the tally allows, and return when a driver has finished and no other is left.

        Each fault waits for a random number of stages to be stored, and then for a random time. By time alone, nearly
        all would hit the first stage, which they keep from finishing.
        """
        deadline = time.monotonic() + _MOST_ROUND_SECONDS
        stages_awaited = sorted(self._random.choices(range(stage_count), k=self._place.most_faults))
        due = None
        is_finished = False
        try:
            if self._place is SCHEDULER:
                self._workers = [start_worker(self._scheduler) for _ in range(2)]
            while self._drivers or not is_finished:
                now = time.monotonic()
                assert now < deadline, f"The run hangs: {[driver.errors() for driver in self._drivers]}"
                stages_stored = len(list(self.out.glob("*.zarr")))
                if not self._drivers:
                    self._start_driver()
                elif due is None and stages_awaited and stages_stored >= stages_awaited[0]:
                    due = now + self._random.expovariate(1 / self._place.mean_seconds_between_faults)
                elif due is not None and now >= due and not is_finished:
                    due = None
                    if self._strike(tally, stages_stored):
                        stages_awaited.pop(0)
                time.sleep(_POLL_SECONDS)
                is_finished |= self._judge_ended_drivers()
        finally:
            for process in [*self._workers, *(driver.process for driver in self._drivers)]:
                process.kill()
                process.join()
            self._cancel_jobs()

    def _strike(self, tally, stages_stored):
        (fault,) = self._random.choices(list(self._place.weights), list(self._place.weights.values()))
        return tally.attempt(fault, getattr(self, fault), stages_stored)

    def _start_driver(self):
        options = ["--workers", 2]
        if self._place is SCHEDULER:
            options = ["--scheduler", self._scheduler]
        elif self._place is SLURM:
            settings = {"kind": "slurm", "jobs": 1, "job_name": self._folder.name, "death_timeout": 5}
            options = ["--cluster", write(self._folder / f"cluster-{time.monotonic_ns()}.toml", CLUSTER | settings)]
        self._drivers.append(Driver(self._folder, self._study, "--out", self.out, *options))

    def _judge_ended_drivers(self):
        """Check that each driver that has ended had good cause, and return whether any finished the study."""
        ended = [driver for driver in self._drivers if driver.process.exitcode is not None]
        self._drivers = [driver for driver in self._drivers if driver not in ended]
        for driver in ended:
            status = driver.process.exitcode
            errors = driver.errors()
            if status == 0 or (driver.was_stopped and status in (130, -signal.SIGKILL, -signal.SIGTERM)):
                continue
            excuses = list(driver.excuses)
            if self._cache_is_damaged:
                excuses.append("is no longer in the cache. Run again.")
            if self._worker_deaths >= _DEATHS_THAT_BLAME_A_CELL:
                excuses += ["Every worker that tried it died", "died with no work done", "died before they began"]
            is_excused = status == 1 and any(excuse in errors for excuse in excuses) and "Traceback" not in errors
            assert is_excused, f"A driver ended with the status {status}:\n{errors}"
        return any(driver.process.exitcode == 0 for driver in ended)

    def _jobs(self, *options):
        return slurm_jobs({}, f"--name={self._folder.name}", *options) if self._place is SLURM else []

    def _cancel_jobs(self):
        """Cancel the jobs that killed drivers have left."""
        for job in self._jobs():
            subprocess.run(["scancel", job], check=False)

    def _signal_driver(self, number):
        driver = self._random.choice(self._drivers)
        if driver.was_stopped:
            return False
        driver.was_stopped = True
        with suppress(ProcessLookupError):
            os.kill(driver.process.pid, number)
            return True
        return False

    def kill_driver(self):
        return self._signal_driver(signal.SIGKILL)

    def interrupt_driver(self):
        """Send the signal by which a queue stops a driver that is itself a job. It is handled as Ctrl-C is."""
        return self._signal_driver(signal.SIGTERM)

    def start_second_driver(self):
        if len(self._drivers) > 1:
            return False
        self._start_driver()
        return True

    def fill_disk(self):
        """Limit the size of a driver's files, which cuts a write short and then fails it as a full disk does."""
        driver = self._random.choice(self._drivers)
        if driver.was_stopped or driver.excuses:
            return False
        driver.excuses.append("Cannot write")
        room = self._random.choice([0, 100, 1000, 10_000])
        with suppress(ProcessLookupError):
            resource.prlimit(driver.process.pid, resource.RLIMIT_FSIZE, (room, room))
            return True
        return False

    def kill_worker(self):
        worker = self._workers.pop(self._random.randrange(len(self._workers)))
        worker.kill()
        worker.join()
        self._workers.append(start_worker(self._scheduler))
        self._worker_deaths += 1
        return True

    def expire_job(self):
        """End a running job as SLURM does at its time limit, with SIGTERM and then SIGKILL."""
        running = self._jobs("--states=running")
        if running:
            subprocess.run(["scancel", self._random.choice(running)], check=True)
            self._worker_deaths += 1
        return bool(running)

    def damage_cache(self):
        files = [*self.cache.glob("packs/*.pack"), *self.cache.glob("records/*.record")]
        self._cache_is_damaged |= bool(files)
        return self._damage_one_of(files)

    def damage_kernel(self):
        return self._kernels is not None and self._damage_one_of(list(self._kernels.rglob("*.nbc")))

    def _damage_one_of(self, files):
        """Flip a bit of a file, cut the file short, or remove it."""
        if not files:
            return False
        path = self._random.choice(sorted(files))
        harm = self._random.choice(["flip", "cut", "remove"])
        with suppress(FileNotFoundError), path.open("r+b") as file:
            content = file.read()
            if harm == "remove" or not content:
                path.unlink()
                return True
            position = self._random.randrange(len(content))
            file.seek(position)
            if harm == "cut":
                file.truncate()
            else:
                file.write(bytes([content[position] ^ 1 << self._random.randrange(8)]))
            return True
        return False
