"""Rows that the simplex holds in reserve bind like any other."""

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from support import near


def in_a_circle(radius):
    """The most of 3x + 4y inside 360 tangents."""
    program, angles = Program(1.0), np.radians(np.arange(360) + np.degrees(np.arctan2(4, 3)))
    x, y = (program.variables((1,), -100, 100) for _ in "xy")
    program.pay(-1.0, x * 3 + y * 4)
    along = np.zeros(360, int)
    rows = program.require_rarely_binding(x[along] * np.cos(angles) + y[along] * np.sin(angles) <= radius)
    return program, x * 3 + y * 4, rows


def test_each_program_of_a_solver_has_its_own_bounds():
    solver = Solver()
    for radius in (2, 1, 3):
        program, worth, _ = in_a_circle(radius)
        assert solver.solve(program, 10, 0).values(worth) == near([5 * radius])


def test_they_can_be_moved_whether_taken_in_or_not():
    (program, worth, rows), radii = in_a_circle(0), [1, 4, 2]

    def change(solution):
        if not radii:
            return False
        program.move(rows, high=np.full(360, radii.pop()))
        return True

    program.refine(change)
    assert Solver().solve(program, 10, 0).values(worth) == near([5])
