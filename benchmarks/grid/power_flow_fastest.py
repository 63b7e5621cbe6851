"""A grid step against the faster of power-grid-model and lightsim2grid's time series, each called step by step.

The network is one substation's 20 kV lines of `mv_oberrhein`, which all three read alike. Each gives every voltage
and every line's loading. The time of each peer for all steps in one call is printed beside it.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_pandapower
from lightsim2grid.timeSerie import TimeSeriesCPP
from pandapower.toolbox import create_continuous_bus_index, drop_buses
from power_grid_model import PowerGridModel, initialize_array

from benchmarks.harness import Comparison, cpu_seconds_in_turn, seconds
from models.grid import AcGrid
from models.grid.sources import quietly

STEPS = 500
Solver = Callable[[slice], np.ndarray]
"""From some of the steps to a row of voltages and loadings for each, per unit."""


def network() -> Any:
    net = max(pandapower.networks.mv_oberrhein(separation_by_sub=True), key=lambda part: len(part.bus))
    net.line = net.line.drop(net.switch.element[~net.switch.closed & (net.switch.et == "l")]).reset_index(drop=True)
    net.switch, net.sgen, low_side = net.switch.iloc[:0], net.sgen.iloc[:0], net.trafo.lv_bus.iloc[0]
    drop_buses(net, net.trafo.hv_bus)
    pp.create_ext_grid(net, low_side, vm_pu=1.02)
    drop_buses(net, pp.topology.unsupplied_buses(net))
    create_continuous_bus_index(net)
    net.load = net.load.assign(
        p_mw=net.load.p_mw * net.load.scaling, q_mvar=net.load.q_mvar * net.load.scaling, scaling=1.0
    )
    return net


def ours(net: Any, mva: np.ndarray) -> Solver:
    grid = AcGrid(network=net, own_loads=False)
    kva, plant = np.zeros((STEPS, grid.node_count), complex), grid.plant()
    np.add.at(kva, (slice(None), [grid.find_bus(int(bus))[0] for bus in net.load.bus]), mva * 1000)

    def solve(steps: slice) -> np.ndarray:
        flow = plant.solve(kva[steps.start])
        return np.concatenate([flow.vm_pu, flow.loading_percent / 100])[None]

    return solve


def power_grid_model(net: Any, mva: np.ndarray, method: str) -> Solver:
    ids, line = iter(range(10**6)), net.line

    def table(kind: str, count: int, **columns: Any) -> np.ndarray:
        rows = initialize_array("input", kind, count)
        for name, values in ({"id": [next(ids) for _ in range(count)]} | columns).items():
            rows[name] = values
        return rows

    ends = {"from_node": line.from_bus, "to_node": line.to_bus, "from_status": 1, "to_status": 1}
    ohms = {"r1": line.r_ohm_per_km * line.length_km, "x1": line.x_ohm_per_km * line.length_km}
    data = {"node": table("node", len(net.bus), u_rated=net.bus.vn_kv * 1000)}
    data["line"] = table(
        "line", len(line), **ends, **ohms, c1=line.c_nf_per_km * line.length_km / 1e9, tan1=0, i_n=line.max_i_ka * 1000
    )
    data["source"] = table("source", 1, node=net.ext_grid.bus, status=1, u_ref=1.02, sk=1e20)
    data["sym_load"] = table(
        "sym_load", len(net.load), node=net.load.bus, status=1, type=0, p_specified=0, q_specified=0
    )
    model, p_w, q_var = PowerGridModel(data), mva.real * 1e6, mva.imag * 1e6
    wanted = {"node": ["u_pu"], "line": ["loading"]}

    def solve(steps: slice) -> np.ndarray:
        update = {"sym_load": {"p_specified": p_w[steps], "q_specified": q_var[steps]}}
        found = model.calculate_power_flow(update_data=update, calculation_method=method, output_component_types=wanted)
        return np.hstack([found["node"]["u_pu"], found["line"]["loading"]])

    return solve


def lightsim2grid(net: Any, mva: np.ndarray) -> Solver:
    """Each call starts from the last solution. It gives the current at one end of a line, and we at the worse."""
    model = init_from_pandapower(net)
    series, start = TimeSeriesCPP(model), [np.full(len(model.get_bus_vn_kv()), 1.02 + 0j)]
    series.change_algorithm(AlgorithmType.NRSing_KLU)
    p_mw, q_mvar, rating_ka = mva.real.copy(), mva.imag.copy(), net.line.max_i_ka.to_numpy()
    gens, sgens = np.zeros((STEPS, len(model.get_generators()))), np.zeros((STEPS, 0))

    def solve(steps: slice) -> np.ndarray:
        series.compute_Vs(gens[steps], sgens[steps], p_mw[steps], q_mvar[steps], start[0], 20, 1e-8)
        voltages = series.get_voltages()
        start[0] = voltages[-1].copy()
        return np.hstack([np.abs(voltages[:, : len(net.bus)]), series.compute_flows() / rating_ka])

    return solve


def measure() -> Comparison:
    with quietly():
        net = network()
        swing = 1 + 0.3 * np.sin(np.arange(STEPS) * 2 * np.pi / 96)[:, None]
        factors = swing + np.random.default_rng(0).normal(0, 0.1, (STEPS, len(net.load)))
        mva = factors * (net.load.p_mw + 1j * net.load.q_mvar).to_numpy()
        solvers = {"ours": ours(net, mva), "lightsim2grid": lightsim2grid(net, mva)}
        in_one_call = {"lightsim2grid": lightsim2grid(net, mva)}  # it keeps to the number of steps of its first call
    solvers |= {
        f"power-grid-model, {m}": power_grid_model(net, mva, m) for m in ("newton_raphson", "iterative_current")
    }

    def one_by_one(solve: Solver) -> np.ndarray:
        return np.vstack([solve(slice(step, step + 1)) for step in range(STEPS)])

    in_turn = cpu_seconds_in_turn(*(partial(one_by_one, solve) for solve in solvers.values()), rounds=15)
    times = {name: each / STEPS for name, each in zip(solvers, in_turn, strict=True)}
    expected, buses = one_by_one(solvers["ours"]), len(net.bus)
    for name, solve in solvers.items():
        found = one_by_one(solve)
        np.testing.assert_allclose(found[:, :buses], expected[:, :buses], atol=1e-6)
        np.testing.assert_allclose(found[:, buses:], expected[:, buses:], atol=5e-3)
        if name != "ours":
            at_once = seconds(partial(in_one_call.get(name, solve), slice(0, STEPS)), 7, time.process_time) / STEPS
            print(
                f"  {name}: {times[name] * 1000:.3g} ms a step, and {at_once * 1000:.3g} ms with all steps in one call"
            )
    ours_s = times.pop("ours")
    fastest = min(times, key=lambda name: times[name])
    return Comparison(
        "power_flow_fastest", f"one grid step on {buses} buses", fastest, ours_s, times[fastest], target=0.5
    )


if __name__ == "__main__":
    print(measure())
