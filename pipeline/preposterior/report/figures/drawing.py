"""The look of all figures, and the marks that they share.

Lengths are in inches. Matplotlib is imported only when a figure is drawn, because tables and findings do not need it.
"""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats, Integers
from preposterior.report.figures import fonts
from preposterior.report.wording import truncate

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

# An array of matplotlib's Axes with the shape (row, column). NumPy cannot type the objects in an array.
PanelGrid = NDArray[Any]
# Keyword arguments for matplotlib's plotting functions.
Style = dict[str, Any]
# Positions along an axis.
Points = Floats | Integers
# What a caption calls the marks that show standard errors.
ErrorMarks = Literal["Bands", "Bars"]

# Okabe and Ito's colours, which colour-blind readers tell apart. Dashes also show curves that lie on each other.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("solid", (0, (5, 2)), (0, (1.2, 1.6)), (0, (6, 1.5, 1.2, 1.5)), (0, (3, 3)), (0, (9, 2)))
_MARKERS = "osD^vP"
MOST_SERIES = len(COLOURS)
PRIOR_STYLE: Style = {"color": "0.55", "linewidth": 1.0, "zorder": 1}
SURFACE_COLOURS = "viridis"
# A dimension needs this many numbers to be a side of a surface. With fewer, curves are clearer.
LEAST_SURFACE_POINTS = 4
# The right margin that `colour_bar` needs.
COLOUR_BAR_MARGIN = 1.15

# At this width, text can still be read when a phone shows the whole figure.
_FIGURE_WIDTH = 6.6
_DOTS_PER_INCH = 170
# An axis or a colour scale spans at least this share of its greatest value, so that a tiny change looks tiny.
_LEAST_SPAN = 0.2
_CHARACTERS_PER_INCH = 14
_CONTOUR_COUNT = 10
_LONGEST_TITLE = 76
_LONGEST_ROW_LABEL = 22
_LONGEST_POINT_LABEL = 30
_LONGEST_LEGEND_LABEL = 72
_LEGEND_ROW_HEIGHT = 0.2
_MOST_MARKED_POINTS = 15
_MOST_TICKED_POINTS = 8
# A band is hidden by its line if it is narrower than this share of the axis.
_LINE_THICKNESS = 0.005
_RC_PARAMS: Any = {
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
    "pdf.fonttype": 42,
    "svg.hashsalt": "preposterior",
}
# With no date, the same results give the same file.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


class Margins(NamedTuple):
    """The room around and between the panels. By default there is room for panel titles above and a legend below."""

    left: float = 0.85
    right: float = 0.2
    top: float = 0.6
    bottom: float = 0.85
    row_gap: float = 0.42
    column_gap: float = 0.3


DEFAULT_MARGINS = Margins()


class Picture(NamedTuple):
    """A figure's file, its `title`, and the characters in it that no installed font has."""

    content: bytes
    title: str
    lacking: str


def render(draw: Callable[["Figure"], None], file_format: str = "png") -> Picture:
    """Let a function fill an empty figure in the report's style, whatever the user's own, and return the picture.

    A vector figure is for a paper, whose caption has its title.
    """
    picture = _rendered(draw, file_format, ())
    families = fonts.families_with(picture.lacking)
    return _rendered(draw, file_format, families) if families else picture


def _rendered(draw: Callable[["Figure"], None], file_format: str, further_fonts: Sequence[str]) -> Picture:
    import matplotlib.style
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    style = ["default", _RC_PARAMS, {"font.family": ["DejaVu Sans", *further_fonts]}]
    with matplotlib.style.context(style), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from font")
        figure = Figure()
        draw(figure)
        _wrap_labels(figure)
        title = figure.get_suptitle()
        if file_format != "png":
            figure.suptitle("").set_visible(False)
        margins = None if file_format == "png" else "tight"
        figure.savefig(
            buffer, format=file_format, dpi=_DOTS_PER_INCH, metadata=_METADATA[file_format], bbox_inches=margins
        )
    codes = re.findall(r"Glyph (\d+) ", " ".join(str(warning.message) for warning in caught))
    return Picture(buffer.getvalue(), title, "".join(sorted({chr(int(code)) for code in codes})))


def _wrap_labels(figure: "Figure") -> None:
    """Break each panel's title and the label under it into lines that are about as wide as the panel."""
    for axes in figure.axes:
        characters = max(round(_CHARACTERS_PER_INCH * (axes.get_position().width * _FIGURE_WIDTH + 0.15)), 10)
        for text in (axes.title, axes.xaxis.label):
            lines = text.get_text().splitlines()
            text.set_text("\n".join(textwrap.fill(line, characters, break_long_words=False) for line in lines))


