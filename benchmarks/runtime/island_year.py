"""An hourly year of an island under load following, against the `microgrids` package, which has no agents or grid."""

import microgrids
import numpy as np

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

PV_KW, STORE_KWH, DIESEL_KW, L_PER_KWH, LOSS = 400, 600, 180, 0.24, 0.05
PEER_RUNS = 20


def ours() -> cosim.Result:
    efficiencies = {"charge_efficiency": 1 - LOSS, "discharge_efficiency": 1 / (1 + LOSS)}
    devices = {
        "town": {"kind": "load", "demand_kw": {"profile": "rural_feeder", "scale": 200}},
        "sun": {"kind": "pv", "available_kw": {"profile": "pv", "scale": PV_KW}},
        "store": {"kind": "battery", "capacity_kwh": STORE_KWH, "c_rate": 1, "soc": 0, **efficiencies},
        "diesel": {"kind": "generator", "max_kw": DIESEL_KW, "fuel": {"l_per_kwh": L_PER_KWH, "cost_per_l": 1}},
    }
    time = {"start": "2024-01-01", "duration": "365d", "step": "1h"}
    agents = {"rule": {"kind": "load_following"}}
    return cosim.run({"time": time, "grid": {"islanded": True}, "devices": devices, "agents": agents}, fast=True)


def measure() -> Comparison:
    result = ours()
    load_kw, sun_kw = result.series("town", "demand_kw").to_numpy(), result.series("sun", "available_kw").to_numpy()
    site = microgrids.Microgrid(
        microgrids.Project(),
        load_kw,
        microgrids.DispatchableGenerator(DIESEL_KW, 0, L_PER_KWH, 1, 0, 0, 1),
        microgrids.Battery(STORE_KWH, 0, 0, 1, 1, loss_factor=LOSS),
        {"pv": microgrids.Photovoltaic(PV_KW, sun_kw / PV_KW, 0, 0, 1, derating_factor=1)},
    )
    theirs = microgrids.sim_operation(site)
    np.testing.assert_allclose(
        [result.kpis["fuel_l"], result.kpis["curtailed_kwh"]], [theirs.gen_fuel, theirs.spilled_energy], rtol=1e-6
    )
    ours_s, peer_s = cpu_seconds_in_turn(
        ours, lambda: [microgrids.sim_operation(site) for _ in range(PEER_RUNS)], rounds=3
    )
    what = "an hourly year of four devices under load_following, with fast"
    return Comparison("island_year", what, "microgrids", ours_s, peer_s / PEER_RUNS, target=0.003)


if __name__ == "__main__":
    print(measure())
