"""What differs between the kinds of batch queue: their walltimes, and how to submit, list and cancel jobs."""

import getpass
import math
import os
import re
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from preposterior.errors import RunError

_COMMAND_SECONDS = 120
# A user's own defaults for these commands could hide jobs from them.
_FILTERING_VARIABLES = ("SQUEUE_", "SCANCEL_")
# sbatch lets a variable override a script's directive. Most are named after the long option, but these are not.
_SBATCH_VARIABLES = {
    "-A": ["ACCOUNT"],
    "-C": ["CONSTRAINT"],
    "-G": ["GPUS"],
    "-J": ["JOB_NAME"],
    "-M": ["CLUSTERS"],
    "-e": ["ERROR"],
    "-o": ["OUTPUT"],
    "-p": ["PARTITION"],
    "-q": ["QOS"],
    "-t": ["TIMELIMIT"],
    "--time": ["TIMELIMIT"],
    "--mem": ["MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU"],
}
# These reasons for which a SLURM job waits are limits on a single job, and so never pass.
_LASTING_REASON = re.compile(
    r"Partition(TimeLimit|Config|MinNodes|MaxNodes)|(Assoc|QOS)Max\w+Per(Job|JobLimit|Node)|QOSMin\w+"
    r"|MaxMemPerLimit|BadConstraints|DependencyNeverSatisfied|(QOS|Account)NotAllowed"
)


class JobId(NamedTuple):
    """A job's number, and the other cluster or server that has the job if it is not the local one."""

    number: str
    site: str = ""


class JobState(NamedTuple):
    """What a listing says of a job. `obstacle` is the queue's reason why the job can never start, if there is one."""

    has_ended: bool
    obstacle: str = ""


def _in_base_sixty(text: str) -> int:
    """Return the value of a time such as `1:30:00`, in the unit of its last field."""
    total = 0
    for field in text.split(":"):
        total = 60 * total + int(field or 0)
    return total


class QueueKind:
    """A kind of queue. Its listing has a line for each job, which begins with the job's number."""

    cluster_class: str
    walltime_pattern: str
    state_column: int
    ended_states: tuple[str, ...]

    def to_seconds(self, walltime: str) -> int:
        return _in_base_sixty(walltime)

    def walltime(self, job_header: str) -> int | None:
        """Return the seconds that a job script's directives ask for, or None if they set no limit that is known."""
        limits = re.findall(self.walltime_pattern, job_header)
        try:
            # Where a directive is repeated, the queue obeys the last.
            return self.to_seconds(limits[-1]) or None
        except (IndexError, ValueError):
            return None

    def submit(self, command: str, script: str, job_header: str, *, by_stdin: bool) -> JobId:
        """Submit the script in a file. Raises RunError with the queue's own words if it is refused."""
        words = shlex.split(command)
        environment = self.submission_environment(job_header)
        with open(script if by_stdin else os.devnull, "rb") as stdin:  # noqa: PTH123
            answer = _call(words if by_stdin else [*words, script], environment, stdin.read())
        job = self.read_answer(answer, job_header)
        if job is None:
            raise RunError(f"{words[0]} named no job in its answer: {answer.strip()}")
        return job

    def submission_environment(self, job_header: str) -> Mapping[str, str]:
        return os.environ

    def read_answer(self, answer: str, job_header: str) -> JobId | None:
        """Return the job that the answer to a submission names."""
        number = re.search(r"\d+", answer)
        return JobId(number[0]) if number else None

    def cancel(self, command: str, job: JobId) -> None:
        """Cancel a job. That fails if it has ended already, which does no harm."""
        with suppress(RunError):
            _call([*shlex.split(command), *self.job_arguments(job)], _unfiltered_environment())

    def job_arguments(self, job: JobId) -> list[str]:
        return [job.number]

    def listing_command(self, site: str) -> list[str]:
        return ["qstat"]

    def list_jobs(self, site: str) -> dict[str, JobState] | None:
        """Return the state of each job at a site, by number, or None if the queue does not answer."""
        try:
            return self.read_listing(_call(self.listing_command(site), _unfiltered_environment()))
        except (RunError, OSError, KeyError):
            return None

    def read_listing(self, listing: str) -> dict[str, JobState]:
        """Return the state of each job in a listing. An array has ended when all its members have."""
        states: dict[str, JobState] = {}
        for line in listing.splitlines():
            columns = line.replace("|", " ").split()
            number = re.match(r"\s*(\d+)", line)
            if number and len(columns) > self.state_column:
                others_have_ended = states.get(number[1], JobState(True)).has_ended
                has_ended = others_have_ended and columns[self.state_column] in self.ended_states
                states[number[1]] = JobState(has_ended, self.obstacle(columns))
        return states

    def obstacle(self, columns: Sequence[str]) -> str:
        """Return the reason why the job on a line of a listing can never start, if the line gives one."""
        return ""


