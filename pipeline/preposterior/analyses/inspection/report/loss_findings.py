"""The sentences on the best inspection of each component. `losses` says what a `trigger` is."""

import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from xarray import DataArray, Dataset

from preposterior.arrays import Floats
from preposterior.report.selection import select_slices, standard_error, sweep_dimensions
from preposterior.report.wording import full_text, label_texts, short_text, time_with_unit, without_component

_MOST_FINDINGS = 6
_ALMOST = 0.95
_MOST_FINDINGS_IN_SWEEP = 3
# A smaller share would be printed as 0.0%.
_NEGLIGIBLE_SHARE = 0.0005
# The observations that a finding compares with its main one.
_COMPARISONS = {
    "like-states": "one look at all that are like it removes {:.1%}",
    "all-states-and-time": "with the time and all the states it removes {:.1%}",
    "monitored": "{sensor} would remove {:.1%} by then",
}


class BestInspection(NamedTuple):
    """The time or level at which the main observation of one component removes the most variance.

    Attributes:
        place: The cell of the sweep.
        component: The name of the component.
        observation: The main observation, which is the component's state if the stage has that.
        candidates: The times or levels that the cell had to choose from. It is empty if there was no such dimension.
        near_best: Those of the candidates that remove almost as much as the best does.
        error: The standard error of the main observation's share, or a little more.
        shares: The share of the variance that each observation removes there.
    """

    place: str
    component: str
    observation: str
    candidates: Floats
    near_best: Floats
    error: float
    shares: DataArray

    @property
    def was_chosen(self) -> bool:
        """Whether there was more than one time or level to choose from."""
        return len(self.candidates) > 1

    def share_removed(self, observation: str) -> float:
        """Return the share that an observation removes. Only simulation error can take it below 0."""
        return max(float(self.shares.sel(observation=observation)), 0)


def shares_removed(results: Dataset) -> DataArray:
    """Return the share of the variance that is removed: the mean over a component's rates of value ÷ prior variance."""
    return (results["value"] / results["prior_loss"]).mean("transition")


def best_inspections(results: Dataset, trigger: str) -> Iterator[BestInspection]:
    """Find the best inspection for some of the components and cells of the sweep."""
    swept = [dimension for dimension in sweep_dimensions(results) if dimension != trigger]
    most = _MOST_FINDINGS_IN_SWEEP if swept else _MOST_FINDINGS
    values = results[["value", "prior_loss"]].assign(error=standard_error(results, "value"))
    for place, selected in select_slices(values, [*swept, "component"], most):
        shares = shares_removed(selected).compute().dropna("observation", how="all")
        if shares.size == 0:
            continue
        observations = label_texts(shares, "observation")
        observation = "state" if "state" in observations else observations[0]
        candidates = np.empty(0)
        near_best = np.empty(0)
        errors = (selected["error"] / selected["prior_loss"]).mean("transition").sel(observation=observation)
        if trigger in shares.dims:
            main_shares = shares.sel(observation=observation, drop=True)
            candidates = main_shares.dropna(trigger)[trigger].values
            position = int(np.nanargmax(main_shares.values))
            near_best = main_shares[trigger].values[main_shares.values >= _ALMOST * main_shares.values[position]]
            shares = shares.isel({trigger: position})
            errors = errors.isel({trigger: position})
        component = full_text(selected["component"])
        yield BestInspection(
            without_component(place, component), component, observation, candidates, near_best, float(errors), shares
        )


def is_advice(best: BestInspection, trigger: str) -> bool:
    """Tell whether the finding is an instruction: the best of several times to inspect, for the study as it stands."""
    is_choice_of_time = trigger == "time" and best.was_chosen and best.observation != "monitored"
    return is_choice_of_time and not best.place and not _shows_nothing(best)


def describe_inspection(results: Dataset, best: BestInspection, trigger: str) -> str:
    """Say when to inspect and what that removes, beside what richer observations would remove then."""
    if trigger == "time" and best.was_chosen and _shows_nothing(best):
        return (
            f"At none of these times does {best.component} show anything. Are the times and its prior in the same unit?"
        )

    moment = _describe_moment(results, best, trigger)
    has_likes = best.component in json.loads(results.attrs.get("like", "{}"))
    if best.observation == "monitored":
        subject = f"A sensor on {best.component}{' and on each like it' * has_likes}, read {moment},"
    elif best.was_chosen:
        subject = f"Inspect {best.component} {moment}: that"
    else:
        subject = f"Inspecting {best.component} {moment}"
    clauses = [f"{subject} removes {best.share_removed(best.observation):.1%} of the variance of its rates"]
    sensor = "a sensor on each of the like components" if has_likes else "a sensor"
    for observation, template in _COMPARISONS.items():
        if observation != best.observation and observation in best.shares["observation"]:
            clauses.append(template.format(best.share_removed(observation), sensor=sensor))

    sentence = ("; " if len(clauses) > 2 else ", and ").join(clauses) + "."
    # Monitoring only ever gains by waiting, so its best time is always the last.
    if trigger == "time" and best.observation != "monitored":
        sentence += _end_of_grid_note(best) or _latitude_note(best)
    if 2 * best.error >= _NEGLIGIBLE_SHARE:
        sentence += f" The first share may be out by {200 * best.error:.1g} points, from the simulation."
    return sentence


def _latitude_note(best: BestInspection) -> str:
    """Return a sentence to append that says how little the exact time matters, if several times are almost as good."""
    if len(best.near_best) < 2:
        return ""
    earliest = short_text(best.near_best.min())
    return f" Times from {earliest} to {short_text(best.near_best.max())} remove at least {_ALMOST:.0%} as much."


def _shows_nothing(best: BestInspection) -> bool:
    return best.share_removed(best.observation) < _NEGLIGIBLE_SHARE


def _describe_moment(results: Dataset, best: BestInspection, trigger: str) -> str:
    if not trigger:
        return "at the random time"
    if trigger == "level":
        return f"when the system falls to level {short_text(best.shares['level'])}"
    is_last = (
        len(best.candidates) > 2 and best.observation != "monitored" and best.shares["time"] == best.candidates.max()
    )
    or_later = " or later" if is_last else ""
    if "time_unit" in results.attrs:
        return f"at {time_with_unit(results, best.shares['time'])}{or_later}"
    return f"at time {short_text(best.shares['time'])}{or_later}"


def _end_of_grid_note(best: BestInspection) -> str:
    """Return a sentence to append if the best of three or more times is the last, or the first after 0."""
    times = best.candidates
    if len(times) <= 2:
        return ""
    if best.shares["time"] == times.max():
        return " That is the end of the grid, so a later time may be better."
    if best.shares["time"] == times[times > 0].min():
        return " That is the end of the grid, so an earlier time may be better."
    return ""
