"""The JSON Schemas of the values that are checked by hand, and the marks that attach them to a setting."""

from typing import Any

from pydantic import WithJsonSchema

from preposterior.model.distributions import PARAMETERS

JsonSchema = dict[str, Any]
NUMBER: JsonSchema = {"type": "number"}
TEXT: JsonSchema = {"type": "string"}
# Pydantic follows each "$ref" that it meets. So a reference to one of the `DEFINITIONS` has this key until the end.
DEFINITION_KEY = "definition"


def table_of(properties: JsonSchema, *, required: bool = False) -> JsonSchema:
    """Return the schema of a table with these keys and no others."""
    schema: JsonSchema = {"type": "object", "properties": properties, "additionalProperties": False}
    if required:
        schema["required"] = list(properties)
    return schema


def list_of(item: JsonSchema) -> JsonSchema:
    return {"type": "array", "items": item}


def mapping_to(value: JsonSchema) -> JsonSchema:
    """Return the schema of a table whose keys the user chooses."""
    return {"type": "object", "additionalProperties": value}


def any_of(*choices: JsonSchema) -> JsonSchema:
    return {"anyOf": list(choices)}


def one_or_list(item: JsonSchema) -> JsonSchema:
    return any_of(item, list_of(item))


def written_as(*choices: JsonSchema) -> WithJsonSchema:
    """Mark a setting as written in one of these ways, as in `Annotated[object, written_as(TEXT)]`."""
    return WithJsonSchema(any_of(*choices))


def _number(description: str) -> JsonSchema:
    return {**NUMBER, "description": description}


def _positive_numbers(**descriptions: str) -> JsonSchema:
    properties = {key: {**_number(text), "exclusiveMinimum": 0} for key, text in descriptions.items()}
    return table_of(properties, required=True)


def _distribution(family: str) -> JsonSchema:
    parameters = {key: _number(f"The {key} of the {family} distribution.") for key in PARAMETERS[family]}
    if family == "lognormal":
        parameters["mu"] = _number("The mean of the logarithm.")
        parameters["sigma"] = _number("The standard deviation of the logarithm.")
    elif family == "uniform":
        parameters["low"] = _number("The least time.")
        parameters["high"] = _number("The greatest time.")
    return table_of(
        {"distribution": {"const": family, "description": "The kind of distribution."}, **parameters}, required=True
    )


_RANGE = table_of(
    {
        "start": _number("The first point."),
        "stop": _number("The last point, which is included."),
        "step": _number("The gap between points."),
        "num": _number("The number of points, in place of a step."),
        "log": {"type": "boolean", "description": "Whether the num points are evenly spaced in their logarithm."},
    }
)
GRID: JsonSchema = {DEFINITION_KEY: "grid"}
PRIOR: JsonSchema = {DEFINITION_KEY: "prior"}
DISTRIBUTION: JsonSchema = {DEFINITION_KEY: "distribution"}
STATE: JsonSchema = {"type": ["string", "integer"]}

DEFINITIONS: dict[str, JsonSchema] = {
    "grid": {
        "description": "A number, a list of numbers, or a range. A single number makes no dimension.",
        **any_of(one_or_list(NUMBER), {**_RANGE, "required": ["start", "stop"]}),
    },
    "prior": {
        "description": "The gamma prior of a rate.",
        **any_of(
            _positive_numbers(shape="The shape α.", rate="The rate parameter β. The mean is α / β."),
            _positive_numbers(mean="The mean.", sd="The standard deviation."),
            _positive_numbers(low="The 5% point.", high="The 95% point."),
        ),
    },
    "distribution": {
        "description": "The distribution of a time.",
        **any_of(*map(_distribution, PARAMETERS)),
    },
}
