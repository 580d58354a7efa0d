"""Reads the columns whose effects add to the log rates, and warns of effects that the records cannot determine."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.fleet.records.columns import Categories
from preposterior.arrays import Flags, Floats, Integers, distinct_rows
from preposterior.errors import counted, listed
from preposterior.fits.visits import Covariates
from preposterior.records.sheet import MOST_ROWS_IN_A_NOTE, TYPED, Column, RecordsError, Sheet, row_list

MOST_LEVELS = 100
# These usually mean that a value is missing, but a pipe's lining may really be none.
_LEVELS_THAT_LOOK_MISSING = ("none", "nil")
# A spreadsheet shows one of these where its formula has failed.
_ERROR_CELL = re.compile(r"#[\w/]+[!?]|Err:[0-9]+|a formula with no value")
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


def read_covariate(sheet: Sheet, name: str, numbers: Floats, units: Categories) -> CovariateColumn:
    """Read a column as numbers if most of its cells are, and otherwise as a category. `numbers` is by record."""
    column = sheet.columns[covariate_role(name)]
    is_number = ~np.isnan(numbers)
    is_word = ~is_number & ~column.missing[column.codes]
    levels: tuple[str, ...] = ()
    if is_number.sum() > is_word.sum():
        sheet.refuse(column, is_word, "but most of that column holds numbers.")
        values = numbers
        is_blank = ~is_number & ~is_word
    else:
        values, levels = _read_levels(sheet, column)
        is_blank = np.isnan(values)
    return CovariateColumn(name, _with_blanks_filled(sheet, column, values, is_blank, units), levels)


def _read_levels(sheet: Sheet, column: Column) -> tuple[Floats, tuple[str, ...]]:
    """Return each record's level, or NaN, and the levels in sorted order. Case is ignored."""
    texts = [text.removeprefix(TYPED) for text in column.texts]
    is_error = np.array([_ERROR_CELL.fullmatch(text) is not None for text in texts])
    sheet.refuse(column, is_error[column.codes], "which is a spreadsheet's error.")
    spelling_of: dict[str, str] = {}
    for text, looks_missing in sorted(zip(texts, column.missing.tolist(), strict=True)):
        if not looks_missing or text.casefold() in _LEVELS_THAT_LOOK_MISSING:
            spelling_of.setdefault(text.casefold(), text)
    if len(spelling_of) > MOST_LEVELS:
        raise RecordsError(
            f"has {len(spelling_of):,} different texts in the covariate {column.name}, over the limit of {MOST_LEVELS} "
            "levels. Merge them, or give numbers."
        )
    for key in _LEVELS_THAT_LOOK_MISSING:
        if key in spelling_of:
            sheet.notes.append(f"In {column.name}, {spelling_of[key]!r} is taken as a level, not as missing.")
    keys = sorted(spelling_of)
    level_of = {key: level for level, key in enumerate(keys)}
    level_by_text = np.array([level_of.get(text.casefold(), np.nan) for text in texts], float)
    return level_by_text[column.codes], tuple(spelling_of[key] for key in keys)


def _with_blanks_filled(sheet: Sheet, column: Column, values: Floats, is_blank: Flags, units: Categories) -> Floats:
    """Give a blank cell its unit's value, if the unit has just one. Any other blank is a fault."""
    least = np.full(len(units.labels), np.nan)
    greatest = least.copy()
    np.fmin.at(least, units.codes, values)
    np.fmax.at(greatest, units.codes, values)
    has_no_value = np.isnan(least)[units.codes]
    has_several = (least < greatest)[units.codes]
    blank = f"the covariate {column.name} is blank"
    sheet.fault(np.flatnonzero(is_blank & has_no_value), f"{blank}, as it is in all the unit's rows. Fill it in.")
    sheet.fault(np.flatnonzero(is_blank & has_several), f"{blank}, and the unit's other rows differ in it. Fill it in.")
    filled_rows = np.unique(sheet.rows[is_blank & ~has_no_value & ~has_several]).tolist()
    if filled_rows:
        sheet.notes.append(
            f"The covariate {column.name} is blank in {row_list(filled_rows, MOST_ROWS_IN_A_NOTE)}, where it takes the "
            "value in the unit's other rows."
        )
    return np.where(is_blank, least[units.codes], values)


def covariates_of(
    sheet: Sheet, columns: Sequence[CovariateColumn], records: Integers, unit: Integers, age: Floats
) -> tuple[Covariates, list[str]]:
    """Return the covariates in these records, which are in order of `unit` and `age`, with warnings about them."""
    labels: list[str] = []
    baselines: list[str] = []
    variables: list[Floats] = []
    warnings: list[str] = []
    is_at_same_time = (np.diff(unit, prepend=-1) == 0) & (np.diff(age, prepend=0) == 0)
    for column in columns:
        values = column.values[records]
        for index in np.flatnonzero(is_at_same_time & (np.diff(values, prepend=0) != 0)):
            sheet.fault(records[index - 1 : index + 1], f"a unit has two values of {column.name} at one time.")
        if values.min() == values.max():
            warnings.append(f"The covariate {column.name} is the same in every row, so its effect cannot be learnt.")
        if not column.levels:
            labels.append(column.name)
            baselines.append("")
            variables.append(values)
            continue
        warnings += _rare_level_warnings(column, values.astype(np.int64), unit)
        baseline, *other_levels = np.unique(values).astype(int).tolist()
        for level in other_levels:
            labels.append(f"{column.name}={column.levels[level]}")
            baselines.append(column.levels[baseline])
            variables.append((values == level).astype(float))
    if not labels:
        return Covariates(), warnings

    matrix = np.column_stack(variables)
    # The sums go in sorted order, so that the order of the rows does not reach their last bits.
    in_order = np.sort(matrix, axis=0)
    is_number = np.array([not baseline for baseline in baselines])
    centres = np.where(is_number, in_order.mean(axis=0), 0.0)
    varies = in_order[0] < in_order[-1]
    scales = np.where(is_number & varies, in_order.std(axis=0), 1.0)
    profiles = distinct_rows(*matrix.T)
    is_first = np.diff(unit, prepend=-1) != 0
    is_entry = is_first | (np.diff(profiles.codes, prepend=-1) != 0)
    covariates = Covariates(
        labels=tuple(labels),
        baselines=tuple(baselines),
        centres=centres,
        scales=scales,
        profiles=np.where(varies, (matrix[profiles.first] - centres) / scales, 0.0),
        unit=unit[is_entry],
        age=np.where(is_first, -np.inf, age)[is_entry],
        profile=profiles.codes[is_entry],
    )
    varying_labels = [label for label, does_vary in zip(labels, varies, strict=True) if does_vary]
    return covariates, warnings + _collinearity_warnings(matrix[:, varies], varying_labels)


def _rare_level_warnings(column: CovariateColumn, level: Integers, unit: Integers) -> list[str]:
    unit_counts = np.bincount(level[distinct_rows(level, unit).first])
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
