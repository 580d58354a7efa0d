"""For each kind of record, a circuit that sums over what it leaves open: its cause, and the unexamined states.

It walks the system's diagram twice at once, just before and just after the failure. Every term is positive, so nothing
cancels however early or late the failure was.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from preposterior.analyses.autopsy.records import Autopsies
from preposterior.model.diagram import DOWN, UP, Diagram
from preposterior_kernels.autopsy.findings import BEFORE, FAILED, OK, SEEN, UNKNOWN

Gate = tuple[int, int, int, int]
ZERO, ONE = 0, 1
# In a pattern, SEEN is only for a component that was seen to fail with the system.
_BRANCHES = {OK: (0,), BEFORE: (1,), SEEN: (2,), FAILED: (1, 2), UNKNOWN: (0, 1, 2)}


def distinct_rows(rows: NDArray[np.generic]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The index of one of each, in an order that depends only on the rows' values, and each row's number among them."""
    rows = np.ascontiguousarray(rows)
    packed = rows.view(np.dtype((np.void, rows.strides[0] if len(rows) > 1 else rows.nbytes))).ravel()
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    return first, inverse


def patterns(records: Autopsies) -> tuple[NDArray[np.int8], NDArray[np.int64]]:
    """The distinct rows of findings, each ending with whether the system failed, and each record's row."""
    last = (records.finding_time == records.time[:, None]) & records.failed[:, None]
    rows = np.column_stack([np.where((records.finding == SEEN) & ~last, BEFORE, records.finding), records.failed])
    first, inverse = distinct_rows(rows.astype(np.int8))
    return rows[first].astype(np.int8), inverse


def circuit(diagram: Diagram, pattern: Sequence[int]) -> list[Gate] | None:
    """Gates as in `preposterior_kernels.autopsy.likelihood.Evidence`, or None if the record cannot happen."""
    *findings, failed = pattern
    if findings.count(SEEN) > 1:
        return None
    if SEEN in findings:
        findings = [BEFORE if each == FAILED else each for each in findings]
    gates: list[Gate] = []
    # A pair of equal nodes still waits for the cause. Of any other, the first must end UP and the second DOWN.
    root = diagram.root, diagram.root if failed else DOWN
    numbers, stack = {(UP, DOWN): ONE, (UP, UP): ZERO, (DOWN, DOWN): ZERO}, [root]
    while stack:
        if (pair := stack[-1]) in numbers:
            stack.pop()
            continue
        k, children = _children(diagram, pair, findings, SEEN in findings)
        if waiting := [child for child in children.values() if child not in numbers]:
            stack += waiting
            continue
        ok, earlier, now = (numbers[children[branch]] if branch in children else ZERO for branch in range(3))
        if (findings[k] == UNKNOWN and (ok or earlier or now)) or (findings[k] == FAILED and now):
            gates.append((k, ok, earlier, now))
            numbers[pair] = len(gates) + 1
        else:
            numbers[pair] = ok or earlier or now
    return gates[: numbers[root] - 1] if numbers[root] else None


def _children(
    diagram: Diagram, pair: tuple[int, int], findings: Sequence[int], cause_known: bool
) -> tuple[int, dict[int, tuple[int, int]]]:
    """The next component that matters, and the pair after it is found ok (0), failed earlier (1) or failing now (2)."""
    nodes = diagram.nodes[pair[0]], diagram.nodes[pair[1]]
    k = min(nodes[0][0], nodes[1][0], key=diagram.depth.__getitem__)
    before, after = (node[1:] if node[0] == k else (own, own) for node, own in zip(nodes, pair, strict=True))
    following = {0: (before[1], after[1]), 1: (before[0], after[0]), 2: (before[1], after[0])}
    branches = _BRANCHES[findings[k]]
    if pair[0] != pair[1]:
        return k, {x: following[x] for x in branches if x < 2 and following[x][0] not in (DOWN, following[x][1])}
    return k, {x: following[x] for x in branches if x < 2 or not cause_known or findings[k] == SEEN}


def paths(gates: Sequence[Gate]) -> Iterator[tuple[tuple[int, int], ...]]:
    """The circuit's terms, each as its (component, branch) pairs."""
    stack: list[tuple[int, tuple[tuple[int, int], ...]]] = [(len(gates) + 1, ())]
    while stack:
        at, path = stack.pop()
        if at == ONE:
            yield path
        elif at != ZERO:
            k, *children = gates[at - 2]
            stack += [(child, (*path, (k, branch))) for branch, child in enumerate(children)]


def why_impossible(diagram: Diagram, pattern: Sequence[int], names: Sequence[str]) -> str:
    *findings, failed = pattern
    seen = [name for name, finding in zip(names, findings, strict=True) if finding == SEEN]
    if not failed:
        return "the system is ok, but its failed components stop it."
    if diagram.reliability(np.equal(findings, OK) * 1.0):
        return "the system failed, but its failed components do not stop it."
    if len(seen) > 1:
        return f"{' and '.join(seen)} both fail at the record's time. Give the earlier time, or write failed for both."
    if seen:
        return f"{seen[0]} fails at the record's time, but cannot have been what stopped the system."
    return "no component can have stopped the system at that time: with these failures it would have stopped earlier."
