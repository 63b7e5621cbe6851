"""What must hold for any scenario."""

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cosim
from support import FEEDER, near

HOURS = 3
QUICK = settings(
    max_examples=25, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
STEPS = st.sampled_from(["7min", "15min", "25min", "1h"])


def tenths(low, high):
    return st.integers(round(low * 10), round(high * 10)).map(lambda count: count / 10)


def hourly(low, high):
    return st.lists(tenths(low, high), min_size=HOURS, max_size=HOURS).map(lambda v: {"values": v, "step": "1h"})


def kind(name, optional=None, **required):
    return st.fixed_dictionaries({"kind": st.just(name), **required}, optional=optional)


DEVICE = st.one_of(
    kind("load", {"curtail_max": tenths(0, 1), "curtail_cost_per_kwh": tenths(0, 1)}, demand_kw=hourly(0, 20)),
    kind("pv", {"control": st.sampled_from(["none", "switch", "adjust"])}, available_kw=hourly(0, 30)),
    kind(
        "battery",
        {
            "efficiency": tenths(0.7, 1),
            "soc_min": tenths(0, 0.3),
            "soc_max": tenths(0.7, 1),
            "standby_kw": tenths(0, 0.3),
        }
        | {"wear_cost_per_kwh": tenths(0, 0.2), "inverter_kva": tenths(1, 20)},
        capacity_kwh=tenths(1, 30),
        max_kw=tenths(0, 15),
        soc=tenths(0.3, 0.7),
    ),
    kind(
        "generator",
        {"min_kw": tenths(0, 5), "min_up": STEPS, "min_down": STEPS, "ramp_kw_per_h": tenths(1, 30)}
        | {"start_cost": tenths(0, 2), "cost_per_kw2h": st.just(0.01), "running": st.booleans()},
        max_kw=tenths(5, 20),
        cost_per_kwh=tenths(0, 1),
    ),
)
MARKET = st.fixed_dictionaries({"buy_per_kwh": hourly(-0.5, 1), "sell_per_kwh": hourly(-0.5, 1)})
EVENT = st.fixed_dictionaries(
    {"at": st.integers(0, 170).map(lambda minute: f"2024-01-01 {minute // 60:02}:{minute % 60:02}"), "for": STEPS}
).flatmap(
    lambda when: st.sampled_from(
        [{"kind": "grid_outage"}, {"kind": "line_outage", "line": 0}, {"kind": "device_outage", "device": "0"}]
    ).map(lambda what: what | when)
)


class Erratic(cosim.Agent):
    def control(self, seen):
        draws = np.random.default_rng(int(seen.span.start)).uniform(-40, 40, len(seen.site.devices))
        return {name: {"p_kw": p_kw} for name, p_kw in zip(seen.site.devices, draws, strict=True)}


def scenario(devices, step="1h", **sections):
    time = {"start": "2024-01-01", "duration": f"{HOURS}h", "step": step}
    return {"time": time, "devices": {str(i): device for i, device in enumerate(devices)}, **sections}


@QUICK
@given(
    placed=st.lists(st.tuples(DEVICE, STEPS, st.sampled_from([1, 2])), min_size=1, max_size=5),
    steps=st.tuples(STEPS, STEPS),
    agent=st.sampled_from([Erratic, "economic_mpc"]),
    market=MARKET,
    events=st.lists(EVENT, max_size=2),
)
def test_energy_balances_and_every_device_keeps_its_limits(placed, steps, agent, market, events):
    devices = [device | {"step": step, "bus": bus} for device, step, bus in placed]
    sections = {"grid": {"network": FEEDER}, "agents": {"boss": {"kind": agent, "step": steps[1]}}}
    result = cosim.run(scenario(devices, steps[0], market=market, events=events, **sections))
    assert (result.kpis["balance_error_kwh"], result.kpis["fallbacks"]) == (near(0), 0)
    for name, device in enumerate(devices):
        p_kw = result.series(str(name), "p_kw")
        if device["kind"] == "battery":
            soc, efficiency = result.series(str(name), "soc"), device.get("efficiency", 1)
            assert device.get("soc_min", 0) - 1e-9 <= soc.min() <= soc.max() <= device.get("soc_max", 1) + 1e-9
            assert p_kw.abs().max() <= device["max_kw"] + device.get("standby_kw", 0) + 1e-9
            drawn_kwh = p_kw.to_numpy() @ np.diff(soc.index.as_unit("s").asi8) / 3600
            gained_kwh = (soc.iloc[-1] - soc.iloc[0]) * device["capacity_kwh"]
            lossless = efficiency == 1 and not device.get("standby_kw")
            assert gained_kwh == near(drawn_kwh) if lossless else gained_kwh <= drawn_kwh + 1e-6
        elif device["kind"] == "generator":
            assert -device["max_kw"] - 1e-9 <= p_kw.min() <= p_kw.max() <= 1e-9
        else:
            whole_kw = result.series(str(name), "demand_kw" if device["kind"] == "load" else "available_kw")
            share = (p_kw if device["kind"] == "load" else -p_kw).between(-1e-9, whole_kw + 1e-9)
            assert share.all()


@QUICK
@given(devices=st.lists(DEVICE, min_size=1, max_size=5), market=MARKET, step=st.sampled_from(["30min", "1h"]))
def test_with_perfect_forecasts_the_planner_is_never_dearer_than_the_local_rules(devices, market, step):
    result = cosim.run(scenario(devices, step, market=market, agents={"ems": {"kind": "economic_mpc"}}, baseline={}))
    assert result.kpis["cost"] <= result.baseline["cost"] + 1e-3
    planned_kw, real_kw = result.series("ems", "planned_exchange_kw"), result.series("grid", "p_kw")
    assert real_kw.tolist() == near(planned_kw.tolist(), 1e-3)
