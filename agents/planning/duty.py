"""The daily run times that a device owes inside a window of planning."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.planning.window import DeviceView
from cosim.clock import Array
from models.daily import openings


@dataclass(frozen=True)
class Duty:
    """One day's."""

    opens: float
    open_s: Array
    """The seconds of each step in which the device may run."""
    later_s: float
    """Those that are left after the last step."""
    owed_s: float
    begun: bool

    @property
    def steps(self) -> list[int]:
        return np.flatnonzero(self.open_s).tolist()

    @property
    def least_s(self) -> float:
        """A plan leaves no more than there is time for later."""
        return max(self.owed_s - self.later_s, 0)

    @property
    def is_in_whole_steps(self) -> bool:
        longest_s = self.open_s.max()
        return not (self.owed_s % longest_s or (self.open_s % longest_s).any())


def duties(device: DeviceView[Any], window: tuple[int, int], run_for: int) -> list[Duty]:
    """What has been done so far comes from the plant, so a duty is met once, whatever the horizon."""
    days, today = openings(window, device.window.seen.site.clock), device.state("duty_day")
    full_s, found = days.owed_s(run_for), []
    for day, open_s, later_s in days.overlaps(device.window.edges):
        owed_s = device.state("owed_s") if day == today else float(full_s[day]) * (day > today)
        begun = bool(owed_s < full_s[day] or days.opens[day] < 0)
        if open_s.any():
            found.append(Duty(float(days.opens[day]), open_s, later_s, min(owed_s, open_s.sum() + later_s), begun))
    return found
