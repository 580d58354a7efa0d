"""Plays rounds until enough faults have struck, and compares each round's values with those of an undisturbed run.

The seed fixes each round's random numbers. Where in a run a fault lands also depends on the machine's speed.
"""

import argparse
import itertools
import os
import random
import shutil
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import preposterior
from faults.forked import Driver
from faults.rounds import SCHEDULER, SLURM, THREADS, Round
from preposterior.shipped import workflows
from servers import processes, why_no_slurm
from studies import environment

# This many rounds are played at once.
LANES = 2
# The rounds take these places in turn.
PLACES = [THREADS, SCHEDULER, SLURM, THREADS, SCHEDULER, THREADS, SCHEDULER, THREADS, SCHEDULER, THREADS]


class Tally:
    """The counts of the whole campaign, which its lanes share."""

    def __init__(self, wanted):
        self.faults = Counter()
        self.moments = Counter()
        self.rounds = Counter()
        self.compared = 0
        self.changed = 0
        self.has_failed = False
        self._wanted = wanted
        self._lock = threading.Lock()

    @property
    def wants_more(self):
        return self.faults.total() < self._wanted and not self.has_failed

    def attempt(self, name, fault, stages_stored):
        """Call a fault if more are wanted, and count it if it strikes."""
        with self._lock:
            has_struck = self.wants_more and fault()
            if has_struck:
                self.faults[name] += 1
                self.moments[stages_stored] += 1
            return has_struck

    def add_round(self, place, compared, changed):
        with self._lock:
            self.rounds[place.name] += 1
            self.compared += compared
            self.changed += changed


def run_undisturbed(study, out, *options):
    """Run the study, and return all its arrays by stage and name."""
    driver = Driver(study.parent, study, "--out", out, "--workers", 2, *options)
    driver.process.join()
    assert driver.process.exitcode == 0, driver.errors()
    return arrays(out)


def arrays(out):
    stages = preposterior.open_results(out).children
    return {(stage, name): array.values for stage, node in stages.items() for name, array in node.variables.items()}


def count_changed(found, expected):
    """Count the values that differ at all. Those of a missing or misshapen array all do."""
    changed = 0
    for key, values in expected.items():
        if key not in found or found[key].shape != values.shape:
            changed += values.size
            continue
        both_nan = (found[key] != found[key]) & (values != values)
        changed += np.count_nonzero((found[key] != values) & ~both_nan)
    return changed


def campaign(folder, servers, tally, seed, kernels):
    """Play the rounds, and return the seconds that they took."""
    study = Path(shutil.copy(Path(__file__).with_name("study.toml"), folder))
    shutil.copytree(workflows()["starter"].parent / "data", folder / "data")
    places = PLACES
    if why_no_slurm():
        print(f"No job will expire: that {why_no_slurm()}.")
        places = [place for place in PLACES if place is not SLURM]
    else:
        os.environ.update(environment(servers.slurm()))
    schedulers = [servers.scheduler().address for _ in range(LANES)]
    expected = run_undisturbed(study, folder / "undisturbed")
    size = sum(values.size for values in expected.values())
    stage_count = len({stage for stage, _ in expected})
    numbers = itertools.count()

    def play_round(number, scheduler):
        place = places[number % len(places)]
        home = folder / f"round-{number}"
        home.mkdir()
        disturbed = Round(study, home, place, random.Random(f"{seed}-{number}"), scheduler, kernels)
        disturbed.play(tally, stage_count)
        changed = count_changed(arrays(disturbed.out), expected)
        # Damage to the cache of a stage that was already stored shows only when that cache is next used.
        changed += count_changed(run_undisturbed(study, home / "again", "--cache", disturbed.cache), expected)
        tally.add_round(place, 2 * size, changed)
        print(f"Round {number} on {place.name}: {changed} values changed. {tally.faults.total()} faults so far.")
        if not changed:
            shutil.rmtree(home)

    def play_rounds(scheduler):
        try:
            while tally.wants_more:
                play_round(next(numbers), scheduler)
        except BaseException:
            tally.has_failed = True
            raise

    began = time.monotonic()
    with ThreadPoolExecutor(LANES) as lanes:
        try:
            list(lanes.map(play_rounds, schedulers))
        except KeyboardInterrupt:
            tally.has_failed = True
            raise
    return time.monotonic() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--spare-kernels", action="store_true", help="use the usual kernel cache, and do not damage it")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)

    folder = Path(tempfile.mkdtemp(prefix="faults-"))
    print(f"Working in {folder}, which is kept if the campaign fails.")
    kernels = None if options.spare_kernels else folder / "kernels"
    settings = {"OPENBLAS_NUM_THREADS": 1, "DASK_TEMPORARY_DIRECTORY": folder}
    os.environ.update(environment(settings | ({"NUMBA_CACHE_DIR": kernels} if kernels else {})))
    tally = Tally(options.faults)
    with processes(folder) as servers:
        seconds = campaign(folder, servers, tally, options.seed, kernels)

    faults = tally.faults.total()
    print(f"Faults: {dict(tally.faults.most_common())}")
    print(f"Faults by the number of stages stored at the time: {dict(sorted(tally.moments.items()))}")
    print(f"Rounds: {dict(tally.rounds)}, in {seconds:.0f} s, or {seconds / max(faults, 1):.2f} s for each fault")
    print(f"{faults:,} faults changed {tally.changed:,} of {tally.compared:,} values.")
    if tally.changed:
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
