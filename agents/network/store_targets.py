"""What stores must draw to keep their own targets in reach, while a rule moves them away from a plan."""

import math

import numpy as np

from agents.network.controllable_devices import ControllableDevices
from agents.planning.blocks import block_of
from agents.planning.plan import Plan
from cosim.clock import HOUR, Array
from cosim.fleet import ALL_KW
from cosim.observation import Observation


class StoreTargets:
    """The targets of the stores among some devices, such as a `final_soc`.

    Args:
        devices: Their agent measures them at each step.
    """

    def __init__(self, devices: ControllableDevices) -> None:
        self._devices = devices
        floors = (block_of(device.model).floor(device.model) for device in devices.devices)
        self._floors = {i: floor for i, floor in enumerate(floors) if floor and devices.stores[i]}
        self._places = [(group, row) for group in devices.groups for row in range(len(group.devices))]

    def least_kw(self, seen: Observation, plan: Plan) -> Array:
        """For each device, the least power in this step after which charging at full power still meets its target.

        It asks for no more energy than the plan has, and for nothing in an outage of the main grid. It is minus
        infinity for a device that is free.
        """
        devices, span = self._devices, seen.span
        least_kw = np.full(len(devices.names), -np.inf)
        if not self._floors or seen.outages.grid:
            return least_kw
        energy = devices.energy
        for i, floor in self._floors.items():
            device, (group, row) = devices.devices[i], self._places[i]
            state, start, level = device.traits.energy_state or "", span.start, energy[i]
            if under_way := seen.under_way(group):
                start, level = under_way.end, under_way.states[state][row]
            if start < span.end and (planned := plan.states.get(device.name, {}).get(state)) is not None:
                end = min(math.ceil(span.end / device.step) * device.step, span.clock.duration)
                needed = floor.least(np.array([start, end], float), span.clock.duration)[1]
                if (needed := min(needed, np.interp(end, plan.edges, planned))) > 0:
                    least_kw[i] = floor.kw_to_reach(level, needed, (end - start) / HOUR)
        return np.minimum(least_kw, devices.if_told(ALL_KW, span)) if np.isfinite(least_kw).any() else least_kw
