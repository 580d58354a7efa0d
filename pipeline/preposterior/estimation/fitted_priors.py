"""Gives a job the posterior of a fit as its prior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeVar

import numpy as np

from preposterior.arrays import Floats
from preposterior.engine.protocol import Label, Reference, Result, Sums
from preposterior.estimation.two_phase import TwoPhaseJob
from preposterior.key_marks import Setting
from preposterior.model.component import Component
from preposterior.model.priors import Draws, Prior

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

Holder = TypeVar("Holder")
# A gamma fits the draws badly beyond this Kolmogorov distance, and independence does beyond this correlation.
_MOST_DISTANCE = 0.05
_MOST_CORRELATION = 0.25


@dataclass(frozen=True)
class RateChoice:
    """Which unit's rates to take from a fit in which they differ between units.

    `offsets` has the value of some of the fit's covariates, less its centre. `omitted` names the columns that are left
    at their baseline.
    """

    group: Label | None = None
    offsets: tuple[tuple[str, float], ...] = ()
    omitted: tuple[str, ...] = ()

    def rates(self, fit: "Dataset") -> "DataArray":
        """Return the draws of λ exp(Σ effect × offset)."""
        rates = fit["rate"] if self.group is None else fit["rate"].sel(group=self.group)
        for covariate, offset in self.offsets:
            rates = rates * np.exp(offset * fit["effect"].sel(covariate=covariate, drop=True))
        return rates


@dataclass(frozen=True)
class Fit:
    """The cell of a stage that has fitted the rates of these components, which are in name order."""

    reference: Reference
    components: tuple[Component, ...]
    choice: RateChoice = RateChoice()


@dataclass(frozen=True, kw_only=True)
class WithFittedPriors(TwoPhaseJob):
    """Runs the main job once the `fits` have given their components new priors. It has no chunks of its own.

    Each component gets the gammas that have the means and variances of the fit's draws. A job that is not `matched`
    gets the draws too. One that is takes only the gammas, and is warned about if they fit the draws badly.
    """

    fits: Annotated[tuple[Fit, ...], Setting("priors")]
    matched: bool

    first_phase_chunks: ClassVar[int] = 0

    def references(self) -> tuple[Reference, ...]:
        return (*(fit.reference for fit in self.fits), *self.main.references())

    def with_upstream(self, datasets: Sequence["Dataset"]) -> Self:
        fits = []
        posteriors = {}
        for source, (fit, dataset) in enumerate(zip(self.fits, datasets, strict=False)):
            components = tuple(
                with_posterior(component, fit.choice.rates(dataset), source) for component in fit.components
            )
            fits.append(replace(fit, components=components))
            for component in components:
                # Without the draws, a component equals its copy in the next task, and its tables are made only once.
                posteriors[component.name] = replace(component, draws=None) if self.matched else component
        main = _with_posteriors(self.main, posteriors).with_upstream(datasets[len(self.fits) :])
        return replace(self, main=main, fits=tuple(fits))

    def finish(self, sums: Sums, done: int) -> Result:
        result = super().finish(sums, done)
        warnings = baseline_warnings(self.fits)
        if self.matched:
            warnings += misfits([component for fit in self.fits for component in fit.components])
        return replace(result, warnings=(*warnings, *result.warnings))


def baseline_warnings(fits: Sequence[Fit]) -> list[str]:
    """Warn of each fit whose rates are taken at the baseline of a covariate that was not chosen."""
    return [
        f"The priors of {fit.components[0].name} are at the baseline of {', '.join(fit.choice.omitted)}. "
        "To choose another, write priors = { stage = …, at = { … } }."
        for fit in fits
        if fit.choice.omitted
    ]


def with_posterior(component: Component, rates: "DataArray", source: int) -> Component:
    """Give a component a fit's draws of its rates. A fit labels its rates either by move or by component."""
    ends = component.move_ends or [(state, state - 1) for state in range(1, component.states)]
    moves = [f"{state}>{target}" for state, target in ends]
    rates = rates.sel(move=moves) if "move" in rates.dims else rates.sel(component=[component.name])
    draws = rates.transpose("chain", "draw", ...).values.reshape(-1, len(moves))
    return with_draws(component, Draws(draws, source))


def with_draws(component: Component, draws: Draws) -> Component:
    """Give a component draws of its rates, and the gammas with the same moments as its priors."""
    priors = tuple(Prior.from_moments(float(column.mean()), float(column.std())) for column in draws.rates.T)
    return component.with_posterior(priors, draws)


def _with_posteriors(holder: Holder, posteriors: Mapping[str, Component]) -> Holder:
    """Copy a job, or any part of one, with the priors and draws of these components wherever it holds them."""
    changed: Any = holder
    if isinstance(holder, Component):
        if holder.name in posteriors:
            changed = holder.with_posterior(posteriors[holder.name].priors, posteriors[holder.name].draws)
    elif isinstance(holder, tuple) and holder and isinstance(holder[0], Component):
        changed = tuple(_with_posteriors(component, posteriors) for component in holder)
    elif is_dataclass(holder) and not isinstance(holder, type):
        values = {field.name: _with_posteriors(getattr(holder, field.name), posteriors) for field in fields(holder)}
        changed = replace(holder, **values)
    copy: Holder = changed
    return copy


def misfits(components: Sequence[Component], *, joint: bool = True) -> list[str]:
    """Return warnings of what is lost by taking independent gammas for the components' draws.

    With `joint`, dependence between the components of one fit counts too.
    """
    warnings = []
    # The draws of each rate by its name, for each set of rates whose dependence counts.
    related_draws: dict[int | str, dict[str, Floats]] = {}
    for component in components:
        assert component.draws is not None
        names = [f"λ{state} of {component.name}" for state in range(1, component.states)]
        related = related_draws.setdefault(component.draws.source if joint else component.name, {})
        related.update(zip(names, component.draws.rates.T, strict=True))
        distances = _kolmogorov_distances(component, component.draws.rates)
        if distances.max() > _MOST_DISTANCE:
            warnings.append(
                f"A gamma fits the draws of {names[distances.argmax()]} badly: their distribution functions differ by "
                f"up to {distances.max():.2f}. These results take the gamma, and so are approximate."
            )
    for related in related_draws.values():
        names = list(related)
        correlations = np.triu(np.atleast_2d(np.corrcoef(list(related.values()))), 1)
        first, second = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
        if abs(correlations[first, second]) > _MOST_CORRELATION:
            warnings.append(
                f"Independence fits the draws badly: {names[first]} and {names[second]} have a correlation of "
                f"{correlations[first, second]:.2f}. These results take the rates as independent, and so are "
                "approximate."
            )
    return warnings


def _kolmogorov_distances(component: Component, draws: Floats) -> Floats:
    """Return max_i |F(λ_(i)) − (i − ½) / n| for each rate, where F is its gamma and λ_(i) are its sorted draws."""
    from scipy.special import gammainc

    empirical = (np.arange(len(draws))[:, None] + 0.5) / len(draws)
    fitted = gammainc(component.prior_shapes, component.prior_rates * np.sort(draws, axis=0))
    return np.asarray(np.abs(fitted - empirical).max(axis=0))
