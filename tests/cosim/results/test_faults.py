"""Ctrl-C, a killed run and a full disk leave a readable partial result, and the earlier one whole."""

import signal
import sys

import pytest

import cosim
from cosim.results import recorder
from support import command, failure, near, run, values, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the faults are made with POSIX signals and limits")

SITE = """
    time: {start: 2024-01-01, duration: 10h, step: 1h}
    devices:
      house: {kind: load, demand_kw: 2}
      fault: {kind: fault.py:Fault}
"""
FAULT = """
    import resource, signal, time
    import cosim

    class Fault(cosim.Model):
        _steps: int = 0

        def step(self, setpoint, hours):
            self._steps += 1
            if self._steps == 4:
                FIRST
            if self._steps == 7:
                SECOND
            return {"p_kw": 0}
"""


def fault(first="pass", second="pass"):
    return {"fault.py": FAULT.replace("FIRST", first).replace("SECOND", second)}


@pytest.fixture
def out(tmp_path):
    """A folder with an earlier result, which must be the same afterwards."""
    run(SITE.replace("2}", "7}"), fault(), out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    yield tmp_path
    assert {path: path.read_bytes() for path in before} == before


@pytest.fixture
def ctrl_c():
    """A test that is started in the background inherits an ignored SIGINT."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


def assert_partial(folder, least_steps):
    result = cosim.load_result(folder)
    drawn = values(result, "house", "p_kw")
    assert result.partial and least_steps <= len(drawn) < 10
    assert drawn == [2] * result.steps["house"]
    assert result.kpis["load_kwh"] == near(sum(drawn))


def test_ctrl_c(out, ctrl_c):
    done = command("run", write(SITE, fault("signal.raise_signal(signal.SIGINT)")), "--out", out, "--json")
    told = f"The results so far are in {out / 'partial'}\nWith --resume, the run goes on from its last checkpoint"
    assert (done.returncode, done.stderr) == (130, f"Interrupted.\n{told}\n")
    assert_partial(out / "partial", 3)


def test_ctrl_c_again_while_it_saves(out, ctrl_c, monkeypatch):
    def impatiently(*arguments, write_part=recorder.write_part, **options):
        signal.raise_signal(signal.SIGINT)
        write_part(*arguments, **options)

    monkeypatch.setattr(recorder, "write_part", impatiently)
    monkeypatch.setattr(recorder, "_FIRST_FLUSH_SECONDS", 1000)
    with pytest.raises(KeyboardInterrupt):
        run(SITE, fault("signal.raise_signal(signal.SIGINT)"), out=out)
    assert_partial(out / "partial", 3)


def test_a_killed_run(out):
    path = write(SITE, fault("time.sleep(1.1)", "signal.raise_signal(signal.SIGKILL)"))
    assert command("run", path, "--out", out).returncode == -signal.SIGKILL
    assert_partial(out / "partial", 1)


def test_a_disk_that_takes_no_more(out, monkeypatch):
    import resource

    monkeypatch.setattr(recorder, "_FLUSH_VALUES", 0)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        message = failure(SITE, fault(f"resource.setrlimit(resource.RLIMIT_FSIZE, (100, {limits[1]}))"), out=out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert message.startswith("the results cannot be written: File too large")
    assert_partial(out / "partial", 3)
    assert list(out.rglob("*.draft")) == []


def test_a_complete_run_clears_away_the_partial_and_the_earlier_one(tmp_path):
    first = run(SITE, fault(), out=tmp_path)
    failure(SITE, fault("1 / 0"), out=tmp_path)
    assert run(SITE.replace("2}", "3}"), fault(), out=tmp_path).kpis["load_kwh"] == 1.5 * first.kpis["load_kwh"]
    assert not (tmp_path / "partial").exists()
    assert len({path.name.partition("-")[0] for path in tmp_path.rglob("*.parquet")}) == 1


def test_a_solver_that_times_out_falls_back_and_says_so():
    result = run("""
        time: {start: 2024-01-01, duration: 2h, step: 1h}
        market: {buy_per_kwh: [0.1, 0.9]}
        devices:
          house: {kind: load, demand_kw: 2}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, efficiency: 0.9}
        agents: {ems: {kind: economic_mpc, time_limit: 0s}}
    """)
    assert (result.kpis["fallbacks"], values(result, "store", "p_kw")) == (2, [0, 0])
    assert "time_limit" in result.warnings[0] and "local rules are used" in result.warnings[0]
