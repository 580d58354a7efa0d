"""The job of `sensitivity`, which labels the measures of each part of another stage's variable."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import numpy as np

from preposterior.analyses.sensitivity.measures import EFFECT_PROBABILITIES, Regression, choice_measures
from preposterior.arrays import Floats
from preposterior.engine.encoding import result_as_array, result_of_array
from preposterior.engine.protocol import Job, Label, Result, Sums, Variable
from preposterior.engine.upstream import Awaited, Datasets, Reference
from preposterior.errors import RunError, suggestion
from preposterior.estimation.monte_carlo.designs import SobolDesign
from preposterior.estimation.monte_carlo.jackknife import Estimate
from preposterior.estimation.monte_carlo.labelling import Estimates, variables
from preposterior.key_marks import DERIVED, OUTSIDE_KEY, Setting

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

MOST_VALUES = 2**24
OWN_DIMENSIONS = ("parameter", "quantile")


@dataclass(frozen=True)
class AwaitedVariable(Awaited["Dataset | None"]):
    """The results of the stage that is read. Their stand-in is None."""

    stage: Annotated[Reference, DERIVED]

    def references(self) -> tuple[Reference, ...]:
        return (self.stage,)

    def value(self, datasets: Datasets) -> "Dataset | None":
        return datasets.get(self.stage)


@dataclass(frozen=True)
class Choice:
    """A choice along a `dimension`, from its `options`, or by default from all its labels but the `yardsticks`."""

    dimension: Annotated[str, Setting("choose")]
    options: tuple[Label, ...] | None
    yardsticks: Annotated[tuple[str, ...], DERIVED]
    seeks_most: Annotated[bool, Setting("goal")]


@dataclass(frozen=True, eq=False)
class Sensitivity(Job):
    """The `results` of another stage have a `variable`, whose dimension `along` runs over the scenarios of a design."""

    results: Annotated["Dataset | None", OUTSIDE_KEY]
    variable: str
    along: Annotated[str, Setting("of")]
    design: Annotated[SobolDesign, Setting("of")]
    select: tuple[tuple[str, Label], ...]
    choice: Annotated[Choice | None, Setting("choose")]

    def estimated_seconds(self, chunk: int) -> float:
        return 0.5 + 2e-5 * self.design.count * self.design.scenarios_per_point * len(self.design.names)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        values = self._values()
        kept = tuple(map(str, values.dims[1:]))
        labels: dict[str, tuple[Label, ...]] = {name: tuple(values[name].values.tolist()) for name in kept}
        labels |= {"parameter": self.design.names, "quantile": tuple(EFFECT_PROBABILITIES.tolist())}
        quantiles = self.design.values(np.tile(EFFECT_PROBABILITIES[:, None], len(self.design.names))).T
        outputs = variables(self._indices(values.values, kept) | self._worths(values.values, kept))
        outputs["parameter_value"] = Variable(OWN_DIMENSIONS, quantiles)
        return {"result": result_as_array(Result(labels, outputs))}

    def finish(self, sums: Sums, done: int) -> Result:
        return result_of_array(sums["result"])

    def _values(self) -> "DataArray":
        """Return the variable with the scenarios first, and the options last. A part with no value at all is NaN."""
        assert self.results is not None
        if self.variable not in self.results or self.results[self.variable].dtype.kind not in "biuf":
            raise RunError(f"The stage in `of` gave no numbers named {self.variable}.")
        values = self.results[self.variable].astype(float)
        for dimension, label in self.select:
            values = _selected(values, dimension, [label], "select").squeeze(dimension, drop=True)
        if self.choice is not None:
            dimension = self.choice.dimension
            followed = [each for each in _labels(values, dimension, "choose") if each not in self.choice.yardsticks]
            values = _selected(values, dimension, list(self.choice.options or followed), "options")
            values = values.transpose(..., dimension)
        values = values.transpose(self.along, ...)
        for name in set(OWN_DIMENSIONS).intersection(values.dims):
            raise RunError(f"{self.variable} has the dimension {name}, which this analysis needs. Fix it in select.")
        if values.size > MOST_VALUES:
            raise RunError(
                f"{self.variable} has {values.size:,} values, over the limit of {MOST_VALUES:,}. Use select."
            )
        is_lacking = ~np.isfinite(values.values) & ~np.isnan(values.values).all(axis=0)
        if is_lacking.any():
            scenario = int(np.argwhere(is_lacking)[0, 0])
            raise RunError(
                f"{self.variable} is not a finite number at {self.along} = {scenario}, though it has a value in other "
                "scenarios. Narrow the distributions, or take another variable."
            )
        return values

    def _indices(self, values: Floats, kept: tuple[str, ...]) -> Estimates:
        columns = values.reshape(len(values), -1)
        regression = Regression(self.design, np.nan_to_num(columns))
        measures = {"first_order": regression.first_order(), "effect": regression.effects().only(~np.isnan(columns[0]))}
        if self.design.is_saltelli:
            measures["total"] = regression.total()

        def labelled(array: Floats) -> Floats:
            return np.moveaxis(array, -1, 0).reshape(*values.shape[1:], *array.shape[:-1])

        return {
            name: ((*kept, *OWN_DIMENSIONS[: value.ndim - 1]), Estimate(labelled(value), labelled(np.asarray(error))))
            for name, (value, error) in measures.items()
        }

    def _worths(self, values: Floats, kept: tuple[str, ...]) -> Estimates:
        if self.choice is None:
            return {}
        others = values.shape[1:-1]
        shapes = {"evpi": (), "evppi": (len(self.design.names),), "probability_best": values.shape[-1:]}
        found = {name: np.full((2, *others, *shape), np.nan) for name, shape in shapes.items()}
        for place in np.ndindex(others):
            gains = values[:, *place] * (1 if self.choice.seeks_most else -1)
            is_offered = ~np.isnan(gains[0])
            if is_offered.any():
                for name, estimate in choice_measures(self.design, gains[:, is_offered]).items():
                    found[name][:, *place][..., is_offered if name == "probability_best" else slice(None)] = estimate
        dimensions = {"evpi": kept[:-1], "evppi": (*kept[:-1], "parameter"), "probability_best": kept}
        return {name: (dimensions[name], Estimate(*array)) for name, array in found.items()}


def _labels(values: "DataArray", dimension: str, key: str) -> list[Label]:
    if dimension not in values.dims:
        hint = suggestion(dimension, map(str, values.dims))
        raise RunError(f"{key} has {dimension}, which is not a dimension of {values.name}. {hint}")
    return list(values[dimension].values.tolist())


def _selected(values: "DataArray", dimension: str, wanted: list[Label], key: str) -> "DataArray":
    labels = _labels(values, dimension, key)
    for label in wanted:
        if label not in labels:
            hint = suggestion(str(label), map(str, labels))
            raise RunError(f"{key} has {label!r}, which is not a label of {dimension}. {hint}")
    return values.isel({dimension: [labels.index(label) for label in wanted]})
