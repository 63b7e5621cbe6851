"""The GEMS, the LEMS and local controllers with taps, inverters and three phases."""

import pandapower as pp
import pytest
from scipy.optimize import brentq

import cosim
from support import near, run_on, values, village

pytestmark = pytest.mark.filterwarnings("ignore")
AGENTS = ["gems", "lems", "local_controller"]
MARKET = {"buy_per_kwh": 0.3, "sell_per_kwh": 0.1}
ROOF = {"kind": "pv", "bus": 3, "available_kw": 130}
OLTC = {"kind": "tap_changer", "trafo": 0}


def controlled(kind, devices, hours=3, net=None, **grid):
    grid = {"vm_max_pu": 1.05, "vm_pu": 1.02, **grid}
    return run_on(net or village(), grid, hours, devices=devices, agents={"it": {"kind": kind}}, market=MARKET)


def last(result, attribute):
    """A local controller acts on what it has measured, so the last step counts."""
    return values(result, "grid", attribute)[-1]


@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize(
    "lever",
    [
        {"oltc": OLTC},
        {"roof": ROOF | {"inverter_kva": 160}},
        {"roof": ROOF | {"inverter_kva": 160, "volt_var": [[1.05, 0], [1.1, 0.1]]}},
    ],
    ids=["tap", "reactive power", "a curve that is too weak"],
)
def test_a_lever_comes_before_curtailment(kind, lever):
    result = controlled(kind, {"roof": ROOF} | lever, vm_pu=1.035, vm_max_pu=1.06)
    assert last(result, "vm_max_pu") <= 1.0601
    assert values(result, "roof", "curtailed_kw")[-1] == near(0, 0.01)


def test_without_a_lever_the_same_feeder_must_curtail():
    assert controlled("gems", {"roof": ROOF}, 1, vm_pu=1.035, vm_max_pu=1.06).kpis["curtailed_kwh"] > 10


@pytest.mark.parametrize("kind", ["gems", "lems"])
def test_on_one_phase_it_curtails_as_little_as_runpp_3ph_allows(kind):
    net = village()
    plant = pp.create_asymmetric_sgen(net, 3)

    def excess_pu(p_kw):
        net.asymmetric_sgen.loc[plant, "p_b_mw"] = p_kw / 1000
        pp.runpp_3ph(net, numba=False)
        return net.res_bus_3ph.vm_b_pu[3] - 1.03

    result = controlled(kind, {"roof": ROOF | {"phase": "b", "available_kw": 45}}, 1, phases=3, vm_pu=1, vm_max_pu=1.03)
    assert -values(result, "roof", "p_kw")[0] == near(brentq(excess_pu, 10, 45, xtol=0.005), 0.02)
    assert result.warnings == []


def test_a_local_controller_holds_the_phase_of_its_plant():
    roof = ROOF | {"phase": "b", "available_kw": 45}
    result = controlled("local_controller", {"roof": roof}, phases=3, vm_pu=1, vm_max_pu=1.03)
    assert 1.015 < last(result, "vm_max_pu") <= 1.0301


def test_the_gems_holds_a_phases_loading_and_supplies_the_reactive_power_for_it():
    """50% of 270 A at about 237 V is 32 kVA. With the load's kvar met on the spot, that is all active power."""
    roof = ROOF | {"phase": "a", "available_kw": 60, "inverter_kva": 70}
    result = controlled("gems", {"roof": roof}, 1, phases=3, vm_max_pu=1.2, vm_pu=1, max_loading_percent=50)
    assert result.kpis["max_loading_percent"] == near(50, 0.02)
    carried_kw = 0.135 * 400 / 3**0.5 * values(result, "bus:3", "vm_a_pu")[0]
    assert -values(result, "roof", "p_kw")[0] == near(10 + carried_kw, 0.2)


def test_the_gems_counts_on_a_neighbours_curve():
    neighbour = {"kind": "pv", "bus": 3, "available_kw": 30, "inverter_kva": 80, "volt_var": [[1.0, 0], [1.1, 0.6]]}
    devices = {"roof": ROOF, "neighbour": neighbour}
    grid, agents = {"vm_max_pu": 1.05, "vm_pu": 1.03}, {"it": {"kind": "gems", "devices": ["roof"]}}
    result = run_on(village(), grid, devices=devices, agents=agents, market=MARKET)
    assert result.kpis["vm_max_pu"] == near(1.05, 1e-4)
    assert values(result, "neighbour", "q_kvar") == near([24], 0.1)


@pytest.mark.parametrize("phases", [1, 3])
def test_smooth_aims_at_a_buss_desired_voltage(phases):
    store = {"kind": "battery", "bus": 3, "capacity_kwh": 1, "max_kw": 0, "inverter_kva": 150}
    technical = {"objective": "smooth", "voltage_weight": 1e9, "desired_pu": {1: 0.992, 2: 0.975, 3: 0.97}}
    agents = {"it": {"kind": "gems", "stages": ["technical"], "technical": technical}}
    result = run_on(village(), {"phases": phases}, devices={"store": store}, agents=agents)
    assert values(result, "bus:3", "vm_pu") == near([0.97], 2e-3)


