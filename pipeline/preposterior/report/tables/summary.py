"""A stage's summary for the terminal. It holds only text, so the report's index can keep it for a later run."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class RenderedTable(NamedTuple):
    """A table whose cells have been written as text.

    The first `label_columns` columns name the rows. The `note` says which rows or columns are left out, and is empty
    if none is.
    """

    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    label_columns: int
    note: str


class StageSummary(NamedTuple):
    """All that the terminal prints about one stage. A run prints only the `brief` findings, and no table.

    The findings of a stage that `decides` how to spend money are printed even if it has not changed.
    `table_files` has the CSV file of each table in the report, by name. It is empty for a table that is too large.
    """

    name: str
    heading: str
    warnings: Sequence[str]
    findings: Sequence[str]
    tables: Sequence[RenderedTable]
    brief: Sequence[str] = ()
    decides: bool = False
    table_files: Mapping[str, str] = {}
