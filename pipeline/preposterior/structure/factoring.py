"""Regroups an expression into parts that share no component, without changing its value."""

from collections.abc import Sequence

from preposterior.structure.tree import Node, combine

# Each inner operation distributes over its outer one, as in min(a + c, b + c) = min(a, b) + c.
_INNER_OPERATIONS = {"min": ("add", "max"), "max": ("add", "min")}


def independent_groups(operands: Sequence[Node]) -> list[list[Node]]:
    """Partition the operands into as many groups as possible, such that no two groups share a component."""
    # This is a union-find forest over the operands' positions.
    parents = list(range(len(operands)))

    def root_of(position: int) -> int:
        while parents[position] != position:
            parents[position] = parents[parents[position]]
            position = parents[position]
        return position

    first_users: dict[str, int] = {}
    for position, operand in enumerate(operands):
        for name in operand.uses():
            parents[root_of(position)] = root_of(first_users.setdefault(name, position))
    groups: dict[int, list[Node]] = {}
    for position, operand in enumerate(operands):
        groups.setdefault(root_of(position), []).append(operand)
    return list(groups.values())


def are_independent(operands: Sequence[Node]) -> bool:
    """Return whether no two of the operands share a component."""
    return len(independent_groups(operands)) == len(operands)


def in_independent_halves(node: Node) -> Node | None:
    """Return an associative operation as one on two halves that share no component, or None if it has no such."""
    groups = independent_groups(node.operands)
    if len(groups) < 2:
        return None
    middle = len(groups) // 2
    halves = [[operand for group in half for operand in group] for half in (groups[:middle], groups[middle:])]
    return Node(node.operation, tuple(combine(node.operation, half) for half in halves))


def factored(node: Node) -> Node | None:
    """Return a minimum or maximum of terms as an operation on two factors, or None if it is not one.

    The cuts of two subsystems in parallel are all the sums of a cut of one and a cut of the other. This finds the two
    subsystems again, and likewise from the paths of two in series.
    """
    for inner in _INNER_OPERATIONS.get(node.operation, ()):
        terms = [operand.operands if operand.operation == inner else (operand,) for operand in node.operands]
        atoms = list(dict.fromkeys(atom for term in terms for atom in term))
        numbers = {atom: number for number, atom in enumerate(atoms)}
        sets = {frozenset(numbers[atom] for atom in term) for term in terms}
        has_repeats = any(len(set(term)) < len(term) for term in terms)
        factors = None if has_repeats else _two_factors(sets)
        if factors is None:
            continue
        operands = []
        for factor in factors:
            factor_terms = [combine(inner, [atoms[number] for number in term]) for term in sorted(map(sorted, factor))]
            operands.append(combine(node.operation, factor_terms))
        return Node(inner, tuple(operands))
    return None


_Family = set[frozenset[int]]


def _two_factors(sets: _Family) -> tuple[_Family, _Family] | None:
    """Return two families over different elements such that the sets are all the unions of one from each, or None."""
    companions: dict[int, set[int]] = {}
    for members in sets:
        for element in members:
            companions.setdefault(element, set()).update(members)

    # Two elements that are never in one set must be in the same factor. That joins the elements into blocks.
    unplaced = set(companions)
    while unplaced:
        block = [min(unplaced)]
        unplaced.remove(block[0])
        for element in block:
            block += unplaced - companions[element]
            unplaced = unplaced & companions[element]
        elements = frozenset(block)
        inside = {members & elements for members in sets}
        outside = {members - elements for members in sets}
        if len(inside) * len(outside) == len(sets) and all(inside) and all(outside):
            return inside, outside
    return None
