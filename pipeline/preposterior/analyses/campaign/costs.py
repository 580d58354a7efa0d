"""The campaigns' costs, their front, and the cheapest that reaches a target. A view, so a new price reruns nothing."""

from dataclasses import dataclass, replace

import numpy as np

from preposterior.analyses.campaign.campaigns import GRID
from preposterior.engine.protocol import Result, Variable
from preposterior.estimation.pareto import front
from preposterior.model.system import with_rounding

_OVER = ("component", *GRID, "observation")


@dataclass(frozen=True)
class Pricing:
    """The costs of one look at one unit, and of a sensor on one unit by component in name order. NaN is unknown."""

    inspection: float
    sensors: tuple[float, ...]
    target: float | None

    def __call__(self, result: Result, /) -> Result:
        remaining, labels = result.variables["remaining"].values, [np.array(result.labels[name]) for name in _OVER[1:]]
        looks = labels[0][:, None, None] * labels[1][:, None] * self.inspection
        sensors = np.array(self.sensors)[:, None, None, None] * labels[0][:, None, None]
        cost = np.stack([np.broadcast_to(each, remaining.shape[:-1]) for each in (looks, sensors)], axis=-1)
        on_front = np.zeros(cost.shape)
        for own, prices, left in zip(on_front, cost, remaining, strict=True):
            known = ~np.isnan(prices)
            own[known] = front(prices[known], left[known]) if known.any() else 0
        found = {**result.variables, "cost": Variable(_OVER, cost), "on_front": Variable(_OVER, on_front)}
        if self.target is None:
            return replace(result, variables=found)
        prices = np.where(remaining <= 1 - self.target, np.nan_to_num(cost, nan=np.inf), np.inf).reshape(len(cost), -1)
        reached, tied = np.isfinite(prices).any(axis=1), prices <= with_rounding(prices.min(axis=1, keepdims=True))
        # Time costs nothing here, so of equally cheap campaigns the shortest wins.
        length = np.broadcast_to(labels[2][:, None] * (1 + 1e-9 * remaining), cost.shape).reshape(len(cost), -1)
        best = np.where(tied, length, np.inf).argmin(axis=1)
        chosen = {
            name: own[i] for name, own, i in zip(_OVER[1:], labels, np.unravel_index(best, cost.shape[1:]), strict=True)
        }
        for name, own in (chosen | {"cost": prices.min(axis=1)}).items():
            found[f"cheapest_{name}"] = Variable(
                ("component",), np.where(reached, own, "" if own.dtype.kind == "U" else np.nan)
            )
        return replace(result, variables=found | {"target": Variable((), np.array(self.target))})
