"""Checks tables with pydantic, and words its findings as a place and a cause."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from preposterior.errors import suggestion

Place = tuple[str | int, ...]
Checked = TypeVar("Checked")
_KINDS = {"model_type": "a table", "dict_type": "a table", "list_type": "a list", "int_type": "a whole number"}


class Problem(ValueError):
    """What is wrong at a place in the study. The cause is a sentence that lacks its subject: "is missing." """

    def __init__(self, cause: str, *place: str | int) -> None:
        super().__init__(cause)
        self.cause, self.place, self.settled = cause, place, False

    def __str__(self) -> str:
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.place)
        return f"{path.removeprefix('.') or 'the study'} {self.cause}"


@contextmanager
def within(*place: str | int, top: bool = False) -> Iterator[None]:
    """Put this place before that of a problem inside. One that starts at the `top` of the study is then complete."""
    try:
        yield
    except Problem as problem:
        if not problem.settled:
            problem.place, problem.settled = (*place, *problem.place), top
        raise


def _whole(value: object) -> object:
    """1e6 is a fair way to write a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]


class Table(BaseModel):
    """A table of the study file. It takes no unknown key and converts no type."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise Problem(f"is an unknown key. {suggestion(key, cls.model_fields)}", key)
        return table

    @classmethod
    def check(cls, table: object) -> Self:
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise _problem(error.errors()[0]) from None


def check(adapter: TypeAdapter[Checked], value: object) -> Checked:
    try:
        return adapter.validate_python(value, strict=True)
    except ValidationError as error:
        raise _problem(error.errors()[0]) from None


def shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:59] + "…"


def _problem(error: Mapping[str, Any]) -> Problem:
    inner = error.get("ctx", {}).get("error")
    if isinstance(inner, Problem):
        return Problem(inner.cause, *error["loc"], *inner.place)
    if error["type"] == "missing":
        return Problem("is missing.", *error["loc"])
    if inner:
        return Problem(str(inner), *error["loc"])
    rule = f"should be {_KINDS[error['type']]}" if error["type"] in _KINDS else error["msg"].partition(" ")[2]
    rule = rule.replace("a valid", "a").replace(" after validation", "").removesuffix(", not more")
    if error["type"] == "literal_error" and isinstance(error["input"], str):
        rule += ". " + suggestion(error["input"], error["ctx"]["expected"].split("'")[1::2]).removesuffix(".")
        rule = rule.partition(". Choose")[0]
    return Problem(f"is {shown(error['input'])}, but {rule}{'' if rule.endswith('?') else '.'}", *error["loc"])
