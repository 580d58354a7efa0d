"""The keys and the outputs of `sensitivity`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from preposterior.analyses.sensitivity.job import AwaitedVariable, Choice, Sensitivity
from preposterior.engine.protocol import Result, Variable
from preposterior.engine.stage import Cell
from preposterior.engine.upstream import job_from
from preposterior.errors import suggestion
from preposterior.estimation.monte_carlo.designs import SobolDesign
from preposterior.estimation.monte_carlo.sample_sizes import power_above
from preposterior.stage.analysis import Output
from preposterior.stage.built_in import BuiltIn
from preposterior.stage.scope import Scope, SweptStage
from preposterior.study.checking import Problem, refuse_repeats, within

FEWEST_POINTS = 64
_POINTS_PER_PARAMETER = 16
_Label = bool | int | float | str


@dataclass(frozen=True)
class Subject:
    """The view that stores what the report says of the stage that was read, as JSON."""

    text: str

    def __call__(self, result: Result, /) -> Result:
        return replace(result, variables={**result.variables, "subject": Variable((), np.array(self.text))})


class SensitivityAnalysis(BuiltIn):
    """Which of the drawn parameters of another stage matters most to its result, and which is worth learning first."""

    of: str = Field(description="The stage to read. It is swept over one drawn set of scenarios.")
    variable: str = Field(description="The variable of that stage.")
    select: dict[str, _Label] = Field({}, description="These labels of other dimensions are fixed. The rest are kept.")
    choose: str | None = Field(None, description="The dimension along which a choice is to be made.")
    goal: Literal["least", "most"] = Field("least", description="The best choice has the least value, or the most.")
    options: Annotated[list[_Label], Field(min_length=2)] | None = Field(
        None, description="The labels to choose from. By default they are all that can be followed."
    )

    name = "sensitivity"
    dimensions = {"parameter": "drawn parameter", "quantile": "probability below the parameter's value"}
    outputs = {
        "first_order": Output("share of the variance that the parameter explains alone", ["parameter"]),
        "total": Output("share of the variance in which the parameter has a part", ["parameter"]),
        "effect": Output("mean of the variable, given the parameter", ["parameter", "quantile"]),
        "parameter_value": Output("value of the parameter", ["parameter", "quantile"]),
        "evpi": Output("worth of knowing all the parameters before the choice"),
        "evppi": Output("worth of knowing the parameter before the choice", ["parameter"]),
        "probability_best": Output("probability that the option is the best"),
        "subject": Output("what was analysed, as JSON"),
    }

    def unused_settings(self, scope: Scope) -> Mapping[str, str]:
        return {} if self.choose else dict.fromkeys(["goal", "options"], "it is about a choice, which needs choose.")

    def cell(self, scope: Scope) -> Cell:
        with within("of"):
            stage = scope.shared.stages.swept_stage(scope, self.of)
            along, design = self._design(stage)
        self._check_names(stage, along)
        choice = None
        if self.choose is not None:
            refuse_repeats(list(map(str, self.options or ())), "options")
            yardsticks = stage.kind.yardsticks.get(self.choose, ()) if issubclass(stage.kind, BuiltIn) else ()
            choice = Choice(self.choose, tuple(self.options or ()) or None, yardsticks, self.goal == "most")
        settings = (self.variable, along, design, tuple(sorted(self.select.items())), choice)
        awaited = AwaitedVariable(replace(stage.reference, variables=(self.variable,)))
        subject = {
            "variable": self.variable,
            "scenarios": design.count * design.scenarios_per_point,
            "choose": self.choose,
            "is_tuned": issubclass(stage.kind, BuiltIn) and stage.kind.tunes_policies,
        }
        return Cell((job_from(lambda results: Sensitivity(results, *settings), awaited),), Subject(json.dumps(subject)))

    def _design(self, stage: SweptStage) -> tuple[str, SobolDesign]:
        drawn = [(key, design) for key, design in stage.designs.items() if design is not None]
        if len(drawn) != 1:
            example = 'sweep = { case = { count = 1024, draw = { wear = { distribution = "uniform", … } } } }'
            raise Problem(
                f"is {self.of!r}, which leaves this stage {len(drawn)} drawn sets of scenarios, but it needs one. "
                f"Only that stage should have it, as in {example}."
            )
        key, design = drawn[0]
        needed = max(FEWEST_POINTS, _POINTS_PER_PARAMETER * len(design.names))
        if design.is_saltelli:
            needed = power_above(max(needed, design.count))
        if design.count < needed:
            reason = "Saltelli's design needs a power of two, and " * design.is_saltelli
            raise Problem(
                f"is {self.of!r}, whose {key} has the count {design.count}. That is too small for the indices: {reason}"
                f"there must be {FEWEST_POINTS} or more, with {_POINTS_PER_PARAMETER} for each parameter. "
                f"Set count = {power_above(needed)}."
            )
        return key, design

    def _check_names(self, stage: SweptStage, along: str) -> None:
        outputs = stage.kind.outputs
        if self.variable not in outputs:
            hint = suggestion(self.variable, outputs)
            raise Problem(f"is {self.variable!r}, which {stage.kind.name} does not give. {hint}", "variable")
        dimensions = [name for name in (*stage.designs, *outputs[self.variable].dimensions) if name != along]
        places = [(name, ("select", name)) for name in self.select]
        for name, place in places + [(self.choose, ("choose",))] * (self.choose is not None):
            if name not in dimensions or (name == self.choose and name in self.select):
                cause = f"names {name}, which is not an open dimension of {self.variable}."
                raise Problem(f"{cause} {suggestion(str(name), dimensions)}", *place)


ANALYSES = [SensitivityAnalysis]
