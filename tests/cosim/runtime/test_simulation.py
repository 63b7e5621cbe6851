"""Stepping, commanding, forking, saving and resuming a run."""

import asyncio
import json
import math
import random
import signal
import threading
import zipfile

import numpy as np
import pytest
from pydantic import ConfigDict
from random_sites import assert_same, busy_site, moment

import cosim
from support import FEEDER, ROOT, near, values, write

SITE = {
    "time": {"start": "2024-01-01", "duration": "4h", "step": "1h"},
    "market": {"buy_per_kwh": {"values": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], "step": "1h"}},
    "devices": {
        "home": {"kind": "load", "demand_kw": 4},
        "store": {"kind": "battery", "capacity_kwh": 10, "max_kw": 5, "soc": 0, "inverter_kva": 9},
    },
}
OUTAGE = {"kind": "grid_outage", "at": "2024-01-01 02:00", "for": "1h"}


class Counter(cosim.Agent):
    """Charges 1 kW more in each step, times `gain`, and no more than the import limit."""

    gain: float = 1
    _steps: int = 0

    def prepare(self, site):
        self._limit_kw = site.scenario.grid.max_import_kw or math.inf

    def control(self, seen):
        self._steps += 1
        seen.record(steps=self._steps)
        return {"store": {"p_kw": min(self.gain * self._steps, self._limit_kw - 4), "q_kvar": 1}}


def counted(**sections):
    return SITE | {"agents": {"ems": {"kind": Counter}}} | sections


@pytest.mark.parametrize("fast", [False, True])
def test_a_command_holds_ahead_of_the_agent_until_it_is_taken_back(fast):
    with cosim.start(counted(), fast=fast) as simulation:
        assert (simulation.state("store", "p_kw"), simulation.state("store", "soc")) == (0, 0)
        simulation.run_for("1h")
        simulation.command({"store": {"p_kw": 0.5}})
        simulation.run_until("2024-01-01 03:00")
        assert [simulation.state(*key.split(".")) for key in ("store.soc", "store.p_kw", "grid.p_kw")] == near(
            [0.2, 0.5, 4.5]
        )
        assert simulation.result.partial
        assert simulation.result.kpis["import_kwh"] == near(14)
        simulation.command({"store": None})
        result = simulation.finish()
    assert values(result, "store", "p_kw") == near([1, 0.5, 0.5, 4])
    assert values(result, "store", "setpoint_q_kvar") == near([1, math.nan, math.nan, 1])


def test_a_state_is_read_inside_a_step_and_without_noise():
    with cosim.start(counted(sensors={"noise": {"soc": 0.2}}, grid={"network": FEEDER}), fast=True) as simulation:
        simulation.run_for("90min")
        assert simulation.state("store", "soc") == near(0.2)
        assert simulation.state("bus:0", "vm_pu") == near(1)


@pytest.mark.parametrize(
    ("call", "told"),
    [
        (lambda it: it.command({"stor": {"p_kw": 1}}), "Did you mean 'store'?"),
        (lambda it: it.command({"home": None, "store": {"pkw": 1}}), "Did you mean 'p_kw'?"),
        (lambda it: it.command({"store": {"p_kw": math.nan}}), "not a finite number"),
        (lambda it: it.state("store", "sock"), "Did you mean 'soc'?"),
        (lambda it: it.run_until("2024-01-01 00:30"), "is not between now"),
        (lambda it: it.run_until("noon"), "is not a time"),
        (lambda it: it.run_for(5), "is not a duration"),
    ],
)
def test_bad_input_leaves_the_simulation_as_it_was(call, told):
    with cosim.start(SITE, fast=True) as simulation:
        simulation.run_for("1h")
        with pytest.raises(cosim.InputError) as caught:
            call(simulation)
        assert told in str(caught.value)
        assert simulation.finish().kpis["cost"] == near(4)


def test_ctrl_c_pauses_a_simulation_which_can_then_go_on():
    class Pressed(Counter):
        def control(self, seen):
            if seen.time.hour == 1:
                signal.raise_signal(signal.SIGINT)
            return super().control(seen)

    with cosim.start(SITE | {"agents": {"ems": {"kind": Pressed}}}) as simulation:
        with pytest.raises(KeyboardInterrupt):
            simulation.run_for("4h")
        assert simulation.time.hour == 1
        assert values(simulation.finish(), "store", "p_kw") == near([1, 2, 3, 4])


