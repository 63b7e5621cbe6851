"""Makes the data in this folder. It needs the `simbench` extra: python configs/data/extract.py"""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import simbench

HERE = Path(__file__).parent
YEAR = pd.date_range("2016-01-01", "2017-01-01", freq="15min", inclusive="left")
DEMANDS = {
    "household": ("H0-A", "A household"),
    "household_b": ("H0-B", "A second household"),
    "household_c": ("H0-C", "A third household"),
    "farm": ("L2-A", "A farm"),
    "dairy_farm": ("L1-A", "A dairy farm"),
    "business": ("G0-A", "A small business"),
    "rural_feeder": ("lv_rural2", "All loads of a rural low-voltage grid"),
    "suburban_feeder": ("lv_semiurb4", "All loads of a suburban low-voltage grid"),
}
PLANTS = {
    "pv": ("PV5", "A PV plant"),
    "pv_b": ("PV8", "A second PV plant"),
    "pv_c": ("PV6", "A third PV plant"),
    "wind": ("WP4", "A wind turbine"),
    "hydro": ("Hydro1", "A run-of-river plant"),
    "biomass": ("BM1", "A biomass plant"),
}


def on_the_wall_clock(table: pd.DataFrame, column: str) -> np.ndarray:
    """SimBench stamps German local time. The repeated hour is dropped, and the missing one interpolated."""
    values = table[column].set_axis(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M"))
    return values[~values.index.duplicated()].reindex(YEAR).interpolate().clip(lower=0).to_numpy()


def synthetic_price(sun: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """Hourly, per kWh: a morning and an evening peak, cheaper weekends, less when sun and wind are strong."""
    hour = YEAR.hour.to_numpy()
    peaks = 0.04 * np.exp(-(((hour - 7.5) / 1.8) ** 2)) + 0.09 * np.exp(-(((hour - 19.5) / 2.2) ** 2))
    daily = np.repeat(np.random.default_rng(2016).normal(0, 0.01, 366), 96)
    price = 0.105 + peaks - 0.02 * (YEAR.weekday.to_numpy() >= 5) - 0.15 * sun - 0.04 * wind + daily
    return np.repeat(price.reshape(-1, 4).mean(axis=1), 4)


def write_profiles() -> None:
    tables, profiles, catalogue = simbench.get_all_simbench_profiles(0), {}, {}
    for name, (code, text) in DEMANDS.items():
        profiles[name] = on_the_wall_clock(tables["load"], f"{code}_pload")
        text = f"{text}, as a share of the rated demand"
        catalogue[name] = {"description": text, "source": f"SimBench {code}", "weekdays": True}
    for name, (code, text) in PLANTS.items():
        profiles[name] = on_the_wall_clock(tables["renewables"], code)
        text = f"{text}, as a share of the rated power"
        catalogue[name] = {"description": text, "source": f"SimBench {code}", "weekdays": False}
    profiles["price"] = synthetic_price(profiles["pv"], profiles["wind"])
    catalogue["price"] = {
        "description": "A synthetic day-ahead price, per kWh",
        "source": "synthetic",
        "weekdays": False,
    }
    stored = pd.DataFrame({name: np.round(values * 10_000).astype(np.int16) for name, values in profiles.items()})
    stored.to_parquet(HERE / "profiles.parquet", compression="zstd", compression_level=19, index=False)
    (HERE / "profiles.json").write_text(json.dumps(catalogue, indent=1) + "\n", encoding="utf-8")


def write_network() -> None:
    net = simbench.get_simbench_net("1-LV-rural1--0-no_sw")
    for table in ("profiles", "loadcases", "substation"):
        net.pop(table, None)
    net.measurement = net.measurement.iloc[:0]
    net.bus["name"] = net.bus["name"].str.replace("LV1.101 Bus", "bus").replace("MV1.101 Bus 4", "substation")
    net.line["name"] = net.line["name"].str.replace("LV1.101 Line", "line")
    net.trafo["name"] = "transformer"
    net.std_types = {kind: {} for kind in net.std_types}
    pp.to_json(net, str(HERE / "lv_rural1.json"))


if __name__ == "__main__":
    write_profiles()
    write_network()
