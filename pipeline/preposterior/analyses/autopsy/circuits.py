"""Arithmetic circuits, which sum a record's likelihood over what it leaves open: its cause and its unexamined states.

A system fails at time t if one component, the cause, fails just then, and the system works just before but not just
after. So a circuit is built by walking the system's binary decision diagram twice at once, with the states before the
failure and with those after it. The two walks share a node until they meet the cause, and part there. The first must
then end at UP and the second at DOWN. For a system that still works, the second walk is put at DOWN from the start.

Every term of the sum is positive, so nothing cancels, however early or late the failure was. A circuit depends only on
a record's `Pattern` and not on its times, so many records share one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from preposterior.analyses.autopsy.binary_diagram import DOWN, UP, BinaryDiagram
from preposterior.analyses.autopsy.records import Autopsies
from preposterior.arrays import Flags, Integers, distinct_rows
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, SEEN, UNKNOWN

# A gate has a branch for each thing that a component can be doing at the record's time t.
WORKING = 0  # Its factor is the survival function S(t).
FAILED_EARLIER = 1  # Its factor is the distribution function F(t).
FAILING_NOW = 2  # Its factor is the density f(t).

_BRANCHES_ALLOWED = {
    OK: (WORKING,),
    BEFORE: (FAILED_EARLIER,),
    SEEN: (FAILING_NOW,),
    FAILED: (FAILED_EARLIER, FAILING_NOW),
    UNKNOWN: (WORKING, FAILED_EARLIER, FAILING_NOW),
}

# Gates 0 and 1 are the constants 0 and 1. They are not stored, so gate g is `gates[g - _CONSTANT_GATES]`.
_ZERO = 0
_ONE = 1
_CONSTANT_GATES = 2

# These are the nodes that the two walks have reached: that for just before the failure, and that for just after it.
_NodePair = tuple[int, int]
# One term of a circuit's sum is given by the pairs (component, branch) that it takes.
Path = tuple[tuple[int, int], ...]


class Pattern(NamedTuple):
    """A record without its times.

    Here SEEN marks only a component that was seen to fail together with the system. One that was seen to fail at any
    other time is BEFORE.
    """

    findings: tuple[int, ...]
    system_failed: bool


class Gate(NamedTuple):
    """The sum S × (gate `if_working`) + F × (gate `if_failed_earlier`) + f × (gate `if_failing_now`) for a component.

    `preposterior_kernels.autopsy.likelihood.Evidence` takes the fields in this order.
    """

    component: int
    if_working: int
    if_failed_earlier: int
    if_failing_now: int


# A circuit lists each gate after its children, and its value is that of the last. With no gates, its value is 1.
Circuit = Sequence[Gate]


class RecordCircuits(NamedTuple):
    """The circuits of some records, one for each distinct pattern."""

    circuits: list[Circuit]
    circuit_of_record: Integers  # (record,)
    is_seen_cause: Flags  # (record, component): whether it was seen to fail together with the system


def record_circuits(diagram: BinaryDiagram, records: Autopsies) -> RecordCircuits:
    """Build the circuits of records that are known to be possible."""
    patterns, pattern_of_record = distinct_patterns(records)
    circuits = []
    for pattern in patterns:
        circuit = build_circuit(diagram, pattern)
        assert circuit is not None, "The reader of the table refuses an impossible record."
        circuits.append(circuit)
    return RecordCircuits(circuits, pattern_of_record, _is_seen_cause(records))


def distinct_patterns(records: Autopsies) -> tuple[list[Pattern], Integers]:
    """Return the distinct patterns of the records, and the number of each record's pattern."""
    is_seen_but_no_cause = (records.finding == SEEN) & ~_is_seen_cause(records)
    findings = np.where(is_seen_but_no_cause, BEFORE, records.finding)
    rows = np.column_stack([findings, records.system_failed]).astype(np.int8)
    representatives, pattern_of_record = distinct_rows(*rows.T)
    patterns = [Pattern(tuple(row[:-1]), bool(row[-1])) for row in rows[representatives].tolist()]
    return patterns, pattern_of_record


def _is_seen_cause(records: Autopsies) -> Flags:
    is_seen: Flags = records.finding == SEEN
    return is_seen & records.is_at_record_time & records.system_failed[:, None]


