"""Reads the keys that every `[stages.NAME]` has, and finds the stages that a cell reads."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from preposterior.engine.protocol import Label
from preposterior.engine.upstream import Reference
from preposterior.errors import suggestion
from preposterior.stage.analysis import Analysis
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.scope import STAGE_KEYS, Scope, SweptStage, Upstream, read_seed
from preposterior.stage.sweep.catalogue import Catalogue
from preposterior.stage.sweep.entries import SweepEntry, read_entry
from preposterior.study.checking import Problem, shown, within
from preposterior.study.parameters import fill, mentioned
from preposterior.study.top import StudyTable

MOST_CELLS = 10**6
# A sweep has an entry for each of its dimensions.
Sweep = dict[str, SweepEntry]
_TOP_KEYS = ("seed", "time_unit", "currency")


class StageTable(NamedTuple):
    """A stage's checked keys. `settings` has all those of its analysis, as they are written."""

    name: str
    kind: type[Analysis]
    title: str
    parameters: dict[str, object]
    sweep: Sweep
    settings: dict[str, object]

    @property
    def swept(self) -> dict[str, Sequence[object]]:
        return swept_values(self.sweep)


def swept_values(sweep: Sweep) -> dict[str, Sequence[object]]:
    """Return the values of each parameter that a sweep sets."""
    return {name: values for entry in sweep.values() for name, values in entry.values.items()}


class StageTables:
    """The stages of a study. Each is read when it is first needed, with the study's own parameters."""

    def __init__(self, study: StudyTable, catalogue: Catalogue, folder: Path) -> None:
        self._folder = folder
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
                if mentioned(written["analysis"]) & swept_values(self.sweep(name)).keys():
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
        positions = _matching_positions(reader, table, list(table.sweep))
        values = {key: value for entry, at in positions.items() for key, value in table.sweep[entry].at(at).items()}
        return Upstream(name, *self._checked(reader, table, values), Reference(name, _labels_at(table, positions)))

    def settings(self, reader: Scope, name: str, analyses: Sequence[str]) -> tuple[BuiltIn, Scope]:
        """Return a stage's settings with the values of the parameters that the reader's stage sweeps or sets."""
        readers_table = self.table(reader.path[-1])
        values = {key: reader.parameters[key] for key in (*readers_table.parameters, *readers_table.swept)}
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
        own = {*readers_table.swept, *readers_table.parameters}
        shared = [key for key, entry in table.sweep.items() if not own.isdisjoint(entry.values)]
        return Reference(name, _labels_at(table, _matching_positions(reader, table, shared)), presented=True)

    def swept_stage(self, reader: Scope, name: str) -> SweptStage:
        """Return the `presented_results` of a stage, with what is known of it before it has run."""
        reference = self.presented_results(reader, name)
        table = self.table(name)
        open_entries = {key: entry for key, entry in table.sweep.items() if key not in dict(reference.at)}
        return SweptStage(reference, table.kind, {key: entry.design for key, entry in open_entries.items()})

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
        known = {*self._study.parameters, *self.parameters_mentioned}
        sweep: Sweep = {}
        for key, grid in grids.items():
            with within(key):
                entry = read_entry(key, grid, known, self._folder, self._seed)
                for name in {key, *entry.values} & {*sweep, *swept_values(sweep)}:
                    raise Problem(f"sets {name}, and so does another entry of this sweep. Keep one of them.")
            sweep[key] = entry
        cells = math.prod(len(entry.labels) for entry in sweep.values())
        if cells > MOST_CELLS:
            raise Problem(f"makes {cells:,} cells, over the limit of {MOST_CELLS:,}.")
        return sweep

    def _seed(self) -> int:
        with within("seed", top=True):
            return read_seed(fill(self._study.seed, self._study.parameters))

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


def _matching_positions(reader: Scope, table: StageTable, keys: Sequence[str]) -> dict[str, int]:
    """Return the position in each of these entries of a stage's sweep at which the parameters are the reader's."""
    positions = {}
    for key in keys:
        entry = table.sweep[key]
        position = entry.position_of(reader.parameters)
        if position is None:
            remedy = "over some of the same values, or give it one of them in [parameters]"
            raise Problem(
                f"is {table.name!r}, which sweeps {key}. Sweep it here too, "
                f"{'over the same scenarios' if entry.is_scenarios else remedy}."
            )
        positions[key] = position
    return positions


def _labels_at(table: StageTable, positions: Mapping[str, int]) -> tuple[tuple[str, Label], ...]:
    return tuple((key, table.sweep[key].labels[position]) for key, position in positions.items())
