import cosim
from support import near, refusal, run, values

METER = {
    "meter.py": """
        import cosim

        class Meter(cosim.Agent):
            def control(self, seen):
                assert seen.state("store", "soc") == seen.state(seen.site.groups(["store"])[0], "soc")[0]
                seen.record(demand_kw=seen.actual("home", "demand_kw"), soc=seen.state("store", "soc"))
                seen.record(grid_kw=seen.state("grid", "p_kw"))
    """
}
SITE = """
    time: {start: 2024-01-01, duration: 4h, step: 1h}
    devices:
      home: {kind: load, demand_kw: {values: [1, 2, 3, 4], repeat: true}}
      store: {kind: battery, capacity_kwh: 10, max_kw: 5}
    agents: {meter: {kind: meter.py:Meter, devices: [store]}}
"""
LATE = "    events: [{kind: link_delay, agent: meter, delay: 1h, at: 2024-01-01, for: 1d}]\n"
BLIND = "    sensors: {foresight: false}\n"


def test_without_foresight_an_agent_has_the_last_step_that_has_reached_it():
    assert values(run(SITE + BLIND, METER), "meter", "demand_kw") == [1, 1, 2, 3]
    assert values(run(SITE + BLIND + LATE, METER), "meter", "demand_kw") == [1, 1, 1, 2]


def test_with_foresight_a_users_agent_sees_every_device_even_through_a_late_link():
    assert values(run(SITE + LATE, METER), "meter", "demand_kw") == [1, 2, 3, 4]


def test_noise_has_its_spread_follows_the_seed_and_leaves_the_plant_alone():
    noisy = SITE.replace("4h", "300h") + "    sensors: {noise: {soc: 0.02, demand_kw: 0.5, p_kw: 0.1}}\n"
    result = run(noisy, METER)
    demand_kw = result.series("home", "p_kw")
    assert result.series("meter", "soc").std() == near(0.02, 0.003)
    assert (result.series("meter", "demand_kw") - demand_kw).std() == near(0.5, 0.07)
    assert (result.series("meter", "grid_kw") - demand_kw.shift()).std() == near(0.1, 0.015)
    assert set(values(result, "store", "soc")) == {0.5}
    again, other = (run(noisy, METER, overrides={"time.duration": "4h", "seed": seed}) for seed in (0, 1))
    assert values(again, "meter", "soc") == values(result, "meter", "soc")[:4] != values(other, "meter", "soc")


def test_noise_on_a_name_that_nothing_measures_is_told_of():
    (warning,) = run(SITE + "    sensors: {noise: {sco: 0.02}}", METER).warnings
    assert "nothing measures 'sco'" in warning and "'soc'" in warning
    assert "as `soc`" in refusal(SITE + "    sensors: {noise: {store.soc: 0.02}}", METER)


AREA = """
    time: {start: 2024-01-01, duration: 5min, step: 1min}
    grid: {network: FEEDER, vm_max_pu: 1.05}
    agents: {lems: {kind: lems, devices: [own]}}
    devices:
"""


def test_a_lems_answers_a_neighbours_jump_a_step_later_and_without_overshoot():
    """The feeder takes 96.153 kW."""
    devices = """\
      own: {kind: pv, bus: end, available_kw: 60}
      other: {kind: pv, bus: end, control: none, available_kw: [0, 0, 80, 80, 80]}
    """
    assert values(run(AREA + devices), "own", "p_kw") == near([-60, -60, -60, -16.153, -16.153], 0.05)


def test_without_foresight_a_lems_answers_its_own_plants_jump_a_step_later():
    devices = "      own: {kind: pv, bus: end, available_kw: [20, 20, 150, 150, 150]}\n"
    assert values(run(AREA + devices), "own", "p_kw")[2] == near(-96.153, 0.05)
    assert values(run(AREA + devices + BLIND), "own", "p_kw")[2:4] == near([-150, -96.153], 0.05)


def test_an_agent_can_ask_what_a_power_would_do_to_the_network():
    """The feeder reaches 1.05 pu with 96.153 kW fed in."""
    flows = []

    class Asker(cosim.Agent):
        def control(self, seen):
            flows.extend([seen.power_flow(), seen.power_flow({"own": -66.153})])

    devices = "      own: {kind: pv, bus: end, available_kw: 5}\n      other: {kind: pv, bus: end, available_kw: 30}\n"
    result = run(AREA + devices, overrides={"agents": {"asker": {"kind": Asker}}})
    assert flows[3].vm_pu["bus:2"] == near(1.05, 1e-5)
    assert flows[2].p_kw == near(values(result, "grid", "p_kw")[0])
    assert flows[2].loading_percent["trafo:0"] == near(values(result, "trafo:0", "loading_percent")[0])
