"""A power flow that an agent asks for. It runs on a network of its own, and leaves the plant alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cosim.capability import Capability
from cosim.errors import hint
from cosim.grid import Outages, Phasors, Units
from cosim.site import Site


@dataclass(frozen=True)
class PowerFlow:
    """Voltages and loadings are NaN where there is no solution, and in a part that is cut off from the main grid."""

    vm_pu: dict[str, float]
    """By bus, such as `bus:2`."""
    loading_percent: dict[str, float]
    """By branch, such as `trafo:0`."""
    p_kw: float
    """Drawn from the main grid."""
    q_kvar: float
    losses_kw: float
    converged: bool


class PowerFlows:
    def __init__(self, site: Site) -> None:
        self.groups = site.groups(site.scenario.devices)
        devices = [device for group in self.groups for device in group.devices]
        self._places = {device.name: place for place, device in enumerate(devices)}
        self._nodes = np.array([device.node for device in devices], dtype=int)
        self._plant, self._elements = site.scenario.grid.plant(), site.scenario.grid.elements

    def solve(
        self, kva: Phasors, p_kw: Mapping[str, float], q_kvar: Mapping[str, float], outages: Outages
    ) -> PowerFlow:
        """`kva` is what the devices of `groups` draw, but for those that are named."""
        for part, told in ((kva.real, p_kw), (kva.imag, q_kvar)):
            for name, value in told.items():
                if name not in self._places:
                    raise LookupError(f"there is no device {name!r}.{hint(name, self._places)}")
                if not np.isfinite(value):
                    raise ValueError(f"the power of {name} is {value}; a power flow needs a finite number")
                part[self._places[name]] = value
        online = np.array([name not in outages.devices for name in self._places], dtype=bool)
        flow = self._plant.settle(Units(self._nodes, kva, online, Capability.passive(len(kva))), outages)[0]
        return PowerFlow(
            dict(zip(self._elements.buses, flow.vm_pu.tolist(), strict=True)),
            dict(zip(self._elements.branches, flow.loading_percent.tolist(), strict=True)),
            flow.exchange_kva.real,
            flow.exchange_kva.imag,
            flow.losses_kw,
            flow.converged,
        )
