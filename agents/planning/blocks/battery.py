"""Batteries (Parisio and Glielmo, eq. 1 to 3, 10a and 10b)."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import Terms, filled
from agents.planning import tie_breaks
from agents.planning.batch import BatchView
from agents.planning.block import Block, StoreLimits, register
from agents.planning.blocks.battery_floor import BatteryFloor
from agents.planning.parts.conversion import Converter, LossSegments
from agents.planning.parts.ratings import Amount, keep_within
from agents.planning.resampling import at_edges
from agents.planning.schedule import Schedules
from agents.planning.window import Window
from cosim.clock import Array, Indices
from models.battery import VARYING_LIMITS, Battery
from models.storage import decay

SEGMENTS = 8
_USED_WITHIN_H = 24
_EAGERNESS = 1.001
"""At an equal price, a battery charges today and not tomorrow."""
_RETURN_WEIGHT, _RETURN_H = 8, 12


class PlannedStores(NamedTuple):
    """The parameters that a plan needs, with a row for each store. A limit that varies has a column for each step."""

    capacity_kwh: Array
    low_kwh: Array
    high_kwh: Array
    final_kwh: Array
    """NaN without a `final_soc`."""
    self_discharge_per_h: Array
    wear_per_kwh: Array
    full_inflow_kw: Array
    reserve_kwh: Array
    """The least while the main grid is there."""
    no_grid_charge: Array
    """1 if it may not charge from the grid."""
    charge_kw: Array
    discharge_kw: Array

    @staticmethod
    def of(models: Sequence[Battery]) -> "PlannedStores":
        def row(m: Battery) -> list[float]:
            shares = (1, m.lowest_soc, m.highest_soc, np.nan if m.final_soc is None else m.final_soc)
            full_inflow_kw = m.conversion.inflow_kw(m.charge_limit_kw)
            use = (m.self_discharge_per_h, m.wear_cost_per_kwh, full_inflow_kw)
            reserve_kwh = m.capacity_kwh * max(m.lowest_soc, m.reserve_soc)
            limits = (reserve_kwh, not m.charge_from_grid, m.charge_limit_kw, m.discharge_limit_kw)
            return [*(m.capacity_kwh * share for share in shares), *use, *limits]

        return PlannedStores(*np.array([row(model) for model in models], dtype=float).T[:, :, None])

    def of_stores(self, stores: Indices) -> "PlannedStores":
        return PlannedStores(*(column[stores] for column in self))

    def seen_by(self, view: BatchView[Any]) -> "PlannedStores":
        """With the limits of this window. Only an outage may use a reserve."""
        stores = self._replace(low_kwh=self.reserve_kwh) if view.batch.section.connected else self
        if not limits_vary(view):
            return stores
        health = view.state("health") if view.batch.derived(_ages) else 1.0
        return stores._replace(
            low_kwh=np.maximum(stores.low_kwh, view.varying("soc_min") * self.capacity_kwh) * health,
            high_kwh=view.varying("soc_max") * self.capacity_kwh * health,
            charge_kw=np.minimum(view.varying("max_charge_kw", np.inf), self.charge_kw),
            discharge_kw=np.minimum(view.varying("max_discharge_kw", np.inf), self.discharge_kw),
        )

    def no_grid_charge_kw(self, converter: Converter) -> Terms | None:
        return (converter.charge_kw * self.no_grid_charge).sum() if np.count_nonzero(self.no_grid_charge) else None


def limits_vary(stores: BatchView[Any]) -> bool:
    return any(map(stores.batch.varies, VARYING_LIMITS)) or stores.batch.derived(_ages)


def _ages(models: Sequence[Any]) -> bool:
    return any(model.ages for model in models)


def expect(batteries: Any) -> Array:
    """Idle, once the reserve is refilled."""
    window, standby_kw, reserve_soc = batteries.window, batteries.column("standby_kw"), batteries.column("reserve_soc")
    if not np.any(reserve_soc) or window.outages.grid:
        return standby_kw
    efficiency = np.fmin(batteries.column("charge_efficiency"), batteries.column("efficiency"))
    lacking_kwh = np.maximum(reserve_soc - batteries.state("soc"), 0) * batteries.column("capacity_kwh") / efficiency
    charge_kw = np.minimum(batteries.column("charge_limit_kw"), batteries.varying("max_charge_kw", np.inf))
    so_far_kwh = np.minimum(np.cumsum(charge_kw * window.hours, axis=-1), lacking_kwh)
    return standby_kw + np.diff(so_far_kwh, prepend=0) / window.hours


def duties(batteries: BatchView[Battery], sight: float) -> Iterable[tuple[float, ...]]:
    if np.count_nonzero(batteries.column("final_soc", 0)):
        yield 0, batteries.window.site.clock.duration


def plan(program: Program, batteries: BatchView[Battery]) -> Schedules:
    curves = batteries.batch.derived(LossSegments.of, SEGMENTS)
    converter = Converter(program, curves, batteries.window.in_horizon)
    for power_kw, limit in ((converter.charge_kw, "charge_limit_kw"), (converter.discharge_kw, "discharge_limit_kw")):
        if isinstance(built := batteries.built(limit), Terms):
            program.require(power_kw <= batteries.column(limit) * built, name="size")
    return schedules_of(program, batteries, batteries.batch.derived(PlannedStores.of), converter)


def schedules_of(
    program: Program, batteries: BatchView[Battery], stores: PlannedStores, converter: Converter
) -> Schedules:
    window, first_soc, stores = batteries.window, batteries.state("soc"), stores.seen_by(batteries)
    built = batteries.built("capacity_kwh")
    first_kwh, since_kwh = first_soc * stores.capacity_kwh, program.variables(first_soc.shape, 0, 0)
    stored_kwh = carry_stored_energy(program, stores, converter, first_kwh, window.hours, since_kwh, built)
    if varies := limits_vary(batteries):
        hold_varying_limits(program, stores, converter, stored_kwh, window.hours)
    if np.count_nonzero(batteries.column("final_soc", 0)):
        # A tail may end before the run does. The energy is due there all the same, so that it has its price.
        hours_beyond = window.hours_beyond if batteries.in_outage else 0
        keep_in_reach(program, stores, stores.final_kwh, stored_kwh[:, -1:], hours_beyond, built)
    if window.rest_of_month.refill_per_kwh > 0 and batteries.batch.section.connected:
        keep_filled(program, window, converter, stored_kwh)
    pay_for_use(program, batteries, stores, converter, window.hours)
    program.avoid(tie_breaks.CHARGING, converter.charge_kw, window.hours)
    power_kw, no_grid_charge_kw = (
        converter.power_kw + batteries.column("standby_kw") * built,
        stores.no_grid_charge_kw(converter),
    )
    # No bound depends on the start as long as idling keeps a store in its band.
    idles_freely = not (
        stores.self_discharge_per_h.any() or converter.curves.idle_kw.any() or stores.no_grid_charge.any()
    )
    least_kwh, most_kwh = stores.low_kwh - 1e-7, stores.high_kwh + 1e-7
    can_renew = idles_freely and not varies and bool(((least_kwh <= first_kwh) & (first_kwh <= most_kwh)).all())

    def renew(batteries: BatchView[Battery]) -> Schedules | None:
        start_kwh = batteries.state("soc") * stores.capacity_kwh
        if not can_renew or np.count_nonzero((start_kwh < least_kwh) | (start_kwh > most_kwh)):
            return None
        program.confine(since_kwh, start_kwh - first_kwh, start_kwh - first_kwh)
        return schedules

    is_first = np.arange(len(window.edges)) == 0
    soc = (at_edges(0.0, stored_kwh) + (since_kwh + first_kwh * built) * is_first) / stores.capacity_kwh
    schedules = Schedules(power_kw, states={"soc": soc}, no_grid_charge_kw=no_grid_charge_kw, renew=renew)
    return schedules


def store_limits(batteries: BatchView[Battery]) -> StoreLimits:
    stores = batteries.batch.derived(PlannedStores.of).seen_by(batteries)
    return StoreLimits(stores.low_kwh, stores.high_kwh, stores.discharge_kw, stores.charge_kw)


def keep_filled(program: Program, window: Window, converter: Converter, stored_kwh: Terms) -> None:
    """What a window leaves is worth its refilling, if the run goes on for long enough to use it.

    To charge sooner and to discharge later is safer.
    """
    if window.rest_of_month.risks:
        program.avoid(1 - window.progress, converter.discharge_kw, window.hours)
    if window.hours_beyond >= _USED_WITHIN_H:
        efficiency = converter.curves.yields[1, 0].clip(0.5)
        worth = _EAGERNESS * window.rest_of_month.refill_per_kwh / efficiency
        more = np.maximum(worth - (window.scenario.market.stored_per_kwh or 0), 0)
        program.pay(-more, stored_kwh[:, -1:], np.ones(1))
        program.avoid(window.progress, converter.charge_kw, window.hours)


def pay_for_use(
    program: Program, view: BatchView[Any], stores: PlannedStores, converter: Converter, hours: Array
) -> None:
    """Wear. And in the tail, which is there for duties, discharging earns nothing: its prices are only a guess."""
    window, price = view.window, stores.wear_per_kwh
    if window.has_tail and view.batch.section.connected:
        price = price + window.highest_price * ~window.in_horizon
    program.pay(price, converter.discharge_kw, hours)
    program.avoid(tie_breaks.DISCHARGING, converter.discharge_kw, hours)


def carry_stored_energy(
    program: Program,
    stores: PlannedStores,
    converter: Converter,
    start_kwh: Array,
    hours: Array,
    more_kwh: Terms,
    built: Terms | float = 1.0,
) -> Terms:
    """Eq. 1: the stored energy after each step, if the converter runs for `hours` in it. It is 0 where those are 0.

    The band is a hard limit wherever idling keeps it. Elsewhere a store may be no further out than idling leaves
    it, and pays for the time that it is outside, which brings it back as fast as the grid's limits allow.
    `more_kwh` is what earlier decisions add to its start, and `built` the share of the capacity that is there.
    """
    shape, there, so_far_h = converter.power_kw.shape, hours > 0, hours.cumsum(-1)
    (kept, kept_so_far), (kwh_per_kw, so_far_kwh_per_kw) = _decay(stores, hours, so_far_h)
    idle_kwh = kept_so_far * start_kwh + so_far_kwh_per_kw * converter.curves.idle_kw
    low_kwh, high_kwh = np.minimum(stores.low_kwh, idle_kwh), np.maximum(stores.high_kwh, idle_kwh)
    stored_kwh = program.variables(shape, where=there)
    keep_within(program, stored_kwh, low_kwh * built, high_kwh * built, there)
    before_kwh = stored_kwh.before(0) + (more_kwh + start_kwh * built) * (so_far_h == hours)
    inflow_kw = converter.inflow_kw
    if isinstance(built, Terms):  # a store that is not built has no loss at no load
        inflow_kw += converter.curves.idle_kw * (built - 1)
    program.require(stored_kwh == kept * before_kwh + kwh_per_kw * inflow_kw, there)
    for sign, bound_kwh, outside in (
        (-1, stores.low_kwh, idle_kwh < stores.low_kwh - 1e-6),
        (1, stores.high_kwh, idle_kwh > stores.high_kwh + 1e-6),
    ):
        if np.count_nonzero(outside := outside & there):
            # However long the window, a kWh weighs less in all than one above a limit does.
            weight = _RETURN_WEIGHT * np.diff(so_far_h / (so_far_h + _RETURN_H), prepend=0)
            excess_kwh = program.slack(Priority.TARGET, shape, weight, outside)
            program.require(sign * (stored_kwh - bound_kwh * built) <= excess_kwh, outside)
    return stored_kwh


def hold_varying_limits(
    program: Program, stores: PlannedStores, converter: Converter, kwh: Terms, hours: Array
) -> None:
    """Each step's power limits. And where the band narrows, a store is inside it when that step begins.

    `carry_stored_energy` holds the band at each step's end (Girbau-Llistuella et al., eq. 27).
    """
    there = filled(hours > 0, kwh.shape, bool)
    for power_kw, limit_kw in ((converter.charge_kw, stores.charge_kw), (converter.discharge_kw, stores.discharge_kw)):
        program.require(power_kw <= limit_kw, there & (limit_kw < program.bounds(power_kw)[1] - 1e-9))
    for sign, bound_kwh in ((-1, stores.low_kwh), (1, stores.high_kwh)):
        bound_kwh = filled(bound_kwh, kwh.shape)
        narrows = (sign * np.diff(bound_kwh) < -1e-9) & there[:, :-1] & there[:, 1:]
        if narrows.any():
            late_kwh = program.slack(Priority.TARGET, narrows.shape, where=narrows)
            program.require(sign * (kwh[:, :-1] - bound_kwh[:, 1:]) <= late_kwh, narrows)


def keep_in_reach(
    program: Program, stores: PlannedStores, target_kwh: Array, end_kwh: Terms, hours_beyond: Any, built: Amount = 1.0
) -> None:
    """The window leaves no more to do than charging at full power does in the hours that are left after it."""
    kept, kwh_per_kw = decay(stores.self_discharge_per_h, hours_beyond)
    needed_kwh = (target_kwh - kwh_per_kw * stores.full_inflow_kw) / np.maximum(kept, 1e-9)
    due = needed_kwh > 0
    missed_kwh = program.slack(Priority.TARGET, end_kwh.shape, where=due)
    program.require(end_kwh + missed_kwh >= np.where(due, np.minimum(needed_kwh, stores.capacity_kwh), 0) * built, due)


def _decay(stores: PlannedStores, *hours: Array) -> Any:
    """`decay` for each of `hours`. Most stores have none."""
    if not np.count_nonzero(stores.self_discharge_per_h):
        return [1.0] * len(hours), hours
    return zip(*(decay(stores.self_discharge_per_h, each) for each in hours), strict=True)


register(
    Battery,
    Block(plan, expect=expect, duties=duties, limits=VARYING_LIMITS, store_limits=store_limits, floor=BatteryFloor.of),
)
