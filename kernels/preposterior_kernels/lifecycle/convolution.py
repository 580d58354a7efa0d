"""Convolution of positive functions that are tabulated as logarithms, over the logarithm of time."""

import numpy as np

from preposterior_kernels.jit import Floats, Integers, kernel
from preposterior_kernels.numerics.elementary import exp


@kernel
def convolve(f: Floats, g: Floats, count: int, starts: Integers, weights: Floats, jacobian: Floats) -> Floats:
    """log Σ_q exp(f(t s_q) + g(t (1 − s_q)) + jacobian[q]) at `count` nodes t.

    For node n, each function is interpolated with `weights` (q, function, 8) from its entry n + `starts`
    (q, function) on. The weights are the same at every node, so the inner loops vectorise. Terms that lie before the
    tables are negligible.
    """
    peak, total = np.full(count, -np.inf), np.zeros(count)
    for summing in (False, True):
        for q in range(len(jacobian)):
            skip = max(-starts[q, 0], -starts[q, 1], 0)
            if skip >= count:
                continue
            a, b, tops, sums = f[starts[q, 0] + skip :], g[starts[q, 1] + skip :], peak[skip:], total[skip:]
            u, v, own = weights[q, 0].copy(), weights[q, 1].copy(), jacobian[q]
            if summing:
                u0, u1, u2, u3, u4, u5, u6, u7 = u
                v0, v1, v2, v3, v4, v5, v6, v7 = v
                for n in range(count - skip):
                    term = own - tops[n]
                    term += u0 * a[n] + u1 * a[n + 1] + u2 * a[n + 2] + u3 * a[n + 3]
                    term += u4 * a[n + 4] + u5 * a[n + 5] + u6 * a[n + 6] + u7 * a[n + 7]
                    term += v0 * b[n] + v1 * b[n + 1] + v2 * b[n + 2] + v3 * b[n + 3]
                    term += v4 * b[n + 4] + v5 * b[n + 5] + v6 * b[n + 6] + v7 * b[n + 7]
                    sums[n] += exp(min(term, 600.0))
            else:
                for n in range(count - skip):
                    tops[n] = max(tops[n], a[n + 3] + b[n + 3] + own)
    for n in range(count):
        peak[n] += np.log(total[n])
    return peak
