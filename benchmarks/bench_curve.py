"""The tuned kernel beside Algorithm 5.1 in vectorised NumPy, on one core, for the curve t = 0, 0.25, …, 30.

The measure is time × variance, where the variance is that of the `state` loss between seeds, averaged over the curve
and the three rates.
"""

import time

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from measuring import on_one_core, verdict

SHAPE, RATE, STEPS = 1.0, 5.0, 3
TIMES = np.arange(121) * 0.25
SAMPLES, SEEDS, BLOCK = 2**19, 24, 2**12


def paper(seed: int) -> NDArray[np.float64]:
    """Losses (time, transition). One set of draws serves all times, in blocks that fit the processor's cache."""
    generator = np.random.default_rng(seed)
    sums = np.zeros((len(TIMES), 1 + 2 * STEPS, STEPS + 1))
    for _ in range(SAMPLES // BLOCK):
        rates = generator.gamma(SHAPE, 1 / RATE, (STEPS, BLOCK))
        exits = np.cumsum((generator.standard_exponential((STEPS, BLOCK)) / rates)[::-1], axis=0)
        columns = np.vstack([np.ones(BLOCK), rates, rates**2])
        above = np.ones((STEPS + 1, BLOCK))
        for i, t in enumerate(TIMES):
            np.greater(exits[::-1], t, out=above[1:])
            sums[i] += columns @ above.T
    sums[..., :-1] -= sums[..., 1:].copy()
    count, total, squares = sums[:, :1], sums[:, 1 : 1 + STEPS], sums[:, 1 + STEPS :]
    return np.asarray((squares - total**2 / np.maximum(count, 1)).sum(axis=-1) / SAMPLES)


def tuned(seed: int) -> tuple[NDArray[np.float64], float]:
    unit = {"states": STEPS + 1, "prior": {"shape": SHAPE, "rate": RATE}}
    stage = {"analysis": "inspection", "time": TIMES, "samples": SAMPLES}
    result, seconds = on_one_core({"seed": seed, "components": {"unit": unit}, "stages": {"main": stage}})
    return result.loss.values[0, :, 0], seconds


def main() -> None:
    threadpool_limits(1)
    tuned(0)
    losses, seconds = np.zeros((2, SEEDS, len(TIMES), STEPS)), np.zeros((2, SEEDS))
    for seed in range(SEEDS):
        began = time.perf_counter()
        losses[0, seed] = paper(seed)
        seconds[0, seed] = time.perf_counter() - began
        losses[1, seed], seconds[1, seed] = tuned(seed)
    variance, each = losses.var(axis=1, ddof=1), np.median(seconds, axis=1)
    apart = np.abs(losses[0].mean(axis=0) - losses[1].mean(axis=0)) / np.sqrt(variance.sum(axis=0) / SEEDS)
    assert apart.max() < 5, "the two disagree"
    for name, own, spread in zip(("NumPy", "tuned"), each, variance, strict=True):
        print(
            f"{name}: {own / SAMPLES * 1e9:,.0f} ns a sample, error {np.sqrt(spread.mean()):.2g} at {SAMPLES:,} samples"
        )
    gain = each[0] * variance[0].mean() / (each[1] * variance[1].mean())
    verdict("Gain in time × variance", f"{gain:,.0f}×", gain >= 50_000, "50,000×")


if __name__ == "__main__":
    main()
