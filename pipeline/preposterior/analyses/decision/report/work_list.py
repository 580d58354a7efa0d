"""The work list of a `decision` stage that has a fit: its sentences, its tables and its figure."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from xarray import Dataset

from preposterior.analyses.decision.report.figures import part_colour
from preposterior.arrays import Flags
from preposterior.errors import counted
from preposterior.report.figures import drawing
from preposterior.report.section import Chart
from preposterior.report.selection import sweep_dimensions
from preposterior.report.tables.money import about, in_currency, in_money
from preposterior.report.tables.table import Quantity, ReportTable
from preposterior.report.wording import duration, full_text, in_brackets, join_names, label_texts, time_with_unit
from preposterior.time_units import DAY, YEAR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_URGENT_NAMED = 3
_MOST_URGENT_SHOWN = 200
_ROUNDING = 1e-9


def _period(results: Dataset) -> str:
    """Return the word for the periods by which the spend is given."""
    unit = results.attrs.get("time_unit", "").strip()
    if results["year_is_calendar"].all():
        return "year"
    if (results["year_length"] == 1).all():
        return unit.removesuffix("s") or "unit of time"
    return "step" if (results["year_length"] > 1).all() else "period"


def _first_spending_period(cell: Dataset) -> str:
    """Name the time that the first figure of the spend covers. The outlook may cut that short."""
    outlook = float(cell["policy_outlook"])
    if outlook >= float(cell["year_length"]) * (1 - _ROUNDING):
        return f"in the first {_period(cell)}"
    return f"within {duration(cell, outlook)}"


def _last_period_note(results: Dataset) -> str:
    """Say so if the outlook ends within the last period of the spend."""
    periods = results["policy_outlook"] / results["year_length"]
    is_cut_short = bool((abs(periods - periods.round()) > _ROUNDING * periods).any())
    return f". The last {_period(results)} is counted only up to the outlook" if is_cut_short else ""


def _by_urgency(cell: Dataset) -> Dataset:
    """Sort the units by when their work is due, and then by what a delay costs."""
    return cell.isel(unit=np.lexsort((-cell["delay_cost"].values, cell["due"].values)))


def purchases(unit: Dataset) -> str:
    """Say for how many of the real units each sensor pays."""
    name = full_text(unit["component"])
    count = counted(int(unit["due"].count()), "unit")
    sensors, counts = np.unique(unit["unit_sensor"].values.astype(str), return_counts=True)
    bought = [f"{sensor} for {number:,}" for sensor, number in zip(sensors, counts, strict=True) if sensor]
    if not bought:
        return f"Buy no sensor for {name}: none pays for any of its {count}."
    saving = about(unit, unit["fleet_saving"])
    if len(sensors) == 1:
        return f"Buy the sensor {sensors[0]} for each of the {count} of {name}. That saves {saving} in all."
    return f"Buy the sensor {join_names(bought)} of the {count} of {name}. That saves {saving} in all."


def advice(cell: Dataset) -> str:
    """Say what is due at once and what is due within a year, and which units can least afford a delay."""
    planned = _by_urgency(cell).dropna("unit", subset=["due"])
    if planned.sizes["unit"] == 0:
        return "No unit has a known state, so there is no work list."
    moment = full_text(cell["counted_from"])
    origin = f"from {moment}" if moment else "from each unit's last record"
    due = planned["due"].values
    work = planned["next_work"].values
    period = _period(cell)

    def jobs(is_included: Flags) -> str:
        names, counts = np.unique(work[is_included].astype(str), return_counts=True)
        phrases = [f"{name} on {counted(int(count), 'unit')}" for name, count in zip(names, counts, strict=True)]
        return join_names(phrases) or "nothing"

    sensors = "those sensors" if "unit_sensor" in planned and planned["unit_sensor"].values.any() else "no sensor"
    sentence = f"The work list counts {origin}, with {sensors}. Of {counted(len(due), 'unit')}, do {jobs(due == 0)} now"
    is_soon = (due > 0) & (due < float(cell["year_length"]))
    sentence += f", and then {jobs(is_soon)} within the first {period}." if is_soon.any() else "."
    dearest = planned.sortby(-planned["delay_cost"]).isel(unit=slice(_MOST_URGENT_NAMED))
    if dearest["delay_cost"][0] > 0:
        sentence += (
            f" A delay of {time_with_unit(cell, cell['work_delay'])} would cost "
            f"{about(cell, planned['delay_cost'].sum())} in all, and most for "
            f"{join_names(label_texts(dearest, 'unit'))}."
        )
    spend = about(cell, cell["spend"][0])
    return f"{sentence} Expect to spend {spend} {_first_spending_period(cell)}, failures included."


def grouping(cell: Dataset) -> str:
    """Say how the units were grouped by their rates."""
    spread = cell["group_spread"].dropna("rate_group")
    if spread.size == 1 and spread.max() < 1 + 1e-9:
        return "All the units have the same rates."
    groups = counted(spread.size, "group")
    if spread.size == 0 or spread.max() < 1 + 1e-9:
        return f"The units have {groups} of rates between them, and each group has its own policy."
    return (
        f"The units are put into {groups} by their mean rates, and each group has its own policy. No unit's rate "
        f"differs from its group's by more than {100 * (float(spread.max()) - 1):.2g}%."
    )


def tables(results: Dataset) -> list[ReportTable]:
    """Return the work list, from the most urgent unit unless there is a sweep, the spend, and the groups."""
    ordered = results if sweep_dimensions(results) else _by_urgency(results)
    period = _period(results)
    work = _work_columns(ordered)
    spend = [in_money(results, "spend", "all")]
    for part in label_texts(results, "expense"):
        if part != "sensor":
            spend.append(in_money(results, "spend_part", part, expense=part))
    groups = [Quantity("units", results["group_size"]), Quantity("spread", results["group_spread"].round(3))]
    groups += [Quantity(move, results["group_rate"].sel(move=move)) for move in label_texts(results, "move")]
    spend_title = in_currency(results, f"The fleet's expected spend in each {period}, not discounted")
    return [
        ReportTable(
            "work-list", in_currency(results, "The work list"), work, favoured={"unit": range(_MOST_URGENT_SHOWN)}
        ),
        ReportTable("spend", spend_title + _last_period_note(results), spend),
        ReportTable("rate-groups", "The groups of units, with their mean rates", groups),
    ]


def _work_columns(results: Dataset) -> list[Quantity]:
    """Return the columns of the work list. It has only those that say something, and that its store has."""
    due = results["due"]
    columns = [Quantity("next", results["next_work"]), Quantity("due in", due.where(np.isfinite(due)))]
    if not sweep_dimensions(results) and (dates := _due_dates(results)):
        columns[1] = Quantity("due", due.copy(data=np.array(dates, object)))
    if "job_price" in results:
        columns.append(in_money(results, "job_price", "price"))
        if results["unit_sensor"].values.any():
            columns.append(Quantity("sensor to fit", results["unit_sensor"]))
        columns.append(Quantity("last reading", results["last_reading"]))
        for name, header in (("time_since_reading", "time since"), ("unit_age", "age")):
            if (results[name] > 0).any():
                columns.append(Quantity(header, results[name].round(2)))
    columns += [in_money(results, "delay_cost", "cost of delay"), in_money(results, "unit_cost", "present cost")]
    if (results["evident_probability"] > 0).any():
        columns.append(Quantity("P(evident)", results["evident_probability"].round(3)))
    return [*columns, Quantity("rate group", results["unit_group"])]


def _due_dates(cell: Dataset) -> list[str]:
    """Return the year or the date of each unit's next work, or none if the list has no calendar."""
    moment = full_text(cell["counted_from"])
    if not moment or not cell["year_is_calendar"]:
        return []
    years = cell["due"].values / float(cell["year_length"])
    is_planned = np.isfinite(years)
    dates = np.full(len(years), "", object)
    if moment.replace(".", "", 1).isdecimal():
        dates[is_planned] = [f"{float(moment) + ahead:.6g}" for ahead in years[is_planned]]
    else:
        days = (years[is_planned] * YEAR / DAY).round().astype("timedelta64[D]")
        dates[is_planned] = (np.datetime64(moment[:10]) + days).astype(str)
    return list(dates)


def chart(cell: Dataset, place: str) -> Chart:
    caption = f"What all the units are expected to cost in each {_period(cell)}, not discounted{in_brackets(place)}"
    caption += f"{_last_period_note(cell)}."
    return Chart(f"spend-{place}", caption, partial(_draw_spend, cell, place))


def _draw_spend(cell: Dataset, title: str, figure: "Figure") -> None:
    from matplotlib.ticker import MaxNLocator

    spend = cell["spend_part"].dropna("year", how="all")
    (axes,) = drawing.panels(figure, title, (1, 1), 2.4, drawing.Margins(top=0.4, left=1.2)).flat
    tops = np.zeros(spend.sizes["year"])
    for part in label_texts(spend, "expense"):
        values = spend.sel(expense=part).values
        if values.any():
            axes.bar(spend["year"].values, values, 0.8, tops, color=part_colour(part), label=part)
        tops = tops + values
    axes.set(xlabel=_period(cell), ylabel=in_currency(cell, "spend"))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    drawing.money_axis(axes, "y")
    if tops.any():
        drawing.legend(figure, axes)
