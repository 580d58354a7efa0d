"""Reads the columns whose effects add to the log rates, and warns of effects that the records cannot determine."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.columns.oversights import doubt_outliers
from preposterior.errors import counted, listed
from preposterior.fits.visits import Covariates
from preposterior.records.sheet import TYPED, Column, Sheet
from preposterior.records.times import Times

MOST_LEVELS = 100
# These usually mean that a value is missing, but a pipe's lining may really be none.
_LEVELS_THAT_LOOK_MISSING = ("none", "nil")
_FEWEST_UNITS_IN_A_LEVEL = 10
# Covariates are collinear if a standardised combination of them, of length 1, has less than this variance.
_LEAST_VARIANCE = 0.025
_LEAST_LOADING = 0.15


class CovariateColumn(NamedTuple):
    """One column's value in each record: a number, or else the index of one of the `levels`."""

    name: str
    values: Floats
    levels: tuple[str, ...]


def covariate_role(name: str) -> str:
    """Return the role of a covariate's column."""
    return f"covariate {name}"


def read_covariates(
    sheet: Sheet, names: Sequence[str], times: Times, units: Integers
) -> tuple[list[CovariateColumn], Flags]:
    """Return the columns, and whether each record's unit lacks a value in some. `units` numbers each record's unit.

    A column holds numbers if most of its cells do, and otherwise the levels of a category.
    """
    columns = []
    has_no_value = np.zeros(len(units), bool)
    for name in names:
        column = sheet.columns[covariate_role(name)]
        values = times.values[covariate_role(name)]
        is_word = np.isnan(values) & ~column.missing[column.codes]
        levels: tuple[str, ...] = ()
        if np.count_nonzero(~np.isnan(values)) > is_word.sum():
            sheet.refuse(column, is_word, "but most of that column holds numbers.")
            doubt_outliers(sheet, column, values)
        else:
            values, levels = _read_levels(sheet, column)
        values = _with_blanks_filled(sheet, column, values, units, times.values["time"])
        has_no_value |= np.isnan(values) & sheet.sound
        columns.append(CovariateColumn(name, values, levels))
    if has_no_value.any():
        question = f"has no value of a covariate for the unit in {sheet.rows_of(has_no_value)}. Fill it in."
        sheet.doubt("blank-covariate", question, "such units are to be left out")
    return columns, has_no_value


def _read_levels(sheet: Sheet, column: Column) -> tuple[Floats, tuple[str, ...]]:
    """Return each record's level, or NaN, and the levels in sorted order. Case is ignored."""
    texts = [text.removeprefix(TYPED) for text in column.texts]
    spelling_of: dict[str, str] = {}
    for text, looks_missing in sorted(zip(texts, column.missing.tolist(), strict=True)):
        if not looks_missing or text.casefold() in _LEVELS_THAT_LOOK_MISSING:
            spelling_of.setdefault(text.casefold(), text)
    if len(spelling_of) > MOST_LEVELS:
        sheet.stop(
            f"has {len(spelling_of):,} different texts in the covariate {column.name}, over the limit of {MOST_LEVELS} "
            "levels. Merge them, or give numbers."
        )
    for key in _LEVELS_THAT_LOOK_MISSING:
        if key in spelling_of:
            sheet.remarks.append(f"In {column.name}, {spelling_of[key]!r} is a level.")
    keys = sorted(spelling_of)
    level_of = {key: level for level, key in enumerate(keys)}
    level_by_text = np.array([level_of.get(text.casefold(), np.nan) for text in texts], float)
    return level_by_text[column.codes], tuple(spelling_of[key] for key in keys)


def _with_blanks_filled(sheet: Sheet, column: Column, values: Floats, units: Integers, ages: Floats) -> Floats:
    """Give a blank cell its unit's value if the unit has just one, and in the unit's last row the value before.

    Any other blank is a fault, unless the unit has no value at all.
    """
    is_blank = np.isnan(values) & sheet.sound
    if not is_blank.any():
        return values

    def by_unit(reduction: np.ufunc, of_records: Floats) -> Floats:
        reduced = np.full(units.max() + 1, np.nan)
        reduction.at(reduced, units, of_records)
        return np.asarray(reduced[units])

    has_several = by_unit(np.fmin, values) < by_unit(np.fmax, values)
    is_open = is_blank & has_several & (ages < by_unit(np.fmax, ages))
    cause = f"the covariate {column.name} is blank, and the unit's other rows differ in it. Fill it in."
    sheet.fault(np.flatnonzero(is_open), cause)
    is_latest_value = ages == by_unit(np.fmax, np.where(np.isnan(values), np.nan, ages))
    filled = np.where(is_blank, by_unit(np.fmax, np.where(is_latest_value, values, np.nan)), values)
    remark = f"The covariate {column.name} is blank in {{rows}}, where it keeps the value of the unit's other rows."
    sheet.remark(is_blank & ~np.isnan(filled), remark)
    return filled


