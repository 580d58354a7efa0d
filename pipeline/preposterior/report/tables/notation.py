"""What the page and the terminal agree on about the cells of a table."""

import re
from collections.abc import Iterable

from preposterior.report.tables.summary import RenderedTable

# A cell with more characters than this, such as a plan's name, may wrap.
LONG_CELL = 24
# Each explanation is given only if some cell or header has its pattern.
_EXPLANATIONS = {
    r"\d\(\d\)": "0.0388(2) means 0.0388 with a standard error of 0.0002.",
    r"\d\(\d\)e": "1.2(6)e-5 means 0.000012 with one of 0.000006.",
    r"\d ± \d": "The number after ± is a standard error.",
    r"(?m)^n/a$": "n/a: it cannot occur, or cannot be estimated.",
    r"λ[₀-₉]": "λⱼ is the rate of leaving state j, and the states count from 0, the worst.",
}


def notation_of(tables: Iterable[RenderedTable]) -> str:
    """Explain the notation that these tables use."""
    text = "\n".join(cell for table in tables for row in (table.header, *table.rows) for cell in row)
    return " ".join(explanation for pattern, explanation in _EXPLANATIONS.items() if re.search(pattern, text))
