"""Says how a table of autopsy records was read, and which of its unused columns seem to have a role."""

import re
from collections.abc import Callable
from functools import partial

from preposterior.analyses.autopsy.table.columns import (
    CAUSE,
    COUNT,
    ENTRY,
    LAST_OK,
    LIFE_TABLE_COLUMNS,
    START,
    SYSTEM,
    TIME,
    Coding,
    component_role,
)
from preposterior.analyses.autopsy.table.findings import holds_flags, holds_states, holds_survivors
from preposterior.analyses.autopsy.table.reading import AutopsyTable
from preposterior.columns.account import Reading, reading_of
from preposterior.columns.covariates import covariate_role
from preposterior.columns.names import UNIT
from preposterior.columns.oversights import START_WORDS, Hint, check_unused_columns, holds_moments, holds_no_flags
from preposterior.errors import counted
from preposterior.records.sheet import TYPED, Sheet, folded

_MEANINGS = {
    TIME: "when the system failed, was found failed or still worked",
    SYSTEM: "whether the system had failed",
    START: "when the system was new",
    COUNT: "the number of systems in the row",
    ENTRY: "when the system came under observation",
    LAST_OK: "when the system was last seen working",
    UNIT: "the name of the unit",
    CAUSE: "the component that failed",
}
_MEANINGS_WITH_EXPOSURE = {TIME: "the time in service", COUNT: "the number of failures in that time"}
# Without one of these, the lives come out wrong by any factor.
_ROLES_ASKED_ABOUT = (SYSTEM, COUNT, ENTRY)
_MOST_CODES = 12


def _holds_counts(texts: list[str]) -> bool:
    """Return whether these texts are whole numbers, other than all 1 or the numbers of the rows."""
    are_whole = all(
        re.fullmatch(r"[0-9][0-9,. ']*", text) and not re.search(r"[.,](?!0+$)[0-9]{1,2}$", text) for text in texts
    )
    numbers_the_rows = texts == [str(row + 1) for row in range(len(texts))] and len(texts) > _MOST_CODES
    return are_whole and texts != ["1"] and not numbers_the_rows


def _holds_times(texts: list[str]) -> bool:
    return all(re.search("[0-9]", text) for text in texts) and any(text.strip(f"0.,{TYPED}") for text in texts)


def _holds_codes(texts: list[str]) -> bool:
    return len(texts) <= _MOST_CODES


_LAST_OK_WORDS = r"last ?(ok|seen|good|work\w*|visit\w*|inspect\w*|check\w*|known)|previous|^(left|lower)( bound)?$"
_ENTRY_WORDS = (
    r"entry|enter(ed)?|trunc\w*|first (seen|observed)|(observed|watched) (from|since)|observation start"
    r"|^t ?(start|l|0)$"
)
_COUNT_WORDS = (
    r"counts?|qty|quantity|pcs|freq(uency)?|(number|num|no|n)\.? (of|in|units|systems)|^(n|number|units|weights?)$"
)
_SYSTEM_WORDS = r"status|event|cens\w*|susp\w*|failed|delta|outcome|dead|alive|running|^(state|fail(ures?)?)$"
# The words in a header that suggest each role, and the test of its cells. A column counts for the first that it fits.
_SIGNS: list[tuple[str, str, Callable[[list[str]], bool]]] = [
    (LAST_OK, _LAST_OK_WORDS, _holds_times),
    (ENTRY, _ENTRY_WORDS, _holds_times),
    (COUNT, _COUNT_WORDS, _holds_counts),
    (SYSTEM, _SYSTEM_WORDS, _holds_codes),
    (START, START_WORDS, holds_no_flags),
    (SYSTEM, "", lambda texts: holds_states(texts) or holds_flags(texts)),
    (START, "", holds_moments),
]


def check_other_columns(sheet: Sheet, table: AutopsyTable, coding: Coding) -> None:
    """Ask or warn about each unused column that seems to have a role."""
    names = list(coding.state_names)
    hints = []
    signs = _SIGNS.copy()
    signs.append((SYSTEM, "", partial(holds_survivors, coding=coding)))
    for role, words, contents in signs:
        if role in sheet.columns or role in coding.turned_off or table.is_exposure:
            continue
        remedy = f'If so, set columns = {{ {role} = "{{name}}" }}. If not, set columns = {{ {role} = false }}.'
        if role in names:
            remedy = f'If so, rename the component {role}, and set columns = {{ {role} = "{{name}}" }}.'
        is_question = role in _ROLES_ASKED_ABOUT and role not in names
        hints.append(Hint(_MEANINGS[role], remedy, words, contents, is_question))

    remedy = "If so, describe it under [components], and name it in [system]."
    if len(names) == 1 and component_role(names[0]) not in sheet.columns:
        remedy = f'If so, set columns = {{ {names[0]} = "{{name}}" }}.'
    hints.append(Hint("what was found of a component", remedy, contents=holds_states))
    if len(names) > 1 and CAUSE not in sheet.columns:
        remedy = 'If so, set columns = { cause = "{name}" }.'
        hints.append(
            Hint(_MEANINGS[CAUSE], remedy, contents=lambda texts: {*map(folded, texts)} <= {*map(folded, names)})
        )
    check_unused_columns(sheet, hints, coding.turned_off)


def describe(sheet: Sheet, table: AutopsyTable, coding: Coding) -> Reading:
    """Return the account of a table with all its warnings."""
    for name in coding.state_names:
        if name in LIFE_TABLE_COLUMNS and component_role(name) in sheet.columns:
            sheet.remarks.append(f"A component is named {name}, so the table has no other column of that name.")

    records = table.records
    sizes = [counted(int(table.counts[records.system_failed].sum()), "failure")]
    meanings = _MEANINGS | {component_role(name): f"what was found of {name}" for name in coding.state_names}
    meanings |= {covariate_role(name): "a covariate" for name in coding.covariates}
    if table.is_exposure:
        return reading_of(sheet, table.times, sizes, meanings | _MEANINGS_WITH_EXPOSURE)
    found_count = int(table.counts[records.has_interval].sum())
    if found_count:
        sizes[0] += f", of which {found_count:,} lie between two times"
    return reading_of(sheet, table.times, [counted(int(table.counts.sum()), "system"), *sizes], meanings)
