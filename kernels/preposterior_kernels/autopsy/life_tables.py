"""The likelihood of the records that have a late entry, or a failure that was found only at a later visit.

Such a record's likelihood is Σ L(piece) / R(entry), where R is the system's survival function. Each piece is either
one moment, which `moments` evaluates, or an interval, over which `intervals` integrates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from preposterior_kernels.autopsy.findings import UNKNOWN
from preposterior_kernels.autopsy.intervals import MOST_PANELS, NODE_COUNT, QuadratureSpace, over_interval
from preposterior_kernels.autopsy.moments import (
    BRANCHES,
    CAUSE,
    CONSTANT_GATES,
    LOG_RATE,
    LOG_SHAPE,
    SCORES,
    CircuitSpace,
    Lifetimes,
    Observation,
    add_up,
    at_moment,
)
from preposterior_kernels.jit import Floats, Integers, kernel


class LifeTable(NamedTuple):
    """The distinct records, their pieces, and their ages at entry. The circuits are as in `likelihood.Evidence`."""

    counts: Floats  # (record,): how often the record occurs
    entry: Integers  # (record,) into `log_entries`
    piece_start: Integers  # (record + 1,) into the pieces
    finding: NDArray[np.int8]  # (piece, component)
    log_time: Floats  # (piece, component): the time that the finding refers to
    log_start: Floats  # (piece,): the start of its interval, which is `log_end` if it is one moment
    log_end: Floats  # (piece,)
    log_jacobian: Floats  # (piece,): what turns its densities per unit of log time into those of time
    seen_cause: Floats  # (piece, component): 1 if it was seen to fail together with the system, and otherwise 0
    circuit: Integers  # (piece,)
    gate_start: Integers  # (circuit + 1,) into `gates`
    gates: Integers  # (gate, 4)
    log_entries: Floats  # (entry,): the distinct ages at entry, with −inf for 0
    survival_gates: Integers  # (gate, 4): the circuit of a working system of which nothing else is known


@kernel
def log_likelihood(table: LifeTable, log_rate: Floats, shape: Floats, causes: Floats) -> tuple[float, Floats]:
    """Return the log likelihood, and its gradient (2, component) in log λ and log k.

    `log_rate` and `shape` are (component,). Unless `causes` (record, component) is empty, the probability that each
    component caused the system's failure is added to it.
    """
    components = len(log_rate)
    lifetimes = Lifetimes(log_rate, shape, np.log(shape))
    most_gates = CONSTANT_GATES + max(len(table.gates), len(table.survival_gates))
    circuit_space = CircuitSpace(
        log_hazard=np.empty(components),
        slope=np.empty(components),
        branch_log_factor=np.empty((components, BRANCHES)),
        branch_slope=np.empty((components, BRANCHES)),
        gate_log_value=np.empty(most_gates),
        gate_probability=np.zeros(most_gates),
        branch_share=np.empty((most_gates, BRANCHES)),
    )
    quadrature_space = QuadratureSpace(
        node_log_value=np.empty(NODE_COUNT),
        node_scores=np.empty((NODE_COUNT, SCORES, components)),
        panel_ends=np.empty((MOST_PANELS, 2)),
        panel_log_value=np.empty(MOST_PANELS),
        panel_error=np.empty(MOST_PANELS),
        panel_scores=np.empty((MOST_PANELS, SCORES, components)),
    )

    working = Observation(np.full(components, UNKNOWN, np.int8), np.zeros(components), table.survival_gates)
    log_survival = np.zeros(len(table.log_entries))
    survival_scores = np.zeros((len(table.log_entries), SCORES, components))
    for entry, log_age in enumerate(table.log_entries):
        if log_age > -math.inf:
            log_survival[entry] = at_moment(working, log_age, lifetimes, circuit_space, survival_scores[entry])

    # Each component adds at most one piece to a record.
    piece_log_value = np.empty(components + 1)
    piece_scores = np.empty((components + 1, SCORES, components))
    scores = np.empty((SCORES, components))
    total = 0.0
    gradient = np.zeros((2, components))
    for record in range(len(table.counts)):
        piece_count = table.piece_start[record + 1] - table.piece_start[record]
        for term in range(piece_count):
            piece = table.piece_start[record] + term
            circuit = table.circuit[piece]
            gates = table.gates[table.gate_start[circuit] : table.gate_start[circuit + 1]]
            observation = Observation(table.finding[piece], table.log_time[piece], gates)
            log_start = table.log_start[piece]
            log_end = table.log_end[piece]
            if log_start == log_end:
                log_value = at_moment(observation, log_end, lifetimes, circuit_space, piece_scores[term])
            else:
                log_value = over_interval(
                    observation, log_start, log_end, lifetimes, circuit_space, quadrature_space, piece_scores[term]
                )
            piece_log_value[term] = log_value + table.log_jacobian[piece]
            for c in range(components):
                piece_scores[term, CAUSE, c] += table.seen_cause[piece, c]
        log_value = add_up(piece_log_value, piece_scores, piece_count, scores)

        count = table.counts[record]
        entry = table.entry[record]
        total += count * (log_value - log_survival[entry])
        for c in range(components):
            for row in (LOG_RATE, LOG_SHAPE):
                gradient[row, c] += count * (scores[row, c] - survival_scores[entry, row, c])
            if len(causes) > 0:
                causes[record, c] += scores[CAUSE, c]

    # Where a hazard overflows, both terms of a difference are infinite.
    return (total if math.isfinite(total) else -math.inf), gradient
