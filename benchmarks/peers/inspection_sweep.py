"""xyzpy sweeping Algorithm 5.1 in plain Numba: inspection_sweep.py FOLDER SAMPLES SEED SHAPES RATES.

SHAPES and RATES are JSON lists. The cells run on a thread for each core, and their losses (shape, rate, time,
transition) go to xyzpy's file and are printed. `seconds` leaves out starting, importing and compiling.
"""

import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import xyzpy

TRANSITIONS = 3
TIMES = np.arange(31.0)


@numba.njit(nogil=True)
def algorithm_5_1(generator, shape, rate, samples):
    """Draw the rates and then the stays, and bin the rates by the state at each time. One path serves all times."""
    count = np.zeros((len(TIMES), TRANSITIONS + 1))
    total = np.zeros((len(TIMES), TRANSITIONS + 1, TRANSITIONS))
    squares = np.zeros((len(TIMES), TRANSITIONS + 1, TRANSITIONS))
    rates = np.empty(TRANSITIONS)
    exits = np.empty(TRANSITIONS)
    for _ in range(samples):
        age = 0.0
        for j in range(TRANSITIONS - 1, -1, -1):
            rates[j] = generator.standard_gamma(shape) / rate
            age += generator.standard_exponential() / rates[j]
            exits[j] = age
        state = TRANSITIONS
        for i in range(len(TIMES)):
            while state > 0 and exits[state - 1] <= TIMES[i]:
                state -= 1
            count[i, state] += 1
            for j in range(TRANSITIONS):
                total[i, state, j] += rates[j]
                squares[i, state, j] += rates[j] ** 2
    loss = np.zeros((len(TIMES), TRANSITIONS))
    for i in range(len(TIMES)):
        for state in range(TRANSITIONS + 1):
            for j in range(TRANSITIONS):
                loss[i, j] += (squares[i, state, j] - total[i, state, j] ** 2 / max(count[i, state], 1)) / samples
    return loss


def cell(shape, rate, samples, seed):
    generator = np.random.default_rng([seed, shapes.index(shape), rates.index(rate)])
    return algorithm_5_1(generator, shape, rate, samples)


folder = Path(sys.argv[1])
samples, seed, shapes, rates = map(json.loads, sys.argv[2:])
cell(shapes[0], rates[0], 1, seed)

began = time.perf_counter()
runner = xyzpy.Runner(
    cell,
    var_names="loss",
    var_dims={"loss": ["time", "transition"]},
    var_coords={"time": TIMES},
    constants={"samples": samples, "seed": seed},
)
harvester = xyzpy.Harvester(runner, data_name=str(folder / f"losses-{samples}-{seed}.h5"))
with ThreadPoolExecutor(os.cpu_count()) as threads:
    harvester.harvest_combos({"shape": shapes, "rate": rates}, executor=threads, verbosity=0)
seconds = time.perf_counter() - began
losses = harvester.full_ds["loss"].transpose("shape", "rate", "time", "transition")
print(json.dumps({"seconds": seconds, "loss": losses.values.tolist()}))
