"""Load following and cycle charging."""

import math
from collections.abc import Iterable, Sequence

from agents.common.fleet_copies import Told
from agents.offgrid.commitment import CommittedUnit, Demand, Operation, cheapest, operate
from agents.offgrid.island import Islands, IslandState
from cosim.agent import Agent, Setpoints
from cosim.capability import Capability
from cosim.clock import Array, Span
from cosim.observation import Observation
from cosim.parameters import Share
from cosim.site import Site

_NOTHING = 1e-6


class LoadFollowing(Agent):
    """Runs each island on its renewables first, then on its stores, then on the cheapest set of generators.

    That set covers the rest of the load and the reserve, and shares its output at least cost. It charges a store only
    with what its `min_kw` forces. A generator with a `start_delay` is started ahead, by the forecast. Devices that
    reach the main grid follow their local rules.
    """

    on_site = reads_site_meter = True

    _islands: Islands
    _fed_in: list[bool] = []
    _due_s: dict[int, list[float]] = {}
    """For each generator with a start delay, the coming steps that need it."""
    _longest_delay_s: int = 0

    def check(self, site: Site) -> Iterable[str]:
        if site.children or site.parent:
            yield "follows no plan and sends none, so it can have no agent above or below it"

    def prepare(self, site: Site) -> None:
        self._islands = Islands(site)
        self._fed_in = [False] * len(self._islands.traits)
        self._longest_delay_s = max((traits.start_delay_s for traits in self._islands.traits), default=0)

    def control(self, seen: Observation) -> Setpoints:
        site, span = self._islands, seen.span
        if not (islands := site.under(seen.outages)):
            self._due_s = {}
            return {}
        others_kw, told = site.measure(seen), Told()
        can = site.units.capability(span)
        for island in islands:
            units, demand = site.generators(island, can, span.hours, self._fed_in), site.demand(island, others_kw, can)
            if self._longest_delay_s:
                told |= self._with_delays(island, units, demand, can, span)
            else:
                told |= self._setpoints(island, list(units), self._operate(island, units, demand, can), can)
        if self._longest_delay_s:
            self._start_ahead(seen, islands, others_kw, told)
        return told

    def _operate(
        self, island: IslandState, units: dict[int, CommittedUnit], demand: Demand, can: Capability
    ) -> Operation:
        return cheapest(list(units.values()), demand)

    def _setpoints(self, island: IslandState, positions: Sequence[int], operation: Operation, can: Capability) -> Told:
        site, fed_in, told = self._islands, self._fed_in, Told()
        outputs_kw = {positions[i]: kw for i, kw in zip(operation.chosen, operation.outputs_kw, strict=True)}
        for i in island.generators:
            fed_in[i], setpoint = outputs_kw.get(i, 0) > _NOTHING, {"p_kw": 0.0 - outputs_kw.get(i, 0)}
            if site.traits[i].is_started:
                setpoint["running"] = float(i in outputs_kw)
            told[site.units.names[i]] = setpoint
        for i, p_kw in zip(island.stores, _share_among_stores(operation.stores_kw, island.stores, can), strict=True):
            told[site.units.names[i]] = {"p_kw": p_kw}
        return told

    def _with_delays(
        self, island: IslandState, units: dict[int, CommittedUnit], demand: Demand, can: Capability, span: Span
    ) -> Told:
        """Units that are ready carry the island until the better set is."""
        names, delays_s = self._islands.units.names, can.start_delay_s.tolist()
        ready_s = can.ready_if_started(can.ready_s, span.start).tolist()
        for i, unit in units.items():
            is_soon_needed = any(span.start < due <= span.start + delays_s[i] for due in self._due_s.get(i, ()))
            if is_soon_needed and ready_s[i] <= span.start:
                units[i] = unit._replace(must_run=True)
        positions, best = list(units), self._operate(island, units, demand, can)
        if not (waiting := [positions[i] for i in best.chosen if ready_s[positions[i]] > span.start]):
            return self._setpoints(island, positions, best, can)
        ready = {i: unit for i, unit in units.items() if ready_s[i] <= span.start}
        meanwhile = self._operate(island, ready, demand, can)
        if all(ready_s[i] >= span.end for i in waiting):
            told, also_running = self._setpoints(island, list(ready), meanwhile, can), waiting
        else:
            told, also_running = (
                self._setpoints(island, positions, best, can),
                [list(ready)[i] for i in meanwhile.chosen],
            )
        for i in also_running:
            if "running" in told[names[i]]:
                told[names[i]]["running"] = 1.0
        return told

    def _start_ahead(self, seen: Observation, islands: Sequence[IslandState], others_kw: Array, told: Told) -> None:
        """Look as far ahead as the slowest unit needs, and have those that will be needed then ready in time."""
        site, span, step = self._islands, seen.span, seen.site.step
        start = max(math.ceil((span.end + self._longest_delay_s) / step - 1) * step, span.end)
        if start < span.clock.duration:
            later = Span(start, min(start + step, span.clock.duration), span.clock)
            site.units.advance(told, Span(span.start, start, span.clock))
            can, later_kw = site.units.capability(later), site.forecast(seen, others_kw, later)
            for island in islands:
                units = site.generators(island, can, later.hours, self._fed_in)
                needed = self._operate(island, units, site.demand(island, later_kw, can), can).chosen
                for i in (list(units)[each] for each in needed):
                    self._due_s.setdefault(i, []).append(start)
        for i, moments in self._due_s.items():
            moments[:] = [due for due in moments if due > span.start]
            if moments and site.traits[i].start_delay_s and site.units.names[i] in told:
                told[site.units.names[i]]["ready_at_s"] = moments[0]


