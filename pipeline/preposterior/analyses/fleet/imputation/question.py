"""The method of `impute`: a Gaussian process gives every unit a value and a state at every age."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import numpy as np

from preposterior.analyses.fleet.imputation.gaussian_process import (
    EFFECTS,
    PROCESSES,
    HierarchicalProcess,
    hyperparameters,
)
from preposterior.arrays import Floats, Integers
from preposterior.caveats import Caveat
from preposterior.estimation.optimum import mode
from preposterior.fits.visits import Visits
from preposterior.key_marks import Setting
from preposterior.model.priors import Prior

if TYPE_CHECKING:
    from xarray import Dataset

# This is the 95% point of the standard normal distribution, which gives 90% intervals.
_NORMAL_QUANTILE = 1.6448536269514722
# The states' shares count as unequal if the smallest is under this share of their mean.
_LEAST_SHARE_OF_MEAN = 0.7


@dataclass(frozen=True, eq=False)
class Imputation:
    """The values to impute. The `ages` rise, and include those of all the visits.

    Without `cuts`, the states get equal shares of the values. Observed values are replaced only with `overwrite`.
    """

    visits: Annotated[Visits, Setting("data")]
    ages: Annotated[tuple[float, ...], Setting("time")]
    length_priors: Annotated[tuple[Prior, Prior], Setting("length")]
    cuts: tuple[float, ...]
    state_count: Annotated[int, Setting("states")]
    overwrite: bool

    def estimated_seconds(self) -> float:
        matrix_count = len(self.visits.unit_labels) + len(self.visits.group_labels) ** 3
        return 2.5e-8 * matrix_count * len(self.ages) ** 3 + 0.05

    def answer(self) -> "Dataset":
        return impute(self)


def impute(imputation: Imputation) -> "Dataset":
    """Predict the missing values, with the hyperparameters at their posterior mode."""
    from xarray import Dataset

    visits = imputation.visits
    ages = np.array(imputation.ages)
    group_of_unit = np.zeros(len(visits.unit_labels), np.int64)
    group_of_unit[visits.unit] = visits.group
    measured = visits.select(~np.isnan(visits.reading))
    observed = np.full((len(visits.unit_labels), len(ages)), np.nan)
    observed[measured.unit, np.searchsorted(ages, measured.age)] = measured.reading

    centre = measured.reading.mean()
    scale = measured.reading.std()
    process = HierarchicalProcess((observed - centre) / scale, ages, group_of_unit, imputation.length_priors)
    point = mode(process.density, process.guess)
    prediction = process.predict(point)
    fitted = hyperparameters(point)

    is_imputed = np.ones(observed.shape, bool) if imputation.overwrite else np.isnan(observed)
    values = np.where(is_imputed, centre + scale * prediction.mean, observed)
    margins = np.where(is_imputed, _NORMAL_QUANTILE * scale * np.sqrt(prediction.variance), 0.0)
    cuts = _cuts(imputation, values)
    ranks = np.searchsorted(cuts, values)

    unit_and_time = ("unit", "time")
    variables = {
        "value": (unit_and_time, values),
        "value_low": (unit_and_time, values - margins),
        "value_high": (unit_and_time, values + margins),
        "observed": (unit_and_time, observed),
        "state": (unit_and_time, 1.0 + ranks),
        "cuts": ("cut", cuts),
        "unit_group": ("unit", np.array(visits.group_labels)[group_of_unit]),
        "effect_sd": ("effect", scale * fitted.effect_sds),
        "noise_sd": ("group", scale * fitted.noise_sds),
        "length": ("process", fitted.lengths),
    }
    labels = {
        "unit": list(visits.unit_labels),
        "time": ages,
        "group": list(visits.group_labels),
        "cut": np.arange(1, imputation.state_count),
        "effect": list(EFFECTS),
        "process": list(PROCESSES),
    }
    return Dataset(variables, labels, attrs={"warnings": _tie_warnings(imputation, ranks)})


def _cuts(imputation: Imputation, values: Floats) -> Floats:
    if imputation.cuts:
        return np.array(imputation.cuts)
    return np.quantile(values, np.arange(1, imputation.state_count) / imputation.state_count)


def _tie_warnings(imputation: Imputation, ranks: Integers) -> list[Caveat]:
    """Warn if the states should have equal shares, but tied values have made them unequal."""
    counts = np.bincount(ranks.ravel(), minlength=imputation.state_count)
    if imputation.cuts or counts.min() >= _LEAST_SHARE_OF_MEAN * counts.mean() - 1:
        return []
    return [
        Caveat(
            "unequal-shares",
            "Many values are equal, so the states have unequal shares: {counts} cells. Set cuts.",
            counts=str(counts.tolist()),
        )
    ]
