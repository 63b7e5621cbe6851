"""A 14 h window of switch control: our cone program against the nonlinear program of Dkhili et al. on a cold Ipopt.

Ipopt's program is built once, outside the timing, and ours is built in it. Both hold the volume limits at the
switching instant, so that they solve one problem. The paper multiplies Kirchhoff's laws by each part's length (eq. 45
and 46). Ipopt mostly fails on that, so here it gets the laws alone.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import casadi
import numpy as np

from agents.planning.parts.tank import Store
from agents.switch_control.problem import SwitchProblem
from agents.switch_control.solve import best_course
from agents.switch_control.voltage import ConnectedFeeder
from benchmarks.harness import Comparison, seconds
from cosim.scenario.loader import load
from cosim.sensing.network_view import NetworkView

STEPS, STEP_S, HOURS = 84, 600, 1 / 6
STARTS = [f"2024-{month:02}-15 {hour:02}:00" for month in (1, 4, 7, 10) for hour in (0, 8, 16)]
UNIT_KW = 100
Z_PU = 0.03 * UNIT_KW * 1000 / 400**2


def window(start: str) -> tuple[Callable[[int], SwitchProblem], np.ndarray]:
    """The suburb's task from a step on, and the load and the PV from the second step on."""
    scenario = load("suburb", {"time.start": start, "time.duration": "1d"})
    homes, roofs, tower, digester = (device.model for device in scenario.devices.values())
    feeder = ConnectedFeeder(NetworkView(scenario), [scenario.devices[name] for name in ("tower", "digester")])
    edges = np.arange(STEPS + 2.0) * STEP_S
    load_kw, pv_kw = homes.demand_kw.means(edges), roofs.available_kw.means(edges)
    others_kva = np.zeros((STEPS + 1, scenario.grid.node_count), complex)
    others_kva[:, scenario.devices["homes"].node], others_kva[:, scenario.devices["roofs"].node] = load_kw, -pv_kw
    flows = [
        (tower, 0, 100, tower.demand_m3_per_h.means(edges)),
        (digester, -100, 0, -digester.inflow_m3_per_h.means(edges)),
    ]

    def task(first: int) -> SwitchProblem:
        steps, ones, stores = np.s_[first : first + STEPS], np.ones(STEPS), []
        for model, low_kw, high_kw, flow in flows:
            level, floor, top = np.array([model.volume_m3, model.min_m3, model.max_m3]) / model.m3_per_kwh
            powers_kw = (low_kw * ones, high_kw * ones, flow[steps] / model.m3_per_kwh)
            stores.append(Store(HOURS * ones, *powers_kw, level, floor * ones, top, model.m3_per_kwh))
        return SwitchProblem(
            stores, 1, (load_kw - pv_kw)[steps], STEPS, voltages=feeder.ahead(others_kva[steps], [None] * STEPS)
        )

    return task, np.concatenate([load_kw[1:], pv_kw[1:]])


def kirchhoff(u1, u3, pump, biogas, homes, pv):
    """What must be 0 (eq. 49 to 53), and what must not be above 0 (eq. 58, 63 and 64), with the signs put right."""
    u2 = (u1 + casadi.sqrt(u1**2 - 4 * Z_PU * pump)) / 2
    u4, u5 = ((u3 + casadi.sqrt(u3**2 + 4 * Z_PU * power)) / 2 for power in (biogas, pv))
    beyond = homes / u3 - biogas / u4 - pv / u5
    laws = [1 - u1 - Z_PU * (pump / u2 + beyond), u1 - u3 - Z_PU * beyond]
    return laws, [0.9 + Z_PU * pump / 0.9 - u1, *(u3 - 1.1 + Z_PU * power / 1.1 for power in (biogas, pv))]


def papers_program(task: SwitchProblem) -> Callable[[SwitchProblem, np.ndarray], float]:
    """Eq. 36 to 48, with the volumes as variables, which keeps it sparse. It gives the objective in kW²h."""
    x, given = casadi.SX.sym("x", 9 * STEPS), casadi.SX.sym("given", 4 * STEPS)
    duty, on, off, water, gas, *voltages = casadi.vertsplit(x, STEPS)
    homes, pv, *steady = casadi.vertsplit(given, STEPS)
    zero, at_most_zero, cost = [], [], 0
    for share, pump, biogas, u in ((duty, 1, on, voltages[:2]), (1 - duty, 0, off, voltages[2:])):
        laws, limits = kirchhoff(*u, pump, biogas, homes, pv)
        zero, at_most_zero = zero + laws, at_most_zero + limits
        cost += HOURS * casadi.sum1(share * (pv + biogas - homes - pump) ** 2)
    bounds = [(0, 1, 0.5)] * 3
    for store, level, held, first, second in zip(task.stores, (water, gas), steady, (1, -on), (0, -off), strict=True):
        start, floor, top = np.array([store.start_kwh, store.floor_kwh[0], store.top_kwh]) / UNIT_KW
        middle = casadi.vertcat(start, level[:-1]) + HOURS * duty * (first - held)
        zero.append(middle + HOURS * (1 - duty) * (second - held) - level)
        at_most_zero += [middle - top, floor - middle]
        bounds.append((floor, top, start))
    low, high, guess = np.repeat([*bounds, *[(0.9, 1.1, 1)] * 4], STEPS, axis=0).T
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    problem = {"x": x, "p": given, "f": cost, "g": casadi.vertcat(*zero, *at_most_zero)}
    solver = casadi.nlpsol("paper", "ipopt", problem, options)
    least = np.repeat([0, -np.inf], [len(zero) * STEPS, len(at_most_zero) * STEPS])

    def solve(task: SwitchProblem, others_kw: np.ndarray) -> float:
        values = np.concatenate([others_kw, *(store.steady_kw for store in task.stores)]) / UNIT_KW
        found = solver(x0=guess, p=values, lbx=low, ubx=high, lbg=least, ubg=0)
        return float(found["f"]) * UNIT_KW**2 if solver.stats()["success"] else np.inf

    return solve


def ours(task_from: Callable[[int], SwitchProblem]) -> tuple[float, float]:
    """The objective and the time, just after the window before it, as in a run."""
    best_course(task_from(0), "switch", 60, 1e-6)
    began = time.perf_counter()
    course = best_course(task := task_from(1), "switch", 60, 1e-6)
    return float(course.mean_square_kw2(task.gap_kw) @ task.hours), time.perf_counter() - began


def measure() -> Comparison:
    windows = [window(start) for start in STARTS]
    theirs = papers_program(windows[0][0](1))
    ours_s, peer_s, compared = [], [], 0
    for start, (task_from, others_kw) in zip(STARTS, windows, strict=True):
        objectives, times = zip(*(ours(task_from) for _ in range(3)), strict=True)
        solve = partial(theirs, task_from(1), others_kw)
        found = solve()
        peer_s.append(seconds(solve))
        ours_s.append(statistics.median(times))
        assert objectives[0] <= found * (1 + 1e-5) + 0.01 < np.inf, f"{start}: ours {objectives[0]}, Ipopt {found}"
        compared += found <= objectives[0] * 1.001 + 0.01
    assert compared, "Ipopt never comes near our objective, so the two programs differ"
    what = f"the median of {len(STARTS)} windows of 14 h; Ipopt comes within 0.1% of our objective in {compared}"
    return Comparison("switch_control", what, "Ipopt", statistics.median(ours_s), statistics.median(peer_s), 5)


if __name__ == "__main__":
    print(measure())
