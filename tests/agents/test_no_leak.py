"""Without foresight, no built-in agent's setpoints depend on demand or weather that is yet to come.

`LEAK_SEEDS=20` draws so many cases for each hierarchy and forecast.
"""

import os

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.loading import kinds
from cosim.runtime.runners.setpoint_validator import SetpointValidator
from support import FEEDER

STEPS, STEP_S, PAST_DAYS = 6, 900, {"persistence": 1, "learned": 4}
TYPICAL = {"homes": 40, "roofs": 110, "field": 50, "water": 60, "gas": 8}
OUT = {"events": [{"kind": "grid_outage", "at": "2024-06-10 12:15", "for": "45min"}]}
WHOLE_RUN = {"at": "2024-06-10 12:00", "for": "2h"}
LONG_OUT = {"events": [{"kind": "grid_outage", **WHOLE_RUN}, {"kind": "device_outage", "device": "roofs", **WHOLE_RUN}]}
AREA = ["homes", "roofs", "store"]
PLANNER = {"horizon": "2h"}
MICROGRID = {"kind": "microgrid_controller", "parent": "top", "plan_from_forecast": True}
HIERARCHIES = {
    "mpc": {
        "agents": {"top": {"kind": "economic_mpc", **PLANNER}, "rule": {"kind": "self_consumption", "parent": "top"}}
    },
    "ensemble": {"agents": {"top": {"kind": "economic_mpc", "scenarios": 3, "risk": 0.5, **PLANNER}}},
    "rural": {
        "agents": {
            "top": {"kind": "gems", **PLANNER},
            "scada": {
                "kind": "scada",
                "parent": "top",
                "rules": [{"watch": "grid", "attribute": "p_kw", "below": -90}],
            },
            "lems": {"kind": "lems", "parent": "scada", "devices": []},
            "local": {"kind": "local_controller", "parent": "lems", "devices": AREA},
        }
    },
    "lems": {"agents": {"lems": {"kind": "lems", "devices": AREA}, "local": {"kind": "local_controller"}}},
    "envelopes": {
        "members": {"a": {"devices": AREA}, "b": {"devices": ["field", "spare"]}},
        "agents": {
            "top": {"kind": "operating_envelopes", **PLANNER},
            "one": {"kind": "economic_mpc", "parent": "top", "devices": AREA, **PLANNER},
            "two": {"kind": "self_consumption", "parent": "top", "devices": ["field", "spare"]},
        },
    },
    "switch": {"agents": {"top": {"kind": "switch_control", **PLANNER}}},
    "island": {"agents": {"top": {"kind": "islanded_mpc", "weights": {"renewable_per_kw2h": 1e-3}, **PLANNER}}, **OUT},
    "balancing": {
        "agents": {
            "top": {"kind": "balancer", "slot": "1h", "devices": []},
            "one": MICROGRID | {"devices": AREA},
            "two": MICROGRID | {"devices": ["field", "spare"]},
        }
    },
    "load_following": {"agents": {"rule": {"kind": "load_following"}}, **LONG_OUT},
    "cycle_charging": {"agents": {"rule": {"kind": "cycle_charging"}}, **LONG_OUT},
    "distributed": {
        "links": {"max_rounds": 7},
        "agents": {
            "top": {"kind": "coordinator", **PLANNER},
            "one": {"kind": "distributed_mpc", "parent": "top", "devices": AREA},
            "two": {"kind": "distributed_mpc", "parent": "top", "devices": ["field", "spare", "diesel", "tower"]},
        },
    },
}
USERS_OWN = {"mosaik", "fmu"}
"""These only connect a controller of the user's."""


