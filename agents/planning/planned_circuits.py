"""Which heat circuits a plan balances, and what that means for the devices on them."""

from collections.abc import Collection

from agents.planning.blocks import block_of
from cosim.grid import Outages
from cosim.scenario.scenario import Device
from cosim.site import Site

_SOURCES = ("pump", "boiler")


class PlannedCircuits:
    """The circuits on which the planner commands a device. The others are left to their local rules.

    Args:
        only: As for `PlannedDevices`. A device without power joins those on its circuit.
    """

    def __init__(self, site: Site, outages: Outages, only: Collection[str] | None) -> None:
        scenario, reach = site.scenario, set(site.reach)
        on_circuits = [device for group in scenario.circuit_groups for n in group for device in scenario.fleets[n]]
        chosen = set(scenario.devices if only is None else only) if on_circuits else set()
        commanded = [d.name for d in on_circuits if d.name in reach and d.name in chosen and _has_a_choice(d)]
        mates = [scenario.devices[name] for name in scenario.circuit_mates(set(commanded) - outages.devices)]
        self.devices = {d.name for d in mates if d.name in chosen or d.model.role == "none"}
        """All on those circuits."""
        sources = (device for device in mates if (heat := device.traits.heat) and heat.role in _SOURCES)
        self._with_free_source = {device.circuit for device in sources if device.name not in reach}
        self._nodes = {d.circuit: d.node for d in reversed(mates) if d.model.role != "none" and d.name in chosen}

    def follows(self, device: Device) -> bool:
        """Its heat follows what the plan does on its circuit, whoever commands it."""
        heat = device.traits.heat if device.name in self.devices else None
        return heat is not None and heat.role in (*_SOURCES, "store", "building")

    def node_of(self, device: Device) -> int:
        """A device without power is planned in the section of the network that feeds its circuit."""
        if device.name not in self.devices or device.model.role != "none":
            return device.node
        return self._nodes.get(device.circuit or device.cooling_circuit, device.node)

    def commands_all_sources(self, device: Device) -> bool:
        """The planner commands every heat pump and boiler on the device's circuit."""
        return device.circuit not in self._with_free_source


def _has_a_choice(device: Device) -> bool:
    block = block_of(device.model)
    return block.plan is not None and block.is_flexible(device.model)
