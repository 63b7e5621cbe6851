"""A whole closed-loop step of a load, PV and a battery, 96 steps ahead, against a bare program kept in HiGHS."""

import time

import highspy
import numpy as np
from scipy import sparse

import cosim
from benchmarks.harness import Comparison

AHEAD, DAYS, HOURS = 96, 28, 0.25
CAPACITY_KWH, MAX_KW, EFFICIENCY, SELL = 40, 15, 0.95, 0.05


def run_ours(days: int) -> tuple[float, cosim.Result]:
    scenario = {
        "time": {"start": "2024-05-06", "duration": f"{days}d", "step": "15min"},
        "market": {"buy_per_kwh": {"profile": "price", "scale": 2.4, "offset": 0.2}, "sell_per_kwh": SELL},
        "devices": {
            "home": {"kind": "load", "demand_kw": {"profile": "rural_feeder", "scale": 30}},
            "roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 30}},
            "store": {"kind": "battery", "capacity_kwh": CAPACITY_KWH, "max_kw": MAX_KW, "efficiency": EFFICIENCY},
        },
        "agents": {"ems": {"kind": "economic_mpc", "horizon": "24h"}},
    }
    start = time.process_time()
    result = cosim.run(scenario, fast=True)
    return time.process_time() - start, result


def run_bare(buy: np.ndarray, demand_kw: np.ndarray, pv_kw: np.ndarray) -> tuple[float, float]:
    """The columns are charge, discharge, stored energy, import, export and curtailment. Gives seconds and the cost."""
    n, one = AHEAD, sparse.eye(AHEAD)
    carry = [-HOURS * EFFICIENCY * one, HOURS / EFFICIENCY * one, one - sparse.eye(n, k=-1), None, None, None]
    matrix = sparse.bmat([[-one, one, None, one, -one, -one], carry]).tocsr()
    low, high = np.zeros(6 * n), np.repeat([MAX_KW, MAX_KW, CAPACITY_KWH, np.inf, np.inf, 0], n)
    price, sides, numbers = np.zeros(6 * n), np.zeros(2 * n), np.arange(6 * n, dtype=np.int32)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.addVars(6 * n, low, high)
    highs.addRows(2 * n, sides, sides, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    steps, cost, sides[n] = len(buy), 0.0, CAPACITY_KWH / 2
    buy, sell, demand_kw, pv_kw = (np.pad(each, (0, n)) for each in (buy, np.full(steps, SELL), demand_kw, pv_kw))
    start = time.process_time()
    for k in range(steps):
        price[3 * n : 4 * n], price[4 * n : 5 * n] = buy[k : k + n], -sell[k : k + n]
        high[5 * n :], sides[:n] = pv_kw[k : k + n], demand_kw[k : k + n] - pv_kw[k : k + n]
        highs.changeColsCost(6 * n, numbers, price)
        highs.changeColsBounds(6 * n, numbers, low, high)
        highs.changeRowsBounds(2 * n, numbers[: 2 * n], sides, sides)
        highs.run()
        x = highs.getSolution().col_value
        sides[n], cost = x[2 * n], cost + HOURS * (buy[k] * x[3 * n] - SELL * x[4 * n])
    return time.process_time() - start, cost


def measure() -> Comparison:
    result = run_ours(DAYS)[1]
    wanted = (("grid", "buy_per_kwh"), ("home", "demand_kw"), ("roof", "available_kw"))
    series, ours_s, bare_s = [result.series(*each).to_numpy() for each in wanted], [], []
    for _ in range(3):
        ours_s.append(run_ours(DAYS)[0])
        seconds, cost = run_bare(*series)
        bare_s.append(seconds)
    np.testing.assert_allclose(result.kpis["cost"], cost, rtol=2e-3)
    steps = len(series[0])
    what = "a whole step of a run, 96 steps ahead"
    return Comparison("planning_step", what, "a bare program", min(ours_s) / steps, min(bare_s) / steps, target=0.25)


if __name__ == "__main__":
    print(measure())