def in_proportion(low: float, high: float) -> tuple[float, float]:
    """Widen a range that is small beside its values, downwards for positive ones."""
    span = _LEAST_SPAN * max(abs(low), abs(high))
    if high - low >= span:
        return low, high
    return (high - span, high) if high > 0 else (low, low + span)


def keep_in_proportion(axes: "Axes") -> None:
    """Keep a panel from stretching a tiny change over its whole height."""
    low, high = axes.get_ylim()
    wider_low, wider_high = in_proportion(low, high)
    if (wider_low, wider_high) != (low, high):
        margin = 0.05 * (wider_high - wider_low)
        axes.set_ylim(wider_low - margin, wider_high + margin)


def label_points(axes: "Axes", x: Floats, y: Floats, labels: Sequence[str], *, upright: bool = False) -> None:
    """Label points on an axis of shares from 0 to 1. A label that would overlap an earlier one is left out.

    A label goes above and to the left of its point, or to the right at the edge. An `upright` one runs towards the
    middle.
    """
    taken: list[Bbox] = []
    # Reading the limits settles them, so that the labels are measured where they will be drawn.
    axes.get_xlim()
    for point, label in zip(zip(x, y, strict=True), labels, strict=True):
        is_below = upright and point[1] > 0.5
        text = axes.annotate(
            truncate(label, _LONGEST_POINT_LABEL),
            point,
            (0, -4 if is_below else 4),
            textcoords="offset points",
            ha="center" if upright else "right",
            va="top" if is_below else "bottom",
            rotation=90 * upright,
            fontsize=8,
        )
        if text.get_window_extent().x0 < axes.get_window_extent().x0:
            text.set_horizontalalignment("left")
        box = text.get_window_extent()
        if any(box.overlaps(other) for other in taken):
            text.remove()
        else:
            taken.append(box)


def panels(
    figure: "Figure",
    title: str,
    shape: tuple[int, int],
    height: float,
    margins: Margins = DEFAULT_MARGINS,
    *,
    sharex: bool = False,
    sharey: bool | Literal["row"] = False,
    height_ratios: Sequence[float] | None = None,
) -> PanelGrid:
    """Size and title a figure, and divide it into (rows, columns) panels whose mean height is `height`.

    The margins are fixed, because fitting them to the labels doubles the time to draw.
    """
    rows, columns = shape
    figure_height = margins.top + rows * height + (rows - 1) * margins.row_gap + margins.bottom
    panel_width = (_FIGURE_WIDTH - margins.left - margins.right - (columns - 1) * margins.column_gap) / columns
    figure.set_size_inches(_FIGURE_WIDTH, figure_height)
    figure.suptitle(truncate(title, _LONGEST_TITLE), y=1 - 0.08 / figure_height)
    # Matplotlib takes the edges as shares of the figure, and the gaps as shares of a panel.
    layout = {
        "left": margins.left / _FIGURE_WIDTH,
        "right": 1 - margins.right / _FIGURE_WIDTH,
        "top": 1 - margins.top / figure_height,
        "bottom": margins.bottom / figure_height,
        "wspace": margins.column_gap / panel_width,
        "hspace": margins.row_gap / height,
    }
    grid = figure.subplots(
        rows, columns, squeeze=False, sharex=sharex, sharey=sharey, height_ratios=height_ratios, gridspec_kw=layout
    )
    return np.asarray(grid)


def remove_spare_panels(grid: PanelGrid, used: int) -> None:
    """Remove all panels but the first `used`, counted row by row."""
    for axes in grid.flat[used:]:
        axes.remove()


def label_bottom_panels(grid: PanelGrid, used: int, label: str) -> None:
    """Label the x axis of the lowest panel in each column, when only the first `used` panels are drawn."""
    columns = grid.shape[1]
    for axes in grid.flat[max(used - columns, 0) : used]:
        axes.set_xlabel(label)


def label_left_panels(grid: PanelGrid, label: str) -> None:
    """Label the y axis of the first panel in each row."""
    for axes in grid[:, 0]:
        axes.set_ylabel(label)


def series_colour(series: int) -> str:
    return COLOURS[series % MOST_SERIES]


def series_style(series: int) -> Style:
    """Return the colour and the marker of the series with this number."""
    return {"color": series_colour(series), "marker": _MARKERS[series % MOST_SERIES], "markersize": 4.5}


def dodge(series: int, series_count: int) -> float:
    """Return the sideways shift that keeps the points of several series apart at one category."""
    return 0.12 * (series - (series_count - 1) / 2)


