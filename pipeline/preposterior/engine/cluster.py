"""The Dask cluster: started only when there is work, and watched so that losing it is an error and not a hang."""

import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from preposterior.engine.tasks import Failure, Outcome, Piece, carry_out, run_task
from preposterior.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

Answer = TypeVar("Answer")
Connect = Callable[[], AbstractContextManager["Client"]]
_POLL = 0.2


def patience() -> float:
    """Seconds without a scheduler or a worker before a run gives up: Dask's own timeout, 30 unless configured."""
    import dask
    import distributed  # noqa: F401  (it registers the default)

    return float(dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


class Pool:
    """Runs tasks through a client. With `queued`, it waits for as long as it takes the first worker to come.

    A run that needs less than `spare` seconds in all is done in this thread, and connects only if it takes longer.
    """

    def __init__(self, connect: Connect, *, queued: bool = False, spare: float = 0.0) -> None:
        self.threads = 0
        self._connect, self._queued = connect, queued
        self._spare, self._spent = spare, 0.0
        self._checked: set[str] = set()
        self._stack = ExitStack()
        self._client: Client | None = None
        self._heard = self._staffed = 0.0
        self._closed = threading.Event()

    def close(self) -> None:
        self._closed.set()
        self._stack.close()

    @property
    def client(self) -> "Client":
        if self._client is None:
            self._client = self._stack.enter_context(self._connect())
            self._address = getattr(self._client.scheduler, "address", "its address")
            self._executor = self._client.get_executor(pure=False)
            self._stack.callback(self._cancel)
            self._heard = self._staffed = time.monotonic()
            self._patience = patience()
            threading.Thread(target=self._watch, args=[self._client], daemon=True).start()
        return self._client

    def _watch(self, client: "Client") -> None:
        while not self._closed.is_set():
            with suppress(Exception):
                self.threads = sum(client.nthreads().values())
                self._heard = time.monotonic()
                if self.threads or self._queued:
                    self._staffed = self._heard
                    self._queued = self._queued and not self.threads
            self._closed.wait(1)

    def _cancel(self) -> None:
        """Leave no task behind on a cluster that outlives the run, but do not wait for a dead one."""
        with suppress(Exception):
            _in_background(lambda: self._executor.shutdown(wait=False)).result(timeout=2)

    def expect(self, seconds: float) -> None:
        """Hear what the whole run is now thought to cost."""
        if seconds > self._spare:
            self._spare = 0.0

    def start(self, modules: tuple[str, ...], code: str, pieces: Sequence[Piece]) -> Future[list[Outcome]]:
        """A task of these pieces, which the `modules` with the fingerprint `code` compute."""
        if self._spent < self._spare:
            from threadpoolctl import threadpool_limits

            began, done = time.monotonic(), Future[list[Outcome]]()
            with threadpool_limits(1):
                done.set_result(carry_out(pieces))
            self._spent += time.monotonic() - began
            return done
        if code not in self._checked:
            self._check(modules, code)
            self._checked.add(code)
        return self.submit(run_task, modules, code, pickle.dumps(pieces, pickle.HIGHEST_PROTOCOL))

    def _check(self, modules: tuple[str, ...], code: str) -> None:
        """Refuse the workers that run other code, or none of ours, before anything is sent to them."""

        # A local function travels by value, so it reaches a worker that lacks the package.
        def check(dask_worker: Any) -> str:
            try:
                from preposterior.engine.tasks import check_worker

                check_worker(modules, code, str(dask_worker.name))
            except ImportError as error:
                return f"Worker {dask_worker.name} is refused: {error}. Install the same preposterior there."
            except RuntimeError as error:
                return str(error)
            return ""

        client = self.client
        asked = _in_background(lambda: client.run(check, on_error="ignore"))
        while not self.wait([asked]):
            pass
        if refusals := [text for text in (self._answer(asked) or {}).values() if text]:
            raise RunError("\n".join(sorted(refusals)))

    def submit(self, function: Callable[..., Answer], *arguments: object) -> Future[Answer]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                future: Future[Answer] = self._executor.submit(function, *arguments)
        except Exception as error:
            raise self._lost() from error
        return future

    def wait(self, futures: Collection[Future[Answer]]) -> set[Future[Answer]]:
        """The futures that have ended, after a moment at most."""
        began = time.monotonic()
        ended = wait(futures, _POLL, FIRST_COMPLETED).done or {each for each in futures if each.cancelled()}
        if ended:
            self._heard = self._staffed = time.monotonic()
        elif self.client.status in ("closing", "closed") or began - self._heard > self._patience:
            raise self._lost()
        elif self._heard - self._staffed > self._patience:
            raise RunError(
                f"The scheduler at {self._address} has had no worker for {self._patience:g} s. "
                "Start some, and run again to resume."
            )
        return ended

    def result(self, future: Future[Answer]) -> Answer | Failure:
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


def _in_background(action: Callable[[], Answer]) -> Future[Answer]:
    """On a daemon thread, which cannot keep the process alive if the scheduler never answers."""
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
    """Dask logs tracebacks for what the run reports in one line."""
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
