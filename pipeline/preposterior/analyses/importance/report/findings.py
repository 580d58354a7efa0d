"""The sentences of an `importance` stage. Each is about one cell, without the components that its system lacks."""

from itertools import combinations

import numpy as np
from xarray import Dataset

from preposterior.arrays import Flags
from preposterior.report.selection import standard_error
from preposterior.report.tables.table import round_to_error
from preposterior.report.wording import join_names, label_texts, short_text, time_with_unit

_SIGNIFICANT_ERRORS = 3
# Exact values that differ by less than this share of the greatest are tied.
_ROUNDING = 1e-9
_MOST_NAMED_LEADERS = 4
_MOST_LEVELS = 3
WHICH_MEASURE = (
    "To find whose next change of state would cost the system most output, and so what to protect or watch, use "
    "n-star. To find whose last change has cost most, and so what to repair first, use p-star. n-birnbaum and "
    "p-birnbaum ask the same of whether the output changes at all, which suits a system in which any drop is a failure."
)
WHICH_IN_A_MISSION = (
    "In a binary system that is never repaired, p-birnbaum is Birnbaum's measure: what the reliability gains from that "
    "of a component. p-star weighs it by the output. The n measures count only a component that can still get worse."
)


def has_uncertain_rates(results: Dataset) -> bool:
    """Tell whether the stationary values have intervals over the priors of the rates."""
    return "probability_first" in results


def cell_findings(cell: Dataset) -> list[str]:
    """Say which component matters most, where the measures disagree, and how far uncertain rates leave that open."""
    if is_mission(cell):
        return _mission_findings(cell)
    outranks = _outranks(cell)
    findings = [_leaders_finding(cell, outranks)]
    disagreement = _disagreement_finding(cell, outranks)
    if disagreement is not None:
        findings.append(disagreement)
    if has_uncertain_rates(cell):
        findings[0] += " " + _uncertainty_finding(cell)
    if "stationary_performance_if_independent" in cell:
        findings.append(_sharing_finding(cell))
    return findings


def is_mission(results: Dataset) -> bool:
    """Tell whether some component is never repaired, so that the long run is of no interest."""
    return "is_never_repaired" in results and bool(results["is_never_repaired"].any())


def _mission_findings(cell: Dataset) -> list[str]:
    """Give the system's reliability at the last time, and the components that matter most then."""
    components = np.array(label_texts(cell, "component"))
    never_repaired = components[cell["is_never_repaired"].values.astype(bool)].tolist()
    end = cell.dropna("time", subset=["performance"]).sortby("time").isel(time=-1) if "time" in cell.dims else cell
    outranks = _outranks(end, "importance")[label_texts(cell, "measure").index("p-star")]
    leaders = components[~outranks.any(axis=0)].tolist()
    moment = time_with_unit(cell, end["time"]) if "time_unit" in cell.attrs else f"time {short_text(end['time'])}"
    chances = [
        f"at level {short_text(at['level'])} or above with probability {_with_error(at, 'availability')}"
        for at in _by_level(end)
    ]
    state = join_names([*chances, f"at a mean level of {_with_error(end, 'performance')}"])
    return [
        f"At the end of the mission, at {moment}, the system is {state}. By p-star, the first to improve "
        f"is {join_names(leaders, _MOST_NAMED_LEADERS)}{' (tied)' * (len(leaders) > 1)}.",
        f"There is no repair of {join_names(never_repaired)}, so the long run is left out of this report.",
    ]


def _with_error(results: Dataset, name: str) -> str:
    return round_to_error(float(results[name]), float(standard_error(results, name)))


def _by_level(cell: Dataset) -> list[Dataset]:
    """Return the results at each of the first few levels, if there are any."""
    if "level" not in cell.dims:
        return [cell] * ("level" in cell.coords)
    return [cell.isel(level=position) for position in range(min(cell.sizes["level"], _MOST_LEVELS))]


