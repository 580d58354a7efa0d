"""The normal approximation to one campaign's posterior in θ = log βλ, by Fisher scoring.

With counts n_ij of the inspections that found state j after state i, the log posterior is

    Σ_a (α_a θ_a − exp θ_a) + Σ_ij n_ij log P_ij(θ).
"""

import math

from preposterior_kernels.campaign.transitions import fill_transition_matrices
from preposterior_kernels.jit import Floats, routine
from preposterior_kernels.numerics.elementary import exp, log

# The derivatives of P are forward differences, with this step in θ.
_DIFFERENCE_STEP = 1e-5
_MOST_ITERATIONS = 30
# The mode only centres a proposal, so the search stops once a step's squared length is this many variances.
_TOLERANCE = 0.1
_SMALLEST_PIVOT = 1e-6
_SMALLEST_PROBABILITY = 1e-300


@routine
def _cholesky_solve(lower: Floats, vector: Floats) -> None:
    """Replace a symmetric matrix by its Cholesky factor L, and the vector by the solution x of L L' x = vector.

    Only the lower triangle is read and written.
    """
    size = len(vector)
    for a in range(size):
        for b in range(a + 1):
            remainder = lower[a, b]
            for c in range(b):
                remainder -= lower[a, c] * lower[b, c]
            if a == b:
                lower[a, b] = math.sqrt(max(remainder, _SMALLEST_PIVOT))
            else:
                lower[a, b] = remainder / lower[b, b]
        # Row a of L is complete, so the forward substitution can use it.
        for b in range(a):
            vector[a] -= lower[a, b] * vector[b]
        vector[a] /= lower[a, a]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            vector[a] -= lower[b, a] * vector[b]
        vector[a] /= lower[a, a]


@routine
def _guess_mode(counts: Floats, shape: Floats, gap: Floats, mode: Floats) -> None:
    """Fill `mode` with log((α + exits) / (1 + exposure)), as if a gap were shared evenly by the states passed in it."""
    states = len(shape) + 1
    for state in range(1, states):
        exits = 0.0
        gaps_spent = 0.0
        for before in range(state, states):
            for after in range(state + 1):
                count = counts[before * states + after]
                if after < state:
                    exits += count
                gaps_spent += count / (before - after + 1)
        mode[state - 1] = log((shape[state - 1] + exits) / (1 + gaps_spent * gap[state - 1]))


@routine
def find_mode(
    counts: Floats, shape: Floats, gap: Floats, mode: Floats, lower: Floats, work: Floats, matrices: Floats
) -> None:
    """Fill `mode` (transition,) with the posterior mode, and `lower` with the Cholesky factor of the information there.

    The search starts from the data alone. `counts` is (state before × state after,), `shape` holds α, and `gap` holds
    the time between inspections ÷ β. `work` (transition + 2, point) and `matrices` (state × state, point) are scratch
    space, with at least as many points as states.
    """
    transitions = len(shape)
    states = transitions + 1
    # Point a has θ_a raised by the difference step, and the point after those is θ itself.
    centre = transitions
    rates = work[:transitions]
    scratch = work[transitions]
    gradient = work[transitions + 1, :transitions]

    _guess_mode(counts, shape, gap, mode)
    for _ in range(_MOST_ITERATIONS):
        # The prior gives the gradient α − βλ, and the information βλ on the diagonal.
        for a in range(transitions):
            scaled_rate = exp(mode[a])
            gradient[a] = shape[a] - scaled_rate
            for b in range(transitions):
                lower[a, b] = scaled_rate if a == b else 0.0
            for point in range(centre + 1):
                nudge = 1 + _DIFFERENCE_STEP if point == a else 1.0
                rates[a, point] = gap[a] * scaled_rate * nudge
        fill_transition_matrices(rates, centre + 1, matrices, scratch)

        # With the score s = ∇ log P_ij, the data add n_ij s to the gradient and n_i P_ij s s' to the information.
        for before in range(1, states):
            row_total = 0.0
            for after in range(before + 1):
                row_total += counts[before * states + after]
            if row_total == 0:
                continue
            for after in range(before + 1):
                p = matrices[before * states + after]
                to_score = 1 / (_DIFFERENCE_STEP * max(p[centre], _SMALLEST_PROBABILITY))
                for a in range(transitions):
                    score = (p[a] - p[centre]) * to_score
                    gradient[a] += counts[before * states + after] * score
                    for b in range(a + 1):
                        lower[a, b] += row_total * p[centre] * score * (p[b] - p[centre]) * to_score

        _cholesky_solve(lower, gradient)
        scoring_step = gradient
        longest = 0.0
        squared_length = 0.0
        for a in range(transitions):
            longest = max(longest, abs(scoring_step[a]))
            squared_length += (scoring_step[a] * lower[a, a]) ** 2
        # The step is shortened so that no log rate moves by more than 1.
        for a in range(transitions):
            mode[a] += scoring_step[a] / max(longest, 1.0)
        if squared_length < _TOLERANCE:
            break
