"""The bound of a design: the planners' own blocks over the whole run, with perfect foresight."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from agents.optimisation.terms import Terms
from agents.planning.balance import GRID
from agents.planning.dispatch import Dispatch
from agents.planning.inputs import PlanInputs, WholeSite
from agents.planning.planned_devices import PlannedDevices
from agents.planning.trade import hold_limit
from agents.planning.window import Sizes, Window
from agents.sizing.costs import pay_capital, pay_fixed_charges, pay_for_unserved_load, value_what_is_left
from agents.sizing.variables import NotLinearError, SizeVariables
from cosim.clock import HOUR, Array
from cosim.errors import InputError
from cosim.scenario.scenario import Scenario
from cosim.series.series import Series
from cosim.sizing.space import Bound, DesignSpace, Values

_MOST_STEPS = 36_000
"""A year of quarter-hours fits. Longer steps only lower the bound, since they hide swings."""


def least_cost(space: DesignSpace, values: Values) -> Bound:
    """The least `total_cost` of any design.

    A key is a variable if a block's rating or a limit of the connection follows it in a straight line.

    Args:
        values: Those of the keys that are not.
    """
    free = [each for each in space.dimensions if each.is_numeric and each.low < each.high]
    while True:
        try:
            variables = SizeVariables(space, free, values)
            slopes = _rating_slopes(variables)
            if not (unused := {each.key for each in free} - variables.used):
                return _solve(space, variables, slopes, values)
        except NotLinearError as error:
            unused = {error.key}
        except InputError:
            return Bound(math.nan, values, [each.key for each in space.dimensions])
        free = [each for each in free if each.key not in unused]


class _AskedFor(dict[tuple[str, str], int]):
    """Notes the ratings that the blocks ask for, and says that none is chosen."""

    def get(self, key: tuple[str, str], default: int) -> int:  # type: ignore[override]
        return self.setdefault(key, default)


def _rating_slopes(variables: SizeVariables) -> dict[tuple[str, str], Array]:
    """By device and parameter, for the ratings that follow a key. A program of one step shows which the blocks have."""
    asked, scenario = _AskedFor(), variables.largest
    _dispatch(scenario, Program(1), Sizes(asked, Terms(np.ones(1))), scenario.clock.step)
    ratings = [*asked, *(("grid", name) for name in ("max_import_kw", "max_export_kw"))]
    slopes = {rating: variables.slopes(partial(_rating, *rating)) for rating in ratings}
    return {rating: slope for rating, slope in slopes.items() if slope.any()}


def _rating(name: str, parameter: str, scenario: Scenario) -> Array | float:
    value, clock = getattr(scenario.grid if name == "grid" else scenario.devices[name].model, parameter), scenario.clock
    return value.means(np.linspace(0, clock.duration, 1000)) if isinstance(value, Series) else value or 0.0


def _step(scenario: Scenario) -> int:
    clock = scenario.clock
    step = math.gcd(scenario.grid_step, *(fleet[0].step for fleet in scenario.fleets))
    return step * math.ceil(clock.count(step) / _MOST_STEPS)


def _dispatch(scenario: Scenario, program: Program, sizes: Sizes, horizon: int) -> Dispatch:
    """A run may fall short of its reserve at no cost, so the bound leaves that out."""
    site = WholeSite(replace(scenario, grid=scenario.grid.model_copy(update={"reserve": None})), _step(scenario))
    window = replace(Window.ahead(PlanInputs(site), horizon), sizes=sizes)
    return Dispatch(window, PlannedDevices(site, window.outages), program=program)


def _solve(space: DesignSpace, variables: SizeVariables, slopes: dict[tuple[str, str], Array], values: Values) -> Bound:
    scenario, free = variables.largest, variables.dimensions
    program = Program(_step(scenario) / HOUR)
    sizes = variables.add_to(program)
    chosen = Sizes({rating: place for place, rating in enumerate(slopes)}, variables.shares([*slopes.values()], sizes))
    dispatch = _dispatch(scenario, program, chosen, scenario.clock.duration)
    _hold_the_chosen_connection(dispatch, chosen)
    # Without its switches and refinements the program allows all that a plant can do, and more.
    program.relax_after(0)
    program.refinements, program.counted, program.is_hard = [], [], False
    variables.keep_to_catalogues(program, sizes)
    unserved_kwh, import_kwh = pay_for_unserved_load(dispatch)
    value_what_is_left(dispatch)
    pay_fixed_charges(dispatch)
    pay_capital(program, variables, sizes)
    # Of designs that cost the same, the smallest.
    program.ties = [sizes * (1e-2 / np.array([each.high - each.low for each in free]))] if free else []

    demand_kwh = _energy_kwh(dispatch, "load")
    rows = {}
    if (share := space.sizing.max_unserved_share) is not None:
        rows["max_unserved_share"] = program.require(unserved_kwh <= share * demand_kwh)
    if share := space.sizing.min_renewable_share:
        other_kwh = import_kwh - _energy_kwh(dispatch, "generator")
        rows["min_renewable_share"] = program.require(other_kwh <= (1 - share) * (demand_kwh - unserved_kwh))

    held = [each.key for each in space.dimensions if each not in free and (each.options is None or each.options[1:])]
    batches = [each.batch for each in dispatch.draws if each.batch.block.plan is None]
    unplanned = tuple(name for batch in batches if batch.traits[0].controllable for name in batch.names)
    if solution := Solver().solve(program, gap=0):
        found = {each.key: each.nearest(size) for each, size in zip(free, solution.values(sizes), strict=True)}
        return Bound(program.cost(solution), values | found, held, unplanned=unplanned)
    for limit in reversed(rows):
        program.move(rows[limit])
        if Solver().solve(program, relaxed=True):
            return Bound(math.nan, values, held, limit, unplanned)
    return Bound(math.nan, values, held)


def _hold_the_chosen_connection(dispatch: Dispatch, chosen: Sizes) -> None:
    window = dispatch.window
    for sign, name in ((1, "max_import_kw"), (-1, "max_export_kw")):
        if (place := chosen.places.get(("grid", name))) is not None:
            limit_kw = chosen.shares[place] * window.scenario.grid.exchange_limit_kw(name, window.edges)
            hold_limit(dispatch.program, window, sign * dispatch.balance.drawn_kw(GRID), limit_kw, name)


def _energy_kwh(dispatch: Dispatch, role: str) -> Terms:
    """What the devices of a role draw in the run. A network's own elements count as loads where they draw."""
    window, hours = dispatch.window, dispatch.window.hours
    own_kw = sum(np.maximum(window.own_kw(section), 0) for section in dispatch.roster.sections) * (role == "load")
    draws = (each.power_kw.sum() for each in dispatch.draws if each.batch.role == role)
    return (sum(draws, Terms(own_kw + 0 * hours)) * hours).sum()
