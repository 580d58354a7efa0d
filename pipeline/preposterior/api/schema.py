"""The study file's JSON Schema, made from the tables that check it. It cannot see what only the whole study shows."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from preposterior.model.distributions import PARAMETERS
from preposterior.stage.catalogue import ANALYSES, settings_of
from preposterior.study.checking import Table
from preposterior.study.components import ComponentTable
from preposterior.study.distributions import distribution, prior
from preposterior.study.system import SystemTable

Schema = dict[str, Any]
_NUMBER, _TEXT = {"type": "number"}, {"type": "string"}


def _table(properties: Schema, required: bool = False) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "additionalProperties": False,
        "required": [*properties] * required,
    }


def _named(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _one_or_list(item: Schema) -> Schema:
    return {"anyOf": [item, {"type": "array", "items": item}]}


_RANGE = _table(dict.fromkeys(("start", "stop", "step", "num"), _NUMBER) | {"log": {"type": "boolean"}})
_PRIORS = (("shape", "rate"), ("mean", "sd"), ("low", "high"))
_DEFINITIONS = {
    "grid": {"anyOf": [_one_or_list(_NUMBER), _RANGE | {"required": ["start", "stop"]}]},
    "prior": {"anyOf": [_table(dict.fromkeys(keys, _NUMBER | {"exclusiveMinimum": 0}), True) for keys in _PRIORS]},
    "distribution": {
        "anyOf": [
            _table({"distribution": {"const": name}} | dict.fromkeys(keys, _NUMBER), True)
            for name, keys in PARAMETERS.items()
        ]
    },
}
# The keys whose values are checked by hand.
_BY_KEY = {
    "prior": _one_or_list(_named("prior")),
    "sojourn": _one_or_list(_named("distribution")),
    "priors": _one_or_list(_TEXT),
    "data": {"anyOf": [_TEXT, _table({"stage": _TEXT}, True)]},
}


class _Generator(GenerateJsonSchema):
    def function_plain_schema(self, schema: Any) -> Schema:
        names: dict[object, str] = {prior: "prior", distribution: "distribution"}
        return {"anyOf": [{"definition": names.get(schema["function"]["function"], "grid")}]}

    def nullable_schema(self, schema: Any) -> Schema:
        """TOML has no null."""
        return self.generate_inner(schema["schema"])


def _of(table: type[Table]) -> Schema:
    whole = table.model_json_schema(schema_generator=_Generator)
    parts = whole.pop("$defs", {})

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return [plain(each) for each in value]
        if not isinstance(value, dict):
            return value
        if "$ref" in value or "definition" in value:
            return plain(parts[value["$ref"].rpartition("/")[2]]) if "$ref" in value else _named(value["definition"])
        kept = {key: each for key, each in value.items() if each is not None and key not in ("title", "description")}
        return {key: plain(each) for key, each in kept.items()}

    found: Schema = plain(whole)
    found["properties"] |= {key: each for key, each in _BY_KEY.items() if key in table.model_fields}
    return found


def _with_parameters(schema: Schema) -> Schema:
    """Any value may be `"$name"`."""

    def either(inner: Schema) -> Schema:
        return {"anyOf": [_with_parameters(inner), _named("parameter")]} if inner else inner

    found = dict(schema)
    found |= (
        {"properties": {key: either(each) for key, each in schema["properties"].items()}}
        if "properties" in schema
        else {}
    )
    found |= {"items": either(schema["items"])} if "items" in schema else {}
    return found | ({"anyOf": [_with_parameters(each) for each in schema["anyOf"]]} if "anyOf" in schema else {})


def study_schema() -> Schema:
    common = {"analysis": {}, "title": _TEXT, "parameters": {"type": "object"}, "sweep": {"type": "object"}}
    cases = []
    for name in ANALYSES:
        own = _of(settings_of(name))
        chosen = {"properties": {"analysis": {"const": name}}, "required": ["analysis"]}
        cases.append({"if": chosen, "then": _with_parameters(own | {"properties": common | own["properties"]})})
    stage = {"type": "object", "properties": {"analysis": {"enum": list(ANALYSES)}}, "required": ["analysis"]}
    top = _with_parameters(
        _table({"title": _TEXT, "time_unit": _TEXT, "seed": {"type": "integer"}, "system": _of(SystemTable)})
    )
    top["properties"] |= {
        "parameters": {"type": "object"},
        "components": {"type": "object", "additionalProperties": _with_parameters(_of(ComponentTable))},
        "stages": {"type": "object", "additionalProperties": _with_parameters(stage) | {"allOf": cases}},
    }
    definitions = {name: _with_parameters(each) for name, each in _DEFINITIONS.items()}
    definitions["parameter"] = _TEXT | {"pattern": r"^\$"}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A preposterior study",
        **top,
        "definitions": definitions,
    }