def site(file, forecast):
    def series(column):
        return {"file": str(file), "column": column}

    store = {"kind": "battery", "capacity_kwh": 60, "max_kw": 30, "inverter_kva": 35, "efficiency": 0.95}
    tank = {"efficiency": 0.35, "volume_m3": 200, "min_m3": 150, "max_m3": 250}
    devices = {
        "homes": {"kind": "load", "demand_kw": series("homes"), "curtail_max": 0.2, "curtail_cost_per_kwh": 0.5},
        "roofs": {"kind": "pv", "available_kw": series("roofs")},
        "field": {"kind": "wind", "available_kw": series("field")},
        "store": store,
        "spare": store,
        "diesel": {"kind": "generator", "max_kw": 30, "min_kw": 5, "cost_per_kwh": 0.25, "start_delay": "5min"},
        "tower": {"kind": "water_tower", "pump_kw": 30, "head_m": 50, "demand_m3_per_h": series("water"), **tank},
        "digester": {"kind": "biogas_plant", "max_kw": 30, "inflow_m3_per_h": series("gas"), **tank}
        | {"lhv_kwh_per_m3": 6},
    }
    return {
        "time": {"start": "2024-06-10 12:00", "duration": f"{STEPS * STEP_S}s", "step": f"{STEP_S}s"},
        "grid": {"network": str(FEEDER), "vm_max_pu": 1.04, "max_export_kw": 100},
        "market": {"buy_per_kwh": [0.2, 0.3, 0.1, 0.4, 0.2, 0.3], "sell_per_kwh": 0.05},
        "forecast": {"kind": forecast},
        "sensors": {"foresight": False},
        "devices": {name: device | {"bus": "end"} for name, device in devices.items()},
    }


@pytest.fixture
def setpoints_of(tmp_path, monkeypatch):
    """For a scenario and its series: each agent's setpoints in each step, as exact text."""
    told, entries = {}, SetpointValidator.entries

    def noting(validator, setpoints):
        given = entries(validator, setpoints)
        told.setdefault(id(validator), []).append(
            repr([np.asarray(x).tolist() for e in given.values() for f in e for x in f])
        )
        return given

    def run(scenario, table):
        told.clear()
        table.to_csv(tmp_path / "series.csv", index_label="time")
        cosim.run(scenario)
        return list(zip(*told.values(), strict=True))

    monkeypatch.setattr(SetpointValidator, "entries", noting)
    return run


def two_futures(seed, forecast):
    """They part in a step that is drawn too."""
    random = np.random.default_rng(seed)
    times = pd.date_range(end="2024-06-10 14:00", periods=PAST_DAYS[forecast] * 96 + 9, freq=f"{STEP_S}s")
    one, other = (
        pd.DataFrame(random.uniform(0.2, 1.8, (len(times), 5)) * [*TYPICAL.values()], times, TYPICAL) for _ in "12"
    )
    step = int(random.integers(1, STEPS - 2))
    other.iloc[: step - 9] = one.iloc[: step - 9]
    other.iloc[step - 9 :] *= 1.5  # beyond all that has been, so that a peek at a series' maximum shows too
    return one, other, step


def test_every_built_in_agent_is_tried():
    tried = {agent["kind"] for hierarchy in HIERARCHIES.values() for agent in hierarchy["agents"].values()}
    assert tried == kinds.installed("agents").keys() - USERS_OWN


SEEDS = range(int(os.environ.get("LEAK_SEEDS", 1)))
CASES = [
    (name, forecast, 100 * number + seed)
    for number, name in enumerate(HIERARCHIES)
    for forecast in (PAST_DAYS if len(SEEDS) > 1 else ["learned" if name == "ensemble" else "persistence"])
    for seed in SEEDS
]


@pytest.mark.parametrize(("name", "forecast", "seed"), CASES)
def test_setpoints_agree_up_to_and_in_the_step_in_which_two_futures_part(name, forecast, seed, setpoints_of, tmp_path):
    one, other, step = two_futures(seed, forecast)
    scenario = site(tmp_path / "series.csv", forecast) | HIERARCHIES[name]
    first, second = setpoints_of(scenario, one), setpoints_of(scenario, other)
    assert first[: step + 1] == second[: step + 1]
    assert first != second


def test_the_same_comparison_finds_foresight(setpoints_of, tmp_path):
    one, other, step = two_futures(0, "persistence")
    scenario = site(tmp_path / "series.csv", "persistence") | HIERARCHIES["mpc"] | {"sensors": {}}
    first, second = setpoints_of(scenario, one), setpoints_of(scenario, other)
    assert first[:step] == second[:step] and first[step] != second[step]
