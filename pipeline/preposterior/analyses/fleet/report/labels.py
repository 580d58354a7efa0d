"""The names of a fit's states, moves and strata, which its sentences, tables and figures share."""

from xarray import Dataset

from preposterior.report.selection import existing_dimensions
from preposterior.report.state_names import StateNames
from preposterior.report.wording import full_text


def stratum_dimensions(results: Dataset) -> list[str]:
    """Return the dimensions along which a fit's rates differ. A stratum is one group of units in one period of age."""
    return existing_dimensions(results, ["group", "period"])


def state_text(results: Dataset, state: object) -> str:
    """Write a state by its name, or else by its number. Only the states of a component have names."""
    return StateNames.of(results).within(results).state(state)


def move_text(results: Dataset, move: object) -> str:
    """Put a move such as `3>2` into words, as in `new to used`."""
    return " to ".join(state_text(results, state) for state in full_text(move).split(">"))


def misread_text(results: Dataset, misreading: object) -> str:
    """Put a misreading such as `3>2` into words, as in `new read as used`."""
    return " read as ".join(state_text(results, state) for state in full_text(misreading).split(">"))
