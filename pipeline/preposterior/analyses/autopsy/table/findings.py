"""Reads what each cell says of a component or of the system: that it worked, that it had failed, or nothing."""

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.records import Findings
from preposterior.analyses.autopsy.table.columns import CAUSE, CODES, SYSTEM, Coding, ZeroOne, component_role
from preposterior.arrays import Flags
from preposterior.columns.oversights import header_words
from preposterior.errors import listed
from preposterior.records.sheet import TYPED, Column, Sheet, folded, label_key
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, SEEN, UNKNOWN

_WORKING_WORDS = (
    *("ok", "o.k.", "okay", "working", "works", "functioning", "functional", "operating", "operational", "running"),
    *("up", "good", "sound", "intact", "alive", "healthy", "pass", "passed"),
    *("survived", "censored", "suspended", "suspension", "not failed", "still running", "still working"),
)
_FAILED_WORDS = (
    *("failed", "fail", "fails", "failure", "broken", "down", "dead", "faulty", "defective"),
    *("not ok", "not working"),
)
_ZERO_WORDS = ("0", "false", "f", "no", "n")
_ONE_WORDS = ("1", "true", "t", "yes", "y")
_BINARY_WORDS = frozenset(_ZERO_WORDS + _ONE_WORDS)
_FINDING_OF_CODE = {"failed": FAILED, "ok": OK, "found-failed": BEFORE}
# Under a header with one of these words, a 1 says the opposite of what this value of `zero_one` does.
_CONTRARY_HEADERS = {
    "1-is-failed": r"cens\w*|susp\w*|running|alive|surviv(ed|or|ing)|working|ok|active|in service|not failed",
    "0-is-failed": r"failed|failure|event|dead|death|broken|uncens\w*|not cens\w*",
}

# This sign starts a time by which a component had failed, as in "<=1.5".
_AT_MOST_SIGN = re.compile(r"^(?:<=|=<|≤|⩽|≦|<) ?")
# This code stands beside those of the findings, for a text that is neither a known word nor missing.
_NOT_A_WORD = -1
_ZERO_ONE_REMEDY = 'Set zero_one = "1-is-failed", or "0-is-failed", "1-is-candidate" or "times".'
_MOST_CODES_SHOWN = 5
# No code is a longer number than this.
_LONGEST_NUMERIC_CODE = 8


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


def holds_survivors(texts: list[str], coding: Coding) -> bool:
    """Return whether any of these texts is a word for working, or one of the user's codes."""
    return not {*_WORKING_WORDS, *map(label_key, coding.codes)}.isdisjoint(map(label_key, texts))


def holds_flags(texts: list[str]) -> bool:
    """Return whether these texts are all spellings of 0 and 1, and have both."""
    words = set(map(label_key, texts))
    return words <= _BINARY_WORDS and not words.isdisjoint(_ZERO_WORDS) and not words.isdisjoint(_ONE_WORDS)


def codes_remedy(column: Column, records: Flags) -> str:
    """Return the sentence that says how to give a meaning to the words in some records."""
    texts = [column.texts[code].removeprefix(TYPED) for code in np.unique(column.codes[records])[:_MOST_CODES_SHOWN]]
    entries = ", ".join(f'{json.dumps(text[:40], ensure_ascii=False)} = "…"' for text in texts)
    return f'Set codes = {{ {entries} }}, with "failed", "ok" or "found-failed".'


def read_component_cells(sheet: Sheet, name: str, coding: Coding) -> ComponentCells:
    """Read the words in a component's column."""
    column = sheet.columns[component_role(name)]
    # Beside a column of the system's states, a code for a blank is meant for that one.
    codes = {word: code for word, code in coding.codes.items() if word or SYSTEM not in sheet.columns}
    findings = _read_words(sheet, column, coding.state_names[name], coding._replace(codes=codes))
    time_texts = [""] * len(findings)
    for index in np.flatnonzero(findings == _NOT_A_WORD).tolist():
        time_texts[index] = _AT_MOST_SIGN.sub("", column.texts[index])
        findings[index] = SEEN if time_texts[index] == column.texts[index] else BEFORE
    return ComponentCells(column, findings[column.codes], time_texts)


