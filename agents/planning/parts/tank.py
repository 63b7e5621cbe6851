"""A water tower or a biogas plant as a planner sees it: a store that fills by what it draws beyond a steady power."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.optimisation.program import Program
from agents.planning.batch import BatchView
from agents.planning.block import registered
from agents.planning.resampling import at_edges
from agents.planning.schedule import Schedules
from agents.planning.window import DeviceView
from cosim.clock import DAY, Array


@dataclass(frozen=True)
class Store:
    """Levels are volumes in kWh at the terminals. Arrays have a value for each step, or for each step's end.

    What no plan can deliver, hold or burn is left out of `steady_kw`, so a plan always exists.
    """

    hours: Array
    low_kw: Array
    high_kw: Array
    steady_kw: Array
    """The `p_kw` that holds the level."""
    start_kwh: float
    floor_kwh: Array
    """The reserve, or the fastest way back to it."""
    top_kwh: float
    m3_per_kwh: float

    @cached_property
    def safe_kwh(self) -> tuple[Array, Array]:
        """The lowest and the highest level at each step's end from which the rest of the window can be met."""
        most_kwh, least_kwh = (np.cumsum((kw - self.steady_kw) * self.hours) for kw in (self.high_kw, self.low_kw))
        return (
            most_kwh + np.maximum.accumulate((self.floor_kwh - most_kwh)[::-1])[::-1],
            least_kwh + np.minimum.accumulate((self.top_kwh - least_kwh)[::-1])[::-1],
        )

    def levels_kwh(self, power_kw: Array) -> Array:
        """At each edge of the window."""
        return self.start_kwh + np.concatenate([[0], np.cumsum((power_kw - self.steady_kw) * self.hours)])

    @staticmethod
    def of(device: DeviceView[Any], low_kw: float, high_kw: float, steady_kw: Array) -> "Store":
        """The tank of a device that can draw from `low_kw` to `high_kw`, and holds its level at `steady_kw`."""
        model, hours = device.model, device.window.hours
        start, floor, top = (m3 / model.m3_per_kwh for m3 in (device.state("volume_m3"), model.min_m3, model.max_m3))
        floor_kwh, short_kwh, spilt_kwh = _unavoidable(
            start, floor, top, (low_kw - steady_kw) * hours, (high_kw - steady_kw) * hours
        )
        # A pump that runs short delivers less. An engine that does stops for a while, and so gives less than `min_kw`.
        unserved_kw, stopped_kw = short_kwh / hours * (high_kw > 0), short_kwh / hours * (high_kw <= 0)
        low, steady_kw = np.full(len(hours), low_kw), steady_kw - unserved_kw + spilt_kwh / hours
        return Store(hours, low, high_kw + stopped_kw, steady_kw, start, floor_kwh, top, model.m3_per_kwh)


def store_of(device: DeviceView[Any]) -> Store:
    """The tank of a device whose block declares one."""
    tank = registered(device.model).tank
    assert tank is not None
    return tank(device)


def _unavoidable(start: float, floor: float, top: float, least_rise: Array, most_rise: Array) -> Array:
    """For each step, from the range of levels that can be reached: its floor, what is short, and what spills over."""
    lowest, highest, rows = start, start, []
    for least, most in zip(least_rise.tolist(), most_rise.tolist(), strict=True):
        short, spilt = max(min(floor, highest) - highest - most, 0), max(lowest + least - top, 0)
        highest = min(highest + most + short, top)
        lowest = max(lowest + least - spilt, min(floor, highest))
        rows.append((min(floor, highest), short, spilt))
    return np.array(rows).T


def duties(tanks: BatchView[Any], sight: float) -> Iterable[tuple[float, ...]]:
    """Water is drawn and gas flows in beyond any horizon. A day of that gives what is in the tank its worth."""
    yield 0, tanks.window.edges[-1] + DAY


def schedules_of(program: Program, tanks: BatchView[Any]) -> Schedules:
    """Dkhili et al., eq. 1 to 8, with the pump's power as its mean over each step (eq. 65)."""
    stores = [store_of(device) for device in tanks.devices]

    def each(field: str) -> Array:
        return np.array([np.atleast_1d(getattr(store, field)) for store in stores])

    power_kw = program.variables(tanks.shape, each("low_kw"), each("high_kw"))
    level_kwh, start_kwh = program.variables(tanks.shape, each("floor_kwh"), each("top_kwh")), each("start_kwh")
    program.require(level_kwh == level_kwh.before(start_kwh) + tanks.window.hours * (power_kw - each("steady_kw")))

    return Schedules(power_kw, states={"volume_m3": at_edges(start_kwh, level_kwh) * each("m3_per_kwh")})
