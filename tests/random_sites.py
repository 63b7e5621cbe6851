"""Small sites of all kinds of device, drawn from a seed."""

import numpy as np
import pytest

import cosim
from support import FEEDER

START = np.datetime64("2024-01-01T00:00")


def moment(minutes):
    return str(START + int(minutes))


def time_of_day(minutes):
    return f"{int(minutes) // 60 % 24:02}:{int(minutes) % 60:02}"


class Draw:
    """`grain` is the minutes on which all moments and series lie."""

    def __init__(self, seed, grain=None):
        self.rng = np.random.default_rng(seed)
        self.hours = self.pick(6, 8, 10)
        self.grain = grain or self.pick(15, 15, 30, 60)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high):
        return round(float(self.rng.uniform(low, high)), 2)

    def minutes(self, low, high):
        return self.grain * int(self.rng.integers(-(-low // self.grain), high // self.grain + 1))

    def series(self, low, high, step=None):
        step = step or self.pick(self.grain, 60)
        return {"values": [self.between(low, high) for _ in range(self.hours * 60 // step)], "step": f"{step}min"}

    def duty(self):
        opens = self.minutes(0, self.hours * 30)
        closes = self.minutes(opens + 120, self.hours * 60)
        run_for = self.minutes(self.grain, (closes - opens) * 2 // 3)
        return {"window": [time_of_day(opens), time_of_day(closes)], "run_for": f"{run_for}min"}

    def load(self):
        curtail = self.pick({}, {}, {"curtail_max": 0.3, "curtail_cost_per_kwh": self.between(0.1, 0.6)})
        return {"kind": "load", "demand_kw": self.series(2, 15), **curtail}

    def pv(self):
        return {"kind": "pv", "available_kw": self.series(0, 20), "control": self.pick("adjust", "none", "switch")}

    def battery(self):
        soc = self.between(0.1, 0.9)
        size = {"capacity_kwh": self.between(10, 60), "max_kw": self.between(5, 25)}
        final = self.pick({}, {"final_soc": soc})
        return {"kind": "battery", **size, "soc": soc, "efficiency": self.pick(1, 0.9), **final}

    def ev(self):
        arrive = self.minutes(0, self.hours * 30)
        leave, max_kw = self.minutes(arrive + 120, self.hours * 60), self.pick(3.7, 11)
        target = min(0.2 + self.between(0.2, 0.9) * max_kw * (leave - arrive) / 60 / 60, 1)
        stay = {"arrive": moment(arrive), "leave": moment(leave), "soc": 0.2, "target_soc": round(target, 3)}
        return {"kind": "ev", "capacity_kwh": 60, "max_kw": max_kw, "sessions": [stay]}

    def shiftable_load(self):
        contiguous = self.pick(False, True)
        return {"kind": "shiftable_load", "power_kw": self.between(2, 12), "contiguous": contiguous, **self.duty()}

    def generator(self):
        max_kw = self.between(8, 25)
        size = {"max_kw": max_kw, "min_kw": self.pick(0, round(0.4 * max_kw, 2))}
        costs = {"cost_per_kwh": self.between(0.1, 0.4), "cost_per_h": self.pick(0, 0.5), "start_cost": self.pick(0, 1)}
        return {
            "kind": "generator",
            **size,
            **costs,
            "min_up": self.pick("0s", "2h"),
            "min_down": self.pick("0s", "2h"),
        }

    def slow_generator(self):
        return self.generator() | {"ramp_kw_per_h": self.between(6, 30)}

    def fuelled_generator(self):
        return self.generator() | {"fuel": {"l_per_kwh": 0.3, "cost_per_l": 0.1, "max_l_per_day": self.between(3, 30)}}

    def feeding_ev(self):
        return self.ev() | {"max_discharge_kw": 3.7, "efficiency": 0.95}

    def switched_ev(self):
        car = self.ev()
        return car | {"min_charge_kw": 0.38 * car["max_kw"]}

    def commuter(self):
        arrive = self.minutes(0, self.hours * 30)
        stay = {"arrive": time_of_day(arrive), "leave": time_of_day(self.minutes(arrive + 180, self.hours * 60))}
        routine = stay | {"trip_kwh": self.between(3, 15), "target_soc": 0.8, "spread": "20min"}
        return {"kind": "ev", "capacity_kwh": 60, "max_kw": 11, "soc": 0.8, "copies": 2, "routine": routine}

    def backup_battery(self):
        return self.battery() | self.pick({"reserve_soc": 0.3}, {"charge_from_grid": False})

    def derated_battery(self):
        return self.battery() | {"max_charge_kw": self.series(1, 10), "max_discharge_kw": self.series(1, 10)}

    def programmable(self):
        return {"kind": "generator", "max_kw": self.between(4, 12), "cost_per_kwh": 0.25, **self.duty()}

    def water_tower(self):
        tank = {"volume_m3": self.between(100, 200), "min_m3": 100, "max_m3": 250}
        pump = {"pump_kw": self.between(8, 20), "head_m": 50, "efficiency": 0.7}
        return {"kind": "water_tower", **tank, **pump, "demand_m3_per_h": self.series(5, 35, 60)}

    def biogas_plant(self):
        tank = {"volume_m3": self.between(10, 30), "min_m3": 10, "max_m3": 30}
        engine = {"max_kw": 12, "lhv_kwh_per_m3": 6, "efficiency": 0.35}
        return {"kind": "biogas_plant", **tank, **engine, "inflow_m3_per_h": self.series(1, 4, 60)}

    def scenario(self, kinds):
        devices = {"home": self.load()}
        for number in range(self.pick(2, 3, 4, 5)):
            kind = self.pick(*kinds)
            devices[f"{kind}_{number}"] = getattr(self, kind)()
        return {
            "time": {"start": str(START), "duration": f"{self.hours}h", "step": f"{self.grain}min"},
            "grid": {},
            "market": {"buy_per_kwh": self.series(0.1, 0.5, 60), "sell_per_kwh": self.series(-0.05, 0.09, 60)},
            "devices": devices,
        }


class Freezer(cosim.Model):
    """A kind of one's own, with a state and a random stream."""

    outdoor_c: cosim.Series = 20
    recorded_states = ("inside_c",)
    _inside_c: float = -18.0

    def prepare(self):
        self._doors = np.random.default_rng(1)

    def step(self, setpoint, hours):
        p_kw = setpoint.get("p_kw", 2.0 * (self._inside_c > -18))
        self._inside_c += (
            0.05 * (self.now.mean(self.outdoor_c) - self._inside_c) + self._doors.random() - p_kw
        ) * hours
        return {"p_kw": p_kw}


class Integrator(cosim.Agent):
    """An agent of one's own, which remembers, forecasts, and books a step now and then."""

    _error_kwh: float = 0.0

    def control(self, seen):
        self._error_kwh += (5 - seen.state("grid", "p_kw")) * seen.hours
        if not seen.woken and seen.state("store", "soc") < 0.5:
            seen.wake_in("7min")
        return {"store": {"p_kw": 0.3 * self._error_kwh - 0.2 * seen.forecast("home", "demand_kw")[-1]}}


_KINDS = ("pv", "ev", "commuter", "shiftable_load", "fuelled_generator", "programmable", "water_tower", "biogas_plant")


def busy_site(seed):
    """Mixed steps, wires, a hierarchy of agents, forecasts, a tariff and events. Every third has a network."""
    draw = Draw(seed, 30)
    site = draw.scenario(_KINDS) | {"seed": seed, "sensors": draw.pick({}, {"noise": {"p_kw": 0.1}})}
    site["time"]["duration"] = f"{draw.hours}h"
    wire = draw.pick({"from": "home.p_kw"}, {"from": "grid.p_kw", "initial": 0}, {"from": "store.soc", "initial": 0})
    site["devices"] |= {"store": draw.battery(), "freezer": {"kind": Freezer, "outdoor_c": wire}}
    for device in site["devices"].values():
        device |= {"step": draw.pick("20min", "30min", "30min", "1h")} | ({} if seed % 3 else {"bus": draw.pick(1, 2)})
    site["grid"] = {} if seed % 3 else {"network": FEEDER}
    site["market"] |= draw.pick({}, {"demand_charges": [{"per_kw": 5}]})
    site["forecast"] = {"kind": draw.pick("perfect", "noisy", "drifting", "persistence")}
    site["agents"] = [
        {"ems": {"kind": Integrator, "devices": ["store"], "step": "1h"}},
        {"ems": {"kind": "self_consumption", "wake_on": ["outage"]}},
        {"ems": {"kind": "economic_mpc", "step": "2h", "horizon": "4h"}},
        {"ems": {"kind": "economic_mpc", "step": "2h", "horizon": "2h"}, "below": {"kind": "scada", "parent": "ems"}},
    ][seed % 4]
    faults = [
        {"kind": "grid_outage"},
        {"kind": "device_outage", "device": "store"},
        {"kind": "link_outage", "agent": "ems"},
        {"kind": "link_delay", "agent": "ems", "delay": "40min"},
    ]
    site["events"] = [
        fault | {"at": moment(draw.rng.integers(300)), "for": f"{draw.rng.integers(10, 200)}min"}
        for fault in faults
        if draw.pick(True, False)
    ]
    if seed % 2:
        site["members"] = {"a": {"devices": ["store", "freezer"], "max_import_kw": 8}, "b": {"devices": ["home"]}}
        site["community"] = {"price_per_kwh": 0.1}
    if seed % 4 == 0:
        site["links"] = {"loss": 0.2}
        site["agents"] |= {step: {"kind": Gossip, "devices": [], "step": step} for step in ("20min", "45min")}
    return site


class Gossip(cosim.Agent):
    """What it records depends on every message that it has read, and on their order."""

    _heard: float = 1.0

    def negotiate(self, seen):
        for message in seen.messages:
            self._heard = (3 * self._heard + message.body) % 1009
        if seen.round < 2:
            seen.send(self._heard, to=seen.site.neighbours)

    def control(self, seen):
        seen.record(heard=self._heard)
        seen.send(seen.span.start, to=seen.site.neighbours)


def assert_same(result, expected, tolerance=0.0):
    assert result.recorded == expected.recorded
    for name, attributes in expected.recorded.items():
        for attribute in attributes:
            (times, ours), (due, theirs) = result._timed(name, attribute), expected._timed(name, attribute)
            assert times.tolist() == due.tolist(), f"{name}.{attribute}"
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, err_msg=f"{name}.{attribute}")
    assert result.kpis == pytest.approx(expected.kpis, abs=max(tolerance, 1e-9), nan_ok=True)
    assert tolerance or result.warnings == expected.warnings
