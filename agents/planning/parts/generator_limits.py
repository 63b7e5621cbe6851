"""A generator's programme, its tank and its daily fuel (Girbau-Llistuella et al. 2017, eq. 17, 18, 22 and 23)."""

import numpy as np

from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.parts.duty import PlannedDuties
from cosim.clock import HOUR, Array
from models.daily import WHOLE_DAY, openings
from models.fuel import share_in_run
from models.generator import Generator

# The plant enforces these limits, so a plan breaks them only where a minimum time or a ramp leaves no choice.
_FIRM = 4


def keep_programme(program: Program, generators: BatchView[Generator], running: Terms) -> None:
    """Eq. 17 and 18. The run time is rounded up to whole steps, and the plant cuts it."""
    window, owed, max_kw = generators.window, PlannedDuties.of(generators), generators.column("max_kw")
    seconds, whole = window.hours * HOUR, window.in_horizon
    allowed = np.zeros(generators.shape)
    np.maximum.at(allowed, owed.devices, np.where(whole, owed.open_s > 0, owed.open_s / seconds))
    used_up = (generators.column("run_for", 0) > 0) & (allowed < 1)
    overrun = program.slack(Priority.LOAD, generators.shape, _FIRM * max_kw * window.hours, used_up)
    program.require(running - overrun <= allowed, used_up)

    run_h = (running[owed.devices] * (np.where(whole, owed.open_s, seconds * (owed.open_s > 0)) / HOUR)).sum(1)
    most_h = (owed.owed_s + np.where(owed.are_in_whole(whole), 0, owed.longest_s(whole) - 1))[:, 0] / HOUR
    unit_kw = max_kw[owed.devices, 0]
    program.require(run_h - program.slack(Priority.LOAD, run_h.shape, _FIRM * unit_kw) <= most_h)
    program.require(run_h + program.slack(Priority.TARGET, run_h.shape, unit_kw) >= owed.least_s[:, 0] / HOUR)


def burn_fuel(program: Program, generators: BatchView[Generator], running: Terms, output_kw: Terms) -> None:
    """Eq. 22 and 23, for each day. What is left of the daily minimum is paid for too."""
    window, price = generators.window, generators.varying("fuel_cost_per_l")
    idle_l_per_h, l_per_kwh, least_l = (
        _of_fuel(generators, key, 0) for key in ("l_per_h", "l_per_kwh", "min_l_per_day")
    )
    most_l = _of_fuel(generators, "max_l_per_day", np.nan)
    l_per_h = idle_l_per_h * running + l_per_kwh * output_kw
    program.pay(price, l_per_h, window.hours)

    days, count = openings(WHOLE_DAY, window.site.clock), int(window.foreseen.sum())
    max_kw = generators.column("max_kw")
    full_l_per_h, shape = np.maximum(idle_l_per_h + l_per_kwh * max_kw, 1e-9), max_kw.shape
    if np.isfinite(_of_fuel(generators, "tank_l", np.inf)).any():
        keep_to_the_tank(program, generators, l_per_h, full_l_per_h)
    has_daily_limits = least_l.any() or not np.isnan(most_l).all()
    for day, open_s, later_s in days.overlaps(window.edges[: count + 1]) if has_daily_limits else ():
        burnt_l = (l_per_h[:, :count] * (open_s / HOUR)).sum(1)[:, None]
        before_l = generators.state("burnt_l") * (generators.state("fuel_day") == day)
        excess_l = program.slack(Priority.LOAD, shape, _FIRM * max_kw / full_l_per_h, ~np.isnan(most_l))
        program.require(burnt_l - excess_l <= np.fmax(most_l - before_l, 0), ~np.isnan(most_l))
        due_l = least_l * share_in_run(days, day) - before_l - full_l_per_h * later_s / HOUR
        wasted_l = program.variables(shape, where=due_l > 0)
        program.require(burnt_l + wasted_l >= due_l, due_l > 0)
        program.pay((price + 0 * window.hours)[:, np.flatnonzero(open_s)[-1:]], wasted_l)


def keep_to_the_tank(program: Program, generators: BatchView[Generator], l_per_h: Terms, full_l_per_h: Array) -> None:
    """Up to the next delivery a unit burns no more than its tank holds now, and between later ones than a full tank."""
    edges, column, tank_l = generators.window.edges, generators.column, _of_fuel(generators, "tank_l", np.nan)
    every_s = _of_fuel(generators, "refill_every", edges[-1] + 1)
    # A minimum time or a ramp may hold a unit on in a plan, where the plant stops it as it runs dry.
    held_h = (column("min_up") / HOUR + column("max_kw") / column("ramp_kw_per_h", np.inf)) * generators.state(
        "running"
    )
    for period in range(int(((edges[-1] - edges[0]) // every_s).max()) + 2):
        begins_s = (edges[0] // every_s + period) * every_s
        hours = np.diff(edges.clip(begins_s, begins_s + every_s)) / HOUR
        fuel_l = tank_l if period else generators.state("level_l")
        if (binds := full_l_per_h * hours.sum(1, keepdims=True) > fuel_l).any():
            excess_l = program.variables(fuel_l.shape, 0, full_l_per_h * np.ceil(held_h), binds & (period == 0))
            program.penalise(Priority.LOAD, excess_l, _FIRM * column("max_kw") / full_l_per_h)
            program.require((l_per_h * hours).sum(1)[:, None] - excess_l <= np.nan_to_num(fuel_l), binds, "fuel_tank")


def next_deliveries(generators: BatchView[Generator]) -> list[float]:
    """For each unit that could run dry before then, its next delivery or else the end of the run."""
    if not np.isfinite(_of_fuel(generators, "tank_l", np.inf)).any():
        return []
    now, duration = generators.window.edges[0], generators.window.site.clock.duration
    every_s = _of_fuel(generators, "refill_every", duration)
    delivery_s = np.minimum((now // every_s + 1) * every_s, duration)
    full_l_per_h = _of_fuel(generators, "l_per_h", 0) + _of_fuel(generators, "l_per_kwh", 0) * generators.column(
        "max_kw"
    )
    return delivery_s[full_l_per_h * (delivery_s - now) / HOUR > generators.state("level_l")].tolist()


def _of_fuel(generators: BatchView[Generator], key: str, missing: float) -> Array:
    values = (getattr(model.fuel, key, None) for model in generators.batch.models)
    return np.array([[missing if value is None else value] for value in values], dtype=float)
