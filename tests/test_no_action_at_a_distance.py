"""What has no bearing on a device changes nothing about it: an idle device, an event elsewhere, a silent watch."""

import copy

import numpy as np
import pandapower as pp
import pytest
from random_sites import Draw, moment

import cosim
from support import near, values

KINDS = ("load", "pv", "battery", "derated_battery", "backup_battery", "slow_generator", "fuelled_generator")
KINDS += ("programmable", "shiftable_load", "water_tower", "biogas_plant", "ev")
STEPS = ("20min", "45min", "1h")
SEEDS = [9, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8))]
IDLE = {"kind": "load", "demand_kw": 0, "bus": 2}
SILENT = {"watch": "grid", "attribute": "p_kw", "above": 1e6}


class Erratic(cosim.Agent):
    """Its setpoints depend on the time alone, and are often beyond a device's limits."""

    def control(self, seen):
        draws = np.random.default_rng(int(seen.span.start)).uniform(-30, 30, len(seen.site.devices))
        return {name: {"p_kw": p_kw} for name, p_kw in zip(seen.site.devices, draws, strict=True) if abs(p_kw) > 5}


class Mirror(cosim.Model):
    """A kind of one's own, which draws what its series says."""

    demand_kw: cosim.Series

    def step(self, setpoint, hours):
        return {"p_kw": self.now.mean(self.demand_kw)}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The devices stand at bus 1. Line 1 leads on to bus 2."""
    net, path = pp.create_empty_network(), tmp_path_factory.mktemp("net") / "net.json"
    pp.create_ext_grid(net, pp.create_buses(net, 3, 20)[0])
    pp.create_lines(net, [0, 1], [1, 2], 1e-3, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.to_json(net, path)
    return path


def site_of(seed, network):
    """Series are finer than the devices' steps, and no step need divide another."""
    draw = Draw(seed, 15)
    site = draw.scenario(KINDS) | {"grid": {"network": network}}
    commanded = [name for name, device in site["devices"].items() if device["kind"] not in ("water_tower",)]
    site["devices"]["mirror"] = {"kind": Mirror, "demand_kw": draw.series(0, 5, 15)}
    for device in site["devices"].values():
        # A car that comes or goes inside a step is the exception that the manual names.
        device |= {"bus": 1, "step": "15min" if device["kind"] == "ev" else draw.pick(*STEPS)}
    site["time"]["step"] = draw.pick("15min", "25min", "1h")
    site["agents"] = {"boss": {"kind": Erratic, "step": draw.pick("10min", "35min", "2h"), "devices": commanded}}
    return site


def changed(site, change):
    site, when = copy.deepcopy(site), {"at": moment(67), "for": "101min"}
    if change == "a silent watch":
        site["agents"]["boss"]["wake_on"] = [SILENT, SILENT | {"watch": "home"}]
        return site
    site["devices"] = {"idle": IDLE | {"step": site["devices"]["home"]["step"]}, **site["devices"]}
    if change == "an idle device":
        curve = {"inverter_kva": 1, "volt_watt": [[1.2, 1], [1.3, 0]]}
        site["devices"]["dark"] = {"kind": "pv", "available_kw": 0, "bus": 2, "step": "13min", **curve}
    elif change == "a device's outage":
        site["events"] = [{"kind": "device_outage", "device": "idle", **when}]
    else:
        site["events"] = [{"kind": "line_outage", "line": 1, **when}]
    return site


@pytest.mark.parametrize("seed", SEEDS)
def test_what_has_no_bearing_on_the_devices_changes_none_of_their_records_nor_the_exchange(seed, network):
    site = site_of(seed, network)
    expected = cosim.run(site)
    for change in ("an idle device", "a device's outage", "a line's outage", "a silent watch"):
        result = cosim.run(changed(site, change))
        assert values(result, "grid", "p_kw") == near(values(expected, "grid", "p_kw"), 1e-4), change
        for name in site["devices"]:
            for attribute in expected.recorded[name]:
                ours, theirs = (each.series(name, attribute).to_numpy(float) for each in (result, expected))
                np.testing.assert_allclose(ours, theirs, atol=1e-6, err_msg=f"{change}: {name}.{attribute}")


class Curtailer(cosim.Agent):
    def control(self, seen):
        if not seen.woken:
            seen.wake_in("20min")
        return {"roof": {"p_kw": -3}} if seen.woken else {}


def test_a_woken_agent_changes_only_the_device_that_it_sets_and_no_energy_is_lost():
    """The roof has a mean of 6 kW, which it feeds in for 20 minutes. The home draws its mean of 2 kW throughout."""
    quarters = {"step": "15min"}
    devices = {
        "roof": {"kind": "pv", "available_kw": {"values": [0, 0, 12, 12], **quarters}, "control": "adjust"},
        "home": {"kind": "load", "demand_kw": {"values": [8, 0, 0, 0], **quarters}},
    }
    time, agents = {"start": "2024-01-01", "duration": "1h", "step": "1h"}, {"boss": {"kind": Curtailer}}
    result = cosim.run({"time": time, "grid": {"step": "20min"}, "devices": devices, "agents": agents})
    assert values(result, "grid", "p_kw") == near([2 - 6, 2 - 3, 2 - 3])
    assert (values(result, "roof", "available_kw"), result.kpis["curtailed_kwh"]) == ([near(6)], near(2))
