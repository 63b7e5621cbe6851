"""What a planning block returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agents.optimisation.program import Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from cosim.clock import Array


class CarrierFlow(NamedTuple):
    """What a batch draws of one carrier, beside its electrical power."""

    carrier: str
    """The name of its record, such as `heat_kw`."""
    nodes: Sequence[str | None]
    """For each device, the name of the node that it draws from, such as a heat circuit. None for no node."""
    kw: Terms
    """By device and step. Negative where it feeds in."""
    record: str | None = None
    """The devices' record of it, if that is not called as the carrier is."""


@dataclass(frozen=True)
class Schedules:
    """A batch's part in a program. Every array has a row for each device."""

    power_kw: Terms
    """What each draws in each step."""
    setpoints: Callable[[Solution], Mapping[str, Array]] | None = None
    """From a solution to the setpoints, with NaN for the local rule. Default: `power_kw` as `p_kw`."""
    states: Mapping[str, Terms] = field(default_factory=dict)
    """By attribute, such as `soc`, with a column for each edge of the window."""
    flows: Sequence[CarrierFlow] = ()
    pulse_kw: Array | None = None
    """For devices that are on or off, so that `power_kw` is a mean: what they draw while they are on."""
    pause_kw: Array | float = 0.0
    """What they draw between the pulses."""
    pulse_s: int = 0
    """The time over which their mean is `power_kw`."""
    running: Terms | None = None
    """For generators: 1 in the steps in which they run."""
    most_feed_kw: Callable[[], Terms] | None = None
    """For generators: what each could give in each step. It is called only where a reserve is held."""
    no_grid_charge_kw: Terms | None = None
    """What those stores that may not charge from the grid charge at, all together."""
    share_of: tuple[Terms, Terms] | None = None
    """Where a setpoint is a share and not a power: what is curtailed, and of how much."""
    firm_kw: Terms | None = None
    """For plants with a minimum: what they feed in whatever they are told."""
    renew: Callable[[BatchView[Any]], "Schedules | None"] | None = None
    """Puts in the numbers of a later window with the same steps. None, or None from it, has the program built anew."""

    @staticmethod
    def fixed(power_kw: Terms | Array, flows: Sequence[CarrierFlow] = ()) -> "Schedules":
        """Those of devices which are left to their local rule."""
        return Schedules(as_terms(power_kw), lambda solution: {}, flows=flows)


def as_terms(values: Terms | Array) -> Terms:
    return values if isinstance(values, Terms) else Terms(values)
