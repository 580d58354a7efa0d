"""`cross-validate`: how well a fit predicts units that it has not seen."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.fleet.fit import posterior_draws
from preposterior.analyses.fleet.goodness import among_visits, summed, uniform_guess, visited
from preposterior.analyses.fleet.likelihood import Fleet, Panel
from preposterior.analyses.fleet.transition_table import Integers
from preposterior.arrays import Floats
from preposterior.engine.protocol import Goal, Job, Label, Reference, Result, Sums, Variable
from preposterior.errors import RunError
from preposterior.estimation import nuts
from preposterior.estimation.jackknife import Estimate, ratio
from preposterior.estimation.labelling import Estimates, variables
from preposterior.key_marks import OUTSIDE_KEY

if TYPE_CHECKING:
    from xarray import Dataset

PREDICTORS = ("model", "uniform", "frequencies")
SCORES = ("brier", "log_score", "squared_error", "summed_brier")
MOST_PARETO_K = 0.7
_REFIT_DRAWS = 500


def _scores(chances: Floats, found: Integers) -> Floats:
    """(record, 3). The squared error is that of the expected position of the state."""
    states, own = np.arange(chances.shape[1]), chances[np.arange(len(found)), found]
    brier = (chances**2).sum(axis=1) - 2 * own + 1
    return np.column_stack([brier, -np.log(np.maximum(own, 1e-300)), (chances @ states - found) ** 2])


@dataclass(frozen=True, eq=False)
class CrossValidation(Job):
    """Each split holds out `test` units, or 5 in 99. With `reweight`, the fit's draws stand in for a refit where
    Pareto-smoothed importance sampling says that they can."""

    fleet: Fleet
    fit: Reference
    splits: Annotated[int, OUTSIDE_KEY]
    test: int | None
    reweight: bool
    seed: int
    draws: tuple[Floats, ...] = field(default=(), repr=False)

    @property
    def _batch(self) -> int:
        return 50 if self.reweight else 1

    def references(self) -> tuple[Reference, ...]:
        return (self.fit, *self.fleet.references())

    def with_upstream(self, upstream: Sequence["Dataset"]) -> Self:
        fleet = self.fleet.with_upstream(upstream[1:])
        draws = posterior_draws(upstream[0], fleet)
        return replace(self, fleet=fleet, draws=tuple(np.concatenate(list(each)) for each in draws))

    def goal(self) -> Goal:
        return {"splits": self.splits}

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return -(-self.splits // self._batch)

    def samples(self, done: int) -> int:
        return done * self._batch

    def estimated_seconds(self, chunk: int) -> float:
        return 0.3 + 2e-4 * self.fleet.records

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        panel = self.fleet.panel()
        units, unit = np.unique(panel.spans.unit, return_inverse=True)
        if (test := self.test or max(round(len(units) * 5 / 99), 1)) >= len(units):
            raise RunError(f"Holding out {test} of the {len(units)} units with records to predict leaves none to fit.")
        generators = [np.random.default_rng([chunk * self._batch + i, self.seed]) for i in range(self._batch)]
        held = np.array([each.permutation(len(units)) < test for each in generators])
        counts = np.array([np.bincount(panel.term, own[unit], len(panel.counts)) for own in held], float)
        shapes, forecasts = self._reweighted(panel, counts) if self.reweight else (np.full(1, np.nan), np.zeros(1))
        scores, by_unit = [], np.zeros((len(units), len(PREDICTORS)))
        visits = np.bincount(unit[visited(panel)], minlength=len(units))
        for i, own in enumerate(held):
            mean = (
                forecasts[i]
                if shapes[i] <= MOST_PARETO_K
                else _refitted(panel, panel.counts - counts[i], generators[i])
            )
            each = _by_unit(panel, mean, unit, own)
            scores.append(np.stack([_means(each[part], visits[part]) for part in (~own, own)], axis=1))
            by_unit += own[:, None] * each[..., 0]
        sums: Sums = {f"scores.{chunk}": np.array(scores), f"shapes.{chunk}": shapes}
        return sums | {"unit_brier": by_unit, "held": 1.0 * held.sum(axis=0), "held_visits": held.sum(axis=0) * visits}

    def _reweighted(self, panel: Panel, counts: Floats) -> tuple[Floats, Floats]:
        """Each split's Pareto k, and its mean forecasts, with the held-out likelihood divided out of the posterior."""
        from arviz_stats.base import array_stats

        logs = np.array([counts @ terms for _, terms in panel.predictions(*self.draws)]).T
        flat = np.ptp(logs, axis=1) < 1e-9
        weights, shapes = np.ones(logs.shape), np.zeros(len(logs))
        if not flat.all():
            # This takes log likelihoods, and negates them to get the weights.
            with warnings.catch_warnings(action="ignore"):
                smoothed, shapes[~flat] = array_stats.psislw(logs[~flat])
            weights[~flat] = np.exp(smoothed - smoothed.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        pairs = zip(weights.T, panel.predictions(*self.draws), strict=True)
        return shapes, np.asarray(sum(own[:, None, None] * forecasts for own, (forecasts, _) in pairs))

    def finish(self, sums: Sums, done: int) -> Result:
        scores, shapes = (
            np.concatenate([sums[f"{name}.{i}"] for i in range(done)])[: self.splits] for name in ("scores", "shapes")
        )
        parts: Estimates = {"pareto_k": (("split",), Estimate(shapes))}
        for name, each in zip(SCORES, np.moveaxis(scores, -1, 0), strict=True):
            parts[name] = (("split", "predictor", "set"), Estimate(each))
            parts[f"{name}_mean"] = (("predictor", "set"), _mean(each))
        # Whether the model is really ahead depends on how many units there are, and not on how many splits.
        by_unit = ratio(sums["unit_brier"], sums["held"][:, None])[sums["held"] > 0]
        typical = max(ratio(sums["held_visits"], sums["held"])[sums["held"] > 0].mean(), 1e-300)
        parts["advantage"] = (("predictor",), _mean((by_unit - by_unit[:, :1]) / typical))
        found = variables(parts) | {"refits": Variable((), np.array((~(shapes <= MOST_PARETO_K)).sum()))}
        labels: dict[str, tuple[Label, ...]] = {"split": tuple(range(1, len(scores) + 1)), "predictor": PREDICTORS}
        return Result(labels | {"set": ("training", "test")}, found)


def _by_unit(panel: Panel, forecasts: Floats, unit: Integers, held: NDArray[np.bool_]) -> Floats:
    """Sums (unit, predictor, 3) over the visits. Half a count in each state keeps the frequencies' log score finite.

    The entry to an `exact` state is not scored: it chose its own time, so no forecast for that time applies.
    """
    (ages, age), rows, size = panel.ages, visited(panel), forecasts.shape[1]
    age, unit, found = age[rows], unit[rows], panel.spans.after[rows]
    counts = summed(age[~held[unit]], np.eye(size)[found[~held[unit]]], len(ages)) + 0.5
    chances = (
        among_visits(panel, forecasts)[panel.forecast[rows]],
        np.tile(uniform_guess(panel), (len(rows), 1)),
        among_visits(panel, counts)[age],
    )
    return np.stack([summed(unit, _scores(each, found), len(held)) for each in chances], axis=1)


def _means(by_unit: Floats, visits: Integers) -> Floats:
    """The `SCORES` (predictor, score) of some units. The means for a visit are NaN if they had none."""
    total = by_unit.sum(axis=0)
    return np.column_stack([total / (visits.sum() or np.nan), total[:, 0] / len(visits)])


def _mean(values: Floats) -> Estimate:
    known = np.ma.masked_invalid(values)
    error = known.std(axis=0, ddof=1) / np.sqrt(known.count(axis=0).clip(1))
    return Estimate(known.mean(axis=0).filled(np.nan), error.filled(np.nan))


def _refitted(panel: Panel, counts: Floats, generator: np.random.Generator) -> Floats:
    chain = nuts.sample(panel.density(counts), panel.guess, _REFIT_DRAWS, generator)
    return np.asarray(sum(each for each, _ in panel.predictions(*panel.parameters.natural(chain.draws))) / _REFIT_DRAWS)
