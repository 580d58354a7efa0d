"""Says what an analysis loses if it takes independent gammas in place of a fit's draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

import numpy as np

from preposterior import caveats
from preposterior.arrays import Floats
from preposterior.caveats import Caveat
from preposterior.engine.protocol import Result, Sums
from preposterior.errors import RunError
from preposterior.estimation.two_phase import TwoPhaseJob
from preposterior.key_marks import OUTSIDE_KEY, Setting
from preposterior.model.component import Component

# A gamma fits the draws badly beyond this Kolmogorov distance, and independence does beyond this correlation.
_MOST_DISTANCE = 0.05
_MOST_CORRELATION = 0.25


@dataclass(frozen=True, kw_only=True)
class OnMatchedGammas(TwoPhaseJob):
    """Runs a main job that has only the gammas of some `fitted` components.

    If those fit the draws badly it fails, or warns if the user has accepted that.
    """

    fitted: Annotated[tuple[Component, ...], OUTSIDE_KEY]
    is_accepted: Annotated[bool, Setting("accept")]

    first_phase_chunks: ClassVar[int] = 0

    def compute_chunk(self, chunk: int, broadcast: Sums) -> Sums:
        for misfit in misfits(self.fitted) if chunk == 0 and not self.is_accepted else ():
            raise RunError(
                f"{misfit} The analyses campaign and decision take the draws themselves. To take the gammas all the "
                'same, set accept = ["matched-gammas"].'
            )
        return super().compute_chunk(chunk, broadcast)

    def finish(self, sums: Sums, done: int) -> Result:
        result = super().finish(sums, done)
        return replace(result, warnings=(*misfits(self.fitted), *result.warnings))


def misfits(components: Sequence[Component], *, joint: bool = True) -> list[Caveat]:
    """Return warnings of what is lost by taking independent gammas for the components' draws.

    With `joint`, dependence between the components of one fit counts too.
    """
    warnings = []
    # The draws of each rate by its name, for each set of rates whose dependence counts.
    related_draws: dict[int | str, dict[Caveat, Floats]] = {}
    for component in components:
        assert component.draws is not None
        names = [caveats.rate(component.name, state) for state in range(1, component.states)]
        related = related_draws.setdefault(component.draws.source if joint else component.name, {})
        related.update(zip(names, component.draws.rates.T, strict=True))
        distances = _kolmogorov_distances(component, component.draws.rates)
        if distances.max() > _MOST_DISTANCE:
            warnings.append(
                Caveat(
                    "gamma-misfit",
                    "A gamma fits the draws of {rate} badly: their distribution functions differ by up to "
                    "{distance:.2f}. Results that take the gamma are approximate.",
                    rate=names[distances.argmax()],
                    distance=distances.max(),
                )
            )
    for related in related_draws.values():
        names = list(related)
        correlations = np.triu(np.atleast_2d(np.corrcoef(list(related.values()))), 1)
        first, second = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
        if abs(correlations[first, second]) > _MOST_CORRELATION:
            warnings.append(
                Caveat(
                    "correlated-rates",
                    "Independence fits the draws badly: {first} and {second} have a correlation of "
                    "{correlation:.2f}. Results that take the rates as independent are approximate.",
                    first=names[first],
                    second=names[second],
                    correlation=correlations[first, second],
                )
            )
    return warnings


def _kolmogorov_distances(component: Component, draws: Floats) -> Floats:
    """Return max_i |F(λ_(i)) − (i − ½) / n| for each rate, where F is its gamma and λ_(i) are its sorted draws."""
    from scipy.special import gammainc

    empirical = (np.arange(len(draws))[:, None] + 0.5) / len(draws)
    fitted = gammainc(component.prior_shapes, component.prior_rates * np.sort(draws, axis=0))
    return np.asarray(np.abs(fitted - empirical).max(axis=0))
