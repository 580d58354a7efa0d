"""The keys of every built-in analysis that reads a table of records."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from preposterior.columns.covariates import covariate_role
from preposterior.columns.names import UNIT, unit_role
from preposterior.estimation.mcmc.nuts import CHAINS
from preposterior.records.reading import Frame, read
from preposterior.records.sheet import Options, RecordsError, Sheet, Wanted, folded
from preposterior.stage.built_in import Accepted, BuiltIn
from preposterior.stage.priors import HandsOnFit
from preposterior.stage.scope import Scope
from preposterior.study.checking import Problem, Whole, refuse_repeats, refuse_unknown_keys, shown, within, written_as
from preposterior.time_units import unit_named

_PluralUnit = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
_SingularUnit = Literal["second", "minute", "hour", "day", "week", "month", "year"]


def _check_header(written: object) -> object:
    is_list = isinstance(written, list) and written and all(isinstance(header, str) for header in written)
    if not isinstance(written, str) and written is not False and not is_list:
        raise Problem(f"is {shown(written)}, but should be a column's header in quotes, or false.")
    return written


def _check_missing(written: object) -> object:
    if isinstance(written, bool) or not isinstance(written, int | float | str):
        raise Problem(f"is {shown(written)}, but should be a number or a string.")
    return written


def _check_date_format(written: str) -> str:
    directives = re.findall("%(.?)", written.replace("%%", ""))
    is_pattern = set(directives) <= set("aAbBdfHIjmMpSyYz") and len(set(directives)) == len(directives)
    if written not in ("spreadsheet", "none") and not (is_pattern and set(directives) & set("Yy")):
        cause = (
            'but should be a strptime pattern with a year and no week, such as "%d%m%Y", or "spreadsheet" or "none".'
        )
        raise Problem(f"is {written!r}, {cause}")
    return written


_Header = Annotated[str | Literal[False] | list[str], BeforeValidator(_check_header)]
_MissingValue = Annotated[object, written_as(float | str), BeforeValidator(_check_missing)]


class OnRecords(BuiltIn):
    """A built-in analysis of a table of records."""

    data: Annotated[object, written_as(str)] = Field(
        description="The CSV, TSV or xlsx file of the records, from the study's folder."
    )
    columns: dict[str, _Header] = Field(
        {},
        description="The header of each column with another name, or false to leave one unread. unit may be a list.",
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where the table does not show it.")
    date_order: Literal["day-first", "month-first"] | None = Field(
        None, description="The order of the day and the month, where the dates do not show it."
    )
    date_format: Annotated[str, AfterValidator(_check_date_format)] | None = Field(
        None, description='A strptime pattern of the dates, or "spreadsheet" for serial days, or "none" for numbers.'
    )
    time_unit: Literal[_PluralUnit, _SingularUnit] | None = Field(
        None, description="The unit in which dates are turned into times. By default, the study's."
    )
    encoding: str | None = Field(None, description="The file's encoding, if it is neither Unicode nor Western Windows.")
    sheet: str | None = Field(None, description="The sheet of a workbook that holds the records.")
    missing: list[_MissingValue] = Field([], description="These readings, jobs or dates stand for none, such as 0.")
    accept: Accepted = Field([])

    @property
    def columns_turned_off(self) -> list[str]:
        """The keys that are false in `columns`."""
        return [key for key, header in self.columns.items() if header is False]

    def reading_options(self, scope: Scope) -> Options:
        """Return how the table is to be read."""
        stage_unit = self.time_unit.removesuffix("s") if self.time_unit else None
        study_unit = unit_named(scope.time_unit)
        if stage_unit and study_unit and stage_unit != study_unit:
            cause = f"is {self.time_unit!r}, but the study's is {scope.time_unit!r}. Use one unit throughout."
            raise Problem(cause, "time_unit")
        return Options(
            decimal=self.decimal,
            date_order=self.date_order,
            date_format=self.date_format,
            time_unit=stage_unit or study_unit,
            encoding=self.encoding,
            sheet=self.sheet,
            missing=tuple(self.missing),
            accept=tuple(self.accept),
        )

    @property
    def other_columns(self) -> dict[str, str]:
        """The header of each column that another key than `columns` names, by its role. The table must have them."""
        return {}

    def wanted_columns(self, roles: Mapping[str, str], required: Sequence[Collection[str]]) -> Wanted:
        """Return the columns to read.

        `roles` has the reader's role for each key that `columns` may have, and a column's default header is its key.
        The table must have all the keys in one of the lists in `required`, and those that `columns` names. False there
        leaves a column unread.
        """
        with within("columns"):
            refuse_unknown_keys(self.columns, roles)
        named: dict[str, str] = {}
        for key, written in self.columns.items():
            if isinstance(written, list) and roles[key] != UNIT:
                raise Problem("is a list, but only the unit may be named by several columns.", "columns", key)
            if isinstance(written, list):
                named |= {unit_role(position): header for position, header in enumerate(written)}
            elif written is not False:
                named[roles[key]] = written

        turned_off = set(self.columns_turned_off)
        possible = [keys for keys in required if turned_off.isdisjoint(keys) and set(keys) <= roles.keys()]
        if not possible:
            cause = "is false, but this stage cannot do without that column. Give its header, or remove the key."
            raise Problem(cause, "columns", next(key for key in required[0] if key in turned_off))
        # An optional column gives up its default header to one that is named so, or whose key comes later.
        claimant = {folded(key): key for key in roles if key not in self.columns} | dict.fromkeys(
            map(folded, named.values())
        )
        is_sought = {
            key: key not in self.columns and (key in possible[0] or claimant[folded(key)] == key) for key in roles
        }
        defaults = {role: key for key, role in roles.items() if is_sought[key]}
        named |= self.other_columns
        return Wanted(
            defaults | named, [[*(roles[key] for key in keys if roles[key] not in named), *named] for keys in possible]
        )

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
    covariates: list[str] = Field([], description="The effects of these columns add to the log rates.")

    @property
    def other_columns(self) -> dict[str, str]:
        refuse_repeats(self.covariates, "covariates")
        return {covariate_role(name): name for name in self.covariates}

    @property
    def draws_per_chain(self) -> int:
        return math.ceil(self.samples / CHAINS)

    @property
    def draw_count(self) -> int:
        return CHAINS * self.draws_per_chain
