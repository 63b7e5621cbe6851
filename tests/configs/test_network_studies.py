import os

import pytest

import cosim
from support import near, values

pytestmark = pytest.mark.skipif("ALL_NETWORKS" not in os.environ, reason="loading the grids is slow; set ALL_NETWORKS")


def test_the_gems_holds_the_phases_of_the_european_feeder_at_noon(tmp_path):
    noon = {"time.start": "2024-06-21 12:00", "time.duration": "1h", "each_load_bus.devices.car": None}
    result = cosim.run("unbalanced", tmp_path, overrides=noon | {"baseline": {"title": "without control"}})
    assert result.baseline["vm_max_pu"] > 1.085
    assert result.kpis["vm_max_pu"] == near(1.08, 1e-4)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Voltage profile", "phase c, highest bus", "Unbalance"))


def test_a_tap_changer_lets_simbenchs_grid_carry_twice_its_pv():
    pytest.importorskip("simbench")
    noon = {"time.start": "2016-07-23 12:00", "time.duration": "1h", "grid.as_devices.sgen.scale": 2, "agents": None}
    fixed = {"title": "fixed tap", "set": {"devices": None}}
    result = cosim.run("hosting", overrides=noon | {"devices.oltc.band_pu": [0.985, 1.02], "baseline": fixed})
    assert result.kpis["vm_max_pu"] < 1.055 < result.baseline["vm_max_pu"]
    assert values(result, "oltc", "tap")[-1] == 1


def test_envelopes_hold_the_voltage_of_a_community_that_alone_breaks_it():
    pytest.importorskip("simbench")
    result = cosim.run("community", overrides={"time.start": "2016-06-10 11:00", "time.duration": "1h"}, fast=True)
    assert result.kpis["vm_max_pu"] < 1.045 < result.baseline["vm_max_pu"]
