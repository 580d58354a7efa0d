"""Reads the key `like`, which gives a component the keys of another, and the very same uncertain rates."""

from collections.abc import Mapping
from typing import Any

from preposterior.errors import suggestion
from preposterior.study.checking import Problem, shown, within

_SHARED_KEYS = ("states", "prior", "moves", "move_probabilities", "sojourn", "weibull_shape")
_TABLES_BY_NAME = ("actions", "inspections", "sensors")


class Likeness:
    """The components' `tables`, each with the keys that it takes from those that it is like.

    A set of like components has one *original*, which is like no other. `original_of` names it for all the members.
    """

    def __init__(self, written: Mapping[str, Any]) -> None:
        self._written = written
        self.model_of = {
            name: self._model(name) for name, table in written.items() if isinstance(table, dict) and "like" in table
        }
        self.tables: dict[str, Any] = {name: table for name, table in written.items() if name not in self.model_of}
        self.original_of: dict[str, str] = {}
        for name in self.model_of:
            for heir in self._line_of_heirs(name):
                model = self.model_of[heir]
                self.original_of[heir] = self.original_of.setdefault(model, model)
                self.tables[heir] = _inherited(self.tables[model], written[heir])

    def original(self, name: str) -> str:
        """Return a component's original, which is itself if it is like no other."""
        return self.original_of.get(name, name)

    def members(self, name: str) -> list[str]:
        """Return a component and all that are like it, in name order."""
        if name not in self.original_of:
            return [name]
        return sorted(member for member, original in self.original_of.items() if original == self.original_of[name])

    def giver(self, name: str, key: str) -> str:
        """Return the component in whose table a component's key is written."""
        while name in self.model_of and key not in self._written[name]:
            name = self.model_of[name]
        return name

    def _model(self, name: str) -> str:
        table = self._written[name]
        model = table["like"]
        with within("components", name, top=True):
            if isinstance(model, str) and model.startswith("$"):
                raise Problem(f"is {model!r}, but cannot be a parameter. Name the component itself.", "like")
            if not isinstance(model, str) or model not in self._written:
                hint = suggestion(str(model), self._written)
                raise Problem(f"is {shown(model)}, which is not a component. {hint}", "like")
            for key in _SHARED_KEYS:
                if key in table:
                    raise Problem(
                        f"is set, but {name} is like {model}, and so has the very same states and rates. Remove this "
                        "key, or else remove like and describe the component in full.",
                        key,
                    )
        return model

    def _line_of_heirs(self, name: str) -> list[str]:
        """Return the components that still lack their tables on the way to this one, from the original's end."""
        line: dict[str, None] = {}
        while name not in self.tables:
            if name in line:
                with within("components", name, top=True):
                    raise Problem(
                        f"leads in a circle, through {', '.join(line)}. Describe one of them in full.", "like"
                    )
            line[name] = None
            name = self.model_of[name]
        return list(line)[::-1]


def _inherited(model: object, own: Mapping[str, Any]) -> dict[str, Any]:
    """Add a component's own keys to its model's. Actions and instruments are added by name, unless it lists none."""
    model = model if isinstance(model, dict) else {}
    table = {**model, **own}
    for key in _TABLES_BY_NAME:
        if isinstance(model.get(key), dict) and isinstance(own.get(key), dict) and own[key]:
            table[key] = {**model[key], **own[key]}
    return table
