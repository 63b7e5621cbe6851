"""How a rule keeps one meter within its limits: it works out what the meter will show, and moves devices if need be."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents.common.device_measurements import Sensed
from agents.common.fleet_copies import FleetCopies, Told
from agents.common.trend import ExpectedSeries, has_exact_forecasts
from agents.planning.plan import GRID, MeterLimits, Plan
from cosim.billing.members import LIMITS
from cosim.clock import Array, Mask, Span
from cosim.fleet import ALL_KW
from cosim.grid import Outages
from cosim.observation import Observation
from cosim.scenario.scenario import Scenario
from cosim.site import Site

_SLIGHT_KW = 1e-6
_TOLERANCE_KW = 1e-4
_FIRST_TO_MOVE = {
    -1: (("is_store",), ("is_mobile", "is_deferrable"), ("is_generator",), ("is_load",)),
    1: (("is_store",), ("is_generator",), ("is_renewable",)),
}
"""For less import (-1) and for less export (1), the groups of devices in the order in which they are moved."""


class Outlook(NamedTuple):
    """What a rule knows of its meter in one part of a step."""

    span: Span
    plan: Plan | None
    planned_kw: float
    """What the plan has there, without the network's losses. 0 without a plan."""
    losses_kw: float
    """As last measured. 0 at a member's meter."""
    paid_kw: float | None
    """The most that the plan lets it import without raising a billed peak. None if the plan does not say."""


Aim = Callable[[Outlook], tuple[float, float]]
"""A rule's own range for the exchange without losses, which its stores try to keep."""


class MeterGuard:
    """Keeps the power at one meter within its limits, and within the billed peak, with the devices behind it.

    All agents that guard the meter work out the same correction for all their devices, and each carries out its share.

    Args:
        site: The agent's own.
        meter: `grid`, or the name of a member's meter.
        devices: Those behind the meter.
    """

    def __init__(self, site: Site, meter: str, devices: Sequence[str]) -> None:
        scenario = site.scenario
        self._meter = meter
        self._series = ExpectedSeries(site)
        self._sensed = Sensed(self._series.read)
        wired = {wire.receiver for wire in scenario.wires} if site.parent else set()
        powered = [scenario.devices[name] for name in devices if scenario.devices[name].model.role != "none"]
        copied = {device.name for device in powered if device.traits.can_be_copied and device.name not in wired}
        self.copies = copies = FleetCopies(site, [name for name in devices if name in copied], sensed=self._sensed)
        self._unknown = [device for device in powered if device.name not in copied]
        agents = {name: seat for seat in scenario.agents.values() for name in seat.devices}
        seats = [agents.get(name) for name in copies.names]
        self._guarded: Mask = np.array([bool(seat and seat.agent.holds_the_exchange) for seat in seats], bool)
        self._commanded: Mask = np.array([seat is not None for seat in seats], bool)
        kind = type(scenario.agents[site.name].agent)
        self._of_peers: Mask = np.array([bool(seat and isinstance(seat.agent, kind)) for seat in seats], bool)
        self._own: Mask = np.isin(copies.names, site.devices)
        self._agent_steps = np.array([seat.step if seat else 1 for seat in seats], int)
        self._steps = np.array([device.step for device in copies.devices], int)
        self._follows: Mask = np.array([device.traits.follows is not None for device in copies.devices], bool)
        is_load, is_store = copies.roles == "load", copies.trait("is_store")
        self._kinds = {
            "is_store": is_store,
            "is_mobile": copies.trait("is_mobile"),
            "is_deferrable": is_load & ~self._follows,
            "is_load": is_load & self._follows,
            "is_generator": copies.roles == "generator",
            "is_renewable": copies.roles == "renewable",
        }
        self._nodes: dict[Outages, Mask] = {}

    def keep(
        self,
        seen: Observation,
        plan: Plan | None,
        parts: Sequence[Span],
        told: Sequence[Told],
        aim: Aim | None = None,
        last: Collection[str] = (),
    ) -> list[Told]:
        """The setpoints for each part of the step, changed where the meter would be outside its range.

        Args:
            told: For each part, the setpoints of all devices that have any.
            aim: The rule's own range. The limits come first.
            last: Devices that are moved only when the others cannot do it, and never for a peak.
        """
        self.copies.measure(seen)
        is_last, kept = np.isin(self.copies.names, list(last)) if last else self._own & False, []
        for span, own in zip(parts, told, strict=True):
            self._sensed.span = self._series.span = span
            kept.append(_Part(self, seen, plan, span, own).corrected(aim, is_last))
            if span is not parts[-1]:
                self.copies.advance(kept[-1], span)
        return kept

    def _connected(self, scenario: Scenario, outages: Outages) -> Mask:
        """The nodes that reach the main grid."""
        if outages not in self._nodes:
            self._nodes[outages] = np.isin(
                np.arange(scenario.grid.node_count), scenario.grid.sections(outages)[0].nodes
            )
        return self._nodes[outages]


