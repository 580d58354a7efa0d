"""What a manager needs of a decision: what the advice saves, how soon, how surely, and on which inputs that rests."""

import math

from xarray import Dataset

from preposterior.analyses.decision.names import NO_INSPECTION, OPTIMAL, WITHOUT_SENSOR
from preposterior.analyses.decision.report.findings import cost_basis, percentage
from preposterior.report.tables.money import about, money
from preposterior.report.wording import duration, full_text

Facts = list[tuple[str, str]]


def of_unit(unit: Dataset) -> Facts:
    """Return the facts of one component's best strategy. A sensor is set against none, and the rest against neglect."""
    best = full_text(unit["best_strategy"])
    advised = unit.sel(strategy=best)
    has_sensor = best not in WITHOUT_SENSOR
    other, against = (OPTIMAL, "the best upkeep with no sensor") if has_sensor else (NO_INSPECTION, "never inspecting")
    facts = [("Cost of one unit", f"{money(unit, advised['cost'])} {cost_basis(unit)}")]
    if best == NO_INSPECTION:
        return facts
    saving = float(unit["cost"].sel(strategy=other) - advised["cost"])
    facts.append(("Saving on one unit", f"{about(unit, saving)}, against {against}"))
    if has_sensor:
        facts.append(("Payback", payback(unit, float(unit["quoted_price"].sel(sensor=best)), saving)))
    if "loss_probability" in unit:
        chance = f"{percentage(float(advised['loss_probability']))} for one unit, by the luck of its wear"
        if float(unit.get("samples", 0)) > 0:
            chance += f"; {percentage(float(advised['fleet_loss_probability']))} for many, by the doubt in the rates"
        facts.append(("Chance of a loss", chance))
    return facts


def payback(results: Dataset, price: float, saving: float) -> str:
    """Say when a purchase has earned its price, if what it brings in were spread evenly over the whole time."""
    decay = math.log1p(float(results["policy_discount"]))
    horizon = float(results["policy_horizon"])
    share = price / (price + saving)
    time = -math.log1p(share * math.expm1(-decay * horizon)) / decay if decay else share * horizon
    return f"about {duration(results, float(f'{time:.2g}'))}, if the savings came evenly" if price else "at once"
