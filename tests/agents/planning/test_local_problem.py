"""An agent's own problem. Expected values are by hand."""

import re

import pytest

import cosim
from agents.planning import LocalProblem, NoSolution, Priority
from support import ROOT, near, values, write

STORE = {"kind": "battery", "capacity_kwh": 10, "max_kw": 4, "soc": 0.5}


def run(control, devices, hours=2, **sections):
    class Own(cosim.Agent):
        def control(self, seen):
            return control(seen)

    time = {"start": "2024-01-01", "duration": f"{hours}h", "step": "1h"}
    agents = {"ems": {"kind": Own, "step": "1h"}} | sections.pop("agents", {})
    return cosim.run({"time": time, "devices": devices, "agents": agents} | sections, fast=True)


def test_the_manuals_homes_flatten_their_street():
    page = (ROOT / "docs" / "local-problem.md").read_text(encoding="utf-8")
    code, scenario = re.findall(r"^```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert values(cosim.run(write(scenario, {"flattener.py": code}), fast=True), "grid", "p_kw") == near([6] * 4, 0.01)


@pytest.mark.parametrize("per_kw", [1, 1e-6])
def test_a_price_is_the_cost_of_the_next_unit_in_the_constraints_own_unit(per_kw):
    def control(seen):
        problem = LocalProblem(seen, "1h")
        balance = problem.require(-per_kw * problem.exchange_kw[0] == 8 * per_kw)
        solution = problem.solve()
        seen.record(price=solution.price(balance) * per_kw, cost=solution.cost)
        return solution.setpoints

    unit = {"kind": "generator", "max_kw": 5}
    units = {"cheap": unit | {"cost_per_kwh": 0.2}, "dear": unit | {"cost_per_kwh": 0.5, "cost_per_h": 1}}
    result = run(control, units, hours=1)
    assert values(result, "ems", "price") + values(result, "ems", "cost") == near([0.5, 3.5], 1e-3)


def test_states_and_powers_can_be_constrained_and_the_problem_solved_again():
    def control(seen):
        problem = LocalProblem(seen, "2h")
        if len(problem.steps) == 2:
            soc = problem.states["store"]["soc"]
            problem.pay_per_hour([0.1, 0.3], problem.exchange_kw)
            assert problem.solve().values(soc) == near([0.5, 0.4, 0])
            problem.require(soc[2] + problem.slack(Priority.TARGET) >= 0.4)
            problem.require(problem.power_kw["store"][0] <= 2)
            solution = problem.solve()
            assert (*solution.values(soc), solution.cost) == near((0.5, 0.7, 0.4, 0.3 - 0.6))
            return solution.setpoints
        return None

    assert values(run(control, {"store": STORE, "home": {"kind": "load", "demand_kw": 1}}), "store", "p_kw")[0] == near(
        2
    )


def test_its_steps_are_the_agents_where_the_blocks_cut_them_or_go_beyond():
    """The car needs 10 kWh by 03:00. The agent's price is below the market's in the one hour that it sees."""

    def control(seen):
        problem = LocalProblem(seen, "1h")
        problem.pay_per_hour([0.1], problem.exchange_kw)
        return problem.solve().setpoints

    stay = {"arrive": "2024-01-01 00:30", "leave": "2024-01-01 03:00", "soc": 0, "target_soc": 0.2}
    car = {"kind": "ev", "step": "30min", "capacity_kwh": 50, "max_kw": 8, "sessions": [stay]}
    result = run(control, {"car": car}, 3, market={"buy_per_kwh": 0.3}, grid={"max_import_kw": 20, "step": "30min"})
    assert values(result, "car", "p_kw")[:2] == near([0, 8]) and result.kpis["missed_kwh"] == near(0)


def test_its_plan_can_be_sent_to_a_child():
    def control(seen):
        problem = LocalProblem(seen, "1h", devices=seen.site.reach)
        problem.pay_square(1, [kw - 2 for kw in problem.exchange_kw])
        seen.send(problem.solve().plan)

    below = {"local": {"kind": "economic_mpc", "parent": "ems", "devices": ["store"]}}
    assert values(run(control, {"store": STORE}, agents=below), "store", "p_kw") == near([2, 2], 1e-3)


def test_constraints_that_contradict_each_other_are_an_error_that_can_be_caught():
    def control(seen):
        problem = LocalProblem(seen)
        problem.require(problem.exchange_kw[0] >= 5)
        with pytest.raises(NoSolution, match="contradict"):
            problem.solve()
        seen.count("fallbacks")

    assert run(control, {"store": STORE}).kpis["fallbacks"] == 2
