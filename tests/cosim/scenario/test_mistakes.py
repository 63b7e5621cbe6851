import pytest

import cosim
from support import near, refusal, run, values, write

TIME = "time: {start: 2024-01-01, duration: 2h, step: 1h}\n"
STORE = "devices:\n  store: {kind: battery, capacity_kwh: 10, max_kw: 5}\n"


def test_every_mistake_has_its_line_its_key_and_its_remedy():
    path = write("""
        time: {start: 2024-01-01, duration: 2h, step: 1h}
        markt: {buy_per_kwh: 1}
        forecast: {kind: noisey}
        devices:
          store:
            kind: battery
            capacity_kwh: 10
            max_kw: 5
            soc: 65
            loss_kw: {aa: 1}
            max_kw: 6
          house: {kind: load, demand: 1, step: 90}
          roof: {kind: pv, available_kw: {profile: pv, scael: 2}}
          shed: {kind: batery}
        agents:
          ems: {kind: economic_mpc, devices: [stor], parent: boss}
    """)
    with pytest.raises(cosim.InputError) as caught:
        cosim.run(path)
    assert [problem.removeprefix(f"{path}:") for problem in caught.value.problems] == [
        "2: markt is not a known key. Did you mean 'market'?",
        "3: forecast.kind: 'noisey' is not a known kind. Did you mean 'noisy'? Your own is written file.py:Class.",
        "9: devices.store.soc is 65; it is a share from 0 to 1. Did you mean 0.65?",
        "10: devices.store.loss_kw.aa is not a known key. Did you mean 'a'?",
        f"11: devices.store.max_kw is repeated; it first stands at {path}:8",
        "12: devices.house.step: 90 is not a duration; write a number and a unit, such as 15s, 10min, 1.5h or 7d",
        "12: devices.house.demand is not a known key. Did you mean 'demand_kw'?",
        "13: devices.roof.available_kw.scael is not a known key. Did you mean 'scale'?",
        "14: devices.shed.kind: 'batery' is not a known kind. Did you mean 'battery'? "
        "A class of your own is written file.py:Class.",
        "16: agents.ems.parent: there is no agent 'boss'.",
        "16: agents.ems.devices[0]: there is no device 'stor'. Did you mean 'store'?",
    ]


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ("", "at least `time`"),
        ("devices: {}", "time is missing"),
        ("time: {start: 2024-01-01, step: 1h}", "either `duration` or `end`"),
        ("time: {start: 2024-01-02, end: 2024-01-01, step: 1h}", "not after its `start`"),
        ("time: {start: 2024-02-30, duration: 1h, step: 1h}", "is not a time"),
        ("time: {start: 2024-01-01, duration: 1h, step: 0.5s}", "not a whole number of seconds"),
        ("time: {start: 2024-01-01, duration: 1h, step: 1h, zone: Berlin}", "Did you mean 'Europe/Berlin'?"),
        ("time: {start: 2024-03-31 02:30, duration: 1h, step: 1h, zone: Europe/Berlin}", "does not exist"),
        ("time: {start: 2024-10-27 02:30, duration: 1h, step: 1h, zone: Europe/Berlin}", "02:30:00+02:00 or"),
        ("time: {start: 2024-01-01, duration: 3650d, step: 1h}\ngrid: {step: 1s}", "grid.step is 1s, which makes"),
        (TIME + "format: 2", "reads format 1"),
        (TIME + "seed: -1", "seed is -1; it must be 0 or more"),
        (TIME + "devices: [a, b]", "must give each entry a name"),
        (TIME + "devices: {a: {demand_kw: 1}}", "needs a `kind`"),
        (TIME + "devices: {a: {kind: economic_mpc}}", "it belongs under `agents`"),
        (TIME + "devices: {grid: {kind: load, demand_kw: 1}}", "choose another"),
        (TIME + "devices: {a: {kind: battery, capacity_kwh: true, max_kw: 1}}", "it must be a number"),
        (TIME + "devices: {a: {kind: battery, capacity_kwh: 10 kWh, max_kw: 1}}", "it must be a plain number"),
        (TIME + "devices: {a: {kind: battery, capacity_kwh: .inf, max_kw: 1}}", "finite"),
        (TIME + "devices: {a: {kind: battery, capacity_kwh: 1, max_kw: 1, efficiency: 0}}", "it must be above 0"),
        (TIME + "devices: {a: {kind: battery, capacity_kwh: 1, max_kw: 1, efficiency: 95}}", "Did you mean 0.95?"),
        (TIME + "devices: {a: {kind: load, demand_kw: [1]}}", "first missing time is 2024-01-01 01:00"),
        (TIME + "devices: {a: {kind: load, demand_kw: [1, x]}}", "demand_kw[1] is 'x'"),
        (TIME + "devices: {a: {kind: load, demand_kw: [1, true]}}", "it must be a number"),
        (TIME + "devices: {a: {kind: load, demand_kw: meter.csv}}", "{file: meter.csv}"),
        (TIME + "devices: {a: {kind: load, demand_kw: {file: meter.csv}}}", "there is no file"),
        (TIME + "devices: {a: {kind: load, demand_kw: {profile: houshold}}}", "Did you mean 'household'?"),
        (TIME + STORE + "agents: {store: {kind: economic_mpc}}", "has the name of a device"),
        (TIME + STORE + "agents: {a: {kind: economic_mpc}, b: {kind: economic_mpc}}", "side by side"),
        (TIME + "agents: {a: {kind: economic_mpc, parent: b}, b: {kind: economic_mpc, parent: a}}", "in a circle"),
        (
            TIME
            + STORE
            + "agents: {a: {kind: economic_mpc, devices: [store]}, b: {kind: economic_mpc, devices: store}}",
            "already has the commander 'a'",
        ),
        (TIME + "events: [{kind: device_outage, at: 2024-01-01, for: 1h}]", "needs `device`"),
        (TIME + "events: [{kind: link_outage, agent: x, at: 2024-01-01, for: 1h}]", "there is no agent 'x'"),
        (TIME + "baseline: {set: {devices.x.soc: 1}}", "there is no 'x' in devices"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(scenario, cause):
    assert cause in refusal(scenario)


def test_a_wrong_time_does_not_hide_the_other_mistakes():
    message = refusal(
        "time: {start: soon, duration: 1h, step: 1h}\ndevices: {a: {kind: load, demand_kw: [.nan], x: 1}}"
    )
    assert [key in message for key in ("time.start", "demand_kw", "devices.a.x")] == [True] * 3


def test_anchors_merge_and_any_text_is_a_name():
    result = run(TIME + "devices:\n  1: &lamp {kind: load, demand_kw: 1}\n  no: {<<: *lamp, demand_kw: 2e0}")
    assert values(result, "1", "p_kw") + values(result, "no", "p_kw") == [1, 1, 2, 2]


def test_overrides_change_add_and_remove_keys_and_leave_the_callers_dict_alone():
    devices = {"a.b": {"kind": "load", "demand_kw": [1, 2]}, "c": {"kind": "load", "demand_kw": 50}}
    scenario = {"time": {"start": "2024-01-01", "duration": "2h", "step": "1h"}, "devices": devices}
    overrides = {"devices.a.b.demand_kw.1": 5, "devices.c": None, "market.buy_per_kwh": 2}
    assert cosim.run(scenario, overrides=overrides).kpis["cost"] == near(12)
    assert cosim.run(scenario).kpis["import_kwh"] == near(103)


def test_a_mistake_in_an_override_is_not_blamed_on_the_file():
    assert refusal(TIME + STORE, overrides={"devices.store.soc": 2}).startswith("--set: devices.store.soc is 2")


@pytest.mark.parametrize("kind", ["economic_mpc", "islanded_mpc", "gems", "switch_control"])
def test_a_plan_of_more_than_a_million_steps_is_refused(kind):
    scenario = "time: {start: 2024-01-01, duration: 12d, step: 1s}\ndevices: {home: {kind: load, demand_kw: 1}}\n"
    message = refusal(scenario + f"agents: {{ems: {{kind: {kind}, step: 1s, horizon: 30d}}}}")
    assert "a horizon of 30d is 1,036,800 steps of 1s, and a plan may have 1,000,000" in message
