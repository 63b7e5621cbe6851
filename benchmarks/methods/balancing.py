"""One slot of one-second slices for 7092 households, against controllers that loop over their devices.

The 124-bus grid is used if `cineldi_mv.m` is in the working folder or named by COSIM_CINELDI_MV. Else as many
households stand on case57. `python -m benchmarks.methods.balancing --scaling` goes on to 100,000 households.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import cosim
from agents.balancing.balancer import Balancer
from agents.balancing.messages import Bid
from agents.balancing.microgrid import MicrogridController
from benchmarks.harness import Comparison
from configs.balancing import cases
from configs.balancing.networks import in_kilowatts
from cosim.site import Site
from models.grid.sources import read_network

HOUSEHOLDS = 7092
SLOT_S = 900
spent_s = [0.0]


def timed(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(self: Any, seen: cosim.Observation) -> Any:
        start = time.process_time()
        answer = method(self, seen)
        spent_s[0] += time.process_time() - start
        return answer

    return call


class TimedBalancer(Balancer):
    control = timed(Balancer.control)


class Ours(MicrogridController):
    report, control = timed(MicrogridController.report), timed(MicrogridController.control)


class PlainLoop(MicrogridController):
    """The paper's controller, one device after another. It serves this one slot, with no line at its limit."""

    _state: dict[str, Any] = {}

    @classmethod
    def prepare_team(cls, members: Sequence[Any], sites: Sequence[Site]) -> None:
        for member, site in zip(members, sites, strict=True):
            devices = [site.scenario.devices[name] for name in site.devices]
            member._state = {
                "loads": [device.name for device in devices if device.kind == "load"],
                "plants": [device.name for device in devices if device.kind == "pv"],
                "stores": {d.name: (d.model, target_soc(d)) for d in devices if d.kind in ("battery", "ev")},
                "bought": 0.0,
            }

    @timed
    def report(self, seen: cosim.Observation) -> Bid:
        state, left_s = self._state, SLOT_S - seen.span.start
        state["sun"] = {name: seen.actual(name, "available_kw") for name in state["plants"]}
        state["idle"] = sum(seen.actual(name, "demand_kw") for name in state["loads"]) - sum(state["sun"].values())
        state["bounds"] = {
            name: bounds_kw(model, seen.state(name, "soc"), target, left_s)
            for name, (model, target) in state["stores"].items()
        }
        floor, low, high, ceiling = (state["idle"] + sum(b[i] for b in state["bounds"].values()) for i in range(4))
        planned_kw, sun_kw = seen.span.mean(self.planned_exchange_kw), sum(state["sun"].values())
        state["wish"] = (planned_kw * SLOT_S - state["bought"]) / left_s
        return Bid(state["wish"], planned_kw, np.array([[floor, low, high, high + sun_kw, ceiling + sun_kw, 0]]))

    @timed
    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        state, p2p_kw = self._state, seen.from_parent.p2p_kw
        to_share_kw, sun_kw = state["wish"] + p2p_kw - state["idle"], sum(state["sun"].values())
        level_kw = fill_level([bounds[1:3] for bounds in state["bounds"].values()], to_share_kw)
        setpoints = {name: {"p_kw": min(max(level_kw, b[1]), b[2])} for name, b in state["bounds"].items()}
        stored_kw = sum(setpoint["p_kw"] for setpoint in setpoints.values())
        curtailed_kw = min(max(to_share_kw - stored_kw, 0), sun_kw)
        if curtailed_kw > 1e-9:
            setpoints |= {name: {"p_kw": kw * (curtailed_kw / sun_kw - 1)} for name, kw in state["sun"].items()}
        market_kw = state["idle"] + stored_kw + curtailed_kw - p2p_kw
        state["bought"] += market_kw
        seen.record(market_kw=market_kw)
        return setpoints


def target_soc(device: Any) -> float:
    if device.kind == "battery":
        return device.model.soc
    session = device.model.sessions[0]
    return session.soc + (session.target_soc - session.soc) * SLOT_S / session.leave


