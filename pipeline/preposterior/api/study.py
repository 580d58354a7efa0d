"""A checked study."""

import json
import os
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, NamedTuple

from preposterior.api.unused import unused_settings, with_warnings
from preposterior.engine.stage import Stage
from preposterior.errors import InputError, hide_passwords, hide_passwords_in_value, suggestion
from preposterior.stage.analysis import Analysis
from preposterior.stage.scope import Scope, Shared
from preposterior.stage.sweep.catalogue import Catalogue
from preposterior.stage.sweep.expansion import expand
from preposterior.stage.sweep.tables import StageTables, swept_values
from preposterior.study.checking import Problem
from preposterior.study.likeness import Likeness
from preposterior.study.parameters import mentioned
from preposterior.study.source import locate, plain_data, read_toml
from preposterior.study.top import StudyTable, override

Source = str | os.PathLike[str] | Mapping[str, Any]


class _Origin(NamedTuple):
    """Where a study comes from. Messages call it by its `label`."""

    name: str
    label: str
    folder: Path
    content: Mapping[str, Any]
    file: Path | None = None


class Study:
    """A study, checked through to its last cell. Raises InputError for the first thing that is wrong.

    `source` is a file, the name of a shipped workflow, or a mapping laid out like the file, in which a DataFrame can
    stand for a data file. `parameters` replace the values in its `[parameters]`; a name such as `seed` or
    `stages.curve.samples` replaces that key. `analyses` are your own classes, which its stages may then name.

    >>> Study("starter", parameters={"seed": 3}).name
    'starter'
    """

    def __init__(
        self,
        source: "Source | Study",
        *,
        parameters: Mapping[str, Any] | None = None,
        analyses: Iterable[type[Analysis]] = (),
    ) -> None:
        self._catalogue: Catalogue = _catalogue(source, analyses)
        self._origin: _Origin = _origin(source)
        self.name = self._origin.name
        self._label = self._origin.label
        self._notes: list[str] = []
        try:
            content = plain_data(self._origin.content)
            StudyTable.check(content)
            for name, value in plain_data(parameters or {}).items():
                override(content, name, value)
            self._origin = self._origin._replace(content=content)
            self._read(overridden=set(parameters or ()))
        except Problem as problem:
            raise InputError("\nNote: ".join([f"{self._label}: {problem}", *self._notes])) from None

    def __repr__(self) -> str:
        return f"Study({self._label!r}, stages={list(self.stages)})"

    @property
    def stages(self) -> tuple[str, ...]:
        """The names of its stages, in the order of the file."""
        return tuple(self._stages)

    def _read(self, overridden: Collection[str]) -> None:
        study = StudyTable.check(self._origin.content)
        study.check_names()
        tables = StageTables(study, self._catalogue, self._origin.folder)
        scope = Scope(Shared(study, self._origin.folder, tables), study.parameters)

        # A parameter that only a sweep defines takes its first value here, so that what no stage uses is checked too.
        sweeps = [tables.sweep(name) for name in study.stages]
        first_values = {name: values[0] for sweep in sweeps for name, values in swept_values(sweep).items()}
        base_case = scope.with_parameters({**first_values, **study.parameters})
        self._components = [base_case.component(name) for name in study.components]
        self._system = None if study.system is None else base_case.system(base_case.structure.names())
        self.title: str = base_case.checked(("title",), study.title, str)

        attributes = self._attributes(study, scope.shared.likeness)
        expansions = {
            name: expand(tables.table(name), scope, {**attributes, "position": position})
            for position, name in enumerate(study.stages)
        }
        stages = {name: expanded.stage for name, expanded in expansions.items()}
        _refuse_circles(stages)
        unused = unused_settings(scope.shared, tables, expansions)
        self._warnings = [warning.text for warning in unused]
        self._stages = with_warnings(stages, unused)
        self._first_settings = {name: expanded.first_settings for name, expanded in expansions.items()}
        self._readings = {name: expanded.readings for name, expanded in expansions.items()}
        self._reads_files = None in self._first_settings.values() or any(
            each.data_checksums for each in stages.values()
        )
        self._notes += _notes_on_sweeps(stages, overridden)

    def _attributes(self, study: StudyTable, likeness: Likeness) -> dict[str, str]:
        """Return what the store of every stage records of the study."""
        attributes = {
            "study": json.dumps(_without_passwords(self._origin.content), ensure_ascii=False, default=repr),
            "study_title": hide_passwords(self.title or self.name),
            "time_unit": study.time_unit,
            "currency": study.currency,
        }
        # A report names moves by these states. Names that depend on a parameter may differ between the cells.
        tables = likeness.tables
        state_names = {
            component.name: component.state_names
            for component in self._components
            if component.state_names and isinstance(tables[component.name], dict)
            if not mentioned(tables[component.name]["states"])
        }
        if likeness.original_of:
            attributes["like"] = json.dumps(likeness.original_of, ensure_ascii=False, sort_keys=True)
        if state_names:
            attributes["state_names"] = json.dumps(state_names, ensure_ascii=False)
        return {name: text for name, text in attributes.items() if text}


def _without_passwords(value: object, key: str = "") -> object:
    """Return a copy of part of a study, with no password in a URL or under a key that is named for one."""
    if isinstance(value, Mapping):
        return {hide_passwords(name): _without_passwords(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_without_passwords(item, key) for item in value]
    if not isinstance(value, str):
        return value
    return "***" if key.lower().endswith(("password", "passwd")) else hide_passwords_in_value(value)


def _origin(source: "Source | Study") -> _Origin:
    if isinstance(source, Study):
        return source._origin
    if isinstance(source, Mapping):
        return _Origin("study", "study", Path.cwd(), source)
    path = locate(source)
    return _Origin(path.stem, str(path), path.absolute().parent, read_toml(path), path.absolute())


def _catalogue(source: "Source | Study", analyses: Iterable[type[Analysis]]) -> Catalogue:
    """A study that is made from another keeps its analyses, apart from those that new ones of the same name replace."""
    catalogue = Catalogue([analyses] if isinstance(analyses, type | Analysis) else analyses)
    if isinstance(source, Study):
        return Catalogue({**source._catalogue.given, **catalogue.given}.values())
    return catalogue


def _refuse_circles(stages: Mapping[str, Stage]) -> None:
    try:
        TopologicalSorter({name: sorted(stage.reads) for name, stage in stages.items()}).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        raise Problem(
            f"is one of stages that read each other in a circle: {' → '.join(circle)}.", "stages", circle[0]
        ) from None


def _notes_on_sweeps(stages: Mapping[str, Stage], overridden: Collection[str]) -> Iterator[str]:
    for name, stage in stages.items():
        for parameter in (*stage.sweep, *stage.coordinates):
            if parameter in overridden:
                yield f"stages.{name} sweeps {parameter}, whatever it is set to."


def stages_to_run(study: Study, names: Sequence[str]) -> list[Stage]:
    """Return the stages of these names, or all if there are none, with those that they read before them."""
    if not study.stages:
        raise InputError(f"{study._label}: stages is missing. Say what to compute under [stages.NAME].")
    for name in names:
        if name not in study.stages:
            raise InputError(f"{study._label} has no stage {name!r}. {suggestion(name, study.stages)}")
    ordered: dict[str, Stage] = {}

    def add(stage: Stage) -> None:
        for upstream in sorted(stage.reads - ordered.keys()):
            add(study._stages[upstream])
        ordered.setdefault(stage.name, stage)

    for name, stage in study._stages.items():
        if name in names or not names:
            add(stage)
    return list(ordered.values())
