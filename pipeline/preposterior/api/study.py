"""A checked study."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from preposterior.engine.stage import Stage
from preposterior.errors import InputError, suggestion
from preposterior.stage.expansion import expand, sweep_of, upstream
from preposterior.stage.scope import Scope, Shared
from preposterior.study import parameters as filling
from preposterior.study.checking import Problem, Table, within
from preposterior.study.components import order_doubt
from preposterior.study.source import locate, plain_data, read_toml

MOST_COMPONENTS = 2000
Source = str | os.PathLike[str] | Mapping[str, Any]


class _Top(Table):
    title: str = ""
    time_unit: str = ""
    seed: Any = 0
    parameters: dict[str, Any] = {}
    components: Annotated[dict[str, Any], Field(max_length=MOST_COMPONENTS)] = {}
    system: Any = None
    stages: dict[str, dict[str, Any]] = {}


class Study:
    """A study, checked through to its last cell. Raises InputError for the first thing that is wrong.

    `source` is a file, the name of a shipped workflow, or a mapping laid out like the file, in which a DataFrame can
    stand for a data file. `parameters` replace the values in its `[parameters]`; a name such as `seed` or
    `stages.curve.samples` replaces that key.
    """

    def __init__(self, source: "Source | Study", *, parameters: Mapping[str, Any] | None = None) -> None:
        content: Mapping[str, Any]
        self._slips: list[str] = []
        if isinstance(source, Study):
            self.name: str = source.name
            self._label: str = source._label
            self._folder: Path = source._folder
            content, self._slips = source._content, source._slips
        elif isinstance(source, Mapping):
            self.name, self._label, self._folder, content = "study", "study", Path.cwd(), source
        else:
            path = locate(source)
            self.name, self._label, self._folder = path.stem, str(path), path.absolute().parent
            content, self._slips = read_toml(path)
        with self._reporting():
            self._content: dict[str, Any] = plain_data(content)
            _Top.check(self._content)
            for name, value in plain_data(parameters or {}).items():
                _override(self._content, name, value)
            self._read(set(parameters or ()))

    def __repr__(self) -> str:
        return f"Study({self._label!r}, stages={list(self.stages)})"

    @property
    def stages(self) -> tuple[str, ...]:
        """The names of its stages, in file order."""
        return tuple(self._stages)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except Problem as problem:
            raise InputError("\nNote: ".join([f"{self._label}: {problem}", *self._slips])) from None

    def _read(self, overridden: set[str]) -> None:
        top = _Top.check(self._content)
        _check_names(top)
        scope, used = (
            Scope(Shared(self._content, self._folder, upstream), top.parameters),
            filling.mentioned(self._content),
        )
        sweeps = {name: sweep_of(name, table, scope, used) for name, table in top.stages.items()}
        # A parameter that only a sweep defines takes its first value here, so that unused parts are checked too.
        swept = {name: next(iter(values.values())) for sweep in sweeps.values() for name, values in sweep.items()}
        self._scope = scope.having({**swept, **top.parameters})
        self._components = [self._scope.component(name) for name in self._scope.names]
        self._slips = list(dict.fromkeys([*self._slips, *filter(None, map(order_doubt, self._components))]))
        self._system = self._scope.whole_system
        self.title: str = self._scope.part(("title",), top.title, str)
        common = {
            "study": json.dumps(self._content, ensure_ascii=False, default=repr),
            "study_title": self.title or self.name,
        }
        common |= {"time_unit": top.time_unit} if top.time_unit else {}
        self._stages = {
            name: expand(name, table, sweeps[name], scope, {**common, "position": position})
            for position, (name, table) in enumerate(top.stages.items())
        }
        self._notes = self._slips + [
            f"stages.{name} sweeps {parameter}, "
            + ("which nothing uses." if parameter not in used else "whatever it is set to.")
            for name, sweep in sweeps.items()
            for parameter in sweep
            if parameter not in used or parameter in overridden
        ]


def stages_to_run(study: Study, names: Sequence[str]) -> list[Stage]:
    """These stages, or all, each after those that it reads."""
    ordered: dict[str, Stage] = {}

    def add(stage: Stage) -> None:
        for name in sorted(stage.reads - ordered.keys()):
            add(study._stages[name])
        ordered.setdefault(stage.name, stage)

    if not study.stages:
        raise InputError(f"{study._label}: stages is missing. Say what to compute under [stages.NAME].")
    for name in names:
        if name not in study.stages:
            raise InputError(f"{study._label} has no stage {name!r}. {suggestion(name, study.stages)}")
    for name, stage in study._stages.items():
        if name in names or not names:
            add(stage)
    return list(ordered.values())


def _check_names(top: _Top) -> None:
    for name in top.parameters:
        if not filling.NAME.fullmatch(name):
            raise Problem("is not a name: use a letter, then letters, digits, - and _.", "parameters", name)
    for name in top.components:
        if not name or not name.isprintable():
            raise Problem(f"has the name {name!r}, which is empty or cannot be printed.", "components")
    folded: dict[str, str] = {}
    for name in top.stages:
        if (other := folded.setdefault(name.casefold(), name)) != name:
            raise Problem(
                f"differs from {other} only in case, and on some disks their stores would be one.", "stages", name
            )


def _override(content: dict[str, Any], name: str, value: object) -> None:
    known = content.get("parameters", {})
    if name in known:
        known[name] = value
        return
    *path, key = name.split(".")
    with within(name, top=True):
        if not path and key not in ("seed", "title", "time_unit"):
            raise Problem(f"cannot be set: it is not in [parameters]. {suggestion(name, known)}")
        table: Any = content
        for part in path:
            if not isinstance(table.get(part), dict):
                tables = [each for each, item in table.items() if isinstance(item, dict)]
                raise Problem(f"cannot be set: there is no table {part!r} there. {suggestion(part, tables)}")
            table = table[part]
        table[key] = value
