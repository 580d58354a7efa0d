"""Priors and the distributions of times, as the study file writes them."""

import math
from typing import Annotated

from pydantic import PlainValidator, TypeAdapter

from preposterior.errors import suggestion
from preposterior.model.distributions import PARAMETERS, Distribution
from preposterior.model.priors import Prior
from preposterior.study import json_types
from preposterior.study.checking import NotNegative, Number, Positive, Problem, Table, check, shown, within

# The least and the greatest value of each parameter of a prior.
_PRIOR_LIMITS = {"shape": (1e-3, 1e8), "rate": (1e-100, 1e100)}
_POSITIVE = TypeAdapter[float](Positive)
_NOT_NEGATIVE = TypeAdapter[float](NotNegative)
# The parameters of a distribution must be positive, apart from these.
_PARAMETER_TYPES = {"mu": TypeAdapter[float](Number), "low": _NOT_NEGATIVE, "value": _NOT_NEGATIVE}


class _PriorTable(Table):
    shape: Positive | None = None
    rate: Positive | None = None
    mean: Positive | None = None
    sd: Positive | None = None
    low: Positive | None = None
    high: Positive | None = None


def read_prior(table: object) -> Prior:
    """Check a gamma prior that is written by its shape and rate, its mean and sd, or its 5% and 95% points."""
    if not isinstance(table, dict):
        raise Problem(f"is {shown(table)}, but should be a table such as {{ mean = 0.2, sd = 0.1 }}.")
    prior = _prior_of(_PriorTable.check(table).model_dump(exclude_none=True))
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
    values = []
    for name in names:
        with within(name):
            if name not in table:
                raise Problem("is missing.")
            values.append(check(_PARAMETER_TYPES.get(name, _POSITIVE), table[name]) + 0.0)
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


TimeDistribution = Annotated[
    Distribution, PlainValidator(read_distribution), json_types.written_as(json_types.DISTRIBUTION)
]
GammaPrior = Annotated[Prior, PlainValidator(read_prior), json_types.written_as(json_types.PRIOR)]
OneOrEachPrior = Annotated[object, json_types.written_as(json_types.one_or_list(json_types.PRIOR))]
