"""Picks the parts of a large result that fit a table or a figure, and names them."""

import itertools
import json
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np
from xarray import DataArray, Dataset, zeros_like

Labelled = TypeVar("Labelled", DataArray, Dataset)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def text(label: object) -> str:
    label = label.item() if isinstance(label, np.generic | np.ndarray | DataArray) else label
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def short(label: object) -> str:
    label = label.item() if isinstance(label, np.generic | np.ndarray | DataArray) else label
    if not isinstance(label, float):
        return str(label)
    return f"{float(f'{label:.4g}'):.0f}" if 1e4 <= abs(label) < 1e9 else f"{label:.4g}"


def rate_name(transition: object) -> str:
    return "λ" + text(transition).translate(_SUBSCRIPTS)


def state_name(results: Dataset, state: int) -> str:
    """For the results of one component."""
    name = results["state_name"].sel(state=state) if "state_name" in results.coords else None
    return f"state {state}" + (
        f" ({text(name)})" if name is not None and name.size == 1 and text(name) != str(state) else ""
    )


def spread(size: int, count: int, favoured: Sequence[int] = ()) -> list[int]:
    """The `favoured` positions, and then evenly spaced ones: the middle one, or several that include both ends."""
    even = {size // 2} if count == 1 else {round(place) for place in np.linspace(0, size - 1, min(count, size))}
    first = list(dict.fromkeys(favoured))[: len(even)]
    for position in first:
        even.remove(min(even, key=lambda each: abs(each - position)))
    return sorted({*first, *even})


def thinning(sizes: Mapping[str, int], most: int, favoured: Mapping[str, Sequence[int]] = {}) -> dict[str, list[int]]:
    """Positions to keep so that at most so many combinations are left. The longest dimensions lose first."""
    counts = dict(sizes)
    while math.prod(counts.values()) > most:
        longest = max(counts, key=counts.__getitem__)
        counts[longest] = min(counts[longest] - 1, math.ceil(counts[longest] * 0.9))
    return {x: spread(sizes[x], count, favoured.get(x, ())) for x, count in counts.items() if count < sizes[x]}


def declared(results: Dataset) -> dict[str, list[int]]:
    """For each swept parameter, the position of the value that the study gives it, if the sweep has that."""
    parameters = json.loads(results.attrs.get("study", "{}")).get("parameters", {})
    return {
        name: [i for i, label in enumerate(results[name].values.tolist()) if label == parameters.get(name)]
        for name in sweep_dimensions(results)
    }


def place_of(part: Dataset | DataArray, dimensions: Iterable[Hashable]) -> str:
    """Such as `pump, shape = 2`."""
    return ", ".join(("" if name == "component" else f"{name} = ") + short(part[name]) for name in dimensions)


def slices(results: Dataset, dimensions: Sequence[str], most: int) -> Iterator[tuple[str, Dataset]]:
    """Up to `most` combinations of these dimensions, each with its label, but no component that its cell lacks."""
    sizes = {name: results.sizes[name] for name in dimensions}
    kept = thinning(sizes, most, declared(results))
    for positions in itertools.product(*(kept.get(name, range(size)) for name, size in sizes.items())):
        part = results.isel(dict(zip(dimensions, positions, strict=True)))
        if "prior_loss" not in part or part["prior_loss"].notnull().any():
            yield place_of(part, dimensions), part


def left_out(results: Dataset, dimensions: Sequence[str], shown: int) -> str:
    total = math.prod(results.sizes[name] for name in dimensions)
    what = "components" if list(dimensions) == ["component"] else f"choices of {listed(dimensions)}"
    return f" Shown for {shown} of the {total:,} {what}." if shown < total else ""


def sweep_dimensions(results: Dataset) -> list[str]:
    return [name for name in results.attrs.get("sweep", []) if name in results.dims]


def is_axis(results: Dataset, name: str) -> bool:
    """Whether a curve can be drawn along this dimension."""
    return results.sizes.get(name, 0) > 1 and results[name].dtype.kind in "iuf"


def error_of(results: Dataset, name: str) -> DataArray:
    """0 where the value is exact."""
    return results[f"{name}_se"].fillna(0) if f"{name}_se" in results else zeros_like(results[name])


def own_transitions(results: Dataset, most: int) -> Dataset:
    """One component's results without the padding for larger components, and with at most so many transitions."""
    others = [name for name in results["prior_loss"].dims if name != "transition"]
    own = np.flatnonzero(results["prior_loss"].notnull().any(others).values)
    return results.isel(transition=own[spread(len(own), most)])


def cells(results: Dataset, most: int, *more: str) -> Iterator[tuple[str, Dataset]]:
    """Up to `most` combinations of the sweep and of these dimensions, loaded, each with its label."""
    dimensions = [name for name in dict.fromkeys([*sweep_dimensions(results), *more]) if name in results.dims]
    return ((label, part.compute()) for label, part in slices(results, dimensions, most))


def about(label: str, sentence: str) -> str:
    """A finding, with the cell that it is about."""
    return f"At {label}: {sentence}" if label else sentence


def listed(names: Sequence[str], most: int = 8) -> str:
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else list(names)
    return " and ".join([", ".join(shown[:-1]), shown[-1]] if len(shown) > 1 else shown)


def timed(results: Dataset, time: object) -> str:
    """A time, with the study's unit if it names one."""
    unit = results.attrs.get("time_unit", "")
    return f"{short(time)} {unit.removesuffix('s') if short(time) == '1' else unit}".strip()


def time_axis(results: Dataset, label: str) -> str:
    return f"{label} ({results.attrs['time_unit']})" if "time_unit" in results.attrs else label


def per_time(results: Dataset) -> str:
    return f"per {results.attrs['time_unit'].removesuffix('s')}" if "time_unit" in results.attrs else "per unit of time"
