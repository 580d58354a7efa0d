"""What differs between the kinds of batch queue, and dask-jobqueue does not cover: walltimes and the states of jobs."""

import getpass
import math
import os
import re
import subprocess
from collections.abc import Callable
from typing import NamedTuple

_LISTING_SECONDS = 60


def _in_base_sixty(text: str) -> int:
    """Return the value of a time such as `1:30:00`, in the unit of its last field."""
    total = 0
    for field in text.split(":"):
        total = 60 * total + int(field or 0)
    return total


def _lsf_seconds(text: str) -> int:
    return 60 * _in_base_sixty(text)


def _slurm_seconds(text: str) -> int:
    """Read `m`, `m:s`, `h:m:s`, `d-h`, `d-h:m` or `d-h:m:s`. SLURM rounds a limit up to whole minutes."""
    days, _, clock = text.rpartition("-")
    if days:
        clock += ":0" * (2 - clock.count(":"))
    elif ":" not in clock:
        clock += ":0"
    seconds = 24 * 3600 * int(days or 0) + _in_base_sixty(clock)
    return 60 * math.ceil(seconds / 60)


class QueueKind(NamedTuple):
    """A kind of queue. Its `listing_command` prints a line for each job, which begins with the job's number."""

    cluster_class: str
    walltime_pattern: str
    to_seconds: Callable[[str], int]
    listing_command: str
    state_column: int
    ended_states: str

    def walltime(self, job_header: str) -> int | None:
        """Return the seconds that a job script's directives ask for, or None if they set no limit that is known."""
        limits = re.findall(self.walltime_pattern, job_header)
        try:
            # Where a directive is repeated, the queue obeys the last.
            return self.to_seconds(limits[-1]) or None
        except (IndexError, ValueError):
            return None

    def list_jobs(self) -> dict[str, bool] | None:
        """Return whether each job that the queue lists has ended, by number, or None if the queue does not answer."""
        # A user's own defaults for squeue could hide jobs.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        try:
            command = [word.format(user=getpass.getuser()) for word in self.listing_command.split()]
            listing = subprocess.run(
                command, env=environment, capture_output=True, check=True, timeout=_LISTING_SECONDS
            )
        except (OSError, KeyError, subprocess.SubprocessError):
            return None
        return self.read_listing(listing.stdout.decode(errors="replace"))

    def read_listing(self, listing: str) -> dict[str, bool]:
        """Return whether each job in a listing has ended. An array has ended when all its members have."""
        has_ended: dict[str, bool] = {}
        for line in listing.splitlines():
            columns = line.replace("|", " ").split()
            number = re.match(r"\s*(\d+)", line)
            if number and len(columns) > self.state_column:
                is_over = columns[self.state_column] in self.ended_states.split()
                has_ended[number[1]] = is_over and has_ended.get(number[1], True)
        return has_ended


QUEUE_KINDS = {
    "slurm": QueueKind(
        cluster_class="SLURMCluster",
        walltime_pattern=r"(?:\s-t *|--time[= ]+)['\"]?([\w:-]+)",
        to_seconds=_slurm_seconds,
        listing_command="squeue --noheader --all --states=all --user={user} --format=%i|%t",
        state_column=1,
        ended_states="BF CA CD CG DL F NF OOM PR TO",
    ),
    "pbs": QueueKind(
        cluster_class="PBSCluster",
        walltime_pattern=r"\bwalltime=([\d:]+)",
        to_seconds=_in_base_sixty,
        listing_command="qstat",
        state_column=4,
        ended_states="C F",
    ),
    "lsf": QueueKind(
        cluster_class="LSFCluster",
        walltime_pattern=r"\s-W +([\d:]+)",
        to_seconds=_lsf_seconds,
        listing_command="bjobs -a -w",
        state_column=2,
        ended_states="DONE EXIT",
    ),
    "sge": QueueKind(
        cluster_class="SGECluster",
        walltime_pattern=r"\bh_rt=([\d:]+)",
        to_seconds=_in_base_sixty,
        listing_command="qstat",
        state_column=4,
        ended_states="Eqw",
    ),
}
