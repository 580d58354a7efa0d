"""How a cell of a table is written, on the page and in the terminal alike."""

import math

NOTATION = "0.0388(2) means 0.0388 with a standard error of 0.0002. n/a: it cannot occur, or cannot be estimated."
# A cell with more characters than this, such as a plan's name, may wrap.
LONG_CELL = 24

# An error that lies beyond this many significant digits of its value is not shown.
_MOST_DIGITS = 7
# Numbers below 10 to this power are written with an exponent.
_LEAST_PLAIN_MAGNITUDE = -4


def round_to_error(value: str | float, error: float) -> str:
    """Write a value in concise notation: up to the first digit of its error, which follows in brackets.

    For example, 0.038812 ± 0.00021 is `0.0388(2)`, and 12345 ± 210 is `1.23(2)e4`. An error of 0 or NaN marks an
    exact value. Text is returned unchanged.
    """
    if isinstance(value, str | bool):
        return str(value)
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return str(value)
    if math.isnan(error) or error <= abs(value) * 10.0**-_MOST_DIGITS:
        return f"{value:.{_MOST_DIGITS - 1}g}"

    error_digit, _, error_exponent = f"{error:.0e}".partition("e")
    error_magnitude = int(error_exponent)
    magnitude = math.floor(math.log10(max(abs(value), error)))
    # An error of 10 or more needs an exponent too, or the value would end in digits that mean nothing.
    is_plain = magnitude >= _LEAST_PLAIN_MAGNITUDE and error_magnitude <= 0
    exponent = 0 if is_plain else max(magnitude, error_magnitude)
    decimals = max(exponent - error_magnitude, 0)
    mantissa = f"{value / 10.0**exponent:z.{decimals}f}({error_digit})"
    return f"{mantissa}e{exponent}" if exponent else mantissa