def legend_label(label: str) -> str:
    """Make a text safe as a label. Matplotlib leaves one that starts with an underscore out of the legend."""
    return f" {label}" if label.startswith("_") else label


def curve(axes: "Axes", x: Points, y: Floats, error: Floats, series: int, label: str) -> None:
    """Draw a line through the finite values, in a band of two standard errors. Few points are also marked."""
    order = [point for point in np.argsort(x) if np.isfinite(y[point])]
    x = x[order]
    y = y[order]
    error = error[order]
    style = series_style(series)
    if len(x) > _MOST_MARKED_POINTS:
        style["marker"] = ""
    axes.fill_between(x, y - 2 * error, y + 2 * error, color=style["color"], alpha=0.25, linewidth=0)
    axes.plot(x, y, linestyle=_DASHES[series % MOST_SERIES], linewidth=1.7, label=legend_label(label), **style)


def error_note(errors: Floats, extent: float, marks: ErrorMarks = "Bands") -> str:
    """Return a caption's sentence on the error bands, which are often too thin to see on an axis of this extent."""
    largest = float(np.nanmax(errors, initial=0))
    if largest == 0:
        return "The values have no simulation error."
    band_width = 4 * largest
    remark = ", thinner than the lines" if band_width < _LINE_THICKNESS * extent else ""
    return f"{marks} show two standard errors (at most ±{2 * largest:.1g}{remark})."


def bars(axes: "Axes", labels: Sequence[str], values: Floats, errors: Floats, series: int = 0) -> None:
    """Draw horizontal bars from the top down, with whiskers.

    `errors` of the shape (bar,) are standard errors, and a whisker shows two of them. With the shape (2, bar) they are
    the distances down and up to the ends of intervals.
    """
    if not errors.any():
        whiskers = None
    elif errors.ndim > 1:
        whiskers = errors.clip(0)
    else:
        whiskers = 2 * errors
    axes.barh(np.arange(len(labels)), values, height=0.7, xerr=whiskers, color=series_colour(series))
    label_rows(axes, labels)


def label_rows(axes: "Axes", labels: Sequence[str]) -> None:
    """Name the positions 0, 1, … of the y axis from the top down."""
    axes.set_yticks(np.arange(len(labels)), [truncate(label, _LONGEST_ROW_LABEL) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)


def row_label_margin(labels: Sequence[str]) -> float:
    """Return the room that `label_rows` needs to the left of a panel for these labels."""
    characters = min(max(map(len, labels), default=0), _LONGEST_ROW_LABEL)
    return 0.35 + 0.085 * characters


def _is_logarithmic(points: Points) -> bool:
    """Tell whether the points span a decade, and their logarithms are more evenly spaced than they are themselves.

    Unevenness is measured by the coefficient of variation of the gaps between neighbours.
    """
    if len(points) < 3 or points.min() <= 0 or points.max() < 10 * points.min():
        return False
    gaps = np.diff(np.sort(points))
    log_gaps = np.diff(np.log(np.sort(points)))
    return bool(log_gaps.std() / log_gaps.mean() < gaps.std() / gaps.mean())


def _is_evenly_spaced(points: Points) -> bool:
    second_differences = np.diff(np.sort(points), 2)
    return np.allclose(second_differences, 0, atol=1e-9 * np.ptp(points))


def fit_axis(axes: "Axes", which: Literal["x", "y"], points: Points) -> None:
    """Make an axis logarithmic if that suits the points, or else put its ticks on a few evenly spaced points."""
    from matplotlib import ticker

    axis = axes.xaxis if which == "x" else axes.yaxis
    if _is_logarithmic(points):
        set_scale = axes.set_xscale if which == "x" else axes.set_yscale
        set_scale("log")
        within_two_decades = points.max() <= 100 * points.min()
        ticks_in_decade = (1, 2, 5) if within_two_decades else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=ticks_in_decade))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())
    elif len(points) <= _MOST_TICKED_POINTS and _is_evenly_spaced(points):
        axis.set_ticks(np.sort(points))


