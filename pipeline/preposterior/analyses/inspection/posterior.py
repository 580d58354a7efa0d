"""`posterior` (Algorithm 3.1): the rates' distribution given the state that an inspection finds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from preposterior.analyses.inspection.binned import Binned
from preposterior.analyses.inspection.bins import FEWEST_SAMPLES, Bins, fresh_stays, thin_tails
from preposterior.arrays import Floats
from preposterior.engine.protocol import Result, Sums, Variable
from preposterior.estimation.jackknife import Estimate, jackknife, leave_one_out
from preposterior.estimation.labelling import Estimates, by_component, component_labels, prior_estimates
from preposterior.lifecycle.observations import unseen
from preposterior.lifecycle.paths import Clock, Group
from preposterior.model.component import Component


@dataclass(frozen=True, kw_only=True)
class Posterior(Binned):
    @property
    def main_variables(self) -> tuple[str, ...]:
        return ("mean",)

    def estimate(self, sums: Sums, done: int) -> Result:
        bins = [self.bins(each, sums) for each in self.components]
        cdfs = [self._cdf(each, own, sums) for each, own in zip(self.components, bins, strict=True) if self.rates]
        return result(self.components, self.clock, self.rates, bins, cdfs, self.samples(done))

    def _cdf(self, component: Component, bins: Bins, sums: Sums) -> Estimate:
        cdfs = leave_one_out(sums[f"cdfs.{component.name}"])
        cdf = jackknife(self.steps.cdf(component, bins.count, cdfs, self.rates))
        if self.method == "plain":
            # The spread of a count under ten is often too small, and that of none is 0.
            count = np.maximum(bins.count[0], 1)[..., None, None]
            few = (np.minimum(cdf.value, 1 - cdf.value) * count < 10) & (np.array(self.rates) > 0)
            return cdf.at_least(few / count)
        return cdf.at_least(thin_tails(component, bins.count[0], cdf.value, self.rates))


def result(
    components: Group,
    clock: Clock,
    rates: tuple[float, ...],
    bins: Sequence[Bins],
    cdfs: Sequence[Estimate],
    samples: int,
) -> Result:
    parts = [_estimates(each, clock, own) for each, own in zip(components, bins, strict=True)]
    for k, cdf in enumerate(cdfs):
        parts[k] |= _cdf_estimates(components[k], clock, rates, cdf.only(bins[k].known[..., None, None]))
    labels = {**component_labels(components), clock.dimension: clock.points} | ({"rate": rates} if rates else {})
    warnings = [_warning(each, clock, own) for each, own in zip(components, bins, strict=True)]
    variables = {**by_component(parts), "samples": Variable((), np.array(samples))}
    return Result(labels, variables, warnings=tuple(filter(None, warnings)))


def _estimates(component: Component, clock: Clock, bins: Bins) -> Estimates:
    state, known = (clock.dimension, "state"), bins.known[..., None]
    floor, _ = unseen(component, bins.count[0], clock.possible(component))
    floors = fresh_stays(component, bins)
    mean, variance = (
        jackknife(bins.mean).at_least(floors[0]),
        jackknife(bins.variance[..., 0, :, :]).at_least(floors[1]),
    )
    return {
        "mean": ((*state, "transition"), mean.times(1 / component.prior_rates).only(known)),
        "variance": ((*state, "transition"), variance.times(component.prior_rates**-2.0).only(known)),
        "probability": (state, jackknife(bins.probability).at_least(floor)),
        **prior_estimates(component),
    }


def _cdf_estimates(component: Component, clock: Clock, rates: tuple[float, ...], cdf: Estimate) -> Estimates:
    from scipy.special import gammainc

    prior: Floats = gammainc(component.prior_shapes[:, None], component.prior_rates[:, None] * np.array(rates))
    return {
        "cdf": ((clock.dimension, "state", "transition", "rate"), Estimate(cdf.value.clip(0, 1), cdf.error)),
        "prior_cdf": (("transition", "rate"), Estimate(prior)),
    }


def _warning(component: Component, clock: Clock, bins: Bins) -> str:
    rare = np.argwhere(clock.possible(component) & ~bins.known)
    if not len(rare):
        return ""
    (point, state), others = rare[0], f" and in {len(rare) - 1} other cases" if len(rare) > 1 else ""
    cause = f"Fewer than {FEWEST_SAMPLES} samples found it so" if len(bins.count) > 1 else "It is all but impossible"
    return (
        f"The posterior of {component.name} is NaN in state {state} at {clock.dimension} {clock.points[point]:g}"
        f"{others}. {cause}."
    )
