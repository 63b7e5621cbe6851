"""How a day under each kind of control grows from 10 to 100 homes, each on its own bus with PV and a battery."""

import time
from typing import Any

import cosim
from benchmarks.runtime.growth import network

HOMES = (10, 100)
PLANNING = {"replan": "12h"}
CONTROLS: dict[str, tuple[dict[str, Any] | None, dict[str, Any] | None]] = {
    "a local_controller in each": ({"kind": "scada"}, {"kind": "local_controller"}),
    "a lems in each": ({"kind": "scada"}, {"kind": "lems"}),
    "a microgrid_controller in each": (
        {"kind": "balancer", "slot": "1h"},
        {"kind": "microgrid_controller", "plan_from_forecast": True},
    ),
    "one economic_mpc": ({"kind": "economic_mpc", **PLANNING}, None),
    "one gems": ({"kind": "gems", **PLANNING}, None),
    "an economic_mpc in each": (None, {"kind": "economic_mpc", **PLANNING}),
}
"""The agent at the top, and the one in each home."""


def scenario(homes: int, top: dict[str, Any] | None, each: dict[str, Any] | None) -> dict[str, Any]:
    devices, agents = {}, {"top": top} if top else {}
    for bus in range(1, homes + 1):
        own = {
            f"load_{bus}": {"kind": "load", "demand_kw": {"profile": "household", "scale": 3 + bus % 5}},
            f"roof_{bus}": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 5 + bus % 3}},
            f"store_{bus}": {"kind": "battery", "capacity_kwh": 10 + bus % 7, "max_kw": 5, "efficiency": 0.95},
        }
        devices |= {name: device | {"bus": bus} for name, device in own.items()}
        if each:
            agents[f"home_{bus}"] = each | {"devices": list(own), "parent": "top" if top else None}
    return {
        "time": {"start": "2024-06-01", "duration": "1d", "step": "15min"},
        "grid": {"network": network(homes)},
        "market": {"buy_per_kwh": {"profile": "price"}},
        "devices": devices,
        "agents": agents,
    }


def cpu_s(study: dict[str, Any]) -> float:
    start = time.process_time()
    kpis = cosim.run(study).kpis
    assert kpis["fallbacks"] == kpis["diverged_steps"] == 0
    return time.process_time() - start


if __name__ == "__main__":
    for title, agents in CONTROLS.items():
        cpu_s(scenario(2, *agents))  # imports
        few_s, many_s = (cpu_s(scenario(homes, *agents)) for homes in HOMES)
        print(f"{title:32}{few_s:6.2f} s {many_s:6.2f} s {many_s / few_s:5.1f} times", flush=True)
