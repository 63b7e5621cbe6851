"""A three-phase step of pandapower's European feeder, with every load changing, against `runpp_3ph` with numba."""

import numpy as np
import pandapower as pp
import pandapower.networks

from benchmarks.harness import Comparison, cpu_seconds_in_turn
from models.grid import AcGrid
from models.grid.sources import quietly

STEPS = 24
POWERS, VOLTAGES = ([f"{what}_{phase}_{unit}" for phase in "abc"] for what, unit in (("p", "mw"), ("vm", "pu")))


def measure() -> Comparison:
    with quietly():
        net = pandapower.networks.ieee_european_lv_asymmetric()
    grid, loads = AcGrid(network=net, phases=3), net.asymmetric_load
    own_mw = loads[POWERS].to_numpy(float)
    phases = own_mw.argmax(axis=1)
    nodes = [grid.find_bus(int(bus), "abc"[phase])[0] for bus, phase in zip(loads.bus, phases, strict=True)]
    extra_kw = np.random.default_rng(0).uniform(-1, 2, (STEPS, len(nodes)))
    kva, plant = np.zeros((STEPS, grid.node_count), complex), grid.plant()
    kva[:, nodes] = extra_kw

    def ours() -> list[np.ndarray]:
        flows = [plant.solve(row) for row in kva]
        return [np.concatenate([flow.voltages_pu.ravel(), flow.loading_percent / 100]) for flow in flows]

    def peer() -> list[np.ndarray]:
        results, recycle = [], {"bus_pq": True, "gen": False, "Ybus": True}
        for row in extra_kw:
            loads[POWERS] = own_mw + np.eye(3)[phases] * row[:, None] / 1000
            pp.runpp_3ph(net, numba=True, recycle=recycle)
            loadings = np.concatenate([net.res_line_3ph.loading_percent, net.res_trafo_3ph.loading_percent])
            results.append(np.concatenate([net.res_bus_3ph[VOLTAGES].to_numpy().T.ravel(), loadings / 100]))
        return results

    with quietly():
        np.testing.assert_allclose(ours(), peer(), atol=1e-4)
        times = [each / STEPS for each in cpu_seconds_in_turn(ours, peer, rounds=5)]
    return Comparison("three_phases", "a step of the European feeder", "runpp_3ph with recycle", *times, target=30)


if __name__ == "__main__":
    print(measure())
