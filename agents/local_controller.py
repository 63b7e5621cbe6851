"""The rule-based controller of an area or a substation (LC and TC in Girbau-Llistuella et al. 2017, section 2)."""

import numpy as np

from agents.common.follower import Follower
from agents.network.controllable_devices import ControllableDevices
from agents.network.voltage_rule import VoltageRule
from cosim.agent import Setpoints
from cosim.observation import Observation
from cosim.parameters import Magnitude
from cosim.scenario.scenario import Device
from cosim.site import Site


class LocalController(Follower):
    """Rule-based control of an area or a substation, which goes on when links fail.

    It passes plans down and carries out the last one while it lasts. On top of that it holds the voltage at its own
    devices' buses: with taps first, then with reactive power (volt-var), then with batteries, then by curtailing (volt-
    watt). While plans reach it, it steps in only once it measures a breach. Records `effort`: 1 for all reactive power,
    2 for all storage and 3 for all curtailment, negative against a low voltage.
    """

    on_site = holds_the_exchange = True

    band_pu: Magnitude = 0.01
    """The rule sets in this far inside a voltage limit, and is at full effort at the limit."""

    _rules: list[VoltageRule] = []

    def prepare(self, site: Site) -> None:
        super().prepare(site)
        every, grid, seats = ControllableDevices(site, site.devices), site.scenario.grid, site.scenario.agents.values()
        # What lowers one phase's voltage raises that of another, so one effort cannot serve them all.
        by_phases: dict[tuple[int, ...], list[Device]] = {}
        for device in (*every.devices, *every.tap_changers):
            if device.bus is not None:
                phases = grid.phases_at(np.array([device.node])).nonzero()[0]
                by_phases.setdefault(tuple(phases.tolist()), []).append(device)
        peers = sum(isinstance(seat.agent, LocalController) and bool(seat.devices) for seat in seats)
        for on, devices in by_phases.items():
            probes = np.unique(
                np.add.outer(np.array(on) * len(grid.elements.buses), np.array([d.bus for d in devices]))
            )
            own = every if len(by_phases) == 1 else ControllableDevices(site, [device.name for device in devices])
            self._rules.append(VoltageRule(own, probes, release=1 / peers))

    def control(self, seen: Observation) -> Setpoints:
        plan, hears = self.plan(seen), self.hears(seen, seen.site.parent)
        if hears and seen.site.children:
            seen.send(seen.from_parent)
        told = planned = plan.setpoints_at(seen.span.start, seen.site.devices) if plan else {}
        for rule in self._rules:
            told = rule.apply(told, seen, self.band_pu, guided=hears and plan is not None)
        if self._rules:
            seen.record(effort=max((rule.effort for rule in self._rules), key=abs))
        return self.within_limits(seen, plan, told, last=[name for name in told if told[name] != planned.get(name)])
