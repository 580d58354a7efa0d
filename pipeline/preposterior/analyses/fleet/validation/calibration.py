"""The job of `calibration`: simulation-based calibration of a fleet's fit.

Each simulation draws parameters from the prior, simulates the fleet's visits, fits them, and ranks the truth among the
posterior draws. If the likelihood and the sampler are right, every rank is as likely as any other. The source is Talts
and others, "Validating Bayesian inference algorithms with simulation-based calibration".
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from preposterior.analyses.fleet.likelihood.panel import Panel
from preposterior.analyses.fleet.likelihood.parameters import FleetParameters
from preposterior.analyses.fleet.likelihood.running_time import running_time
from preposterior.analyses.fleet.validation.simulation import simulate_visits
from preposterior.arrays import Floats, Integers
from preposterior.engine.protocol import Goal, Job, Label, Result, Sums, Variable
from preposterior.fits.fitted_model import Fleet
from preposterior.fits.unit_model import Likelihood
from preposterior.key_marks import OUTSIDE_KEY

# The truth is ranked among 99 draws, and so has one of 100 ranks.
RANKS = 100
BINS = 10
# This is the chance of a false alarm, over all the quantities that are ranked.
_FALSE_ALARM = 0.01
# The ranks are uniform only among independent draws.
_THINNING = 5
# Some parameters from the prior give posteriors that are hard to sample, so the mean fit takes this much longer.
_SIMULATED_FIT_FACTOR = 1.3


def uniformity(ranks: Integers) -> Floats:
    """Return the p-value of Neyman's smooth test of order two, for each column of the ranks (simulation, quantity).

    With h₁ and h₂ the orthonormal linear and quadratic polynomials of the rank, T = Σ_k (Σ_i h_k(rank_i))² / n is
    chi-squared with two degrees of freedom, and so p = exp(−T / 2). A biased fit tilts the histogram, and one that is
    too sure or too unsure bends it. Looking for just these finds them far more often than a test of the bins does.
    """
    orthonormal, _ = np.linalg.qr(np.vander(np.arange(RANKS), 3, increasing=True))
    tilt_and_bend = orthonormal[:, 1:] * RANKS**0.5
    totals = tilt_and_bend[ranks].sum(axis=0)
    statistic = (totals**2).sum(axis=-1) / len(ranks)
    return np.asarray(np.exp(-statistic / 2))


@dataclass(frozen=True, eq=False)
class Calibration(Job):
    """The calibration of a fleet's fit. Each simulation is a chunk.

    The simulated records are fitted by this `likelihood`, with each counted `record_weight` times. That need not be how
    they were made, so that a user can see the test catch a wrong fit.
    """

    fleet: Fleet
    simulations: Annotated[int, OUTSIDE_KEY]
    likelihood: Likelihood
    record_weight: float
    seed: int

    def goal(self) -> Goal:
        return {"simulations": self.simulations}

    def chunks_needed(self, sums: Sums | None, done: int) -> int:
        return self.simulations

    def samples(self, done: int) -> int:
        return done

    def estimated_seconds(self, chunk: int) -> float:
        seconds = running_time(self.fleet)
        return _SIMULATED_FIT_FACTOR * seconds.chain((RANKS - 1) * _THINNING) + seconds.predictions(RANKS)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        generator = np.random.default_rng([chunk, self.seed])
        model = self.fleet.model
        parameters = FleetParameters(model, self.fleet.group_count, len(self.fleet.visits.covariates.labels))
        truth = parameters.draw_from_prior(generator)
        visits = simulate_visits(self.fleet, parameters.values(truth), generator)

        panel = Panel(Fleet(replace(model, likelihood=self.likelihood), visits))
        chain = panel.sample(self.record_weight * panel.counts, (RANKS - 1) * _THINNING, generator)

        quantities = _ranked_quantities(panel, np.vstack([truth, chain.draws[::_THINNING]]))
        at_truth = quantities[0]
        draws_below = (quantities[1:] < at_truth).sum(axis=0)
        # The truth takes a random place among the values that tie with it, of which it is one itself.
        ties = (quantities == at_truth).sum(axis=0)
        ranks = draws_below + generator.integers(ties)
        return {"ranks": ranks[None], "diverged": np.array(int(chain.diverging.any()))}

    def merge(self, earlier: Sums, later: Sums) -> Sums:
        return {
            "ranks": np.concatenate([earlier["ranks"], later["ranks"]]),
            "diverged": earlier["diverged"] + later["diverged"],
        }

    def finish(self, sums: Sums, done: int) -> Result:
        ranks = sums["ranks"]
        histogram = np.array([np.bincount(column * BINS // RANKS, minlength=BINS) for column in ranks.T])
        p_values = uniformity(ranks)
        # This is Bonferroni's correction.
        is_calibrated = p_values.min() * len(p_values) >= _FALSE_ALARM
        labels: dict[str, tuple[Label, ...]] = {
            "parameter": self._quantity_names(),
            "bin": tuple(range(1, BINS + 1)),
            "simulation": tuple(range(1, done + 1)),
        }
        variables = {
            "rank": Variable(("simulation", "parameter"), ranks),
            "histogram": Variable(("parameter", "bin"), histogram),
            "p_value": Variable(("parameter",), p_values),
            "calibrated": Variable((), np.array(is_calibrated)),
            "diverged": Variable((), np.asarray(sums["diverged"])),
        }
        return Result(labels, variables)

    def _quantity_names(self) -> tuple[str, ...]:
        """Name the columns of `_ranked_quantities`."""
        model = self.fleet.model
        panel = Panel(self.fleet)
        uncertain_outcomes = np.flatnonzero(panel.parameters.alternatives > 1)
        names = [f"rate {name}" for name in panel.rate_names()]
        names += [f"repair {model.outcome_labels[outcome]}" for outcome in uncertain_outcomes]
        names += [f"misread {label}" for label in model.misread_labels]
        names += [f"first share of {model.state_labels[state]}" for state in model.first_states]
        on_moves = [""] if model.shares_effects else [f" on {move}" for move in model.move_labels]
        for on_move in on_moves:
            names += [f"effect of {label}{on_move}" for label in self.fleet.visits.covariates.labels]
        return (*names, "log likelihood")


def _ranked_quantities(panel: Panel, points: Floats) -> Floats:
    """Return (point, quantity): each parameter that is uncertain, and the log likelihood.

    The rank of the log likelihood catches faults that those of single parameters miss, such as ignoring the records.
    """
    values = panel.parameters.values(points)
    log_likelihoods = np.concatenate([batch.log_likelihoods @ panel.counts for batch in panel.predictions(values)])
    is_uncertain = panel.parameters.alternatives > 1
    rates = values.rates.reshape(len(points), -1)
    effects = values.effects[:, 0] if panel.model.shares_effects else values.effects.reshape(len(points), -1)
    shares = values.first_shares[:, panel.model.first_states]
    return np.column_stack([rates, values.repairs[:, is_uncertain], values.misreads, shares, effects, log_likelihoods])
