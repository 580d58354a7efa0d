"""Writes a table for LaTeX's packages booktabs, graphicx and longtable."""

import re
import unicodedata

from preposterior.errors import InputError
from preposterior.report.tables.notation import LONG_CELL, notation_of
from preposterior.report.tables.summary import RenderedTable
from preposterior.report.tables.table import ReportTable

MOST_ROWS = 10_000
_MOST_COLUMNS = 200
# A longer table runs over several pages.
_ROWS_ON_A_PAGE = 40
_COMMANDS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "÷": r"$\div$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "…": r"\ldots{}",
    "ⱼ": "$_j$",
    "λ": r"$\lambda$",
    **{letter: f"$\\{unicodedata.name(letter).split()[-1].lower()}$" for letter in "αβγδεθμπρστφω"},
    **{chr(ord("₀") + digit): f"$_{digit}$" for digit in range(10)},
}


def escaped(text: str) -> str:
    """Return LaTeX that prints a text as it is, with a true minus before a number."""
    signed = re.sub(r"(?<![^\se(])-(?=\d)", "−", " ".join(text.split()))
    return "".join(_COMMANDS.get(character, character) for character in signed).replace("--", "-{}-")


def latex(table: ReportTable) -> str:
    """Return a whole table, with its standard errors. One that is too wide for the page is scaled to fit."""
    if table.row_count > MOST_ROWS:
        raise InputError(f"The table has {table.row_count:,} rows, over the limit of {MOST_ROWS:,}. Use --select.")
    blocks = table.render(MOST_ROWS, MOST_ROWS, _MOST_COLUMNS)
    return "% This needs \\usepackage{booktabs,graphicx,longtable}.\n" + "\n".join(map(_block, blocks))


def _block(table: RenderedTable) -> str:
    columns = ""
    for position, cells in enumerate(zip(table.header, *table.rows, strict=True)):
        is_long = max(map(len, cells)) > LONG_CELL
        columns += r"p{0.3\linewidth}" if is_long else "l" if position < table.label_columns else "r"
    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (table.header, *table.rows))
    caption = f"\\caption{{{escaped(f'{table.title}. {notation_of([table])} {table.note}')}}}"
    head = [r"\toprule", header, r"\midrule"]
    if len(rows) > _ROWS_ON_A_PAGE:
        lines = [rf"{{\footnotesize\begin{{longtable}}{{{columns}}}", caption + r" \\", *head, r"\endfirsthead"]
        lines += [*head, r"\endhead", *rows, r"\bottomrule", r"\end{longtable}}"]
    else:
        lines = [
            r"\begin{table}",
            r"\centering",
            caption,
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        ]
        lines += [rf"\begin{{tabular}}{{{columns}}}", *head, *rows, r"\bottomrule", r"\end{tabular}}", r"\end{table}"]
    return "\n".join(lines) + "\n"
