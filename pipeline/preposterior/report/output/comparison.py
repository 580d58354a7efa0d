"""Compares two folders of results: their inputs, their findings, and the values that have moved most."""

import json
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from xarray import Dataset

from preposterior.report.sections import section, warnings
from preposterior.report.selection import has_standard_error
from preposterior.report.tables.table import round_to_error
from preposterior.report.wording import in_brackets, place_of, truncate

_MOST_INPUTS = 40
_MOST_FINDINGS = 6
_MOST_MOVES = 5
_LONGEST_INPUT = 70
_ROUNDING = 1e-9
# A move is chance if it is within so many standard errors.
_CHANCE = 4
# The nodes of two policies, and the draws of two fits, do not correspond.
_UNMATCHED_DIMENSIONS = {"node", "draw", "term"}


class _Move(NamedTuple):
    """A variable's greatest move, whose `size` is a share of that variable's greatest value."""

    is_beyond_chance: bool
    size: float
    text: str


def compare(old: Mapping[str, Dataset], new: Mapping[str, Dataset]) -> Iterator[str]:
    """Yield the lines that say how some stages have changed."""
    changes = list(_input_changes(_inputs(old), _inputs(new)))
    yield "Inputs that differ:" if changes else "The inputs are the same."
    yield from _indented(changes, _MOST_INPUTS)
    for name in {**old, **new}:
        yield ""
        if name not in old or name not in new:
            yield f"{name} is only in the {'old' if name in old else 'new'} results."
            continue
        lines = list(_stage_changes(old[name], new[name]))
        yield f"{name}:" if lines else f"{name} is unchanged."
        yield from lines


def _indented(lines: list[str], most: int) -> list[str]:
    return [f"  {line}" for line in lines[:most]] + [f"  and {len(lines) - most:,} more"] * (len(lines) > most)


def _inputs(results: Mapping[str, Dataset]) -> dict[str, str]:
    """Return each value of the study by its dotted key, and the checksum of each file that was read."""
    inputs: dict[str, str] = {}

    def add(key: str, value: object) -> None:
        if not isinstance(value, dict):
            inputs[key] = json.dumps(value, ensure_ascii=False)
            return
        for name, item in value.items():
            add(f"{key}.{name}" if key else name, item)

    for stage in sorted(results.values(), key=lambda stage: stage.attrs.get("made_at", "")):
        add("", json.loads(stage.attrs.get("study", "{}")))
        sources = json.loads(stage.attrs.get("made_from", "{}"))
        files = {**sources.get("data", {}), **sources.get("code", {})}
        inputs |= {f"the file {name}": f"checksum {checksum[:8]}" for name, checksum in files.items()}
        inputs["versions"] = stage.attrs.get("versions", "")
    return inputs


def _input_changes(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[str]:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            before, after = (truncate(inputs.get(key, "not set"), _LONGEST_INPUT) for inputs in (old, new))
            yield f"{key}: {before} → {after}"


def _stage_changes(old: Dataset, new: Dataset) -> Iterator[str]:
    before, after = ([*section(stage).findings, *warnings(stage)] for stage in (old, new))
    yield from _indented([f"- {text}" for text in before if text not in after], _MOST_FINDINGS)
    yield from _indented([f"+ {text}" for text in after if text not in before], _MOST_FINDINGS)
    for name in sorted(set(map(str, old.dims)) - _UNMATCHED_DIMENSIONS):
        if name in new.dims and (other := set(old[name].values.tolist()) ^ set(new[name].values.tolist())):
            yield f"  Only one of the two has {len(other):,} of the labels of {name}."
    names = [str(name) for name in old if name in new and not has_standard_error(old, str(name).removesuffix("_se"))]
    names += [str(name) for name in old if name in new and has_standard_error(old, str(name))]
    moves = sorted(filter(None, (_greatest_move(old, new, name) for name in names)), reverse=True)
    if moves:
        yield "  The largest move of each variable:"
        yield from (f"  {line}" for line in _indented([move.text for move in moves], _MOST_MOVES))


def _greatest_move(old: Dataset, new: Dataset, name: str) -> _Move | None:
    """Return the greatest move that is beyond chance, or else the greatest."""
    are_numbers = old[name].dtype.kind == new[name].dtype.kind == "f"
    if not are_numbers or set(old[name].dims) != set(new[name].dims) or _UNMATCHED_DIMENSIONS & set(old[name].dims):
        return None
    arrays = [stage[name] for stage in (old, new)]
    arrays += [stage[f"{name}_se"] if has_standard_error(stage, name) else 0 * stage[name] for stage in (old, new)]
    plain = [array.reset_coords(drop=True).transpose(*old[name].dims) for array in arrays]
    before, after, old_error, new_error = xr.align(*plain, join="inner")
    scale = float(abs(before).where(np.isfinite(after - before), 0).max()) if after.size else 0
    gap = abs(after - before).where(np.isfinite(after - before), 0)
    scale = max(scale, float(gap.max())) if after.size else 0
    if not scale or gap.max() <= _ROUNDING * scale:
        return None
    error = (old_error.fillna(0) ** 2 + new_error.fillna(0) ** 2) ** 0.5
    beyond_chance = gap.where(gap > _CHANCE * error + _ROUNDING * scale, 0)
    is_beyond_chance = bool(beyond_chance.any())
    ranked = (beyond_chance if is_beyond_chance else gap).values
    at = dict(zip(gap.dims, np.unravel_index(ranked.argmax(), ranked.shape), strict=True))
    first, second, first_error, second_error, joint_error = (
        float(array.isel(at)) for array in (before, after, old_error, new_error, error)
    )
    text = f"{name}{in_brackets(place_of(after.isel(at), list(map(str, at))))}: "
    text += f"{round_to_error(first, first_error)} → {round_to_error(second, second_error)}"
    if joint_error > _ROUNDING * scale:
        text += f", by {abs(second - first) / joint_error:,.1f} standard errors"
    return _Move(is_beyond_chance, abs(second - first) / scale, text)
