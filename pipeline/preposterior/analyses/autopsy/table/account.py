"""Says how a table of autopsy records was read, and which of its unused columns seem to have a role."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from preposterior.analyses.autopsy.table.columns import (
    COUNT,
    ENTRY,
    LAST_OK,
    LIFE_TABLE_COLUMNS,
    START,
    SYSTEM,
    TIME,
    component_role,
)
from preposterior.analyses.autopsy.table.findings import holds_flags, holds_states
from preposterior.analyses.autopsy.table.reading import AutopsyTable
from preposterior.errors import counted
from preposterior.records.account import START_WORDS, Hint, Reading, holds_moments, note_unused_columns, reading_of
from preposterior.records.sheet import Sheet, folded

_MEANINGS = {
    TIME: "when the system failed, was found failed or still worked",
    SYSTEM: "whether the system had failed",
    START: "when the system was new",
    COUNT: "the number of systems in the row",
    ENTRY: "when the system came under observation",
    LAST_OK: "when the system was last seen working",
}
# The words in a header that suggest each role. A column counts for the first that it fits.
_WORDS = {
    LAST_OK: r"last ?(ok|seen|good|work\w*|visit\w*|inspect\w*|check\w*|known)|previous|^(left|lower)( bound)?$",
    ENTRY: r"entry|enter(ed)?|truncat\w*|first (seen|observed)|(observed|watched) (from|since)|observation start",
    COUNT: r"counts?|qty|quantity|freq(uency)?|(number|num|no|n) (of|in|units|systems)|^(n|number|units|weights?)$",
    SYSTEM: r"system (state|status)|status|event|cens\w*|suspen\w*|failed|delta|outcome|^(state|failures?)$",
    START: START_WORDS,
}
_CONTENTS = {SYSTEM: lambda texts: holds_states(texts) or holds_flags(texts), START: holds_moments}


def describe(sheet: Sheet, table: AutopsyTable, component_names: Sequence[str], turned_off: Collection[str]) -> Reading:
    """Return the account of a table with all its notes. `turned_off` has the keys that are false in `columns`."""
    for name in component_names:
        if name in LIFE_TABLE_COLUMNS and component_role(name) in sheet.columns:
            sheet.notes.append(
                f"A component is named {name}, so no column is taken as {_MEANINGS[name]}. "
                "To give that too, rename the component."
            )

    # A column that the user has turned off is no oversight.
    dismissed = {folded(key) for key in turned_off}
    suspects = [column for column in sheet.unused if folded(column.name) not in dismissed]
    note_unused_columns(replace(sheet, unused=suspects), _hints(sheet, component_names, turned_off))

    failures = int(table.counts[table.records.system_failed].sum())
    sizes = [counted(int(table.counts.sum()), "system"), counted(failures, "failure")]
    meanings = _MEANINGS | {component_role(name): f"what was found of {name}" for name in component_names}
    return reading_of(sheet, table.times, sizes, meanings)


def _hints(sheet: Sheet, component_names: Sequence[str], turned_off: Collection[str]) -> list[Hint]:
    """Return a hint for each role that has no column, and those for findings on components."""
    by_name = []
    by_contents = []
    for role, words in _WORDS.items():
        if role in sheet.columns or role in turned_off:
            continue
        setting = f'columns = {{ {role} = "{{name}}" }}'
        remedy = f"If so, set {setting}. If not, {role} = false there ends this warning."
        if role in component_names:
            remedy = f"If so, rename the component {role}, and set {setting}."
        by_name.append(Hint(_MEANINGS[role], remedy, words))
        if role in _CONTENTS:
            by_contents.append(Hint(_MEANINGS[role], remedy, contents=_CONTENTS[role]))

    remedy = "If so, describe it under [components], and name it in [system]."
    if component_role(component_names[0]) not in sheet.columns:
        remedy = f'If so, set columns = {{ {component_names[0]} = "{{name}}" }}.'
    hints = [*by_name, *by_contents, Hint("what was found of a component", remedy, contents=holds_states)]
    if len(component_names) > 1:
        names = set(map(folded, component_names))
        remedy = "If so, write failed in that component's own column."
        hints.append(Hint("the cause of each failure", remedy, contents=lambda texts: set(map(folded, texts)) <= names))
    return hints
