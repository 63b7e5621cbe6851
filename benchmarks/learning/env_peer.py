"""A step of the Gymnasium environment beside one of python-microgrid, on the same site and with the same actions.

It needs `pip install python-microgrid`, and is no part of `make bench`.
"""

import numpy as np
from pymgrid import Microgrid
from pymgrid.modules import BatteryModule, GridModule, LoadModule, RenewableModule

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn
from benchmarks.learning.env_step import SITE, STEPS

vars(np)["product"] = np.prod  # python-microgrid 1.4 calls it by a name that NumPy 2 has dropped

HOURS, STORE = 0.25, SITE["devices"]["store"]
ACTIONS = 0.2 * np.sin(np.arange(STEPS) * 2 * np.pi / 48)


def ours(env) -> float:
    env.reset(seed=0)
    return -sum(env.step([action])[1] for action in ACTIONS)


def peer_of(result: cosim.Result) -> tuple[Microgrid, np.ndarray]:
    """It counts in kWh a step, and its agent also sets the grid's exchange. That is the second thing returned."""
    wanted = (("homes", "demand_kw"), ("roof", "available_kw"), ("grid", "buy_per_kwh"), ("grid", "sell_per_kwh"))
    demand_kw, pv_kw, buy, sell = (result.series(*each).to_numpy() for each in wanted)
    most_kwh, known = STORE["max_kw"] * HOURS, {"forecaster": "oracle", "forecast_horizon": 1}
    modules = [
        LoadModule(demand_kw * HOURS, **known),
        RenewableModule(pv_kw * HOURS, **known),
        BatteryModule(0, STORE["capacity_kwh"], most_kwh, most_kwh, efficiency=1, init_soc=0.5),
        GridModule(100, 100, np.column_stack([buy, sell, 0 * buy]), **known),
    ]
    return Microgrid(modules), (demand_kw - pv_kw) * HOURS + ACTIONS * most_kwh


def theirs(microgrid: Microgrid, bought_kwh: np.ndarray) -> float:
    microgrid.reset()
    microgrid.modules.battery[0].soc = 0.5
    given_kwh = -ACTIONS * STORE["max_kw"] * HOURS
    actions = ({"battery": [given], "grid": [bought]} for given, bought in zip(given_kwh, bought_kwh, strict=True))
    return -sum(microgrid.step(action, normalized=False)[1] for action in actions)


def compare() -> Comparison:
    with cosim.make_env(SITE) as env:
        cost, peer = ours(env), peer_of(env.result)
        np.testing.assert_allclose(theirs(*peer), cost, rtol=1e-6)
        ours_s, peer_s = cpu_seconds_in_turn(lambda: ours(env), lambda: theirs(*peer), rounds=5)
    return Comparison("env_peer", "a step with 3 devices", "python-microgrid", ours_s / STEPS, peer_s / STEPS, 0)


if __name__ == "__main__":
    print(compare())
