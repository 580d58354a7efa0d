"""Lays out records as the arrays that the kernels read. Importing this module imports Numba."""

from collections.abc import Sequence

import numpy as np

from preposterior.analyses.autopsy.binary_diagram import BinaryDiagram
from preposterior.analyses.autopsy.circuits import (
    Circuit,
    Gate,
    Pattern,
    RecordCircuits,
    build_circuit,
    record_circuits,
)
from preposterior.analyses.autopsy.pieces import possible_pieces
from preposterior.analyses.autopsy.records import Autopsies
from preposterior.arrays import Flags, Floats, Integers
from preposterior_kernels.autopsy.findings import SEEN, UNKNOWN
from preposterior_kernels.autopsy.life_tables import LifeTable
from preposterior_kernels.autopsy.likelihood import Evidence

# A system that still works may have the age 0, which has no logarithm.
_LEAST_TIME = 1e-300


def plain_evidence(records: Autopsies, counts: Integers, circuits: RecordCircuits) -> Evidence:
    """Lay out records that have neither a late entry nor an interval."""
    return Evidence(
        finding=records.finding,
        log_time=_log_ages(records.finding_time),
        counts=counts.astype(float),
        circuit=circuits.circuit_of_record,
        gate_start=_gate_starts(circuits.circuits),
        gates=_gates(circuits.circuits),
    )


def life_table(records: Autopsies, counts: Integers, diagram: BinaryDiagram) -> LifeTable:
    """Lay out records that may have both."""
    pieces, record_of_piece = possible_pieces(records, diagram)
    circuits = record_circuits(diagram, pieces)
    nothing_known = (UNKNOWN,) * records.finding.shape[1]
    survival_circuit = build_circuit(diagram, Pattern(nothing_known, system_failed=False))
    assert survival_circuit is not None, "The settings refuse a system that never works."

    entries, entry_of_record = np.unique(records.entry, return_inverse=True)
    log_end = _log_ages(pieces.time)
    with np.errstate(divide="ignore"):
        log_entries = np.log(entries)
        log_start = np.where(pieces.has_interval, np.log(pieces.last_ok), log_end)
    return LifeTable(
        counts=counts.astype(float),
        entry=entry_of_record,
        piece_start=np.searchsorted(record_of_piece, np.arange(len(counts) + 1)),
        finding=pieces.finding,
        log_time=_log_ages(pieces.finding_time),
        log_start=log_start,
        log_end=log_end,
        log_jacobian=log_jacobians(pieces, circuits.is_seen_cause),
        seen_cause=circuits.is_seen_cause.astype(float),
        circuit=circuits.circuit_of_record,
        gate_start=_gate_starts(circuits.circuits),
        gates=_gates(circuits.circuits),
        log_entries=log_entries,
        survival_gates=_gates([survival_circuit]),
    )


def log_jacobians(records: Autopsies, is_seen_cause: Flags) -> Floats:
    """Return the constants (record,) that turn the kernels' densities, per unit of log time, into those of time.

    The kernels have t f(t) in place of each f(t). So the constant is −Σ log t over the failures at known times, which
    are those that were seen, and a cause that was not seen and is not integrated over an interval.
    """
    seen_failures = np.where(records.finding == SEEN, _log_ages(records.finding_time), 0.0).sum(axis=1)
    has_unseen_cause = records.system_failed & ~is_seen_cause.any(axis=1) & ~records.has_interval
    unseen_causes = np.log(np.where(has_unseen_cause, records.time, 1.0))
    return np.asarray(-(seen_failures + unseen_causes))


def _log_ages(ages: Floats) -> Floats:
    return np.log(np.maximum(ages, _LEAST_TIME))


def _gate_starts(circuits: Sequence[Circuit]) -> Integers:
    return np.cumsum([0, *map(len, circuits)])


def _gates(circuits: Sequence[Circuit]) -> Integers:
    gates = [gate for circuit in circuits for gate in circuit]
    return np.array(gates, int).reshape(-1, len(Gate._fields))
