"""What adding or removing each sensor would do to a plan."""

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel

_LEAST_SHARE = 1e-100


@kernel
def toggles(starts: Integers, who: Integers, share: Floats, square: Floats, watched: Flags) -> tuple[float, Floats]:
    """Σ over the samples of (Σ square) / (Σ share), over their unwatched critical components, and its changes.

    Sample i has the entries from starts[i] to starts[i + 1].
    """
    total, changes = 0.0, np.zeros(len(watched))
    for i in range(len(starts) - 1):
        shares = squares = 0.0
        for entry in range(starts[i], starts[i + 1]):
            shares += share[entry] * (not watched[who[entry]])
            squares += square[entry] * (not watched[who[entry]])
        now = squares / max(shares, _LEAST_SHARE)
        total += now
        for entry in range(starts[i], starts[i + 1]):
            sign = 1.0 if watched[who[entry]] else -1.0
            # Where one entry was nearly all of the sums, what is left of them is rounding.
            left = shares + sign * share[entry]
            then = (squares + sign * square[entry]) / left if left > max(1e-8 * shares, _LEAST_SHARE) else 0.0
            changes[who[entry]] += then - now
    return total, changes
