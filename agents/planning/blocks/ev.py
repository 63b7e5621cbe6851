"""Electric vehicles: a battery for the length of each stay, with a target at its end."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Priority, Program, Solution
from agents.optimisation.terms import Terms, filled
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.blocks.battery import (
    SEGMENTS,
    PlannedStores,
    carry_stored_energy,
    hold_varying_limits,
    keep_in_reach,
    limits_vary,
    pay_for_use,
)
from agents.planning.parts.conversion import Converter, LossSegments
from agents.planning.parts.least_power import LeastPower
from agents.planning.resampling import at_edges
from agents.planning.schedule import Schedules
from cosim.clock import HOUR, Array, Indices, Mask
from models.battery import VARYING_LIMITS
from models.ev import ChargingSession, Ev

_NOTHING_KW = 1e-5


class Stays(NamedTuple):
    """The sessions in a window, with a row for each, in the order of the cars."""

    cars: Indices
    arrive: Array
    leave: Array
    soc: Array
    """NaN after a trip."""
    trip_kwh: Array
    target_soc: Array
    is_last: Mask
    """Of the car's stays in the run."""

    @staticmethod
    def of(cars: BatchView[Ev]) -> "Stays":
        window, rows = cars.window, []
        until, end = min(window.edges[-1], window.forecast_end), window.site.clock.duration
        for number, car in enumerate(cars.batch.models):
            last = bisect_left(car.sessions, end, key=attrgetter("arrive")) - 1
            for i, stay in _sessions(car, window.edges[0], until):
                rows.append((number, stay.arrive, stay.leave, stay.soc, stay.trip_kwh or 0, stay.target_soc, i == last))
        numbers, *columns, is_last = np.array(rows, dtype=float).reshape(-1, 7).T[:, :, None]
        return Stays._make([numbers[:, 0].astype(np.intp), *columns, is_last > 0])

    @property
    def carried_over(self) -> Mask:
        """It begins with what the stay in the row before ends with, less a trip."""
        return np.isnan(self.soc) & (np.diff(self.cars, prepend=-1) == 0)[:, None]

    def first_kwh(self, now_kwh: Array, capacity_kwh: Array, now: float) -> Array:
        """What each begins with if the car does not charge until then."""
        is_here = (self.arrive < now) | ((self.arrive == now) & np.isnan(self.soc))
        first_kwh = np.where(np.isnan(self.soc), np.maximum(now_kwh - self.trip_kwh, 0), self.soc * capacity_kwh)
        first_kwh = np.where(is_here, now_kwh, first_kwh)
        for row in np.flatnonzero(self.carried_over):
            first_kwh[row] = np.maximum(first_kwh[row - 1] - self.trip_kwh[row], 0)
        return first_kwh

    def socs(self, edges: Array, now: Array, first: Terms, after: Terms) -> Terms:
        """Each car's `soc` at each edge, from that of each stay at first and after each step. Away, it holds."""
        is_first = (edges <= self.arrive) | (edges == edges[0])
        follows = np.append(np.diff(self.cars) == 0, False)[:, None]
        is_latest = (edges >= self.arrive) & ~(follows & (edges >= np.roll(self.arrive, -1)))
        during = at_edges(0.0, after) * (is_latest & ~is_first) + first * (is_latest & is_first)
        has_come = np.zeros((len(now), len(edges)), bool)
        np.logical_or.at(has_come, self.cars, is_latest)
        return during.sum_by(self.cars, len(now)) + now * ~has_come


def _sessions(car: Ev, start: float, end: float) -> Iterator[tuple[int, ChargingSession]]:
    first = bisect_right(car.sessions, start, key=attrgetter("leave"))
    return enumerate(car.sessions[first : bisect_left(car.sessions, end, key=attrgetter("arrive"))], first)


def duties(cars: BatchView[Ev], sight: float) -> Iterable[tuple[float, ...]]:
    now = cars.window.edges[0]
    return {(stay.arrive, stay.leave) for car in cars.batch.models for _, stay in _sessions(car, now, sight)}


def keeps_energy(cars: BatchView[Ev]) -> Array:
    """What a car holds is lost to the site if it comes again with a `soc` of its own."""
    window = cars.window
    seen_until, end = min(window.edges[-1], window.forecast_end), window.site.clock.duration
    later = (
        [stay for _, stay in _sessions(car, seen_until, end) if stay.arrive >= seen_until] for car in cars.batch.models
    )
    return np.array([[all(stay.soc is None for stay in stays)] for stays in later], dtype=float)


