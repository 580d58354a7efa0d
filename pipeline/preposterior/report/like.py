"""Shows a set of like components once, and says which components a section's findings leave out."""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from xarray import DataArray, Dataset

from preposterior.arrays import Flags
from preposterior.report.section import Section
from preposterior.report.wording import join_names, label_texts

_MOST_SETS_IN_WORDS = 4


def like_sets(results: Dataset) -> list[list[str]]:
    """Return the names in each set of two or more of the results' components that share their rates."""
    original_of = json.loads(results.attrs.get("like", "{}"))
    members = defaultdict[str, list[str]](list)
    for name in label_texts(results, "component") if original_of and "component" in results.dims else ():
        members[original_of.get(name, name)].append(name)
    return [names for names in members.values() if len(names) > 1]


def without_repeats(results: Dataset) -> Dataset:
    """Keep only the first of each set of like components."""
    return results.drop_sel(component=[name for _, *others in like_sets(results) for name in others])


def sharing_sentences(results: Dataset) -> list[str]:
    """Say which components share their rates."""
    sets = like_sets(results)
    sentences = [f"{join_names(names)} are like each other, and share their rates." for names in sets]
    if len(sets) <= _MOST_SETS_IN_WORDS:
        return sentences
    return [*sentences[: _MOST_SETS_IN_WORDS - 1], f"So do {len(sets) - _MOST_SETS_IN_WORDS + 1} more sets."]


def each_once(section_of: Callable[[Dataset], Section]) -> Callable[[Dataset], Section]:
    """Adapt the section of an analysis that answers for each component apart.

    Of like components with equal results it shows only the first, though its CSV files have them all. It ends by naming
    any other component that its findings leave out.
    """

    def section(results: Dataset) -> Section:
        repeats = _repeats(results)
        distinct = results.drop_sel(component=[name for names in repeats.values() for name in names])
        content = section_of(distinct if repeats else results)
        shown = label_texts(distinct, "component")
        sentences = [
            f"What is said of {first} holds too for {join_names(names)}, with which it shares its rates."
            for first, names in repeats.items()
        ] or sharing_sentences(results)
        left_out = [name for name in shown if name not in content.components]
        if left_out:
            sentences.append(f"These findings leave out {join_names(left_out)}. The tables have every component.")
        findings = [*content.findings, *sentences]
        if not repeats:
            return replace(content, findings=findings)
        tables = [replace(table, shown_components=shown) for table in section_of(results).tables]
        advice = [*content.advice, *sentences[: len(repeats)]] if content.advice else ()
        return replace(content, findings=findings, tables=tables, advice=advice)

    return section


def _repeats(results: Dataset) -> dict[str, list[str]]:
    """Return the components whose results all equal those of an earlier one that they are like, by that one's name."""
    by_component = results[[name for name, variable in results.items() if "component" in variable.dims]]
    repeats = {}
    for remaining in like_sets(results):
        while len(remaining) > 1:
            first, *others = remaining
            is_equal = np.ones(len(others), bool)
            for variable in by_component.values():
                is_equal &= _equal(variable.sel(component=others), variable.sel(component=first, drop=True))
                if not is_equal.any():
                    break
            if is_equal.any():
                repeats[first] = [name for name, is_repeat in zip(others, is_equal, strict=True) if is_repeat]
            remaining = [name for name, is_repeat in zip(others, is_equal, strict=True) if not is_repeat]
    return repeats


def _equal(others: DataArray, first: DataArray) -> Flags:
    is_same = (others == first) | (others.isnull() & first.isnull())
    return is_same.all([dimension for dimension in is_same.dims if dimension != "component"]).values
