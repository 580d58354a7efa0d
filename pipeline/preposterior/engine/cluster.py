"""The Dask cluster: started only when there is work, and watched so that losing it is an error and not a hang."""

import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from preposterior.engine.tasks import Failure, Piece, TaskReport, carry_out, refusal, run_task
from preposterior.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

Answer = TypeVar("Answer")
Connect = Callable[[], AbstractContextManager["Client"]]
# Work that is under way in this process, and all but done, may take this many times the seconds to spare.
_MOST_SPARE_MULTIPLE = 5
_POLL_SECONDS = 0.2


def patience() -> float:
    """Return the seconds without a scheduler or a worker before a run gives up. It is Dask's own timeout."""
    import dask
    import distributed  # noqa: F401  (it registers the default)

    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


class Pool:
    """Runs tasks through a Dask client, which `connect` makes when the first task needs it.

    With `queued`, the pool waits for as long as it takes the first worker to come. A run that needs less than
    `spare` seconds in all is done in this process, and connects only if it takes longer.
    """

    def __init__(self, connect: Connect, *, queued: bool = False, spare: float = 0.0) -> None:
        self.threads = 0
        self._connect = connect
        self._awaits_first_worker = queued
        self._spare_seconds = spare
        self._most_seconds_here = _MOST_SPARE_MULTIPLE * spare
        self._seconds_spent_here = 0.0
        self._checked_code: set[str] = set()
        self._cleanups = ExitStack()
        self._client: Client | None = None
        # These are the times at which the scheduler last answered, and at which it last had a worker.
        self._last_heard = 0.0
        self._last_staffed = 0.0
        self._closed = threading.Event()

    def close(self) -> None:
        self._closed.set()
        self._cleanups.close()

    @property
    def client(self) -> "Client":
        if self._client is None:
            self._client = self._cleanups.enter_context(self._connect())
            self._address = getattr(self._client.scheduler, "address", "its address")
            self._executor = self._client.get_executor(pure=False)
            self._cleanups.callback(self._cancel_tasks)
            self._note_sign_of_life()
            self._patience = patience()
            threading.Thread(target=self._watch, args=[self._client], daemon=True).start()
        return self._client

    def _note_sign_of_life(self) -> None:
        self._last_heard = time.monotonic()
        self._last_staffed = self._last_heard

    def _watch(self, client: "Client") -> None:
        """Ask the scheduler for its workers once a second, until the pool is closed."""
        while not self._closed.is_set():
            with suppress(Exception):
                self.threads = sum(client.nthreads().values())
                self._last_heard = time.monotonic()
                if self.threads or self._awaits_first_worker:
                    self._last_staffed = self._last_heard
                if self.threads:
                    self._awaits_first_worker = False
            self._closed.wait(1)

    def _cancel_tasks(self) -> None:
        """Leave no task behind on a cluster that outlives the run, but do not wait for a dead one."""
        with suppress(Exception):
            _in_background(lambda: self._executor.shutdown(wait=False)).result(timeout=2)

    def expect(self, seconds: float) -> None:
        """Hear what the whole run is now thought to cost."""
        if seconds > self._spare_seconds:
            self._spare_seconds = 0.0

    def expect_timed(self, remaining_seconds: float) -> None:
        """Hear what is left of some work whose cost had to be timed.

        If workers could not repay their start, it stays.
        """
        total_seconds = self._seconds_spent_here + remaining_seconds
        if self._client is None and self._spare_seconds and total_seconds < self._most_seconds_here:
            self._spare_seconds = self._most_seconds_here

    def start(self, modules: tuple[str, ...], code: str, pieces: Sequence[Piece]) -> Future[TaskReport]:
        """Start a task of these pieces, which the `modules` with the fingerprint `code` compute."""
        if self._seconds_spent_here < self._spare_seconds:
            return self._start_here(pieces)
        if code not in self._checked_code:
            self._check_workers(modules, code)
            self._checked_code.add(code)
        return self.submit(run_task, modules, code, pickle.dumps(pieces, pickle.HIGHEST_PROTOCOL))

    def _start_here(self, pieces: Sequence[Piece]) -> Future[TaskReport]:
        """Run a task in this process. One of unknown cost gets a thread, so that if it is long the others can start."""
        from threadpoolctl import threadpool_limits

        began = time.monotonic()
        with threadpool_limits(1):
            if pieces[0].job.knows_its_cost():
                future = Future[TaskReport]()
                future.set_result(carry_out(pieces))
            else:
                future = _in_background(lambda: carry_out(pieces))
                wait([future], timeout=self._spare_seconds - self._seconds_spent_here)
        self._seconds_spent_here += time.monotonic() - began
        return future

    def _check_workers(self, modules: tuple[str, ...], code: str) -> None:
        """Refuse the workers that run other code, or none of ours, before anything is sent to them."""
        client = self.client
        # The function travels by name. One that was pickled by value would crash another version of Python.
        asked = _in_background(lambda: client.run(refusal, modules, code, on_error="return"))
        while not self.wait([asked]):
            pass
        answers = {address: answer for address, answer in (self._answer(asked) or {}).items() if answer}
        names = {}
        if answers:
            workers = client.scheduler_info(n_workers=-1)["workers"]
            names = {address: worker["name"] for address, worker in workers.items()}
        refusals = [
            f"Worker {names.get(address, address)} is refused: {_cause_of_refusal(answer)}"
            for address, answer in answers.items()
            if isinstance(answer, str | ImportError | AttributeError)
        ]
        if refusals:
            raise RunError("\n".join(sorted(refusals)))

    def submit(self, function: Callable[..., Answer], *arguments: object) -> Future[Answer]:
        """Send one call to the cluster, which must be connected."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future: Future[Answer] = self._executor.submit(function, *arguments)
        except Exception as error:
            raise self._lost() from error
        return future

    def wait(self, futures: Collection[Future[Answer]]) -> set[Future[Answer]]:
        """Return the futures that have ended, after a moment at most. Raises RunError if the cluster is lost."""
        began = time.monotonic()
        ended = wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done
        if not ended:
            ended = {future for future in futures if future.cancelled()}
        if ended:
            self._note_sign_of_life()
        elif self._client is None:
            # The only task is running in this process.
            return ended
        elif self._client.status in ("closing", "closed") or began - self._last_heard > self._patience:
            raise self._lost()
        elif self._last_heard - self._last_staffed > self._patience:
            raise RunError(
                f"The scheduler at {self._address} has had no worker for {self._patience:g} s. "
                "Start some, and run again to resume."
            )
        return ended

    def result(self, future: Future[Answer]) -> Answer | Failure:
        """Return what a task gave, or a failure if it killed its workers."""
        if not future.cancelled() and future.exception():
            from distributed import KilledWorker

            if isinstance(future.exception(), KilledWorker):
                return Failure("Every worker that tried it died. It may need more memory than a worker has.")
        return self._answer(future)

    def _answer(self, future: Future[Answer]) -> Answer:
        try:
            return future.result()
        except RunError:
            raise
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except Exception as error:
            if self.client.status != "running":
                raise self._lost() from error
            raise RunError(f"A worker could not run its task: {type(error).__name__}: {error}") from error

    def _lost(self) -> RunError:
        return RunError(f"Lost the scheduler at {self._address}. Finished work is cached: run again to resume.")


def _cause_of_refusal(answer: str | Exception) -> str:
    """Word a worker's answer. An exception means that it could not even import the function that checks it."""
    return answer if isinstance(answer, str) else f"{answer}. Install the same preposterior there."


def _in_background(action: Callable[[], Answer]) -> Future[Answer]:
    """Call a function on a daemon thread, which cannot keep the process alive if the scheduler never answers."""
    future: Future[Answer] = Future()

    def run() -> None:
        try:
            future.set_result(action())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask, which logs tracebacks for what the run reports in one line."""
    import distributed  # noqa: F401  (importing it sets these loggers' levels)

    names = [name for name in logging.root.manager.loggerDict if name.startswith(("distributed", "tornado", "asyncio"))]
    levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
