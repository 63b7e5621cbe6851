"""What a planning block returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from agents.optimisation.program import Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from cosim.clock import Array

Reading = Callable[[Solution], Mapping[str, Array]]


@dataclass(frozen=True)
class Schedules:
    """A batch's part in a program. Every array has a row for each device."""

    power_kw: Terms
    """What each draws in each step."""
    setpoints: Reading | None = None
    """From a solution to the setpoints, with NaN for the local rule. Default: `power_kw` as `p_kw`."""
    states: Reading | None = None
    """From a solution to the states at each edge of the window."""
    pulse_kw: Array | None = None
    """For devices that are on or off, so that `power_kw` is a mean: what they draw while they are on."""
    pulse_s: int = 0
    """The time over which their mean is `power_kw`."""
    running: Terms | None = None
    """For generators."""
    stored_kwh: Terms | None = None
    """For batteries: at the end of each step."""
    no_grid_charge_kw: Terms | None = None
    """What those stores that may not charge from the grid charge at, all together."""
    share_of: tuple[Terms, Terms] | None = None
    """Where a setpoint is a share and not a power: what is curtailed, and of how much."""
    renew: Callable[[BatchView[Any]], "Schedules | None"] | None = None
    """Puts in the numbers of a later window with the same steps. None, or None from it, has the program built anew."""
    pause_kw: Array | float = 0.0
    """With `pulse_kw`: what they draw between the pulses."""
    firm_kw: Array | None = None
    """For plants with a minimum: what they feed in whatever they are told."""

    @staticmethod
    def fixed(power_kw: Array) -> "Schedules":
        """Those of devices which are left to their local rule."""
        return Schedules(Terms(power_kw), lambda solution: {})
