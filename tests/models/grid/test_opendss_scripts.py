"""What a script means here is what it means to OpenDSS, or a warning or refusal names the difference."""

import pytest
from random_feeders import STEPS, RandomFeeder, by_opendss

from support import near, refusal, run, values

pytest.importorskip("opendssdirect")

TOWN = """new circuit.town basekv=12.47 bus1=head mvasc3=200 mvasc1=200
new line.main bus1=head bus2=mid r1=0.3 x1=0.6 length=4
new line.spur bus1=mid bus2=far r1=0.3 x1=0.6 length=2
new loadshape.day npts=4 interval=1 mult=[0.2 1 0.5 0.1]
new load.shop bus1=mid kv=12.47 kw=300 kvar=100
set voltagebases=[12.47] tolerance=1e-7 maxiterations=200 maxcontroliter=200
calcvoltagebases
"""
MILL = "new load.mill bus1=far kv=12.47 kw=2000 kvar=0 daily=day\n"
STORE = "new storage.s bus1=far kv=12.47 kwrated=100 kva=100 kwhrated=200 %idlingkw=0 state=discharging\n"


def scenario(steps=4, keys="", step="1h"):
    return f"time: {{start: 2024-06-01, duration: {steps}h, step: {step}}}\ngrid: {{network: a.dss, {keys}}}\n"


def agrees(script, steps=4, within=0.1, keys="", mode="", minutes=60):
    result = run(scenario(steps, keys, f"{minutes}min"), {"a.dss": script})
    expected = by_opendss(script + f"\nset mode={mode}" * bool(mode), steps * 60 // minutes, minutes)
    for attribute, series in expected.items():
        assert values(result, "grid", attribute) == near(series, within), f"{attribute}\n{script}"
    assert result.kpis["balance_error_kwh"] == near(0, 0.01)
    return result


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20, 120))])
def test_a_random_script_gives_what_opendss_gives(seed):
    agrees(RandomFeeder(seed).script, STEPS)


@pytest.mark.parametrize(
    ("lines", "mode"),
    [
        ("load.shop.duty=day\nnew pvsystem.p bus1=far kv=12.47 daily=day", "duty"),
        ("load.shop.yearly=day status=exempt\nset loadmult=2\nnew generator.g bus1=far kv=12.47 yearly=day", "yearly"),
        ("var @a=0.3 @b=day\nnew loadshape.s npts=(1 2 +) mult=[@a, 1, @a]\nload.shop.daily=s", "daily"),
        ("new pvsystem.a.b bus1=far kv=12.47 daily=day", "daily"),
        ("new generator.g bus1=far kv=12.47 kw=900 model=3 vpu=1.1 maxkvar=200 minkvar=-200 daily=day", "daily"),
    ],
)
def test_a_script_without_a_mode_follows_the_shapes_that_it_has(lines, mode):
    assert not agrees(TOWN + lines, mode=mode, within=0.3).warnings


def test_a_nul_in_a_comment_is_read_past():
    assert run(scenario(1), {"a.dss": TOWN + "! old \0 editor\nload.shop.kw=70"}).kpis["load_kwh"] == near(70, 0.01)


def test_a_shape_with_hours_is_interpolated_at_each_step():
    shape = "new loadshape.s npts=3 interval=0 hour=[0 0.5 1.5] mult=[0.2 1 0.4]\n"
    agrees(TOWN + shape + "load.shop.daily=s\nnew pvsystem.p bus1=far kv=12.47 daily=s", 2, mode="daily", minutes=10)


def test_an_inverter_that_starts_between_its_thresholds_is_on_only_in_the_first_round():
    shape = "new loadshape.s npts=3 interval=1 mult=[0.3 1 0]\n"
    pv = "new pvsystem.p bus1=far kv=12.47 kva=100 pmpp=100 %cutin=40 %cutout=20 daily=s"
    result = agrees(TOWN + shape + pv, 7, mode="daily", keys="as_devices: true")
    assert values(result, "pv:p", "p_kw") == near([-30, -100, 0, 0, -100, 0, 0])


def test_an_inverter_control_sees_the_sunshine_that_the_inverter_clips():
    lines = """new xycurve.hot npts=2 xarray=[0 100] yarray=[1.2 0.6]
        new pvsystem.p bus1=far kv=12.47 kva=2000 pmpp=4400 daily=day p-tcurve=hot temperature=40 %cutin=30
        new xycurve.limit npts=4 xarray=[0.5 1 1.03 1.5] yarray=[0.5 0.5 0.2 0.2]
        new invcontrol.i mode=voltwatt voltwatt_curve=limit voltwattyaxis=pavailablepu deltap_factor=0.2
        ~ activepchangetolerance=1e-5 voltagechangetolerance=1e-6"""
    assert min(values(agrees(TOWN + lines, mode="daily", within=1), "grid", "p_kw")) < -1000


