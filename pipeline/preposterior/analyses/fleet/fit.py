"""`deterioration`: the posterior of the rates and of the outcomes of maintenance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from preposterior.analyses.fleet import goodness
from preposterior.analyses.fleet.likelihood import Fleet, Panel
from preposterior.arrays import Floats
from preposterior.engine.protocol import Job, Label, Reference, Result, Sums
from preposterior.estimation import nuts, summaries
from preposterior.estimation.jackknife import Estimate, ratio
from preposterior.estimation.labelling import Estimates, variables
from preposterior.estimation.optimum import maximum
from preposterior.key_marks import Setting
from preposterior.model.markov import transitions

if TYPE_CHECKING:
    from xarray import Dataset

_PREDICTED_DRAWS = 250


def regimes(fleet: Fleet) -> dict[str, tuple[Label, ...]]:
    """The labels of the dimensions over which the rates differ."""
    assert fleet.visits is not None
    found: dict[str, tuple[Label, ...]] = {} if fleet.model.groups == "complete" else {"group": fleet.visits.groups}
    return found | ({"period": fleet.model.chain.periods} if fleet.model.chain.breaks else {})


def rate_names(fleet: Fleet) -> list[str]:
    """Such as `1>2 (group 3, period 0 to 8)`, in the order of (regime, move)."""
    places = product(*([f"{name} {label}" for label in labels] for name, labels in regimes(fleet).items()))
    moves = fleet.model.chain.labels(fleet.model.chain.moves)
    return [f"{move} ({', '.join(place)})" if place else move for place in places for move in moves]


def posterior_draws(fit: "Dataset", fleet: Fleet) -> tuple[Floats, Floats]:
    """The rates (chain, draw, regime, move) and the outcomes (chain, draw, outcome) that a fit has stored."""
    chain = fleet.model.chain
    labels = {name: list(each) for name, each in regimes(fleet).items()} | {"move": list(chain.labels(chain.moves))}
    rates = fit["rate"].sel(labels).transpose("chain", "draw", *labels).values
    repairs = fit["repair"].sel(outcome=list(chain.labels(chain.outcomes))).values if chain.outcomes else None
    return rates.reshape(*rates.shape[:2], -1, len(chain.moves)), np.zeros(
        (*rates.shape[:2], 0)
    ) if repairs is None else repairs


def maximum_likelihood(panel: Panel) -> Sums:
    best = maximum(panel.density(prior=False), panel.guess)
    return {"rate_mle": panel.parameters.limits(best.point, best.found), "deviance": np.array(-2 * best.value)}


@dataclass(frozen=True)
class Deterioration(Job):
    """A chunk for each chain of so many `draws`, and one for the maximum likelihood. D is over a time `step`."""

    fleet: Fleet
    step: float | None
    draws: Annotated[int, Setting("samples")]
    seed: int

    def references(self) -> tuple[Reference, ...]:
        return self.fleet.references()

    def with_upstream(self, upstream: Sequence["Dataset"]) -> Self:
        return replace(self, fleet=self.fleet.with_upstream(upstream))

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return nuts.CHAINS + 1

    def samples(self, done: int) -> int:
        return self.draws * min(done, nuts.CHAINS)

    def estimated_seconds(self, chunk: int) -> float:
        return (8 * self.draws if chunk < nuts.CHAINS else 200) * (6e-5 + 4e-8 * min(self.fleet.records, 10_000))

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        panel, generator = self.fleet.panel(), np.random.default_rng([chunk, self.seed])
        if chunk == nuts.CHAINS:
            return maximum_likelihood(panel)
        chain = nuts.sample(panel.density(), panel.guess, self.draws, generator)
        rates, repairs = panel.parameters.natural(chain.draws)
        kept, rows = slice(0, None, max(self.draws // _PREDICTED_DRAWS, 1)), goodness.visited(panel)
        (ages, age), mean, shares = panel.ages, np.zeros(()), []
        pairs, counts = np.unique(age[rows] * len(age) + panel.forecast[rows], return_counts=True)
        for forecasts, _ in panel.predictions(rates[kept], repairs[kept]):
            mean = mean + forecasts / len(rates[kept])
            expected = goodness.among_visits(panel, forecasts)[pairs % len(age)] * counts[:, None]
            shares.append(goodness.summed(pairs // len(age), expected, len(ages)))
        own = {"rate": rates, "repair": repairs, "diverging": chain.diverging, "expected": np.array(shares)}
        own |= {f"{name}_spread": each for name, each in panel.parameters.spreads(chain.draws, generator).items()}
        return {f"{name}.{chunk}": each for name, each in own.items()} | {"forecasts": mean / nuts.CHAINS}

    def finish(self, sums: Sums, done: int) -> Result:
        def chains(name: str) -> Floats:
            return np.array([sums[f"{name}.{chain}"] for chain in range(nuts.CHAINS)])

        fleet, panel, chain = self.fleet, self.fleet.panel(), self.fleet.model.chain
        labels, repair = regimes(fleet), chains("repair")
        over, shape = tuple(labels), (*map(len, labels.values()), len(chain.moves))
        rate = chains("rate").reshape(nuts.CHAINS, self.draws, *shape)
        priors = np.array([(each.shape, each.rate) for each in fleet.model.priors]).T
        parts: Estimates = {
            **summaries.parameter("rate", (*over, "move"), rate),
            "rate_mle": ((*over, "move"), Estimate(sums["rate_mle"].reshape(shape))),
            "deviance": ((), Estimate(sums["deviance"])),
            "prior_shape": (("move",), Estimate(priors[0])),
            "prior_rate": (("move",), Estimate(priors[1])),
        }
        for name in panel.parameters.effects:
            parts |= summaries.band(f"{name}_spread", ("move",), chains(f"{name}_spread"))
        labels |= {"move": chain.labels(chain.moves), "age": tuple(panel.ages[0].tolist())}
        labels |= dict.fromkeys(("state", "to_state"), chain.states)
        if chain.outcomes:
            labels["outcome"] = chain.labels(chain.outcomes)
            parts |= summaries.parameter("repair", ("outcome",), repair)
            parts |= summaries.described("maintenance", ("state", "to_state"), chain.maintenance(repair))
        parts |= self._matrices(panel, over, rate) | _predictions(panel, chains("expected"), sums["forecasts"])
        counted, record = summaries.sampler_record(chains("diverging").astype(bool))
        found = variables(parts) | record
        warnings = summaries.doubts(found) + self._warnings(panel, rate, repair, sums["forecasts"], parts)
        return Result({**labels, **counted}, found, warnings=tuple(warnings))

    def _matrices(self, panel: Panel, over: tuple[str, ...], rate: Floats) -> Estimates:
        chain = self.fleet.model.chain
        generator, step = chain.generator(rate), self.step or (chain.every if chain.outcomes else panel.typical_gap)
        with np.errstate(divide="ignore"):
            stays = 1 / np.abs(np.diagonal(generator, 0, -2, -1))
        return {
            **summaries.described("deterioration", (*over, "state", "to_state"), transitions(generator, step)),
            **summaries.band("stay", (*over, "state"), stays),
            "step": ((), Estimate(np.array(step))),
        }

    def _warnings(self, panel: Panel, rate: Floats, repair: Floats, forecasts: Floats, parts: Estimates) -> list[str]:
        assert self.fleet.visits is not None
        count = nuts.CHAINS * self.draws
        lines = goodness.uninformed(panel, rate_names(self.fleet), rate.reshape(count, -1), repair.reshape(count, -1))
        lines += goodness.misfit(panel, self.fleet.visits, forecasts)
        own, uniform = (float(parts[name][1].value) for name in ("summed_brier", "uniform_summed_brier"))
        if own > 0.99 * uniform > 0:
            lines.append(
                f"The model predicts no better than a uniform guess: its Brier score, summed over a unit's records, "
                f"is {own:.3g} against {uniform:.3g}."
            )
        if share := self.fleet.imputed_share:
            lines.append(
                f"{share:.0%} of these records are imputed but count as observed, so the intervals are too narrow."
            )
        return lines


def _predictions(panel: Panel, expected: Floats, forecasts: Floats) -> Estimates:
    (ages, age), rows, size = panel.ages, goodness.visited(panel), forecasts.shape[1]
    seen, units = np.eye(size)[panel.spans.after], len(np.unique(panel.spans.unit))
    observed = goodness.summed(age[rows], seen[rows], len(ages))
    visits = observed.sum(axis=1, keepdims=True)
    share = np.where(visits > 0, ratio(np.ones(1), visits), np.nan)
    guesses = goodness.among_visits(panel, forecasts)[panel.forecast[rows]], goodness.uniform_guess(panel)
    brier, uniform = (((each - seen[rows]) ** 2).sum() / units for each in guesses)
    return {
        "visits": (("age",), Estimate(visits[:, 0])),
        "observed_share": (("age", "state"), Estimate(observed * share)),
        **summaries.band("predicted_share", ("age", "state"), expected * share),
        "summed_brier": ((), Estimate(np.array(brier))),
        "uniform_summed_brier": ((), Estimate(np.array(uniform))),
    }