class _Part:
    """One part of a step, in which the plan's setpoints do not change."""

    def __init__(self, guard: MeterGuard, seen: Observation, plan: Plan | None, span: Span, told: Told) -> None:
        self._guard, self._copies, self._seen = guard, guard.copies, seen
        self._plan, self._span, self._told = plan, span, told
        nodes = guard._connected(seen.site.scenario, seen.outages)
        self._connected = nodes[self._copies.nodes] & self._copies.online
        self._kva = self._copies.kva(told, span)
        held, p_kw = self._as_expected()
        is_due = guard._own | (seen.span.start % guard._agent_steps == 0)
        self._movable = guard._guarded & is_due & self._connected & ~held
        rest_kva = self._rest_kva(nodes)
        self._exchange_kw = float(p_kw[self._connected].sum()) + rest_kva.real
        self._kvar = float(self._kva.imag[self._connected].sum()) + rest_kva.imag

    def corrected(self, aim: Aim | None, is_last: Mask) -> Told:
        guard, stores = self._guard, self._guard._kinds["is_store"] & self._movable
        losses_kw = self._seen.state(GRID, "losses_kw") if guard._meter == GRID else 0.0
        least_kw, most_kw, paid_kw = allowed_kw(
            self._seen.site.scenario, guard._meter, self._plan, self._span, self._kvar, losses_kw
        )
        if aim:
            low_kw, high_kw = aim(Outlook(self._span, self._plan, self._planned_kw(), losses_kw, self._paid_kw()))
            self._move(stores & guard._of_peers, low_kw, high_kw, refills=True)
        self._move(stores & ~is_last, -math.inf, paid_kw)
        for way in (-1, 1):
            for movers in self._in_order(way, is_last):
                self._move(movers, *((least_kw, math.inf) if way > 0 else (-math.inf, most_kw)))
        return self._told

    def _planned_kw(self) -> float:
        if (plan := self._plan) is None:
            return 0.0
        k, guard = plan.step_at(self._span.start), self._guard
        if guard._meter == GRID:
            return float(plan.exchange_kw[k])
        names = (*guard.copies.names, *(device.name for device in guard._unknown))
        return float(sum(plan.power_kw[name][k] for name in names if name in plan.power_kw))

    def _paid_kw(self) -> float | None:
        plan, meter = self._plan, self._guard._meter
        if plan is None:
            return None
        paid_kw = plan.paid_kw if meter == GRID else plan.limits.get(meter, MeterLimits()).paid_kw
        return float(paid_kw[plan.step_at(self._span.start)]) if isinstance(paid_kw, np.ndarray) else None

    def _in_order(self, way: int, is_last: Mask) -> Iterator[Mask]:
        for turn in (~is_last, is_last):
            for kinds in _FIRST_TO_MOVE[way] if turn.any() else ():
                yield np.logical_or.reduce([self._guard._kinds[kind] for kind in kinds]) & self._movable & turn

    def _as_expected(self) -> tuple[Mask, Array]:
        """Which devices take up no setpoint now, and what each will draw.

        Where the plan is followed, its power counts: it knows cars, ramps and duties better than a copy does.
        """
        guard, copies, seen, span, plan = self._guard, self._copies, self._seen, self._span, self._plan
        p_kw, is_given = self._kva.real.copy(), guard._follows | guard._kinds["is_store"]
        if plan and plan.power_kw:
            k, planned = plan.step_at(span.start), plan.setpoints_at(span.start, copies.names)
            for i in np.flatnonzero(~is_given).tolist():
                if (name := copies.names[i]) in plan.power_kw and self._told.get(name) == planned.get(name):
                    p_kw[i] = plan.power_kw[name][k]
        elif (elsewhere := guard._commanded & ~guard._guarded & ~guard._follows).any():
            p_kw = np.where(elsewhere, copies.drawn_kva(seen).real, p_kw)
        held, first = (span.start % guard._steps != 0) & (span.start > seen.span.start), 0
        for group in copies.groups:
            rows = slice(first, first := first + len(group.devices))
            if (under_way := seen.under_way(group)) and under_way.end > span.start:
                held[rows] = True
                p_kw[rows] = np.where(is_given[rows], under_way.p_kw, p_kw[rows])
        return held, p_kw

    def _rest_kva(self, nodes: Mask) -> complex:
        """The devices without a copy, as planned or as they last were, and the network's own elements."""
        seen, span, plan, rest_kva = self._seen, self._span, self._plan, 0j
        for device in self._guard._unknown:
            if nodes[device.node] and device.name not in seen.outages.devices:
                is_planned = (
                    plan
                    and device.name in plan.power_kw
                    and (device.name in self._told or has_exact_forecasts(seen.site.scenario))
                )
                p_kw = plan.power_kw[device.name][plan.step_at(span.start)] if plan and is_planned else None
                rest_kva += complex(seen.state(device.name, "p_kw") if p_kw is None else p_kw)
        if self._guard._meter != GRID:
            return rest_kva
        grid = seen.site.scenario.grid
        if grid.max_exchange_kva is not None:
            last_kvar = seen.state(GRID, "q_kvar") - self._copies.drawn_kva(seen).imag[self._connected].sum()
            rest_kva += 1j * last_kvar
        if grid.node_count > 1:
            rest_kva += float(np.sum(grid.own_kw(np.flatnonzero(nodes), np.array([span.start, span.end]))))
        return rest_kva

    def _move(self, movers: Mask, low_kw: float, high_kw: float, refills: bool = False) -> None:
        """Bring the exchange into a range. The movers share that in proportion to their room.

        With `refills`, a store that is refilling its reserve goes on with that.
        """
        move_kw = min(max(self._exchange_kw, low_kw), high_kw) - self._exchange_kw
        if abs(move_kw) < (1e-9 if refills else _TOLERANCE_KW) or not movers.any():
            return
        copies, span, way, now_kw = self._copies, self._span, np.sign(move_kw), self._kva.real
        furthest_kw = copies.if_told(way * ALL_KW, span)
        if refills and way < 0:
            alone_kw = copies.kva({}, span).real
            furthest_kw = np.where(alone_kw > copies.if_told(0, span) + 1e-9, alone_kw, furthest_kw)
        room_kw = np.maximum(way * (furthest_kw - now_kw), 0) * movers
        goal_kw = self._exchange_kw + move_kw
        self._tell(room_kw > _SLIGHT_KW, now_kw + way * room_kw * min(abs(move_kw) / max(room_kw.sum(), 1e-12), 1))
        # A device that is on or off may not have followed.
        for i in np.flatnonzero(way * (furthest_kw - self._kva.real) * (room_kw > _SLIGHT_KW) > _SLIGHT_KW):
            if way * (goal_kw - self._exchange_kw) < _TOLERANCE_KW:
                break
            self._tell(np.arange(len(now_kw)) == i, furthest_kw)

    def _tell(self, movers: Mask, p_kw: Array) -> None:
        self._told = dict(self._told)
        for i in np.flatnonzero(movers).tolist():
            name = self._copies.names[i]
            kept = {key: value for key, value in self._told.get(name, {}).items() if key not in ("curtail", "running")}
            self._told[name] = kept | {"p_kw": float(p_kw[i])}
        before_kva, self._kva = self._kva, self._copies.kva(self._told, self._span)
        self._exchange_kw += float((self._kva - before_kva).real.sum())


