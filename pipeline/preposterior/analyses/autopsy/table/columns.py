"""The columns of a table of autopsy records, and the roles by which a `Sheet` knows them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

from preposterior.columns.names import UNIT
from preposterior.records.sheet import Sheet

# The age or the date at which the system failed or was found failed, or at which it was last known to work.
TIME = "time"
# Whether the system had failed.
SYSTEM = "system"
# The date, the year or the number from which the other times in the row are measured.
START = "start"
# The number of systems that the row stands for.
COUNT = "count"
# When the system came under observation, working.
ENTRY = "entry"
# When a system that was found failed had last been seen working.
LAST_OK = "last_ok"
# The name of the component that failed.
CAUSE = "cause"
# The time in service of some systems, and the number of failures in it. These two stand in for the time.
EXPOSURE = "exposure"
FAILURES = "failures"

# These columns describe the whole system. The default header of each is the name of its role.
SYSTEM_COLUMNS = (TIME, SYSTEM, START)
# So do these, but they give way to a component of the same name.
LIFE_TABLE_COLUMNS = (COUNT, ENTRY, LAST_OK, UNIT, CAUSE, EXPOSURE, FAILURES)

# What a column of only 0 and 1, or of only such words as yes and no, means.
ZeroOne = Literal["1-is-failed", "0-is-failed", "1-is-candidate", "times"]
# A word of the user's stands for one of these, or in a column of causes for a component.
CODES = ("failed", "ok", "found-failed")


class Coding(NamedTuple):
    """What a stage says of its table."""

    # Each component, in the model's order, with any names for its two states.
    state_names: Mapping[str, Sequence[str]]
    # The setting `columns`, as it is written.
    columns: Mapping[str, object]
    zero_one: ZeroOne | None
    codes: Mapping[str, str]
    covariates: Sequence[str]

    @property
    def turned_off(self) -> list[str]:
        return [key for key, header in self.columns.items() if header is False]


def component_role(name: str) -> str:
    """Return the role of the column that has the findings on a component."""
    return f"component {name}"


def roles_by_key(component_names: Collection[str]) -> dict[str, str]:
    """Return the role of each key that the setting `columns` may have."""
    roles = {column: column for column in (*SYSTEM_COLUMNS, *LIFE_TABLE_COLUMNS)}
    return roles | {name: component_role(name) for name in component_names}


def required_keys(component_names: Collection[str]) -> list[list[str]]:
    """Return the lists of keys of which a table must have one. The state of a lone component is that of its system."""
    if len(component_names) == 1:
        return [[TIME], [EXPOSURE, FAILURES]]
    return [[TIME, *component_names], [TIME, CAUSE]]


def release_spare_columns(sheet: Sheet, coding: Coding) -> None:
    """Leave unused a column that has a default header, if the table has the columns that it would stand in for."""
    names = coding.state_names
    spare_roles = []
    if all(component_role(name) in sheet.columns for name in names) or _has_causes_of_another_kind(sheet, coding):
        spare_roles.append(CAUSE)
    if TIME in sheet.columns and EXPOSURE not in coding.columns and FAILURES not in coding.columns:
        spare_roles += [EXPOSURE, FAILURES]
    columns = dict(sheet.columns)
    spare = [columns.pop(role) for role in spare_roles if role in columns and role not in coding.columns]
    sheet.columns = columns
    sheet.unused = [*sheet.unused, *spare]


def _has_causes_of_another_kind(sheet: Sheet, coding: Coding) -> bool:
    """Return whether the column of causes of a lone component never names it, as one of wear and corrosion does."""
    if len(coding.state_names) > 1 or CAUSE not in sheet.columns:
        return False
    words = [word for word, code in coding.codes.items() if code not in CODES]
    return not sheet.columns[CAUSE].holds_any([*coding.state_names, *words]).any()
