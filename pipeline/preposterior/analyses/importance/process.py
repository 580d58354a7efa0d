"""One repairable component as a semi-Markov process, which stays in a state and then takes one of the steps from it.

A component starts with a step from state 0 to its best state, as if it had just been repaired. There are two kinds.

- A *cycle* steps down from its best state to state 0, is repaired to its best, and so on. Its `sojourns` may give the
  stay in every state.
- Otherwise its `moves` give the steps. The stay in a state is exponential at the sum of the rates of its moves, and
  each move is taken in proportion to its rate. A lone sojourn is the repair, from state 0 to the best state.

Each rate is known or has a prior. An array of `rates` holds only the uncertain ones, in the order of the `priors`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from preposterior.arrays import Floats, Integers
from preposterior.estimation.monte_carlo.jackknife import REPLICATES
from preposterior.model.component import Component, like_positions
from preposterior.model.distributions import Distribution
from preposterior.model.priors import Prior

# A draw from a prior with a small shape can underflow to 0. This floor keeps its stay finite.
_LEAST_RATE = 1e-290
_FOR_EVER = Distribution("fixed", (math.inf,))


class StepOccupancy(NamedTuple):
    """The joint probabilities of a component's state with its next state, and with its previous one.

    Step s leads from `sources[s]` to `targets[s]`. `before[…, s]` is the probability that the component is in its
    source and will take it next. `after[…, s]` is the probability that the component is in its target and took it last.
    """

    sources: Integers
    targets: Integers
    before: Floats
    after: Floats

    @property
    def state_probabilities(self) -> Floats:
        """The probabilities (…, state) of the states."""
        return np.add.reduceat(self.before, np.flatnonzero(np.diff(self.sources, prepend=-1)), axis=-1)

    def at(self, index: int | slice) -> "StepOccupancy":
        """Return a part along the first axis."""
        return self._replace(before=self.before[index], after=self.after[index])

    def repeated(self, count: int) -> "StepOccupancy":
        """Return the probabilities as (count, step), whether or not they have that first axis already."""
        shape = (count, len(self.sources))
        return self._replace(before=np.broadcast_to(self.before, shape), after=np.broadcast_to(self.after, shape))

    def mean(self) -> "StepOccupancy":
        """Return the mean along the first axis."""
        return self._replace(before=self.before.mean(axis=0), after=self.after.mean(axis=0))


class RepairProcess:
    """The steps of a component, sorted by their `sources` and then by their `targets`.

    A state that nothing leaves has a step to itself, which comes after an endless stay. The step with which a component
    starts has the number `first_step`, and is listed even if it is never taken again.
    """

    def __init__(self, component: Component) -> None:
        self.component = component
        self.best = component.states - 1
        self.is_cycle = bool(component.sojourns) and (component.only_steps_down or not component.moves)
        move_ends = list(component.chain.moves)
        certain_ends = [(state, (state - 1) % component.states) for state in range(len(component.sojourns))]
        sources = {source for source, _ in move_ends + certain_ends}
        self._absorbing_states = sorted(set(range(component.states)) - sources)
        certain_ends += [(state, state) for state in self._absorbing_states]

        ends = sorted({*move_ends, *certain_ends, (0, self.best)})
        numbers = {step: number for number, step in enumerate(ends)}
        self.sources: Integers = np.array([source for source, _ in ends])
        self.targets: Integers = np.array([target for _, target in ends])
        self.first_step = numbers[0, self.best]
        # The steps from state x are those from `step_start[x]` up to `step_start[x + 1]`.
        self.step_start: Integers = np.searchsorted(self.sources, np.arange(component.states + 1))
        self._move_steps = [numbers[step] for step in move_ends]
        self._certain_steps = [numbers[step] for step in certain_ends]

    def known_sojourns(self) -> dict[int, Distribution]:
        """Return the distribution of each stay that does not depend on an uncertain rate, by state in rising order."""
        sojourns = dict(enumerate(self.component.sojourns)) | dict.fromkeys(self._absorbing_states, _FOR_EVER)
        total_rates: dict[int, float] = {}
        for move in self.component.moves:
            rate = math.nan if isinstance(move.rate, Prior) else move.rate
            total_rates[move.source] = total_rates.get(move.source, 0.0) + rate
        for state, total_rate in total_rates.items():
            if not math.isnan(total_rate):
                sojourns[state] = Distribution("exponential", (1 / total_rate,))
        return dict(sorted(sojourns.items()))

    def _step_rates(self, rates: Floats | None) -> Floats:
        """Return the rates (…, step). A step that is the only way out of its state, and is no move, has the rate 1."""
        if rates is None:
            rates = np.zeros(0)
        step_rates = np.zeros((*rates.shape[:-1], len(self.sources)))
        step_rates[..., self._certain_steps] = 1.0
        uncertain_steps = []
        for step, move in zip(self._move_steps, self.component.moves, strict=True):
            if isinstance(move.rate, Prior):
                uncertain_steps.append(step)
            else:
                step_rates[..., step] = move.rate
        step_rates[..., uncertain_steps] = np.maximum(rates, _LEAST_RATE)
        return step_rates

    def mean_stays(self, rates: Floats | None = None) -> Floats:
        """Return the mean stays (…, state). An uncertain component needs values of its `rates` (…, uncertain rate)."""
        means: Floats = 1 / np.add.reduceat(self._step_rates(rates), self.step_start[:-1], axis=-1)
        for state, sojourn in enumerate(self.component.sojourns):
            means[..., state] = sojourn.moments()[0]
        means[..., self._absorbing_states] = np.inf
        return means

    def step_probabilities(self, rates: Floats | None = None) -> Floats:
        """Return the probability (…, step) that each step is the one by which its source is left."""
        step_rates = self._step_rates(rates)
        totals = np.add.reduceat(step_rates, self.step_start[:-1], axis=-1)
        return np.asarray(step_rates / totals[..., self.sources])

    def occupancy(self, before: Floats, after: Floats) -> StepOccupancy:
        return StepOccupancy(self.sources, self.targets, before, after)


def is_never_repaired(component: Component) -> bool:
    """Return whether a component's moves lead to its worst state, and nothing leads out of it."""
    ends = component.chain.moves
    return not component.sojourns and any(target == 0 for _, target in ends) and all(source for source, _ in ends)


