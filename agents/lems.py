"""The local energy management system of one area (Girbau-Llistuella et al. 2017, section 2)."""

from collections.abc import Iterable

import numpy as np

from agents.common.fleet_copies import Told
from agents.common.follower import Follower, amended
from agents.network.controllable_devices import ControllableDevices
from agents.network.correction import Corrector, least_change
from agents.network.estimate import Estimate, planned_kw
from agents.network.limits import check_margin
from agents.network.pulses import Pulses
from agents.network.store_targets import StoreTargets
from agents.planning.plan import Plan
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.clock import Array
from cosim.fleet import ALL_KW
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
    branch at one, past a limit, an optimal power flow changes as little as it can. A pump counts with its pulse.
    Records `exchange_kw`, what it expects the area to draw, and `planned_exchange_kw`.
    """

    holds_the_exchange = True

    margin_pu: Magnitude = 0
    """It stays this far inside the voltage limits, to leave room for what other areas do in the same step."""

    _devices: ControllableDevices
    _targets: StoreTargets
    _inside: Estimate
    _outside: Estimate | None = None
    _pulses: Pulses
    _corrector: Corrector | None = None

    def check(self, site: Site) -> Iterable[str]:
        return check_margin(site.scenario.grid, self.margin_pu)

    def prepare(self, site: Site) -> None:
        super().prepare(site)
        grid, devices, area = site.scenario.grid, site.scenario.devices, set(site.reach)
        self._devices = ControllableDevices(site, site.reach)
        self._targets = StoreTargets(self._devices)
        self._inside = Estimate(site, [name for name in site.reach if not devices[name].traits.controllable])
        if grid.elements.buses:
            self._outside = Estimate(site, [name for name in devices if name not in area])
            self._pulses = Pulses(site)

    def control(self, seen: Observation) -> Setpoints:
        if not seen.linked:
            return {}
        devices, plan, now = self._devices, self.plan(seen), seen.span.start
        devices.measure(seen)
        told, inside_kva = plan.setpoints_at(now, seen.site.reach) if plan else {}, self._inside.kva(seen, plan)
        kva = told_kva = devices.kva(told, seen.span)
        if plan is not None and all(name in plan.power_kw for name in seen.site.reach):
            target_kw = planned_kw(plan, now, seen.site.reach).sum()
            least_kw = self._targets.least_kw(seen, plan)
            if plan.parts(seen.span)[0] is seen.span:
                kva = self._hold_exchange(kva, target_kw - inside_kva.real.sum(), least_kw, seen)
            elif np.isfinite(least_kw).any():  # the plan knows more than a mean over the step shows
                parts = plan.parts(seen.span)
                mean_kw = sum(planned_kw(plan, part.start, devices.names) * part.hours for part in parts) / seen.hours
                kva = self._with_power(kva, np.where(least_kw > mean_kw + _NOTHING_KW, least_kw, kva.real))
            seen.record(planned_exchange_kw=target_kw)
        held_kva = kva
        if self._outside is not None:
            kva, told = self._hold_limits(kva, told, inside_kva, self._outside, seen)
        told, p_kw = devices.setpoints(told, told_kva, kva), np.append(kva, inside_kva).real
        seen.record(exchange_kw=p_kw.sum())
        if seen.site.children:
            seen.send(self._plan_below(plan, told, p_kw.tolist(), seen))
        corrected = [name for name, moved in zip(devices.names, kva != held_kva, strict=True) if moved]
        return self.within_limits(seen, plan, told, last=corrected)

    def _hold_exchange(self, kva: Phasors, target_kw: float, least_kw: Array, seen: Observation) -> Phasors:
        """The batteries share the error in proportion to the room that each has left. None goes below `least_kw`."""
        devices, p_kw = self._devices, np.where(least_kw > kva.real + _NOTHING_KW, least_kw, kva.real)
        if abs(short_kw := target_kw - p_kw.sum()) >= _NOTHING_KW and devices.stores.any():
            furthest_kw = np.maximum(devices.if_told(np.sign(short_kw) * ALL_KW, seen.span), least_kw)
            room_kw = np.where(devices.stores, furthest_kw - p_kw, 0)
            p_kw = p_kw + room_kw * (abs(short_kw) / max(abs(room_kw.sum()), abs(short_kw)))
        return self._with_power(kva, p_kw)

    def _with_power(self, kva: Phasors, p_kw: Array) -> Phasors:
        """A battery whose power changes keeps as much of its reactive power as its inverter allows."""
        most_kvar = np.sqrt(np.maximum(self._devices.inverter_kva**2 - p_kw**2, 0))
        return np.where(p_kw == kva.real, kva, p_kw + 1j * np.clip(kva.imag, -most_kvar, most_kvar))

    def _hold_limits(
        self, kva: Phasors, told: Told, inside_kva: Phasors, outside: Estimate, seen: Observation
    ) -> tuple[Phasors, Told]:
        devices, view, plan, site = self._devices, seen.network(), self.plan(seen), seen.site
        others_kva = np.append(outside.kva(seen, plan), inside_kva)
        beside_kva = view.at_nodes(np.append(outside.nodes, self._inside.nodes), others_kva)
        if seen.outages.grid:
            return kva, told
        if (corrector := self._corrector) is None or corrector.lines_out != seen.outages.lines:
            area = np.array([site.scenario.devices[name].node for name in site.reach], dtype=int)
            corrector = self._corrector = Corrector(view, devices, area, self.margin_pu, _TIME_LIMIT_S)
        pulses, swings_kva = self._pulses, []
        planned = plan.setpoints_at(seen.span.start, [*view.tap_changers, *pulses.names]) if plan else {}
        if pulses.names:
            pulses.measure(seen)
            expected_kw = dict(zip([*outside.names, *self._inside.names], others_kva.real, strict=True))
            swings_kw = pulses.extremes_kw(planned, seen.span) - [expected_kw[name] for name in pulses.names]
            swings_kva = [view.at_nodes(pulses.nodes, kw) for kw in swings_kw]
        upstream_pu = Window.ahead(seen, site.step, site.step).upstream_pu()[0]
        corrector.turn_to(view, seen.span, upstream_pu, planned | told, swings_kva=swings_kva)
        if corrector.holds(corrector.flows(beside_kva, kva)):
            return kva, told
        corrected = corrector.correct(beside_kva, devices.ranges(kva, seen.span), least_change(devices, kva))
        if corrected is None:
            seen.count("fallbacks")
            seen.warn("the optimal power flow found no solution; the setpoints go out uncorrected")
            return kva, told
        return corrected, told | corrector.setpoints

    def _plan_below(self, plan: Plan | None, told: Told, p_kw: list[float], seen: Observation) -> Plan:
        devices = self._devices
        before = devices.energy
        devices.advance(told, seen.span)
        ends = zip(devices.names, before.tolist(), devices.energy.tolist(), devices.traits, strict=True)
        soc = {name: (first, last) for name, first, last, traits in ends if traits.energy_state == "soc"}
        return amended(plan, seen.span, told, dict(zip([*devices.names, *self._inside.names], p_kw, strict=True)), soc)
