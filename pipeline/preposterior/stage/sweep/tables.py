"""Reads the keys that every `[stages.NAME]` has, and finds the stages that a cell reads."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from preposterior.engine.protocol import Label
from preposterior.engine.upstream import Reference
from preposterior.errors import suggestion
from preposterior.stage.analysis import Analysis
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.scope import STAGE_KEYS, Scope, Upstream
from preposterior.stage.sweep.catalogue import Catalogue
from preposterior.study.checking import Problem, shown, within
from preposterior.study.grids import sweep_values
from preposterior.study.parameters import fill, mentioned
from preposterior.study.top import StudyTable

MOST_CELLS = 10**6
# Each swept parameter's values, by their labels.
Sweep = dict[str, dict[Label, object]]
_TOP_KEYS = ("seed", "time_unit", "currency")


class StageTable(NamedTuple):
    """A stage's checked keys. `settings` has all those of its analysis, as they are written."""

    name: str
    kind: type[Analysis]
    title: str
    parameters: dict[str, object]
    sweep: Sweep
    settings: dict[str, object]


class StageTables:
    """The stages of a study. Each is read when it is first needed, with the study's own parameters."""

    def __init__(self, study: StudyTable, catalogue: Catalogue) -> None:
        self._study = study
        self._catalogue = catalogue
        self._sweeps: dict[str, Sweep] = {}
        self._tables: dict[str, StageTable] = {}

    @cached_property
    def parameters_mentioned(self) -> set[str]:
        """The parameters that the study mentions anywhere."""
        return mentioned(dict(self._study))

    def sweep(self, name: str) -> Sweep:
        """Return a stage's sweep."""
        if name not in self._sweeps:
            with within("stages", name, "sweep", top=True):
                self._sweeps[name] = self._read_sweep(self._study.stages[name].get("sweep", {}))
        return self._sweeps[name]

    def table(self, name: str) -> StageTable:
        """Return a stage's checked keys."""
        if name not in self._tables:
            written = self._study.stages[name]
            with within("stages", name, top=True):
                kind = self._kind(written)
                title = self._title(written)
                _refuse_unknown_keys(written, kind)
                if mentioned(written["analysis"]) & self.sweep(name).keys():
                    raise Problem("cannot be swept. Write a stage for each analysis.", "analysis")
                with within("parameters"):
                    parameters = self._own_parameters(written.get("parameters", {}))
            settings = {key: value for key, value in written.items() if key not in STAGE_KEYS}
            self._tables[name] = StageTable(name, kind, title, parameters, self.sweep(name), settings)
        return self._tables[name]

    def upstream(self, reader: Scope, name: str, analyses: Sequence[str]) -> Upstream:
        """Return the one cell of a stage that a built-in analysis reads.

        That cell has the reader's value of each parameter that the stage sweeps, and the study's own of all others.
        """
        table = self._of_analysis(reader, name, analyses)
        at = _matching_labels(reader, table, list(table.sweep))
        swept_values = {parameter: table.sweep[parameter][label] for parameter, label in at}
        return Upstream(name, *self._checked(reader, table, swept_values), Reference(name, at))

    def settings(self, reader: Scope, name: str, analyses: Sequence[str]) -> tuple[BuiltIn, Scope]:
        """Return a stage's settings with the values of the parameters that the reader's stage sweeps or sets."""
        readers_table = self.table(reader.path[-1])
        values = {key: reader.parameters[key] for key in (*readers_table.parameters, *readers_table.sweep)}
        return self._checked(reader, self._of_analysis(reader, name, analyses), values)

    def _of_analysis(self, reader: Scope, name: str, analyses: Sequence[str]) -> StageTable:
        table = self._read_by(reader, name)
        if table.kind.name not in analyses:
            raise Problem(f"is {name!r}, whose analysis is {table.kind.name}, but it must be {' or '.join(analyses)}.")
        return table

    def _checked(self, reader: Scope, table: StageTable, values: Mapping[str, object]) -> tuple[BuiltIn, Scope]:
        assert issubclass(table.kind, BuiltIn)
        parameters = {**self._study.parameters, **table.parameters, **values}
        scope = Scope(reader.shared, parameters, (*reader.path, table.name))
        return scope.checked(("stages", table.name), table.settings, table.kind.check), scope

    def presented_results(self, reader: Scope, name: str) -> Reference:
        """Return the part of a stage's results that a user's own analysis reads.

        A parameter that the reader's stage sweeps or sets picks the matching cells. Any other stays a dimension.
        """
        table = self._read_by(reader, name)
        readers_table = self.table(reader.path[-1])
        shared = [key for key in table.sweep if key in readers_table.sweep or key in readers_table.parameters]
        return Reference(name, _matching_labels(reader, table, shared), presented=True)

    def _read_by(self, reader: Scope, name: str) -> StageTable:
        if name not in self._study.stages:
            raise Problem(f"is {name!r}, which is not a stage. {suggestion(name, self._study.stages)}")
        if name in reader.path:
            circle = " → ".join([*reader.path[reader.path.index(name) :], name])
            raise Problem(f"is {name!r}, so the stages read each other in a circle: {circle}.")
        return self.table(name)

    def _read_sweep(self, written: object) -> Sweep:
        grids = fill(written, self._study.parameters)
        if not isinstance(grids, dict):
            raise Problem(f"is {shown(grids)}, but should be a table such as {{ shape = [1, 2, 4] }}.")
        sweep = {}
        for parameter, grid in grids.items():
            with within(parameter):
                self._check_is_parameter(parameter)
                sweep[parameter] = sweep_values(grid)
        cells = math.prod(map(len, sweep.values()))
        if cells > MOST_CELLS:
            raise Problem(f"makes {cells:,} cells, over the limit of {MOST_CELLS:,}.")
        return sweep

    def _check_is_parameter(self, name: str) -> None:
        known = self._study.parameters
        if name not in known and name not in self.parameters_mentioned:
            hint = suggestion(name, known) if known else "Add it to [parameters]."
            raise Problem(f'is not a parameter: a sweep sets the values written as "$name". {hint}')

    def _own_parameters(self, written: object) -> dict[str, object]:
        """Check the values that a stage gives to parameters for itself alone. They make no dimension."""
        known = self._study.parameters
        parameters = fill(written, known)
        if not isinstance(parameters, dict):
            raise Problem(f"is {shown(parameters)}, but should be a table such as {{ shape = 2 }}.")
        for name in parameters:
            if name not in known:
                raise Problem(f"is not in [parameters]. {suggestion(name, known)}", name)
        return parameters

    def _kind(self, written: Mapping[str, object]) -> type[Analysis]:
        if "analysis" not in written:
            for key in written:
                if suggestion(key, STAGE_KEYS) == "Did you mean 'analysis'?":
                    raise Problem("is an unknown key. Did you mean 'analysis'?", key)
            raise Problem(f"is missing. {suggestion('', self._catalogue.names())}", "analysis")
        with within("analysis"):
            name = fill(written["analysis"], self._study.parameters)
            kind = self._catalogue.find(name) if isinstance(name, str) else None
            if kind is None:
                hints = [suggestion(str(name), self._catalogue.names()), *self._catalogue.load_failures.values()]
                hints.append("An analysis of your own must be given by --plugin FILE, or in Python by analyses=.")
                raise Problem(f"is {shown(name)}, which is unknown. {' '.join(hints)}")
        return kind

    def _title(self, written: Mapping[str, object]) -> str:
        with within("title"):
            title = fill(written.get("title", ""), self._study.parameters)
            if not isinstance(title, str):
                raise Problem(f"is {shown(title)}, but should be a string.")
        return title


def _refuse_unknown_keys(written: Mapping[str, object], kind: type[Analysis]) -> None:
    known = [*STAGE_KEYS, *(field.alias or name for name, field in kind.model_fields.items())]
    for key in written:
        if key in known:
            continue
        if key in _TOP_KEYS:
            raise Problem("belongs at the top of the file, before the first [table].", key)
        raise Problem(f"is an unknown key. {suggestion(key, known)}", key)


def _matching_labels(reader: Scope, table: StageTable, parameters: Sequence[str]) -> tuple[tuple[str, Label], ...]:
    """Return the label in a stage's sweep of the reader's value of each of these parameters."""
    matches = []
    for parameter in parameters:
        labels = [label for label, value in table.sweep[parameter].items() if value == reader.parameters.get(parameter)]
        if not labels:
            raise Problem(
                f"is {table.name!r}, which sweeps {parameter}. Sweep it here too, over some of the same values, "
                "or give it one of them in [parameters]."
            )
        matches.append((parameter, labels[0]))
    return tuple(matches)
