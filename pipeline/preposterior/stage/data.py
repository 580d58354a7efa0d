"""The keys of every built-in analysis that reads a table of records."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from preposterior.estimation.mcmc.nuts import CHAINS
from preposterior.records.calendar import SECONDS
from preposterior.records.reading import Frame, read
from preposterior.records.sheet import Options, RecordsError, Sheet, Wanted
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.priors import HandsOnFit
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, Whole, refuse_unknown_keys, shown, within, written_as

_PluralUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
_SingularUnit = Literal["second", "minute", "hour", "day", "week", "month", "year"]


def _check_header(written: object) -> object:
    if not isinstance(written, str) and written is not False:
        raise Problem(f"is {shown(written)}, but should be a column's header in quotes, or false.")
    return written


_Header = Annotated[str | Literal[False], BeforeValidator(_check_header)]


class OnRecords(BuiltIn):
    """A built-in analysis of a table of records."""

    data: Annotated[object, written_as(str)] = Field(
        description="The CSV, TSV or xlsx file of the records, from the study's folder."
    )
    columns: dict[str, _Header] = Field(
        {},
        description="The header of each column that does not have its default name, or false to leave one unread.",
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where the table does not show it.")
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="The order of the day and the month, where the dates do not show it."
    )
    time_unit: Literal[_PluralUnit, _SingularUnit] | None = Field(
        None, description="The unit in which dates are turned into times. By default, the study's."
    )
    encoding: str | None = Field(None, description="The file's encoding, where it cannot be detected.")
    sheet: str | None = Field(None, description="The sheet of a workbook that holds the records.")

    @property
    def columns_turned_off(self) -> list[str]:
        """The keys that are false in `columns`."""
        return [key for key, header in self.columns.items() if header is False]

    def reading_options(self, scope: Scope) -> Options:
        """Return how the table is to be read."""
        stage_unit = self.time_unit.removesuffix("s") if self.time_unit else None
        study_unit: str | None = scope.time_unit.lower().removesuffix("s")
        if study_unit not in SECONDS:
            study_unit = None
        if stage_unit and study_unit and stage_unit != study_unit:
            cause = f"is {self.time_unit!r}, but the study's is {scope.time_unit!r}. Use one unit throughout."
            raise Problem(cause, "time_unit")
        return Options(self.decimal, self.date_order, stage_unit, self.encoding, self.sheet, study_unit)

    def wanted_columns(
        self, roles: Mapping[str, str], optional: Collection[str], words: Collection[str] = ()
    ) -> Wanted:
        """Return the columns to read.

        `roles` has the reader's role for each key that `columns` may have, and a column's default header is its key.
        The `optional` keys need no column unless `columns` names one, and false there leaves theirs unread. `words` are
        the labels that cells may hold.
        """
        with within("columns"):
            refuse_unknown_keys(self.columns, roles)
        headers = {}
        for key, role in roles.items():
            header = self.columns.get(key, key)
            if header is not False:
                headers[role] = header
            elif key not in optional:
                cause = "is false, but this stage cannot do without that column. Give its header, or remove the key."
                raise Problem(cause, "columns", key)
        optional_roles = sorted(roles[key] for key in optional if key not in self.columns)
        return Wanted(headers, optional_roles, words)

    @contextmanager
    def reading(self, scope: Scope, wanted: Wanted) -> Iterator[Sheet]:
        """Give the table. The faults that are noted in it are raised together at the end of the block."""
        if not isinstance(self.data, str | Frame):
            raise Problem(f"is {shown(self.data)}, but should be the name of a CSV, TSV or xlsx file.", "data")
        source = self.data if isinstance(self.data, Frame) else scope.folder / self.data
        try:
            sheet = read(source, wanted, self.reading_options(scope))
            sheet.source = "The DataFrame" if isinstance(self.data, Frame) else self.data
            yield sheet
            sheet.finish()
        except RecordsError as error:
            name = "a DataFrame" if isinstance(self.data, Frame) else repr(self.data)
            raise Problem(f"is {name}, which {error}", "data") from None


class Fitting(OnRecords, HandsOnFit):
    """A built-in analysis that draws from the posterior of a model, given a table of records."""

    samples: Annotated[Whole, Field(ge=40, le=10**6)] = Field(
        4000, description=f"The number of draws from the posterior, over all {CHAINS} chains."
    )

    @property
    def draws_per_chain(self) -> int:
        return math.ceil(self.samples / CHAINS)

    @property
    def draw_count(self) -> int:
        return CHAINS * self.draws_per_chain
