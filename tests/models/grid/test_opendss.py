"""OpenDSS feeders, against OpenDSS's own run of the same script."""

from pathlib import Path

import numpy as np
import pytest

import cosim
from support import Script, near, refusal, run, values, write

pytest.importorskip("opendssdirect")

FEEDER = """
    Clear
    New Circuit.lane basekv=12.47 pu=1.02 bus1=Source
    New Transformer.reg phases=3 buses=[source head] kvs=[12.47 12.47] kvas=[5000 5000] xhl=(1 10 /)
    New RegControl.reg transformer=reg winding=2 vreg=121 band=2 ptratio=60 ctprim=200 R=9 X=3
    New Line.main head mid length=8 units=km r1=0.4 x1=0.5 r0=0.9 x0=1.4  ! by place: bus1 and bus2
    New Line.spur bus1=mid.2 bus2=End.2 phases=1 length=3 units=km r1=0.8 x1=0.6
    New Loadshape.day npts=4 interval=1 mult=(file=Shapes\\Day.csv)
    New Loadshape.metered npts=4 interval=1 mult=[100 300 200 50] useactual=yes
    New Loadshape.sun npts=4 interval=1 mult=[0 0.4 1 0.7]
    New Load.mill bus1=mid conn=delta kv=12.47 kw=1500 kvar=600 model=2
    ~ daily=day
    New Load.farm bus1=end.2 phases=1 kv=7.2 kw=300 pf=0.9 model=5 yearly=metered
    New Generator.hydro bus1=mid kv=12.47 kw=200 pf=0.95 yearly=day
    New PVSystem.roof bus1=end.2 phases=1 kv=7.2 kva=250 pmpp=280 irradiance=1 yearly=sun
    New Capacitor.bank bus1=mid kv=12.47 kvar=600
    New CapControl.bank element=line.main capacitor=bank type=kvar on=500 off=-300
    Set voltagebases=[12.47]
    CalcV
"""
FILES = {"lane.dss": FEEDER, "shapes/day.csv": "0.3\n1.2\n0.8\n0.1\n"}
TIME = "time: {start: 2024-06-01, duration: 4h, step: 1h}\n"


def written(scenario, more=""):
    path = write(TIME + scenario, {"lane.dss": FEEDER + "    " + more.replace("\n", "\n    ")})
    (path.parent / "shapes").mkdir()
    (path.parent / "shapes" / "day.csv").write_text(FILES["shapes/day.csv"])
    return path


def by_opendss(more="", hours=4):
    """For each hour: the import, the voltage at end.2, the losses and the regulator's tap."""
    from opendssdirect import dss

    dss.Basic.AllowChangeDir(False)
    dss, rows = dss.NewContext(), []
    dss(FEEDER.replace("(file=Shapes\\Day.csv)", "[0.3 1.2 0.8 0.1]") + more)
    dss("set mode=yearly number=1 stepsize=1h tolerance=1e-8 controlmode=static maxcontroliter=99 maxiter=99")
    for _ in range(hours):
        dss.Solution.Solve()
        vm_pu = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))["end.2"]
        dss.RegControls.First()
        rows.append((-dss.Circuit.TotalPower()[0], vm_pu, dss.Circuit.Losses()[0] / 1000, dss.RegControls.TapNumber()))
    return np.array(rows).T.tolist()


@pytest.mark.parametrize("as_devices", ["false", "true"])
def test_shapes_models_regulators_and_capacitors_act_as_in_opendss(as_devices):
    result = cosim.run(written(f"grid: {{network: lane.dss, as_devices: {as_devices}}}"))
    p_kw, vm_pu, losses_kw, taps = by_opendss()
    assert values(result, "grid", "p_kw") == near(p_kw, 0.05)
    assert values(result, "bus:end", "vm_b_pu") == values(result, "bus:end", "vm_pu") == near(vm_pu, 1e-5)
    assert values(result, "grid", "losses_kw") == near(losses_kw, 0.01)
    fed_kwh = 200 * 2.4 + 112 + 250 + 196
    assert result.kpis["load_kwh"] == near(sum(p_kw) - sum(losses_kw) + fed_kwh, 0.1)
    assert np.isnan(values(result, "bus:end", "vm_a_pu")).all()
    if as_devices == "true":
        assert values(result, "tap_changer:reg", "tap") == taps
        assert len(set(taps)) > 1
        assert values(result, "pv:roof", "p_kw") == near([0, -112, -250, -196], 0.01)


def test_a_device_draws_its_power_at_any_voltage():
    more = "Set controlmode=off\nDisable Load.mill\nDisable Load.farm\nDisable Generator.hydro\nDisable PVSystem.roof\n"
    result = cosim.run(
        written("grid: {network: lane.dss}\ndevices: {it: {kind: load, bus: END, demand_kw: 900}}", more)
    )
    assert values(result, "bus:end", "vm_pu")[0] < 0.9
    assert result.kpis["import_kwh"] - result.kpis["losses_kwh"] == near(3600, 0.05)


def test_a_longer_step_takes_the_mean_of_a_shape():
    result = cosim.run(written("grid: {network: lane.dss, as_devices: true}"), overrides={"time.step": "2h"})
    assert values(result, "load:mill", "p_kw") == near([1125, 675])


