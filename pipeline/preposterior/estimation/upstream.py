"""Reading one cell of another stage's results."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from preposterior.engine.protocol import Label

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Reference:
    """The cell `at` these values of a stage's sweep. The name is left out of its `repr`, and so of every key."""

    name: str = field(repr=False)
    at: tuple[tuple[str, Label], ...] = ()

    def select(self, results: "Dataset") -> "Dataset":
        """Without the draws that only other cells have."""
        own = results.sel(dict(self.at), drop=True)
        return (own.dropna("draw", how="all", subset=["rate"]) if self.at and "draw" in own.dims else own).compute()
