"""What holds for heat on any site."""

import numpy as np
import pytest
from random_heat import heated_site
from random_sites import assert_same

import cosim
from cosim.scenario.loader import load


def energy_kwh(result, name, attribute):
    if attribute not in result.recorded[name]:
        return 0.0
    seconds, values = result._timed(name, attribute)
    values = np.nan_to_num(values) if attribute == "dumped_kw" else values  # which only an island records
    return float(values @ np.diff(np.append(seconds, result._summary.duration_s)) / 3600)


@pytest.mark.parametrize("seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 40))])
def test_each_circuit_balances_and_each_device_accounts_for_its_heat(seed):
    site = heated_site(seed)
    result, devices = cosim.run(site, fast=True), load(site).devices
    for circuit in {device.circuit for device in devices.values()} - {None}:
        names = [name for name, device in devices.items() if device.circuit == circuit]
        drawn_kwh = [energy_kwh(result, name, key) for name in names for key in ("heat_kw", "dumped_heat_kw")]
        assert sum(drawn_kwh) == pytest.approx(0, abs=1e-6)
    for name, entry in site["devices"].items():
        heat_kwh, electric_kwh = energy_kwh(result, name, "heat_kw"), energy_kwh(result, name, "p_kw")
        if entry["kind"] == "heat_store":
            soc = result.series(name, "soc").to_numpy()
            assert heat_kwh == pytest.approx((soc[-1] - soc[0]) * entry["capacity_kwh"], abs=1e-6)
        elif entry["kind"] == "heat_load":
            demand_kwh = energy_kwh(result, name, "demand_kw")
            assert heat_kwh + energy_kwh(result, name, "unserved_heat_kw") == pytest.approx(demand_kwh, abs=1e-6)
        elif entry.get("cop"):
            assert heat_kwh == pytest.approx(-3 * electric_kwh, abs=1e-6)
            assert result.series(name, "p_kw").between(-1e-9, entry["max_kw"] + 1e-9).all()
        elif entry.get("heat_per_kwh"):
            burnt_kwh = electric_kwh - energy_kwh(result, name, "dumped_kw")
            assert heat_kwh == pytest.approx(entry["heat_per_kwh"] * burnt_kwh, abs=1e-6)
        elif name.startswith("dryer") and all(event.get("device") != name for event in site["events"]):
            assert result.series(name, "got_kwh").iloc[-1] == pytest.approx(heat_kwh, abs=1e-6)
    assert result.kpis["balance_error_kwh"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", [1, 2, 5, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, 4, 6, 7, 12))])
def test_a_simulator_for_each_kind_gives_what_one_for_all_does(seed):
    assert_same(cosim.run(heated_site(seed)), cosim.run(heated_site(seed), fast=True))


@pytest.mark.slow
def test_processes_give_the_same():
    site = heated_site(10)
    assert_same(cosim.run(site, processes=True), cosim.run(site, fast=True))


@pytest.mark.parametrize("seed", [0, 1, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 5, 6, 8))])
def test_a_run_that_is_saved_and_resumed_gives_the_same(seed, tmp_path):
    site = heated_site(seed) | {"fast": True}
    with cosim.start(site) as simulation:
        simulation.run_for("130min")
        simulation.save(tmp_path / "saved")
    with cosim.resume(tmp_path / "saved") as simulation:
        assert_same(simulation.finish(), cosim.run(site), 1e-9)
