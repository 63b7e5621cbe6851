"""Where the simulators write: rows of results, warnings and counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from cosim.billing.meter import MonthBill

WOKEN = "woken_step"
"""A record of agents with `wake_on`: 0 in a regular step, 1 in a further one, and empty in another agent's."""
ROUNDS = ":rounds"
"""After an agent's name: its rounds of negotiation, which are kept as plans are, with a row for each round."""
SETPOINT = "setpoint_"
"""Begins the name of a record of what a device was told, as in `setpoint_p_kw`."""


@dataclass(frozen=True)
class JournalTable:
    """Components that are recorded together: at each stamp, every attribute has one value for each name."""

    id: str
    """Names its folder, so it holds only small letters, digits, `_` and `-`."""
    names: Sequence[str]
    step: int
    role: str
    """A device's role, or `agent`, `grid`, `bus` or `branch`."""
    kind: str = ""
    states: bool = False
    """It holds values at the stamps, not means over the steps that start there."""
    kwh_per_unit: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """For the states that tell of stored energy: how much each member holds for each unit."""
    premium_per_kwh: Any = field(default=None, compare=False)
    """How much more than the market's price each member's unserved energy costs."""


class Journal(Protocol):
    def declare(self, table: JournalTable) -> None: ...

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        """Add a row. Its arrays are kept, so they must not change afterwards."""

    def warn(self, source: str, text: str, time: float, severity: float = 0, topic: str | None = None) -> None:
        """Warnings of one source and topic are joined, and the most severe one is shown.

        Without a `topic`, those that differ only in their numbers are joined.
        """

    def keep(self, agent: str, time: int, edges: Any, columns: Mapping[str, Any]) -> None:
        """Add a plan that comes into force, with a value for each step between `edges`."""

    def count(self, kpi: str, amount: float = 1) -> None: ...

    def unserved(self, start: float, end: float) -> None:
        """Some load was not served in this period."""

    def bill(self, month: MonthBill) -> None:
        """A month's bill so far, in place of what was told of it before."""