def test_a_commanded_tap_overrules_the_feeders_regulator_while_it_is_commanded():
    agents = {"script": {"kind": Script, "setpoints": [{"tap_changer:reg": {"tap": -9}}]}}
    result = cosim.run(written("grid: {network: lane.dss, as_devices: true}"), overrides={"agents": agents})
    taps = values(result, "tap_changer:reg", "tap")
    assert taps[0] == -9 and taps[1] > -9
    held = by_opendss("RegControl.reg.tapnum=-9 maxtapchange=0", 1)
    assert values(result, "bus:end", "vm_pu")[0] == near(held[1][0], 1e-5)


def test_outages_leave_a_spur_dark_and_a_battery_forms_an_island():
    result = cosim.run(
        written(
            """grid: {network: lane.dss}
devices: {store: {kind: battery, bus: mid, capacity_kwh: 9000, max_kw: 3000}}
events:
  - {kind: line_outage, line: Spur, at: 2024-06-01 00:00, for: 1h}
  - {kind: grid_outage, at: 2024-06-01 01:00, for: 1h}"""
        )
    )
    assert values(result, "grid", "unserved_kw") == near([100, 0, 0, 0])
    assert np.isnan(values(result, "bus:end", "vm_pu")[0])
    assert (values(result, "grid", "p_kw")[1], values(result, "bus:mid", "vm_a_pu")[1]) == near((0, 1), 1e-4)
    # At 1 pu the mill draws its 1800 kW. The farm, at constant current, follows its own voltage.
    drawn_kw = 1800 + 300 * values(result, "bus:end", "vm_pu")[1] - 240 - 112 + values(result, "grid", "losses_kw")[1]
    assert values(result, "store", "p_kw") == near([0, -drawn_kw, 0, 0], 0.2)
    assert result.kpis["balance_error_kwh"] == near(0, 0.01)


def test_a_script_writes_nothing_and_stays_in_its_folder(tmp_path, monkeypatch):
    more = """Loadshape.day.action=dblsave
        Edit Loadshape.sun act=s
        New Loadshape.copy 2 1 [1 2] [1 2] 1 1 shapes/day.csv
        New Monitor.m line.main 1 0 save
        New EnergyMeter.m line.main 1 zonedump
        RegControl.reg.deb=yes
        var @how=yes
        Generator.hydro.debugtrace=@how
        BatchEdit PVSystem..* debugtrace=yes
        Set tracecontrol=yes demand=yes diverbose=yes recorder=yes querylog=yes log=yes casename=out
        Solve mode=yearly number=2
        Sh Voltages
        ex currents
        Save Circuit
        Dump
        CloseDI
        DOScmd mkdir made
        cd shapes
    """
    path = written("grid: {network: lane.dss}", more)
    monkeypatch.chdir(tmp_path)
    before = sorted(path.parent.rglob("*")), sorted(Path(__file__).parents[3].iterdir())
    assert values(cosim.run(path), "grid", "p_kw") == near(by_opendss()[0], 0.05)
    assert (sorted(path.parent.rglob("*")), sorted(Path(__file__).parents[3].iterdir())) == before
    assert Path.cwd() == tmp_path and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Redirect loads.dss", "a.dss:2: there is no file loads.dss"),
        ("Redirect A.DSS", "a.dss:2: a.dss includes itself"),
        ("New Generator.g bus1=b userm=plugin", "a.dss:2: `usermodel` names a program library"),
        ("New Load.l bus1=b kilowatt=3", "a.dss:2: 'kilowatt' is no property of a load"),
        ("New Line.l a b linecode=none", "a.dss:2: OpenDSS says"),
    ],
)
def test_a_mistake_in_a_script_is_named_with_its_line(line, message):
    assert message in refusal(TIME + "grid: {network: a.dss}", {"a.dss": f"New Circuit.a\n{line}\n"})


def test_a_bus_or_phase_that_is_not_there_is_named():
    with pytest.raises(cosim.InputError, match=r"site\.yaml:3: devices\.it\.bus: bus:end cannot take `phase: a`"):
        cosim.run(written("grid: {network: lane.dss}\ndevices: {it: {kind: load, bus: end, phase: a, demand_kw: 1}}"))
    result = cosim.run(written("grid: {network: lane.dss}", "New Load.lost bus1=end.1 phases=1 kv=7.2 kw=10"))
    assert "lane.dss:20: load.lost is at end.1" in result.warnings[0]
    assert result.kpis["unserved_kwh"] == near(40)


def test_a_control_that_never_settles_is_named():
    result = cosim.run(written("grid: {network: lane.dss}", "CapControl.bank.on=200 off=100"))
    assert any("capcontrol.bank (lane.dss:17) never settles" in warning for warning in result.warnings)
    assert result.kpis["diverged_steps"] == 0


def test_a_device_on_a_network_without_ground_stands_between_phases():
    feeder = """
        New Circuit.mine basekv=11
        New Transformer.t buses=[sourcebus pit] conns=[delta delta] kvs=[11 0.69] kvas=[500 500] xhl=4
    """
    scenario = TIME + "grid: {network: a.dss}\ndevices: {it: {kind: load, bus: pit, demand_kw: 100}}"
    kpis = run(scenario, {"a.dss": feeder}).kpis
    assert (kpis["import_kwh"] - kpis["losses_kwh"], kpis["vm_min_pu"]) == near((400, 0.999), 0.01)
    assert "write ab, bc or ca" in refusal(scenario.replace("pit,", "pit, phase: a,"), {"a.dss": feeder})
