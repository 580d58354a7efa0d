"""Priors and the distributions of times, as the study file writes them."""

import math
from collections.abc import Mapping
from functools import cache, reduce
from operator import or_
from statistics import NormalDist
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, create_model

from preposterior.errors import suggestion
from preposterior.model.distributions import ANY_NUMBER_PARAMETERS, PARAMETERS, Distribution
from preposterior.model.priors import Prior
from preposterior.study.checking import NotNegative, Number, Positive, Problem, Table, shown, written_as

# The least and the greatest value of each parameter of a prior.
_PRIOR_LIMITS = {"shape": (1e-3, 1e8), "rate": (1e-100, 1e100)}
# The parameters of a distribution must be positive, apart from these.
_PARAMETER_TYPES = {"mu": Number, "low": NotNegative, "value": NotNegative}
# These may be negative in the distribution of any number.
_SIGNED_PARAMETERS = {
    "lognormal": ("mu",),
    "normal": ("mean",),
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "fixed": ("value",),
}
_NORMAL_95 = NormalDist().inv_cdf(0.95)


class PriorTable(Table):
    """The gamma prior of a rate: its shape and rate, or its mean and sd, or its low and high points."""

    shape: Positive | None = Field(None, description="The shape α.")
    rate: Positive | None = Field(None, description="The rate parameter β. The mean is α / β.")
    mean: Positive | None = Field(None, description="The mean.")
    sd: Positive | None = Field(None, description="The standard deviation.")
    low: Positive | None = Field(None, description="The 5% point.")
    high: Positive | None = Field(None, description="The 95% point.")


def _table_of(family: str, names: tuple[str, ...], types: Mapping[str, Any]) -> type[Table]:
    fields: dict[str, Any] = {"distribution": (Literal[family], Field(description="The kind of distribution."))}
    for name in names:
        fields[name] = (types.get(name, Positive), Field(description=f"The {name} of the distribution."))
    return create_model(family, __base__=Table, **fields)


_TABLES = {family: _table_of(family, names, _PARAMETER_TYPES) for family, names in PARAMETERS.items()}


@cache
def _table_of_any_number(family: str) -> type[Table]:
    signed = _SIGNED_PARAMETERS.get(family, ())
    return _table_of(family, ANY_NUMBER_PARAMETERS[family], dict.fromkeys(signed, Number))


class LognormalByPoints(Table):
    """A lognormal distribution, by its median and its error factor, or by its 5% and 95% points."""

    distribution: Literal["lognormal"] = Field(description="The kind of distribution.")
    median: Positive | None = Field(None, description="The median.")
    error_factor: Annotated[Number, Field(gt=1)] | None = Field(None, description="The 95% point over the median.")
    low: Positive | None = Field(None, description="The 5% point.")
    high: Positive | None = Field(None, description="The 95% point.")

    def mu_and_sigma(self) -> tuple[float, float]:
        keys = self.model_fields_set - {"distribution"}
        if self.median and self.error_factor and len(keys) == 2:
            return math.log(self.median), math.log(self.error_factor) / _NORMAL_95
        if self.low and self.high and len(keys) == 2:
            _check_order(self.low, self.high)
            return math.log(self.low * self.high) / 2, math.log(self.high / self.low) / 2 / _NORMAL_95
        raise Problem("is a lognormal, which needs mu and sigma, or median and error_factor, or low and high.")


DistributionTable: Any = reduce(or_, [*(_TABLES[family] for family in PARAMETERS), LognormalByPoints])


def read_prior(table: object) -> Prior:
    """Check a gamma prior that is written by its shape and rate, its mean and sd, or its 5% and 95% points."""
    if not isinstance(table, dict):
        raise Problem(f"is {shown(table)}, but should be a table such as {{ mean = 0.2, sd = 0.1 }}.")
    prior = _prior_of(PriorTable.check(table).model_dump(exclude_none=True))
    for name, (least, most) in _PRIOR_LIMITS.items():
        value = getattr(prior, name)
        if not least <= value <= most:
            raise Problem(f"has the {name} {value:g}, but it must be between {least:g} and {most:g}.")
    return prior


def _prior_of(values: dict[str, float]) -> Prior:
    if values.keys() == {"shape", "rate"}:
        return Prior(**values)
    if values.keys() == {"mean", "sd"}:
        return Prior.from_moments(**values)
    if values.keys() == {"low", "high"}:
        _check_order(**values)
        try:
            return Prior.from_interval(**values)
        except ValueError as error:
            raise Problem(str(error)) from None
    keys = ", ".join(values) or "no keys"
    raise Problem(f"has {keys}, but needs shape and rate, or mean and sd, or low and high.")


def _check_order(low: float, high: float) -> None:
    if low >= high:
        raise Problem(f"has low = {low:g} and high = {high:g}, but low must be the smaller.")


def read_distribution(table: object, *, is_time: bool = True) -> Distribution:
    """Check the distribution of a time, or else of any number. It is a table of its family and its parameters."""
    families = PARAMETERS if is_time else ANY_NUMBER_PARAMETERS
    if not isinstance(table, dict) or "distribution" not in table:
        example = '{ distribution = "gamma", shape = 4, rate = 0.4 }'
        raise Problem(f"is {shown(table)}, but should be a distribution such as {example}.")
    family = table["distribution"]
    if not isinstance(family, str) or family not in families:
        raise Problem(f"is {shown(family)}, which is unknown. {suggestion(str(family), families)}", "distribution")
    names = families[family]
    if family == "lognormal" and table.keys() & {"median", "error_factor", "low", "high"}:
        values = list(LognormalByPoints.check(table).mu_and_sigma())
    else:
        for key in table:
            if key not in ("distribution", *names):
                raise Problem(f"is an unknown key: {family} takes {' and '.join(names)}.", key)
        checked = (_TABLES[family] if is_time else _table_of_any_number(family)).check(table)
        values = [getattr(checked, name) + 0.0 for name in names]
    if "high" in names:
        _check_order(values[0], values[-1])
    if "mode" in names and not values[0] <= values[1] <= values[2]:
        raise Problem(f"is {values[1]:g}, but must be between low and high.", "mode")
    distribution = Distribution(family, tuple(values))
    if family in PARAMETERS and not _has_finite_moments(distribution):
        raise Problem("has a mean or a variance too large to compute with.")
    return distribution


def _has_finite_moments(distribution: Distribution) -> bool:
    try:
        return all(map(math.isfinite, distribution.moments()))
    except OverflowError:
        return False


TimeDistribution = Annotated[
    Distribution, PlainValidator(lambda table: read_distribution(table), json_schema_input_type=DistributionTable)
]
GammaPrior = Annotated[Prior, PlainValidator(read_prior, json_schema_input_type=PriorTable)]
OneOrEachPrior = Annotated[object, written_as(PriorTable | list[PriorTable])]
