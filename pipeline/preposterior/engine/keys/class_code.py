"""A user's class as a field of a job: hashed for the key, and pickled for the workers."""

import hashlib
import threading
import uuid
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Self

from preposterior.engine.keys.inputs import CODE
from preposterior.engine.keys.live_code import reach
from preposterior.engine.keys.locality import OwnModules, file_of
from preposterior.engine.keys.own_files import meaning, read_files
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
        from preposterior.engine.keys.shipping import pack

        own_modules = OwnModules(self.kind.__module__)
        try:
            return pack(self.kind, own_modules, reach(self.kind, own_modules))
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
            kind, _ = _unpacked(self.ticket, self.contents)
        assert isinstance(kind, type)
        return kind


@lru_cache(maxsize=16)
def _unpacked(ticket: str, contents: bytes | str) -> tuple[object, list[type]]:
    from preposterior.engine.keys.shipping import unpack

    if isinstance(contents, str):
        raise RunError(contents)
    try:
        return unpack(contents)
    except ImportError as error:
        raise RunError(f"A worker lacks a library that the analysis uses: {error}. Install it there.") from None


@dataclass(frozen=True)
class ClassCode:
    """A user's class whose method a job calls.

    Its key has the `live_digest` of its objects, a hash of each of the `sources` that they come from, and the code
    of the `project_modules`. A store records the `checksums` of those files.
    """

    live_digest: Annotated[str, Setting(CODE)]
    sources: Annotated[tuple[str, ...], Setting(CODE)]
    checksums: Annotated[Mapping[str, str], OUTSIDE_KEY]
    project_modules: Annotated[frozenset[str], OUTSIDE_KEY]
    parcel: Annotated[_Parcel | _ReceivedParcel, OUTSIDE_KEY]

    @classmethod
    def of(cls, kind: type) -> Self:
        """Hash a class as it is at this moment."""
        own_modules = OwnModules(kind.__module__)
        reached = reach(kind, own_modules)
        files = read_files(reached.modules, own_modules)
        return cls(
            live_digest=_DIGEST_BEFORE_RUN.get(reached.digest, reached.digest),
            sources=(*sorted(map(meaning, files.values())), *(() if file_of(kind.__module__) else [kind.__module__])),
            checksums={
                str(path.resolve()): hashlib.sha256(content).hexdigest() for path, content in sorted(files.items())
            },
            project_modules=reached.project_modules,
            parcel=_Parcel(kind),
        )

    def note_changes_by_run(self) -> None:
        """Remember what the class has become by running in this process."""
        if isinstance(self.parcel, _Parcel):
            kind = self.parcel.kind
            _DIGEST_BEFORE_RUN[reach(kind, OwnModules(kind.__module__)).digest] = self.live_digest
