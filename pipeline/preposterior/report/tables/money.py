"""Writes amounts of money, as in `£16,920`, with no exponent."""

import math
from typing import SupportsFloat

from xarray import Dataset

from preposterior.report.tables.table import Quantity

_USUAL_DIGITS = 4
_ROUGH_DIGITS = 2
# An amount below this is rounding, in any unit of money.
_NOTHING = 1e-9


def _decimals(value: float, digits: int) -> int:
    """Return the decimal place of the last of so many significant digits. It is negative for tens and hundreds."""
    return digits - 1 - math.floor(math.log10(abs(value)))


def _rounded(value: float, decimals: int) -> str:
    return f"{round(value, decimals):z,.{max(decimals, 0)}f}".replace("-", "−")


def amount(value: float, digits: int = _USUAL_DIGITS) -> str:
    """Write a number to so many significant digits, with commas, and with no zeros after its last decimal."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return str(value)
    if abs(value) < _NOTHING:
        return "0"
    text = _rounded(value, _decimals(value, digits))
    return text.rstrip("0").removesuffix(".") if "." in text else text


def amount_with_error(value: str | float, error: float) -> str:
    """Write an amount for a table. A standard error follows it if that reaches the digits that are shown."""
    assert not isinstance(value, str)
    if not math.isfinite(value) or not _NOTHING < error < math.inf:
        return amount(value)
    decimals = _decimals(max(abs(value), error), _USUAL_DIGITS)
    if round(error, decimals) == 0:
        return amount(value)
    decimals = min(decimals, _decimals(error, _ROUGH_DIGITS))
    return f"{_rounded(value, decimals)} ± {_rounded(error, decimals)}"


def in_money(results: Dataset, variable: str, name: str | None = None, **selection: object) -> Quantity:
    """Take a variable for a table, as `Quantity.of` does, to be written as amounts."""
    return Quantity.of(results, variable, name, **selection)._replace(written=amount_with_error)


def money(results: Dataset, value: SupportsFloat, digits: int = _USUAL_DIGITS) -> str:
    """Write an amount with the study's currency. A symbol goes before the number, and a word after it."""
    currency = results.attrs.get("currency", "")
    text = amount(float(value), digits)
    if not currency:
        return text
    if currency[-1].isalpha():
        return f"{text} {currency}"
    return f"−{currency}{text[1:]}" if text.startswith("−") else currency + text


def about(results: Dataset, value: SupportsFloat) -> str:
    """Write an amount as one would say it, as in `about £17,000`."""
    return f"about {money(results, value, _ROUGH_DIGITS)}"


def in_currency(results: Dataset, label: str) -> str:
    """Add the study's currency to a title or to the label of an axis, as in `cost (£)`."""
    return f"{label} ({results.attrs['currency']})" if results.attrs.get("currency") else label


def number_format(typical: float) -> str:
    """Return the format specification that suits amounts of this size."""
    return ",.0f" if not abs(typical) < 1000 else ".4g"
