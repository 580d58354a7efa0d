"""Expands `[stages.NAME]` into the engine's cells."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from preposterior.engine.protocol import Label
from preposterior.engine.stage import Cell, Stage, View
from preposterior.errors import suggestion
from preposterior.stage.catalogue import ANALYSES, settings_of
from preposterior.stage.glossary import describe
from preposterior.stage.scope import Scope, Upstream
from preposterior.stage.settings import Settings
from preposterior.study import parameters
from preposterior.study.checking import Problem, shown, within
from preposterior.study.grids import sweep_values

MOST_CELLS = 10**6
_OWN_KEYS = ("analysis", "title", "parameters", "sweep")
_FILE_NAME = re.compile(r"\w(?:[\w .,()+=-]{0,78}[\w)])?")


def own_scope(name: str, table: Mapping[str, Any], scope: Scope) -> Scope:
    """With the stage's own `parameters`, which make no dimension."""
    with within("stages", name, "parameters", top=True):
        own = parameters.fill(table.get("parameters", {}), scope.parameters)
        if not isinstance(own, dict):
            raise Problem(f"is {shown(own)}, but should be a table such as {{ shape = 2 }}.")
        for parameter in own.keys() - scope.parameters.keys():
            raise Problem(f"is not in [parameters]. {suggestion(parameter, scope.parameters)}", parameter)
    return scope.having(own)


def sweep_of(name: str, table: Mapping[str, Any], scope: Scope, used: set[str]) -> dict[str, dict[Label, Any]]:
    """Each swept parameter's values. `used` has the parameters that the study mentions."""
    sweep = {}
    with within("stages", name, "sweep", top=True):
        written = parameters.fill(table.get("sweep", {}), scope.parameters)
        if not isinstance(written, dict):
            raise Problem(f"is {shown(written)}, but should be a table such as {{ shape = [1, 2, 4] }}.")
        for parameter, grid in written.items():
            with within(parameter):
                if parameter not in scope.parameters and parameter not in used:
                    hint = suggestion(parameter, scope.parameters) if scope.parameters else "Add it to [parameters]."
                    raise Problem(f'is not a parameter: a sweep sets the values written as "$name". {hint}')
                sweep[parameter] = sweep_values(grid)
        if (cells := math.prod(map(len, sweep.values()))) > MOST_CELLS:
            raise Problem(f"makes {cells:,} cells, over the limit of {MOST_CELLS:,}.")
    return sweep


def expand(
    name: str,
    table: Mapping[str, Any],
    sweep: Mapping[str, Mapping[Label, Any]],
    scope: Scope,
    attributes: Mapping[str, str | int],
) -> Stage:
    with within("stages", name, top=True):
        if not _FILE_NAME.fullmatch(name):
            raise Problem("cannot name a file. Use up to 80 letters, digits, - and _, and put the rest in its title.")
        analysis, title = _kind(table, scope)
        if parameters.mentioned(table["analysis"]) & set(sweep):
            raise Problem("cannot be swept. Write a stage for each analysis.", "analysis")
        written = {key: value for key, value in table.items() if key not in _OWN_KEYS}
        cells, names = _cells(name, settings_of(analysis), written, sweep, own_scope(name, table, scope))
    descriptions = describe(analysis, names)
    labels = {parameter: tuple(values) for parameter, values in sweep.items()}
    return Stage(name, cells, labels, {**attributes, "analysis": analysis, "title": title}, descriptions)