def read_system_column(sheet: Sheet, coding: Coding, is_open: Flags) -> Findings | None:
    """Return FAILED, OK or BEFORE for each record, or None if the table has no such column.

    A record that `is_open` has no time of failure, and needs no word.
    """
    column = sheet.columns.get(SYSTEM)
    if column is None:
        return None
    # A lone component with no column is in the state of its system, which may go by the component's names.
    (name, state_names), *others = coding.state_names.items()
    is_lone = not others and component_role(name) not in sheet.columns
    if coding.zero_one == "1-is-candidate":
        # A system is no candidate for the cause of its own failure.
        coding = coding._replace(zero_one="1-is-failed")
    states = _read_words(sheet, column, state_names if is_lone else (), coding)[column.codes]
    states[is_open & (states == UNKNOWN)] = OK
    is_unread = (states == _NOT_A_WORD) | (states == UNKNOWN)
    sheet.refuse(column, is_unread, f"which is neither failed nor ok. {codes_remedy(column, is_unread)}")
    return np.where(is_unread, FAILED, states).astype(np.int8)


def with_causes(sheet: Sheet, coding: Coding, finding: Findings, states: Findings | None) -> Findings:
    """Fill in the `finding` (record, component) from the column of causes, and return the states of the systems.

    The component that a row names has failed, and those with no column of their own were working.
    """
    column = sheet.columns[CAUSE]
    names = list(coding.state_names)
    number_of = {label_key(coding.columns.get(name) or name): number for number, name in enumerate(names)}
    number_of |= {label_key(name): number for number, name in enumerate(names)}
    number_of |= {label_key(word): names.index(code) for word, code in coding.codes.items() if code not in CODES}
    named = np.array([number_of.get(label_key(text), -1) for text in column.texts])[column.codes]
    # Without a column of the systems' states, a word such as "none" may mean no failure as well as no known cause.
    is_unknown = column.holds_any(["", "?", "unknown"]) if states is None else column.missing
    vocabulary = _vocabulary((), coding)
    unnamed = [
        vocabulary.get(label_key(text), UNKNOWN if unknown else _NOT_A_WORD)
        for text, unknown in zip(column.texts, is_unknown, strict=True)
    ]
    said = np.where(named >= 0, FAILED, np.array(unnamed)[column.codes])
    if states is None:
        # An unknown cause is that of a failure. But a blank may as well mean that there was none.
        is_blank = (said == UNKNOWN) & column.is_empty
        sheet.refuse(column, is_blank, f"and no column system says if it failed. {codes_remedy(column, is_blank)}")
        states = np.where(np.isin(said, (OK, BEFORE)), said, FAILED).astype(np.int8)
    is_unread = said == _NOT_A_WORD
    remedy = f"{codes_remedy(column, is_unread).removesuffix('.')}, or with the component that it stands for."
    sheet.refuse(column, is_unread, f"which is none of the components {listed(names)}. {remedy}")
    is_contrary = (said == OK) & (states != OK) & ~column.missing[column.codes]
    sheet.refuse(column, is_contrary, "which says that it worked, but the system is said to have failed.")

    is_known = (named >= 0) | (states == OK)
    for number, name in enumerate(names):
        is_named = named == number
        if component_role(name) in sheet.columns:
            sheet.refuse(column, is_named & (finding[:, number] == OK), f"but {name} was working.")
            # Of several components that have failed, this one stopped the system.
            finding[is_named & (states == FAILED) & np.isin(finding[:, number], (FAILED, UNKNOWN)), number] = SEEN
            finding[is_named & (finding[:, number] == UNKNOWN), number] = FAILED
        else:
            finding[is_known, number] = np.where(is_named, FAILED, OK)[is_known]
    return states


def states_without_column(sheet: Sheet, cells: Sequence[ComponentCells], is_open: Flags, *, is_lone: bool) -> Findings:
    """Return the systems' states if only the components have columns. A system has failed unless its row says not."""
    has_failed = ~is_open
    if is_lone and cells:
        column, finding, _ = cells[0]
        has_failed &= finding != OK
        is_silent = has_failed & (finding == UNKNOWN)
        sheet.refuse(column, is_silent, f"which is neither failed nor ok. {codes_remedy(column, is_silent)}")
    else:
        sheet.remarks.append("There is no column system, so each row with a time is a failure.")
        if cells:
            is_blank = [(each.finding == UNKNOWN) & each.column.is_empty for each in cells]
            cause = (
                'has no finding, and no column system says if it failed. Add that column, or write "?" for a failure.'
            )
            sheet.fault(np.flatnonzero(has_failed & np.all(is_blank, axis=0)), cause)
    return np.where(has_failed, FAILED, OK).astype(np.int8)


