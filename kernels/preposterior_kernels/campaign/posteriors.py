"""The posterior of the rates for each simulated campaign, by importance sampling with two sets of points.

Set A holds the true rates, which are an exact draw from the posterior. Its weighted variance is then the posterior
variance given a little more than the data, and so too small on average. Set B is independent of the truth, so the
squared error of its weighted mean is too large. That is A's variance plus the squared distance between the two means.
Each kernel returns (3, sample, transition): A's variance, A's mean and B's mean.
"""

import math

import numpy as np

from preposterior_kernels.jit import Flags, Floats, kernel, routine
from preposterior_kernels.numerics.elementary import exp, log

_STEP = 1e-5
# Of the proposal, against the width of the normal approximation.
_WIDTH = 0.9


@routine
def _moves(rates: Floats, count: int, chance: Floats, spare: Floats) -> None:
    """exp(Q) as (state × state, point), for the first `count` `rates` (transition, point), by squaring."""
    size, fastest, squarings = len(rates) + 1, 0.0, 0
    for j in range(size - 1):
        for k in range(count):
            fastest = max(fastest, rates[j, k])
    while fastest > 0.5:
        fastest, squarings = fastest / 2, squarings + 1
    for entry in range(size * size):
        for k in range(count):
            chance[entry, k] = entry % (size + 1) == 0
    for term in range(size + 5, 0, -1):
        factor = 0.5**squarings / term
        for i in range(size - 1, 0, -1):
            for j in range(i + 1):
                own, below, rate, one = chance[i * size + j], chance[(i - 1) * size + j], rates[i - 1], 1.0 * (i == j)
                for k in range(count):
                    own[k] = one + factor * rate[k] * (below[k] - own[k])
    for _ in range(squarings):
        # In place: a row needs only itself and the rows below, and an entry only itself and those to its right.
        for i in range(size - 1, 0, -1):
            for j in range(i + 1):
                for k in range(count):
                    spare[k] = 0.0
                for middle in range(j, i + 1):
                    a, b = chance[i * size + middle], chance[middle * size + j]
                    for k in range(count):
                        spare[k] += a[k] * b[k]
                own = chance[i * size + j]
                for k in range(count):
                    own[k] = spare[k]


