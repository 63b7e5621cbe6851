"""An outage of up to a day from each of a year's 8760 hours on one bus, against that year's own run.

No agent runs, so the year is as cheap as it can be. The time of `survival` includes a run of the year.
"""

import time

import pandas as pd

import cosim
from benchmarks.harness import Comparison

SITE = {
    "time": {"start": "2025-01-01", "duration": "365d", "step": "1h"},
    "devices": {
        "site": {"kind": "load", "demand_kw": {"profile": "business", "scale": 250}},
        "roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 500}},
        "store": {"kind": "battery", "capacity_kwh": 1000, "max_kw": 250, "efficiency": 0.95, "soc": 0.8},
    },
}


def by_whole_run(start: pd.Timestamp) -> int:
    """The battery idles until the outage, so the run can begin there."""
    day = {"start": start.isoformat(), "duration": "24h", "step": "1h"}
    result = cosim.run(SITE | {"time": day, "events": [{"kind": "grid_outage", "at": day["start"], "for": "24h"}]})
    return [*(result.series("site", "unserved_kw") > 1e-6), True].index(True)


def measure() -> Comparison:
    by_whole_run(pd.Timestamp("2025-01-01"))  # so that neither side pays for the imports
    start = time.process_time()
    cosim.run(SITE)
    between = time.process_time()
    hours = cosim.survival(SITE, "24h")
    ours_s, run_s = time.process_time() - between, between - start
    sample = hours.dropna().sample(20, random_state=0)
    assert sample.tolist() == [by_whole_run(time) for time in sample.index]
    return Comparison("survival", "8760 outages of up to 24 h", "the year's run", ours_s, run_s, target=0.5)


if __name__ == "__main__":
    print(measure())
