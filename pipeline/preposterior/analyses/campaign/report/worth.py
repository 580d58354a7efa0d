"""What the report says of campaigns in money. `campaigns` are the results of one component in one cell."""

from functools import partial
from typing import TYPE_CHECKING

from xarray import Dataset

from preposterior.analyses.campaign.report.findings import DESIGN_DIMENSIONS, instruction
from preposterior.errors import counted
from preposterior.report.figures import drawing
from preposterior.report.section import Chart, Headline
from preposterior.report.selection import evenly_spaced, unswept_dimensions
from preposterior.report.tables.money import about, in_currency, in_money, money, number_format
from preposterior.report.tables.table import ReportTable
from preposterior.report.wording import full_text, in_brackets, place_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE_OF_OBSERVATION = {"state": "inspections", "monitored": "sensors"}


def _measure(campaigns: Dataset) -> str:
    """Return the variable by which the campaigns are compared, which is the net worth if any has a price."""
    return "net_worth" if "net_worth" in campaigns and campaigns["net_worth"].notnull().any() else "worth"


def best_campaign(campaigns: Dataset) -> Dataset:
    return campaigns.isel(campaigns[_measure(campaigns)].argmax(...))


def advice(campaigns: Dataset) -> str:
    """Name the campaign of greatest net worth, or say that none pays."""
    name = full_text(campaigns["component"])
    fleet = f"a fleet of {counted(int(campaigns['fleet_size'].max()), 'unit')}"
    limit = f"Knowing the rates exactly would be worth {about(campaigns, campaigns['perfect_worth'].max())}."
    best = best_campaign(campaigns)
    if _measure(campaigns) == "worth":
        return (
            f"The campaigns for {name} have no price. The one that is worth most to {fleet} is to {instruction(best)}, "
            f"which pays if it costs less than {about(campaigns, max(float(best['worth']), 0))}. {limit}"
        )
    net_worth = float(best["net_worth"])
    figures = f"costs {money(campaigns, best['cost'])} and is worth {about(campaigns, best['worth'])}"
    caveat = " That is within the simulation error of 0." if abs(net_worth) < 2 * float(best["net_worth_se"]) else ""
    if net_worth <= 0:
        return (
            f"No campaign pays for {name}, in {fleet}. The nearest is to {instruction(best)}, which {figures}: a loss "
            f"of {about(campaigns, -net_worth)}.{caveat} {limit}"
        )
    return (
        f"For {name}, {instruction(best)}, and only then choose the periodic rule. That {figures} to {fleet}: a net "
        f"worth of {about(campaigns, net_worth)}.{caveat} {limit}"
    )


def headline(results: Dataset) -> Headline:
    variable = "net_worth" if "net_worth" in results else "worth"
    options = unswept_dimensions(results, [*DESIGN_DIMENSIONS, "observation"])
    greatest = results[variable].max(options)
    name = in_currency(results, variable.replace("_", " "))
    error = results[f"{variable}_se"].max(options)
    return Headline(f"the greatest {name}", name, greatest, error, number_format(float(abs(greatest).max())))


def tables(results: Dataset) -> list[ReportTable]:
    by_campaign = [in_money(results, name) for name in ("worth", "cost", "net_worth") if name in results]
    return [
        ReportTable("worth", in_currency(results, "What each campaign is worth to the fleet"), by_campaign),
        ReportTable(
            "perfect-worth",
            in_currency(results, "What knowing the rates is worth"),
            [in_money(results, "perfect_worth")],
        ),
    ]


def chart(campaigns: Dataset, place: str) -> Chart:
    variable = _measure(campaigns)
    meaning = "worth less its cost" if variable == "net_worth" else "worth"
    caption = f"Each campaign's {meaning}{in_brackets(place)}. Bands show two standard errors."
    return Chart(f"worth-{place}", caption, partial(_draw, campaigns, variable, place))


def _draw(campaigns: Dataset, variable: str, title: str, figure: "Figure") -> None:
    """Draw curves along the design's longest dimension. The best campaign is always on one of them."""
    campaigns = campaigns.dropna("observation", how="all", subset=[variable])
    along = max(DESIGN_DIMENSIONS, key=campaigns.sizes.__getitem__)
    others = [dimension for dimension in DESIGN_DIMENSIONS if dimension != along]
    series = campaigns[[variable, f"{variable}_se"]].stack(series=others)
    best = int(series[variable].max([along, "observation"]).values.argmax())
    margins = drawing.Margins(left=1.15)
    grid = drawing.panels(figure, title, (1, campaigns.sizes["observation"]), 2.4, margins, sharey=True)
    for axes, observation in zip(grid.flat, campaigns["observation"].values, strict=True):
        axes.axhline(0, **drawing.PRIOR_STYLE)
        for number, position in enumerate(evenly_spaced(series.sizes["series"], drawing.MOST_SERIES, [best])):
            line = series.sel(observation=observation).isel(series=position)
            x = line[along].values
            drawing.curve(axes, x, line[variable].values, line[f"{variable}_se"].values, number, place_of(line, others))
        drawing.fit_axis(axes, "x", series[along].values)
        drawing.money_axis(axes, "y")
        axes.set(title=_TITLE_OF_OBSERVATION[observation], xlabel=along)
    drawing.label_left_panels(grid, in_currency(campaigns, variable.replace("_", " ")))
    drawing.legend(figure, grid[0, 0])
