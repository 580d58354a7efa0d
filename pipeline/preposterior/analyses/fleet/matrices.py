"""Turns a fleet's model into arrays for the kernels and the results.

A component numbers its states from the worst. The stored dimension `state` runs from the best, and so does every axis
over states in this family's arrays. An index along such an axis is called a *position*, and never a state. This module
alone converts between the two. The order of an axis is also the order of its sums, so changing it would change the
draws that a seed gives.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from preposterior.analyses.fleet.model import FleetModel
from preposterior.arrays import Flags, Floats, Integers

Item = TypeVar("Item")


def positions_of(model: FleetModel, states: Integers | Sequence[int] | int) -> Integers:
    """Return the position of each state along an axis."""
    return np.asarray(model.state_count - 1 - np.asarray(states, np.int64))


def states_at(model: FleetModel, positions: Integers | int) -> Integers:
    """Return the state at each position of an axis."""
    return positions_of(model, positions)


def by_position(by_state: Sequence[Item]) -> tuple[Item, ...]:
    """Put a sequence with an item for each state into the order of an axis."""
    return tuple(reversed(by_state))


def move_positions(model: FleetModel) -> Integers:
    """Return the positions (move, 2) of each move's source and target."""
    ends = [(move.source, move.target) for move in model.component.moves]
    return positions_of(model, np.array(ends, np.int64))


def outcome_positions(model: FleetModel) -> Integers:
    """Return the positions (outcome, 2) of each maintenance outcome's source and target."""
    return positions_of(model, np.array(model.maintenance.outcomes, np.int64).reshape(-1, 2))


def misread_positions(model: FleetModel) -> Integers:
    """Return the positions (misreading, 2) of each misreading's true state and reading."""
    return positions_of(model, np.array(model.misreads, np.int64).reshape(-1, 2))


def possible_readings(model: FleetModel) -> Flags:
    """Return whether each state can give each reading, as (position, position)."""
    return adjacency(model.state_count, misread_positions(model)) | np.eye(model.state_count, dtype=bool)


def reading_matrices(model: FleetModel, misreads: Floats) -> Floats:
    """Return the chances E (…, position, position) of each reading, for the probabilities (…, misreading)."""
    matrices = _with_entries(model.state_count, misread_positions(model), misreads)
    diagonal = np.arange(model.state_count)
    matrices[..., diagonal, diagonal] = 1 - matrices.sum(axis=-1)
    return matrices


def exact_flags(model: FleetModel) -> Flags:
    """Return, by position, whether a state is recorded at the moment when it is entered."""
    return np.isin(np.arange(model.state_count), positions_of(model, model.exact))


def generator_matrices(model: FleetModel, rates: Floats) -> Floats:
    """Return the generators Q (…, position, position) for the rates (…, move). Each row of Q adds up to 0."""
    generators = _with_entries(model.state_count, move_positions(model), rates)
    diagonal = np.arange(model.state_count)
    generators[..., diagonal, diagonal] = -generators.sum(axis=-1)
    return generators


def maintenance_matrices(model: FleetModel, repairs: Floats) -> Floats:
    """Return the matrices M (…, position, position) for the probabilities (…, outcome) of the outcomes."""
    outcomes = outcome_positions(model)
    stays_as_it_is = ~np.isin(np.arange(model.state_count), outcomes[:, 0])
    return np.asarray(_with_entries(model.state_count, outcomes, repairs) + np.diag(stays_as_it_is))


def adjacency(size: int, pairs: Integers) -> Flags:
    """Return the matrix (from, to) that is true at each of the `pairs` (pair, 2)."""
    return _with_entries(size, pairs, np.ones(len(pairs))) > 0


def reachability(size: int, pairs: Integers) -> Flags:
    """Return the matrix (from, to) of whether some path along the `pairs` (pair, 2) leads there, even an empty one.

    This is the transitive closure. Each squaring doubles the length of the paths that are covered.
    """
    reachable = adjacency(size, pairs) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        reachable = reachable @ reachable
    return reachable


def _with_entries(size: int, pairs: Integers, values: Floats) -> Floats:
    """Return matrices (…, size, size) that have the `values` (…, pair) at the `pairs`, and 0 elsewhere."""
    matrices = np.zeros((*values.shape[:-1], size, size))
    matrices[..., pairs[:, 0], pairs[:, 1]] = values
    return matrices