@pytest.mark.parametrize(
    "device",
    [
        "fuse.f monitoredobj=line.spur ratedcurrent=25",
        "relay.f monitoredobj=line.spur phasecurve=definite phasetrip=60 shots=1",
        "recloser.f monitoredobj=line.spur phasetrip=60",
    ],
)
def test_protection_trips_as_in_opendss_and_the_load_behind_it_is_unserved(device):
    result = agrees(TOWN + MILL + f"new {device}", mode="daily")
    assert values(result, "grid", "unserved_kw") == near([0, 2000, 1000, 200])
    assert result.kpis["load_kwh"] == near(4 * 300 + 400, 0.1)
    assert any(f"{device.split()[0]} (a.dss:9) has opened line.spur" in warning for warning in result.warnings)


def test_a_blown_fuse_stays_blown_through_an_outage_elsewhere():
    lines = MILL + "new fuse.f monitoredobj=line.spur ratedcurrent=25\nnew line.stub bus1=mid bus2=stub"
    event = "events: [{kind: line_outage, line: stub, at: 2024-06-01 03:00, for: 1h}]"
    assert values(run(scenario() + event, {"a.dss": TOWN + lines}), "grid", "unserved_kw") == near([0, 2000, 1000, 200])


def test_a_store_as_a_device_gives_no_more_than_it_holds():
    """160 kWh above its reserve, at an efficiency of 90%."""
    result = run(scenario(keys="as_devices: true"), {"a.dss": TOWN + STORE})
    assert values(result, "storage:s", "p_kw") == near([-100, -44, 0, 0])
    assert "storage.s, which runs full or empty" in agrees(TOWN + STORE, mode="daily").warnings[0]


@pytest.mark.parametrize("option", ["year=9", "loadmult=3", "loadmodel=admittance"])
def test_no_option_changes_the_power_of_a_device(option):
    devices = "devices: {it: {kind: load, bus: far, demand_kw: 1000}}"
    kpis = run(scenario(1, "own_loads: false") + devices, {"a.dss": f"{TOWN}set {option}"}).kpis
    assert kpis["import_kwh"] - kpis["losses_kwh"] == near(1000, 0.01)


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        ("set hour=12", "`hour=12` (a.dss:8)"),
        ("set mode=peakday", "`mode=peakday`"),
        ("set seasonrating=yes", "`seasonrating=yes`"),
        ("set controlmode=time", "`controlmode=time`"),
        ("capacity", "`capacity` (a.dss:8)"),
        ("set frequency=180", "frequency of its source, 60 Hz"),
        ("load.shop.cvrcurve=day", "`cvrcurve=day` of load.shop"),
        ("new loadshape.other npts=1 mult=[2]\nload.shop.daily=day duty=other", "duty shape for load.shop"),
        ("new fault.f bus1=far r=900 ontime=7200", "`ontime=7200` of fault.f"),
        (STORE + "new storagecontroller.c element=line.main", "storagecontroller.c, which is not run"),
        ("new pvsystem.p bus1=far kv=12.47\nnew expcontrol.e", "`vregtau=1200` of expcontrol.e"),
    ],
)
def test_what_is_not_run_is_named(lines, named):
    assert named in "\n".join(run(scenario(1), {"a.dss": TOWN + lines}).warnings)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("set cktmodel=positive", "a.dss:8: `cktmodel=positive`"),
        ("new upfc.u bus1=mid.1 bus2=new.1", "a.dss:8: upfc.u is of a class that is not run"),
        ("new isource.i bus1=mid bus2=far amps=1", "isource.i stands between two buses"),
        ("set allowduplicates=yes\nnew load.shop bus1=far", "a.dss:9: load.shop is a duplicate of the one at a.dss:5"),
        ("new tshape.t npts=(2 1e9 *)", "a.dss:8: tshape.t has npts=2,000,000,000"),
        ("var @n=100000001\nnew xycurve.c @n", "a.dss:9: xycurve.c has npts=100,000,001"),
        ("new spectrum.s\n~ num=2e9", "a.dss:9: spectrum.s has numharm=2,000,000,000"),
        ("new linecode.c nphases=50000", "nphases=50,000; it goes from 0 to 100"),
        ("new loadshape.a npts=9e7\nnew loadshape.b like=a", "a.dss:9: the shapes and curves claim over 100,000,000"),
        ("loadshape.day.npts=9000000", "a.dss:8: loadshape.day gets more points than it has values for"),
        ("new loadshape.a npts=many", "a.dss:8: npts is 'many', which is no number"),
        ("var @a=[x x]\n" + "var @a=[@a @a]\n" * 40, "its variables hold more than 10,000,000 characters"),
    ],
)
def test_what_cannot_be_run_is_refused(lines, message):
    assert message in refusal(scenario(), {"a.dss": TOWN + lines})


def test_includes_are_counted_before_they_are_run():
    files = {f"{n}.dss": f"var @next={n + 1}\ncomp @next\n" * 20 for n in range(9)} | {"9.dss": "solve"}
    assert "more than 3,000,000 lines" in refusal(scenario(), files | {"a.dss": TOWN + "redirect 0"})
