"""Samples one Markov chain from a posterior, with nutpie's No-U-Turn Sampler (NUTS).

The sampler runs in whitened coordinates z, where the parameters are θ = centre + Σ^½ z. The centre is a mode, and Σ is
at first the covariance of the Laplace approximation there. The posterior of z is then nearly round, and so the sampler
needs little tuning.
"""

import atexit
import ctypes
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from preposterior.arrays import Flags, Floats
from preposterior.estimation.mcmc import laplace
from preposterior.estimation.mcmc.summaries import effective_sample_size
from preposterior.estimation.optimum import Density

CHAINS = 4

_MOST_TREE_DEPTH = 8
# A chain mixes slowly if some parameter's effective draws are no more than this share of its draws.
_SLOW_EFFECTIVE_SHARE = 0.12
# A second run's covariance is a weighted mean of the Laplace approximation's and that of the first run's draws.
_LAPLACE_WEIGHT = 0.2
_DRAWS_WEIGHT = 0.8
_START_SHRINKAGE = 2.5
_START_DECIMALS = 3
_POLL_SECONDS = 0.1
_MOST_SECONDS_TO_STOP = 5

_import_lock = threading.Lock()
_python_is_exiting = threading.Event()


class _SamplerSettings(NamedTuple):
    tuning_draws: int
    target_acceptance: float  # a higher one makes the steps smaller
    thinning: int


_FIRST_RUN = _SamplerSettings(tuning_draws=250, target_acceptance=0.8, thinning=1)
_AFTER_DIVERGENCE = _SamplerSettings(tuning_draws=500, target_acceptance=0.95, thinning=1)
_AFTER_SLOW_MIXING = _SamplerSettings(tuning_draws=500, target_acceptance=0.95, thinning=4)


class SampledChain(NamedTuple):
    """The draws of one chain, after tuning and thinning."""

    draws: Floats  # (draw, parameter)
    diverging: Flags  # (draw): whether its trajectory diverged, or that of a draw that was thinned out after it
    sampler: Literal["independence", "hamiltonian", "nuts"] = "nuts"


def sample(density: Density, guess: Floats, draws: int, generator: np.random.Generator) -> SampledChain:
    """Return a chain of `draws` draws from the density.

    Each chain climbs to a mode from its own random start near `guess`, so that R-hat can reveal a second mode. A chain
    that diverges or mixes slowly is run again with smaller steps, in coordinates that also fit its first draws.
    """
    centre, factor = laplace.at_mode(density, laplace.climb_from_near(density, guess, generator))
    laplace_covariance = factor @ factor.T
    chain = _run_chain(density, centre, laplace_covariance, draws, _FIRST_RUN, generator)

    # A parameter that never moved has NaN effective draws, and so fails this comparison.
    mixes_well = (effective_sample_size(chain.draws[None]) > _SLOW_EFFECTIVE_SHARE * draws).all()
    if mixes_well and not chain.diverging.any():
        return chain

    draws_covariance = np.cov(chain.draws.T).reshape(laplace_covariance.shape)
    covariance = _LAPLACE_WEIGHT * laplace_covariance + _DRAWS_WEIGHT * draws_covariance
    settings = _AFTER_DIVERGENCE if mixes_well else _AFTER_SLOW_MIXING
    return _run_chain(density, centre, covariance, draws, settings, generator)


