"""What the report says about one stage. A family of analyses makes a `Section` from a stage's stored results."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from xarray import DataArray

from preposterior.report.tables.table import ReportTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """A figure that has not been drawn yet.

    Attributes:
        name: The end of the file's name. Characters that are unsafe in a file's name are replaced.
        caption: The text under the picture.
        draw: A function that fills an empty figure. It is called only if the picture is needed.
    """

    name: str
    caption: str
    draw: Callable[["Figure"], None]


class Headline(NamedTuple):
    """A stage's main result, which the report follows over the cells of a sweep.

    Attributes:
        description: The result in words, such as `the mean rate`.
        axis: The label of the result's axis in the sweep's figure. If it is empty, there is no figure.
        value: The result, with the dimensions of the sweep and at most one more.
        error: The standard error of the result, if it was simulated.
        number_format: The format specification of the result in a sentence.
    """

    description: str
    axis: str
    value: DataArray
    error: DataArray | None = None
    number_format: str = ".3g"


@dataclass(frozen=True)
class Section:
    """The sentences, figures and tables of one stage.

    Attributes:
        findings: Sentences on what the results show. The first says what to do, or what matters most.
        charts: The figures.
        tables: The tables. `show --csv` prints the first by default.
        advice: Sentences on what to do.
        decides: Whether the stage decides how to spend money. If any stage does, the advice of all stages goes at the
            top of the page.
        recommended: The labels of what the findings recommend, by dimension. A shortened table keeps them.
        method: The method and its source, in a sentence or two.
        headline: A function that gives the main result. It is called only if a sweep has several cells.
        facts: Pairs of a name and a text, such as the saving, which follow the advice on the report's first page.
        components: The components that the findings are about, if the analysis answers for each apart.
    """

    findings: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[ReportTable] = ()
    advice: Sequence[str] = ()
    decides: bool = False
    recommended: Sequence[Mapping[str, str]] = ()
    method: str = ""
    headline: Callable[[], Headline] | None = None
    facts: Sequence[tuple[str, str]] = ()
    components: Collection[str] = ()
