"""A step of the islanded MPC, against the big-M form of Gholami and Pisano as they print it, on default SCIP.

The windows are every sixth hour of the `island` study, with the paper's four segments on both sides.
"""

import gc
import time
from typing import NamedTuple

import numpy as np
from pyscipopt import Model, quicksum

import cosim
from agents.islanded_mpc import IslandedMpc
from benchmarks.harness import Comparison

BASE_KW, HOURS, STEPS = 1000, 0.5, 12
PIECES = [(-0.135, -0.035, -1, -0.5), (-0.045, 0.01, -0.5, 0), (0.045, 0.01, 0, 0.5), (0.135, -0.035, 0.5, 1)]
FLOWS = [(1, 0, 0), (0, -1 / 3, 1 / 3), (0, 2 / 3, 1 / 3), (0, 1 / 3, 2 / 3)]
BAND_WEIGHT = 10


class Case(NamedTuple):
    """A window and our solution of it, per unit. Power is positive when fed in, as in the paper."""

    seconds: float
    stored: float
    ran: float
    rated: float
    wind: np.ndarray
    load: np.ndarray
    ours: list[tuple[float, ...]]


def our_cases() -> list[Case]:
    cases = []

    class Timed(IslandedMpc):
        def make_plan(self, window):
            seen, start = window.seen, time.perf_counter()
            plan = super().make_plan(window)
            seconds = time.perf_counter() - start
            if seen.span.start % (6 * 3600) == 3 * 3600 and len(window.hours) == STEPS:
                powers = [-plan.power_kw[name] / BASE_KW for name in ("diesel", "store", "turbine")]
                stored, running = 7 * plan.states["store"]["soc"], plan.setpoints["diesel"]["running"]
                rated = seen.site.scenario.devices["turbine"].model.available_kw.bounds()[1] / BASE_KW
                wind, load = window.forecast("turbine", "available_kw"), window.forecast("town", "demand_kw")
                ours, ran = list(zip(running, *powers, stored[1:], strict=True)), seen.state("diesel", "running")
                cases.append(Case(seconds, stored[0], ran, rated, wind / BASE_KW, load / BASE_KW, ours))
            return plan

    changes = {"baseline": None, "agents.mpc.kind": Timed, "agents.mpc.segments": 4}
    # Else one window may be charged with a sweep of the garbage collector over every imported library.
    cosim.run("island", overrides=changes | {"time.duration": "30min"})
    gc.freeze()
    cosim.run("island", overrides=changes)
    return cases


def stage_cost(rated, ran, on, p_t, p_s, p_r, u_r, outside):
    """Eq. 31 to 36, of numbers or of variables."""
    fuel = 0.1178 * on + 0.751 * p_t + 0.0048 * p_t**2 + 0.1 * (on - ran) ** 2
    return fuel + (rated - p_r) ** 2 + 1e-4 * u_r + 0.01 + 0.09 * p_s**2 + BAND_WEIGHT * outside


def our_objective(case: Case) -> float:
    total, ran = 0.0, case.ran
    for on, p_t, p_s, p_r, stored in case.ours:
        total += stage_cost(case.rated, ran, on, p_t, p_s, p_r, p_r, max(0.5 - stored, stored - 6.5, 0))
        ran = on
    return total


def big_m_objective(case: Case) -> float:
    model, costs, stored, ran = Model(), [], case.stored, case.ran
    model.hideOutput()
    for wind, load in zip(case.wind.tolist(), case.load.tolist(), strict=True):
        on = model.addVar(vtype="B")
        p_t, p_s, p_r, u_r = add_units(model, on, wind)
        model.addCons(p_t + p_s + p_r == load)  # eq. 28
        for a, b, c in FLOWS:
            model.addCons((a * p_t + b * p_s + c * p_r <= 1.3) >= -1.3)
        after, below, above = model.addVar(ub=7), model.addVar(), model.addVar()
        model.addCons(after == stored - HOURS * (p_s + add_loss(model, p_s)))  # eq. 10
        model.addCons(below >= 0.5 - after)
        model.addCons(above >= after - 6.5)
        costs.append(stage_cost(case.rated, ran, on, p_t, p_s, p_r, u_r, below + above))
        stored, ran = after, on
    total = model.addVar(lb=None)
    model.addCons(total >= quicksum(costs))
    model.setObjective(total)
    model.setParam("limits/gap", 1e-6)
    model.optimize()
    return model.getObjVal()


def add_units(model: Model, on, wind: float):
    """The powers and setpoints: eq. 2 and 4 for the turbine, 5 and 6 for the others, 8 and 9 for their sharing."""
    p_t, u_t, p_s, u_s = (model.addVar(lb=low, ub=1) for low in (0, 0, -1, -1))
    p_r, u_r, capped, rho = model.addVar(ub=2), model.addVar(ub=2), model.addVar(vtype="B"), model.addVar(lb=None)
    big = 2.1
    for constraint in (
        p_r <= u_r,
        p_r >= u_r + (wind - big) * capped,
        p_r <= wind,
        p_r >= wind - (wind + 0.1) * (1 - capped),
        *(bound for power in (p_t, u_t) for bound in (power >= 0.4 * on, power <= on)),
        p_s - u_s == rho,
        p_t - u_t <= big * on,
        p_t - u_t >= -big * on,
        p_t - u_t <= rho + big * (1 - on),
        p_t - u_t >= rho - big * (1 - on),
    ):
        model.addCons(constraint)
    return p_t, p_s, p_r, u_r


def add_loss(model: Model, p_s):
    """Eq. 18 and 22 to 24, with the pieces of eq. 38."""
    chosen, parts = [model.addVar(vtype="B") for _ in PIECES], [model.addVar(lb=None) for _ in PIECES]
    model.addCons(quicksum(chosen) == 1)
    for (slope, offset, low, high), here, part in zip(PIECES, chosen, parts, strict=True):
        model.addCons(p_s - high <= 2 * (1 - here))
        model.addCons(low - p_s <= 2 * (1 - here))
        model.addCons(part <= 0.1 * here)
        model.addCons(part >= -0.17 * here)
        model.addCons(part <= slope * p_s + offset + 0.17 * (1 - here))
        model.addCons(part >= slope * p_s + offset - 0.1 * (1 - here))
    return quicksum(parts)


def measure() -> Comparison:
    cases, peer_s = our_cases(), 0.0
    for case in cases:
        start = time.perf_counter()
        optimum = big_m_objective(case)
        peer_s += time.perf_counter() - start
        assert abs(our_objective(case) / optimum - 1) < 1e-3, (our_objective(case), optimum)
    what = f"a step of 12 ahead with 4 segments, the mean of {len(cases)} windows"
    ours_s = sum(case.seconds for case in cases)
    return Comparison("islanded_mpc", what, "big-M on default SCIP", ours_s / len(cases), peer_s / len(cases), 20)


if __name__ == "__main__":
    print(measure())
