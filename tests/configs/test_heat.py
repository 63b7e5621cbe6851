"""The study of published mosaik packages. What runs them needs `cosim setup heat`."""

import os
import runpy
import subprocess

import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.loading.environment import Environment
from support import ROOT, near, values, write

STUDY = ROOT / "configs" / "heat"
ENVIRONMENT = Environment(STUDY / "requirements.txt")


def test_without_its_environment_it_says_how_to_get_that(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(cosim.InputError, match="Run `cosim setup heat` once"):
        cosim.run("heat", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    checked = CliRunner().invoke(app, ["check", "heat"])
    assert (checked.exit_code, "`cosim setup heat`" in checked.output) == (0, True)


def test_an_environment_whose_installation_failed_is_not_ready(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    scenario = """
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        devices: {it: {kind: mosaik, model: M, start: {cmd: "%(python)s %(addr)s", requirements: needs.txt}}}
    """
    path = write(scenario, {"needs.txt": ""})
    done = CliRunner().invoke(app, ["setup", str(path), "--python", "false"])
    assert (done.exit_code, "needs.txt: it could not be installed" in done.output) == (1, True)
    assert not Environment(path.with_name("needs.txt")).is_ready


@pytest.mark.skipif(not os.environ.get("COSIM_HEAT"), reason="run `cosim setup heat`, and set COSIM_HEAT=1")
def test_its_series_are_those_of_a_plain_mosaik_world_and_the_database_has_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cosim.run("heat", overrides={"time.duration": "3h", "devices.database.init.duration": 10800})
    differences = runpy.run_path(STUDY / "plain_mosaik.py")["differences"](result, 10800)
    assert len(differences) == 25
    assert max(differences.values()) < 1e-9
    assert min(values(result, "heat_pump", "p_kw")) == 0 < max(values(result, "heat_pump", "p_kw"))
    assert result.kpis["balance_error_kwh"] == near(0)

    read = "import h5py; print(*h5py.File('heat.hdf5')['Series/houses.House_10/p_kw'])"
    stored = subprocess.run([ENVIRONMENT.python, "-c", read], capture_output=True, text=True, check=True).stdout
    assert list(map(float, stored.split())) == near(values(result, "far_1", "p_kw"))
