"""`[system]`."""

from collections.abc import Collection, Mapping
from typing import Any

from preposterior.model.structure import Node
from preposterior.study.checking import Problem, Table, within
from preposterior.study.expression import parse


class _System(Table):
    structure: str


def structure(table: object, components: Collection[str], parameters: Mapping[str, Any]) -> Node:
    given = _System.check(table)
    with within("structure"):
        node = parse(given.structure, components, parameters)
        if not node.names():
            raise Problem("names no component.")
    return node
