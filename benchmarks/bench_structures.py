"""Shortfalls below a demand in meshes of four-state pipes, at 150 times: on a decision diagram, or else sampled."""

import time
from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from measuring import study
from preposterior import Study
from preposterior.arrays import Floats
from preposterior.structure.expectations import shortfall_expectations
from preposterior.structure.system import System
from systems import grid

POINTS = 150
POINTS_PER_YEAR = 3
# Each mesh has so many rows and columns of junctions, and this demand. A new pipe carries 3.
MESHES = [(2, 16, 2), (3, 10, 3), (5, 5, 6), (2, 166, 2), (3, 100, 3), (16, 16, 24)]


def mesh(rows: int, columns: int) -> System:
    network = grid(rows, columns)
    pipes = {name: {"states": 4, "prior": {"shape": 1, "rate": 1}} for *_, name in network["links"]}
    return Study(study(pipes, network, analysis="inspection", time=1))._system


def maintained_probabilities(pipe_count: int) -> Floats:
    """Return the probabilities (pipe, state, point) of pipes that are renewed if found in the two worst states."""
    generator = np.random.default_rng(0)
    steps_down = np.eye(4, k=-1) - np.diag([0, 1, 1, 1])
    renewal = np.eye(4)[[3, 3, 2, 3]]
    probabilities = np.zeros((pipe_count, 4, POINTS))
    for pipe in range(pipe_count):
        transitions = expm(steps_down * generator.uniform(0.05, 0.2) / POINTS_PER_YEAR)
        points_between_inspections = POINTS_PER_YEAR * generator.integers(3, 9)
        by_state = np.eye(4)[3]
        for point in range(POINTS):
            if point % points_between_inspections == 0:
                by_state = by_state @ renewal
            by_state = by_state @ transitions
            probabilities[pipe, :, point] = by_state
    return probabilities


def cpu_seconds(function: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def measurements(rows: int, columns: int, demand: float) -> str:
    system = mesh(rows, columns)
    pipe_count = len(system.names)
    probabilities = maintained_probabilities(pipe_count)
    building = cpu_seconds(shortfall_expectations, system, demand, 0)
    expectations = shortfall_expectations(system, demand, 0)
    means = cpu_seconds(expectations.means, probabilities)
    some_pipes = range(0, pipe_count, pipe_count // 5)
    one = np.mean([cpu_seconds(expectations.conditional, probabilities, pipe, 1, 1) for pipe in some_pipes])
    line = (
        f"{rows} × {columns}, {pipe_count} pipes: building {building:.2g} s, means {means:.2g} s, one pipe {one:.2g} s"
    )
    if not expectations.is_exact:
        return f"{line}, sampled"
    return f"{line}, all pipes {cpu_seconds(expectations.conditionals, probabilities, 1, 1):.2g} s, exact"


# These load the kernels of both methods.
measurements(2, 4, 3)
measurements(5, 5, 7)
for size_and_demand in MESHES:
    print(measurements(*size_and_demand), flush=True)
