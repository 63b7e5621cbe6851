"""One slot of Hönen, Hurink and Zwart's study, on any grid, with a plan that misjudges the PV by a given share."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from configs.balancing.reference import RollingController
from cosim.clock import Span
from cosim.scenario.loader import load
from cosim.scenario.source import read_file

NORWEGIAN_FILE = "cineldi_mv.m"
NORWEGIAN_VARIABLE = "COSIM_CINELDI_MV"
METHODS = {
    "naive": {"method": "naive"},
    "planned_energy": {"target": "planned_energy"},
    "loss_aware": {"target": "loss_aware"},
    "offline": {"method": "offline"},
}
CAUSAL = "causal"
"""The reference that does not know the future."""
CAR_KW = 3
"""What the plan has each car draw."""


def norwegian_grid() -> Path | None:
    """The 124-bus grid of Sperstad et al., where the user has it."""
    path = Path(os.environ.get(NORWEGIAN_VARIABLE) or NORWEGIAN_FILE).expanduser()
    return path.resolve() if path.is_file() else None


def households(
    network: Any, slice_s: int, seed: int = 0, clouds: bool = True, kw_per_household: float = 0.9
) -> dict[str, Any]:
    """The shipped study's households on another grid, for the slot from noon, and as yet without agents.

    As in the paper's comparison no line binds, so that none clips a spike at the cost of the storage targets.
    """
    template = read_file(Path(__file__).with_name("scenario.yaml"))[0]
    devices = template["each_load_bus"]["devices"]
    car = devices["car"]
    gain = CAR_KW * car["efficiency"] * 4 / car["capacity_kwh"]
    car["sessions"] = [
        {"arrive": "2024-06-08 12:00", "leave": "2024-06-08 16:00", "soc": 0.5, "target_soc": 0.5 + gain}
    ]
    if not clouds:
        del devices["roof"]["available_kw"]["noise"]
    del devices["store"]["final_soc"]
    return {
        "time": {"start": "2024-06-08 12:00", "duration": "15min", "step": f"{slice_s}s", "zone": "Europe/Amsterdam"},
        "seed": seed,
        "grid": {"network": network, "own_loads": False, "max_loading_percent": 1000},
        "each_load_bus": {"kw_per_household": kw_per_household, "devices": devices},
    }


def with_agents(scenario: Mapping[str, Any], method: str, pv_error: float) -> dict[str, Any]:
    """Each microgrid has bought its true demand and its cars' charge, less 1 + `pv_error` times its true PV."""
    loaded = load(scenario)
    slot = Span(0, loaded.clock.duration, loaded.clock)
    planned_kw = dict.fromkeys(loaded.grid.bus_loads_kw, 0.0)
    each_kw: dict[str, float] = {"car": CAR_KW, "store": 0}
    for name, device in loaded.devices.items():
        family, bus = name.split("_")[:2]
        if family not in each_kw:
            model: Any = device.model
            each_kw[family] = (
                slot.mean(model.demand_kw) if family == "home" else -(1 + pv_error) * slot.mean(model.available_kw)
            )
        planned_kw[int(bus)] += each_kw[family]
    agents: dict[str, Any] = {"balancer": {"kind": "balancer", **({} if method == CAUSAL else METHODS[method])}}
    for bus, kw in planned_kw.items():
        agents[f"microgrid_{bus}"] = {
            "kind": RollingController if method == CAUSAL else "microgrid_controller",
            "parent": "balancer",
            "devices": [f"{family}_{bus}" for family in scenario["each_load_bus"]["devices"]],
            "planned_exchange_kw": kw,
        }
    return {**scenario, "agents": agents}


def deviation_kw(result: Any) -> np.ndarray:
    """All microgrids' exchange with the market, less their plan."""
    return (result.series("balancer", "market_kw") - result.series("balancer", "planned_exchange_kw")).to_numpy()