def test_it_is_stepped_inside_an_event_loop_and_leaves_no_thread():
    async def cell():
        with cosim.start(counted()) as simulation:
            simulation.run_for("2h")
            return simulation.fork().finish()

    before = threading.active_count()
    assert values(asyncio.run(cell()), "store", "p_kw") == near([1, 2, 3, 4])
    assert threading.active_count() == before


@pytest.mark.slow
def test_a_notebook_steps_a_run_and_shows_its_kpis():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    cells = [
        f"import cosim\nsimulation = cosim.start({SITE!r})\nsimulation.command({{'store': {{'p_kw': 2}}}})",
        "simulation.run_for('2h')\nprint(simulation.state('store', 'soc'))",
        "simulation.finish()",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    nbclient.NotebookClient(notebook, timeout=120, kernel_name="python3").execute()
    assert notebook.cells[1].outputs[0].text.strip() == "0.4"
    assert "import_kwh" in notebook.cells[2].outputs[0].data["text/html"]


@pytest.mark.parametrize(
    ("overrides", "p_kw"),
    [
        (None, [1, 2, 3, 4]),
        ({"agents.ems.gain": 0.5}, [1, 2, 1.5, 2]),
        ({"grid.max_import_kw": 5}, [1, 2, 1, 1]),
        ({"devices.store.max_kw": 2.5}, [1, 2, 2.5, 2.5]),
        ({"events": [OUTAGE]}, [1, 2, -3, 4]),
        ({"time.duration": "3h"}, [1, 2, 3]),
        ({"time.duration": "5h", "agents.ems.gain": 0.5}, [1, 2, 1.5, 2, 2.5]),
        ({"agents": None}, [1, 2, 0, 0]),
        ({"agents": {"other": {"kind": Counter}}}, [1, 2, 1, 2]),
        ({"agents.ems": {"kind": "economic_mpc"}}, [1, 2, 1, -4]),
    ],
)
def test_a_fork_takes_its_changes_from_then_on_and_leaves_the_original_alone(overrides, p_kw):
    with cosim.start(counted(), fast=True) as simulation:
        simulation.run_for("2h")
        assert values(simulation.fork(overrides).finish(), "store", "p_kw") == near(p_kw)
        assert values(simulation.finish(), "store", "p_kw") == near([1, 2, 3, 4])


def test_an_agent_whose_team_changes_keeps_its_state_and_its_series(tmp_path):
    with cosim.start(counted()) as simulation:
        simulation.run_for("2h")
        more = {"agents.ems.devices": ["home", "store"], "agents.top": {"kind": "economic_mpc", "devices": []}}
        result = simulation.fork(more | {"agents.ems.parent": "top"}, tmp_path).finish()
    assert (values(result, "ems", "steps"), result.steps["top"]) == ([1, 2, 3, 4], 2)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"time.start": "2024-01-02"}, "time.start"),
        ({"time.step": "30min"}, "time.step"),
        ({"devices.store.step": "30min"}, "devices.store.step"),
        ({"grid.network": FEEDER}, "grid.network"),
        ({"devices.roof": {"kind": "pv", "available_kw": 1}}, "devices.roof"),
        ({"devices.store.soc": 0.5}, "devices.store.soc"),
        ({"time.duration": "1h"}, "time.duration"),
        ({"events": [OUTAGE | {"at": "2024-01-01 01:00"}]}, "events.0"),
        ({"events": [OUTAGE | {"at": "2024-01-01 01:45"}]}, "events"),
        ({"market.demand_charges": [{"per_kw": 5}]}, "market.demand_charges"),
    ],
)
def test_a_fork_cannot_change_the_past(overrides, key):
    with cosim.start(counted(), fast=True) as simulation:
        simulation.run_for("90min")
        with pytest.raises(cosim.InputError, match=f"^{key}: a fork cannot"):
            simulation.fork(overrides)


@pytest.mark.parametrize("seed", [1, 4, 5, 8])
def test_a_fork_with_a_further_outage_equals_a_run_that_had_it_from_the_start(seed):
    site = busy_site(seed)
    events = {"events": [*site["events"], {"kind": "grid_outage", "at": moment(200), "for": "50min"}]}
    with cosim.start(site, fast=True) as simulation:
        simulation.run_for("3h")
        assert_same(simulation.fork(events).finish(), cosim.run(site | events, fast=True), 1e-9)


def resumed_at_random_moments(seed, folder, *modes):
    site, moments = busy_site(seed), np.random.default_rng(seed).integers(1, 2 * 3600, len(modes) - 1)
    simulation = cosim.start(site, **modes[0])
    for seconds, mode in zip(moments, modes[1:], strict=True):
        with simulation:
            simulation.run_for(f"{seconds}s")
            simulation.save(folder)
        simulation = cosim.resume(folder, **mode)
    result, whole = simulation.finish(), cosim.run(site, fast=True)
    assert_same(result, whole, 1e-6)
    assert [line for line in result.warnings if line.startswith("checkpoint")] == []


