"""The margin below a billed peak that a planner leaves for the error of its forecast."""

from collections import deque

import numpy as np

from agents.planning.window import ForecastRisk, Window
from cosim.billing.members import Member
from cosim.clock import DAY
from cosim.series.series import Steps
from cosim.site import Site

# Chosen on shops that benchmarks/planning/shops.py does not report.
_DEVIATIONS = 3.0
_FIRST_GUESS = 0.15
"""The error that is assumed at first, as a share of the highest forecast demand."""
_GUESS_HOURS = 12
"""The first guess counts as much as so many hours of measured errors."""
_MEMORY = 7 * DAY


def needs_margin(site: Site, member: Member) -> bool:
    """Whether a meter has a billed peak that no rule holds with its stores in time. Beside one, a margin only costs."""
    scenario, reach = site.scenario, set(site.reach)
    if not (member.charges and member.charges.peaks):
        return False
    interval = max(min(peak.interval for peak in member.charges.peaks), scenario.grid_step)
    rules = (seat for seat in scenario.agents.values() if seat.agent.holds_the_exchange)
    guarded = {name for seat in rules if scenario.sensors.foresight or seat.step < interval for name in seat.devices}
    stores = {name for name in member.devices if name in reach and scenario.devices[name].traits.is_store}
    return not stores or not stores <= guarded


class PastErrors:
    """How far the demand at one meter, less its PV and wind, has been from the plans of the last week."""

    def __init__(self, window: Window, member: Member) -> None:
        devices = window.scenario.devices
        self._groups = window.site.groups(name for name in member.devices if devices[name].traits.follows)
        self._past: deque[tuple[float, float, float]] = deque()
        """For each plan, the time, the demand in the step before it, and the error of that."""

    def risk(self, window: Window) -> ForecastRisk:
        """Take in the step before the window, and judge the forecast for the window."""
        now, plan, step = window.edges[0], window.last_plan, window.site.step
        names = [device.name for group in self._groups for device in group.devices]
        if plan and names and plan.covers(now - step) and now <= plan.edges[-1] and set(names) <= plan.power_kw.keys():
            planned = Steps(plan.edges, np.sum([plan.power_kw[name] for name in names], axis=0))
            drawn_kw = sum(float(window.inputs.state(group, "p_kw").sum()) for group in self._groups)
            self._past.append((now, drawn_kw, drawn_kw - planned.means(np.array([now - step, now]))[0]))
        while self._past and self._past[0][0] < now - _MEMORY:
            self._past.popleft()
        times, drawn_kw, errors_kw = np.array(self._past).reshape(-1, 3).T
        loads = (group for group in self._groups if group.devices[0].traits.follows == "demand_kw")
        demand_kw = np.max(sum(window.forecast(group, "demand_kw").sum(axis=0) for group in loads), initial=0)
        guess_kw = _FIRST_GUESS * demand_kw * (window.scenario.forecast.kind != "perfect")
        hours = (now - times[0] + step) / 3600 if len(times) else 0
        variance = (hours * np.sum(errors_kw**2) / max(len(times), 1) + _GUESS_HOURS * guess_kw**2) / (
            hours + _GUESS_HOURS
        )
        return ForecastRisk(_DEVIATIONS * float(variance) ** 0.5, float(drawn_kw.max(initial=0)))
