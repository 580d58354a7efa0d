"""What is learnt from the time T at which a monotone system reaches a level, and all the states x found then.

(T, x) has the density Σ_i f_i Π_{k≠i} P_k, summed over the critical components i: those whose last step could have
crossed the level. So i set off the inspection with a probability in proportion to its hazard h_i = f_i / P_i. Given
who did, the components are independent, and each has either just entered its state or is simply in it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.lifecycle import occupancy
from preposterior.lifecycle.paths import Block, Group, first_rows, row_priors
from preposterior.model.component import Prior

# Cubics are right to about 1e-7 on this spacing, and the tables cover all but about 1e-10 of the probability.
SPACING = 0.05
_DEPTH, _TAIL = 12.0, 23.0


class Shifts(NamedTuple):
    """For each sample and rate (sample, row), in units where the prior's β is 1."""

    share: Floats  # (sample, component): the probability that it set off the inspection
    own_share: Floats  # that of the row's component
    shift: Floats  # the posterior mean less the prior's, if another component set off the inspection
    jump: Floats  # what to add if its own did
    unseen: Floats  # the variance of the posterior mean between the paths that a sensor could have seen

    @property
    def mean(self) -> Floats:
        """The posterior mean less the prior's."""
        return self.shift + self.own_share * self.jump

    @property
    def common(self) -> Floats:
        """The value, but for jump² × share² ÷ the share of the unwatched. For a watched one, that is its own share."""
        return self.shift * (self.shift + 2 * self.own_share * self.jump)


def owners(group: Group) -> NDArray[np.int64]:
    """The component of each row."""
    return np.repeat(np.arange(len(group)), np.diff(first_rows(group)))


def span(group: Group, depth: float = _DEPTH, tail: float = _TAIL) -> tuple[float, float]:
    """The log times between which anything happens."""
    priors = {each.priors for each in group}
    return min(map(occupancy.shortest, priors)) - depth, max(occupancy.longest(own, tail) for own in priors)


def table_size(group: Group) -> int:
    low, high = span(group)
    widths = ((len(own) + 1) * (4 * len(own) + 1) for own in {each.priors for each in group})
    return int((high - low) / SPACING) * sum(widths)


def _columns(priors: tuple[Prior, ...], nodes: Floats) -> Floats:
    law = occupancy.Occupancy(priors, occupancy.shortfalls, nodes[-1]).at(nodes)
    left = np.arange(len(priors) + 1)[:, None] <= np.arange(len(priors))
    inside, entering = law.inside[..., 0], law.entering[..., 0]
    spreads = law.inside[..., 1] - inside**2, law.entering[..., 1] - entering**2
    numbers = np.stack([left - inside, inside - entering, *spreads], axis=-1).reshape(*law.log_hazard.shape, -1)
    return np.concatenate([law.log_hazard[..., None], numbers], axis=-1).reshape(len(nodes), -1)


class ShiftTable:
    """`Shifts` tabulated at the log times low, low + spacing, …, up to high."""

    def __init__(self, group: Group, low: float, high: float, spacing: float) -> None:
        self._low, self._spacing = low - spacing, spacing
        nodes = self._low + spacing * np.arange(int((high - low) / spacing) + 5)
        parts = {priors: _columns(priors, nodes) for priors in dict.fromkeys(each.priors for each in group)}
        starts = dict(zip(parts, np.cumsum([0, *(part.shape[1] for part in parts.values())]), strict=False))
        states = np.arange(max(each.states for each in group))
        self._table = np.concatenate(list(parts.values()), axis=1)
        self._starts = np.array([starts[each.priors] + states * (4 * len(each.priors) + 1) for each in group])
        self._first, self._owners = first_rows(group), owners(group)

    def at(self, log_times: Floats, states: NDArray[np.int64], critical: NDArray[np.bool_]) -> Shifts:
        from preposterior_kernels.lifecycle.posterior_means import look_up

        position = (log_times - self._low) / self._spacing
        share, numbers = look_up(self._table, self._starts, self._first, position, states, critical)
        own = share[:, self._owners]
        return Shifts(share, own, numbers[0], numbers[1], numbers[2] + own * (numbers[3] - numbers[2]))


shift_table = lru_cache(maxsize=2)(ShiftTable)


def simulated_table(group: Group) -> ShiftTable:
    return shift_table(group, *span(group), SPACING)


def by_sample(rows: Floats) -> Floats:
    """From (replicate, row, sample) to (replicate × sample, row)."""
    return np.ascontiguousarray(rows.transpose(0, 2, 1)).reshape(-1, rows.shape[1])


def drawn_shifts(block: Block, group: Group) -> Floats:
    """βλ less its prior mean (sample, row): as drawn, or else its mean given the whole stay."""
    shape, rate = row_priors(group)
    if block.rates is not None:
        return np.asarray(by_sample(block.rates) - shape)
    return np.asarray((shape + 1) * rate / (rate + by_sample(block.stays)) - shape)
