"""The modelling layer, on programs that can be solved by hand or by trying every choice."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from agents.optimisation.program import Priority, Program
from agents.optimisation.solver import Solver
from support import near


@pytest.mark.parametrize("step_hours", [None, 0.25])
def test_the_dual_of_a_balance_is_the_price_of_the_marginal_unit(step_hours):
    program = Program(step_hours)
    output = program.variables((3,))
    program.pay(np.array([10.0, 20, 50]), output)
    program.require(output <= 100, name="rating")
    balance = program.require(output.sum() == 150)
    solution = Solver().solve(program)
    assert (solution.duals(balance), program.cost(solution)) == near((20, 2000))
    assert solution.duals(*program.families["rating"]) == near([-10, 0, 0])


@pytest.mark.parametrize("step_hours", [None, 1])
def test_squares_give_equal_incremental_costs(step_hours):
    """Wood and Wollenberg, example 3A."""
    program = Program(step_hours)
    output = program.variables((3,), np.array([150, 100, 50]), np.array([600, 400, 200]))
    program.pay(np.array([7.92, 7.85, 7.97]), output)
    program.pay_square(np.array([0.001562, 0.00194, 0.00482]), output)
    balance = program.require(output.sum() >= 850)
    solution = Solver().solve(program)
    assert solution.values(output) == near([393.2, 334.6, 122.2], 0.05)
    assert solution.duals(balance) == near(9.148, 1e-3)


@pytest.mark.parametrize("count", [2, 20])
def test_a_square_can_be_moved_between_solves(count):
    """(sum − centre)² · weight + sum is least at centre − 1 / (2 · weight). One variable is fixed at 1."""
    program, solver = Program(), Solver()
    total = program.variables((count,), 0, 50).sum() + program.variables((1,), 1, 1).sum()
    program.pay(1.0, total)
    square = program.pay_square(1.0, total)
    for square.weight, square.centre, expected in ((1.0, 5.0, 4.5), (1.0, 9.0, 8.5), (0.25, 9.0, 7)):
        assert solver.solve(program).values(total) == near(expected, 1e-4)


def test_a_circle_bounds_an_apparent_power():
    program = Program()
    p, q = program.variables((2,)), program.variables((2,))
    program.pay(-1.0, 3 * p + 4 * q)
    program.require_in_circle(p, q, np.array([5, 10]))
    solution = Solver().solve(program)
    assert [*solution.values(p), *solution.values(q)] == near([3, 6, 4, 8], 1e-3)


@pytest.mark.parametrize("as_cone", [False, True])
def test_switches_with_squares_find_the_best_of_all_choices(as_cone):
    sizes, goals = np.random.default_rng(1).uniform(1, 9, (4, 11)), np.array([20.0, 23, 26, 29])
    program = Program()
    on = program.switches((11,))
    if as_cone:
        program.pay_square_over(1.0, sizes @ on - goals, program.variables((4,), 1, 1))
    else:
        program.pay_square(1.0, sparse.csr_array(sizes) @ on - goals)
    least = min(((sizes @ choice - goals) ** 2).sum() for choice in product((0, 1), repeat=11))
    solution = Solver().solve(program)
    assert solution.optimal and program.cost(solution) == near(least, 1e-4)


def test_a_program_without_a_solution_gives_none():
    program = Program()
    x = program.variables((1,), 0, 1)
    program.pay_square(1.0, x)
    program.require(x >= 2)
    assert Solver().solve(program) is None


@pytest.mark.parametrize("weight", [1e-4, 1, 1e4])
def test_a_strict_target_stays_between_cost_and_a_limit_at_any_weight(weight):
    program = Program(1.0)
    power = program.variables((1,))
    program.pay(1.0, power)
    program.require(power + program.slack(Priority.TARGET, (1,), weight) >= 10)
    program.require(power - program.slack(Priority.LIMIT, (1,)) <= 6)
    program.strict.add(Priority.TARGET)
    assert Solver().solve(program).values(power) == near([6])
