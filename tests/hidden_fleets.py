"""Fleets with misread states, covariates and work: a simulator and a slow filter that share no code with the package.

States are numbered from 1, the best, in a table, and from 0 in a matrix.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import expm

from fleets import generator_of

STEPS = ["1>2", "2>3", "3>4"]
RATES = np.array([0.15, 0.12, 0.1])
MATERIAL_EFFECTS = {"clay": 0.0, "pvc": -0.6}
SIZE_EFFECT = 0.002
READINGS = np.array([[0.9, 0.1, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.8, 0.1], [0, 0, 0.1, 0.9]])


def simulated_pipes(count, seed=0, rates=RATES, readings=READINGS, effects=True):
    """Return the table of visits, and each unit's truth: its rates, and its state after its last row."""
    generator = np.random.default_rng(seed)
    rows = []
    truths = []
    for unit in range(count):
        material = generator.choice(list(MATERIAL_EFFECTS))
        size = generator.choice([100, 200, 300, 400])
        unit_rates = rates * np.exp(MATERIAL_EFFECTS[material] + SIZE_EFFECT * (size - 250) if effects else 0)
        state = 0
        age = 0.0
        for _ in range(generator.integers(2, 6)):
            gap = round(generator.uniform(0.5, 6), 1)
            state = state_after(generator, state, unit_rates, gap)
            age = round(age + gap, 1)
            reading = generator.choice(4, p=readings[state]) + 1
            is_relined = effects and reading == 4 and generator.random() < 0.5
            rows.append([unit, material, size, age, reading, "reline" if is_relined else ""])
            if is_relined:
                state = 0
        truths.append((unit_rates, state))
    return pd.DataFrame(rows, columns=["unit", "material", "size", "time", "state", "work"]), truths


def state_after(generator, state, rates, time):
    while state < len(rates) and (time := time - generator.exponential(1 / rates[state])) > 0:
        state += 1
    return state


def fitting_pipes(data, **settings):
    stage = {"analysis": "deterioration", "data": data, "moves": STEPS, "start": 1, "prior": {"shape": 3, "rate": 20}}
    hidden = {"misreads": "neighbours", "covariates": ["material", "size"], "effects": "shared", "work": {"reline": 1}}
    return stage | hidden | settings


def slow_filter(rows, moves, rates_at, readings, repair=None, every=np.inf, breaks=(), exact=(), start=None):
    """Return one unit's log likelihood and its last vector.

    `rows` has (time, reading or None, state after a job or None, covariates), and `rates_at(time, covariates)` the
    rates.
    """
    size = len(readings)
    vector = None if start is None else np.eye(size)[start]
    last_record = start
    now = 0.0
    covariates = rows[0][3]
    total = 0.0
    for time, reading, job, row_covariates in rows:
        if vector is not None:
            services = [] if repair is None else [round(k * every, 9) for k in range(1, int(time / every) + 2)]
            stops = sorted({now, time, *(stop for stop in (*services, *breaks) if now < stop < time)})
            for begin, end in pairwise(stops):
                if begin in services:
                    vector = vector @ repair
                generator = generator_of(rates_at((begin + end) / 2, covariates), moves, size)
                unrecorded = generator.copy()
                unrecorded[:, list(exact)] = 0
                np.fill_diagonal(unrecorded, np.diag(generator))
                vector = vector @ expm(unrecorded * (end - begin))
        if reading is not None and vector is None:
            vector = np.eye(size)[reading]
        elif reading in exact and reading != last_record:
            others = np.arange(size) != reading
            vector = np.eye(size)[reading] * (vector[others] @ generator[others, reading])
        elif reading is not None and time > 0:
            vector = vector * readings[:, reading]
        last_record = last_record if reading is None else reading
        if vector is not None:
            total += np.log(vector.sum())
            vector = vector / vector.sum()
        if job is not None and vector is not None:
            vector = np.eye(size)[job]
            last_record = job
        now = time
        covariates = row_covariates
    return total, vector
