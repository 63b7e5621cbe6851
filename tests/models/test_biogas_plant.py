"""At 5 kWh/m³ and an efficiency of 0.4, each m³ of gas gives 2 kWh."""

from support import near, refusal, run, values

TOLD = """
    import cosim

    class Told(cosim.Agent):
        p_kw: float

        def control(self, seen):
            return {"plant": {"p_kw": self.p_kw}}
"""


def site(inflow=20, volume=50, least_kw=0, rest=""):
    return f"""
        time: {{start: 2024-01-01, duration: 4h, step: 1h}}
        devices:
          plant: {{kind: biogas_plant, max_kw: 100, min_kw: {least_kw}, inflow_m3_per_h: {inflow}, lhv_kwh_per_m3: 5,
                  efficiency: 0.4, volume_m3: {volume}, min_m3: 5, max_m3: 80}}
        {rest}
    """


def told(p_kw, **plant):
    return run(site(**plant, rest=f"agents: {{a: {{kind: 'told.py:Told', p_kw: {p_kw}}}}}"), {"told.py": TOLD})


def test_it_burns_its_inflow():
    result = run(site(inflow=[20, 0, 35, 50]))
    assert values(result, "plant", "p_kw") == near([-40, 0, -70, -100])
    assert values(result, "plant", "volume_m3") == near([50] * 5)
    assert result.warnings == []


def test_at_the_reserve_it_falls_back_to_its_inflow():
    result = told(-300)
    assert values(result, "plant", "p_kw") == near([-100, -70, -40, -40])
    assert values(result, "plant", "volume_m3") == near([50, 20, 5, 5, 5])


def test_a_full_store_starts_the_engine():
    result = told(0)
    assert values(result, "plant", "p_kw") == near([0, -20, -40, -40])
    assert values(result, "plant", "flared_m3_per_h") == [0] * 4


def test_gas_that_the_engine_cannot_burn_is_flared_and_warned_of():
    result = run(site(inflow=70))
    assert values(result, "plant", "flared_m3_per_h") == near([0, 10, 20, 20])
    [warning] = result.warnings
    assert warning.startswith("plant, 2024-01-01 01:30") and "flared" in warning


def test_it_keeps_its_least_output_until_the_gas_runs_out():
    result = told(0, inflow=10, volume=35, least_kw=60)
    assert values(result, "plant", "p_kw") == near([-60, -30, -15, -22.5])
    assert "the engine stops" in result.warnings[0]


def test_it_cannot_carry_an_island_and_flares_meanwhile():
    result = run(site(rest="events: [{kind: grid_outage, at: 2024-01-01 01:00, for: 2h}]"))
    assert values(result, "plant", "p_kw") == near([-40, 0, 0, -40])
    assert values(result, "plant", "flared_m3_per_h") == near([0, 0, 10, 0])


def test_the_economic_mpc_saves_gas_for_the_best_price():
    rest = "market: {buy_per_kwh: 9, sell_per_kwh: [1, 2, 4, 3]}\n        agents: {ems: {kind: economic_mpc}}"
    assert values(run(site(rest=rest)), "plant", "p_kw") == near([0, -50, -100, -100])


def test_the_economic_mpc_makes_room_for_an_inflow_that_it_cannot_burn():
    rest = "market: {sell_per_kwh: -1}\n        agents: {ems: {kind: economic_mpc}}"
    result = run(site(inflow=[0, 0, 100, 100], rest=rest))
    assert sum(values(result, "plant", "flared_m3_per_h")) == near(25)
    assert result.kpis["fallbacks"] == 0


def test_a_least_output_above_the_greatest_is_refused():
    assert "max_kw (100) is below min_kw (120)" in refusal(site(least_kw=120))
