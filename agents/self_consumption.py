"""The rule of a home battery's inverter: store the surplus, and cover the lack."""

from collections.abc import Iterable

import numpy as np

from agents.common.device_measurements import Sensed
from agents.common.fleet_copies import FleetCopies, Told
from agents.common.follower import Follower
from agents.common.trend import Trend
from agents.network.estimate import planned_kw
from agents.planning.plan import Plan
from cosim.agent import Setpoints
from cosim.clock import Array, Mask
from cosim.fleet import ALL_KW
from cosim.grid import Outages
from cosim.observation import Observation
from cosim.scenario.scenario import AgentEntry, Scenario
from cosim.site import Site

_SLIGHT_KW = 1e-6


class SelfConsumption(Follower):
    """Batteries take the site's surplus and cover its lack. Other devices follow their local rules.

    Under a planner all devices start from its setpoints, and the batteries move so that the site buys no more, and
    sells no more, than the plan does. Under a demand charge they keep their energy for the peak: where the plan buys,
    the site may buy up to the peak that is paid for. Several of these agents share the work by their batteries' room.
    """

    on_site = True
    reads_site_meter = holds_the_exchange = True

    _stores: FleetCopies
    _others: FleetCopies
    _unknown: list[str] = []
    _commanded_elsewhere: Mask
    _wiring: dict[Outages, tuple[Mask, float]] = {}

    def check(self, site: Site) -> Iterable[str]:
        if site.children:
            yield "has agents below it, and must be the lowest"

    def prepare(self, site: Site) -> None:
        super().prepare(site)
        scenario, devices = site.scenario, site.scenario.devices
        traits = {name: device.traits for name, device in devices.items()}
        stores = [name for seat in _peers(scenario) for name in seat.devices if traits[name].is_store]
        commanded = set(stores)
        foreseen = [name for name in devices if name not in commanded and traits[name].can_be_copied]
        # A plan's setpoints are for the step that begins, and must not be set against the demand of the last one.
        sensed = Sensed(Trend().read) if site.parent and not scenario.sensors.foresight else None
        self._stores, self._others = FleetCopies(site, stores), FleetCopies(site, foreseen, sensed=sensed)
        known = {*stores, *foreseen}
        self._unknown = [name for name in devices if name not in known and devices[name].model.role != "none"]
        rest = (seat for seat in scenario.agents.values() if not isinstance(seat.agent, SelfConsumption))
        self._commanded_elsewhere = np.isin(self._others.names, [name for seat in rest for name in seat.devices])
        self._commanded_elsewhere &= ~np.isin(self._others.roles, ("load", "renewable"))

    def control(self, seen: Observation) -> Setpoints:
        plan, stores = self.plan(seen), self._stores
        told: Told = plan.setpoints_at(seen.span.start, seen.site.scenario.devices) if plan else {}
        # In an island the batteries' own droop does this work.
        if stores.names and not seen.outages.grid:
            for name, p_kw in zip(stores.names, self._battery_kw(seen, plan, told).tolist(), strict=True):
                told[name] = told.get(name, {}) | {"p_kw": p_kw}
        return {name: told[name] for name in seen.site.devices if name in told}

    def _battery_kw(self, seen: Observation, plan: Plan | None, told: Told) -> Array:
        stores, span = self._stores, seen.span
        stores.measure(seen)
        rest_kw, connected = self._rest_kw(seen, plan, told), self._connected(seen)[0][stores.nodes]
        start_kw, idle_kw = stores.kva(told, span).real, stores.if_told(0, span)
        # A reserve is being refilled where the local rule draws more than idling does.
        refill_kw = np.maximum((stores.kva({}, span).real if told else start_kw) - idle_kw, 0) * connected
        trade_kw = plan.mean_exchange_kw(span) if plan else 0.0
        if not plan and refill_kw.any():
            q_kvar = float(self._others.kva(told, span).imag.sum())
            room_kw = seen.site.scenario.grid.most_import_kw(span, q_kvar) - rest_kw - idle_kw[connected].sum()
            start_kw = start_kw - refill_kw * (1 - np.clip(room_kw / refill_kw.sum(), 0, 1))

        exchange_kw = rest_kw + start_kw[connected].sum()
        least_kw, most_kw = self._band_kw(seen, plan, told, trade_kw)
        move_kw = min(max(exchange_kw, least_kw), most_kw) - exchange_kw
        if abs(move_kw) < 1e-9:
            return start_kw
        furthest_kw = stores.if_told(np.sign(move_kw) * ALL_KW, span)
        if move_kw < 0:
            furthest_kw = np.where(refill_kw > 1e-9, np.minimum(start_kw, idle_kw + refill_kw), furthest_kw)
        free_kw = (furthest_kw - start_kw) * connected
        return start_kw + free_kw * min(abs(move_kw) / max(abs(free_kw.sum()), 1e-12), 1)

    def _band_kw(self, seen: Observation, plan: Plan | None, told: Told, trade_kw: float) -> tuple[float, float]:
        """The exchange within which the batteries stay at their setpoints.

        A plan that buys has a better use for what is stored. If it buys all that its peak allows, it would store more.
        """
        if plan is None or plan.paid_kw is None or trade_kw <= _SLIGHT_KW:
            return min(trade_kw, 0), max(trade_kw, 0)
        span = seen.span
        paid_kw = float(plan.paid_kw[plan.step_at(span.start) : plan.edges.searchsorted(span.end)].min())
        if paid_kw <= trade_kw + _SLIGHT_KW:
            return trade_kw, trade_kw
        limit_kw = seen.site.scenario.grid.most_import_kw(span, float(self._others.kva(told, span).imag.sum()))
        return 0, max(trade_kw, min(paid_kw, limit_kw) - seen.state("grid", "losses_kw"))

    def _rest_kw(self, seen: Observation, plan: Plan | None, told: Told) -> float:
        """What the meter will show without the batteries. What it cannot foresee is as planned, or as it last was."""
        others, (connected, own_kw) = self._others, self._connected(seen)
        others.measure(seen)
        p_kw = others.kva(told, seen.span).real
        if plan is None and self._commanded_elsewhere.any():
            p_kw = np.where(self._commanded_elsewhere, others.drawn_kva(seen).real, p_kw)
        rest_kw = float(p_kw[connected[others.nodes]].sum()) + own_kw
        for name in self._unknown:
            if connected[seen.site.scenario.devices[name].node] and name not in seen.outages.devices:
                rest_kw += planned_kw(plan, seen.span.start, [name])[0] if name in told else seen.state(name, "p_kw")
        # A plan's exchange is without the network's losses.
        buys_as_planned = plan and plan.mean_exchange_kw(seen.span) > 1e-9
        return rest_kw if buys_as_planned else rest_kw + seen.state("grid", "losses_kw")

    def _connected(self, seen: Observation) -> tuple[Mask, float]:
        """The nodes that reach the main grid, and what the network's own elements draw there."""
        if seen.outages not in self._wiring:
            grid = seen.site.scenario.grid
            section = grid.sections(seen.outages)[0]
            self._wiring[seen.outages] = np.isin(np.arange(grid.node_count), section.nodes), section.own_kw
        connected, own_kw = self._wiring[seen.outages]
        if (grid := seen.site.scenario.grid).phase_count > 1:  # a feeder's own loads may follow shapes
            own_kw = float(np.sum(grid.own_kw(np.flatnonzero(connected), np.array([seen.span.start, seen.span.end]))))
        return connected, own_kw


def _peers(scenario: Scenario) -> list[AgentEntry]:
    return [seat for seat in scenario.agents.values() if isinstance(seat.agent, SelfConsumption)]
