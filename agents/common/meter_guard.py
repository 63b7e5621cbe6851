"""How a rule keeps meters within their limits: it works out what each will show, and moves devices if need be."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from agents.common.device_measurements import Sensed
from agents.common.fleet_copies import FleetCopies, Told
from agents.common.peak_margins import PeakMargins
from agents.common.trend import ExpectedSeries
from agents.planning.inputs import has_exact_forecasts
from agents.planning.plan import GRID, MeterLimits, Plan
from cosim.billing.members import LIMITS, PREFIX
from cosim.clock import DAY, Array, Mask, Span
from cosim.fleet import ALL_KW
from cosim.grid import Outages
from cosim.observation import Observation
from cosim.scenario.scenario import Scenario
from cosim.series.varying import Varying, VaryingColumn
from cosim.site import Site

_SLIGHT_KW = 1e-6
_TOLERANCE_KW = 1e-4
_NO_LIMIT_KW = 1e12
_FIRST_TO_MOVE = {
    -1: (("is_store",), ("is_mobile", "is_deferrable"), ("is_generator",), ("is_load",)),
    1: (("is_store",), ("is_heat_pump",), ("is_generator",), ("is_renewable",)),
}
"""For less import (-1) and for less export (1), the groups of devices in the order in which they are moved."""


class Outlook(NamedTuple):
    """What a rule knows of its meters in one part of a step. An array has a value for each meter."""

    planned_kw: Array
    """What the plan has there, without the network's losses. 0 without a plan."""
    losses_kw: float
    """As last measured. 0 at members' meters."""
    paid_kw: Array
    """The most that the plan lets it import without raising a billed peak. NaN if the plan does not say."""


Aim = Callable[[Outlook], tuple[Array, Array]]
"""A rule's own range for the exchange without losses, which its stores try to keep."""