@routine
def _solve(lower: Floats, vector: Floats) -> None:
    """Replace a symmetric matrix by its Cholesky factor L, and the vector by the solution of L L' x = vector."""
    size = len(vector)
    for a in range(size):
        for b in range(a + 1):
            rest = lower[a, b]
            for c in range(b):
                rest -= lower[a, c] * lower[b, c]
            lower[a, b] = math.sqrt(max(rest, 1e-6)) if a == b else rest / lower[b, b]
        for b in range(a):
            vector[a] -= lower[a, b] * vector[b]
        vector[a] /= lower[a, a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= lower[b, a] * vector[b]
        vector[a] /= lower[a, a]


@routine
def _approximate(
    counts: Floats, shape: Floats, gap: Floats, mode: Floats, lower: Floats, work: Floats, chance: Floats
) -> None:
    """The mode in log βλ, and the Cholesky factor of the information there, by Fisher scoring from the data alone."""
    steps, size = len(shape), len(shape) + 1
    rates, spare, slope = work[:steps], work[steps], work[steps + 1, :steps]
    for j in range(1, size):
        passed = spent = 0.0
        for before in range(j, size):
            for after in range(j + 1):
                passed += counts[before * size + after] * (after < j)
                spent += counts[before * size + after] / (before - after + 1)
        mode[j - 1] = log((shape[j - 1] + passed) / (1 + spent * gap[j - 1]))
    for _ in range(30):
        for a in range(steps):
            scaled = exp(mode[a])
            slope[a] = shape[a] - scaled
            for b in range(size):
                rates[a, b] = gap[a] * scaled * (1 + _STEP * (a == b))
            for b in range(steps):
                lower[a, b] = scaled * (a == b)
        _moves(rates, size, chance, spare)
        for before in range(1, size):
            total = 0.0
            for after in range(before + 1):
                total += counts[before * size + after]
            for after in range(before + 1 if total else 0):
                own = chance[before * size + after]
                inverse = 1 / (_STEP * max(own[steps], 1e-300))
                for a in range(steps):
                    score = (own[a] - own[steps]) * inverse
                    slope[a] += counts[before * size + after] * score
                    for b in range(a + 1):
                        lower[a, b] += total * own[steps] * score * (own[b] - own[steps]) * inverse
        _solve(lower, slope)
        longest = distance = 0.0
        for a in range(steps):
            longest, distance = max(longest, abs(slope[a])), distance + (slope[a] * lower[a, a]) ** 2
        for a in range(steps):
            mode[a] += slope[a] / max(longest, 1.0)
        if distance < 0.1:
            break


@routine
def _summarise(logs: Floats, values: Floats, first: int, last: int, variance: Floats, mean: Floats) -> None:
    """Of `values` (transition, point), with these log weights, which are overwritten."""
    own, top, total = logs[first:last], -math.inf, 0.0
    for k in range(len(own)):
        top = max(top, own[k])
    for k in range(len(own)):
        own[k] = exp(own[k] - top)
    for j in range(len(values)):
        line, total, moment, square = values[j, first:last], 0.0, 0.0, 0.0
        for k in range(len(own)):
            total, moment, square = total + own[k], moment + own[k] * line[k], square + own[k] * line[k] * line[k]
        mean[j] = moment / total
        variance[j] = square / total - mean[j] ** 2


@kernel
def by_lattice(counts: Floats, truth: Floats, shifts: Floats, shape: Floats, gap: Floats, lattice: Floats) -> Floats:
    """Under gamma priors, in units where β is 1, so that `gap` is the gap ÷ β.

    The points are a `lattice` (transition, point) mapped to Student's t with 2 degrees of freedom around the mode.
    For A it is shifted so that it passes through the truth, and for B by the random `shifts`.
    """
    (samples, steps), half = truth.shape, lattice.shape[1]
    size, count, out = steps + 1, 2 * half, np.empty((3, samples, steps))
    chance, work, points, logs = (
        np.empty((size * size, count)),
        np.empty((size + 1, count)),
        np.empty((steps, count)),
        np.empty(count),
    )
    mode, lower, unused = np.empty(steps), np.empty((steps, steps)), np.empty(steps)
    for i in range(samples):
        _approximate(counts[i], shape, gap, mode, lower, work, chance)
        density = work[steps]
        density[:], logs[:] = 1.0, 0.0
        for a in range(steps - 1, -1, -1):
            z, line = 0.0, points[a]
            for b in range(a, steps):
                z += lower[b, a] * (log(truth[i, b]) - mode[b]) / _WIDTH
            for k in range(half):
                line[k] = lattice[a, k] + 0.5 + z / (2 * math.sqrt(2 + z * z))
                line[half + k] = lattice[a, k] + shifts[i, a]
            for k in range(count):
                u = line[k] - (line[k] >= 1)
                spread = max(2 * u * (1 - u), 1e-20)
                density[k] *= spread
                line[k] = _WIDTH * (2 * u - 1) / math.sqrt(spread) / lower[a, a]
            for b in range(a + 1, steps):
                other, factor = points[b], lower[b, a] / lower[a, a]
                for k in range(count):
                    line[k] -= factor * other[k]
        for a in range(steps):
            # Beyond this the prior leaves no weight, and holding the rate there saves squarings.
            line, rates, centre, most = points[a], work[a], mode[a], shape[a] + 10 * math.sqrt(shape[a]) + 40
            power, scale = shape[a], gap[a]
            for k in range(count):
                scaled = exp(min(centre + line[k], 100.0))
                logs[k] += power * line[k] - scaled
                line[k] = min(scaled, most)
                rates[k] = scale * line[k]
        for k in range(count):
            logs[k] -= 1.5 * log(density[k])
        _moves(work[:steps], count, chance, work[steps])
        for entry in range(size, size * size):
            seen, own = counts[i, entry], chance[entry]
            for k in range(count if seen else 0):
                logs[k] += seen * log(max(own[k], 1e-300))
        _summarise(logs, points, 0, half, out[0, i], out[1, i])
        _summarise(logs, points, half, count, unused, out[2, i])
    return out


@kernel
def by_draws(statistics: Floats, features: Floats, draws: Floats, in_first: Flags) -> Floats:
    """Under a prior given by `draws` (transition, draw), whose two halves are the sets. A draw's log likelihood is
    `statistics` (sample, feature) times its `features` (feature, draw)."""
    (steps, count), out = draws.shape, np.empty((3, len(statistics), len(draws)))
    logs, unused = np.empty(count), np.empty(steps)
    for i in range(len(statistics)):
        logs[:] = 0.0
        for feature in range(len(features)):
            seen, own = statistics[i, feature], features[feature]
            for k in range(count if seen else 0):
                logs[k] += seen * own[k]
        a, b = (0, count // 2) if in_first[i] else (count // 2, 0)
        _summarise(logs, draws, a, a + count // 2, out[0, i], out[1, i])
        _summarise(logs, draws, b, b + count // 2, unused, out[2, i])
    return out
