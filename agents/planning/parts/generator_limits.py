"""The daily limits of generators: a programme, and fuel (Girbau-Llistuella et al. 2017, eq. 17, 18, 22 and 23)."""

import numpy as np

from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.parts.duty import PlannedDuties
from cosim.clock import HOUR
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
    window, fuels = generators.window, [model.fuel for model in generators.batch.models]
    idle_l_per_h, l_per_kwh, price, least_l, most_l = (
        np.array([[getattr(fuel, key, None)] for fuel in fuels], dtype=float)
        for key in ("l_per_h", "l_per_kwh", "cost_per_l", "min_l_per_day", "max_l_per_day")
    )
    idle_l_per_h, l_per_kwh, price, least_l = np.nan_to_num([idle_l_per_h, l_per_kwh, price, least_l])
    l_per_h = idle_l_per_h * running + l_per_kwh * output_kw
    program.pay(price, l_per_h, window.hours)

    days, count = openings(WHOLE_DAY, window.site.clock), int(window.foreseen.sum())
    max_kw = generators.column("max_kw")
    full_l_per_h, shape = np.maximum(idle_l_per_h + l_per_kwh * max_kw, 1e-9), price.shape
    for day, open_s, later_s in days.overlaps(window.edges[: count + 1]):
        burnt_l = (l_per_h[:, :count] * (open_s / HOUR)).sum(1)[:, None]
        before_l = generators.state("burnt_l") * (generators.state("fuel_day") == day)
        excess_l = program.slack(Priority.LOAD, shape, _FIRM * max_kw / full_l_per_h, ~np.isnan(most_l))
        program.require(burnt_l - excess_l <= np.fmax(most_l - before_l, 0), ~np.isnan(most_l))
        due_l = least_l * share_in_run(days, day) - before_l - full_l_per_h * later_s / HOUR
        wasted_l = program.variables(shape, where=due_l > 0)
        program.require(burnt_l + wasted_l >= due_l, due_l > 0)
        program.pay(price, wasted_l)
