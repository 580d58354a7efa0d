"""Says in a few words which rates and costs a decision rests on."""

import numpy as np

from preposterior.errors import listed
from preposterior.model.component import Component
from preposterior.model.costs import Action, ByState, Inspection
from preposterior.policies.draws import rates_at

_MOST_LISTED = 8


def inputs_in_words(component: Component) -> str:
    """Return the sentences. The amounts and the times are in the study's own units."""
    costs = component.costs
    labels = component.state_labels

    def by_state(amounts: ByState) -> str:
        return listed([f"{label} {_amount(cost)}" for label, cost in zip(labels, amounts, strict=False) if cost])

    jobs: list[Action | Inspection] = [*costs.actions, *costs.inspections]
    prices = [f"{job.name} {' to '.join(map(_amount, sorted({min(job.cost), max(job.cost)})))}" for job in jobs]
    parts = {
        "Rates" if component.draws is None else "Fitted rates": _rates(component),
        "Mean time of a repair": f"{component.repair.moments()[0]:.3g}" if component.repair else "",
        "Cost of a unit of time": by_state(costs.state_cost) if any(costs.state_cost) else "",
        "Cost of each entry": by_state(costs.entry_cost) if any(costs.entry_cost) else "",
        "Prices": listed(prices, _MOST_LISTED) if prices else "",
    }
    return " ".join(f"{name}: {text}." for name, text in parts.items() if text)


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if abs(cost) >= 1000 else f"{cost:.4g}"


def _rates(component: Component) -> str:
    """An uncertain rate is given by its 5% and 95% points."""
    if not component.moves:
        return ""
    low, high = rates_at(component, np.repeat([[0.05], [0.95]], len(component.priors), axis=1))
    spans = [f"{a:.3g}" if a == b else f"{a:.2g} to {b:.2g}" for a, b in zip(low, high, strict=True)]
    texts = [f"{component.move_name(move)} {span}" for move, span in zip(component.moves, spans, strict=True)]
    return listed(texts[::-1], _MOST_LISTED)
