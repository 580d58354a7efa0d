"""Reads one entry of a stage's `sweep`: a grid of one parameter, or a set of scenarios that each set several."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from preposterior.engine.labels import without_passwords
from preposterior.engine.protocol import Label
from preposterior.errors import suggestion
from preposterior.estimation.monte_carlo.designs import SobolDesign
from preposterior.study.checking import Problem, Table, Whole, shown, within, written_as
from preposterior.study.distributions import read_distribution
from preposterior.study.grids import MOST_POINTS, labels_of, sweep_values

MOST_DRAWN_PARAMETERS = 200
_SCENARIO_KEYS = {"data", "rows", "count", "draw"}


@dataclass(frozen=True)
class SweepEntry:
    """One dimension of a sweep: its `labels`, and the `values` that each of its parameters has at them."""

    labels: tuple[Label, ...]
    values: Mapping[str, Sequence[object]]
    is_scenarios: bool = False
    design: SobolDesign | None = None
    # This has the checksum of the table that it was read from, by the table's name.
    checksums: tuple[tuple[str, str], ...] = ()

    def at(self, position: int) -> dict[str, object]:
        return {name: values[position] for name, values in self.values.items()}

    def position_of(self, parameters: Mapping[str, object]) -> int | None:
        """Return the first position at which each of its parameters has the value that these give it."""
        return self._positions.get(tuple(_comparable(parameters.get(name)) for name in self.values))

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        rows = enumerate(zip(*(map(_comparable, values) for values in self.values.values()), strict=True))
        return {row: position for position, row in reversed(list(rows))}


def _comparable(value: object) -> Hashable:
    if isinstance(value, dict):
        return frozenset((key, _comparable(item)) for key, item in value.items())
    return tuple(map(_comparable, value)) if isinstance(value, list) else value


class ScenariosTable(Table):
    """A set of scenarios. It has data, or rows, or count and draw."""

    data: Annotated[object, written_as(str)] = Field(None, description="A table with a column for each parameter.")
    decimal: Literal[".", ","] | None = Field(None, description="The table's decimal mark, if it is in doubt.")
    encoding: str | None = Field(None, description="The table's encoding, if it is in doubt.")
    sheet: str | None = Field(None, description="The sheet of a workbook.")
    rows: Annotated[list[dict[str, object]], Field(min_length=1, max_length=MOST_POINTS)] | None = Field(
        None, description="The parameters of each scenario."
    )
    count: Annotated[Whole, Field(ge=1, le=MOST_POINTS)] | None = Field(None, description="How many to draw.")
    draw: Annotated[dict[str, object], Field(min_length=1, max_length=MOST_DRAWN_PARAMETERS)] | None = Field(
        None, description="The distribution of each parameter."
    )
    design: Literal["sobol", "saltelli"] = Field("sobol", description="Total indices need saltelli.")


def read_entry(key: str, written: object, known: Collection[str], folder: Path, seed: Callable[[], int]) -> SweepEntry:
    """Check the entry with this key. The study has the `known` parameters, and its tables are in the `folder`."""
    if not isinstance(written, dict) or _SCENARIO_KEYS.isdisjoint(written):
        _check_is_parameter(key, known)
        by_label = sweep_values(written)
        return SweepEntry(tuple(by_label), {key: list(by_label.values())})
    table = ScenariosTable.check(written)
    keys = table.model_fields_set
    if table.draw and table.count and keys <= {"count", "draw", "design"}:
        return _drawn(key, table.draw, table.count, known, seed(), is_saltelli=table.design == "saltelli")
    if table.rows and keys == {"rows"}:
        with within("rows"):
            return _listed(key, _columns_of(key, table.rows, known))
    if "data" in keys and keys <= {"data", "decimal", "encoding", "sheet"}:
        from preposterior.stage.sweep.scenario_tables import read_scenarios

        with within("data"):
            columns, checksums = read_scenarios(table.data, table.model_dump(exclude={"data"}), key, known, folder)
            return _listed(key, columns, checksums)
    raise Problem(f"has {' and '.join(sorted(keys))}, but a set of scenarios has data, or rows, or count and draw.")


def _check_is_parameter(name: str, known: Collection[str], *place: str | int) -> None:
    if name not in known:
        hint = suggestion(name, known) if known else "Add it to [parameters]."
        raise Problem(f'is not a parameter: a sweep sets the values written as "$name". {hint}', *place)


def _drawn(
    key: str, draw: Mapping[str, object], count: int, known: Collection[str], seed: int, *, is_saltelli: bool
) -> SweepEntry:
    names = tuple(sorted(draw))
    distributions = []
    for name in names:
        with within("draw", name):
            _check_is_parameter(name, known)
            if name == key:
                raise Problem("has the name of the entry, which numbers the scenarios. Call the entry case, say.")
            distributions.append(read_distribution(draw[name], is_time=False))
    design = SobolDesign(names, tuple(distributions), count, is_saltelli, seed)
    size = count * design.scenarios_per_point
    if size > MOST_POINTS:
        raise Problem(f"makes {size:,} scenarios, over the limit of {MOST_POINTS:,}.", "count")
    # Twelve digits are the same on every machine, so each finds the cells that another has cached.
    values = [[float(f"{value:.12g}") for value in column] for column in design.values(design.uniforms()).T.tolist()]
    if not np.isfinite(values).all():
        raise Problem("gives numbers too large to compute with.", "draw")
    return SweepEntry(tuple(range(size)), dict(zip(names, values, strict=True)), is_scenarios=True, design=design)


def _columns_of(key: str, rows: Sequence[Mapping[str, object]], known: Collection[str]) -> dict[str, list[object]]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    for position, row in enumerate(rows):
        for name in names:
            if name not in row:
                raise Problem(f"lacks {name}, which another row has. Give each row the same keys.", position)
            if name != key:
                _check_is_parameter(name, known, position, name)
    return {name: [row[name] for row in rows] for name in names}


def _listed(key: str, columns: dict[str, list[object]], checksums: tuple[tuple[str, str], ...] = ()) -> SweepEntry:
    """The column with the entry's name labels the scenarios, and so is also the parameter of that name."""
    if not columns.keys() - {key}:
        raise Problem(f"has only the labels in {key}, and sets no parameter.")
    labels = list(labels_of(columns[key])) if key in columns else list(range(len(next(iter(columns.values())))))
    first_with: dict[Label, int] = {}
    for position, label in enumerate(labels):
        if first_with.setdefault(label, position) != position:
            scenarios = f"{first_with[label] + 1} and {position + 1}"
            raise Problem(f"has the {key} {shown(label)} twice, in the scenarios {scenarios}. Give each its own label.")
    return SweepEntry(tuple(without_passwords(labels)), columns, is_scenarios=True, checksums=checksums)
