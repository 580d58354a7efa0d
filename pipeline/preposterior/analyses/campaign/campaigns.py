"""The outer loop over simulated fleets, for a grid of campaigns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Self

import numpy as np

from preposterior.analyses.campaign.inner import Campaign, Worlds, even_draws, posteriors
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.component_wise import ComponentWise
from preposterior.estimation.fitted_priors import misfits
from preposterior.estimation.jackknife import REPLICATES, Estimate, jackknife, leave_one_out
from preposterior.estimation.labelling import Estimates, by_component, component_labels, prior_estimates
from preposterior.estimation.sample_sizes import ChunkSizes
from preposterior.estimation.simulation import SimulationJob
from preposterior.lifecycle.observations import OBSERVATIONS
from preposterior.model.component import Component

if TYPE_CHECKING:
    from xarray import Dataset

GRID = ("units", "inspections", "horizon")
_PILOT = range(8)
# Weighting a fit's draws gives way to gammas where the bound on its bias passes this share of the loss.
_MOST_DRAWS_BIAS = 0.03
_NOTABLE_BIAS = 0.01


@dataclass(frozen=True, kw_only=True)
class Campaigns(SimulationJob, ComponentWise):
    """Each inner set has so many `points`, or by default a number that grows with the transitions. `weighted` has
    the components and campaigns for which a fit's draws are the prior."""

    units: tuple[int, ...]
    inspections: tuple[int, ...]
    horizon: tuple[float, ...]
    renew: bool
    points: int | None
    weighted: frozenset[tuple[str, Campaign]] = frozenset()

    @property
    def grid(self) -> list[Campaign]:
        return [Campaign(*each, self.renew) for each in product(self.units, self.inspections, self.horizon)]

    @property
    def chunk_sizes(self) -> ChunkSizes:
        return ChunkSizes(8, 32)

    @property
    def first_round(self) -> int:
        return 2048

    def _points(self, component: Component) -> int:
        return self.points or 16 << min(component.states - 2, 5)

    def estimated_seconds(self, chunk: int) -> float:
        inner = sum(1e-8 * self._points(each) * each.states**2 + 3e-5 * bool(each.draws) for each in self.components)
        events = sum(each.states for each in self.components) * float(np.mean(self.units)) * (1 + self.renew)
        return REPLICATES * len(self.chunk_sizes.span(chunk)) * len(self.grid) * (inner + 1e-8 * events)

    def with_upstream(self, upstream: Sequence["Dataset"]) -> Self:
        """A pilot finds where the draws are enough. Where they are not, the data outweigh the prior's exact form."""
        weighted = set()
        for each in self.components:
            for campaign in self.grid if each.draws else ():
                found = posteriors(each, campaign, self._worlds(each, _PILOT, by_draws=True), 0, by_draws=True)
                if (
                    ((found[:, 1] - found[:, 2]) ** 2).mean(axis=1) / 2 <= _MOST_DRAWS_BIAS * found[:, 0].mean(axis=1)
                ).all():
                    weighted.add((each.name, campaign))
        return replace(self, weighted=frozenset(weighted))

    def _worlds(self, component: Component, span: range, *, by_draws: bool) -> Worlds:
        from scipy.special import gammaincinv

        from preposterior_kernels.numerics import sobol

        steps, generator = component.states - 1, np.random.default_rng([span.start, self.seed])
        points = sobol.uniforms(
            sobol.directions(steps), sobol.scrambles(self.seed, 0, steps, REPLICATES), span.start, len(span)
        )
        points = points.transpose(0, 2, 1).reshape(-1, steps)
        if by_draws:
            draws = even_draws(component)
            index = (points[:, 0] * len(draws)).astype(np.int64)
            truth, weight = draws[index], np.ones(len(index))
        else:
            # Most of a large campaign's loss comes from the rare fleets in which one slow stay hides those after it.
            # So such rates are drawn more often, and weighted down.
            gates = points[:, 1:]
            shares, weight = (
                np.column_stack([points[:, 0], gates**2 * (2 - gates)]),
                (gates * (4 - 3 * gates)).prod(axis=1),
            )
            truth = np.maximum(gammaincinv(component.prior_shapes, shares), 1e-300)
        seeds = generator.bit_generator.random_raw(len(points))
        return Worlds(np.ascontiguousarray(truth), weight, seeds, generator.random(points.shape), points[:, 0] < 0.5)

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        sums = {}
        for each in self.components:
            kinds = [(each.name, campaign) in self.weighted for campaign in self.grid]
            worlds = {kind: self._worlds(each, self.chunk_sizes.span(chunk), by_draws=kind) for kind in set(kinds)}
            found = (
                posteriors(each, campaign, worlds[kind], self._points(each), by_draws=kind)
                for campaign, kind in zip(self.grid, kinds, strict=True)
            )
            sums[each.name] = np.stack(
                [
                    _products(own, worlds[kind].weight, each.prior_shapes)
                    for own, kind in zip(found, kinds, strict=True)
                ],
                axis=1,
            )
        return sums

    def estimate(self, sums: Sums, done: int) -> Result:
        samples, grid = self.samples(done), (len(self.units), len(self.inspections), len(self.horizon))
        parts = [
            _estimates(each, sums[each.name].reshape(REPLICATES, *grid, *sums[each.name].shape[2:]), samples)
            for each in self.components
        ]
        labels = {name: own for name, own in component_labels(self.components).items() if name != "state"}
        labels |= {name: getattr(self, name) for name in GRID} | {"observation": OBSERVATIONS}
        found = by_component(parts) | {"samples": Variable((), np.array(samples))}
        return Result(labels, found, warnings=tuple(self._warnings(found)))

    def _warnings(self, found: Mapping[str, Variable]) -> list[str]:
        loss, error, bias = (found[name].values for name in ("loss", "loss_se", "loss_bias"))
        notable = np.where(bias > error, bias / loss, 0).reshape(len(self.components), len(self.grid), -1).max(axis=2)
        lines = []
        for each, shares in zip(self.components, notable, strict=True):
            if shares.max() > _NOTABLE_BIAS:
                cure = (
                    "give the stage that fits its rates four times the samples"
                    if (each.name, self.grid[shares.argmax()]) in self.weighted
                    else f"set points = {4 * self._points(each)}"
                )
                lines.append(
                    f"The losses of {each.name} may be biased by up to {shares.max():.1%} (loss_bias), which is more "
                    f"than their standard error. If that matters, {cure}."
                )
        matched = [
            x for x in self.components if x.draws and any((x.name, each) not in self.weighted for each in self.grid)
        ]
        return lines + [f"For the largest campaigns: {line}" for line in misfits(matched, joint=False)]


