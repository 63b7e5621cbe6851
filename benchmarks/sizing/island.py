"""The island that the sizing benchmarks size: PV, a battery and a diesel for an hourly year.

It has the load and the sun of Ouessant in 2016 where that file lies beside the project, and else shipped profiles.
"""

from pathlib import Path

OUESSANT = Path(__file__).resolve().parents[3] / "shared/data/island_2016.csv"
SUN, STORE, DIESEL = "devices.sun.available_kw.scale", "devices.store.capacity_kwh", "devices.diesel.max_kw"
RATE, PER_KWH, EFFICIENCY = 0.05, 0.24, 0.95
PRICES = {"sun": (1200, 20, 25), "store": (350, 10, 15), "diesel": (400, 0, 15)}
"""For each kW or kWh: the outlay and the yearly upkeep. Then the life in years."""


def scenario(days: int = 365) -> dict:
    demand, sun = {"profile": "rural_feeder", "scale": 5000}, {"profile": "pv"}
    if OUESSANT.exists():
        demand = {"file": str(OUESSANT), "column": "load_kw"}
        sun = {"file": str(OUESSANT), "column": "pv_kw_per_kwp", "unit": "kW"}
    units = {"sun": "kw", "store": "kwh", "diesel": "kw"}
    return {
        "time": {"start": "2016-01-01", "duration": f"{days}d", "step": "1h"},
        "grid": {"islanded": True},
        "devices": {
            "town": {"kind": "load", "demand_kw": demand},
            "sun": {"kind": "pv", "available_kw": sun | {"scale": 1}},
            "store": {"kind": "battery", "capacity_kwh": 1, "c_rate": 1, "efficiency": EFFICIENCY, "soc": 0},
            "diesel": {"kind": "generator", "max_kw": 1, "cost_per_kwh": PER_KWH},
        },
        "agents": {"rule": {"kind": "load_following"}},
        "investment": {
            "discount_rate": RATE,
            "devices": {
                name: {f"per_{units[name]}": price, f"upkeep_per_{units[name]}_year": upkeep, "life_years": life}
                for name, (price, upkeep, life) in PRICES.items()
            },
        },
        "sizing": {"choose": {SUN: [0, 10_000], STORE: [0, 20_000], DIESEL: [0, 3000]}},
    }


def yearly_price(name: str) -> float:
    price, upkeep, life = PRICES[name]
    return price * RATE / (1 - (1 + RATE) ** -life) + upkeep
