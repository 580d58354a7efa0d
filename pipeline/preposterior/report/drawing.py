"""The look of all figures, and the marks that they share."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers tell apart. Dashes also show curves that lie on each other.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("solid", (0, (5, 2)), (0, (1.2, 1.6)), (0, (6, 1.5, 1.2, 1.5)), (0, (3, 3)), (0, (9, 2)))
_MARKERS = "osD^vP"
MOST_SERIES = len(COLOURS)
PRIOR: dict[str, Any] = {"color": "0.55", "linewidth": 1.0, "zorder": 1}
SURFACE_COLOURS = "viridis"
WIDTH = 9.0
_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "text.parse_math": False,
}


class Margins(NamedTuple):
    """In inches."""

    left: float = 0.95
    right: float = 0.2
    top: float = 0.6
    bottom: float = 0.85
    between: tuple[float, float] = (0.42, 0.3)  # rows, and columns


_USUAL = Margins()


def png(draw: Callable[["Figure"], None]) -> bytes:
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure()
        draw(figure)
        figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return buffer.getvalue()


def panels(
    figure: "Figure", title: str, shape: tuple[int, int], height: float, margins: Margins = _USUAL, **sharing: Any
) -> NDArray[Any]:
    """A grid of panels, each so many inches high. The margins are fixed: fitting them doubles the time to draw."""
    rows, columns = shape
    total = margins.top + rows * height + (rows - 1) * margins.between[0] + margins.bottom
    width = (WIDTH - margins.left - margins.right - (columns - 1) * margins.between[1]) / columns
    figure.set_size_inches(WIDTH, total)
    figure.suptitle(clipped(title, 100), y=1 - 0.08 / total)
    sides = {"left": margins.left / WIDTH, "right": 1 - margins.right / WIDTH, "wspace": margins.between[1] / width}
    ends = {"top": 1 - margins.top / total, "bottom": margins.bottom / total, "hspace": margins.between[0] / height}
    return np.asarray(figure.subplots(rows, columns, squeeze=False, gridspec_kw=sides | ends, **sharing))


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def series(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % MOST_SERIES], "marker": _MARKERS[index % MOST_SERIES], "markersize": 4.5}


def curve(axes: "Axes", x: NDArray[Any], y: NDArray[Any], error: NDArray[Any], index: int, label: str) -> None:
    """A line in a band of two standard errors. Points are marked if they are few. A legend would skip a leading _."""
    order = [i for i in np.argsort(x) if np.isfinite(y[i])]
    x, y, error = x[order], y[order], error[order]
    style: dict[str, Any] = series(index) | ({} if len(x) <= 15 else {"marker": ""})
    axes.fill_between(x, y - 2 * error, y + 2 * error, color=style["color"], alpha=0.25, linewidth=0)
    axes.plot(
        x,
        y,
        linestyle=_DASHES[index % MOST_SERIES],
        linewidth=1.7,
        label=label.replace("_", " _", label.startswith("_")),
        **style,
    )


def is_logarithmic(points: NDArray[Any]) -> bool:
    """Whether the points are more evenly spaced in their logarithms."""
    if len(points) < 3 or points.min() <= 0 or points.max() < 10 * points.min():
        return False
    plain, logarithmic = np.diff(np.sort(points)), np.diff(np.log(np.sort(points)))
    return bool(logarithmic.std() / logarithmic.mean() < plain.std() / plain.mean())


def fit_axis(axes: "Axes", which: Literal["x", "y"], points: NDArray[Any]) -> None:
    from matplotlib import ticker

    axis = axes.xaxis if which == "x" else axes.yaxis
    if is_logarithmic(points):
        (axes.set_xscale if which == "x" else axes.set_yscale)("log")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if points.max() <= 100 * points.min() else (1,)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())
    elif len(points) <= 8 and np.allclose(np.diff(np.sort(points), 2), 0, atol=1e-9 * np.ptp(points)):
        axis.set_ticks(np.sort(points))


def edges(points: NDArray[Any]) -> NDArray[np.float64]:
    """The borders of the tiles around rising points."""
    logarithmic = is_logarithmic(points)
    centres = np.log(points) if logarithmic else points.astype(float)
    middles = (centres[1:] + centres[:-1]) / 2
    borders = np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
    return np.asarray(np.exp(borders) if logarithmic else borders)


def legend(figure: "Figure", *sources: "Axes") -> None:
    entries = {label: line for axes in sources for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    labels = sorted(entries, key=lambda label: label == "prior")
    figure.legend([entries[label] for label in labels], labels, loc="lower center", ncols=len(labels))


def error_note(errors: NDArray[np.float64], extent: float) -> str:
    """A caption's word on the bands, which are often too thin to see."""
    largest = float(np.nanmax(errors, initial=0))
    if largest == 0:
        return "The values have no simulation error."
    thin = ", thinner than the lines" if 4 * largest < 0.005 * extent else ""
    return f"Bands show two standard errors (at most ±{2 * largest:.1g}{thin})."


def bars(axes: "Axes", labels: Sequence[str], values: NDArray[Any], errors: NDArray[Any], index: int = 0) -> None:
    """Bars from the top down. `errors` are standard errors, or the distances (2, bar) to the ends of intervals."""
    places, whiskers = np.arange(len(labels)), errors.clip(0) if errors.ndim > 1 else 2 * errors
    axes.barh(places, values, 0.7, xerr=whiskers if errors.any() else None, color=COLOURS[index % MOST_SERIES])
    axes.set_yticks(places, [clipped(label, 22) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)


def room_for(labels: Sequence[str]) -> float:
    """The inches that these tick labels need beside their axis."""
    return 0.35 + 0.085 * min(max(map(len, labels), default=0), 22)


def colour_bar(figure: "Figure", tiles: Any, grid: NDArray[Any], label: str) -> None:
    """In a right margin of 1.15 inches."""
    top, bottom = grid[0, 0].get_position().y1, grid[-1, 0].get_position().y0
    figure.colorbar(tiles, figure.add_axes((0.89, bottom, 0.02, top - bottom)), label=label)
