"""Checks the tables of a study with pydantic, and words what is wrong as a place and a cause."""

from collections.abc import Callable, Iterable
from typing import Annotated, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from preposterior.errors import counted, suggestion

# The keys and list positions that lead to a value in the study.
Place = tuple[str | int, ...]
Checked = TypeVar("Checked")
_LONGEST_SHOWN = 60
# Pydantic's names for some types, in the words of a study file.
_EXPECTED_TYPES = {
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list",
    "tuple_type": "a list",
    "int_type": "a whole number",
}


class Problem(ValueError):
    """What is wrong at a place in the study. The cause is a sentence that lacks its subject, such as "is missing."

    The place starts as that within the table being checked. It grows as the problem passes through `within`.
    """

    def __init__(self, cause: str, *place: str | int) -> None:
        super().__init__(cause)
        self.cause = cause
        self.place = place
        self.place_is_complete = False

    def __str__(self) -> str:
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place)
        return f"{path.removeprefix('.') or 'the study'} {self.cause}"


class within:
    """Puts a place before that of a problem inside the block.

    A place that starts at the `top` of the study is complete.

    This is a class, because a sweep enters it many times for each cell, and a generator would cost three times as much.
    """

    def __init__(self, *place: str | int, top: bool = False) -> None:
        self._place = place
        self._top = top

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, problem: BaseException | None, traceback: object) -> None:
        if isinstance(problem, Problem) and not problem.place_is_complete:
            problem.place = (*self._place, *problem.place)
            problem.place_is_complete = self._top


def _as_whole_number(value: object) -> object:
    """Accept a float such as 1e6, which is a fair way to write a count."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_as_whole_number)]


class Table(BaseModel):
    """A table of the study file. It takes no unknown key and converts no type."""

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: object) -> object:
        if isinstance(table, dict):
            refuse_unknown_keys(table, cls.model_fields)
        return table

    @classmethod
    def check(cls, table: object) -> Self:
        """Return the checked table, or raise a Problem for the first thing that is wrong."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise as_problem(error.errors()[0]) from None


def written_as(kind: object) -> PlainValidator:
    """Mark a setting that is checked later, as in `Annotated[object, written_as(int | str)]`. The schema has `kind`."""
    return PlainValidator(lambda written: written, json_schema_input_type=kind)


def check(adapter: TypeAdapter[Checked], value: object) -> Checked:
    """Return a single checked value, or raise a Problem."""
    try:
        return adapter.validate_python(value, strict=True)
    except ValidationError as error:
        raise as_problem(error.errors()[0]) from None


def refuse_unknown_keys(keys: Iterable[str], known: Iterable[str]) -> None:
    """Raise a Problem, with the nearest known key, for the first key that is not known."""
    known = list(known)
    for key in keys:
        if key not in known:
            raise Problem(f"is an unknown key. {suggestion(key, known)}", key)


def refuse_repeats(names: list[str], *place: str | int) -> None:
    """Raise a Problem if a list has a name more than once."""
    if len(set(names)) < len(names):
        raise Problem(f"lists {max(names, key=names.count)!r} more than once.", *place)


def one_or_each(
    written: object, build: Callable[[object], Checked], noun: str, count: int, there_are: str, unit: str
) -> tuple[Checked, ...]:
    """Check a value that is written once for all of `count` things, or as a list with one for each.

    The other arguments word the error, as in "lists 2 `noun`s, but `there_are` 3 `unit`s".
    """
    if written is None:
        return ()
    if not isinstance(written, list):
        return (build(written),) * count
    if len(written) != count:
        raise Problem(
            f"lists {counted(len(written), noun)}, but {there_are} {counted(count, unit)}. "
            f"Give one {noun} without a list, or a list of {count}."
        )
    items = []
    for position, item in enumerate(written):
        with within(position):
            items.append(build(item))
    return tuple(items)


def shown(value: object) -> str:
    """Return a value as a message shows it: as TOML writes it, and cut if it is long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 1] + "…"


def as_problem(error: ErrorDetails) -> Problem:
    """Word one of pydantic's errors."""
    place = error["loc"]
    raised = error.get("ctx", {}).get("error")
    if isinstance(raised, Problem):
        problem = Problem(raised.cause, *raised.place)
        problem.place_is_complete = raised.place_is_complete
        if not problem.place_is_complete:
            problem.place = (*place, *raised.place)
        return problem
    if raised is not None:
        return Problem(f"is refused: {raised}", *place)
    if error["type"] == "missing":
        return Problem("is missing.", *place)
    return Problem(f"is {shown(error['input'])}, but {_broken_rule(error)}", *place)


def _broken_rule(error: ErrorDetails) -> str:
    """Return the end of a sentence, such as "should be a list."."""
    if error["type"] in _EXPECTED_TYPES:
        return f"should be {_EXPECTED_TYPES[error['type']]}."
    # Pydantic's messages start with a subject of their own, such as "Input".
    rule = error["msg"].partition(" ")[2]
    rule = rule.replace("a valid", "a").replace(" after validation", "").removesuffix(", not more")
    if error["type"] == "literal_error" and isinstance(error["input"], str):
        allowed = error["ctx"]["expected"].split("'")[1::2]
        hint = suggestion(error["input"], allowed)
        if hint.endswith("?"):
            return f"{rule}. {hint}"
    return f"{rule}."