@pytest.mark.parametrize("seed", range(8))
def test_a_random_site_that_is_resumed_twice_ends_as_an_unbroken_run(seed, tmp_path):
    resumed_at_random_moments(seed, tmp_path, {"fast": True}, {"fast": seed > 3}, {"fast": True})


@pytest.mark.slow
def test_a_run_in_processes_is_resumed_and_saved(tmp_path):
    resumed_at_random_moments(4, tmp_path, {"fast": True}, {"processes": True}, {})


def test_the_plant_and_the_meter_are_plain_data(tmp_path):
    site = busy_site(3) | {"market": {"buy_per_kwh": 0.3, "demand_charges": [{"per_kw": 5}]}}
    site["devices"]["freezer"] = {"kind": "load", "demand_kw": 1}
    with cosim.start(site, fast=True) as simulation:
        simulation.run_for("130min")
        simulation.save(tmp_path)
    with zipfile.ZipFile(tmp_path / "checkpoint.cosim") as archive:
        pickles = [name for name in archive.namelist() if name.endswith(".pickle")]
        assert json.loads(archive.read("checkpoint.json"))["time_s"] == 7800
    assert all(name.startswith(("state/team", "messages")) for name in pickles)
    assert cosim.load_result(tmp_path).partial


HOLDER = """
    import collections, random, threading
    import numpy as np
    import pandas as pd
    import cosim

    class Filter:
        def __init__(self):
            self.last = collections.deque(maxlen=2)

    class Holder(cosim.Model):
        def prepare(self):
            random.seed(1)
            total = 0
            def add(value):
                nonlocal total
                total += value
                return total
            self._add, self._draw = add, np.random.default_rng(1).random
            self._filter, self._lock = Filter(), threading.Lock()
            self._whole = np.zeros(3)
            self._part, self._frame = self._whole[1:], pd.DataFrame({"n": [0.0]})

        def step(self, setpoint, hours):
            self._filter.last.append(self._draw())
            self._part += 1
            self._frame.loc[0, "n"] += 1
            held = sum(self._filter.last) + self._whole.sum() + self._frame.n[0] + self._add(1)
            return {"p_kw": held + random.random()}

    class Ticker(cosim.Model):
        def prepare(self):
            self._ticks = (n for n in range(9))

        def step(self, setpoint, hours):
            return {"p_kw": next(self._ticks)}

    class Rig(Ticker):
        live = True

    class Growing(cosim.Forecaster):
        _asked: int = 0

        def predict(self, past, times):
            self._asked += 1
            return np.full(len(times), self._asked)

    class Reader(cosim.Agent):
        def control(self, seen):
            seen.record(ahead_kw=seen.forecast("home", "demand_kw")[0])
"""


def own(kind):
    text = f"""
        time: {{start: 2024-01-01, duration: 4h, step: 1h}}
        forecast: {{kind: own.py:Growing}}
        devices: {{home: {{kind: load, demand_kw: 1}}, mine: {{kind: own.py:{kind}}}}}
        agents: {{ems: {{kind: own.py:Reader}}}}
    """
    return write(text, {"own.py": HOLDER})


def test_whatever_a_users_class_holds_is_saved_without_code_of_its_own(tmp_path):
    path = own("Holder")
    whole = cosim.run(path, fast=True)
    with cosim.start(path, fast=True) as simulation:
        simulation.run_for("2h")
        simulation.save(tmp_path)
    random.seed(5)
    assert_same(result := cosim.resume(tmp_path).finish(), whole)
    assert values(result, "ems", "ahead_kw") == [1, 2, 3, 4]


class Slotted(cosim.Agent):
    """Counts its steps in three places, none of which is its `__dict__`."""

    __slots__ = ("_steps", "_times")
    model_config = ConfigDict(extra="allow")

    def prepare(self, site):
        object.__setattr__(self, "_times", [])
        self.calls = 0

    def control(self, seen):
        object.__setattr__(self, "_steps", getattr(self, "_steps", 0) + 1)
        self._times.append(seen.span.start)
        self.calls += 1
        seen.record(steps=self._steps, times=len(self._times), calls=self.calls)


def test_what_an_agent_holds_in_slots_and_extra_fields_is_saved():
    with cosim.start(SITE | {"agents": {"ems": {"kind": Slotted}}}, fast=True) as simulation:
        simulation.run_for("2h")
        result = simulation.fork().finish()
    assert [values(result, "ems", key) for key in ("steps", "times", "calls")] == [[1, 2, 3, 4]] * 3


