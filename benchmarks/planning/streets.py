"""Random streets of homes with PV, batteries and cars behind one connection, planned centrally or by ADMM."""

import numpy as np


def street(
    seed: int, homes: int, hours: int = 24, step: str = "1h", generators: int = 0, central: bool = False
) -> dict:
    """The scenario. Its limit of 2.2 kW for each home is below what the cars and batteries would like at night."""
    random, start = (
        np.random.default_rng(seed),
        np.datetime64("2024-01-10T12:00") + np.timedelta64(33 * (seed % 10), "D"),
    )
    devices, agents = {}, {"street": {"kind": "economic_mpc" if central else "coordinator"}}

    def add(name: str, own: dict) -> None:
        devices.update(own)
        if not central:
            agents[name] = {"kind": "distributed_mpc", "parent": "street", "devices": list(own)}

    def after(hours: int) -> str:
        return str(start + np.timedelta64(hours, "h"))

    for n in range(homes):
        own = {f"load_{n}": {"kind": "load", "demand_kw": {"profile": "rural_feeder", "scale": random.uniform(1, 2.5)}}}
        if n % 3 != 2:
            own[f"roof_{n}"] = {"kind": "pv", "available_kw": {"profile": "pv", "scale": random.uniform(3, 9)}}
        if n % 3 != 1:
            size = {
                "capacity_kwh": random.uniform(5, 14),
                "max_kw": random.uniform(3, 5),
                "soc": random.uniform(0.1, 0.6),
            }
            own[f"store_{n}"] = {"kind": "battery", "efficiency": random.uniform(0.9, 0.97), **size}
        if n % 3 != 0:
            stay = {"arrive": after(random.integers(4, 9)), "leave": after(random.integers(17, 21))}
            stay |= {"soc": random.uniform(0.3, 0.5), "target_soc": 0.75}
            own[f"car_{n}"] = {"kind": "ev", "capacity_kwh": 50, "max_kw": 11, "sessions": [stay]}
        add(f"home_{n}", own)
    for n in range(generators):
        costs = {"cost_per_kwh": random.uniform(0.15, 0.25), "cost_per_h": 0.3, "start_cost": 0.5}
        add(f"plant_{n}", {f"chp_{n}": {"kind": "generator", "min_kw": 3, "max_kw": 6, "min_up": "2h", **costs}})
    return {
        "time": {"start": after(0), "duration": f"{hours}h", "step": step},
        "seed": seed,
        "grid": {"max_import_kw": 2.2 * homes, "max_export_kw": 2.2 * homes},
        "market": {"buy_per_kwh": {"profile": "price", "scale": 2.4, "offset": 0.15}, "sell_per_kwh": 0.04},
        "devices": devices,
        "agents": agents,
    }
