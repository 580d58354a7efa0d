"""The top level of a study file, and the values that `--set` and `parameters=` put in it."""

from typing import Annotated, Any

from pydantic import Field

from preposterior.errors import suggestion
from preposterior.study import parameters
from preposterior.study.checking import Problem, Table, within, written_as

MOST_COMPONENTS = 2000
# These keys of the top level can be set from outside, though they are not parameters.
_SETTABLE_KEYS = ("seed", "title", "time_unit", "currency")


class StudyTable(Table):
    """A study. Its tables may mention parameters, so they are checked only when those have been filled in."""

    title: str = Field("", description="The title of the report.")
    time_unit: str = Field("", description="The unit of every time, such as years. Rates are for one such unit.")
    currency: str = Field("", description="The unit of every cost, such as £. It is only a label.")
    seed: Annotated[object, written_as(int)] = Field(0, description="The seed of all the random numbers.")
    parameters: dict[str, object] = Field({}, description='Values that any other key can take, by writing "$name".')
    components: Annotated[dict[str, object], Field(max_length=MOST_COMPONENTS)] = Field(
        {}, description="The components, by name."
    )
    system: object = Field(None, description="How the components' states give the system's level.")
    stages: dict[str, dict[str, object]] = Field({}, description="What to compute, by name.")

    def check_names(self) -> None:
        """Raise a Problem for a parameter or a component whose name cannot serve."""
        for name in self.parameters:
            if not parameters.NAME.fullmatch(name):
                raise Problem("is not a name: use a letter, then letters, digits, - and _.", "parameters", name)
        for name in self.components:
            if not name or not name.isprintable():
                raise Problem(f"has the name {name!r}, which is empty or cannot be printed.", "components")


def override(content: dict[str, Any], name: str, value: object) -> None:
    """Set a parameter of a study, or else the key with a dotted name such as `stages.curve.samples`."""
    known_parameters = content.get("parameters", {})
    if name in known_parameters:
        known_parameters[name] = value
        return
    *path, key = name.split(".")
    with within(name, top=True):
        if not path and key not in _SETTABLE_KEYS:
            raise Problem(f"cannot be set: it is not in [parameters]. {suggestion(name, known_parameters)}")
        table = content
        for step in path:
            if not isinstance(table.get(step), dict):
                tables = [candidate for candidate, item in table.items() if isinstance(item, dict)]
                raise Problem(f"cannot be set: there is no table {step!r} there. {suggestion(step, tables)}")
            table = table[step]
        table[key] = value
