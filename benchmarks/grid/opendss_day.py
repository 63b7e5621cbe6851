"""A recorded day of the European feeder in minutes, against a bare OpenDSS loop that reads the same values.

Both sides load the script. It is OpenDSS's own `LVTestCase` if that lies in `../shared/data/feeders`, and otherwise
one that is written here from pandapower's copy of the feeder, with random shapes.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from opendssdirect.OpenDSSDirect import OpenDSSDirect

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

STEPS = 1440
PUBLISHED = Path(__file__).resolve().parents[3] / "shared/data/feeders/LVTestCase/Master.dss"


def written(folder: Path) -> Path:
    from pandapower.networks import ieee_european_lv_asymmetric

    net, random = ieee_european_lv_asymmetric(), np.random.default_rng(0)
    lines = ["set defaultbasefrequency=50", "new circuit.european basekv=11 pu=1.05 bus1=0"]
    lines.append("new transformer.t buses=[0 1] conns=[delta wye] kvs=[11 0.416] kvas=[800 800] xhl=4")
    for row in net.line.itertuples():
        ohms = f"r1={row.r_ohm_per_km} x1={row.x_ohm_per_km} r0={row.r0_ohm_per_km} x0={row.x0_ohm_per_km} c1=0 c0=0"
        lines.append(f"new line.{row.name} {row.from_bus} {row.to_bus} {ohms} length={row.length_km}")
    for row in net.asymmetric_load.itertuples():
        phase, shape = 1 + np.argmax([row.p_a_mw, row.p_b_mw, row.p_c_mw]), random.gamma(1, 0.4, STEPS).round(3)
        lines.append(f"new loadshape.{row.name} npts={STEPS} minterval=1 mult={shape.tolist()}")
        lines.append(f"new load.{row.name} phases=1 bus1={row.bus}.{phase} kv=0.23 kw=1 pf=0.95 yearly={row.name}")
    (folder / "european.dss").write_text("\n".join([*lines, "set voltagebases=[11 0.416]", "calcv"]), encoding="utf-8")
    return folder / "european.dss"


def ours(script: Path) -> list[float]:
    span = {"start": "2024-01-01", "duration": f"{STEPS}min", "step": "1min"}
    kpis = cosim.run({"time": span, "grid": {"network": script}}).kpis
    return [
        kpis[key] for key in ("import_kwh", "losses_kwh", "vm_min_pu", "max_unbalance_percent", "max_loading_percent")
    ]


def peer(script: Path) -> list[float]:
    """At OpenDSS's own tolerance, which is wider than ours, and without sampling the feeder's meter."""
    library = OpenDSSDirect(prefer_lists=False)
    library.Basic.AllowChangeDir(False)
    dss = library.NewContext()
    dss(f'redirect "{script}"\nbatchedit energymeter..* enabled=no\nset mode=yearly number=1 stepsize=1m')
    powers, voltages, loadings = [], [], []
    for _ in range(STEPS):
        dss.Solution.Solve()
        powers.append((-dss.Circuit.TotalPower()[0], dss.Circuit.Losses()[0] / 1000))
        voltages.append(dss.Circuit.AllBusVolts())
        loadings.append(dss.PDElements.AllPctNorm())
    base_v = np.array(
        [dss.Bus.kVBase() * 1000 for bus in dss.Circuit.AllBusNames() if dss.Circuit.SetActiveBus(bus) >= 0]
    )
    by_phase = np.array(voltages).view(complex).reshape(STEPS, -1, 3)
    turns = np.exp(2j * np.pi / 3 * np.arange(3))
    unbalance = np.abs(by_phase @ turns**2) / np.abs(by_phase @ turns)
    lowest_pu = (np.abs(by_phase) / base_v[:, None]).min()
    return [*np.sum(powers, axis=0) / 60, lowest_pu, 100 * unbalance.max(), np.max(loadings)]


def measure() -> Comparison:
    with tempfile.TemporaryDirectory() as folder:
        script = PUBLISHED if PUBLISHED.exists() else written(Path(folder))
        np.testing.assert_allclose(ours(script), peer(script), rtol=2e-3)
        times = cpu_seconds_in_turn(partial(ours, script), partial(peer, script), rounds=5)
    return Comparison("opendss_day", f"{STEPS} recorded steps of {script.name}", "a bare loop", *times, target=1 / 1.5)


if __name__ == "__main__":
    print(measure())