class MeterGuard:
    """Keeps the power at each meter within its limits, and within the billed peak, with the devices behind it.

    All agents that guard a meter work out the same correction for all their devices, and each carries out its share.

    Args:
        site: The agent's own.
        meters: The devices behind each, by its name: `grid` alone, or meters that have no device in common.
    """

    def __init__(self, site: Site, meters: Mapping[str, Sequence[str]]) -> None:
        scenario = site.scenario
        self._meters, self._is_grid = list(meters), GRID in meters
        self._meter_of = devices = {name: number for number, own in enumerate(meters.values()) for name in own}
        self.devices: Collection[str] = devices
        self.is_billed = self._meters[0].startswith(PREFIX) if scenario.members else self._is_grid
        """Its meters are the ones that are billed, at which a rule follows its own aim."""
        self._fuses_kw = [
            VaryingColumn([_fuse_kw(scenario, meter, name) for meter in meters], site.clock, site.step)
            for name in LIMITS
        ]
        self._series = ExpectedSeries(site)
        self._sensed = Sensed(self._series.read)
        wired = {wire.receiver for wire in scenario.wires} if site.parent else set()
        powered = [scenario.devices[name] for name in devices if scenario.devices[name].model.role != "none"]
        copied = {device.name for device in powered if device.traits.can_be_copied and device.name not in wired}
        self.copies = copies = FleetCopies(site, [name for name in devices if name in copied], sensed=self._sensed)
        self._behind = np.array([devices[name] for name in copies.names], int)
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
            "is_heat_pump": copies.pumps,
            "is_mobile": copies.trait("is_mobile"),
            "is_deferrable": is_load & ~self._follows,
            "is_load": is_load & self._follows,
            "is_generator": copies.roles == "generator",
            "is_renewable": copies.roles == "renewable",
        }
        self._nodes: dict[Outages, Mask] = {}
        self._margins = PeakMargins(site, len(meters))
        self._has_target: Mask = np.array([bool(getattr(d.model, "final_soc", 0)) for d in copies.devices], bool)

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
        demand_kw = np.zeros(len(self._meters))
        for span, own in zip(parts, told, strict=True):
            self._sensed.span = self._series.span = span
            kept.append((part := _Part(self, seen, plan, span, own)).corrected(aim, is_last))
            demand_kw = demand_kw + part.demand_kw() * (span.hours / seen.hours)
            if span is not parts[-1]:
                self.copies.advance(kept[-1], span)
        if self._margins.are_needed:
            drawn_kw = np.bincount(self._behind, self.copies.drawn_kva(seen).real * self._follows, len(self._meters))
            self._margins.note(seen.span, drawn_kw.astype(float), demand_kw)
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
        self._exchange_kw = self._by_meter(p_kw * self._connected) + self._rest_kw(nodes)

    def corrected(self, aim: Aim | None, is_last: Mask) -> Told:
        guard, stores = self._guard, self._guard._kinds["is_store"] & self._movable
        losses_kw = self._seen.state(GRID, "losses_kw") if guard._is_grid else 0.0
        scenario, span = self._seen.site.scenario, self._span
        handed, own_kw = _handed(self._plan, guard._meters, span), [fuses.over(span) for fuses in guard._fuses_kw]
        own_kva = scenario.grid.rating_kva(span) if guard._is_grid else math.inf
        least_kw, most_kw, paid_kw = _range_kw(scenario, own_kw, own_kva, handed, self._kvar, losses_kw)
        if aim:
            low_kw, high_kw = aim(Outlook(self._planned_kw(), losses_kw, self._paid_kw(handed)))
            self._move(stores & guard._of_peers, -1, high_kw, refills=True)
            self._move(stores & guard._of_peers, 1, low_kw, refills=True)
            self._move(guard.copies.pumps & self._movable & guard._of_peers, 1, low_kw, warms_buildings=False)
        if (margins := guard._margins).are_needed:
            # A target comes before the margins.
            free = stores & ~is_last & ~(guard._has_target & (span.clock.duration - span.start <= DAY))
            self._move(free, -1, margins.to_charge_kw(paid_kw, self.demand_kw()), refills=True, setpoint_kw=0)
            self._move(free, -1, margins.to_discharge_kw(paid_kw), refills=True)
        self._move(stores & ~is_last, -1, paid_kw)
        for way, bound_kw in ((-1, most_kw), (1, least_kw)):
            for movers in self._in_order(way, is_last) if self._lacking_kw(way, bound_kw).any() else ():
                self._move(movers, way, bound_kw)
        return self._told

    def demand_kw(self) -> Array:
        """What the loads behind each meter are expected to draw, less its PV and wind."""
        return self._by_meter(self._kva.real * self._guard._follows)

    def _by_meter(self, p_kw: Array) -> Array:
        return np.bincount(self._guard._behind, p_kw, len(self._guard._meters)).astype(float, copy=False)

    def _planned_kw(self) -> Array:
        plan, guard = self._plan, self._guard
        planned_kw = np.zeros(len(guard._meters))
        if plan is None:
            return planned_kw
        k = plan.step_at(self._span.start)
        if guard._is_grid:
            return planned_kw + plan.exchange_kw[k]
        for name, meter in guard._meter_of.items():
            if name in plan.power_kw:
                planned_kw[meter] += plan.power_kw[name][k]
        return planned_kw

    def _paid_kw(self, handed: Array) -> Array:
        plan = self._plan
        if plan and plan.paid_kw is not None and self._guard._is_grid:
            return plan.paid_kw[[plan.step_at(self._span.start)]]
        if plan is None or self._guard._is_grid:
            return np.full(handed.shape[1], np.nan)
        has_peak = [np.ndim(plan.limits.get(meter, MeterLimits()).paid_kw) > 0 for meter in self._guard._meters]
        return np.where(has_peak, handed[3], np.nan)

    def _in_order(self, way: int, is_last: Mask) -> Iterator[Mask]:
        for turn in (~is_last, is_last):
            for kinds in _FIRST_TO_MOVE[way] if turn.any() else ():
                yield np.logical_or.reduce([self._guard._kinds[kind] for kind in kinds]) & self._movable & turn

    def _as_expected(self) -> tuple[Mask, Array]:
        """Which devices take up no setpoint now, and what each will draw.

        Where the plan is followed, its power counts: it knows cars, ramps and duties better than a copy does.
        """
        guard, copies, seen, span, plan = self._guard, self._copies, self._seen, self._span, self._plan
        p_kw, is_given = self._kva.real.copy(), guard._follows | guard._kinds["is_store"] | copies.pumps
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

    def _rest_kw(self, nodes: Mask) -> Array:
        """The devices without a copy, as planned or as they last were, and the network's own elements."""
        guard, seen, span, plan = self._guard, self._seen, self._span, self._plan
        rest_kw = np.zeros(len(guard._meters))
        for device in guard._unknown:
            if nodes[device.node] and device.name not in seen.outages.devices:
                is_trusted = device.name in self._told or has_exact_forecasts(seen.site.scenario)
                is_planned = plan and device.name in plan.power_kw and is_trusted
                p_kw = plan.power_kw[device.name][plan.step_at(span.start)] if plan and is_planned else None
                rest_kw[guard._meter_of[device.name]] += seen.state(device.name, "p_kw") if p_kw is None else p_kw
        if guard._is_grid and (grid := seen.site.scenario.grid).node_count > 1:
            rest_kw += np.sum(grid.own_kw(np.flatnonzero(nodes), np.array([span.start, span.end])))
        return rest_kw

    def _kvar(self) -> Array:
        """At the grid connection, what is not copied draws as it last did."""
        kvar = self._by_meter(self._kva.imag * self._connected)
        if self._guard._is_grid and self._seen.site.scenario.grid.max_exchange_kva is not None:
            kvar += self._seen.state(GRID, "q_kvar") - self._copies.drawn_kva(self._seen).imag[self._connected].sum()
        return kvar

    def _lacking_kw(self, way: int, bound_kw: Array, slight_kw: float = _TOLERANCE_KW) -> Array:
        """How far each exchange has to rise (1) or fall (-1) to reach its bound."""
        lacking_kw = bound_kw - self._exchange_kw if way > 0 else self._exchange_kw - bound_kw
        return np.where(lacking_kw >= slight_kw, lacking_kw, 0.0)

    def _move(
        self,
        movers: Mask,
        way: int,
        bound_kw: Array,
        refills: bool = False,
        setpoint_kw: float = ALL_KW,
        warms_buildings: bool = True,
    ) -> None:
        """Raise (1) or lower (-1) each exchange to its bound. The movers share that in proportion to their room.

        With `refills`, a store that is refilling its reserve goes on with that. None goes beyond `setpoint_kw`.
        """
        lacking_kw, behind = self._lacking_kw(way, bound_kw, 1e-9 if refills else _TOLERANCE_KW), self._guard._behind
        if not lacking_kw.any() or not (movers := movers & (lacking_kw > 0)[behind]).any():
            return
        copies, span, now_kw = self._copies, self._span, self._kva.real
        furthest_kw = copies.if_told(way * setpoint_kw, span, warms_buildings)
        if refills and way < 0:
            alone_kw = copies.kva({}, span).real
            furthest_kw = np.where(alone_kw > copies.if_told(0, span) + 1e-9, alone_kw, furthest_kw)
        room_kw = np.maximum(way * (furthest_kw - now_kw), 0) * movers
        shares = np.minimum(lacking_kw / np.maximum(self._by_meter(room_kw), 1e-12), 1)
        self._tell(movers := room_kw > _SLIGHT_KW, now_kw + way * room_kw * shares[behind])
        # A device that is on or off may not have followed. Behind each meter, one at a time then goes all the way.
        movers &= way * (furthest_kw - self._kva.real) > _SLIGHT_KW
        while movers.any() and len(left := np.flatnonzero(movers & (self._lacking_kw(way, bound_kw) > 0)[behind])):
            firsts = np.isin(np.arange(len(movers)), left[np.unique(behind[left], return_index=True)[1]])
            self._tell(firsts, furthest_kw)
            movers &= ~firsts

    def _tell(self, movers: Mask, p_kw: Array) -> None:
        self._told = dict(self._told)
        for i in np.flatnonzero(movers).tolist():
            name = self._copies.names[i]
            kept = {key: value for key, value in self._told.get(name, {}).items() if key not in ("curtail", "running")}
            self._told[name] = kept | self._copies.setpoint(i, p_kw[i])
        before_kva, self._kva = self._kva, self._copies.kva(self._told, self._span)
        self._exchange_kw = self._exchange_kw + self._by_meter((self._kva - before_kva).real)


