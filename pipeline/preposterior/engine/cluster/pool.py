"""The pool runs tasks: on a Dask cluster, which starts only when there is work, or here if the work is brief."""

import enum
import math
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import TYPE_CHECKING, Any, Self, TypeVar
from weakref import WeakValueDictionary

from preposterior.engine.cluster.supply import Supply
from preposterior.engine.cluster.tasks import Piece, TaskReport, carry_out, refusal, run_task
from preposterior.engine.cluster.watching import Watch
from preposterior.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

Answer = TypeVar("Answer")
Connect = Callable[[], AbstractContextManager["Client"]]
# Work that is under way in this process, and all but done, may take this many times the seconds to spare.
_MOST_SPARE_MULTIPLE = 5
_POLL_SECONDS = 0.2
_SECONDS_BETWEEN_NOTES = 10


class Mishap(enum.Enum):
    """Why a task gave no report."""

    KILLED = "Dask gave it up, because the workers that held it kept dying."
    STRANDED = "It was taken back from a worker that is paused for memory."


class _Call:
    """A call that is made when it is unpickled.

    The scheduler unpickles every task that it is sent. A task that is `pickle.loads` of some bytes needs nothing there
    but Python itself.
    """

    def __init__(self, function: Callable[..., object], arguments: tuple[object, ...]) -> None:
        self._recipe = (function, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


class Pool:
    """Runs tasks through a Dask client, which `connect` makes when the first task needs it.

    The `supply` says whether to wait when there is no worker, and `on_note` is told what is being waited for. A run
    that needs less than `spare` seconds in all is done in this process, and connects only if it takes longer.
    """

    def __init__(self, connect: Connect, supply: Supply | None = None, *, spare: float = 0.0) -> None:
        self.on_note: Callable[[str], None] | None = None
        self._connect = connect
        self._supply = supply or Supply()
        self._spare_seconds = spare
        self._most_seconds_here = _MOST_SPARE_MULTIPLE * spare
        self._seconds_spent_here = 0.0
        self._checked_code: set[str] = set()
        self._cleanups = ExitStack()
        self._client: Client | None = None
        self._futures_by_key: WeakValueDictionary[str, Future[Any]] = WeakValueDictionary()
        self._withdrawn: set[Future[Any]] = set()
        self._last_note = ""
        self._next_note = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        """Stop whatever was started. After an exception, a local cluster does not wait for its tasks."""
        self._cleanups.__exit__(*exception)

    @property
    def threads(self) -> int:
        """The threads that compute at this moment. Work that is done in this process has one."""
        if self._client is None:
            return 1 if self._spare_seconds else 0
        return self._watch.threads

    @property
    def client(self) -> "Client":
        if self._client is None:
            client = self._cleanups.enter_context(self._connect())
            self._executor = client.get_executor(pure=False)
            self._cleanups.callback(self._cancel_tasks)
            self._watch = Watch(client, self._supply)
            self._cleanups.callback(self._watch.close)
            # The watch has its first answer by then.
            self._next_note = time.monotonic() + 1
            self._client = client
        return self._client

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
        """Run a task in this process.

        If its cost is unknown and it proves long, it is left running for others to start.

        It gets a thread, because Ctrl-C reaches only the main one. A kernel would keep that waiting, and the compiler
        or a user's code might swallow it.
        """
        from threadpoolctl import threadpool_limits

        began = time.monotonic()
        deadline = (
            math.inf if pieces[0].job.knows_its_cost() else began + self._spare_seconds - self._seconds_spent_here
        )
        with threadpool_limits(1):
            future = _in_background(lambda: carry_out(pieces))
            while not future.done() and time.monotonic() < deadline:
                wait([future], timeout=min(deadline - time.monotonic(), _POLL_SECONDS))
        self._seconds_spent_here += time.monotonic() - began
        return future

    def _check_workers(self, modules: tuple[str, ...], code: str) -> None:
        """Refuse the workers that run other code, or none of ours, before anything is sent to them."""
        client = self.client
        # The function travels by name. One that was pickled by value would crash another version of Python.
        asked = _in_background(lambda: client.run(refusal, modules, code, on_error="return"))
        self._wait_for(asked)
        all_answers = self._answer(asked) or {}
        answers = {address: answer for address, answer in all_answers.items() if answer}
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
        if "" not in all_answers.values():
            self._await_first_worker(modules, code)

    def _await_first_worker(self, modules: tuple[str, ...], code: str) -> None:
        """Wait until some worker has survived loading our code. No cell is to blame for deaths before that."""
        probe = self.submit(refusal, modules, code)
        self._wait_for(probe)
        if self.result(probe) is Mishap.KILLED:
            raise RunError(
                f"The workers died before they began any cell. They may need more `memory`. {self._supply.end_of_log()}"
            )

    def _wait_for(self, future: Future[Any]) -> None:
        while not self.wait([future]):
            pass

    def submit(self, function: Callable[..., Answer], *arguments: object) -> Future[Answer]:
        """Send one call to the cluster, which must be connected."""
        from dask import config

        key = f"preposterior-{uuid.uuid4().hex}"
        call = pickle.dumps(_Call(function, arguments), pickle.HIGHEST_PROTOCOL)
        try:
            with config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
                future: Future[Answer] = self._executor.submit(pickle.loads, call, key=key)
        except Exception as error:
            raise self._watch.lost() from error
        self._futures_by_key[key] = future
        return future

    def wait(self, futures: Collection[Future[Answer]]) -> set[Future[Answer]]:
        """Return the futures that have ended, after a moment at most. Raises RunError if none ever will."""
        began = time.monotonic()
        ended = wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done
        if self._client is None:
            # The only task is running in this process.
            return ended
        self._supply.check()
        self._tell_of_waiting()
        if not ended:
            ended = {future for future in futures if future.cancelled()}
        if ended:
            self._watch.note_sign_of_life()
        else:
            self._watch.check(began)
        return ended | self._withdraw_stranded(futures)

    def _tell_of_waiting(self) -> None:
        now = time.monotonic()
        if self.on_note is None or now < self._next_note:
            return
        note = self._supply.waiting_note(has_worker=self._watch.has_worker)
        is_news = note and note != self._last_note
        if is_news:
            self.on_note(note)
        self._next_note = now + (_SECONDS_BETWEEN_NOTES if is_news else _POLL_SECONDS)
        self._last_note = note

    def _withdraw_stranded(self, futures: Collection[Future[Answer]]) -> set[Future[Answer]]:
        """Cancel and return those of the futures whose tasks a stuck worker holds."""
        stranded = [self._futures_by_key.get(key) for key in self._watch.stranded]
        withdrawn = {future for future in stranded if future is not None and future in futures and future.cancel()}
        self._withdrawn |= withdrawn
        return withdrawn

    def result(self, future: Future[Answer]) -> Answer | Mishap:
        """Return what a task gave, or why it gave nothing."""
        if future in self._withdrawn:
            self._withdrawn.remove(future)
            return Mishap.STRANDED
        self._supply.note_progress()
        if self._client is not None and not future.cancelled():
            from distributed import KilledWorker

            if isinstance(future.exception(), KilledWorker):
                return Mishap.KILLED
        return self._answer(future)

    def _answer(self, future: Future[Answer]) -> Answer:
        if self._client is None:
            return future.result()
        try:
            return future.result()
        except RunError:
            raise
        except (CancelledError, OSError) as error:
            raise self._watch.lost() from error
        except ImportError as error:
            raise RunError(f"A worker is refused: {_cause_of_refusal(error)}") from error
        except Exception as error:
            if self.client.status != "running":
                raise self._watch.lost() from error
            raise RunError(f"A worker could not run its task: {type(error).__name__}: {error}") from error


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
