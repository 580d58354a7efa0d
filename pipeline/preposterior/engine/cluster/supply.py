"""A supply is whatever starts a cluster's workers. The pool asks it whether a lack of workers will pass."""

from typing import Any


class Supply:
    """Workers that someone else has started, and that nobody is known to replace."""

    def workers_are_coming(self, *, has_had_one: bool) -> bool:
        """Tell whether a cluster that has no worker is worth waiting for, however long that takes."""
        return False

    def waiting_note(self, *, has_worker: bool) -> str:
        """Return a sentence on the workers that are awaited, or "" if there is nothing to say."""
        return ""

    def note_progress(self) -> None:
        """Hear that a task has ended."""

    def check(self) -> None:
        """Raise RunError if the supply has failed for good."""

    def end_of_log(self) -> str:
        """Quote the last lines of a worker's log, or say where to find them."""
        return "Look at their logs."


class UsersCluster(Supply):
    """The workers of a Dask cluster object. It may be slow to get its first, and an adaptive one may scale to zero."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster

    def workers_are_coming(self, *, has_had_one: bool) -> bool:
        # Dask has no public way to ask this. The callback is dropped when the cluster stops adapting.
        adaptive = getattr(self._cluster, "_adaptive", None)
        return not has_had_one or getattr(adaptive, "periodic_callback", None) is not None

    def waiting_note(self, *, has_worker: bool) -> str:
        return "" if has_worker else "Waiting for the cluster to start a worker."
