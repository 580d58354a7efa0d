"""Reads what each cell says of a component or of the system: that it worked, that it had failed, or nothing."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from preposterior.analyses.autopsy.records import Findings
from preposterior.analyses.autopsy.table.columns import SYSTEM
from preposterior.arrays import Flags
from preposterior.records.sheet import Column, RecordsError, Sheet, folded, row_list
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, SEEN, UNKNOWN

# What a column of only 0 and 1, or of only such words as yes and no, means.
ZeroOne = Literal["1-is-failed", "0-is-failed", "1-is-candidate", "times"]

_WORKING_WORDS = (
    *("ok", "o.k.", "okay", "working", "works", "functioning", "functional", "operating", "operational", "running"),
    *("up", "good", "sound", "intact", "alive", "healthy", "pass", "passed"),
    *("survived", "censored", "suspended", "not failed"),
)
_FAILED_WORDS = (
    *("failed", "fail", "fails", "failure", "broken", "down", "dead", "faulty", "defective"),
    *("not ok", "not working"),
)
_ZERO_WORDS = ("0", "0.0", "false", "f", "no", "n")
_ONE_WORDS = ("1", "1.0", "true", "t", "yes", "y")
_BINARY_WORDS = frozenset(_ZERO_WORDS + _ONE_WORDS)

# This sign starts a time by which a component had failed, as in "<=1.5".
_AT_MOST_SIGN = re.compile(r"^(?:<=|=<|≤|⩽|≦|<) ?")
# This code stands beside those of the findings, for a text that is neither a known word nor missing.
_NOT_A_WORD = -1
_MOST_ROWS_IN_NOTE = 10


class ComponentCells(NamedTuple):
    """A component's column, after its words have been read and before its times have.

    A text that is not a known word is taken for a time. Its finding is BEFORE if it has a sign such as "<=", and SEEN
    if it has none.
    """

    column: Column
    finding: Findings  # (record,)
    time_texts: list[str]  # for each of `column.texts`, the time that it gives without its sign, or else ""


def holds_states(texts: list[str]) -> bool:
    """Return whether these texts are all words for working or failed."""
    return set(map(folded, texts)) <= {*_WORKING_WORDS, *_FAILED_WORDS}


def holds_flags(texts: list[str]) -> bool:
    """Return whether these texts are all spellings of 0 and 1, and have both."""
    words = set(map(folded, texts))
    return words <= _BINARY_WORDS and not words.isdisjoint(_ZERO_WORDS) and not words.isdisjoint(_ONE_WORDS)


def read_component_cells(
    sheet: Sheet, role: str, state_names: Sequence[str], zero_one: ZeroOne | None
) -> ComponentCells:
    """Read the words in a component's column. `state_names` has its names for failed and working, or is empty."""
    column = sheet.columns[role]
    finding_of_text = []
    time_texts = []
    for text, finding in zip(column.texts, _read_words(sheet, column, state_names, zero_one), strict=True):
        if finding == _NOT_A_WORD:
            time_text = _AT_MOST_SIGN.sub("", text)
            finding_of_text.append(SEEN if time_text == text else BEFORE)
            time_texts.append(time_text)
        else:
            finding_of_text.append(finding)
            time_texts.append("")
    return ComponentCells(column, np.array(finding_of_text, np.int8)[column.codes], time_texts)


def read_system_states(sheet: Sheet, finding: Findings, state_names: Sequence[str], zero_one: ZeroOne | None) -> Flags:
    """Read whether each system had failed, which it has unless the table says otherwise.

    `finding` (record, component) tells it where a system of one component has no column of its own. It also serves to
    notice a column of the system's states that goes by another name. `state_names` are further words for the states.
    """
    column = sheet.columns.get(SYSTEM)
    if column is None:
        return _states_without_column(sheet, finding)

    # A system is no candidate for the cause of its own failure.
    system_zero_one: ZeroOne | None = "1-is-failed" if zero_one == "1-is-candidate" else zero_one
    system_finding = np.array(_read_words(sheet, column, state_names, system_zero_one), np.int8)[column.codes]
    sheet.refuse(column, system_finding == _NOT_A_WORD, "which is neither failed nor ok.")
    blank_rows = sheet.rows[system_finding == UNKNOWN].tolist()
    if blank_rows:
        sheet.notes.append(
            f"{column.name} is blank in {row_list(blank_rows, _MOST_ROWS_IN_NOTE)}, and is taken as failed."
        )
    return np.not_equal(system_finding, OK)


