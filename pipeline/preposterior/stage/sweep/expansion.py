"""Expands a stage's table into the engine's cells, one for each point of its sweep."""

import inspect
import itertools
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from preposterior.engine.protocol import Label
from preposterior.engine.stage import Cell, Stage, View
from preposterior.errors import hide_passwords, hide_passwords_in_value
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.outputs import with_standard_errors
from preposterior.stage.own.cells import code_checksums, descriptions_of, file_checksums, own_cell
from preposterior.stage.returned import ERROR_SUFFIX
from preposterior.stage.scope import Scope
from preposterior.stage.sweep.tables import StageTable
from preposterior.stage.views import InTurn, Renamed
from preposterior.study.checking import Problem, within
from preposterior.study.grids import labels_of
from preposterior.study.parameters import fill

if TYPE_CHECKING:
    from preposterior.columns.account import Reading

_FILE_NAME = re.compile(r"\w(?:[\w .,()+=-]{0,78}[\w)])?")
_MOST_NAME_BYTES = 240


class Expanded(NamedTuple):
    """A stage for the engine. If its analysis is built in, `first_settings` are those of its first cell.

    `readings` say how each of its tables of records was read. `unused_settings` has the reason for each of its keys
    that no cell uses.
    """

    stage: Stage
    first_settings: BuiltIn | None
    readings: Sequence["Reading"]
    unused_settings: Mapping[str, str]


def expand(table: StageTable, study_scope: Scope, attributes: Mapping[str, str | int]) -> Expanded:
    """Check every cell of a stage. Its store gets the `attributes`, beside those that describe the stage."""
    kind = table.kind
    stage_attributes = {**attributes, "analysis": kind.name, "title": hide_passwords(table.title)}
    with within("stages", table.name, top=True):
        if not _FILE_NAME.fullmatch(table.name) or len(table.name.encode()) > _MOST_NAME_BYTES:
            raise Problem("cannot name a file. Use up to 80 letters, digits, - and _, and put the rest in its title.")
        cells = _cells(table, study_scope)
        shared = study_scope.shared
        shared.usage[table.name].add_held_keys(cells, shared.written_keys)
        unused_settings = _unused_settings(table, study_scope)
        readings = _readings(table, study_scope)
        if readings:
            stage_attributes["records"] = hide_passwords(
                "\n".join(reading.account.replace("\n", " ") for reading in readings)
            )
        if issubclass(kind, BuiltIn):
            _, first_scope = next(_scopes(table, study_scope))
            first_settings = first_scope.checked(("stages", table.name), table.settings, kind.check)
            renamed = _renamed_dimensions(table)
            declared = {renamed.get(name, name): description for name, description in kind.dimensions.items()}
            declared |= {name: output.description for name, output in kind.outputs.items()}
            _check_clashes([renamed.get(name, name) for name in first_settings.result_names(first_scope)], table)
        else:
            first_settings = None
            declared = descriptions_of(kind)
            _check_clashes(declared, table)
            # The report of a user's own stage is made from its store alone, and this attribute marks it as one.
            stage_attributes["description"] = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0]
    scenarios = {key: entry for key, entry in table.sweep.items() if entry.is_scenarios}
    if scenarios:
        described = {key: "drawn" if entry.design else "listed" for key, entry in scenarios.items()}
        stage_attributes["scenarios"] = json.dumps(described, ensure_ascii=False)
    tables_read = {reading.source: reading.checksum for reading in readings}
    tables_read |= {source: checksum for entry in scenarios.values() for source, checksum in entry.checksums}
    stage = Stage(
        name=table.name,
        cells=cells,
        sweep={key: entry.labels for key, entry in table.sweep.items()},
        coordinates=_coordinates(table),
        attributes=stage_attributes,
        descriptions=with_standard_errors(declared),
        gaps_are_nan=first_settings is None,
        data_checksums=tables_read | file_checksums(cells),
        code_checksums=code_checksums(cells, study_scope.folder),
    )
    return Expanded(stage, first_settings, readings, unused_settings)


def _coordinates(table: StageTable) -> dict[str, tuple[str, tuple[Label, ...]]]:
    """Return each parameter of each set of scenarios, with the dimension along which it has its values."""
    return {
        name: (
            key,
            tuple(hide_passwords_in_value(label) if isinstance(label, str) else label for label in labels_of(values)),
        )
        for key, entry in table.sweep.items()
        for name, values in entry.values.items()
        if name != key
    }