def fit_count(components: Sequence[Component]) -> int:
    """Return the number of fits that the components' draws come from. `Draws.source` numbers those from 0."""
    return max((component.draws.source + 1 for component in components if component.draws), default=0)


def fitted_rates(components: Sequence[Component], uniforms: Floats) -> dict[str, Floats]:
    """Return rates (…, transition) for each component that has a fit's draws, by name.

    Each of the `uniforms` (fit, …), in [0, 1), picks a row of one fit's draws. The components of that fit all take the
    same row, which keeps the dependence between them.
    """
    rates = {}
    for component in components:
        draws = component.draws
        if draws:
            rows = (uniforms[draws.source] * len(draws.rates)).astype(np.int64)
            rates[component.name] = draws.rates[rows]
    return rates


def sobol_rates(
    components: Sequence[Component], points: range, seed: int, stream: int, replicates: range, first_dimension: int = 0
) -> dict[str, Floats]:
    """Return each of some uncertain components' rates (replicate, point, uncertain rate), from its fit or its priors.

    From the `first_dimension` on, the Sobol points have one for each fit, and then one for each prior of each set of
    like components.
    """
    from scipy.special import gammaincinv

    from preposterior_kernels.numerics import sobol

    sets = [members for members in like_positions(components) if components[members[0]].draws is None]
    block_ends = np.cumsum([fit_count(components), *(len(components[first].priors) for first, *_ in sets)])
    dimensions = first_dimension + int(block_ends[-1])
    scrambles = sobol.scrambles(seed, stream, dimensions, REPLICATES)[first_dimension:, replicates].copy()
    uniforms = sobol.uniforms(sobol.directions(dimensions)[first_dimension:], scrambles, points.start, len(points))
    fit_uniforms, *uniforms_by_set = np.split(uniforms.transpose(0, 2, 1), block_ends[:-1], axis=2)
    rates = fitted_rates(components, np.moveaxis(fit_uniforms, 2, 0))
    for members, of_set in zip(sets, uniforms_by_set, strict=True):
        model = components[members[0]]
        shared = gammaincinv(model.prior_shapes, of_set) / model.prior_rates
        rates |= {components[member].name: shared for member in members}
    return rates