def build_circuit(diagram: BinaryDiagram, pattern: Pattern) -> Circuit | None:
    """Return the circuit of a pattern, or None if the system cannot give that pattern."""
    if pattern.findings.count(SEEN) > 1:
        # Lifetimes are continuous, so no two end at once.
        return None
    root = (diagram.root, diagram.root if pattern.system_failed else DOWN)
    return _CircuitBuilder(diagram, pattern.findings).build(root)


class _CircuitBuilder:
    """Builds a circuit depth first, and makes at most one gate for each pair of nodes."""

    def __init__(self, diagram: BinaryDiagram, findings: Sequence[int]) -> None:
        self._diagram = diagram
        self._findings = findings
        self._cause_was_seen = SEEN in findings
        self._gates: list[Gate] = []
        self._gate_of_pair = {(UP, DOWN): _ONE, (UP, UP): _ZERO, (DOWN, DOWN): _ZERO}

    def build(self, root: _NodePair) -> Circuit | None:
        """Return the circuit that sums over the ways from `root` to (UP, DOWN), or None if there are none."""
        # A diagram can be deeper than Python lets a function recurse.
        stack = [root]
        while stack:
            pair = stack[-1]
            if pair in self._gate_of_pair:
                stack.pop()
                continue
            component, children = self._children(pair)
            unbuilt_children = [child for child in children.values() if child not in self._gate_of_pair]
            if unbuilt_children:
                stack += unbuilt_children
            else:
                self._gate_of_pair[pair] = self._add_gate(component, children)

        last_gate = self._gate_of_pair[root]
        if last_gate == _ZERO:
            return None
        return self._gates[: last_gate + 1 - _CONSTANT_GATES]

    def _children(self, pair: _NodePair) -> tuple[int, dict[int, _NodePair]]:
        """Return the next component that either walk asks about, and the pair that each possible branch leads to."""
        before, after = pair
        component_before, failed_before, working_before = self._diagram.nodes[before]
        component_after, failed_after, working_after = self._diagram.nodes[after]

        # A walk whose node asks about a later component waits there for the other.
        component = component_before
        if self._diagram.depth[component_before] < self._diagram.depth[component_after]:
            failed_after = working_after = after
        elif component_before != component_after:
            component = component_after
            failed_before = working_before = before
        pair_by_branch = (
            (working_before, working_after),
            (failed_before, failed_after),
            (working_before, failed_after),
        )

        finding = self._findings[component]
        have_parted = before != after
        can_be_cause = not have_parted and (finding == SEEN or not self._cause_was_seen)
        children = {}
        for branch in _BRANCHES_ALLOWED[finding]:
            if branch == FAILING_NOW and not can_be_cause:
                continue
            next_before, next_after = pair_by_branch[branch]
            # Either the system would have failed earlier, or the supposed cause would have made no difference.
            if have_parted and next_before in (DOWN, next_after):
                continue
            children[branch] = pair_by_branch[branch]
        return component, children

    def _add_gate(self, component: int, children: dict[int, _NodePair]) -> int:
        """Return the number of the gate that sums over these children. A new gate is made only if one is needed."""
        child_gates = [_ZERO, _ZERO, _ZERO]
        for branch, child in children.items():
            child_gates[branch] = self._gate_of_pair[child]
        if max(child_gates) == _ZERO:
            return _ZERO

        finding = self._findings[component]
        is_candidate_cause = finding == FAILED and child_gates[FAILING_NOW] != _ZERO
        if finding != UNKNOWN and not is_candidate_cause:
            # Only one branch is not zero, and the likelihood has its factor outside the circuit.
            return max(child_gates)
        self._gates.append(Gate(component, *child_gates))
        return _last_gate(self._gates)


def _last_gate(circuit: Circuit) -> int:
    return _CONSTANT_GATES + len(circuit) - 1


def paths(circuit: Circuit) -> Iterator[Path]:
    """Yield the terms of a circuit's sum, one at a time, since there can be exponentially many."""
    stack: list[tuple[int, Path]] = [(_last_gate(circuit), ())]
    while stack:
        gate, path = stack.pop()
        if gate == _ONE:
            yield path
        elif gate != _ZERO:
            component, *child_gates = circuit[gate - _CONSTANT_GATES]
            for branch, child in enumerate(child_gates):
                stack.append((child, (*path, (component, branch))))
