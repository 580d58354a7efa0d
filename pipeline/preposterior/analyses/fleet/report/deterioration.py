"""The section of a `deterioration` stage."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.report import drawing, draws
from preposterior.report.section import Chart, Headline, Section
from preposterior.report.selection import about, cells, per_time, short, slices, spread, text
from preposterior.report.tables import Quantity, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CELLS = 2
_MOST_MOVES = 4


def _regimes(results: Dataset) -> list[str]:
    return [name for name in ("group", "period") if name in results.dims]


def section(results: Dataset) -> Section:
    findings, charts = [], []
    for label, whole in cells(results, _MOST_CELLS):
        part, place = draws.own_draws(whole), f" ({label})" if label else ""
        findings += [about(label, each) for each in _findings(part)]
        regime, first = next(slices(part, _regimes(part), 1))
        if regime:
            caption = f"The rates, with 90% intervals{place}."
            charts.append(Chart(f"rates-{label}", caption, partial(_rates, part, label)))
        shown = f", for {regime}" if regime else ""
        caption = f"The posterior of each parameter{shown}{place}."
        charts.append(
            Chart(f"posterior-{label}", caption, partial(draws.marginals, _parameters(first), "value", label))
        )
        caption = f"The entries of D, the deterioration over a time of {short(part['step'])}{shown}{place}."
        charts.append(
            Chart(f"matrix-{label}", caption, partial(draws.marginals, _entries(first), "probability", label))
        )
        caption = (
            f"The share of the visits that found each state, beside what the model expects of those visits{place}. "
            "Larger dots have more visits. The band is the 90% interval of the expectation, not of the dots."
        )
        charts.append(Chart(f"shares-{label}", caption, partial(_shares, part, label)))
    return Section(findings, charts, _tables(results), headline=partial(_headline, results))


def _state(results: Dataset, state: object) -> str:
    """Only the states of a component have names besides their numbers."""
    names = results.coords.get("state_name")
    return text(state if names is None or names.dims != ("state",) else names.sel(state=int(text(state))))


def _move_name(results: Dataset, move: object) -> str:
    return " to ".join(_state(results, end) for end in text(move).split(">"))


def _findings(results: Dataset) -> list[str]:
    if over := _regimes(results):
        rates = results["rate_mean"]
        ratio = rates.max(over) / rates.min(over)
        own = rates.isel(ratio.argmax(...))
        ends = [own.isel(pick(...)) for pick in (own.argmin, own.argmax)]
        places = [f"{float(end):.3g} ({', '.join(f'{name} {text(end[name])}' for name in over)})" for end in ends]
        move = _move_name(results, own["move"])
        findings = [f"The rate that differs most is that of {move}: from {places[0]} to {places[1]}."]
    else:
        fastest = np.argsort(-results["rate_mean"].values)[:_MOST_MOVES]
        moves = [results.isel(move=i) for i in sorted(fastest, reverse="state_name" in results.coords)]
        phrases = [f"{_move_name(results, own['move'])}, {draws.in_words(own, 'rate')}" for own in moves]
        findings = [f"Without maintenance, the rates {per_time(results)} are: {'; '.join(phrases)}."]
    if "maintenance_mean" in results:
        first = results["maintenance_mean"].isel(to_state=0).dropna("state")
        chances = [f"{float(x):.0%} of the units in state {_state(results, x['state'])}" for x in first[1:] if x > 0][
            :_MOST_MOVES
        ]
        best = _state(results, first["to_state"])
        findings += [f"Maintenance returns {', and '.join(chances)}, to state {best}."] * bool(chances)
    return findings


def _tables(results: Dataset) -> list[Table]:
    def matrix(name: str, title: str) -> Table:
        both = [Quantity.of(results, f"{name}_{end}", end) for end in ("mean", "sd")]
        return Table(name, title, both, "to_state", lambda state: f"to {_state(results, state)}")

    tables = [
        draws.summary(results, "rate", "The rate of each move"),
        matrix("deterioration", "Deterioration in one step, D"),
    ]
    if "repair" in results:
        tables += [
            draws.summary(results, "repair", "The outcomes of maintenance"),
            matrix("maintenance", "Maintenance, M"),
        ]
    tables.append(draws.with_interval(results, "stay", "The mean stay in each state, without maintenance"))
    tables += [
        draws.with_interval(results, f"{name}_spread", f"The standard deviation of the log rate between {name}s")
        for name in ("group", "period")
        if f"{name}_spread" in results
    ]
    shares = [Quantity.of(results, f"{kind}_share", kind) for kind in ("observed", "predicted")]
    scores = {
        "deviance": "−2 log L",
        "summed_brier": "summed Brier score",
        "uniform_summed_brier": "of a uniform guess",
    }
    return [
        *tables,
        Table(
            "shares",
            "The share of the visits in each state",
            shares,
            "state",
            lambda state: f"state {_state(results, state)}",
        ),
        Table("fit", "How well it fits these records", [Quantity.of(results, *pair) for pair in scores.items()]),
    ]


def _parameters(results: Dataset) -> list[draws.Marginal]:
    moves = (results.sel(move=move) for move in results["move"].values)
    found = [
        draws.Marginal(f"rate {_move_name(results, x['move'])}", x["rate"].values, draws.prior_of(x)) for x in moves
    ]
    repairs = results["repair"].transpose("outcome", ...) if "repair" in results else []
    return draws.varying(found + [draws.Marginal(f"maintenance {text(x['outcome'])}", x.values) for x in repairs])


def _entries(results: Dataset) -> list[draws.Marginal]:
    rows = results["deterioration"].transpose("state", "to_state", ...)
    return draws.varying(
        [
            draws.Marginal(f"{_state(results, x['state'])} to {_state(results, x['to_state'])}", x.values)
            for row in rows
            for x in row
        ]
    )


def _rates(results: Dataset, title: str, figure: "Figure") -> None:
    *others, along = _regimes(results)
    moves = spread(results.sizes["move"], 9)
    shape = math.ceil(len(moves) / 3), min(len(moves), 3)
    grid = drawing.panels(figure, title, shape, 1.9, drawing.Margins(left=0.7, bottom=1.3, between=(1.0, 0.6)))
    kept = results[["rate_mean", "rate_low", "rate_high"]].isel({along: spread(results.sizes[along], 12)})
    for axes, move in zip(grid.flat, moves, strict=False):
        places, lines = np.arange(kept.sizes[along]), list(slices(kept.isel(move=move), others, drawing.MOST_SERIES))
        for i, (label, own) in enumerate(lines):
            mean, low, high = (own[f"rate_{end}"].values for end in ("mean", "low", "high"))
            shift, whiskers = 0.12 * (i - (len(lines) - 1) / 2), np.clip([mean - low, high - mean], 0, None)
            axes.errorbar(places + shift, mean, whiskers, linestyle="", label=label or None, **drawing.series(i))
        axes.set_xticks(places, [drawing.clipped(text(each), 10) for each in kept[along].values], rotation=30)
        axes.set(title=f"move {text(results['move'][move])}", xlabel=along, ylim=(0, None))
    for axes in grid.flat[len(moves) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel("rate")
    if others:
        drawing.legend(figure, grid[0, 0])


def _shares(results: Dataset, title: str, figure: "Figure") -> None:
    seen = np.flatnonzero((results["predicted_share"].sum("age") > 0).values)
    states = seen[spread(len(seen), 4)] if len(seen) else [0]
    grid = drawing.panels(figure, title, (1, len(states)), 2.2, sharey=True)[0]
    sizes = 6 + 30 * (results["visits"] / max(float(results["visits"].max()), 1)).fillna(0).values
    for axes, state in zip(grid, states, strict=True):
        own = results.isel(state=state)
        draws.band(axes, own, "predicted_share", "age", label="predicted")
        axes.scatter(own["age"], own["observed_share"], sizes, drawing.COLOURS[1], label="observed", zorder=3)
        axes.set(title=f"state {drawing.clipped(_state(results, own['state']), 20)}", xlabel="age", ylim=(0, 1.02))
    grid[0].set_ylabel("share of the visits")
    drawing.legend(figure, grid[0])


def _headline(results: Dataset) -> Headline:
    over = _regimes(results)
    return Headline("the mean rate", "rate", results["rate_mean"].mean(over), results["rate_mean_se"].max(over))
