"""Words for labels, places and times, as findings, captions and axes use them.

A label is one value of a coordinate, such as a component's name or a time. A place is the text that says which part of
the results a sentence or a figure is about, such as `pump, shape = 2`. The place is empty if there is only one part.
"""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
from xarray import DataArray, Dataset

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _python_scalar(label: object) -> object:
    if isinstance(label, np.generic | np.ndarray | DataArray):
        # The arrays of a large store are Dask's, which have no `item` until they are loaded.
        return np.asarray(label).item()
    return label


def full_text(label: object) -> str:
    """Write a label for a table. A float keeps ten significant digits."""
    label = _python_scalar(label)
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def short_text(label: object) -> str:
    """Write a label or a value for a sentence. A float keeps four significant digits."""
    label = _python_scalar(label)
    if not isinstance(label, float):
        return str(label)
    rounded = f"{label:.4g}"
    if 1e4 <= abs(label) < 1e9:
        # 12350 reads better than 1.235e+04.
        return f"{float(rounded):.0f}"
    return rounded


def label_texts(results: Dataset | DataArray, dimension: str) -> list[str]:
    """Write all the labels of a dimension in full."""
    return [full_text(label) for label in results[dimension].values]


def join_names(names: Sequence[str], most: int = 8) -> str:
    """Join names as in `a, b and c`. A list that is longer than `most` by two or more ends as in `a, b and 5 more`."""
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    if len(names) <= 1:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def description_of(results: Dataset, name: str) -> str:
    """Return the description of a variable or a dimension on one line, or its name if it has none."""
    return " ".join(results[name].attrs.get("long_name", "").split()) or name


def rate_symbol(transition: object) -> str:
    """Write the symbol of a transition's rate, as in `λ₂`. `state_names` has a name for it if its states have names."""
    return "λ" + full_text(transition).translate(_SUBSCRIPTS)


def place_of(selected: Dataset | DataArray, dimensions: Iterable[Hashable]) -> str:
    """Name the one label that has been selected from each of these dimensions, as in `pump, shape = 2`."""
    phrases = []
    for dimension in dimensions:
        label = short_text(selected[dimension])
        phrases.append(label if dimension == "component" else f"{dimension} = {label}")
    return ", ".join(phrases)


def without_component(place: str, component: str) -> str:
    """Take the component off the end of a place, for a sentence that names the component itself."""
    return place.removesuffix(component).removesuffix(", ")


def prefix_place(place: str, sentence: str) -> str:
    """Start a finding with the place that it is about, if there is one."""
    return f"At {place}: {sentence}" if place else sentence


def in_brackets(place: str) -> str:
    """Return a place in brackets after a space, to go inside a caption, or nothing if the place is empty."""
    return f" ({place})" if place else ""


def time_with_unit(results: Dataset, time: object) -> str:
    """Write a time with the study's unit, if the study names one, as in `1 year` and `2 years`."""
    number = short_text(time)
    unit = results.attrs.get("time_unit", "")
    if number == "1":
        unit = unit.removesuffix("s")
    return f"{number} {unit}".strip()


def duration(results: Dataset, time: object) -> str:
    """Write a length of time so that it reads well with or without a unit, as in `2 years` and `a time of 2`."""
    return time_with_unit(results, time) if "time_unit" in results.attrs else f"a time of {short_text(time)}"


def time_axis_label(results: Dataset, label: str) -> str:
    """Add the study's unit to the label of a time axis, as in `time (years)`."""
    if "time_unit" not in results.attrs:
        return label
    return f"{label} ({results.attrs['time_unit']})"


def per_time_unit(results: Dataset) -> str:
    """Write the unit of a rate, as in `per year`."""
    if "time_unit" not in results.attrs:
        return "per unit of time"
    return f"per {results.attrs['time_unit'].removesuffix('s')}"


def truncate(text: str, length: int) -> str:
    """Shorten a text to at most `length` characters, with an ellipsis."""
    return text if len(text) <= length else text[: length - 1] + "…"
