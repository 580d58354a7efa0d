"""Autopsy records: one row for each system, with what is known of each component."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.records.sheet import Column, RecordsError, Sheet, folded, row_list
from preposterior.records.values import times
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, SEEN, UNKNOWN

_WORKING = "ok,o.k.,okay,working,works,functioning,functional,operating,operational,running,up,good,sound,intact,alive"
_WORKING += ",healthy,pass,passed,survived,censored,suspended,not failed"
_FAILED = "failed,fail,fails,failure,broken,down,dead,faulty,defective,not ok,not working"
_WORDS = dict.fromkeys(_WORKING.split(","), OK) | dict.fromkeys(_FAILED.split(","), FAILED)
_BINARY = {"0": 0, "1": 1, "0.0": 0, "1.0": 1, "false": 0, "true": 1, "no": 0, "yes": 1, "n": 0, "y": 1}
_BY = re.compile(r"^(?:<=|=<|≤|⩽|≦|<) ?")
_NUMBER = -1


class Autopsies(NamedTuple):
    """Times, findings as in `preposterior_kernels.autopsy.findings`, and whether the system had failed, by record."""

    time: Floats
    failed: NDArray[np.bool_]
    finding: NDArray[np.int8]  # (record, component)
    finding_time: Floats  # the record's own time, unless the cell gives one


def role(component: str) -> str:
    return f"component {component}"


def _findings(column: Column, state_names: Sequence[str], zero_one: str | None) -> NDArray[np.int8]:
    """By text."""
    words = _WORDS | dict(zip(map(folded, state_names), (FAILED, OK), strict=False))
    missing = column.missing
    keys = [text if text[:1].isdigit() else folded(text) for text in column.texts]
    present = {key for key, absent in zip(keys, missing.tolist(), strict=True) if not absent}
    if zero_one is None and present and present <= _BINARY.keys() - words.keys():
        raise RecordsError(
            f"has only {' and '.join(sorted(present))} in the column {column.name}, which is ambiguous. "
            'Set zero_one to "1-is-failed", "0-is-failed" or "times".'
        )
    if zero_one and zero_one != "times" and present - words.keys() <= _BINARY.keys():
        words = {key: FAILED if value == int(zero_one[0]) else OK for key, value in _BINARY.items()} | words
    found = np.array([words.get(key, _NUMBER) for key in keys], np.int8)
    return np.where(missing & (found == _NUMBER), UNKNOWN, found).astype(np.int8)


def autopsies(
    sheet: Sheet, components: Mapping[str, Sequence[str]], zero_one: str | None
) -> tuple[Autopsies, list[str]]:
    """`components` has each one's state names. Also returns notes on what was assumed. Bad rows go to the sheet."""
    columns = {name: sheet.columns[role(name)] for name in components}
    kinds = {name: _findings(column, components[name], zero_one) for name, column in columns.items()}
    texts = {"time": sheet.columns["time"].texts}
    for name, column in columns.items():
        pairs = zip(column.texts, kinds[name].tolist(), strict=True)
        texts[role(name)] = [_BY.sub("", text) if kind == _NUMBER else "" for text, kind in pairs]
        bounded = np.array([text != own for text, own in zip(column.texts, texts[role(name)], strict=True)])
        kinds[name] = np.where(kinds[name] == _NUMBER, np.where(bounded, BEFORE, SEEN), kinds[name]).astype(np.int8)
    found = times(sheet, texts)
    time, dated = found["time"], sheet.sound
    finding = np.stack([kinds[name][column.codes] for name, column in columns.items()], axis=1)
    when = np.repeat(time[:, None], len(columns), axis=1)
    for k, (name, column) in enumerate(columns.items()):
        timed, own = np.isin(finding[:, k], (SEEN, BEFORE)), found[role(name)]
        sheet.refuse(column, timed & np.isnan(own) & dated, "which is none of ok, failed, a time, <=time and ?.")
        sheet.refuse(column, timed & (own <= 0), "but nothing can fail at or before the start.")
        sheet.refuse(column, timed & (own > time * (1 + 1e-12)), "which is after the record's time.")
        earlier = timed & (own < time * (1 - 1e-12))
        when[earlier, k] = own[earlier]
        finding[(finding[:, k] == BEFORE) & ~earlier, k] = FAILED
    failed, notes = _system(sheet, zero_one, np.isin(finding, (FAILED, SEEN, BEFORE)).sum(axis=1) == 0)
    at_once = (time == 0) & (failed | (finding == FAILED).any(axis=1))
    sheet.refuse(sheet.columns["time"], at_once, "but nothing can fail at the start.")
    return Autopsies(time, failed, finding, when), notes


def _system(sheet: Sheet, zero_one: str | None, unexplained: NDArray[np.bool_]) -> tuple[NDArray[np.bool_], list[str]]:
    """Whether each has failed. In the `unexplained` records, no component is known to have."""
    column = sheet.columns.get("system")
    if column is None:
        note = (
            f"There is no column named system, so {row_list(sheet.rows[unexplained].tolist(), 10)} count as failures, "
            "though no component was found failed. If a column tells, give its name in columns.system."
        )
        return np.ones(len(sheet.rows), bool), [note] * bool(unexplained.any())
    finding = _findings(column, (), zero_one)[column.codes]
    sheet.refuse(column, finding == _NUMBER, "which is neither failed nor ok.")
    blank = sheet.rows[finding == UNKNOWN].tolist()
    return finding != OK, [f"{column.name} is blank in {row_list(blank, 10)}, and is taken as failed."] * bool(blank)