def plan(program: Program, cars: BatchView[Ev]) -> Schedules:
    window, stays, soc, standby_kw = cars.window, Stays.of(cars), cars.state("soc"), cars.column("standby_kw")
    if not len(stays.cars):
        idle_kw, socs = standby_kw + np.zeros(cars.shape), soc + np.zeros(len(window.edges))
        return Schedules(Terms(idle_kw), lambda solution: {}, {"soc": Terms(socs)})
    stores, curves = cars.batch.derived(PlannedStores.of), cars.batch.derived(LossSegments.of, SEGMENTS)
    stores, curves = stores.seen_by(cars).of_stores(stays.cars), curves.of_stores(stays.cars)
    hours = np.diff(np.clip(window.edges, stays.arrive, stays.leave)) / HOUR
    plugged, carried_over = hours > 0, stays.carried_over
    idle_kwh = stays.first_kwh(soc[stays.cars] * stores.capacity_kwh, stores.capacity_kwh, window.edges[0])
    more_kwh = program.variables(idle_kwh.shape, -idle_kwh, np.inf, carried_over)

    converter = Converter(program, curves, window.in_horizon, plugged)
    stored_kwh = carry_stored_energy(program, stores, converter, idle_kwh, hours, more_kwh)
    if limits_vary(cars):
        hold_varying_limits(program, stores, converter, stored_kwh, hours)
    pay_for_use(program, cars, stores, converter, hours)
    program.avoid(cars.tie_break_weight, converter.charge_kw, hours)

    rows, last_step = np.arange(len(hours))[:, None], plugged.cumsum(1).argmax(1, keepdims=True)
    end_kwh, hours_beyond = stored_kwh[rows, last_step], np.maximum(stays.leave - window.edges[-1], 0) / HOUR
    target_kwh = np.minimum(
        stays.target_soc * stores.capacity_kwh, filled(stores.high_kwh, hours.shape)[rows, last_step]
    )
    keep_in_reach(program, stores, target_kwh, end_kwh, hours_beyond)
    if carried_over.any():
        # A car that left with too little arrives empty. That weighs more than the target which it missed.
        stranded_kwh = program.slack(Priority.TARGET, idle_kwh.shape, 4, carried_over)
        left_kwh = end_kwh[np.maximum(rows[:, 0] - 1, 0)]
        program.require(idle_kwh + more_kwh == left_kwh - stays.trip_kwh + stranded_kwh, carried_over)
    # Over several of its own steps a car cannot draw a little. It is told the least power, and stops when it is full.
    least_kw, is_long = cars.column("min_charge_kw")[stays.cars], hours * HOUR > cars.batch.group.devices[0].step + 1e-6
    if least_kw.any():
        where, over_kwh = plugged & window.in_horizon & (least_kw > 0), stored_kwh - target_kwh
        may_end = ~is_long | (stores.high_kwh - idle_kwh < least_kw * hours)
        LeastPower(program, converter.charge_kw, least_kw, over_kwh, where, may_end, window.applied).hold()
    final_kwh = np.where(stays.is_last, stores.final_kwh, np.nan)
    keep_in_reach(program, stores, final_kwh, end_kwh, np.minimum(hours_beyond, window.hours_beyond))

    def setpoints(solution: Solution) -> dict[str, Array]:
        """Two stays in one step get one setpoint. The greater one leaves neither short."""
        told_kw, each_kw = np.full(cars.shape, np.nan), solution.values(converter.power_kw)
        each_kw = np.where(is_long & (each_kw > _NOTHING_KW), np.maximum(each_kw, least_kw), each_kw)
        np.fmax.at(told_kw, stays.cars, np.where(plugged, each_kw, np.nan))
        return {"p_kw": told_kw + standby_kw}

    first_soc = (idle_kwh + more_kwh) / stores.capacity_kwh
    after_soc = stored_kwh[rows, np.minimum(np.arange(cars.shape[1]), last_step)] / stores.capacity_kwh
    states = {"soc": stays.socs(window.edges, soc, first_soc, after_soc)}
    power_kw = (converter.power_kw * (hours / window.hours)).sum_by(stays.cars, cars.shape[0])
    return Schedules(power_kw + standby_kw, setpoints, states, no_grid_charge_kw=stores.no_grid_charge_kw(converter))


register(Ev, Block(plan, duties=duties, keeps_energy=keeps_energy, limits=VARYING_LIMITS))