@pytest.mark.parametrize("phases", [1, 3])
def test_the_gems_takes_no_voltage_past_its_limit_to_ease_an_overload_that_remains(phases):
    works = {"kind": "load", "bus": 1, "demand_kw": 420}
    devices = {"works": works, "roof": ROOF | {"available_kw": 180}}
    result = controlled("gems", devices, 1, phases=phases, vm_pu=1.04, vm_max_pu=1.045)
    assert result.kpis["max_loading_percent"] > 110
    assert result.kpis["vm_max_pu"] == near(1.045, 2e-4)
    assert not any("vm_max_pu" in warning for warning in result.warnings)


def test_a_local_controller_does_not_drag_one_phase_down_for_the_sake_of_another():
    roof = ROOF | {"phase": "a", "available_kw": 45, "inverter_kva": 90}
    store = {"kind": "battery", "bus": 3, "capacity_kwh": 10, "max_kw": 2, "inverter_kva": 2}
    limits = {"vm_pu": 1.03, "vm_min_pu": 0.95, "vm_max_pu": 1.045, "own_loads": False}
    result = controlled("local_controller", {"roof": roof, "store": store}, 4, phases=3, **limits)
    assert 1.035 < values(result, "bus:3", "vm_a_pu")[-1] < 1.0451


@pytest.mark.parametrize(
    "agents",
    [
        {"it": {"kind": "lems"}},
        {"it": {"kind": "gems", "step": "30min"}},
        {"top": {"kind": "economic_mpc", "step": "30min"}, "it": {"kind": "lems", "parent": "top"}},
    ],
    ids=["lems", "gems", "lems below a planner"],
)
def test_the_voltage_holds_during_a_pumps_pulse(agents):
    """The pump lifts 40 m³ an hour, and 10 are drawn. With 25 kvar the store can hold the limit while it runs."""
    tower = {"volume_m3": 11, "min_m3": 10, "max_m3": 14, "head_m": 330, "efficiency": 0.9, "demand_m3_per_h": 10}
    devices = {
        "tower": {"kind": "water_tower", "bus": 3, "step": "30min", "pump_kw": 40, **tower},
        "store": {"kind": "battery", "bus": 3, "capacity_kwh": 200, "max_kw": 40, "inverter_kva": 45},
    }
    time = {"start": "2024-06-01", "duration": "2h", "step": "10min"}
    grid = {"network": village(), "own_loads": False, "vm_min_pu": 0.985}
    scenario = {"time": time, "grid": grid, "devices": devices, "market": {"buy_per_kwh": 0.3}}
    assert cosim.run(scenario).kpis["vm_min_pu"] < 0.98
    assert cosim.run(scenario | {"agents": agents}).kpis["vm_min_pu"] > 0.985 - 1e-4


class Flywheel(cosim.Model):
    role = "storage"
    recorded_states = ("stored_kwh",)
    _stored_kwh: float = 0.0

    def power_range(self, hours):
        return -min(80, self._stored_kwh / hours), min(80, (400 - self._stored_kwh) / hours)

    def step(self, setpoint, hours):
        low, high = self.power_range(hours)
        self._stored_kwh += (p_kw := min(max(setpoint.get("p_kw", 0), low), high)) * hours
        return {"p_kw": p_kw}


@pytest.mark.parametrize("kind", AGENTS)
def test_a_users_store_holds_the_voltage_as_a_battery_does(kind):
    battery = {"kind": "battery", "capacity_kwh": 400, "max_kw": 80, "soc": 0}
    roof, agent = ROOF | {"control": "none"}, {"kind": kind} | ({"stages": ["technical"]} if kind == "gems" else {})
    own, ours = (
        run_on(village(), {"vm_max_pu": 1.04, "vm_pu": 1.02}, 3, devices=devices, agents={"it": agent})
        for devices in ({"roof": roof, "store": store | {"bus": 3}} for store in ({"kind": Flywheel}, battery))
    )
    assert last(own, "vm_max_pu") < 1.0401
    assert values(own, "store", "p_kw") == near(values(ours, "store", "p_kw"), 0.01)
    assert values(own, "store", "p_kw")[-1] > 5


def test_a_plan_that_is_still_outside_a_limit_after_its_last_round_warns(monkeypatch):
    monkeypatch.setattr("agents.optimisation.solver._MOST_ROUNDS", 1)
    warnings = controlled("islanded_mpc", {"roof": ROOF}, vm_max_pu=1.03).warnings
    assert any("after its last round with the power flow, its plan misses vm_max_pu of 1.03" in w for w in warnings)
