"""The columns of a table of autopsy records, and the roles by which a `Sheet` knows them."""

from collections.abc import Collection, Iterable, Mapping

from preposterior.records.sheet import folded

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

# These columns describe the whole system. The default header of each is the name of its role.
SYSTEM_COLUMNS = (TIME, SYSTEM, START)
# So do these, but they give way to a component of the same name.
LIFE_TABLE_COLUMNS = (COUNT, ENTRY, LAST_OK)


def component_role(name: str) -> str:
    """Return the role of the column that has the findings on a component."""
    return f"component {name}"


def roles_by_key(component_names: Iterable[str], columns: Mapping[str, str | bool]) -> dict[str, str]:
    """Return the role of each key that the setting `columns` may have, given what it has.

    A column of a life table is not sought by its default header if that is the header of another role.
    """
    roles = {column: column for column in SYSTEM_COLUMNS}
    for name in component_names:
        roles[name] = component_role(name)
    headers = [columns.get(key, key) for key in (*roles, *(columns.keys() & set(LIFE_TABLE_COLUMNS)))]
    taken_headers = {folded(header) for header in headers if isinstance(header, str)}
    for column in LIFE_TABLE_COLUMNS:
        if column in columns or folded(column) not in taken_headers:
            roles.setdefault(column, column)
    return roles


def optional_keys(roles: Mapping[str, str], component_names: Collection[str]) -> list[str]:
    """Return the keys whose columns may be absent. The state of a lone component is that of its system."""
    optional = [key for key in (SYSTEM, START, *LIFE_TABLE_COLUMNS) if roles.get(key) == key]
    return [*optional, *component_names] if len(component_names) == 1 else optional