def _products(found: Floats, weight: Floats, shape: Floats) -> Floats:
    """Sums (replicate, observation, transition, 3, 5) of three controls times themselves, the loss and the bound.

    The controls are 1, and two things whose mean is 0: the posterior mean less the prior's, and the same for the second
    moment about that. The loss is the middle of the bracket, and the bound half its width.
    """
    variance, mean, other = found.swapaxes(0, 1)
    shift, bound = (mean - shape) / np.sqrt(shape), (mean - other) ** 2 / 2 / shape
    columns = [np.ones(shift.shape), shift, variance / shape + shift**2 - 1, variance / shape + bound, bound]
    table = np.stack(columns, axis=-1).reshape(len(found), REPLICATES, -1, len(shape), 5).transpose(1, 0, 3, 2, 4)
    return np.asarray((table[..., :3] * weight.reshape(REPLICATES, 1, 1, -1, 1)).swapaxes(-1, -2) @ table)


def _estimates(component: Component, sums: Floats, samples: int) -> Estimates:
    totals = leave_one_out(sums)
    means = totals / totals[..., :1, :1]
    solved = np.linalg.solve(means[..., :3] + np.diag([0, 1e-12, 1e-12]), means[..., 3:4])
    share = solved[..., 0, 0].astype(float)
    prior, over = component.prior_shapes / component.prior_rates**2, (*GRID, "observation", "transition")
    # An outcome too rare to have been seen could still move the loss by one sample's worth, and a transition that is
    # seen at once raises the variance by a factor of 1 + 1 / α.
    floor = share[0] * (1 + 1 / component.prior_shapes) / samples
    loss = jackknife(share, debias=True).at_least(floor).times(prior)
    return {
        "loss": (over, loss),
        "value": (over, Estimate(prior - loss.value, loss.error)),
        "loss_bias": (over, Estimate(means[0, ..., 0, 4] * prior)),
        "remaining": (
            over[:-1],
            jackknife(share.mean(axis=-1), debias=True).at_least(floor.mean(axis=-1)),
        ),
        **prior_estimates(component),
    }
