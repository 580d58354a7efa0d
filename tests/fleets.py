"""Simulated fleets and a slow likelihood, sharing no code with the package."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import expm

MOVES = ["1>2", "1>3", "2>3"]
MAINTENANCE = {"every": 1, "outcomes": ["2>1", "2>2", "3>1", "3>2"]}
REPAIR = np.array([[1, 0, 0], [0.6, 0.4, 0], [0.3, 0.7, 0]])


def generator_of(rates, moves=MOVES, size=3):
    q = np.zeros((size, size))
    for move, rate in zip(moves, rates, strict=True):
        q[int(move[0]) - 1, int(move[2]) - 1] = rate
    return q - np.diag(q.sum(axis=1))


def between(since, until, generator_at, repair, every=1.0, breaks=()):
    """The transition matrix, with maintenance just after each positive multiple of `every`."""
    services = {round(k * every, 9) for k in range(1, int(until / every) + 2)}
    stops = sorted({since, until, *(t for t in (*services, *breaks) if since < t < until)})
    found = np.eye(len(repair))
    for start, end in pairwise(stops):
        found = found @ (repair if start in services else np.eye(len(repair)))
        found = found @ expm(generator_at((start + end) / 2) * (end - start))
    return found


def yearly(rates_of, units=150, ages=12, groups=1, seed=0):
    """`rates_of(group, age)` gives the rates in the year that ends at that age."""
    generator, rows = np.random.default_rng(seed), []
    for group in range(groups):
        state = np.zeros(units, int)
        for age in range(1, ages + 1):
            step = REPAIR @ expm(generator_of(rates_of(group, age)))
            state = (step[state].cumsum(axis=1)[:, :-1] < generator.random((units, 1))).sum(axis=1)
            rows += [(f"{group}-{unit}", f"g{group}", age, own + 1) for unit, own in enumerate(state)]
    return pd.DataFrame(rows, columns=["unit", "group", "time", "state"])


def fitting(data, **settings):
    prior = {"shape": 1, "rate": 1}
    return {
        "analysis": "deterioration",
        "data": data,
        "moves": MOVES,
        "maintenance": MAINTENANCE,
        "prior": prior,
    } | settings
