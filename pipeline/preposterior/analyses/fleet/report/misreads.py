"""The sentences and tables of a fit's misreads, first states and units that are left out."""

import numpy as np
from xarray import Dataset

from preposterior.report.figures import draws
from preposterior.report.state_names import state_text
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import full_text

_MOST_LISTED = 5


def misread_findings(cell: Dataset) -> list[str]:
    """Give the likeliest misreadings."""
    if "misread_mean" not in cell:
        return []
    misreads = cell.dropna("misreading", subset=["misread_mean"])
    phrases = []
    for position in np.argsort(-misreads["misread_mean"].values)[:_MOST_LISTED].tolist():
        misread = misreads.isel(misreading=position)
        true_state, reading = (state_text(cell, state) for state in full_text(misread["misreading"]).split(">"))
        interval = f"{float(misread['misread_low']):.0%} to {float(misread['misread_high']):.0%}"
        phrases.append(f"{true_state} as {reading}, {float(misread['misread_mean']):.0%} ({interval})")
    if not phrases:
        return []
    return [f"The states that are most often misread, with 90% intervals, are: {'; '.join(phrases)}."]


def tables(results: Dataset) -> list[ReportTable]:
    """Tabulate the misreadings, the first states and the units that are left out, where there are any."""
    content = []
    if "misread_mean" in results:
        content.append(draws.summary_table(results, "misread", "The probability of each misreading, true>read"))
    if "first_share_mean" in results:
        content.append(draws.summary_table(results, "first_share", "The true states at the first readings"))
    if "left_out_reason" in results:
        content.append(
            ReportTable("left-out", "The units that are left out", [Quantity("reason", results["left_out_reason"])])
        )
    return content
