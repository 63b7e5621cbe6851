"""Writes the study's synthetic weather, and its load profiles in the format of mosaik-householdsim."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

HERE, HOUSES = Path(__file__).parent, 20
times = pd.date_range("2024-02-12", periods=97, freq="15min")
hours = np.arange(len(times)) / 4

weather = {
    "outdoor_c": 1 - 4 * np.cos((hours - 3) / 24 * 2 * np.pi),
    "sun_w_per_m2": 520 * np.maximum(np.cos((hours - 12.5) / 9.5 * np.pi), 0) ** 1.5 * (abs(hours - 12.5) < 5),
}
pd.DataFrame(weather, times.rename("time")).round(2).to_csv(HERE / "weather.csv")

# A base load, a morning and an evening peak, and appliances at random.
typical_w = 180 + 350 * np.exp(-(((hours - 7.5) / 1.2) ** 2)) + 700 * np.exp(-(((hours - 19) / 2.2) ** 2))
watts = typical_w[:, None] * np.random.default_rng(0).lognormal(0, 0.6, (len(times), HOUSES))
meta = {"start_date": f"{times[0]:%Y-%m-%d %H:%M}", "resolution": 15, "unit": "W", "num_profiles": HOUSES}
lines = ["# meta", json.dumps(meta), "# id_lists", json.dumps({"street": list(range(HOUSES))}), "# attrs"]
lines += ["num_hh" + ",1" * HOUSES, "num_residents" + ",3" * HOUSES, "# profiles"]
lines += [f"{time:%Y-%m-%d %H:%M}," + ",".join(f"{w:.0f}" for w in row) for time, row in zip(times, watts, strict=True)]
(HERE / "houses.data").write_text("\n".join(lines) + "\n", encoding="utf-8")
