"""What a coordinator and its children send each other. An array has a value for each of the coordinator's steps."""

from typing import NamedTuple

from cosim.clock import Array, Indices
from cosim.grid import Phasors


class Agenda(NamedTuple):
    """What stays the same in all rounds of one plan. Times are in seconds from the start of the run."""

    edges: Array
    """The bounds of the coordinator's steps."""
    horizon_end: float
    least_end: float
    """Where the parties compete for a limit, how far each has to plan. Else 0."""
    applied: int
    """How many of the steps are carried out before the next plan."""
    limited: tuple[bool, bool]
    """Whether the import has a limit, and whether the export has."""
    dearest: float
    """The highest price of the market, against which everyone weighs a missed target."""
    rebate_per_kwh: Array
    """In a community, what sharing can take off a member's import."""


class Limits(NamedTuple):
    """What a child has to keep to in the steps that are carried out."""

    least_kw: Array
    most_kw: Array
    site_kw: Array
    """The exchange of the whole site, in all steps."""


class Prices(NamedTuple):
    """From the coordinator to a child."""

    agenda: Agenda
    per_kwh: Array
    step_size: float
    """ρ: the difference in price for which a child moves through its whole range of power."""
    commit: bool = False
    """The child is to settle which of its units run."""
    limits: Limits | None = None
    """In the last message, which takes no answer."""


class Offer(NamedTuple):
    """From a child to the coordinator."""

    power_kw: Array
    """What its devices would draw together at the last prices."""
    bounds_kw: Array
    """Two rows: the least and the most that their ratings allow."""
    reach_kw: Array
    """Two rows, for the steps that are carried out: the least and the most that they can truly draw."""
    is_firm: bool
    """No unit in it runs for a fraction."""
    nodes: Indices
    kva: Phasors
    """By node and step that is carried out, where losses or reactive power count. Else empty."""