def _run_chain(
    density: Density,
    centre: Floats,
    covariance: Floats,
    draws: int,
    settings: _SamplerSettings,
    generator: np.random.Generator,
) -> SampledChain:
    """Run the sampler once, in the coordinates that `centre` and `covariance` whiten."""
    nutpie = _import_nutpie()
    variances, axes = np.linalg.eigh(covariance)
    # This square root of the covariance is symmetric, so it is its own transpose below.
    scale = (axes * np.sqrt(np.abs(variances))) @ axes.T

    def whitened_density(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = density(centre + scale @ point)
            return float(value), scale @ gradient

    start = _starting_point(whitened_density, len(centre), generator)
    start_sampler = partial(
        nutpie.sample,
        _nutpie_model(whitened_density, start),
        draws=draws * settings.thinning,
        tune=settings.tuning_draws,
        target_accept=settings.target_acceptance,
        seed=int(generator.integers(2**62)),
        maxdepth=_MOST_TREE_DEPTH,
        chains=1,
        cores=1,
        progress_bar=False,
        save_warmup=False,
        # A call that blocks would swallow Ctrl-C, and return the draws so far as if they were the chain.
        blocking=False,
    )
    trace = _whole_trace(start_sampler)
    whitened_draws = trace.posterior["point"].values[0, :: settings.thinning]
    diverging = np.asarray(trace.sample_stats["diverging"].values[0], bool).reshape(draws, settings.thinning)
    return SampledChain(centre + whitened_draws @ scale, np.asarray(diverging.any(axis=1)))


def _whole_trace(start_sampler: Callable[[], Any]) -> Any:
    """Start a sampler and return its trace. It is cancelled if this thread is interrupted, or if Python exits.

    Ctrl-C reaches only the main thread, and Python crashes if it shuts down while another thread is in nutpie's native
    code. Deleting a sampler enters that code too. So an exit waits until the sampler is both cancelled and deleted.
    """
    is_deleted = threading.Event()

    def stop() -> None:
        _python_is_exiting.set()
        is_deleted.wait(_MOST_SECONDS_TO_STOP)

    atexit.register(stop)
    sampler = None
    try:
        while not _python_is_exiting.is_set():
            if sampler is None:
                sampler = start_sampler()
            with suppress(TimeoutError):
                return sampler.wait(timeout=_POLL_SECONDS)
        raise SystemExit
    except BaseException:
        if sampler is not None:
            sampler.cancel()
        raise
    finally:
        del sampler
        atexit.unregister(stop)
        is_deleted.set()


def _starting_point(whitened_density: Density, size: int, generator: np.random.Generator) -> Floats:
    """Draw a standard normal point, and pull it towards the centre for as long as its density is far too low.

    A start far down a cliff would spend the tuning on the way back.
    """
    start = generator.normal(size=size)
    at_centre, _ = whitened_density(np.zeros(size))
    # If the posterior were normal, a draw would lie about size / 2 below the centre.
    lowest_allowed = at_centre - 10 - 2 * size
    while start.any():
        at_start, _ = whitened_density(start)
        if at_start > lowest_allowed:
            break
        # Rounding lets the point reach the centre itself, which ends the loop.
        start = np.round(start / _START_SHRINKAGE, _START_DECIMALS)
    return start


def _nutpie_model(density: Density, start: Floats) -> Any:
    """Return nutpie's model of a density, which records each draw as the variable "point"."""

    def make_density() -> Density:
        # nutpie calls this in the sampler's thread. The state is never released, so the thread keeps its Python
        # state. Making one for every step would take a third of the time.
        ctypes.pythonapi.PyGILState_Ensure()
        return density

    def record_draw(point: Floats) -> dict[str, Floats]:
        return {"point": point.copy()}

    def make_recorder(*_seeds_and_chain: int) -> Callable[[Floats], dict[str, Floats]]:
        return record_draw

    return _import_nutpie().compiled_pyfunc.from_pyfunc(
        ndim=len(start),
        make_logp_fn=make_density,
        make_expand_fn=make_recorder,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[start.shape],
        expanded_names=["point"],
        make_initial_point_fn=lambda _seed: start,
    )


def _import_nutpie() -> Any:
    """Import nutpie, one thread at a time.

    nutpie imports ArviZ. Some versions of ArviZ must then write a file in the user's cache folder. If that folder
    cannot be written, they are given a temporary one.
    """
    with _import_lock:
        try:
            import nutpie.compiled_pyfunc
        except OSError:
            os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp(prefix="preposterior-")
            import nutpie.compiled_pyfunc
        return nutpie
