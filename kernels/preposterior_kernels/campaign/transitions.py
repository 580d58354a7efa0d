"""The transition probabilities of a component that steps down one state at a time, for many sets of rates at once."""

from preposterior_kernels.jit import Floats, routine

# The rates are halved until none exceeds this, so that a short Taylor series is enough.
_LARGEST_SCALED_RATE = 0.5
# The series has this many more terms than there are states.
_EXTRA_TERMS = 5


@routine
def fill_transition_matrices(rates: Floats, points: int, matrices: Floats, scratch: Floats) -> None:
    """Fill `matrices` (state before × state after, point) with exp(Q), by scaling and squaring a Taylor series.

    Q moves from state i to i − 1 at the rate `rates[i − 1, point]`, so the matrices are lower triangular and row 0 is
    that of the identity. Only the first `points` columns are used. The innermost loops run over the points, so that
    they vectorise. `scratch` is (point,).
    """
    states = len(rates) + 1
    fastest = 0.0
    for transition in range(states - 1):
        for point in range(points):
            fastest = max(fastest, rates[transition, point])
    squarings = 0
    while fastest > _LARGEST_SCALED_RATE:
        fastest /= 2
        squarings += 1

    for entry in range(states * states):
        identity = 1.0 if entry % (states + 1) == 0 else 0.0
        for point in range(points):
            matrices[entry, point] = identity

    # Horner's scheme sets P to I + Q P / (2^squarings × term), from the last term to the first.
    for term in range(states + _EXTRA_TERMS, 0, -1):
        factor = 0.5**squarings / term
        for i in range(states - 1, 0, -1):
            for j in range(i + 1):
                p_ij = matrices[i * states + j]
                p_lower_j = matrices[(i - 1) * states + j]
                rate = rates[i - 1]
                identity = 1.0 if i == j else 0.0
                for point in range(points):
                    p_ij[point] = identity + factor * rate[point] * (p_lower_j[point] - p_ij[point])

    # P is squared in place: a row needs only itself and lower states' rows, and an entry only itself and those to its
    # right.
    for _ in range(squarings):
        for i in range(states - 1, 0, -1):
            for j in range(i + 1):
                for point in range(points):
                    scratch[point] = 0.0
                for k in range(j, i + 1):
                    p_ik = matrices[i * states + k]
                    p_kj = matrices[k * states + j]
                    for point in range(points):
                        scratch[point] += p_ik[point] * p_kj[point]
                p_ij = matrices[i * states + j]
                for point in range(points):
                    p_ij[point] = scratch[point]