def bounds_kw(model: Any, soc: float, target: float, left_s: float) -> list[float]:
    """Eq. 9 and 10 for a slice of one second, and around them the bounds without the target."""
    kws, eta = model.capacity_kwh * 3600, model.efficiency
    fastest_in, fastest_out = model.max_kw * eta, model.max_kw / eta
    floor, ceiling = max(-soc * kws, -fastest_out), min((1 - soc) * kws, fastest_in)
    low = min(max((target - soc) * kws - (left_s - 1) * fastest_in, floor), ceiling)
    high = min(max((target - soc) * kws + (left_s - 1) * fastest_out, floor), ceiling)
    return [kw / eta if kw > 0 else kw * eta for kw in (floor, low, high, ceiling)]


def fill_level(bounds: list[list[float]], total_kw: float) -> float:
    """Raise the level from one bound to the next until the total is reached."""
    filled_kw, level_kw, rising = sum(low for low, _ in bounds), 0.0, 0
    for next_kw, change in sorted([(low, 1) for low, _ in bounds] + [(high, -1) for _, high in bounds]):
        if rising > 0 and filled_kw + rising * (next_kw - level_kw) >= total_kw:
            return level_kw + (total_kw - filled_kw) / rising
        filled_kw, level_kw, rising = filled_kw + rising * (next_kw - level_kw), next_kw, rising + change
    return level_kw


def scenario(households: int, method: str) -> dict[str, Any]:
    """A grid with more households than it was built for gets parallel lines."""
    path = cases.norwegian_grid()
    network, own = (str(path), HOUSEHOLDS) if path else (in_kilowatts("case57"), 1389)
    study = cases.households(network, 1, kw_per_household=0.9 * own / households)
    if households > HOUSEHOLDS or not path:
        study["grid"]["network"] = stronger(network, households / own)
    return cases.with_agents(study, method, pv_error=0.1)


def stronger(network: Any, factor: float) -> Any:
    net = read_network(Path(network) if isinstance(network, str) else network, [])
    for table in ("line", "trafo"):
        net[table]["parallel"] = int(np.ceil(factor))
    return net


def run_with(controller: type, study: dict[str, Any]) -> tuple[float, float, np.ndarray]:
    """The seconds spent in the agents and in the whole run, and each microgrid's exchange."""
    agents = {n: a | {"kind": TimedBalancer if n == "balancer" else controller} for n, a in study["agents"].items()}
    spent_s[0], start = 0.0, time.process_time()
    result = cosim.run(study | {"agents": agents})
    whole_s = time.process_time() - start
    assert result.kpis["diverged_steps"] == 0
    return spent_s[0], whole_s, np.array([result.series(name, "market_kw") for name in agents])


def measure() -> Comparison:
    study = scenario(HOUSEHOLDS, "planned_energy")
    ours_s, whole_s, ours_kw = run_with(Ours, study)
    peer_s, _, peer_kw = run_with(PlainLoop, study)
    np.testing.assert_allclose(ours_kw, peer_kw, atol=1e-4)
    ours_s, whole_s = np.median([(ours_s, whole_s), *(run_with(Ours, study)[:2] for _ in range(2))], axis=0)
    grid = "the 124-bus grid" if cases.norwegian_grid() else "case57"
    what = f"the agents in 900 slices of about 7092 households on {grid}; {whole_s:.1f} s with loading and the AC plant"
    return Comparison("balancing", what, "a loop over devices", ours_s, peer_s, target=40)


def run_at_scale(households: int) -> str:
    study = scenario(households, "loss_aware")
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        result = cosim.run(study, f"{folder}/result")
        seconds, count = time.process_time() - start, sum(name.startswith("home_") for name in result.steps)
    assert result.kpis["diverged_steps"] == 0
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return f"{count:,} households: {seconds:.0f} s of CPU for {SLOT_S} s, with results and report; {gigabytes:.2f} GB"


def scaling() -> None:
    """Each size in a process of its own, so that its memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(run_at_scale, [25_000, 50_000, 100_000]):
            print(line, flush=True)


if __name__ == "__main__":
    if "--scaling" in sys.argv:
        scaling()
    else:
        print(measure())