class Sharing(cosim.Agent):
    """Writes to arrays under names that it gives them after `prepare`, and reads them under their first."""

    def prepare(self, site):
        self._early = np.zeros(1)

    def control(self, seen):
        if seen.span.start == 0:
            self._rows, self._columns = np.zeros((2, 3)), np.zeros((2, 3), order="F")
            self._views, self._same = [self._rows[1, ::-1], self._columns[:, 2]], self._early
        for view in self._views:
            view[0] += 1
        self._same += seen.span.start >= 7200
        seen.record(rows=self._rows[1, 2], columns=self._columns[0, 2], early=self._early[0])


def test_arrays_that_share_memory_still_do_in_a_fork_of_a_fork():
    with cosim.start(SITE | {"agents": {"ems": {"kind": Sharing}}}, fast=True) as simulation:
        simulation.run_for("1h")
        with simulation.fork() as first:
            first.run_for("1h")
            result = first.fork().finish()
    assert values(result, "ems", "rows") == values(result, "ems", "columns") == [1, 2, 3, 4]
    assert values(result, "ems", "early") == [0, 0, 1, 2]


MICROGRIDS = """
    time: {start: 2024-01-01, duration: 5min, step: 15s}
    sensors: {foresight: false}
    devices:
      press: {kind: load, demand_kw: {values: [4, 16, 19], step: 15s, repeat: true}}
      roof: {kind: pv, available_kw: {values: [9, 2], step: 30s, repeat: true}}
      small: {kind: battery, capacity_kwh: 2, max_kw: 3, efficiency: 0.9}
      big: {kind: battery, capacity_kwh: 100, max_kw: 20}
    agents:
      balancer: {kind: balancer, slot: 5min}
      a: {kind: microgrid_controller, parent: balancer, devices: [press, roof, small], planned_exchange_kw: 5}
      b: {kind: microgrid_controller, parent: balancer, devices: [big], planned_exchange_kw: 0}
"""


def test_microgrids_keep_their_accounts_in_the_middle_of_a_slot(tmp_path):
    with cosim.start(write(MICROGRIDS), fast=True) as simulation:
        simulation.run_for("100s")
        simulation.save(tmp_path / "saved")
        forked, whole = simulation.fork().finish(), simulation.finish()
    assert whole.kpis["traded_kwh"] > 0
    assert_same(forked, whole, 1e-9)
    assert_same(cosim.resume(tmp_path / "saved", fast=True).finish(), whole, 1e-9)


def test_classes_from_a_file_keep_their_state_and_their_names_in_a_fork():
    with cosim.start(own("Holder"), fast=True) as simulation:
        simulation.run_for("2h")
        result = simulation.fork({"events": [OUTAGE], "agents.ems.kind": "./own.py:Reader"}).finish()
    assert values(result, "ems", "ahead_kw") == [1, 2, 3, 4]
    assert "own.py:Holder" in [table.kind for table in result._summary.tables]


@pytest.mark.parametrize(("kind", "why"), [("Ticker", "because of its _ticks"), ("Rig", "it is live")])
def test_what_cannot_be_saved_is_named_and_still_runs(kind, why, tmp_path):
    with cosim.start(own(kind), fast=True) as simulation:
        simulation.run_for("2h")
        for refused in (simulation.fork, lambda: simulation.save(tmp_path)):
            with pytest.raises(cosim.InputError, match=f"mine cannot be saved.*{why}"):
                refused()
        assert values(simulation.finish(), "mine", "p_kw") == [0, 1, 2, 3]


def test_a_run_with_a_foreign_simulator_is_stepped_and_not_forked():
    path = ROOT / "configs/examples/shared_simulator/scenario.yaml"
    with cosim.start(path) as simulation:
        simulation.run_for("50min")
        with pytest.raises(cosim.InputError, match="it is a foreign mosaik simulator"):
            simulation.fork()
        simulation.run_for("1s")
        assert_same(simulation.finish(), cosim.run(path))


@pytest.mark.slow
def test_all_that_the_methods_of_the_district_hold_can_be_saved():
    with cosim.start("district", overrides={"baseline": None, "time.duration": "25min"}, fast=True) as simulation:
        simulation.run_for("1350s")
        forked, whole = simulation.fork().finish(), simulation.finish()
    assert not [line for line in forked.warnings if line.startswith("checkpoint")]
    assert_same(forked, whole, 1e-6)
