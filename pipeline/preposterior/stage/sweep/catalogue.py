"""Finds the class of an analysis by its name: a built-in one, one that a user gives, or an installed one."""

from collections.abc import Iterable
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points

from preposterior.errors import InputError
from preposterior.stage.analysis import Analysis
from preposterior.stage.registry import FAMILY_OF, family_module

ENTRY_POINT_GROUP = "preposterior.analyses"


def built_in(name: str) -> type[Analysis]:
    """Return the class of a built-in analysis, importing its family."""
    classes: list[type[Analysis]] = family_module(name, "settings").ANALYSES
    return next(kind for kind in classes if kind.name == name)


def _checked(kind: object) -> type[Analysis]:
    from preposterior.stage.own.cells import check_class

    checked = check_class(kind)
    if checked.name in FAMILY_OF:
        raise InputError(f"The analysis {checked.__name__} is named {checked.name!r}, as a built-in one is. Rename it.")
    return checked


class Catalogue:
    """The analyses that one study can use. A class that is `given` comes before an installed one of the same name."""

    def __init__(self, given: Iterable[object] = ()) -> None:
        self.given: dict[str, type[Analysis]] = {}
        for kind in map(_checked, given):
            other = self.given.setdefault(kind.name, kind)
            if other is not kind:
                raise InputError(
                    f"The analyses {other.__module__}.{other.__name__} and {kind.__module__}.{kind.__name__} are "
                    f"both named {kind.name!r}. Rename one."
                )
        self._found = dict(self.given)
        # Why each entry point that was tried could not be loaded, by its name.
        self.load_failures: dict[str, str] = {}
        self._tried: set[EntryPoint] = set()

    def find(self, name: str) -> type[Analysis] | None:
        """Return the class of this name, or None. Installed code is imported only if no other has the name."""
        if name in self._found:
            return self._found[name]
        if name in FAMILY_OF:
            self._found[name] = built_in(name)
            return self._found[name]
        # An entry point usually has the name of its analysis, and then no other need be imported.
        self._load([entry for entry in self._entry_points if entry.name == name])
        if name in self.load_failures:
            raise InputError(self.load_failures[name])
        if name not in self._found:
            self._load(self._entry_points)
        return self._found.get(name)

    def names(self) -> list[str]:
        """List the names of all the analyses, which imports every installed one."""
        self._load(self._entry_points)
        return list(dict.fromkeys([*FAMILY_OF, *self._found]))

    @cached_property
    def _entry_points(self) -> list[EntryPoint]:
        return list(entry_points(group=ENTRY_POINT_GROUP))

    def _load(self, entries: Iterable[EntryPoint]) -> None:
        for entry in entries:
            if entry in self._tried:
                continue
            self._tried.add(entry)
            try:
                kind = _checked(entry.load())
            except Exception as error:
                self.load_failures[entry.name] = (
                    f"The installed analysis {entry.name} ({entry.value}) cannot be loaded: "
                    f"{type(error).__name__}: {error}"
                )
                continue
            other = self._found.setdefault(kind.name, kind)
            if other is not kind and kind.name not in self.given:
                raise InputError(
                    f"Two installed analyses are named {kind.name!r}: {other.__module__}.{other.__name__} and "
                    f"{entry.value}. Uninstall one, or give the one to use as a plugin."
                )
