"""The balances of a plan: at each node of each carrier, what is drawn equals what is supplied."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Priority, Program, Rows
from agents.optimisation.terms import Terms
from agents.planning import tie_breaks
from agents.planning.schedule import CarrierFlow, as_terms
from agents.planning.window import Window
from cosim.clock import Array


class Node(NamedTuple):
    """A place at which one carrier balances: a section of the network, a member's meter or a heat circuit."""

    carrier: str
    """The name of the record that flows there: `p_kw` or `heat_kw`."""
    name: str


GRID = Node("p_kw", "grid")
"""The section of the network that reaches the main grid."""


class Balance:
    """Blocks and the network add what they draw at nodes. Whoever supplies a node then closes it.

    A device's power may count at several nodes, such as its section's and its meter's.
    """

    def __init__(self, program: Program, window: Window) -> None:
        self.program = program
        self.window = window
        self.rows: dict[Node, Rows] = {}
        """The constraint of each node that is closed. Its dual is the price there."""
        self._drawn_kw: dict[Node, Terms] = {}

    @property
    def nodes(self) -> Sequence[Node]:
        return list(self._drawn_kw)

    def add(self, node: Node, kw: Terms | Array) -> None:
        """Count a draw at a node, with a value for each step. A negative one feeds in."""
        self._drawn_kw[node] = self._drawn_kw[node] + kw if node in self._drawn_kw else as_terms(kw)

    def add_flow(self, flow: CarrierFlow) -> None:
        """Count each device's draw at its own node."""
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(flow.nodes):
            if name is not None:
                rows.setdefault(name, []).append(row)
        for name, own in rows.items():
            self.add(Node(flow.carrier, name), flow.kw[np.array(own)].sum())

    def drawn_kw(self, node: Node) -> Terms:
        """All that has been counted at a node, in each step."""
        return self._drawn_kw.get(node) or Terms(np.zeros(len(self.window.hours)))

    def close(self, node: Node, supplied_kw: Terms) -> None:
        """Require that what is drawn at a node equals what is supplied to it from outside the plan's devices."""
        self.rows[node] = self.program.require(supplied_kw == self.drawn_kw(node))

    def close_isolated(self, node: Node, weight: Array, shed_kw: Sequence[Terms] = ()) -> tuple[Terms, Terms]:
        """Close a node that has no supply from outside. Returns what is unserved there, and what is spilt, in kW.

        Args:
            weight: For each step, the weight of a kW that is not served, such as the step's hours.
            shed_kw: Loads that are shed at other weights. They count as unserved too.
        """
        unserved_kw = sum(shed_kw, self.program.slack(Priority.LOAD, weight.shape, weight))
        spilt_kw = self.program.variables(weight.shape)
        self.program.avoid(tie_breaks.SPILLING, spilt_kw, self.window.hours)
        self.close(node, unserved_kw - spilt_kw)
        return unserved_kw, spilt_kw
