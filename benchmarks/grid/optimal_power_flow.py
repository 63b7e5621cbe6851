"""One step of the AC optimal power flow against pandapower.runopp: the least curtailment that holds 1.05 pu."""

import copy
import statistics
import time

import numpy as np
import pandapower as pp
from pandapower.networks import case33bw

from agents.network.controllable_devices import ControllableDevices
from agents.network.correction import Corrector, least_change
from benchmarks.harness import Comparison
from cosim.clock import Span
from cosim.scenario.loader import load
from cosim.sensing.network_view import NetworkView
from cosim.site import Site
from models.grid.sources import quietly

PEAK_KW = {12: 1500, 17: 2000, 21: 2500, 24: 2500, 32: 2500}
"""PV plants, by bus."""
SUN = [0.70, 0.78, 0.85, 0.92, 1.0, 0.95, 0.88, 0.97, 0.81, 0.74, 0.66]
STEP_S = 900


def ours(warm: bool) -> tuple[list[float], list[float]]:
    """The kW fed in and the seconds taken, in each step. The first step loads the solvers."""
    plants = {
        f"pv_{bus}": {"kind": "pv", "bus": bus, "available_kw": [kw * sun for sun in SUN]}
        for bus, kw in PEAK_KW.items()
    }
    scenario = load(
        {
            "time": {"start": "2024-06-01 10:00", "duration": f"{len(SUN) * STEP_S}s", "step": f"{STEP_S}s"},
            "grid": {"network": {"pandapower": "case33bw"}, "vm_min_pu": 0.9, "vm_max_pu": 1.05},
            "devices": plants,
            "agents": {"gems": {"kind": "gems"}},
        }
    )
    devices = ControllableDevices(Site(scenario, "gems"), plants, lambda device: device.model)
    view = NetworkView(scenario)
    corrector = Corrector(view, devices, None, margin_pu=0, time_limit_s=60)
    fed_kw, seconds = [], []
    for k in range(len(SUN)):
        if k and not warm:
            corrector.opf.forget()
        span, start = Span(k * STEP_S, (k + 1) * STEP_S, scenario.clock), time.process_time()
        corrector.turn_to(view, span, None, {})
        ranges = devices.ranges(devices.kva({}, span), span)
        kva = corrector.correct(np.zeros(scenario.grid.node_count, complex), ranges, least_change(devices, ranges.kva))
        seconds.append(time.process_time() - start)
        fed_kw.append(-kva.real.sum())
    return fed_kw, seconds


def peer(warm: bool) -> tuple[list[float], list[float]]:
    """Its warm start is a power flow with the plants at their last optimum."""
    net = case33bw()
    net.poly_cost = net.poly_cost.iloc[:0]
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = [-100.0, 100.0, -100.0, 100.0]
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = [0.9, 1.05]
    for bus in PEAK_KW:
        plant = pp.create_sgen(net, bus, 0, min_p_mw=0, max_p_mw=0, min_q_mvar=0, max_q_mvar=0, controllable=True)
        pp.create_poly_cost(net, plant, "sgen", cp1_eur_per_mw=-1)
    fed_kw, seconds = [], []
    for k, sun in enumerate(SUN):
        step = net if warm else copy.deepcopy(net)
        if warm and k:
            step.sgen["p_mw"] = step.res_sgen.p_mw
        step.sgen["max_p_mw"] = [kw * sun / 1000 for kw in PEAK_KW.values()]
        start = time.process_time()
        with quietly():
            pp.runopp(step, init="pf" if warm and k else "flat")
        seconds.append(time.process_time() - start)
        fed_kw.append(step.res_sgen.p_mw.sum() * 1000)
    return fed_kw, seconds


def compare(name: str, warm: bool, target: float) -> Comparison:
    (our_kw, our_s), (peer_kw, peer_s) = ours(warm), peer(warm)
    assert all(fed < sun * sum(PEAK_KW.values()) - 10 for fed, sun in zip(peer_kw, SUN, strict=True)), "none curtailed"
    np.testing.assert_allclose(our_kw, peer_kw, rtol=1e-4)
    what = "a step on case33bw with five PV plants, the sun changing from step to step"
    medians = statistics.median(our_s[1:]), statistics.median(peer_s[1:])
    return Comparison(name, what, f"pandapower.runopp, {'warm' if warm else 'cold'}", *medians, target=target)


def measure() -> Comparison:
    return compare("optimal_power_flow", warm=True, target=50)


if __name__ == "__main__":
    print(measure())