def allowed_kw(
    scenario: Scenario, plan: Plan | None, span: Span, q_kvar: float, losses_kw: float
) -> tuple[float, float, float]:
    """At the grid connection, the least and greatest exchange within the limits, and the greatest within the peak.

    Args:
        plan: The one that is followed. Its limits count beside the scenario's.
        q_kvar: The reactive power there.
    """
    own_kw, own_kva = np.array(scenario.grid.trade_limits_kw(span))[:, None], scenario.grid.rating_kva(span)
    found = _range_kw(scenario, own_kw, own_kva, _handed(plan, [GRID], span), lambda: np.array([q_kvar]), losses_kw)
    least_kw, most_kw, paid_kw = (float(kw[0]) for kw in found)
    return least_kw, most_kw, paid_kw


def _handed(plan: Plan | None, meters: Sequence[str], span: Span) -> Array:
    """A plan's limits in a span: a row for each number in `MeterLimits`, and a column for each meter."""
    none = MeterLimits()
    if not (plan and plan.limits):
        return np.array(none[:-1])[:, None].repeat(len(meters), axis=1)
    k = plan.step_at(span.start)
    return np.array([plan.limits.get(meter, none).at(k)[:-1] for meter in meters], float).T


def _range_kw(
    scenario: Scenario, own_kw: ArrayLike, own_kva: float, handed: Array, kvar: Callable[[], Array], losses_kw: float
) -> tuple[Array, Array, Array]:
    """For each meter, the least and greatest exchange within the limits, and the greatest within the billed peak.

    All are without the network's losses. A planner has counted those, so the exchange that it has chosen is allowed up
    to the limit itself.

    Args:
        own_kw: The scenario's limits of import and of export, as two rows.
        kvar: Gives the reactive power at each meter. It is only asked under a limit in kVA.
    """
    limits_kw, (kva, paid_kw, planned_kw) = np.minimum(own_kw, handed[:2]), handed[2:]
    planned_kw = np.clip(planned_kw, -limits_kw[1], limits_kw[0])
    if min(own_kva, kva.min()) < math.inf:
        active_kw = np.sqrt(np.maximum(np.minimum(kva, own_kva) ** 2 - kvar() ** 2, 0))
        limits_kw = np.minimum(limits_kw, active_kw)
        if not has_exact_forecasts(scenario):  # the planner may have expected less reactive power
            planned_kw = np.clip(planned_kw, -active_kw, active_kw)
    most_kw, paid_kw = np.fmax(limits_kw[0] - losses_kw, planned_kw), np.fmax(paid_kw - losses_kw, planned_kw)
    return np.fmin(-limits_kw[1], planned_kw), most_kw, paid_kw


def _fuse_kw(scenario: Scenario, meter: str, name: str) -> Varying:
    """A meter's `max_import_kw` or `max_export_kw` by the scenario. A meter that only a plan names has none."""
    limit = None
    if meter == GRID:
        limit = getattr(scenario.grid, name)
    elif meter.startswith(PREFIX) and meter in scenario.meter_of:
        limit = getattr(scenario.meters[scenario.meter_of[meter]], name)
    return _NO_LIMIT_KW if limit is None else limit
