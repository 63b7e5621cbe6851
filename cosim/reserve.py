"""The spinning reserve that an island needs."""

from cosim.capability import Traits
from cosim.parameters import Magnitude, Parameters, Share


class Reserve(Parameters):
    """The power that running generators and grid-forming stores keep in hand in an island."""

    kw: Magnitude = 0
    """A fixed amount."""
    load: Share = 0
    """On top of that, this share of the demand."""
    pv: Share = 0
    """And this share of what `pv` plants feed in."""
    wind: Share = 0
    """And this share of what `wind` turbines feed in."""
    largest_unit: bool = False
    """Without any one generator, the others have room for its output and for the rest of the reserve."""

    def per_kw(self, traits: Traits, role: str) -> float:
        """The reserve needed for each kW of a device's `p_kw`. It is negative for one that feeds in."""
        if role == "load":
            return self.load
        return -getattr(self, traits.resource) if traits.resource else 0.0

    def short_kw(self, needed_kw: float, held_kw: float, largest_kw: float) -> float:
        """By how much an island misses its reserve.

        Args:
            needed_kw: What the devices' powers call for, by `per_kw`.
            held_kw: The room of all units that hold reserve.
            largest_kw: The most that goes with any one generator: its output, and the room that it holds.
        """
        return max(self.kw + needed_kw + largest_kw * self.largest_unit - held_kw, 0.0)
