"""Linux on ARM has no lightsim2grid. There SciPy takes Newton's steps, with the same results."""

import sys

import pandapower as pp
import pandapower.networks
import pytest

import cosim
from support import near, values

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", ["case30", "create_cigre_network_lv", "mv_oberrhein"])
def test_scipy_solves_held_voltages_phase_shifts_and_several_connections(name, monkeypatch, tmp_path):
    net = getattr(pandapower.networks, name)()
    pp.to_json(net, tmp_path / "net.json")
    bus, size_kw = int(net.load.bus.iloc[-1]), 1000 * net.load.p_mw.iloc[-1]
    scenario = {
        "time": {"start": "2024-01-01", "duration": "4h", "step": "1h"},
        "grid": {"network": tmp_path / "net.json"},
        "devices": {"it": {"kind": "load", "bus": bus, "demand_kw": [0, size_kw, 1e4 * size_kw, 0]}},
    }
    usual = cosim.run(scenario)
    monkeypatch.setitem(sys.modules, "lightsim2grid", None)
    monkeypatch.setitem(sys.modules, "lightsim2grid.algorithm", None)
    result = cosim.run(scenario)
    pp.runpp(net, numba=False, lightsim2grid=False)
    assert [values(result, f"bus:{n}", "vm_pu")[3] for n in net.bus.index] == near(net.res_bus.vm_pu.tolist(), 1e-7)
    assert result.kpis == pytest.approx(usual.kpis, abs=1e-4, rel=1e-9, nan_ok=True)
    assert result.kpis["diverged_steps"] == 1
