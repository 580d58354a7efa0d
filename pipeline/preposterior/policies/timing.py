"""When decisions are made, and what later money is worth."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from preposterior.arrays import Floats
from preposterior.key_marks import Setting

# With no horizon, a simulation stops when money is worth this share of what it is worth now.
_NEGLIGIBLE_WORTH = 1e-3


@dataclass(frozen=True)
class Timing:
    """Decisions are made at each multiple of `step`, for so many `steps`, or for ever if that is None.

    Money at time t counts (1 + discount)^−t.
    """

    step: float
    steps: Annotated[int | None, Setting("horizon")]
    discount: float

    @property
    def decay(self) -> float:
        """The continuous rate of discounting, δ = log(1 + discount)."""
        return math.log1p(self.discount)

    @property
    def step_discount(self) -> float:
        """What money is worth one step later, γ = exp(−δ × step)."""
        return math.exp(-self.decay * self.step)

    @property
    def steps_that_count(self) -> int:
        """The steps to the horizon, or without one until money is worth next to nothing."""
        if self.steps is not None:
            return self.steps
        return math.ceil(-math.log(_NEGLIGIBLE_WORTH) / (self.decay * self.step))

    @property
    def half_life(self) -> int:
        """The steps in which money loses half its worth, if there is a discount."""
        return math.ceil(math.log(2) / (self.decay * self.step))

    @property
    def horizon(self) -> float | None:
        return None if self.steps is None else self.time_of(self.steps)

    def time_of(self, steps: int) -> float:
        """Return the length of so many steps as it would be typed: 0.3, and not 0.1 + 0.1 + 0.1."""
        return float(f"{steps * self.step:.12g}")

    def discounts(self, steps: int) -> Floats:
        """Return what money is worth at each of the first so many steps."""
        return np.asarray(np.exp(-self.decay * self.step * np.arange(steps)))

    def annuity(self, *, is_continuous: bool) -> float:
        """Return the present cost of paying 1 for each unit of time, either continuously or at the end of each step."""
        duration = math.inf if self.steps is None else self.steps * self.step
        if self.decay == 0:
            return duration
        share_of_for_ever = -math.expm1(-self.decay * duration)
        if is_continuous:
            return share_of_for_ever / self.decay
        return share_of_for_ever * self.step / math.expm1(self.decay * self.step)
