"""A fit's posterior as the prior of another analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from preposterior.engine.protocol import Job, Result, Sums
from preposterior.estimation.two_phase import TwoPhaseJob
from preposterior.estimation.upstream import Reference
from preposterior.model.component import Component, Draws, Prior

if TYPE_CHECKING:
    from xarray import Dataset

# Beyond these, a gamma's distribution function or independence fits the draws badly.
_MOST_DISTANCE, _MOST_CORRELATION = 0.05, 0.25


def misfits(components: Sequence[Component], *, joint: bool = True) -> list[str]:
    """What is lost by taking the gammas for the draws. With `joint`, dependence between components counts too."""
    from scipy.special import gammainc

    lines, columns = [], dict[object, list[tuple[str, Any]]]()
    for each in components:
        assert each.draws is not None
        draws = each.draws.rates
        names = [f"λ{j} of {each.name}" for j in range(1, each.states)]
        columns.setdefault(each.draws.source if joint else each.name, []).extend(zip(names, draws.T, strict=True))
        shares = (np.arange(len(draws))[:, None] + 0.5) / len(draws)
        distances = np.abs(gammainc(each.prior_shapes, each.prior_rates * np.sort(draws, axis=0)) - shares).max(axis=0)
        if distances.max() > _MOST_DISTANCE:
            lines.append(
                f"A gamma fits the draws of {names[distances.argmax()]} badly: their distribution functions differ by "
                f"up to {distances.max():.2f}. These results take the gamma, and so are approximate."
            )
    for own in columns.values():
        correlations = np.triu(np.atleast_2d(np.corrcoef([draws for _, draws in own])), 1)
        a, b = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
        if abs(correlations[a, b]) > _MOST_CORRELATION:
            lines.append(
                f"Independence fits the draws badly: {own[a][0]} and {own[b][0]} have a correlation of "
                f"{correlations[a, b]:.2f}. These results take the rates as independent, and so are approximate."
            )
    return lines


def _substituted(value: Any, components: Mapping[str, Component]) -> Any:
    """A job, or any part of one, with the priors and draws of these components wherever it holds them."""
    if isinstance(value, Component):
        new = components.get(value.name)
        return replace(value, priors=new.priors, draws=new.draws) if new else value
    if type(value) is tuple and value and isinstance(value[0], Component):
        return tuple(_substituted(each, components) for each in value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(
            value, **{each.name: _substituted(getattr(value, each.name), components) for each in fields(value)}
        )
    return value


@dataclass(frozen=True, kw_only=True)
class Informed(TwoPhaseJob):
    """The main job, once the `fits` have run and given the `components` of each their draws.

    If the job is `matched`, it uses only the gammas, and is warned about.
    """

    fits: tuple[Reference, ...]
    components: tuple[tuple[Component, ...], ...]
    matched: bool

    chunks: ClassVar[int] = 0

    def inputs(self) -> Mapping[str, object]:
        names = [[each.name for each in own] for own in self.components]
        return {**self.main.inputs(), "main": type(self.main).__qualname__, "priors": (self.fits, names)}

    def with_upstream(self, upstream: Sequence["Dataset"]) -> Job:
        informed = []
        for source, (fit, results, own) in enumerate(zip(self.fits, upstream, self.components, strict=True)):
            rates = fit.select(results)["rate"]
            informed.append(tuple(_informed(each, rates, source) for each in own))
        # Without the draws, a component equals its copy in the next task, and its tables are made only once.
        given = (replace(each, draws=None) if self.matched else each for own in informed for each in own)
        main = _substituted(self.main, {each.name: each for each in given})
        return replace(self, main=main.with_upstream(()), components=tuple(informed))

    def finish(self, sums: Sums, done: int) -> Result:
        result = super().finish(sums, done)
        lines = misfits([each for own in self.components for each in own]) if self.matched else []
        return replace(result, warnings=(*lines, *result.warnings))


def _informed(component: Component, rates: Any, source: int) -> Component:
    moves = [f"{j}>{j - 1}" for j in range(1, component.states)]
    own = rates.sel(move=moves) if "move" in rates.dims else rates.sel(component=[component.name])
    draws = own.transpose("chain", "draw", ...).values.reshape(-1, len(moves))
    priors = tuple(Prior.from_moments(float(each.mean()), float(each.std())) for each in draws.T)
    return replace(component, priors=priors, draws=Draws(draws, source))
