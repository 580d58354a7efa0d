"""The marginal gain of adding each sensor to a plan, or of removing it."""

import numpy as np

from preposterior_kernels.jit import Flags, Floats, Integers, kernel

_SMALLEST_SHARE = 1e-100
# Where one entry was all but this much of a sum, what is left without it is rounding.
_RELATIVE_ROUNDING = 1e-8


@kernel
def marginal_gains(
    starts: Integers, components: Integers, share: Floats, square: Floats, watched: Flags
) -> tuple[float, Floats]:
    """Return the part of a plan's gain that its sensors share, and how switching each sensor would change it.

    That part is the sum over the samples of (Σ square) / (Σ share), where the inner sums run over a sample's critical
    components that are not `watched` (component,). The changes are (component,).

    The critical components are the entries of a sparse matrix: sample i has those from starts[i] to starts[i + 1], and
    `components` holds each entry's component.
    """
    total = 0.0
    changes = np.zeros(len(watched))
    for sample in range(len(starts) - 1):
        shares = 0.0
        squares = 0.0
        for entry in range(starts[sample], starts[sample + 1]):
            # A weight takes the place of a branch, which would be mispredicted.
            weight = 0.0 if watched[components[entry]] else 1.0
            shares += share[entry] * weight
            squares += square[entry] * weight
        gain = squares / max(shares, _SMALLEST_SHARE)
        total += gain

        for entry in range(starts[sample], starts[sample + 1]):
            # Removing a sensor brings its component into the sums, and adding one takes it out.
            sign = 1.0 if watched[components[entry]] else -1.0
            switched_shares = shares + sign * share[entry]
            if switched_shares > max(_RELATIVE_ROUNDING * shares, _SMALLEST_SHARE):
                switched_gain = (squares + sign * square[entry]) / switched_shares
            else:
                switched_gain = 0.0
            changes[components[entry]] += switched_gain - gain
    return total, changes
