"""The columns of a table of autopsy records, and the roles by which a `Sheet` knows them."""

from collections.abc import Iterable

# The age or the date at which the system failed, or at which it was last known to work.
TIME = "time"
# Whether the system had failed.
SYSTEM = "system"
# The date from which the other dates in the row are measured.
START = "start"

# These columns describe the whole system. The default header of each is the name of its role.
SYSTEM_COLUMNS = (TIME, SYSTEM, START)
OPTIONAL_COLUMNS = (SYSTEM, START)


def component_role(name: str) -> str:
    """Return the role of the column that has the findings on a component."""
    return f"component {name}"


def roles_by_key(component_names: Iterable[str]) -> dict[str, str]:
    """Return the role of each key that the setting `columns` may have."""
    roles = {column: column for column in SYSTEM_COLUMNS}
    for name in component_names:
        roles[name] = component_role(name)
    return roles
