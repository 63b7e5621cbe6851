"""The local energy management system of one area (Girbau-Llistuella et al. 2017, section 2)."""

from collections.abc import Iterable

import numpy as np

from agents.common.follower import Follower, amended
from agents.network.controllable_devices import ALL_KW, ControllableDevices, Told, is_known
from agents.network.estimate import Estimate, planned_kw
from agents.network.guard import Guards, at_nodes, check_margin, least_change
from agents.planning.plan import Plan
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.grid import Phasors
from cosim.observation import Observation
from cosim.parameters import Magnitude
from cosim.site import Site

_TIME_LIMIT_S = 60
_NOTHING_KW = 1e-6


class Lems(Follower):
    """Holds its area to the planned exchange with its batteries, and its buses inside the voltage limits.

    Its area is its own devices and those of the agents below it. It senses their demand and weather, and expects other
    devices to go on as in the last step, or to change as planned. If a power flow then shows one of its buses, or a
    branch at one, past a limit, an optimal power flow changes as little as it can.
    Records `exchange_kw`, what it expects the area to draw, and `planned_exchange_kw`.
    """

    margin_pu: Magnitude = 0
    """It stays this far inside the voltage limits, to leave room for what other areas do in the same step."""

    _levers: ControllableDevices
    _inside: Estimate
    _outside: Estimate | None = None
    _guards: Guards

    def check(self, site: Site) -> Iterable[str]:
        return check_margin(site.scenario.grid, self.margin_pu)

    def prepare(self, site: Site) -> None:
        super().prepare(site)
        grid, devices, area = site.scenario.grid, site.scenario.devices, set(site.reach)
        self._levers = ControllableDevices(site, site.reach)
        self._inside = Estimate(site, [name for name in site.reach if not is_known(devices[name])])
        if grid.elements.buses:
            self._outside = Estimate(site, [name for name in devices if name not in area])
        nodes = np.array([devices[name].node for name in site.reach], dtype=int)
        self._guards = Guards(grid, nodes, self.margin_pu, _TIME_LIMIT_S)

    def control(self, seen: Observation) -> Setpoints:
        if not seen.linked:
            return {}
        levers, plan, now = self._levers, self.plan(seen), seen.span.start
        levers.measure(seen)
        told, inside_kva = plan.setpoints_at(now, seen.site.reach) if plan else {}, self._inside.kva(seen, plan)
        kva = told_kva = levers.kva(told, seen.span)
        if plan is not None and all(name in plan.power_kw for name in seen.site.reach):
            target_kw = planned_kw(plan, now, seen.site.reach).sum()
            kva = self._hold_exchange(kva, target_kw - inside_kva.real.sum(), seen)
            seen.record(planned_exchange_kw=target_kw)
        if self._outside is not None:
            kva, told = self._hold_limits(kva, told, inside_kva, self._outside, seen)
        told, p_kw = levers.setpoints(told, told_kva, kva), np.append(kva, inside_kva).real
        seen.record(exchange_kw=p_kw.sum())
        if seen.site.children:
            seen.send(self._plan_below(plan, told, p_kw.tolist(), seen))
        return {name: told[name] for name in seen.site.devices if name in told}

    def _hold_exchange(self, kva: Phasors, target_kw: float, seen: Observation) -> Phasors:
        """The batteries share the error in proportion to the room that each has left."""
        levers, short_kw = self._levers, target_kw - kva.real.sum()
        if abs(short_kw) < _NOTHING_KW or not levers.stores.any():
            return kva
        room_kw = np.where(levers.stores, levers.if_told(np.sign(short_kw) * ALL_KW, seen.span) - kva.real, 0)
        p_kw = kva.real + room_kw * (abs(short_kw) / max(abs(room_kw.sum()), abs(short_kw)))
        most_kvar = np.where(levers.stores, np.sqrt(np.maximum(levers.inverter_kva**2 - p_kw**2, 0)), np.inf)
        return p_kw + 1j * np.clip(kva.imag, -most_kvar, most_kvar)

    def _hold_limits(
        self, kva: Phasors, told: Told, inside_kva: Phasors, outside: Estimate, seen: Observation
    ) -> tuple[Phasors, Told]:
        levers, grid = self._levers, seen.site.scenario.grid
        beside_kva = at_nodes(grid, outside.nodes, outside.kva(seen, self.plan(seen)))
        beside_kva += at_nodes(grid, self._inside.nodes, inside_kva)
        guard = self._guards.of(seen.outages, levers)
        if guard is None:
            return kva, told
        plan, model = self.plan(seen), guard.model
        model.measure(seen)
        taps = plan.setpoints_at(seen.span.start, model.tap_changers) if plan else {}
        guard.turn_to(seen.span, Window.ahead(seen, seen.site.step, seen.site.step).upstream_pu()[0], taps | told)
        if guard.holds(guard.flow(beside_kva, kva)):
            return kva, told
        corrected = guard.correct(beside_kva, levers.room(kva, seen.span), least_change(levers, kva))
        if corrected is None:
            seen.count("fallbacks")
            seen.warn("the optimal power flow found no solution; the setpoints go out uncorrected")
            return kva, told
        return corrected, told | guard.setpoints

    def _plan_below(self, plan: Plan | None, told: Told, p_kw: list[float], seen: Observation) -> Plan:
        levers = self._levers
        before = levers.soc
        levers.advance(told, seen.span)
        ends = zip(levers.names, before.tolist(), levers.soc.tolist(), levers.stores, strict=True)
        soc = {name: (first, last) for name, first, last, stores in ends if stores}
        return amended(plan, seen.span, told, dict(zip([*levers.names, *self._inside.names], p_kw, strict=True)), soc)