def _sharing_finding(cell: Dataset) -> str:
    def instead(name: str, values: Dataset) -> str:
        return f"would be {float(values[f'{name}_if_independent']):.3g}, and not {float(values[name]):.3g}"

    names = ["stationary_availability", "stationary_availability_if_independent"]
    effects = [
        f"the share of the time below level {short_text(at['level'])} {instead(names[0], 1 - at[names])}"
        for at in _by_level(cell)
    ] or [f"the system's mean level {instead('stationary_performance', cell)}"]
    return f"Some components share their uncertain rates, or a fit. With independent rates, {'; '.join(effects)}."


def _outranks(cell: Dataset, name: str = "stationary_importance") -> Flags:
    """Tell, with the shape (measure, a, b), whether component a is more important than b beyond doubt.

    That is so if I(a) − I(b) > 3 (se(a) + se(b)) + rounding, where I is the variable with this name.
    """
    importance = cell[name].transpose("measure", "component").values
    error = standard_error(cell, name).transpose("measure", "component").values
    lead = importance[:, :, None] - importance[:, None, :]
    margin = _SIGNIFICANT_ERRORS * (error[:, :, None] + error[:, None, :]) + _ROUNDING * importance.max()
    return np.asarray(lead > margin)


def _leaders_finding(cell: Dataset, outranks: Flags) -> str:
    """Name the components that no other outranks, once for all the measures that agree on them."""
    components = label_texts(cell, "component")
    is_simulated = standard_error(cell, "stationary_importance").any()
    tie_remark = " (too close to tell)" if is_simulated else " (tied)"

    measures_by_leaders: dict[str, list[str]] = {}
    for measure, comparisons in zip(label_texts(cell, "measure"), outranks, strict=True):
        is_outranked = comparisons.any(axis=0)
        leaders = [components[position] for position in np.flatnonzero(~is_outranked)]
        leaders_text = join_names(leaders, _MOST_NAMED_LEADERS)
        if len(leaders) > 1:
            leaders_text += tie_remark
        measures_by_leaders.setdefault(leaders_text, []).append(measure)

    if len(measures_by_leaders) == 1:
        (names,) = measures_by_leaders
        verdict = (
            f"In the long run the most important component, and so the first to improve, is {names} by every measure."
        )
    else:
        leaders_of = {measure: names for names, measures in measures_by_leaders.items() for measure in measures}
        by_measure = [f"{names} by {join_names(measures)}" for names, measures in measures_by_leaders.items()]
        verdict = (
            f"To keep up the system's output, protect or watch {leaders_of['n-star']} first, and repair "
            f"{leaders_of['p-star']} first. In the long run the most important component is {'; '.join(by_measure)}."
        )
    return f"{verdict} The system's mean level is {short_text(cell['stationary_performance'])}."


def _disagreement_finding(cell: Dataset, outranks: Flags) -> str | None:
    """Give an example of two measures that put two components in opposite orders. Return None if there is none."""
    components = label_texts(cell, "component")
    measures = label_texts(cell, "measure")

    def reversals(first: int, second: int) -> Flags:
        """Tell, with the shape (a, b), whether the first measure puts a above b and the second puts b above a."""
        return np.asarray(outranks[first] & outranks[second].T)

    disagreeing_pairs = [pair for pair in combinations(range(len(measures)), 2) if reversals(*pair).any()]
    if not disagreeing_pairs:
        return None
    first, second = disagreeing_pairs[0]
    higher, lower = np.argwhere(reversals(first, second))[0]
    finding = (
        f"The measures rank the components differently: {measures[first]} puts {components[higher]} above "
        f"{components[lower]}, and {measures[second]} the reverse."
    )
    other_pairs = [f"{measures[one]} with {measures[other]}" for one, other in disagreeing_pairs[1:]]
    if other_pairs:
        finding += f" There are also disagreements of {join_names(other_pairs)}."
    return finding


def _uncertainty_finding(cell: Dataset) -> str:
    probability_first = cell["probability_first"].sel(measure="n-star")
    favourite = label_texts(cell, "component")[int(np.argmax(probability_first.values))]
    return (
        f"Some rates are uncertain. {favourite} is the most likely to rank first by n-star, "
        f"with probability {float(probability_first.max()):.0%}."
    )