def _scopes(table: StageTable, study_scope: Scope) -> Iterator[tuple[tuple[Label, ...], Scope]]:
    """Yield the labels and the scope of each point of the sweep, with the last entry changing fastest."""
    stage_scope = study_scope.with_parameters(table.parameters, table.name)
    entries = table.sweep.values()
    names = list(table.swept)
    all_labels = itertools.product(*(entry.labels for entry in entries))
    all_rows = itertools.product(*(zip(*entry.values.values(), strict=True) for entry in entries))
    for labels, rows in zip(all_labels, all_rows, strict=True):
        yield labels, stage_scope.with_parameters(dict(zip(names, itertools.chain(*rows), strict=True)))


def _cells(table: StageTable, study_scope: Scope) -> list[Cell]:
    cells = []
    # Cells with equal views share one, which saves memory and lets the engine hash it once.
    distinct_views: dict[View | None, View | None] = {}
    for labels, scope in _scopes(table, study_scope):
        try:
            cell = _cell(table, scope)
        except Problem as problem:
            if table.sweep:
                point = ", ".join(f"{name} = {label}" for name, label in zip(table.sweep, labels, strict=True))
                problem.cause += f" (In stages.{table.name} at {point}.)"
            raise
        shared_view = distinct_views.setdefault(cell.view, cell.view)
        cells.append(Cell(cell.jobs, shared_view, cell.joined_along))
    return cells


def _cell(table: StageTable, scope: Scope) -> Cell:
    place = ("stages", table.name)
    if issubclass(table.kind, BuiltIn):
        cell = scope.checked(place, table.settings, table.kind.check).cell(scope)
        renamed = _renamed_dimensions(table)
        views = (*filter(None, [cell.view]), Renamed(tuple(renamed.items())))
        return cell._replace(view=InTurn(views)) if renamed else cell
    return own_cell(table.kind, scope.checked(place, table.settings, dict), scope)


def _renamed_dimensions(table: StageTable) -> dict[str, str]:
    """Return the new name of each of a built-in analysis's dimensions that makes way for one of the sweep."""
    assert issubclass(table.kind, BuiltIn)
    return {name: spare for name, spare in table.kind.spare_names.items() if name in table.sweep}


def _readings(table: StageTable, study_scope: Scope) -> list["Reading"]:
    """Return the distinct readings of all the cells. If the first cell reads no table, then none does."""
    if not issubclass(table.kind, BuiltIn):
        return []
    readings: dict[Reading, None] = {}
    for _, scope in _scopes(table, study_scope):
        settings = scope.checked(("stages", table.name), table.settings, table.kind.check)
        readings |= dict.fromkeys(settings.readings(scope))
        if not readings:
            break
    return list(readings)


def _unused_settings(table: StageTable, study_scope: Scope) -> dict[str, str]:
    """Return the keys that the stage has written and that no cell uses, each with the first cell's reason."""
    if not issubclass(table.kind, BuiltIn):
        return {}
    reasons: dict[str, str] = {}
    for position, (_, scope) in enumerate(_scopes(table, study_scope)):
        settings = scope.checked(("stages", table.name), table.settings, table.kind.check)
        unused_here = settings.unused_settings(scope)
        if position == 0:
            written = fill(table.settings, scope.parameters)
            reasons = {key: reason for key, reason in unused_here.items() if _is_written(key, written)}
        reasons = {key: reason for key, reason in reasons.items() if key in unused_here}
        if not reasons:
            break
    return reasons


def _is_written(dotted_key: str, settings: object) -> bool:
    value = settings
    for key in dotted_key.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value is not None


def _check_clashes(result_names: Collection[str], table: StageTable) -> None:
    """A swept parameter becomes a coordinate. It may share a result's name only if it sets that single number."""
    for parameter, values in {**{key: [""] for key in table.sweep}, **table.swept}.items():
        are_numbers = {isinstance(value, int | float) for value in values}
        are_containers = any(isinstance(value, list | dict) for value in values)
        if True in are_numbers and are_containers and f"${parameter}" in table.settings.values():
            raise Problem("mixes single numbers with lists or tables. Write them all alike.", "sweep", parameter)
        sets_that_number = table.settings.get(parameter) == f"${parameter}" and all(are_numbers)
        is_own_output = not issubclass(table.kind, BuiltIn) and parameter in table.kind.outputs
        if parameter.removesuffix(ERROR_SUFFIX) in result_names and (is_own_output or not sets_that_number):
            raise Problem("has the name of one of this analysis's results. Rename the parameter.", "sweep", parameter)