class Slurm(QueueKind):
    cluster_class = "SLURMCluster"
    walltime_pattern = r"(?:\s-t *|--time[= ]+)['\"]?([\w:-]+)"
    state_column = 1
    ended_states = ("BF", "CA", "CD", "CG", "DL", "F", "NF", "OOM", "PR", "TO")

    def to_seconds(self, walltime: str) -> int:
        """Read `m`, `m:s`, `h:m:s`, `d-h`, `d-h:m` or `d-h:m:s`. SLURM rounds a limit up to whole minutes."""
        days, _, clock = walltime.rpartition("-")
        if days:
            clock += ":0" * (2 - clock.count(":"))
        elif ":" not in clock:
            clock += ":0"
        seconds = 24 * 3600 * int(days or 0) + _in_base_sixty(clock)
        return 60 * math.ceil(seconds / 60)

    def submission_environment(self, job_header: str) -> Mapping[str, str]:
        """Leave out each variable that would override one of the script's directives."""
        overriding: set[str] = set()
        for option in re.findall(r"\s(--[\w-]+|-[A-Za-z])", job_header):
            regular_name = option.lstrip("-").replace("-", "_").upper()
            overriding.update(f"SBATCH_{name}" for name in _SBATCH_VARIABLES.get(option, [regular_name]))
        if "SBATCH_CLUSTERS" in overriding:
            overriding.add("SLURM_CLUSTERS")
        return {name: value for name, value in os.environ.items() if name not in overriding}

    def read_answer(self, answer: str, job_header: str) -> JobId | None:
        """Read `Submitted batch job 7 on cluster other`, or `7;other` as `--parsable` writes it."""
        job = re.search(r"(?m)(?:^|batch job )(\d+)(?:(?:;| on cluster )(\S+))?\s*$", answer)
        return JobId(job[1], job[2] or "") if job else super().read_answer(answer, job_header)

    def job_arguments(self, job: JobId) -> list[str]:
        return [*_clusters_option(job.site), job.number]

    def listing_command(self, site: str) -> list[str]:
        selection = ["--all", "--states=all", f"--user={getpass.getuser()}", *_clusters_option(site)]
        return ["squeue", "--noheader", *selection, "--format=%i|%t|%P|%r"]

    def obstacle(self, columns: Sequence[str]) -> str:
        """A job that may go to several partitions shows the reason of only one, and may yet start in another."""
        _, state, partitions, reason, *_ = [*columns, "", ""]
        never_starts = state == "PD" and "," not in partitions and _LASTING_REASON.fullmatch(reason)
        return f"{reason}, in the partition {partitions}" if never_starts else ""


def _clusters_option(site: str) -> list[str]:
    return [f"--clusters={site}"] if site else []


class Pbs(QueueKind):
    cluster_class = "PBSCluster"
    walltime_pattern = r"\bwalltime=([\d:]+)"
    state_column = 4
    ended_states = ("C", "F")

    def read_answer(self, answer: str, job_header: str) -> JobId | None:
        """A queue that is written `queue@server` takes the job to that server."""
        job = super().read_answer(answer, job_header)
        server = re.search(r"\s-q +\S*@([\w.:-]+)", job_header)
        return job._replace(site=server[1]) if job and server else job

    def job_arguments(self, job: JobId) -> list[str]:
        return [f"{job.number}.{job.site}@{job.site}" if job.site else job.number]

    def listing_command(self, site: str) -> list[str]:
        return ["qstat", f"@{site}"] if site else ["qstat"]


class Lsf(QueueKind):
    cluster_class = "LSFCluster"
    walltime_pattern = r"\s-W +([\d:]+)"
    state_column = 2
    ended_states = ("DONE", "EXIT")

    def to_seconds(self, walltime: str) -> int:
        return 60 * _in_base_sixty(walltime)

    def listing_command(self, site: str) -> list[str]:
        return ["bjobs", "-a", "-w"]


class Sge(QueueKind):
    cluster_class = "SGECluster"
    walltime_pattern = r"\bh_rt=([\d:]+)"
    state_column = 4
    ended_states = ("Eqw",)


QUEUE_KINDS = {"slurm": Slurm(), "pbs": Pbs(), "lsf": Lsf(), "sge": Sge()}


def _unfiltered_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith(_FILTERING_VARIABLES)}


def _call(command: Sequence[str], environment: Mapping[str, str], stdin: bytes = b"") -> str:
    """Run one of a queue's commands, and return what it prints. Raises RunError with all that it said if it fails."""
    try:
        ended = subprocess.run(command, input=stdin, env=environment, capture_output=True, timeout=_COMMAND_SECONDS)
    except OSError as error:
        raise RunError(f"{command[0]} cannot be run: {error.strerror}.") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s.") from None
    if ended.returncode:
        said = (ended.stderr + ended.stdout).decode(errors="replace").strip()
        raise RunError(f"{command[0]} ended with the status {ended.returncode}: {said}")
    return ended.stdout.decode(errors="replace")
