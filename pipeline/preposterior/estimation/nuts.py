"""One chain of nutpie's NUTS."""

import ctypes
import os
import tempfile
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.arrays import Floats
from preposterior.estimation.optimum import Density, curvature, mode
from preposterior.estimation.summaries import effective

CHAINS = 4
_importing = threading.Lock()


class _Effort(NamedTuple):
    tuning: int
    acceptance: float
    thinning: int


_USUAL, _CAREFUL = _Effort(250, 0.8, 1), _Effort(500, 0.95, 4)


class Chain(NamedTuple):
    draws: Floats  # (draw, parameter)
    diverging: NDArray[np.bool_]


def _nutpie() -> Any:
    """It imports ArviZ, some versions of which warn of their own future and must write a file in the user's cache."""
    with _importing:
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        try:
            import nutpie.compiled_pyfunc
        except OSError:
            os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="preposterior-")
            import nutpie.compiled_pyfunc
        return nutpie


def sample(density: Density, guess: Floats, draws: int, generator: np.random.Generator) -> Chain:
    """Each chain climbs to a mode from a start of its own, so that R-hat can show a second one.

    It then runs in coordinates that the curvature there makes round, which needs little tuning. If it diverges or
    mixes slowly, it is run again with smaller steps, in coordinates that also fit its first draws.
    """
    centre = mode(density, guess + generator.normal(0, 0.7, len(guess)), 1e-2)
    eigenvalues, vectors = curvature(density, centre)
    covariance = vectors / np.maximum(np.abs(eigenvalues), 0.1) @ vectors.T
    chain = _run(density, centre, covariance, draws, _USUAL, generator)
    slow = not (effective(chain.draws[None]) > 0.12 * draws).all()
    if not slow and not chain.diverging.any():
        return chain
    covariance = 0.2 * covariance + 0.8 * np.cov(chain.draws.T).reshape(covariance.shape)
    return _run(density, centre, covariance, draws, _CAREFUL if slow else _CAREFUL._replace(thinning=1), generator)


def _run(
    density: Density,
    centre: Floats,
    covariance: Floats,
    draws: int,
    effort: _Effort,
    generator: np.random.Generator,
) -> Chain:
    nutpie, size, (variances, vectors) = _nutpie(), len(centre), np.linalg.eigh(covariance)
    scale, start = vectors * np.sqrt(np.abs(variances)) @ vectors.T, generator.normal(size=size)

    def rounded(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = density(centre + scale @ point)
            return float(value), scale @ gradient

    # A start far down a cliff would spend the tuning on the way back.
    while not rounded(start)[0] > rounded(0 * start)[0] - 10 - 2 * size and start.any():
        start = np.round(start / 2.5, 3)

    def in_sampler_thread() -> Density:
        # Never released, so the thread keeps its Python state. Making one for every step took a third of the time.
        ctypes.pythonapi.PyGILState_Ensure()
        return rounded

    functions = in_sampler_thread, lambda *_: lambda point: {"point": point.copy()}
    kept = [np.dtype(float)], [(size,)], ["point"]
    model = nutpie.compiled_pyfunc.from_pyfunc(size, *functions, *kept, make_initial_point_fn=lambda _: start)
    trace = nutpie.sample(
        model,
        draws=draws * effort.thinning,
        tune=effort.tuning,
        target_accept=effort.acceptance,
        seed=int(generator.integers(2**62)),
        maxdepth=8,
        chains=1,
        cores=1,
        progress_bar=False,
        save_warmup=False,
    )
    diverging = np.asarray(trace.sample_stats["diverging"].values[0], bool).reshape(draws, -1).sum(axis=1) > 0
    return Chain(centre + trace.posterior["point"].values[0, :: effort.thinning] @ scale, diverging)
