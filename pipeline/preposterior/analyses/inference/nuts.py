"""One chain of nutpie's NUTS."""

import os
import tempfile
import threading
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.inference.optimum import Density, curvature, mode
from preposterior.analyses.jackknife import Floats

CHAINS = 4
_TUNING = 300
_ACCEPTANCES = (0.8, 0.97)
_importing = threading.Lock()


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

    It then runs in coordinates that the curvature there makes round, which needs little tuning. If it diverges, it is
    run again with smaller steps.
    """
    nutpie, size = _nutpie(), len(guess)
    centre = mode(density, guess + generator.normal(0, 0.7, size), 1e-2)
    eigenvalues, vectors = curvature(density, centre)
    scale = vectors / np.sqrt(np.maximum(np.abs(eigenvalues), 0.1)) @ vectors.T
    start = generator.normal(size=size)

    def rounded(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = density(centre + scale @ point)
            return float(value), scale @ gradient

    while not np.isfinite(rounded(start)[0]) and start.any():
        start = np.round(start / 4, 3)
    kept = [np.dtype(float)], [(size,)], ["point"]
    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: rounded,
        lambda *_: lambda point: {"point": point.copy()},
        *kept,
        make_initial_point_fn=lambda _: start,
    )
    settings = {"draws": draws, "tune": _TUNING, "chains": 1, "cores": 1, "progress_bar": False, "save_warmup": False}
    for acceptance in _ACCEPTANCES:
        trace = nutpie.sample(model, seed=int(generator.integers(2**62)), target_accept=acceptance, **settings)
        diverging = np.asarray(trace.sample_stats["diverging"].values[0], bool)
        if not diverging.any():
            break
    return Chain(centre + trace.posterior["point"].values[0] @ scale, diverging)
