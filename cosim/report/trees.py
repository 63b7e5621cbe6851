"""Laying out a tree, for the network and for the hierarchy of agents."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def lay_out(roots: Sequence[Node], children: Mapping[Node, Sequence[Node]]) -> dict[Node, tuple[int, float]]:
    """Each node's depth and row. Every leaf has a row of its own, and a parent stands in the middle of its children."""
    depths: dict[Node, int] = {}
    waiting = [(root, 0) for root in reversed(roots)]
    while waiting:
        node, depth = waiting.pop()
        depths[node] = depth
        waiting += [(child, depth + 1) for child in reversed(children.get(node, ()))]
    rows = {leaf: float(row) for row, leaf in enumerate(node for node in depths if not children.get(node))}
    for node in reversed(depths):
        if below := children.get(node):
            rows[node] = (rows[below[0]] + rows[below[-1]]) / 2
    return {node: (depth, rows[node]) for node, depth in depths.items()}