class CycleCharging(LoadFollowing):
    """As `load_following`, but a generator that has to run gives all that the load and the stores can take.

    It stops at the first step that begins with the stores at `until_soc`, and in which they can cover the load. Of
    several, one stops sooner if the others can give all that is taken.
    """

    until_soc: Share = 0.8
    """The state of charge of an island's stores together, up to which a generator that runs goes on."""

    def _operate(
        self, island: IslandState, units: dict[int, CommittedUnit], demand: Demand, can: Capability
    ) -> Operation:
        listed, extra_kw = list(units.values()), demand.stores_high_kw - demand.stores_low_kw
        running = [i for i, unit in enumerate(listed) if unit.running]
        if running and self._is_charging(island, can):
            hard = demand._replace(stores_low_kw=demand.stores_high_kw, is_formed=False, reserve=None)
            for kept in cheapest([listed[i]._replace(forms_grid=True) for i in running], hard).chosen:
                listed[running[kept]] = listed[running[kept]]._replace(must_run=True)
        least = cheapest(listed, demand)
        most = operate(listed, least.chosen, demand, extra_kw)
        if (lost_kw := most.reserve_short_kw - least.reserve_short_kw) > 0:  # a store that forms no grid holds none
            most = operate(
                listed,
                least.chosen,
                demand,
                most.stores_kw - demand.stores_low_kw - lost_kw / max(1 - demand.stores_holding, _NOTHING),
            )
        return most

    def _is_charging(self, island: IslandState, can: Capability) -> bool:
        stored_kwh, highs_kw = can.stored_kwh.tolist(), can.high_kw.tolist()
        wanted_kwh = self.until_soc * sum([self._islands.traits[i].capacity_kwh for i in island.stores])
        has_room = (
            sum(can.room_kwh[island.stores].tolist()) > _NOTHING
            and sum([highs_kw[i] for i in island.stores]) > _NOTHING
        )
        return has_room and sum([stored_kwh[i] for i in island.stores]) < wanted_kwh - _NOTHING


def _share_among_stores(total_kw: float, stores: Sequence[int], can: Capability) -> list[float]:
    """Each moves from idling by the same share of what it could in that direction."""
    if len(stores) < 2:
        return [total_kw] * len(stores)
    low_kw, high_kw = can.low_kw[stores], can.high_kw[stores]
    idle_kw = high_kw.clip(max=0).clip(min=low_kw)
    free_kw = (high_kw if total_kw > idle_kw.sum() else low_kw) - idle_kw
    return (idle_kw + free_kw * (total_kw - idle_kw.sum()) / (free_kw.sum() or 1)).tolist()