def _kind(table: Mapping[str, Any], scope: Scope) -> tuple[str, str]:
    """The stage's analysis and title."""
    own = parameters.fill({key: table[key] for key in ("analysis", "title") if key in table}, scope.parameters)
    analysis, title = own.get("analysis"), own.get("title", "")
    if not isinstance(analysis, str) or analysis not in ANALYSES:
        for key in table if analysis is None else ():
            if suggestion(key, _OWN_KEYS) == "Did you mean 'analysis'?":
                raise Problem("is an unknown key. Did you mean 'analysis'?", key)
        cause = "is missing" if analysis is None else f"is {shown(analysis)}, which is unknown"
        raise Problem(f"{cause}. {suggestion(str(analysis or ''), ANALYSES)}", "analysis")
    if not isinstance(title, str):
        raise Problem(f"is {shown(title)}, but should be a string.", "title")
    known = [*_OWN_KEYS, *settings_of(analysis).model_fields]
    for key in table:
        if key not in known and key in ("seed", "time_unit"):
            raise Problem("belongs at the top of the file, before the first [table].", key)
        if key not in known:
            raise Problem(f"is an unknown key. {suggestion(key, known)}", key)
    return analysis, title


def upstream(reader: Scope, name: str) -> Upstream:
    """The cell of that stage which has the reader's parameters, where it sweeps them, and else the study's own."""
    content = reader.shared.content
    if name not in content["stages"]:
        raise Problem(f"is {name!r}, which is not a stage. {suggestion(name, content['stages'])}")
    if name in reader.path:
        circle = " → ".join([*reader.path[reader.path.index(name) :], name])
        raise Problem(f"is {name!r}, so the stages read each other in a circle: {circle}.")
    table, base, at = content["stages"][name], Scope(reader.shared, content.get("parameters", {}), reader.path), {}
    sweep = reader.memo(("sweep", name), lambda: sweep_of(name, table, base, parameters.mentioned(content)))
    for parameter, values in sweep.items():
        labels = [label for label, value in values.items() if value == reader.parameters.get(parameter)]
        if not labels:
            raise Problem(
                f"is {name!r}, which sweeps {parameter}. Sweep it here too, over some of the same values, "
                "or give it one of them in [parameters]."
            )
        at[parameter] = labels[0]
    scope = own_scope(name, table, base).having(
        {parameter: sweep[parameter][label] for parameter, label in at.items()}, name
    )
    with within("stages", name, top=True):
        analysis, _ = _kind(table, scope)
    written = {key: value for key, value in table.items() if key not in _OWN_KEYS}
    return Upstream(
        name, analysis, scope.part(("stages", name), written, settings_of(analysis).check), scope, tuple(at.items())
    )


def _cells(
    name: str, kind: type[Settings], written: dict[str, Any], sweep: Mapping[str, Mapping[Label, Any]], scope: Scope
) -> tuple[list[Cell], set[str]]:
    cells, names = list[Cell](), set[str]()
    views: dict[View | None, View | None] = {}
    for choice in itertools.product(*(values.items() for values in sweep.values())):
        own = scope.having({parameter: value for parameter, (_, value) in zip(sweep, choice, strict=True)}, name)
        try:
            settings = own.part(("stages", name), written, kind.check)
            cell = settings.cell(own)
        except Problem as problem:
            if sweep:
                values = ", ".join(
                    f"{parameter} = {label}" for parameter, (label, _) in zip(sweep, choice, strict=True)
                )
                problem.cause += f" (In stages.{name} at {values}.)"
            raise
        if not cells:
            names = set(settings.result_names(cell.job))
            _check_clashes(names, written, sweep)
        cells.append(cell._replace(view=views.setdefault(cell.view, cell.view)))
    return cells, names


def _check_clashes(names: set[str], written: Mapping[str, Any], sweep: Mapping[str, Mapping[Label, Any]]) -> None:
    """A parameter becomes a dimension. It may share its name only with a single number that it sets."""
    for parameter, values in sweep.items():
        single = {isinstance(value, int | float) for value in values.values()}
        if len(single) > 1 and f"${parameter}" in written.values():
            raise Problem("mixes single numbers with lists or tables. Write them all alike.", "sweep", parameter)
        if parameter.removesuffix("_se") in names and not (written.get(parameter) == f"${parameter}" and all(single)):
            raise Problem("has the name of one of this analysis's results. Rename the parameter.", "sweep", parameter)
