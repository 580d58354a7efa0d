"""The settings of every stage that reads a table of records."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import Field

from preposterior.analyses.inference.nuts import CHAINS
from preposterior.records.reading import Frame, Wanted, read
from preposterior.records.sheet import Options, RecordsError, Sheet
from preposterior.study.checking import Problem, Whole, shown
from preposterior.study.scope import Scope
from preposterior.study.stages.settings import Settings

TimeUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
Singular = Literal["second", "minute", "hour", "day", "week", "month", "year"]


class FitSettings(Settings):
    data: Any
    columns: dict[str, str] = {}
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    time_unit: Literal[TimeUnit, Singular] | None = None
    encoding: str | None = None
    sheet: str | None = None
    samples: Annotated[Whole, Field(ge=40, le=10**6)] = 4000

    @property
    def draws(self) -> int:
        """For each chain."""
        return -(-self.samples // CHAINS)

    @property
    def options(self) -> Options:
        return Options(self.decimal, self.date_order, self.time_unit, self.encoding, self.sheet)

    @contextmanager
    def reading(self, scope: Scope, wanted: Wanted) -> Iterator[Sheet]:
        """The table. The faults that are noted in it are raised together at the end."""
        if not isinstance(self.data, str | Frame):
            raise Problem(f"is {shown(self.data)}, but should be the name of a CSV, TSV or xlsx file.", "data")
        try:
            sheet = read(
                self.data if isinstance(self.data, Frame) else scope.shared.folder / self.data, wanted, self.options
            )
            yield sheet
            sheet.finish()
        except RecordsError as error:
            source = "a DataFrame" if isinstance(self.data, Frame) else repr(self.data)
            raise Problem(f"is {source}, which {error}", "data") from None
