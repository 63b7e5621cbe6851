"""What the devices that an agent cannot move will draw in the step that begins."""

from collections.abc import Sequence

import numpy as np

from agents.network.levers import Levers, is_known
from agents.planning.plan import Plan
from cosim.clock import Array
from cosim.grid import Phasors
from cosim.observation import Observation
from cosim.site import Site

# Another agent answers to this one's moves in turn. Trusting all of its last move would make the two swing.
_TRUST_IN_OTHERS = 0.5


class Estimate:
    """What the plan's setpoints give, corrected by how far the device was from that in the last step."""

    def __init__(self, site: Site, names: Sequence[str]) -> None:
        devices = site.scenario.devices
        self._known = Levers(site, names)
        self._groups = site.groups(name for name in names if not is_known(devices[name]))
        self._unknown = [device.name for group in self._groups for device in group.devices]
        self.names = [*self._known.names, *self._unknown]
        self.nodes = np.array([devices[name].node for name in self.names], dtype=int)
        self._is_unknown = np.arange(len(self.names)) >= len(self._known.names)
        self._trust = np.where(self._is_unknown, 1, _TRUST_IN_OTHERS)
        self._offset_kva = np.zeros(len(self.names), complex)
        self._last: tuple[float, Phasors] | None = None

    def kva(self, seen: Observation, plan: Plan | None) -> Phasors:
        """Call it once in each step."""
        now = seen.span.start
        self._known.measure(seen)
        known_kva = self._known.kva(plan.setpoints_at(now, self._known.names) if plan else {}, seen.span)
        expected_kva = np.append(known_kva, planned_kw(plan, now, self._unknown)).astype(complex)
        if self._last is not None and self._last[0] == now:
            unknown_kva = (seen.state(group, "p_kw") + 1j * seen.state(group, "q_kvar") for group in self._groups)
            drawn_kva = np.concatenate([self._known.drawn_kva(seen), *unknown_kva])
            self._offset_kva += self._trust * (drawn_kva - self._last[1] - self._offset_kva)
            self._offset_kva[self._is_unknown & (expected_kva != self._last[1])] = 0
        self._last = (seen.span.end, expected_kva)
        online = np.array([name not in seen.outages.devices for name in self.names], dtype=bool)
        return (expected_kva + self._offset_kva) * online


def planned_kw(plan: Plan | None, time: float, names: Sequence[str]) -> Array:
    """0 for a device that the plan does not cover."""
    powers, k = (plan.power_kw, plan.step_at(time)) if plan else ({}, 0)
    return np.array([powers[name][k] if name in powers else 0.0 for name in names])
