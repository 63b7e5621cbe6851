import numpy as np
import pytest

from support import near, refusal, run, values

EMS = "agents: {ems: {kind: economic_mpc, horizon: %s}}"
TOLD = {
    "told.py": """
        import cosim

        class Told(cosim.Agent):
            p_kw: float

            def control(self, seen):
                seen.record(**{key: seen.state("car", key) for key in ("soc", "plugged", "target_soc", "leave_s")})
                return {"car": {"p_kw": self.p_kw}}
    """
}


def site(*sessions, car="", rest="", prices=0):
    stays = ", ".join(
        f"{{arrive: 2024-01-01 {arrive}, leave: 2024-01-01 {leave}, soc: {soc}, target_soc: {target}}}"
        for arrive, leave, soc, target in sessions
    )
    return f"""
        time: {{start: 2024-01-01, duration: 6h, step: 1h}}
        market: {{buy_per_kwh: {prices}, sell_per_kwh: {prices}}}
        devices:
          car: {{kind: ev, capacity_kwh: 50, max_kw: 10, sessions: [{stays}], {car}}}
        {rest}
    """


def test_a_car_charges_at_full_power_until_its_target():
    result = run(site(("01:00", "05:00", 0.2, 0.5), car="efficiency: 0.8"))
    assert values(result, "car", "p_kw") == near([0, 10, 8.75, 0, 0, 0])
    assert values(result, "car", "soc") == near([0.5, 0.2, 0.36, 0.5, 0.5, 0.5, 0.5])
    assert result.warnings == []


def test_a_session_may_begin_and_end_inside_a_step_and_a_missed_target_is_named():
    result = run(site(("00:30", "02:15", 0.2, 0.9)))
    assert values(result, "car", "p_kw") == near([5, 10, 2.5, 0, 0, 0])
    assert result.warnings == [
        "car, 2024-01-01 02:15 UTC: it leaves with a soc of 0.55, short of its target_soc of 0.9"
    ]


@pytest.mark.parametrize("rest", ["", EMS % "6h"])
def test_two_sessions_in_one_step_both_reach_their_target(rest):
    result = run(site(("01:00", "01:15", 0.2, 0.25), ("01:30", "02:00", 0.6, 0.7), rest=rest, prices=1))
    assert values(result, "car", "p_kw") == near([0, 7.5, 0, 0, 0, 0])
    assert result.warnings == []


def test_agents_measure_the_session_and_a_setpoint_holds_while_it_is_plugged_in():
    result = run(site(("01:00", "03:30", 0.2, 0.3), rest="agents: {a: {kind: told.py:Told, p_kw: 4}}"), TOLD)
    assert values(result, "car", "p_kw") == near([0, 4, 4, 2, 0, 0])
    assert values(result, "a", "plugged") == [0, 1, 1, 1, 0, 0]
    assert values(result, "a", "soc") == near([0.5, 0.2, 0.28, 0.36, 0.4, 0.4])
    assert values(result, "a", "target_soc") == [0, 0.3, 0.3, 0.3, 0, 0]
    assert values(result, "a", "leave_s") == [0, 12600, 12600, 12600, 0, 0]


@pytest.mark.parametrize(("car", "p_kw"), [("", 0), ("max_discharge_kw: 3", -3)])
def test_a_car_discharges_only_if_it_may(car, p_kw):
    result = run(site(("00:00", "01:00", 0.5, 0), car=car, rest="agents: {a: {kind: told.py:Told, p_kw: -9}}"), TOLD)
    assert values(result, "car", "p_kw") == near([p_kw, 0, 0, 0, 0, 0])


def test_a_planner_counts_the_parts_of_steps():
    result = run(site(("00:30", "04:30", 0.2, 0.5), rest=EMS % "6h", prices=[1, 5, 3, 4, 2, 0]))
    assert values(result, "car", "p_kw") == near([5, 0, 5, 0, 5, 0])
    assert values(result, "ems", "planned_exchange_kw") == near([5, 0, 5, 0, 5, 0])


def test_a_car_is_charged_in_time_when_it_leaves_beyond_the_horizon():
    result = run(site(("00:00", "05:30", 0.2, 0.8), rest=EMS % "1h", prices=1))
    assert values(result, "car", "p_kw") == near([0, 0, 5, 10, 10, 5])
    assert result.warnings == []


def test_a_target_beyond_the_run_stays_in_reach_or_is_warned_of():
    assert values(run(site(("00:00", "07:00", 0.2, 0.6), rest=EMS % "2h", prices=1)), "car", "soc")[-1] == near(0.4)
    (warning,) = run(site(("05:00", "07:00", 0.2, 0.9))).warnings
    assert "at most a soc of 0.6" in warning


def test_a_car_sells_dear_and_still_meets_its_target():
    prices = [1, 9, 2, 3, 3, 3]
    result = run(site(("01:00", "03:00", 0.5, 0.5), car="max_discharge_kw: 6", rest=EMS % "6h", prices=prices))
    assert values(result, "car", "p_kw") == near([0, -6, 6, 0, 0, 0])


def test_a_planner_expects_the_local_rule_of_a_car_that_it_does_not_command():
    result = run(site(("01:30", "05:00", 0.2, 0.6), rest="agents: {ems: {kind: economic_mpc, devices: []}}"))
    assert values(result, "ems", "planned_exchange_kw") == near([0, 5, 10, 5, 0, 0])


def test_the_energy_does_not_depend_on_the_step():
    car = "self_discharge_per_h: 0.05, loss_kw: {a: 0.01, c: 0.1}, step: %s"
    ends = [values(run(site(("00:20", "02:50", 0.1, 1), car=car % step)), "car", "soc")[-1] for step in ("2h", "7min")]
    rate = -np.log(0.95)
    assert ends == near([0.1 * 0.95**2.5 + 8.9 * (1 - 0.95**2.5) / rate / 50] * 2, 1e-9)


def test_sessions_that_cannot_be_are_refused():
    assert "is not after arrive" in refusal(site(("03:00", "02:00", 0.2, 0.5)))
    assert "overlap" in refusal(site(("03:00", "05:00", 0.2, 0.5), ("01:00", "04:00", 0.2, 0.5)))
