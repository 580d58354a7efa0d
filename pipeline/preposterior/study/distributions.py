"""Priors and the distributions of times, as the study file writes them."""

import math
from functools import reduce
from operator import or_
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, create_model

from preposterior.errors import suggestion
from preposterior.model.distributions import PARAMETERS, Distribution
from preposterior.model.priors import Prior
from preposterior.study.checking import NotNegative, Number, Positive, Problem, Table, shown, written_as

# The least and the greatest value of each parameter of a prior.
_PRIOR_LIMITS = {"shape": (1e-3, 1e8), "rate": (1e-100, 1e100)}
# The parameters of a distribution must be positive, apart from these.
_PARAMETER_TYPES = {"mu": Number, "low": NotNegative, "value": NotNegative}


class PriorTable(Table):
    """The gamma prior of a rate: its shape and rate, or its mean and sd, or its low and high points."""

    shape: Positive | None = Field(None, description="The shape α.")
    rate: Positive | None = Field(None, description="The rate parameter β. The mean is α / β.")
    mean: Positive | None = Field(None, description="The mean.")
    sd: Positive | None = Field(None, description="The standard deviation.")
    low: Positive | None = Field(None, description="The 5% point.")
    high: Positive | None = Field(None, description="The 95% point.")


def _table_of(family: str) -> type[Table]:
    fields: dict[str, Any] = {"distribution": (Literal[family], Field(description="The kind of distribution."))}
    for name in PARAMETERS[family]:
        fields[name] = (_PARAMETER_TYPES.get(name, Positive), Field(description=f"The {name} of the distribution."))
    return create_model(family, __base__=Table, **fields)


_TABLES = {family: _table_of(family) for family in PARAMETERS}
DistributionTable: Any = reduce(or_, _TABLES.values())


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


def read_distribution(table: object) -> Distribution:
    """Check the distribution of a time, which is a table of its family and that family's parameters."""
    if not isinstance(table, dict) or "distribution" not in table:
        example = '{ distribution = "gamma", shape = 4, rate = 0.4 }'
        raise Problem(f"is {shown(table)}, but should be a distribution such as {example}.")
    family = table["distribution"]
    if not isinstance(family, str) or family not in PARAMETERS:
        raise Problem(f"is {shown(family)}, which is unknown. {suggestion(str(family), PARAMETERS)}", "distribution")
    names = PARAMETERS[family]
    for key in table:
        if key not in ("distribution", *names):
            raise Problem(f"is an unknown key: {family} takes {' and '.join(names)}.", key)
    checked = _TABLES[family].check(table)
    values = [getattr(checked, name) + 0.0 for name in names]
    if family == "uniform":
        _check_order(*values)
    distribution = Distribution(family, tuple(values))
    if not _has_finite_moments(distribution):
        raise Problem("has a mean or a variance too large to compute with.")
    return distribution


def _has_finite_moments(distribution: Distribution) -> bool:
    try:
        return all(map(math.isfinite, distribution.moments()))
    except OverflowError:
        return False


TimeDistribution = Annotated[Distribution, PlainValidator(read_distribution, json_schema_input_type=DistributionTable)]
GammaPrior = Annotated[Prior, PlainValidator(read_prior, json_schema_input_type=PriorTable)]
OneOrEachPrior = Annotated[object, written_as(PriorTable | list[PriorTable])]
