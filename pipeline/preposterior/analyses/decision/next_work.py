"""Finds the next thing that a policy does, if nothing new is seen meanwhile."""

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Integers

IDLE = 0


def next_work(choices: NDArray[np.integer], quiet_successors: NDArray[np.integer]) -> tuple[Integers, Integers]:
    """Return the first choice that is not idle from each node on, and the steps until it.

    A negative successor ends the policy. Where nothing is ever done, the choice is `IDLE` and the steps mean nothing.
    The method is pointer jumping, in which each round doubles the steps that are covered.
    """
    nodes = np.arange(len(choices))
    goes_on = (choices == IDLE) & (quiet_successors >= 0)
    reached = np.where(goes_on, quiet_successors, nodes)
    steps = goes_on.astype(np.int64)
    for _ in range(len(choices).bit_length()):
        steps = steps + steps[reached]
        reached = reached[reached]
    return choices[reached].astype(np.int64), steps
