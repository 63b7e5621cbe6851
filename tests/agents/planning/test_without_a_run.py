"""Plans from plain inputs. Expected values are by hand."""

from dataclasses import replace

import numpy as np
import pytest

from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from agents.planning.dispatch import Dispatch
from agents.planning.inputs import PlanInputs, WholeSite
from agents.planning.planned_devices import PlannedDevices
from agents.planning.window import Sizes, Window
from cosim.scenario.loader import load
from cosim.series.series import Steps
from support import near, write

SITE = """
    time: {start: 2024-06-01, duration: 3h, step: 1h}
    market: {buy_per_kwh: [0.1, 0.4, 0.3]}
    devices:
      home: {kind: load, demand_kw: 3}
      store: {kind: battery, capacity_kwh: 4, max_kw: 4, soc: 0}
"""


def plan_for(scenario, **inputs):
    site = WholeSite(load(write(scenario)))
    window = Window.ahead(PlanInputs(site, **inputs), site.clock.duration)
    dispatch = Dispatch(window, PlannedDevices(site, window.outages))
    return dispatch.plan(Solver().solve(dispatch.program, 10, 0))


def test_a_scenario_without_an_agent_is_planned_from_its_start():
    plan = plan_for(SITE)
    assert plan.power_kw["store"].tolist() == near([4, -3, -1])
    assert plan.states["store"]["soc"].tolist() == near([0, 1, 0.25, 0])


def test_a_plan_starts_from_the_time_the_states_and_the_forecasts_that_are_given():
    demand_kw = Steps(np.array([0, 7200, 10800]), np.array([1, 5]))
    plan = plan_for(SITE, now=3600, states={"store": {"soc": 0.75}}, forecasts={"home.demand_kw": demand_kw})
    assert plan.edges.tolist() == [3600, 7200, 10800]
    assert plan.exchange_kw.tolist() == near([0, 3])


def test_a_misspelt_state_is_refused():
    with pytest.raises(LookupError, match="store has no state 'sok'"):
        plan_for(SITE, states={"store": {"sok": 1}})


@pytest.mark.parametrize(("per_kwh", "sizes"), [(0.05, [6, 6, 9]), (0.5, [0, 0, 3])])
def test_a_program_can_choose_ratings(per_kwh, sizes):
    """The sun shines in the first hour. A kWh that is stored for later saves 0.3 or 0.4, and a kW of PV costs 0.02."""
    scenario = load(
        write(SITE),
        {"devices.store.capacity_kwh": 20, "devices.store.max_kw": 20}
        | {"devices.roof": {"kind": "pv", "available_kw": [20, 0, 0]}},
    )
    site, program = WholeSite(scenario), Program(1)
    shares = program.variables((3,), 0, 1)
    program.pay(20 * np.array([per_kwh, 0.01, 0.02]), shares)
    places = {("store", "capacity_kwh"): 0, ("store", "charge_limit_kw"): 1, ("roof", "available_kw"): 2}
    window = replace(Window.ahead(PlanInputs(site), 10800), sizes=Sizes(places, shares))
    Dispatch(window, PlannedDevices(site, window.outages), program=program)
    assert (20 * Solver().solve(program, 10, 0).values(shares)).tolist() == near(sizes)
