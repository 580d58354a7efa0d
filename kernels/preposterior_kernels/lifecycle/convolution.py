"""Convolution of positive functions that are tabulated as logarithms, over the logarithm of time."""

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel
from preposterior_kernels.numerics.elementary import exp

# Of the 8 entries that an interpolation uses, this is the last one before the point.
_CENTRE = 3
# The peaks are only estimates, so a term can exceed its peak. This keeps the sum finite.
_LARGEST_LOG_TERM = 600.0


@kernel
def convolve(f: Floats, g: Floats, count: int, starts: Integers, weights: Floats, jacobian: Floats) -> Floats:
    """Return log Σ_q exp(f(t s_q) + g(t (1 − s_q)) + jacobian[q]) at `count` nodes t, where s_q are quadrature points.

    For node n, each function is interpolated with `weights` (q, function, 8) from its entry n + `starts`
    (q, function) on. The weights are the same at every node, so the inner loops vectorise. Terms that lie before the
    tables are negligible, and are skipped.

    This is a log-sum-exp in two passes. The first estimates each node's largest term without interpolating, and the
    second adds up the terms relative to that peak.
    """
    peak = np.full(count, -np.inf)
    total = np.zeros(count)
    for peaks_are_known in (False, True):
        for q in range(len(jacobian)):
            skipped = max(-starts[q, 0], -starts[q, 1], 0)
            if skipped >= count:
                continue
            # These views all begin at the first node that is not skipped.
            f_q = f[starts[q, 0] + skipped :]
            g_q = g[starts[q, 1] + skipped :]
            peaks = peak[skipped:]
            totals = total[skipped:]
            log_weight = jacobian[q]
            if not peaks_are_known:
                for n in range(count - skipped):
                    peaks[n] = max(peaks[n], f_q[n + _CENTRE] + g_q[n + _CENTRE] + log_weight)
                continue
            u0, u1, u2, u3, u4, u5, u6, u7 = weights[q, 0]
            v0, v1, v2, v3, v4, v5, v6, v7 = weights[q, 1]
            for n in range(count - skipped):
                log_term = log_weight - peaks[n]
                log_term += u0 * f_q[n] + u1 * f_q[n + 1] + u2 * f_q[n + 2] + u3 * f_q[n + 3]
                log_term += u4 * f_q[n + 4] + u5 * f_q[n + 5] + u6 * f_q[n + 6] + u7 * f_q[n + 7]
                log_term += v0 * g_q[n] + v1 * g_q[n + 1] + v2 * g_q[n + 2] + v3 * g_q[n + 3]
                log_term += v4 * g_q[n + 4] + v5 * g_q[n + 5] + v6 * g_q[n + 6] + v7 * g_q[n + 7]
                totals[n] += exp(min(log_term, _LARGEST_LOG_TERM))
    for n in range(count):
        total[n] = peak[n] + np.log(total[n])
    return total
