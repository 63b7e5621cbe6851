"""A day's plan for an island with two diesels and a battery, against the plain program on `scipy.optimize.milp`."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

STEPS, PER_KWH, EFFICIENCY = 24, 0.32, 0.95
DIESELS = ((36, 120, 15.14), (18, 60, 7.57))
"""The least and the greatest output, and the cost of a running hour."""


def ours(day: str) -> cosim.Result:
    devices = {
        "town": {"kind": "load", "demand_kw": {"profile": "rural_feeder", "scale": 200}},
        "sun": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 150}},
        "store": {"kind": "battery", "capacity_kwh": 480, "max_kw": 150, "efficiency": EFFICIENCY, "soc": 0.25},
    }
    for least, most, per_h in DIESELS:
        costs = {"cost_per_kwh": PER_KWH, "cost_per_h": per_h}
        devices[f"diesel_{most}"] = {"kind": "generator", "min_kw": least, "max_kw": most, **costs}
    time = {"start": day, "duration": f"{STEPS}h", "step": "1h"}
    agents = {"ems": {"kind": "economic_mpc", "replan": "never"}}
    return cosim.run({"time": time, "grid": {"islanded": True}, "devices": devices, "agents": agents})


def peer(load_kw: np.ndarray, sun_kw: np.ndarray) -> float:
    """Each kind of variable is a block of the identity, which picks its columns."""
    sun, charge, discharge, stored, *units = (sparse.eye(STEPS, 8 * STEPS, STEPS * k) for k in range(8))
    gain = stored - sparse.eye(STEPS, k=-1) @ stored - EFFICIENCY * charge + discharge / EFFICIENCY
    start_kwh = 120 * np.eye(STEPS)[0]
    rows = [
        LinearConstraint(sun - charge + discharge + units[0] + units[2], load_kw, load_kw),
        LinearConstraint(gain, start_kwh, start_kwh),
    ]
    costs, high = [0, 0, 0, 0], [150, 150, 480]
    for (least, most, per_h), output, on in zip(DIESELS, units[::2], units[1::2], strict=True):
        rows += [LinearConstraint(output - most * on, ub=0), LinearConstraint(output - least * on, lb=0)]
        costs += [PER_KWH, per_h]
        high += [most, 1]
    bounds, whole = Bounds(0, np.r_[sun_kw, np.repeat(high, STEPS)]), np.repeat([0, 0, 0, 0, 0, 1, 0, 1], STEPS)
    options = {"mip_rel_gap": 1e-6, "time_limit": 10}
    return milp(np.repeat(costs, STEPS), constraints=rows, bounds=bounds, integrality=whole, options=options).fun


def measure() -> Comparison:
    days = ("2024-02-10", "2024-06-05", "2024-09-20")
    results, costs = [ours(day) for day in days], []
    inputs = [(r.series("town", "demand_kw").to_numpy(), r.series("sun", "available_kw").to_numpy()) for r in results]
    ours_s, peer_s = cpu_seconds_in_turn(
        lambda: [ours(day) for day in days], lambda: costs.extend(peer(*each) for each in inputs), rounds=1
    )
    np.testing.assert_allclose([result.kpis["cost"] for result in results], costs, rtol=1e-3)
    what = "a whole run with one plan of 24 h, the mean of three days"
    return Comparison("two_generators", what, "SciPy's milp", ours_s / 3, peer_s / 3, target=1)


if __name__ == "__main__":
    print(measure())
