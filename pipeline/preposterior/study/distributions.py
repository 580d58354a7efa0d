"""Priors and the distributions of times, as the study file writes them."""

import math
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter

from preposterior.errors import suggestion
from preposterior.model.component import Prior
from preposterior.model.distributions import PARAMETERS, Distribution
from preposterior.study.checking import NotNegative, Number, Positive, Problem, Table, check, shown, within

SHAPES = (1e-3, 1e8)
RATES = (1e-100, 1e100)
_POSITIVE, _NOT_NEGATIVE, _NUMBER = (TypeAdapter[float](kind) for kind in (Positive, NotNegative, Number))


class _Prior(Table):
    shape: Positive | None = None
    rate: Positive | None = None
    mean: Positive | None = None
    sd: Positive | None = None
    low: Positive | None = None
    high: Positive | None = None


def prior(table: object) -> Prior:
    if not isinstance(table, dict):
        raise Problem(f"is {shown(table)}, but should be a table such as {{ mean = 0.2, sd = 0.1 }}.")
    given = _Prior.check(table)
    match given.model_dump(exclude_none=True):
        case {"shape": shape, "rate": rate, **rest} if not rest:
            found = Prior(shape, rate)
        case {"mean": mean, "sd": sd, **rest} if not rest:
            found = Prior.from_moments(mean, sd)
        case {"low": low, "high": high, **rest} if not rest:
            _ordered(low, high)
            try:
                found = Prior.from_interval(low, high)
            except ValueError as error:
                raise Problem(str(error)) from None
        case keys:
            raise Problem(f"has {_listed(keys)}, but needs shape and rate, or mean and sd, or low and high.")
    for name, value, (least, most) in (("shape", found.shape, SHAPES), ("rate", found.rate, RATES)):
        if not least <= value <= most:
            raise Problem(f"has the {name} {value:g}, but it must be between {least:g} and {most:g}.")
    return found


def _listed(keys: Collection[str]) -> str:
    return ", ".join(keys) if keys else "no keys"


def _ordered(low: float, high: float) -> None:
    if low >= high:
        raise Problem(f"has low = {low:g} and high = {high:g}, but low must be the smaller.")


def distribution(table: Any) -> Distribution:
    if not isinstance(table, dict) or "distribution" not in table:
        example = '{ distribution = "gamma", shape = 4, rate = 0.4 }'
        raise Problem(f"is {shown(table)}, but should be a distribution such as {example}.")
    family = table["distribution"]
    if not isinstance(family, str) or family not in PARAMETERS:
        raise Problem(f"is {shown(family)}, which is unknown. {suggestion(str(family), PARAMETERS)}", "distribution")
    names, values = PARAMETERS[family], []
    for key in table:
        if key not in ("distribution", *names):
            raise Problem(f"is an unknown key: {family} takes {' and '.join(names)}.", key)
    for name in names:
        with within(name):
            if name not in table:
                raise Problem("is missing.")
            kind = _NUMBER if name == "mu" else _NOT_NEGATIVE if name in ("low", "value") else _POSITIVE
            values.append(float(check(kind, table[name])) + 0.0)
    if family == "uniform":
        _ordered(*values)
    found = Distribution(family, tuple(values))
    try:
        if all(map(math.isfinite, found.moments())):
            return found
    except OverflowError:
        pass
    raise Problem("has a mean or a variance too large to compute with.")


TimeDistribution = Annotated[Distribution, PlainValidator(distribution)]
GammaPrior = Annotated[Prior, PlainValidator(prior)]
