"""A user's own kind is treated as a built-in one is. The reference is a battery of the same size."""

import ast

import pytest

import cosim
from models.battery import Battery
from support import FEEDER, ROOT, failure, near, refusal, run, values

WHEEL = f"{ROOT}/configs/examples/own_store/flywheel.py:Flywheel"


class OwnBattery(Battery):
    pass


STORES = {
    "battery": {"kind": "battery", "soc": 0.25},
    "flywheel": {"kind": WHEEL, "start_kwh": 20},
    "subclass": {"kind": OwnBattery, "soc": 0.25},
}
CONTROLS = {
    "self_consumption": {"rule": {"kind": "self_consumption"}},
    "local_controller": {"rule": {"kind": "local_controller"}},
    "lems": {"rule": {"kind": "lems"}},
    "economic_mpc": {"ems": {"kind": "economic_mpc"}},
    "gems": {"ems": {"kind": "gems"}},
    "microgrid_controller": {
        "top": {"kind": "balancer", "slot": "1h"},
        "rule": {"kind": "microgrid_controller", "parent": "top", "planned_exchange_kw": -15},
    },
}


def site(store, agents, **sections):
    return {
        "time": {"start": "2024-06-01", "duration": "2h", "step": "30min"},
        "grid": {"network": str(FEEDER), "vm_max_pu": 1.02},
        "market": {"buy_per_kwh": [0.1, 0.2, 0.4, 0.3], "sell_per_kwh": [0.01, 0.02, 0.04, 0.03]},
        "devices": {
            "home": {"kind": "load", "bus": "end", "demand_kw": [10, 10, 40, 35]},
            "roof": {"kind": "pv", "bus": "end", "available_kw": [60, 30, 0, 0]},
            "store": {"bus": "end", "capacity_kwh": 80, "max_kw": 30, **STORES[store]},
        },
        "agents": agents,
        **sections,
    }


@pytest.mark.parametrize("control", CONTROLS)
def test_an_agent_commands_a_users_store_as_it_does_a_battery(control):
    p_kw = {store: values(cosim.run(site(store, CONTROLS[control]), fast=True), "store", "p_kw") for store in STORES}
    assert max(map(abs, p_kw["battery"])) > 5
    assert p_kw["flywheel"] == near(p_kw["battery"], 0.01)
    assert p_kw["subclass"] == near(p_kw["battery"], 1e-9)


@pytest.mark.parametrize("rule", ["load_following", "cycle_charging"])
def test_a_users_store_runs_an_island_as_a_battery_does(rule):
    def island(store):
        scenario = site(
            store, {"rule": {"kind": rule}}, events=[{"kind": "grid_outage", "at": "2024-06-01", "for": "2h"}]
        )
        scenario["devices"]["diesel"] = {"kind": "generator", "max_kw": 25, "cost_per_kwh": 0.3}
        return cosim.run(scenario, fast=True)

    wheel, battery = island("flywheel"), island("battery")
    assert wheel.kpis["unserved_kwh"] == 0
    assert values(wheel, "store", "p_kw") == near(values(battery, "store", "p_kw"))


@pytest.mark.slow
def test_the_example_store_is_commanded_from_another_process():
    result = cosim.run(ROOT / "configs/examples/own_store", processes=True)
    assert values(result, "wheel", "p_kw") == near([4, 1, -3, -1, -1])


OWN = """
    import cosim

    class Store(cosim.Model):
        role = "storage"
        forms_grid = True
        most_kw: cosim.Series = 10
        _stored_kwh: float = 50.0

        def power_range(self, hours):
            most_kw = self.now.mean(self.most_kw)
            return -min(most_kw, self._stored_kwh / hours), min(most_kw, (100 - self._stored_kwh) / hours)

        def step(self, setpoint, hours):
            self._stored_kwh += setpoint.get("p_kw", 0) * hours
            return {"p_kw": setpoint.get("p_kw", 0)}

    class Weighted(Store):
        droop_share = 90

    class Reversed(Store):
        def power_range(self, hours):
            return 5, -5

    class Real(Store):
        live = True

        def prepare(self):
            open(__file__ + ".opened", "x").close()
"""


@pytest.mark.parametrize(("kind", "shares_kw"), [("Store", [-2, -6]), ("Weighted", [-6, -2])])
def test_a_users_unit_shares_by_its_range_or_its_droop_share(kind, shares_kw):
    result = run(
        f"""
        time: {{start: 2024-06-01, duration: 1h, step: 1h}}
        grid: {{islanded: true}}
        devices:
          home: {{kind: load, demand_kw: 8}}
          own: {{kind: own.py:{kind}}}
          store: {{kind: battery, capacity_kwh: 100, max_kw: 30}}
        """,
        {"own.py": OWN},
    )
    assert [values(result, name, "p_kw")[0] for name in ("own", "store")] == near(shares_kw)


HOME = """
    time: {start: 2024-06-01, duration: 3h, step: 1h}
    devices:
      home: {kind: load, demand_kw: 20}
      own: {kind: own.py:Store, most_kw: [3, 5, 7]}
    agents: {rule: {kind: self_consumption}}
"""


def test_without_foresight_a_rule_knows_only_the_last_value_of_a_stores_series():
    assert values(run(HOME, {"own.py": OWN}), "own", "p_kw") == near([-3, -5, -7])
    assert values(run(HOME + "    sensors: {foresight: false}", {"own.py": OWN}), "own", "p_kw") == near([-3, -3, -5])


def test_a_real_store_is_commanded_and_opened_only_once():
    assert values(run(HOME.replace(":Store", ":Real"), {"own.py": OWN}), "own", "p_kw") == near([-3, -5, -7])


