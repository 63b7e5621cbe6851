"""Plans that need no solver: every device follows its local rule, or a setpoint that was decided elsewhere."""

from collections.abc import Mapping

import numpy as np

from agents.planning import blocks
from agents.planning.plan import Plan
from agents.planning.window import DeviceView, Window
from cosim.clock import Array
from cosim.observation import Observation


def plan_of(setpoints: Mapping[str, Mapping[str, float]], seen: Observation) -> Plan:
    """A plan of one step, as from a learner in a planner's seat."""
    told = {name: {key: np.full(1, value) for key, value in values.items()} for name, values in setpoints.items()}
    return unsolved_plan(Window.ahead(seen, seen.site.step, seen.site.step), told)


def unsolved_plan(window: Window, told: Mapping[str, Mapping[str, Array]]) -> Plan:
    """A device without a `p_kw` in `told` is expected to follow its local rule."""
    power_kw = {}
    for name, device in window.scenario.devices.items():
        if name in window.outages.devices:
            power_kw[name] = np.zeros(len(window.hours))
        elif "p_kw" in told.get(name, ()):
            power_kw[name] = told[name]["p_kw"]
        else:
            power_kw[name] = blocks.expect(DeviceView(name, device.model, window))
    return Plan(window.edges, exchange_kw(window, power_kw), power_kw, told, {})


def exchange_kw(window: Window, power_kw: Mapping[str, Array]) -> Array:
    """With the main grid, if the devices draw these powers."""
    scenario, total_kw = window.scenario, np.zeros(len(window.hours))
    for section in scenario.grid.sections(window.outages):
        if section.connected:
            total_kw += window.own_kw(section) + sum(power_kw[name] for name in scenario.devices_at(section.nodes))
    return total_kw