def _states_without_column(sheet: Sheet, finding: Findings) -> Flags:
    failed = np.ones(len(sheet.rows), bool)
    if finding.shape[1] == 1:
        failed = finding[:, 0] != OK
    has_failed_component = np.isin(finding, (FAILED, SEEN, BEFORE)).any(axis=1)
    doubtful_rows = sheet.rows[failed & ~has_failed_component].tolist()
    if doubtful_rows:
        sheet.notes.append(
            f"There is no column named system, so {row_list(doubtful_rows, _MOST_ROWS_IN_NOTE)} count as failures, "
            "though no component was found failed. If a column tells, give its name in columns.system."
        )
    return failed


def _read_words(sheet: Sheet, column: Column, state_names: Sequence[str], zero_one: ZeroOne | None) -> list[int]:
    """Return OK, FAILED, UNKNOWN or _NOT_A_WORD for each of a column's distinct texts.

    Raises RecordsError if the column has only such texts as 0 and 1, and `zero_one` does not say what they mean.
    """
    # A column may hold a million distinct times, and to fold them all would be slow.
    words = [text if text[:1].isdigit() else folded(text) for text in column.texts]
    missing = column.missing.tolist()
    present_words = {word for word, is_missing in zip(words, missing, strict=True) if not is_missing}

    vocabulary = _vocabulary(state_names)
    other_words = present_words - vocabulary.keys()
    # Beside such a word as "ok", an F is as likely to mean failed as false.
    has_doubtful_f = "f" in other_words and other_words != present_words and "t" not in other_words
    if other_words and other_words <= _BINARY_WORDS and not has_doubtful_f:
        if zero_one is None and other_words == present_words:
            raise RecordsError(
                f"has only {' and '.join(sorted(present_words))} in the column {column.name}, which is ambiguous. "
                'Set zero_one to "1-is-failed", "0-is-failed", "1-is-candidate" or "times".'
            )
        if other_words == {"f"}:
            sheet.notes.append(f"{column.name} has only F, which is taken as false. If it means failed, write that.")
        vocabulary = _binary_vocabulary(zero_one) | vocabulary

    # The vocabulary comes first, since a state may have a name such as "none" that would otherwise mean missing.
    return [
        vocabulary.get(word, UNKNOWN if is_missing else _NOT_A_WORD)
        for word, is_missing in zip(words, missing, strict=True)
    ]


def _vocabulary(state_names: Sequence[str]) -> dict[str, int]:
    """Return the finding that each word stands for. A component's own names for its states win over the usual words."""
    vocabulary = dict.fromkeys(_WORKING_WORDS, OK) | dict.fromkeys(_FAILED_WORDS, FAILED)
    if state_names:
        failed_name, working_name = state_names
        vocabulary[folded(failed_name)] = FAILED
        vocabulary[folded(working_name)] = OK
    return vocabulary


def _binary_vocabulary(zero_one: ZeroOne | None) -> dict[str, int]:
    """Return the finding that each spelling of 0 and 1 stands for. There are none where 0 and 1 are times."""
    if zero_one == "1-is-failed":
        return dict.fromkeys(_ZERO_WORDS, OK) | dict.fromkeys(_ONE_WORDS, FAILED)
    if zero_one == "0-is-failed":
        return dict.fromkeys(_ZERO_WORDS, FAILED) | dict.fromkeys(_ONE_WORDS, OK)
    if zero_one == "1-is-candidate":
        return dict.fromkeys(_ZERO_WORDS, OK) | dict.fromkeys(_ONE_WORDS, UNKNOWN)
    return {}
