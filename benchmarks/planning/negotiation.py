"""An iteration of ADMM between a coordinator and 100 homes, 96 steps ahead, against their bare programs on Clarabel."""

import time
from itertools import pairwise

import clarabel
import numpy as np
from scipy import sparse

import cosim
from agents.distributed.coordinator import Coordinator
from benchmarks.harness import Comparison

HOMES, STEPS, HOURS, ITERATIONS = 100, 96, 0.25, 16
MAX_KW, EFFICIENCY = 4, 0.95
CAPACITIES_KWH = np.linspace(5, 15, HOMES)
log: list[tuple[float, np.ndarray, float, np.ndarray]] = []


class TimedCoordinator(Coordinator):
    """Notes the time, what it sends and what it has heard, in each iteration."""

    def negotiate(self, seen: cosim.Observation) -> None:
        super().negotiate(seen)
        if self._talk and not seen.round % 2:
            prices = self._talk.prices
            log.append((time.process_time(), prices.to_send_per_kwh, prices.step_size, self._talk.offers_kw.copy()))


def ours() -> cosim.Result:
    devices = {}
    agents = {"street": {"kind": TimedCoordinator, "replan": "never", "tolerance": 1e-9}}
    for n, capacity_kwh in enumerate(CAPACITIES_KWH):
        devices[f"load_{n}"] = {"kind": "load", "demand_kw": {"profile": "rural_feeder", "scale": 1 + n / HOMES}}
        devices[f"store_{n}"] = {"kind": "battery", "capacity_kwh": capacity_kwh, "max_kw": MAX_KW}
        devices[f"store_{n}"]["efficiency"] = EFFICIENCY
        agents[f"home_{n}"] = {"kind": "distributed_mpc", "parent": "street", "devices": [f"load_{n}", f"store_{n}"]}
    scenario = {
        "time": {"start": "2024-02-05", "duration": "1d", "step": "15min"},
        "grid": {"max_import_kw": 1.5 * HOMES},
        "market": {"buy_per_kwh": {"profile": "price", "scale": 2.4, "offset": 0.15}, "sell_per_kwh": 0.04},
        "links": {"max_rounds": 2 * ITERATIONS + 3},
    }
    log.clear()
    return cosim.run(scenario | {"devices": devices, "agents": agents}, fast=True)


def bare(demands_kw: list[np.ndarray]) -> float:
    """CPU seconds for the solves after the first. The columns are charge, discharge and stored energy."""
    one, settings, seconds = sparse.eye(STEPS), clarabel.DefaultSettings(), 0.0
    settings.verbose = settings.presolve_enable = settings.iterative_refinement_enable = False
    settings.direct_solve_method = "qdldl"
    carry = sparse.hstack([-HOURS * EFFICIENCY * one, HOURS / EFFICIENCY * one, one - sparse.eye(STEPS, k=-1)])
    matrix = sparse.vstack([carry, sparse.eye(3 * STEPS), -sparse.eye(3 * STEPS)], format="csc")
    power = sparse.hstack([one, -one, 0 * one], format="csc")
    curvature = sparse.triu(power.T @ power, format="csc")
    cones = [clarabel.ZeroConeT(STEPS), clarabel.NonnegativeConeT(6 * STEPS)]
    for n, (capacity_kwh, demand_kw) in enumerate(zip(CAPACITIES_KWH, demands_kw, strict=True)):
        high = np.repeat([MAX_KW, MAX_KW, capacity_kwh], STEPS)
        sides, solver = np.r_[capacity_kwh / 2, np.zeros(STEPS - 1), high, 0 * high], None
        for (_, per_kwh, step_size, last_kw), (*_, offers_kw) in pairwise(log[1:]):
            slope = per_kwh * 2 * MAX_KW / step_size + demand_kw - last_kw[n]
            costs = np.r_[slope, -slope, 0 * slope]
            solver = solver or clarabel.DefaultSolver(curvature, costs, matrix, sides, cones, settings)
            start = time.process_time()
            solver.update(q=costs)
            x = solver.solve().x
            seconds += time.process_time() - start
            np.testing.assert_allclose(power @ np.array(x) + demand_kw, offers_kw[n], atol=0.02)
    return seconds


def measure() -> Comparison:
    ratios = []
    for _ in range(3):
        result = ours()
        bare_s = bare([result.series(f"load_{n}", "demand_kw").to_numpy() for n in range(HOMES)])
        ratios.append(((log[-1][0] - log[1][0]) / bare_s, bare_s / (len(log) - 2)))
    ratio, bare_s = sorted(ratios)[1]
    what = f"prices to {HOMES} homes, their solves, their answers and the coordinator's solve"
    return Comparison("negotiation", what, "their bare solves", ratio * bare_s, bare_s, target=0.5)


if __name__ == "__main__":
    print(measure())