def test_a_range_in_the_wrong_order_is_named():
    assert "power_range() returned (5, -5)" in failure(HOME.replace(":Store", ":Reversed"), {"own.py": OWN})


def test_a_planner_says_that_it_cannot_plan_a_store_without_a_block():
    result = run(HOME.replace("self_consumption", "economic_mpc"), {"own.py": OWN})
    assert any("own" in text and "`plan`" in text for text in result.warnings)


def test_a_class_keeps_its_own_parameters_and_methods_of_the_contracts_names():
    class Older(cosim.Model):
        forms_grid: str = "never"
        droop_share: float = 2

        def power_range(self):
            return self.droop_share

        def step(self, setpoint, hours):
            return {"p_kw": self.power_range()}

    time = {"start": "2024-06-01", "duration": "1h", "step": "1h"}
    result = cosim.run(
        {"time": time, "devices": {"it": {"kind": Older}}, "agents": {"a": {"kind": "self_consumption"}}}
    )
    assert values(result, "it", "p_kw") == [2]


def test_only_the_member_that_is_cut_is_overruled_and_one_that_ignores_it_is_warned_of():
    own = """
        import cosim

        class Freezer(cosim.Model):
            listens: bool

            def step(self, setpoint, hours):
                cut = self.now.overruled
                return {"p_kw": setpoint["p_kw"] if cut and self.listens else 2, "cut": cut}
    """
    result = run(
        """
        time: {start: 2024-06-01, duration: 2h, step: 1h}
        devices:
          good: {kind: own.py:Freezer, listens: true}
          deaf: {kind: own.py:Freezer, listens: false}
        events:
          - {kind: device_outage, device: good, at: 2024-06-01 00:00, for: 1h}
          - {kind: device_outage, device: deaf, at: 2024-06-01 01:00, for: 1h}
        """,
        {"own.py": own},
    )
    assert (values(result, "good", "cut"), values(result, "deaf", "cut")) == ([1, 0], [0, 1])
    assert [text.split()[0].strip(",") for text in result.warnings if "overruled" in text] == ["deaf"]


def test_the_example_building_cools_in_a_blackout():
    """It falls from 20 °C towards 0 °C with a time constant of 10 h."""
    pump = {"kind": f"{ROOT}/configs/examples/heat_pump/heat_pump.py:HeatPump", "max_kw": 10, "outdoor_c": 0}
    result = cosim.run(
        {
            "time": {"start": "2024-01-01", "duration": "10h", "step": "1h"},
            "grid": {"islanded": True},
            "devices": {"pump": pump | {"loss_kw_per_k": 0.5, "capacity_kwh_per_k": 5}},
        }
    )
    assert values(result, "pump", "indoor_c")[-1] == near(20 / 2.718282)


@pytest.mark.parametrize("agent", ["economic_mpc", "islanded_mpc", "gems", "self_consumption", "cycle_charging"])
def test_a_battery_or_generator_of_no_size_is_absent(agent):
    result = run(f"""
        time: {{start: 2024-06-01, duration: 2h, step: 1h}}
        grid: {{islanded: true}}
        devices:
          home: {{kind: load, demand_kw: 2}}
          store: {{kind: battery, capacity_kwh: 0, max_kw: 5}}
          none: {{kind: generator, max_kw: 0, min_kw: 1, running: true, cost_per_h: 5}}
          diesel: {{kind: generator, max_kw: 5, cost_per_kwh: 0.5}}
        agents: {{ems: {{kind: {agent}}}}}
    """)
    assert (result.kpis["cost"], result.kpis["generator_hours"], result.kpis["fallbacks"]) == near((2, 2, 0))
    assert Battery(capacity_kwh=0, max_kw=5).capacity_kwh == 0


@pytest.mark.parametrize(("soc", "is_hinted"), [(1.004, False), (65, True)])
def test_only_a_share_far_above_one_is_taken_for_a_percentage(soc, is_hinted):
    store = f"{{kind: battery, capacity_kwh: 1, max_kw: 1, soc: {soc}}}"
    text = refusal(f"time: {{start: 2024-06-01, duration: 1h, step: 1h}}\ndevices: {{store: {store}}}")
    assert ("Did you mean" in text) == is_hinted


def is_numpys(node):
    return isinstance(node, ast.Attribute) and ast.unparse(node).startswith("np.")


def class_tests(source, kinds):
    """The lines that ask whether something is of one of the kinds."""
    for node in ast.walk(ast.parse(source)):
        calls = (
            [each.func.id for each in ast.walk(node) if isinstance(each, ast.Call) and isinstance(each.func, ast.Name)]
            if isinstance(node, ast.Compare)
            else []
        )
        asks = isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass")
        if asks or "type" in calls or isinstance(node, ast.MatchClass):
            named = {
                getattr(each, "id", None) or getattr(each, "attr", None)
                for each in ast.walk(node)
                if not is_numpys(each)
            }
            if named & kinds:
                yield node.lineno


def test_no_agent_and_nothing_in_cosim_tests_a_devices_class():
    sources = (
        path.read_text(encoding="utf-8")
        for folder in ("models", "models/heat")
        for path in (ROOT / folder).glob("*.py")
    )
    kinds = {node.name for source in sources for node in ast.parse(source).body if isinstance(node, ast.ClassDef)}
    assert list(class_tests("isinstance(m, Load | int)\ntype(m) in (Ev,)\nisinstance(m, int)", kinds)) == [1, 2]
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for folder in ("agents", "cosim")
        for path in (ROOT / folder).rglob("*.py")
        if "models" in (source := path.read_text(encoding="utf-8"))
        for line in class_tests(source, kinds)
    ]
    assert found == []
