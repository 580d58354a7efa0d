"""Makes the study file's JSON Schema from the classes that check it. It cannot see what only the whole study shows."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from preposterior.stage.analysis import Analysis
from preposterior.stage.sweep.catalogue import Catalogue
from preposterior.study.components import ComponentTable
from preposterior.study.system import SystemTable
from preposterior.study.top import StudyTable

JsonSchema = dict[str, Any]
_STAGE_KEYS: JsonSchema = {
    "analysis": {"description": "The kind of stage."},
    "title": {"type": "string", "description": "The heading of the stage in the report."},
    "parameters": {"type": "object", "description": "Values of the study's parameters for this stage alone."},
    "sweep": {"type": "object", "description": "A list or a grid for each parameter, or a set of scenarios."},
}
# Pydantic leaves its own names for the bounds of a number that has a validator.
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_PARAMETER: JsonSchema = {"type": "string", "pattern": r"^\$", "description": "The value of a parameter, as in $shape."}


class _Generator(GenerateJsonSchema):
    """Writes the schema of what TOML can hold."""

    def nullable_schema(self, schema: Any) -> JsonSchema:
        """TOML has no null, so a key that may be None is simply one that may be left out."""
        return self.generate_inner(schema["schema"])

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> JsonSchema:
        """A user's type that has no schema may be written in any way."""
        return {}

    def emit_warning(self, kind: Any, detail: str) -> None:
        """A default that JSON cannot hold is left out in silence."""


def _schema_of(table: type[BaseModel]) -> JsonSchema:
    """Return the schema of a table, in which any value may also be a parameter."""
    schema = table.model_json_schema(schema_generator=_Generator)
    inner_tables = schema.pop("$defs", {})
    return _adapted(schema, inner_tables)


def _adapted(schema: JsonSchema, inner_tables: dict[str, JsonSchema]) -> JsonSchema:
    """Write out the `inner_tables` that a schema refers to, and let each value in it be `"$name"`."""
    adapted = {_BOUNDS.get(key, key): value for key, value in schema.items() if key != "title" and value is not None}
    if "$ref" in adapted:
        name = adapted.pop("$ref").rpartition("/")[2]
        # A table that holds itself is written out once, and may hold anything after that.
        others = {other: table for other, table in inner_tables.items() if other != name}
        return _adapted({**inner_tables.get(name, {}), **adapted}, others)
    if "anyOf" in adapted:
        adapted["anyOf"] = [_adapted(choice, inner_tables) for choice in adapted["anyOf"]]
    if "properties" in adapted:
        properties = adapted["properties"].items()
        adapted["properties"] = {key: _or_parameter(_adapted(value, inner_tables)) for key, value in properties}
    if "prefixItems" in adapted:
        adapted["items"] = [_or_parameter(_adapted(item, inner_tables)) for item in adapted.pop("prefixItems")]
    for key in ("items", "additionalProperties"):
        if isinstance(adapted.get(key), dict):
            adapted[key] = _or_parameter(_adapted(adapted[key], inner_tables))
    return adapted


def _or_parameter(schema: JsonSchema) -> JsonSchema:
    """Add the choice of a parameter. The description and the default stay outermost, where editors look for them."""
    notes: JsonSchema = {key: schema[key] for key in ("description", "default") if key in schema}
    rules = {key: value for key, value in schema.items() if key not in notes}
    if not rules:
        return notes
    choices = rules["anyOf"] if rules.keys() == {"anyOf"} else [rules]
    return {**notes, "anyOf": [*choices, {"$ref": "#/definitions/parameter"}]}


def _stage_schema(catalogue: Catalogue) -> JsonSchema:
    cases = []
    for name in catalogue.names():
        kind = catalogue.find(name)
        assert kind is not None
        settings = _schema_of(kind)
        common_keys = {key: _or_parameter(schema) for key, schema in _STAGE_KEYS.items()}
        settings["properties"] = {**common_keys, **settings["properties"]}
        is_this_analysis = {"properties": {"analysis": {"const": name}}, "required": ["analysis"]}
        cases.append({"if": is_this_analysis, "then": settings})
    analysis = _or_parameter({**_STAGE_KEYS["analysis"], "enum": catalogue.names()})
    return {"type": "object", "properties": {"analysis": analysis}, "required": ["analysis"], "allOf": cases}


def study_schema(analyses: Iterable[type[Analysis]] = ()) -> JsonSchema:
    """Return the schema of a study that can use the built-in analyses, the installed ones, and these."""
    study = _schema_of(StudyTable)
    inner_schemas: dict[str, JsonSchema] = {
        "parameters": {"type": "object"},
        "components": {"type": "object", "additionalProperties": _or_parameter(_schema_of(ComponentTable))},
        "system": _or_parameter(_schema_of(SystemTable)),
        "stages": {"type": "object", "additionalProperties": _stage_schema(Catalogue(analyses))},
    }
    for key, schema in inner_schemas.items():
        study["properties"][key] = {**schema, "description": study["properties"][key]["description"]}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        **study,
        "title": "A preposterior study",
        "description": "A multistate system, and what to compute about it.",
        "definitions": {"parameter": _PARAMETER},
    }
