"""The class of an analysis as a field of a job: hashed for the key, and pickled for the workers."""

import threading
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Self

from preposterior.engine.live_code import reach
from preposterior.engine.locality import OwnModules
from preposterior.engine.reasons import CODE
from preposterior.errors import RunError
from preposterior.key_marks import OUTSIDE_KEY, Setting

# The parcels that were made in this process, by their tickets. Workers that are threads take the class from here.
_PARCELS: weakref.WeakValueDictionary[str, "_Parcel"] = weakref.WeakValueDictionary()
# A class may change its own globals as it runs, by filling a memo or a log. This maps its digest afterwards to the
# one before, so that the next run in this process finds its results.
_DIGEST_BEFORE_RUN: dict[str, str] = {}
# cloudpickle fills in the same class object each time, so two threads must not unpack it at once.
_UNPACKING = threading.Lock()


class _Parcel:
    """A user's class, which is pickled only once, and only if it is sent somewhere."""

    def __init__(self, kind: type) -> None:
        self.kind = kind
        self._ticket = uuid.uuid4().hex
        _PARCELS[self._ticket] = self

    def open(self) -> type:
        return self.kind

    @cached_property
    def _contents(self) -> bytes | str:
        """The pickled class, or else why it cannot be pickled, which matters only to a worker in another process."""
        from preposterior.engine.shipping import pack

        own_modules = OwnModules(self.kind.__module__)
        try:
            return pack(self.kind, own_modules, reach(self.kind, own_modules).late_imports)
        except Exception as error:
            return (
                f"{self.kind.__name__} cannot be sent to another process: {error}. Make what cannot be pickled inside "
                "the method that needs it, or run on threads."
            )

    def __reduce__(self) -> tuple[object, ...]:
        return (_ReceivedParcel, (self._ticket, self._contents))


@dataclass(frozen=True)
class _ReceivedParcel:
    """A parcel on a worker. It is opened inside a chunk, so that a failure is that of the cell."""

    ticket: str
    contents: bytes | str

    def open(self) -> type:
        if self.ticket in _PARCELS:
            return _PARCELS[self.ticket].kind
        with _UNPACKING:
            return _unpacked(self.ticket, self.contents)


@lru_cache(maxsize=16)
def _unpacked(ticket: str, contents: bytes | str) -> type:
    from preposterior.engine.shipping import unpack

    if isinstance(contents, str):
        raise RunError(contents)
    try:
        kind = unpack(contents)
    except ImportError as error:
        raise RunError(f"A worker lacks a library that the analysis uses: {error}. Install it there.") from None
    assert isinstance(kind, type)
    return kind


@dataclass(frozen=True)
class _BuiltInParcel:
    """A built-in class, which travels by name. `digest` is that of its method in the driver's process."""

    kind: type
    method: str
    digest: str

    def open(self) -> type:
        if _method_code(self.kind, self.method).digest != self.digest:
            raise RunError("A worker runs other code than this process. Install the same preposterior there.")
        return self.kind


@dataclass(frozen=True)
class ClassCode:
    """A class whose method a job calls. `digest` and the code of the `project_modules` enter the job's key."""

    digest: Annotated[str, Setting(CODE)]
    project_modules: Annotated[frozenset[str], OUTSIDE_KEY]
    parcel: Annotated[_Parcel | _ReceivedParcel | _BuiltInParcel, OUTSIDE_KEY]

    @classmethod
    def of_own_class(cls, kind: type) -> Self:
        """Hash a user's class as it is at this moment."""
        reached = reach(kind, OwnModules(kind.__module__))
        return cls(_DIGEST_BEFORE_RUN.get(reached.digest, reached.digest), reached.project_modules, _Parcel(kind))

    @staticmethod
    def of_built_in(kind: type, method: str) -> "ClassCode":
        """Hash one method of a built-in class. The rest of its module, such as its descriptions, is left out."""
        return _method_code(kind, method)

    def note_changes_by_run(self) -> None:
        """Remember what a user's class has become by running in this process."""
        if isinstance(self.parcel, _Parcel):
            kind = self.parcel.kind
            _DIGEST_BEFORE_RUN[reach(kind, OwnModules(kind.__module__)).digest] = self.digest


@lru_cache
def _method_code(kind: type, method: str) -> ClassCode:
    function: Callable[..., object] = getattr(kind, method)
    reached = reach(function, {function.__module__})
    return ClassCode(reached.digest, reached.project_modules, _BuiltInParcel(kind, method, reached.digest))
