"""Small sites with heat circuits: plain devices for cases by hand, and sites drawn from a seed."""

import numpy as np
from random_sites import Draw, moment

import cosim
from support import FEEDER

LOAD = {"kind": "heat_load", "demand_kw": 6}
PUMP = {"kind": "heat_pump", "max_kw": 4, "cop": 3}
BOILER = {"kind": "boiler", "max_heat_kw": 20, "efficiency": 0.8, "fuel_cost_per_kwh": 0.08, "co2_kg_per_kwh": 0.2}
TANK = {"kind": "heat_store", "capacity_kwh": 12, "soc": 0}
HOUSE = {"kind": "building", "loss_kw_per_k": 0.25, "capacity_kwh_per_k": 5, "outdoor_c": 4, "min_c": 20, "max_c": 23}


def on_circuit(devices, hours=2, **sections):
    """A scenario whose devices are all on one circuit, unless they name another or None."""
    return {
        "time": {"start": "2024-01-01", "duration": f"{hours}h", "step": "1h"},
        "devices": {name: {"circuit": "water"} | entry for name, entry in devices.items()},
        **sections,
    }


class Dryer(cosim.Model):
    """A kind of one's own that draws electricity and heat, and counts the heat that it got."""

    recorded_states = ("got_kwh",)
    _got_kwh: float = 0.0

    def step(self, setpoint, hours):
        given = setpoint if self.now.overruled else {}
        heat_kw = given.get("heat_kw", 3)
        self._got_kwh += heat_kw * hours
        return {"p_kw": given.get("p_kw", 1), "heat_kw": heat_kw}


class Whim(cosim.Agent):
    """Gives setpoints at random, some of which switch inside its step."""

    def prepare(self, site):
        self._random = np.random.default_rng(0)

    def control(self, seen):
        told = {}
        for name in seen.site.devices:
            commands = seen.site.scenario.devices[name].model.commands
            if commands and self._random.random() < 0.6:
                first, second = ({commands[0]: self._random.uniform(-8, 8)} for _ in range(2))
                told[name] = first if self._random.random() < 0.6 else [first, second | {"after_s": 500}]
        return told


class HeatDraw(Draw):
    def heat_load(self):
        return {"kind": "heat_load", "demand_kw": self.series(0, 12)}

    def building(self):
        shell = {"loss_kw_per_k": self.between(0.1, 0.4), "capacity_kwh_per_k": self.between(2, 8)}
        band = {"indoor_c": self.between(20, 22), "min_c": 20, "max_c": 23}
        return {"kind": "building", **shell, **band, "outdoor_c": self.series(-8, 8, 60)}

    def heat_pump(self):
        cop = self.pick({"cop": 3}, {"source_c": self.series(-8, 8, 60), "supply_c": 45})
        return {"kind": "heat_pump", "max_kw": self.between(2, 6), "min_kw": self.pick(0, 0, 1), **cop}

    def boiler(self):
        return {"kind": "boiler", "max_heat_kw": self.between(2, 15), "fuel_cost_per_kwh": 0.08}

    def heat_store(self):
        rest = {"soc": self.between(0, 1), **self.pick({}, {"max_kw": 4})}
        return {"kind": "heat_store", "capacity_kwh": self.between(5, 30), **rest}

    def chp(self):
        return self.generator() | {"heat_per_kwh": 1.5}

    def biogas_chp(self):
        return self.biogas_plant() | {"heat_per_kwh": 1.2}

    def dryer(self):
        return {"kind": Dryer}

    def circuits(self, *further):
        devices = {}
        for circuit in ("a", "b")[: self.pick(1, 2)]:
            kinds = [self.pick("heat_load", "building"), "heat_pump"]
            others = ("heat_load", "building", "heat_pump", "boiler", "heat_store", "heat_store", "chp", *further)
            kinds += [self.pick(*others) for _ in range(3)]
            for number, kind in enumerate(kinds):
                devices[f"{kind}_{circuit}{number}"] = getattr(self, kind)() | {"circuit": circuit}
        return devices


def heated_site(seed):
    """Mixed steps, an agent or two, and outages. Every third has a network, and every other one members."""
    draw = HeatDraw(seed, 30)
    site = draw.scenario(("pv", "battery")) | {"seed": seed}
    site["devices"] |= (heated := draw.circuits("biogas_chp", "dryer"))
    for device in site["devices"].values():
        device |= {"step": draw.pick("20min", "30min", "30min", "1h")} | ({} if seed % 3 else {"bus": draw.pick(1, 2)})
    site["grid"] = {} if seed % 3 else {"network": FEEDER}
    site["agents"] = [
        {},
        {"ems": {"kind": Whim, "step": "45min"}},
        {"ems": {"kind": Whim, "step": "1h", "wake_on": ["outage"]}},
        {"ems": {"kind": "self_consumption"}},
        {"ems": {"kind": "economic_mpc", "step": "2h"}, "below": {"kind": "self_consumption", "parent": "ems"}},
    ][seed % 5]
    faults = [{"kind": "grid_outage"}, *({"kind": "device_outage", "device": draw.pick(*heated)} for _ in range(2))]
    faults += [{"kind": "link_delay", "agent": "ems", "delay": "7min"}] * bool(site["agents"])
    site["events"] = [
        fault | {"at": moment(draw.rng.integers(300)), "for": f"{draw.rng.integers(10, 200)}min"}
        for fault in faults
        if draw.pick(True, True, False)
    ]
    if seed % 2:
        site["members"] = {"a": {"devices": [name for name in heated if heated[name]["circuit"] == "a"]}}
    return site
