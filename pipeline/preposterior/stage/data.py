"""The settings of every stage that reads a table of records."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import Field

from preposterior.errors import suggestion
from preposterior.estimation.nuts import CHAINS
from preposterior.records.reading import Frame, Wanted, read
from preposterior.records.sheet import Options, RecordsError, Sheet
from preposterior.records.values import SECONDS
from preposterior.stage.scope import Scope
from preposterior.stage.settings import Settings
from preposterior.study.checking import Problem, Whole, shown

TimeUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
Singular = Literal["second", "minute", "hour", "day", "week", "month", "year"]


class DataSettings(Settings):
    data: Any
    columns: dict[str, str] = {}
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    time_unit: Literal[TimeUnit, Singular] | None = None
    encoding: str | None = None
    sheet: str | None = None

    def options(self, scope: Scope) -> Options:
        own, whole = self.time_unit and self.time_unit.removesuffix("s"), scope.shared.content.get("time_unit", "")
        study_unit = unit if (unit := whole.lower().removesuffix("s")) in SECONDS else None
        if own and study_unit and own != study_unit:
            raise Problem(f"is {self.time_unit!r}, but the study's is {whole!r}. Use one unit throughout.", "time_unit")
        return Options(self.decimal, self.date_order, own, self.encoding, self.sheet, study_unit)

    def wanted(self, roles: Mapping[str, str], optional: Collection[str], words: Collection[str] = ()) -> Wanted:
        """`roles` has the role of each key of `columns`. A column's default name is its key."""
        for key in self.columns.keys() - roles.keys():
            raise Problem(f"is an unknown key. {suggestion(key, roles)}", "columns", key)
        names = {role: self.columns.get(key, key) for key, role in roles.items()}
        return Wanted(names, sorted(roles[key] for key in optional if key not in self.columns), words)

    @contextmanager
    def reading(self, scope: Scope, wanted: Wanted) -> Iterator[Sheet]:
        """The table. The faults that are noted in it are raised together at the end."""
        if not isinstance(self.data, str | Frame):
            raise Problem(f"is {shown(self.data)}, but should be the name of a CSV, TSV or xlsx file.", "data")
        try:
            sheet = read(
                self.data if isinstance(self.data, Frame) else scope.shared.folder / self.data,
                wanted,
                self.options(scope),
            )
            yield sheet
            sheet.finish()
        except RecordsError as error:
            source = "a DataFrame" if isinstance(self.data, Frame) else repr(self.data)
            raise Problem(f"is {source}, which {error}", "data") from None


class FitSettings(DataSettings):
    samples: Annotated[Whole, Field(ge=40, le=10**6)] = 4000

    @property
    def draws(self) -> int:
        """For each chain."""
        return -(-self.samples // CHAINS)
