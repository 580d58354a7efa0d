"""The names of a fit's states, moves and strata, which its sentences, tables and figures share."""

from xarray import Dataset

from preposterior.report.selection import existing_dimensions
from preposterior.report.state_names import state_text
from preposterior.report.wording import full_text


def stratum_dimensions(results: Dataset) -> list[str]:
    """Return the dimensions along which a fit's rates differ. A stratum is one group of units in one period of age."""
    return existing_dimensions(results, ["group", "period"])


def misread_text(results: Dataset, misreading: object) -> str:
    """Put a misreading such as `3>2` into words, as in `new read as used`."""
    return " read as ".join(state_text(results, state) for state in full_text(misreading).split(">"))
