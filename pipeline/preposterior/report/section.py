"""What the report says about one stage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from xarray import DataArray

from preposterior.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """`draw` fills an empty figure. It is called only if the picture is needed."""

    name: str
    caption: str
    draw: Callable[["Figure"], None]


class Headline(NamedTuple):
    """A stage's main result, by the sweep and at most one more dimension. Without an `axis` it gets no figure."""

    what: str
    axis: str
    value: DataArray
    error: DataArray | None = None
    form: str = ".3g"


@dataclass(frozen=True)
class Section:
    """`advice` says what to do. It goes at the top of the page if some section `decides` how to spend money."""

    findings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    advice: Sequence[str] = ()
    decides: bool = False
    headline: Callable[[], Headline] | None = None
