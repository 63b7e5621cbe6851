"""How far the bill of a planner that sees one day is above that of one plan for the whole month.

Each case is every second month of 2024, in hours, with a perfect forecast and a plan every six hours.
"""

import cosim

TIMED = {
    "default": 0.1,
    "periods": [
        {"days": "weekdays", "hours": ["16:00", "21:00"], "value": 0.3},
        {"days": "weekdays", "hours": ["07:00", "16:00"], "value": 0.18},
    ],
}
SPOT = {"profile": "price", "offset": 0.05}
CASES = {
    "2 h of the mean load, time of use": (TIMED, 0, 200),
    "3 h, time of use, PV": (TIMED, 400, 300),
    "3 h, spot prices, PV": (SPOT, 400, 300),
    "17 h, time of use": (TIMED, 0, 1500),
    "17 h, time of use, PV": (TIMED, 400, 1500),
}


def gap(month: int, price: dict, pv_kw: float, capacity_kwh: float) -> float:
    site = {
        "time": {"start": f"2024-{month:02}-01", "end": f"2024-{month + 1:02}-01", "step": "1h"},
        "market": {"buy_per_kwh": price, "sell_per_kwh": 0.04, "demand_charges": [{"per_kw": 14}]},
        "devices": {
            "site": {"kind": "load", "demand_kw": {"profile": "business", "scale": 250}},
            "roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": pv_kw}},
            "store": {
                "kind": "battery",
                "capacity_kwh": capacity_kwh,
                "max_kw": capacity_kwh / 2.5,
                "efficiency": 0.95,
            },
        },
    }
    daily, whole = (
        cosim.run(site | {"agents": {"ems": {"kind": "economic_mpc", "horizon": horizon, "replan": replan}}})
        for horizon, replan in (("24h", "6h"), ("31d", "never"))
    )
    return daily.bill["total"].sum() / whole.bill["total"].sum() - 1


if __name__ == "__main__":
    for name, case in CASES.items():
        gaps = [gap(month, *case) for month in range(1, 12, 2)]
        print(f"{name}: {sum(gaps) / len(gaps):.1%} in the mean, {max(gaps):.1%} at worst", flush=True)