def _read_words(sheet: Sheet, column: Column, state_names: Sequence[str], coding: Coding) -> Findings:
    """Return OK, FAILED, BEFORE, UNKNOWN or _NOT_A_WORD for each of a column's distinct texts."""
    # A column may hold a million distinct times, and to fold them all would be slow.
    words = [
        text if text[:1].isdigit() and len(text) > _LONGEST_NUMERIC_CODE else label_key(text) for text in column.texts
    ]
    missing = column.missing.tolist()
    present_words = {word for word, is_missing in zip(words, missing, strict=True) if not is_missing}

    vocabulary = _vocabulary(state_names, coding)
    other_words = present_words - vocabulary.keys()
    # In a table without a T, an F is as likely to mean failed as false.
    has_doubtful_f = "f" in other_words and not any({"T", "t"} & set(other.texts) for other in sheet.columns.values())
    if other_words and other_words <= _BINARY_WORDS and not has_doubtful_f:
        zero_one = coding.zero_one
        if zero_one is None and other_words == present_words:
            if not any(question.endswith(_ZERO_ONE_REMEDY) for question in sheet.questions):
                cells = " and ".join(sorted(present_words))
                sheet.ask(f"has only {cells} in the column {column.name}, which is ambiguous. {_ZERO_ONE_REMEDY}")
            # Until that is settled, these cells should cause no other question.
            vocabulary = dict.fromkeys(other_words, FAILED) | vocabulary
        elif _is_contrary(column, zero_one):
            is_binary = np.isin(words, list(other_words))[column.codes]
            sheet.ask(
                f'has the column {column.name}, whose name contradicts "{zero_one}". {codes_remedy(column, is_binary)}'
            )
        vocabulary = _binary_vocabulary(zero_one) | vocabulary

    # The vocabulary comes first, since a state may have a name such as "none" that would otherwise mean missing.
    findings = [
        vocabulary.get(word, UNKNOWN if blank else _NOT_A_WORD) for word, blank in zip(words, missing, strict=True)
    ]
    return np.array(findings, np.int8)


def _is_contrary(column: Column, zero_one: ZeroOne | None) -> bool:
    """Return whether a header says the opposite of `zero_one`. The longest phrase decides, as in "not censored"."""
    found = {
        meaning: re.search(rf"\b(?:{words})\b", header_words(column)) for meaning, words in _CONTRARY_HEADERS.items()
    }
    lengths = {meaning: len(phrase[0]) for meaning, phrase in found.items() if phrase}
    return bool(lengths) and max(lengths, key=lengths.__getitem__) == zero_one


def _vocabulary(state_names: Sequence[str], coding: Coding) -> dict[str, int]:
    """Return the finding that each word stands for. The user's codes and names for states win over the usual words."""
    vocabulary = dict.fromkeys(_WORKING_WORDS, OK) | dict.fromkeys(_FAILED_WORDS, FAILED) | {"found failed": BEFORE}
    if state_names:
        failed_name, working_name = state_names
        vocabulary[label_key(failed_name)] = FAILED
        vocabulary[label_key(working_name)] = OK
    return vocabulary | {label_key(word): _FINDING_OF_CODE.get(code, FAILED) for word, code in coding.codes.items()}


def _binary_vocabulary(zero_one: ZeroOne | None) -> dict[str, int]:
    """Return the finding that each spelling of 0 and 1 stands for. There are none where 0 and 1 are times."""
    if zero_one == "1-is-failed":
        return dict.fromkeys(_ZERO_WORDS, OK) | dict.fromkeys(_ONE_WORDS, FAILED)
    if zero_one == "0-is-failed":
        return dict.fromkeys(_ZERO_WORDS, FAILED) | dict.fromkeys(_ONE_WORDS, OK)
    if zero_one == "1-is-candidate":
        return dict.fromkeys(_ZERO_WORDS, OK) | dict.fromkeys(_ONE_WORDS, UNKNOWN)
    return {}
