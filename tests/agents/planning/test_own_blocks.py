"""A user's block, in any unit and in any of the ways in which terms can be written. Expected values are by hand."""

import numpy as np
import pyscipopt
import pytest

import cosim
from agents.planning import Schedule
from agents.planning.problem import Priority
from support import near


def planned(block, **scenario):
    """Three hours at 0.3, 0.1 and 0.2 for a kWh."""

    class Own(cosim.Model):
        def step(self, setpoint, hours):
            return {"p_kw": setpoint.get("p_kw", 0)}

        def plan(self, problem, device):
            power_kw = problem.variables(0, 100)
            block(problem, power_kw)
            return Schedule(power_kw)

    result = cosim.run(
        {
            "time": {"start": "2024-06-01", "duration": "3h", "step": "1h"},
            "market": {"buy_per_kwh": [0.3, 0.1, 0.2]},
            "devices": {"own": {"kind": Own}},
            "agents": {"ems": {"kind": "economic_mpc", "replan": "never"}},
        }
        | scenario
    )
    return result.series("own", "p_kw").tolist(), result.warnings


@pytest.mark.parametrize("per_kwh", [1e-10, 1, 1e6])
@pytest.mark.parametrize("limit_kw, expected", [(60, [30, 60, 60]), (40, [40, 40, 40])])
def test_a_target_ranks_between_cost_and_a_limit_in_any_unit(per_kwh, limit_kw, expected):
    def block(problem, power_kw):
        made = 0
        for each_kw in power_kw:
            problem.require(made + each_kw * per_kwh == (made := problem.variable()))
        problem.require(made + problem.slack(Priority.TARGET, 0, "short by {}") >= 150 * per_kwh)

    power_kw, warnings = planned(block, grid={"max_import_kw": limit_kw})
    assert power_kw == near(expected, 1e-3)
    assert any(f"short by {30 * per_kwh:.4g}" in warning for warning in warnings) == (limit_kw == 40)


def test_many_targets_together_do_not_outrank_a_limit():
    def block(problem, power_kw):
        for _ in range(50):
            problem.require(power_kw[0] + problem.slack(Priority.TARGET) >= 80)

    assert planned(block, grid={"max_import_kw": 60})[0] == near([60, 0, 0], 1e-3)


def with_scip(problem, power_kw):
    batches = [problem.scip.addVar(f"n{k}", vtype="I", ub=2) for k in problem.steps]
    problem.scip.addConss([each_kw == 30 * count for each_kw, count in zip(power_kw, batches, strict=True)])
    problem.scip.addCons(pyscipopt.quicksum(power_kw) >= 70)


def with_sos(problem, power_kw):
    problem.scip.chgVarUb(power_kw[1], 60)
    problem.scip.addConsSOS1(power_kw)
    problem.require(70 <= (problem.total(power_kw) + 10 <= 200))  # noqa: SIM300
    problem.require(sum(power_kw) >= 70)


def with_numpy(problem, power_kw):
    problem.require(np.cumsum(power_kw) + problem.variable(0, 5) >= np.array([0, 15, 125]))


def with_a_recursion(problem, power_kw):
    """Its terms double in each pass, unless they are collected."""
    level = 0 * power_kw[1]
    for _ in range(200):
        level = level + (power_kw[1] - level) / 2
    problem.require(level >= 25)


@pytest.mark.parametrize(
    "block, expected",
    [(with_scip, [0, 60, 30]), (with_sos, [0, 0, 70]), (with_numpy, [0, 100, 20]), (with_a_recursion, [0, 25, 0])],
)
def test_ways_to_write_a_block(block, expected):
    assert planned(block)[0] == near(expected)


@pytest.mark.parametrize(
    "block, message",
    [
        (lambda problem, kw: problem.require(kw[0] * kw[1] <= 1), "multiplies variables"),
        (lambda problem, kw: problem.require(1 <= kw[0] <= 2), "two constraints"),
    ],
)
def test_what_is_not_a_linear_constraint_is_refused(block, message):
    with pytest.raises(Exception, match=message):
        planned(block)
