"""`policy`: the cost of looking at each unit at regular ages, and maintaining it if it has reached some state."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Self

import numpy as np

from preposterior.analyses.fleet.fit import posterior_draws, regimes
from preposterior.analyses.fleet.likelihood import Fleet
from preposterior.analyses.fleet.transition_table import pieces
from preposterior.arrays import Floats
from preposterior.engine.protocol import Job, Label, Reference, Result, Sums, Variable
from preposterior.errors import RunError
from preposterior.estimation import summaries
from preposterior.estimation.jackknife import Estimate
from preposterior.estimation.labelling import variables
from preposterior.model.markov import occupation, transitions

if TYPE_CHECKING:
    from xarray import Dataset

MOST_VISITS = 20_000


@dataclass(frozen=True)
class Costs:
    """Of a unit of time in each state, of work on a unit in each state, and of a look."""

    state: tuple[float, ...]
    maintenance: tuple[float, ...]
    inspection: float


@dataclass(frozen=True, eq=False)
class Policies(Job):
    """A chunk is an interval. Work does what the fit's maintenance does, or if it has none, makes the unit new."""

    fleet: Fleet
    fit: Reference
    intervals: tuple[float, ...]
    triggers: tuple[int, ...]
    costs: Costs
    horizon: float | None
    draws: tuple[Floats, ...] = field(default=(), repr=False)

    def references(self) -> tuple[Reference, ...]:
        return (self.fit, *self.fleet.references())

    def with_upstream(self, upstream: Sequence["Dataset"]) -> Self:
        fleet = self.fleet.with_upstream(upstream[1:])
        assert fleet.visits is not None
        horizon = self.horizon or float(fleet.visits.time.max())
        if horizon / self.intervals[0] > MOST_VISITS:
            raise RunError(
                f"An interval of {self.intervals[0]:g} makes over {MOST_VISITS:,} visits by age {horizon:g}."
            )
        return replace(self, fleet=fleet, horizon=horizon, draws=posterior_draws(upstream[0], fleet))

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return len(self.intervals)

    def estimated_seconds(self, chunk: int) -> float:
        return 0.2

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        """Each draw's expected cost for a unit of time (chain, draw, group, trigger), from new to the horizon."""
        chain, (rates, repairs), size = self.fleet.model.chain, self.draws, len(self.fleet.model.chain.states)
        assert self.horizon is not None
        generators = chain.generator(rates.reshape(*rates.shape[:2], -1, len(chain.breaks) + 1, len(chain.moves)))
        new, worked = np.eye(size)[chain.start or 0], np.arange(size) >= np.array(self.triggers)[:, None]
        service = chain.maintenance(repairs)[:, :, None] if chain.outcomes else np.tile(new, (size, 1))

        @cache
        def stretch(period: int, length: float) -> tuple[Floats, Floats]:
            own = generators[:, :, :, period]
            return transitions(own, length), occupation(own, length) @ np.array(self.costs.state)[:, None]

        shares = np.broadcast_to(new, (*generators.shape[:3], *worked.shape))
        total = np.zeros(shares.shape[:-1])
        for piece in pieces(chain.breaks, self.intervals[chunk], 0.0, self.horizon):
            if piece is None:
                total += self.costs.inspection + (shares * worked) @ np.array(self.costs.maintenance)
                shares = shares * ~worked + (shares * worked) @ service
            else:
                moves, running = stretch(*piece)
                total, shares = total + (shares @ running)[..., 0], shares @ moves
        return {str(chunk): total / self.horizon}

    def finish(self, sums: Sums, done: int) -> Result:
        groups = {name: each for name, each in regimes(self.fleet).items() if name == "group"}
        cost = np.stack([sums[str(i)] for i in range(done)], axis=-2)
        cost, over = cost if groups else cost[:, :, 0], (*groups, "interval", "trigger")
        least = cost <= cost.min(axis=(-2, -1), keepdims=True) * (1 + 1e-12)
        chance = summaries.mean(least / least.sum(axis=(-2, -1), keepdims=True))
        parts = summaries.band("cost", over, cost) | {"horizon": ((), Estimate(np.array(self.horizon)))}
        parts["probability_best"] = (over, chance.at_least(np.array(1 / (cost.shape[0] * cost.shape[1]))))
        triggers = tuple(self.fleet.model.chain.states[state] for state in self.triggers)
        best = np.divmod(cost.mean(axis=(0, 1)).reshape(*cost.shape[2:-2], -1).argmin(axis=-1), len(triggers))
        chosen = {"best_interval": np.array(self.intervals)[best[0]], "best_trigger": np.array(triggers)[best[1]]}
        labels: dict[str, tuple[Label, ...]] = {**groups, "interval": self.intervals, "trigger": triggers}
        return Result(
            labels, variables(parts) | {name: Variable(tuple(groups), np.asarray(x)) for name, x in chosen.items()}
        )