def money_axis(axes: "Axes", which: Literal["x", "y"]) -> None:
    """Write the amounts along an axis with commas, and never with an exponent."""
    from matplotlib import ticker

    axis = axes.xaxis if which == "x" else axes.yaxis
    is_narrow = which == "x" and axes.get_position().width < 0.5
    axis.set_major_locator(ticker.MaxNLocator(nbins=3 if is_narrow else 5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.12g}"))


def tile_edges(points: Points) -> Floats:
    """Return the n + 1 borders of the tiles around n rising points, halfway between them on their axis's scale."""
    logarithmic = _is_logarithmic(points)
    centres = np.log(points) if logarithmic else points.astype(float)
    inner = (centres[1:] + centres[:-1]) / 2
    first = 2 * centres[0] - inner[0]
    last = 2 * centres[-1] - inner[-1]
    edges = np.concatenate([[first], inner, [last]])
    return np.asarray(np.exp(edges) if logarithmic else edges)


class Side(NamedTuple):
    """One axis of a surface."""

    title: str
    points: Points


def surfaces(grid: PanelGrid, sides: Sequence[Side], values: Floats, limits: tuple[float, float], scale: str) -> None:
    """Draw values (panel, y, x) over the `sides` x and y, on one colour scale with this name and these `limits`."""
    x, y = sides
    for axes, panel_values in zip(grid.flat, values, strict=True):
        tiles = _surface(axes, x.points, y.points, panel_values, limits)
        axes.set(xlabel=x.title, ylabel=y.title)
        axes.label_outer()
    colour_bar(tiles, grid, scale)


def colour_bar(tiles: "ScalarMappable", grid: PanelGrid, scale: str) -> None:
    """Draw the colour scale of the tiles as high as the panels, in a right margin of `COLOUR_BAR_MARGIN`."""
    top = grid[0, 0].get_position().y1
    bottom = grid[-1, 0].get_position().y0
    figure = grid[0, 0].figure
    bar_axes = figure.add_axes((1 - (COLOUR_BAR_MARGIN - 0.15) / _FIGURE_WIDTH, bottom, 0.02, top - bottom))
    figure.colorbar(tiles, bar_axes, label=scale)


def _surface(axes: "Axes", x: Points, y: Points, values: Floats, limits: tuple[float, float]) -> "ScalarMappable":
    """Draw values of the shape (y, x) as coloured tiles around rising points, with contours.

    `limits` are the ends of the colour scale. Surfaces with the same limits have their contours at the same values.
    """
    from matplotlib.patheffects import withStroke
    from matplotlib.ticker import MaxNLocator

    low, high = limits
    tiles = axes.pcolormesh(
        tile_edges(x), tile_edges(y), values, vmin=low, vmax=high, cmap=SURFACE_COLOURS, rasterized=True
    )
    fit_axis(axes, "x", x)
    fit_axis(axes, "y", y)
    finite = values[np.isfinite(values)]
    ticks = MaxNLocator(_CONTOUR_COUNT, steps=[1, 2, 5, 10]).tick_values(low, high)
    levels = [level for level in ticks if finite.min(initial=np.inf) < level < finite.max(initial=-np.inf)]
    if levels and min(values.shape) > 1:
        contours = axes.contour(x, y, values, levels, colors="white", linewidths=0.6, negative_linestyles="solid")
        # A dark outline sets white text off from the lightest tiles too.
        for label in axes.clabel(contours, fmt=lambda level: f"{level:,.10g}", fontsize=7.5):
            label.set(path_effects=[withStroke(linewidth=1.8, foreground="0.15")], clip_on=False)
    return tiles


def legend(figure: "Figure", *sources: "Axes") -> None:
    """Draw one legend under the figure, with each label of these panels once, and the prior last.

    Labels that do not fit on one line take several, for which the figure grows.
    """
    handle_of: dict[str, Artist] = {}
    for axes in sources:
        handles, labels = axes.get_legend_handles_labels()
        handle_of.update(zip(labels, handles, strict=True))
    labels = sorted(handle_of, key=lambda label: label == "prior")
    handles = [handle_of[label] for label in labels]
    texts = [truncate(label, _LONGEST_LEGEND_LABEL) for label in labels]
    for rows in range(1, len(labels) + 1):
        box = figure.legend(handles, texts, loc="lower center", ncols=math.ceil(len(labels) / rows))
        if rows == len(labels) or box.get_window_extent().width <= figure.bbox.width:
            break
        box.remove()
    if rows > 1:
        _extend_downwards(figure, (rows - 1) * _LEGEND_ROW_HEIGHT)


def _extend_downwards(figure: "Figure", extra_height: float) -> None:
    """Add room at the bottom of a figure. Its panels and its title keep their sizes and their places below the top."""
    old_height = figure.get_figheight()
    figure.set_figheight(old_height + extra_height)
    # Matplotlib keeps places as shares of the figure's height.
    scale = old_height / figure.get_figheight()
    for axes in figure.axes:
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, 1 - (1 - bottom) * scale, width, height * scale))
    for title in figure.texts:
        title.set_y(1 - (1 - title.get_position()[1]) * scale)
