"""A grid step on `mv_oberrhein`, with every load changing, against `pandapower.runpp` with numba and `recycle`."""

import numpy as np
import pandapower as pp
import pandapower.networks

from benchmarks.harness import Comparison, cpu_seconds_in_turn
from models.grid import AcGrid
from models.grid.sources import quietly

STEPS = 96


def measure() -> Comparison:
    with quietly():
        net = pandapower.networks.mv_oberrhein()
    grid = AcGrid(network=net)
    nodes = [grid.find_bus(int(bus))[0] for bus in net.load.bus]
    # On top of the network's own loads: a daily swing of 30%, and 10% of noise on each load.
    swing = 0.3 * np.sin(np.linspace(0, 2 * np.pi, STEPS))[:, None]
    noise = np.random.default_rng(0).normal(0, 0.1, (STEPS, len(nodes)))
    extra_kw = (swing + noise) * (net.load.p_mw * net.load.scaling).to_numpy() * 1000
    kva = np.zeros((STEPS, grid.node_count), complex)
    np.add.at(kva, (slice(None), nodes), extra_kw)
    plant, extra = grid.plant(), pp.create_loads(net, net.load.bus, p_mw=0.0)

    def ours() -> list[np.ndarray]:
        flows = [plant.solve(row) for row in kva]
        return [np.concatenate([flow.vm_pu, flow.loading_percent / 100]) for flow in flows]

    def peer() -> list[np.ndarray]:
        results = []
        for row in extra_kw:
            net.load.loc[extra, "p_mw"] = row / 1000
            pp.runpp(net, numba=True, recycle={"bus_pq": True, "trafo": False, "gen": False})
            loadings = np.concatenate([net.res_line.loading_percent, net.res_trafo.loading_percent])
            results.append(np.concatenate([net.res_bus.vm_pu, loadings / 100]))
        return results

    with quietly():
        pp.runpp(net, numba=True)
        np.testing.assert_allclose(ours(), peer(), atol=1e-6)
        times = [each / STEPS for each in cpu_seconds_in_turn(ours, peer, rounds=5)]
    return Comparison("power_flow", "one grid step on mv_oberrhein", "runpp with recycle", *times, target=40)


if __name__ == "__main__":
    print(measure())
