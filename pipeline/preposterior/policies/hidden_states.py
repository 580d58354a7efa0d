"""The states that a policy reasons about. They are a unit's own states, unless the unit has a `repair`.

A repair is a move out of the worst state, which may end within a step. It leads to a *copy* of the best state, and the
unit wears on among the copies until the step ends. So being in a copy means that the unit was repaired in this step.

The unit's own states come first, then the copies of all but the worst, and then any later phases of the repair.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Self

import numpy as np

from preposterior.arrays import Flags, Floats, Integers
from preposterior.model.chain import Chain, Ends
from preposterior.model.component import Component
from preposterior.model.distributions import Distribution

MOST_PHASES = 8
# These set the fit to a long tail, in which times are shares of the mean.
_MOST_TAIL_PHASES = 6
_FITTED_TIMES = 400
_LOGIT_REACH = 14
_SHORTEST_PHASE = 1e-4
_MOST_OF_MEAN = 0.95
_FIRMNESS = 100
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class HiddenStates:
    """The `chain` has the unit's moves, then the same among the copies, and then those with the `repair_rates`."""

    unit_state: Integers  # (hidden state,)
    is_copy: Flags  # (hidden state,)
    chain: Chain
    repair_rates: Floats

    @classmethod
    def of(cls, component: Component) -> Self:
        count = component.states
        if component.repair is None:
            return cls(np.arange(count), np.zeros(count, bool), component.chain, np.zeros(0))
        copy_of = [0, *range(count, 2 * count - 1)]
        onward_rates, ending_rates = repair_phases(component.repair)
        phases = [0, *range(2 * count - 1, 2 * count - 1 + len(onward_rates))]
        moves: list[Ends] = [*component.chain.moves]
        moves += [(copy_of[source], copy_of[target]) for source, target in component.chain.moves]
        moves += pairwise(phases)
        moves += [(phase, copy_of[-1]) for phase in phases]
        unit_state = np.array([*range(count), *range(1, count), *[0] * len(onward_rates)])
        is_copy = np.isin(np.arange(len(unit_state)), copy_of[1:])
        return cls(unit_state, is_copy, Chain(len(unit_state), tuple(moves)), np.array([*onward_rates, *ending_rates]))

    @property
    def count(self) -> int:
        return len(self.unit_state)

    @property
    def as_unit_states(self) -> Floats:
        """The matrix (hidden state, unit's state) that adds up the hidden states of each of the unit's own."""
        return np.eye(self.unit_state.max() + 1)[self.unit_state]

    @property
    def is_later_phase(self) -> Flags:
        """Whether each is a phase of the repair after the first, so that a move into it is no new failure."""
        return np.asarray((self.unit_state == 0) & (np.arange(self.count) > 0))

    def rates(self, unit_rates: Floats) -> Floats:
        """Return the rates (draw, move) of the `chain`, from those of the unit's own moves."""
        if not len(self.repair_rates):
            return unit_rates
        return np.hstack([unit_rates, unit_rates, np.tile(self.repair_rates, (len(unit_rates), 1))])

    def padded(self, by_unit_state: Floats) -> Floats:
        """Return probabilities (…, hidden state) from those of the unit's own states. A repair has only just begun."""
        missing = np.zeros((*by_unit_state.shape[:-1], self.count - by_unit_state.shape[-1]))
        return np.concatenate([by_unit_state, missing], axis=-1)

    def effects(self, unit_effects: Floats) -> Floats:
        """Return the effects (action, hidden state, hidden state after) of actions on the unit's own states.

        Every action takes a unit out of the copies. A repair that goes on stays in its phase.
        """
        effects = self.padded(unit_effects[:, self.unit_state])
        later_phases = np.flatnonzero(self.is_later_phase)
        effects[:, later_phases, later_phases] = effects[:, later_phases, 0]
        effects[:, later_phases, 0] = 0
        return effects


@lru_cache(maxsize=256)
def repair_phases(repair: Distribution) -> tuple[list[float], list[float]]:
    """Return the rates of going on to the next phase, and of ending from each, that stand in for a repair.

    They have its mean. One that varies less than an exponential one is a mixture of two Erlang distributions (Tijms,
    2003, appendix B), with its variance or at least that of `MOST_PHASES` phases.
    """
    mean, variance = repair.moments()
    spread = max(variance / mean**2, 1 / MOST_PHASES)
    if abs(spread - 1) < _ROUNDING:
        return [], [1 / mean]
    if spread > 1:
        return _phases_of_long_tail(repair)
    count = math.ceil(1 / spread - _ROUNDING)
    share_one_short = max((count * spread - math.sqrt(count * (1 + spread - count * spread))) / (1 + spread), 0.0)
    rate = (count - share_one_short) / mean
    leading = count - 2
    return [rate] * leading + [rate * (1 - share_one_short)], [0.0] * leading + [rate * share_one_short, rate]


def _phases_of_long_tail(repair: Distribution) -> tuple[list[float], list[float]]:
    """Fit a mixture of exponential times to the mean of min(T, t) at many t, and return its Coxian form.

    The time that is lost up to a horizon depends on those means, and hardly on the variance of a long tail.
    """
    from scipy.optimize import nnls

    mean = repair.moments()[0]
    logits = np.linspace(-_LOGIT_REACH, _LOGIT_REACH, _FITTED_TIMES)
    times = np.maximum(repair.quantile(1 / (1 + np.exp(-logits))) / mean, _SHORTEST_PHASE)
    survival = 1 / (1 + np.exp(logits))
    limited_means = times[0] + np.append(0, np.diff(times) * (survival[1:] + survival[:-1]) / 2).cumsum()
    longest = max(times[np.searchsorted(limited_means, _MOST_OF_MEAN).clip(max=len(times) - 1)], 2)
    stays = np.geomspace(max(times[len(times) // 2] / 2, longest * _SHORTEST_PHASE), longest, _MOST_TAIL_PHASES)
    terms = -stays * np.expm1(-times[:, None] / stays) / limited_means[:, None]
    # The last two rows make the weights add up to 1, and give the mean.
    weights = nnls(
        np.vstack([terms, _FIRMNESS * stays**0, _FIRMNESS * stays]), [*[1] * len(times), _FIRMNESS, _FIRMNESS]
    )[0]
    weights, stays = weights[weights > 0] / weights.sum(), stays[weights > 0]
    rates = (weights @ stays) / stays / mean
    onward, ending = [], []
    for phase, rate in enumerate(rates):
        ending.append(float(weights[phase:] @ rates[phase:] / weights[phase:].sum()))
        onward.append(float(rate - ending[-1]))
        weights = weights * (1 - rates / rate)
    return onward[:-1], ending
