"""What each microgrid has to do in the slot under way: its exchange with the market, and its stores' targets."""

import re
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from agents.balancing.inflexible import Inflexible
from agents.balancing.layout import CellLayout
from agents.balancing.ledger import Ledger
from agents.balancing.settings import MicrogridSettings
from agents.balancing.stores import CellStores, StoreRange
from agents.planning.plan import Plan
from cosim.clock import Array, Mask, Span
from cosim.grid import Outages
from cosim.observation import Observation
from cosim.series.bank import Bank
from cosim.series.series import Constant, Series, stacked
from cosim.site import Site

_UNPLANNED = Constant(np.nan)
_COPY = re.compile(r"_\d+$")


def listed_as(name: str, listed: Mapping[str, object]) -> str | None:
    """The key that stands for a device: its own name, or that of which it is a copy."""
    while name not in listed and _COPY.search(name):
        name = _COPY.sub("", name)
    return name if name in listed else None


def planned_draw_kw(plan: Plan, devices: Sequence[str], now: float) -> float:
    """A plan may cover a larger network, so a microgrid's part is the sum over its devices."""
    k = plan.step_at(now)
    return float(sum(plan.power_kw[name][k] for name in devices))


class SlotTargets:
    """A duty lasts to the end of the slot or of the plan's step. A new plan or an outage starts it afresh."""

    def __init__(self, sites: Sequence[Site], slot: int, reader: Site, foresight: bool) -> None:
        """`reader` is the agent whose observations it will be given."""
        scenario, self._sites, self._slot, self._step = reader.scenario, sites, slot, reader.step
        self.controllers = [cast(MicrogridSettings, scenario.agents[site.name].agent) for site in sites]
        self.layout = layout = CellLayout(scenario, [site.name for site in sites])
        self.stores = stores = CellStores(layout, sites, reader.step)
        others = [device for device in layout.devices if not device.traits.stores_electricity]
        self.given = Inflexible(reader, others, layout.cell_of, len(layout.owner), foresight)
        self.ledger = Ledger(len(sites), reader.step, slot)
        self.told: list[dict[str, dict[str, float]]] = [{} for _ in sites]
        """The plan's setpoints for each microgrid's devices, but for its stores' active power."""
        self.store_kvar = np.zeros(len(layout.owner))
        """Planned for the stores of each cell."""
        self.nothing = np.zeros(len(sites))
        self._plans: list[Plan | None] = [None] * len(sites)
        self._outages: Outages | None = None

        self._exchange = stacked([controller.planned_exchange_kw or _UNPLANNED for controller in self.controllers])
        wanted = [self._own_target(name, i) for name, i in zip(stores.setting.names, stores.owner, strict=True)]
        self._own_soc = stacked(wanted) if wanted else lambda edges: np.empty((1, 0))
        has_planner = scenario.agents[sites[0].parent or ""].parent is not None
        self._keeps_first_soc = ~(stores.is_car | has_planner)
        signals = [controller.signal_kw for controller in self.controllers]
        self._signals = Bank(signals, scenario.clock, reader.step) if any(any(s.bounds()) for s in signals) else None
        self._signalled_at = np.full(len(sites), -1.0)

    def update(self, seen: Observation) -> bool:
        """Take the measurements of a new slice. True if a duty begins."""
        moved_on, due = self.stores.measure(seen), self.ledger.end <= seen.span.start
        if seen.outages is not self._outages and seen.outages != self._outages:
            self._note(seen.outages)
            due[:] = True
        if begins := bool(np.count_nonzero(due)):
            self._open(due, seen)
        if moved_on is None:
            return begins
        back = moved_on & ~due[self.stores.owner] & (self.stores.arrive_s < self.ledger.end[self.stores.owner])
        if (moved_on := moved_on & ~due[self.stores.owner]).any():
            self._aim(moved_on, seen.span.start)
        if back.any():
            self.ledger.expect_more(self.stores.total(self.stores.room(seen.span).needed_kws * back))
        return begins

    def adopt(self, plans: Sequence[Plan | None], seen: Observation) -> bool:
        """Follow each plan that is new. True if there is one."""
        new = [number for number, plan in enumerate(plans) if plan and not _is_same(plan, self._plans[number])]
        for number in new:
            self._plans[number] = plans[number]
        if new:
            self._open(np.isin(np.arange(len(plans)), new), seen)
        return bool(new)

    def follow_signal(self, span: Span) -> tuple[Array, Array]:
        """Each balancing signal, and how much of it the batteries' targets are moved by (section 4.5.3)."""
        stores = self.stores
        if self._signals is None:
            return self.nothing, self.nothing
        signal_kw = self._signals.over(span) * ~self.islanded
        now = stores.limits(span)
        weights = np.where(signal_kw[stores.owner] > 0, now.charge_kw, now.discharge_kw)
        weights = weights * (stores.online & ~stores.is_car)
        each_kw = weights * (signal_kw / np.maximum(self.stores.total(weights), 1e-12))[stores.owner]
        shift = each_kw * span.hours / stores.capacity_kwh * (self._signalled_at < span.start)[stores.owner]
        band = np.minimum(now.soc_min, stores.target_soc), np.maximum(now.soc_max, stores.target_soc)
        stores.target_soc = np.clip(stores.target_soc + shift, *band)
        self._signalled_at[:] = span.start
        return signal_kw, self.stores.total(each_kw)

    def needed_kws(self, room: StoreRange, now: float) -> Array:
        """What each microgrid's stores draw in the rest of its duty, if they go steadily to their targets."""
        return self.stores.total(room.needed_kws) + self.layout.total(self.standby_kw) * (self.ledger.end - now)

    def _note(self, outages: Outages) -> None:
        stores, self._outages = self.stores, outages
        self.islanded = self.layout.islands(outages) > 0
        self.connected, self.has_islands = np.where(self.islanded, 0.0, 1.0), bool(self.islanded.any())
        stores.online = np.array([name not in outages.devices for name in stores.setting.names], dtype=bool)
        self.standby_kw = stores.at_cells(stores.standby_kw * stores.online)
        self.given.cut_off(outages.devices)

    def _open(self, which: Mask, seen: Observation) -> None:
        now, ends, planned_kw = seen.span.start, self.ledger.end, np.full(len(which), np.nan)
        slot_end = self._next_slice((now // self._slot + 1) * self._slot)
        own_kw = self._exchange(np.array([now, slot_end]))[0]
        for number in np.flatnonzero(which).tolist():
            plan, devices = self._plan_at(number, now), self._sites[number].devices
            ends[number] = min(slot_end, self._next_slice(plan.edges[plan.step_at(now) + 1])) if plan else slot_end
            planned_kw[number] = planned_draw_kw(plan, devices, now) if plan else own_kw[number]
            stores = set(self.stores.setting.names[self.stores.spans[number]])
            self.told[number] = self.given.follow((name for name in devices if name not in stores), plan, now)
            self._follow_reactive_plan(number, plan, now)
        self._aim(which[self.stores.owner], now)
        self._signalled_at[which] = -1
        needed = self.needed_kws(self.stores.room(seen.span), now)
        if (unplanned := which & np.isnan(planned_kw)).any():
            forecast_kw = self.layout.total(self.given.forecast_kw(seen, self._slot, int(slot_end - now)))
            planned_kw = np.where(unplanned, forecast_kw + needed / (slot_end - now), planned_kw)
        self.ledger.open(which, now, planned_kw, needed)

    def _follow_reactive_plan(self, number: int, plan: Plan | None, now: float) -> None:
        """A planner may count on the stores' inverters to hold a voltage."""
        stores, span = self.stores, self.stores.spans[number]
        self.store_kvar[self.layout.cells[number]] = 0
        planned = plan.setpoints_at(now, stores.setting.names[span]) if plan else {}
        for name, cell in zip(stores.setting.names[span], stores.cell[span], strict=True) if planned else ():
            if q_kvar := planned.get(name, {}).get("q_kvar"):
                self.told[number][name] = {"q_kvar": q_kvar}
                self.store_kvar[cell] += q_kvar

    def _aim(self, which: Mask, now: float) -> None:
        stores, ends = self.stores, self.ledger.end[self.stores.owner]
        first = now // self._slot * self._slot
        last = min(first + max(self._slot, self._step), stores.setting.clock.duration)
        wanted_soc = self._own_soc(np.array([first, last], dtype=float))[0]
        wanted_soc = np.where(np.isnan(wanted_soc) & self._keeps_first_soc, stores.first_soc, wanted_soc)
        for number, own in enumerate(stores.spans):
            if plan := self._plan_at(number, now):
                for position in (own.start + np.flatnonzero(which[own])).tolist():
                    wanted_soc[position] = stores.planned_soc(position, plan, now, ends[position])
        stores.aim(which, wanted_soc, now, ends)

    def _plan_at(self, number: int, now: float) -> Plan | None:
        plan = self._plans[number]
        return plan if plan and plan.covers(now) else None

    def _next_slice(self, moment: float) -> float:
        """The first bound between slices from `moment` on."""
        return float(min(-(-moment // self._step) * self._step, self.layout.scenario.clock.duration))

    def _own_target(self, name: str, owner: int) -> Series:
        listed = self.controllers[owner].planned_soc
        return listed.get(listed_as(name, listed) or "", _UNPLANNED) if listed else _UNPLANNED


def _is_same(plan: Plan, other: Plan | None) -> bool:
    """A planner makes one plan at a time. Between processes the same plan arrives as a new object."""
    return other is not None and (plan is other or plan.edges[0] == other.edges[0])