def covariates_of(
    sheet: Sheet,
    columns: Sequence[CovariateColumn],
    records: Integers,
    unit: Integers,
    age: Floats,
    counts: Integers | None = None,
) -> Covariates:
    """Return the covariates in these records, which are in order of `unit` and `age`, and warn of any weakness.

    A record may stand for several units, which its `counts` say.
    """
    if not columns or not len(records):
        return Covariates()
    counts = np.ones(len(records), np.int64) if counts is None else counts
    labels: list[str] = []
    baselines: list[str] = []
    variables: list[Floats] = []
    warnings = sheet.warnings
    is_at_same_time = (np.diff(unit, prepend=-1) == 0) & (np.diff(age, prepend=0) == 0)
    for column in columns:
        values = column.values[records]
        clashes = np.flatnonzero(is_at_same_time & (np.diff(values, prepend=0) != 0) & (not sheet.times_are_open))
        sheet.fault(records[np.union1d(clashes - 1, clashes)], f"a unit has two values of {column.name} at one time.")
        if values.min() == values.max():
            warnings.append(f"The covariate {column.name} is the same in every row, so its effect cannot be learnt.")
        if not column.levels:
            labels.append(column.name)
            baselines.append("")
            variables.append(values)
            continue
        warnings += _rare_level_warnings(column, values.astype(np.int64), unit, counts)
        baseline, *other_levels = np.unique(values).astype(int).tolist()
        for level in other_levels:
            labels.append(f"{column.name}={column.levels[level]}")
            baselines.append(column.levels[baseline])
            variables.append((values == level).astype(float))
    if not labels:
        return Covariates()

    matrix = np.column_stack(variables)
    profiles = distinct_rows(*matrix.T)
    # The sums go by profile, so that neither the order of the rows nor their counts reach the last bits.
    distinct = matrix[profiles.first]
    shares = np.bincount(profiles.codes, counts) / counts.sum()
    is_number = np.array([not baseline for baseline in baselines])
    centres = np.where(is_number, shares @ distinct, 0.0)
    varies = np.ptp(distinct, axis=0) > 0
    scales = np.where(is_number & varies, np.sqrt(shares @ (distinct - centres) ** 2), 1.0)
    is_first = np.diff(unit, prepend=-1) != 0
    is_entry = is_first | (np.diff(profiles.codes, prepend=-1) != 0)
    covariates = Covariates(
        labels=tuple(labels),
        baselines=tuple(baselines),
        centres=centres,
        scales=scales,
        profiles=np.where(varies, (distinct - centres) / scales, 0.0),
        unit=unit[is_entry],
        age=np.where(is_first, -np.inf, age)[is_entry],
        profile=profiles.codes[is_entry],
    )
    varying_labels = [label for label, does_vary in zip(labels, varies, strict=True) if does_vary]
    warnings += _collinearity_warnings(matrix[:, varies], varying_labels)
    return covariates


def _rare_level_warnings(column: CovariateColumn, level: Integers, unit: Integers, counts: Integers) -> list[str]:
    first = distinct_rows(level, unit).first
    unit_counts = np.bincount(level[first], counts[first])
    rare_levels = np.flatnonzero((unit_counts > 0) & (unit_counts < _FEWEST_UNITS_IN_A_LEVEL)).tolist()
    if not rare_levels or np.count_nonzero(unit_counts) < 2:
        return []
    phrases = [f"{column.levels[rare]} ({counted(int(unit_counts[rare]), 'unit')})" for rare in rare_levels]
    warning = (
        f"Some levels of {column.name} are rare, so their effects rest largely on the prior: {listed(phrases)}. "
        "Consider merging them with a like level."
    )
    if rare_levels[0] == level.min():
        warning += " The first is the baseline, so its doubt is in every effect."
    return [warning]


def _collinearity_warnings(matrix: Floats, labels: Sequence[str]) -> list[str]:
    """Name the covariates of different columns that load on a small eigenvalue of their correlation matrix."""
    if len(labels) < 2:
        return []
    variances, directions = np.linalg.eigh(np.corrcoef(matrix.T))
    involved: dict[str, None] = {}
    for direction in directions.T[variances < _LEAST_VARIANCE]:
        members = [label for label, loading in zip(labels, direction, strict=True) if abs(loading) > _LEAST_LOADING]
        # The levels of one category are nearly collinear if its baseline is rare, which has its own warning.
        if len({label.partition("=")[0] for label in members}) > 1:
            involved |= dict.fromkeys(members)
    if not involved:
        return []
    return [
        f"The covariates {listed(list(involved))} are collinear: they vary together so closely that the records cannot "
        "tell their effects apart. The forecasts still hold, but each effect alone means little. Leave one out."
    ]
