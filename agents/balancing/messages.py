"""What passes between a microgrid and its balancer in each slice."""

from typing import NamedTuple

from agents.planning.plan import Plan
from cosim.clock import Array

FLOOR, LOW, UNCURTAILED, HIGH, CEILING, KVAR = range(6)
"""The columns of `Bid.bounds_kw`.

From `LOW` to `HIGH` every store still reaches its target (eq. 14 and 15). Above `UNCURTAILED`, PV is curtailed.
`FLOOR` and `CEILING` are the bounds without the targets. `KVAR` is the reactive power.
"""


class Bid(NamedTuple):
    """A microgrid shows its bounds, never its devices."""

    wish_kw: float
    """The exchange with the market that it aims for: X in the paper."""
    planned_kw: float
    bounds_kw: Array
    """A row for each bus at which it has devices."""


class Dictate(NamedTuple):
    """A slice of the offline optimum."""

    store_kw: Array
    curtailed_kw: Array
    """At each of the microgrid's buses."""


class TradeAnswer(NamedTuple):
    plan: Plan | None
    p2p_kw: float | None = None
    """What it receives from other microgrids. None if its bid did not arrive in time."""
    allowed_kw: Array | None = None
    """The least and the greatest draw at each of its buses, if a line leaves it less than its own bounds do."""
    dictate: Dictate | None = None