def allowed_kw(
    scenario: Scenario, meter: str, plan: Plan | None, span: Span, q_kvar: float, losses_kw: float
) -> tuple[float, float, float]:
    """The least and the greatest exchange at a meter within its limits, and the greatest within the billed peak.

    All are without the network's losses. The exchange that a planner has chosen is always allowed: it has counted the
    losses, or could do no better.

    Args:
        plan: The one that is followed. Its limits count beside the scenario's.
        q_kvar: The reactive power at the meter.
    """
    import_kw, export_kw, kva = _own_limits(scenario, meter, span)
    paid_kw, planned_kw = math.inf, math.nan
    if plan and meter in plan.limits:
        handed = plan.limits[meter].at(plan.step_at(span.start))
        import_kw, export_kw = min(import_kw, float(handed.import_kw)), min(export_kw, float(handed.export_kw))
        kva, paid_kw, planned_kw = min(kva, float(handed.kva)), float(handed.paid_kw), float(handed.planned_kw)
    active_kw = math.sqrt(max(kva**2 - q_kvar**2, 0))
    if not has_exact_forecasts(scenario):  # it may have expected less reactive power
        planned_kw = float(np.clip(planned_kw, -active_kw, active_kw))
    least_kw = np.fmin(-min(export_kw, active_kw), planned_kw)
    most_kw, paid_kw = np.fmax(np.array([min(import_kw, active_kw), paid_kw]) - losses_kw, planned_kw)
    return float(least_kw), float(most_kw), float(paid_kw)


def _own_limits(scenario: Scenario, meter: str, span: Span) -> tuple[float, float, float]:
    """The most that a meter may import and export, in kW, and pass in kVA, by the scenario."""
    if meter == GRID:
        return *scenario.grid.trade_limits_kw(span), scenario.grid.rating_kva(span)
    member, edges = scenario.meters[scenario.meter_of[meter]], np.array([span.start, span.end])
    import_kw, export_kw = (float(member.limit_kw(name, edges)[0]) for name in LIMITS)
    return import_kw, export_kw, math.inf
