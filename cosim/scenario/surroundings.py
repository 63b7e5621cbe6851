"""What the devices of a fleet sense of the site around them."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cosim.clock import Mask, Span
from cosim.fleet import Surroundings
from cosim.grid import Outages
from cosim.scenario.scenario import Device, Scenario
from cosim.series.bank import Bank
from cosim.series.series import ZERO, Series


class KnowingOutages(Surroundings):
    """For an agent's copy of a fleet, which must not read the true series."""

    def __init__(self, scenario: Scenario, devices: Sequence[Device], outages: Callable[[float], Outages]) -> None:
        self._scenario, self._devices, self._outages = scenario, devices, outages
        self._cut_off: dict[Outages, Mask] = {}

    def islanded(self, time: float) -> Mask:
        outages = self._outages(time)
        if outages not in self._cut_off:
            islands = [part.nodes for part in self._scenario.grid.sections(outages) if not part.connected]
            self._cut_off[outages] = np.isin([device.node for device in self._devices], np.concatenate([[], *islands]))
        return self._cut_off[outages]


class SiteSurroundings(KnowingOutages):
    def renewable_kw(self, span: Span) -> float:
        return np.inf if self.unforeseen else float(self._available.over(span).sum())

    def import_room_kw(self, span: Span) -> float:
        grid = self._scenario.grid
        q_kvar = 0.0 if grid.max_exchange_kva is None else float(self._reactive_demand.over(span).sum())
        if (limit_kw := grid.most_import_kw(span, q_kvar)) == np.inf:
            return limit_kw
        own_kw = grid.sections(self._outages(span.start))[0].own_kw
        return max(limit_kw - own_kw - self._demand.over(span).sum() + self._available.over(span).sum(), 0)

    @cached_property
    def unforeseen(self) -> Sequence[str]:  # type: ignore[override]
        plants = (device for device in self._scenario.devices.values() if device.model.role == "renewable")
        return [plant.name for plant in plants if _known(plant, "available_kw") is None]

    @cached_property
    def _available(self) -> Bank:
        return self._bank("renewable", "available_kw")

    @cached_property
    def _demand(self) -> Bank:
        return self._bank("load", "demand_kw")

    @cached_property
    def _reactive_demand(self) -> Bank:
        parts: list[Series] = [ZERO]
        for load in (device for device in self._scenario.devices.values() if device.model.role == "load"):
            kvar_per_kw = math.tan(math.acos(getattr(load.model, "power_factor", 1)))
            parts += [(_known(load, "demand_kw") or ZERO).scaled(kvar_per_kw), _known(load, "demand_kvar") or ZERO]
        return Bank(parts, self._scenario.clock, self._devices[0].step)

    def _bank(self, role: str, parameter: str) -> Bank:
        found = (_known(device, parameter) for device in self._scenario.devices.values() if device.model.role == role)
        return Bank([ZERO, *filter(None, found)], self._scenario.clock, self._devices[0].step)


def _known(device: Device, parameter: str) -> Series | None:
    series = getattr(device.model, parameter, None)
    return series if isinstance(series, Series) and not series.is_wired else None
