"""Setpoints that were decided elsewhere, as by a learner in a planner's seat, made into a plan for the children."""

from collections.abc import Mapping

import numpy as np

from agents.planning import blocks
from agents.planning.plan import Plan
from agents.planning.window import DeviceView, Window
from cosim.observation import Observation


def plan_of(setpoints: Mapping[str, Mapping[str, float]], seen: Observation) -> Plan:
    """A plan of one step. A device without a `p_kw` in it is expected to follow its local rule."""
    scenario, window = seen.site.scenario, Window.ahead(seen, seen.site.step, seen.site.step)
    told = {name: {key: np.full(1, value) for key, value in values.items()} for name, values in setpoints.items()}
    power_kw = {}
    for name, device in scenario.devices.items():
        if name in seen.outages.devices:
            power_kw[name] = np.zeros(1)
        elif "p_kw" in told.get(name, ()):
            power_kw[name] = told[name]["p_kw"]
        else:
            power_kw[name] = blocks.expect(DeviceView(name, device.model, window))
    exchange_kw = np.zeros(1)
    for section in scenario.grid.sections(seen.outages):
        if section.connected:
            nodes = set(section.nodes.tolist())
            exchange_kw += section.own_kw + sum(power_kw[d.name] for d in scenario.devices.values() if d.node in nodes)
    return Plan(window.edges, exchange_kw, power_kw, told, {})
