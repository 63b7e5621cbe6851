"""What training needs of an environment: ratings, measurements, start days, scaling, and several seats."""

import pytest
from pettingzoo.test import parallel_api_test

import cosim
from support import near, write

SITE = """
    time: {start: 2024-01-10 11:00, duration: 2h, step: 1h, zone: Europe/Berlin}
    market: {buy_per_kwh: [0.2, 0.4]}
    devices:
      homes: {kind: load, demand_kw: [10, 20]}
      north: {kind: battery, capacity_kwh: 100, max_kw: 10, soc: 0}
      south: {kind: battery, capacity_kwh: 100, max_kw: 20, soc: 0}
"""
SEATS = {"a": {"kind": "local_controller", "devices": ["north"]}, "b": {"kind": "cosim:Agent", "devices": ["south"]}}


class Kettle(cosim.Model):
    max_kw: float = 2
    _used_kwh: float = 0.0

    def step(self, setpoint, hours):
        self._used_kwh += setpoint["p_kw"] * hours
        return {"p_kw": setpoint["p_kw"]}


def test_default_actions_are_the_ratings_of_what_can_move():
    devices = {
        "devices.roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 90}},
        "devices.barn": {"kind": "pv", "peak_kw": 30, "irradiance_w_per_m2": 1100},
        "devices.old": {"kind": "pv", "available_kw": 5, "control": "none"},
        "devices.pumps": {"kind": "load", "demand_kw": 8, "curtail_max": 0.5},
        "devices.car": {
            "kind": "ev",
            "capacity_kwh": 50,
            "max_kw": 11,
            "routine": {"arrive": "18:00", "leave": "07:00", "soc": 0.4, "target_soc": 0.8},
        },
    }
    with cosim.make_env(write(SITE), overrides=devices) as env:
        ranges = {"north": (-10, 10), "south": (-20, 20), "roof": (-90, 0), "barn": (-30, 0), "pumps": (0, 8)}
        ranges |= {"car": (0, 11)}
        assert env.actions == {f"{name}.p_kw": span for name, span in ranges.items()}
        env.reset()
        assert [env.step([0, 0, 0, share, 1, 0])[4]["barn.p_kw"] for share in (0, -1)] == near([-15, -33])


def test_measurements_hold_to_the_last_step_though_they_are_not_recorded():
    more = {"devices.kettle": {"kind": Kettle}, "devices.north.step": "15min", "devices.north.capacity_kwh": 15}
    with cosim.make_env(write(SITE), actions=["north.p_kw", "kettle.p_kw"], overrides=more) as env:
        env.reset()
        infos = [env.step([1, 1])[4] for _ in range(2)]
    assert [info["kettle.used_kwh"] for info in infos] == near([2, 4])
    assert [info["north.soc"] for info in infos] == near([2 / 3, 1])
    assert [info["north.p_kw"] for info in infos] == near([10, 5])


def test_start_days_are_drawn_by_the_seed_and_keep_the_local_time():
    starts = []

    def note_start(seen):
        starts.append(f"{seen.time:%m-%d %H:%M}")
        return [0]

    with cosim.make_env(write(SITE), observations=note_start, start_days=("2024-03-30", "2024-04-01")) as env:
        starts.clear()
        for seed in (*range(12), 0):
            env.reset(seed=seed)
        env.reset(options={"time.start": "2024-07-01"})
    assert set(starts[:12]) == {"03-30 11:00", "03-31 11:00", "04-01 11:00"}
    assert starts[12:] == [starts[0], "07-01 00:00"]


def test_start_days_beyond_a_file_are_refused_at_once():
    rows = "time,kW\n" + "".join(f"2024-01-10 {hour:02}:00,1\n" for hour in range(24))
    scenario = write(SITE.replace("[10, 20]", "{file: homes.csv}"), {"homes.csv": rows})
    with pytest.raises(cosim.InputError, match="start_days: no episode can start at 2024-01-12 11:00"):
        cosim.make_env(scenario, start_days=("2024-01-10", "2024-01-12"))


def test_a_file_serves_each_day_and_is_read_again_when_it_changes():
    rows = "time,kW\n" + "".join(f"2024-01-{day} {hour:02}:00,{day}\n" for day in (10, 11) for hour in range(24))
    scenario = write(SITE.replace("[10, 20]", "{file: homes.csv}"), {"homes.csv": rows})
    with cosim.make_env(scenario, observations=["homes.demand_kw"]) as env:
        assert env.reset(options={"time.start": "2024-01-11"})[0].tolist() == [11]
        assert env.reset()[0].tolist() == [10]
        scenario.with_name("homes.csv").write_text(rows.replace(",10", ",7"))
        assert env.reset()[0].tolist() == [7]


def test_observations_are_divided_by_ratings():
    names = ["north.soc", "north.p_kw", "homes.demand_kw", "market.buy_per_kwh", "grid.p_kw"]
    with cosim.make_env(write(SITE), observations=names, normalise=True) as env:
        assert env.reset()[0].tolist() == near([0, 0, 0.5, 0.5, 0])
        assert env.step([0.5, 0])[0].tolist() == near([0.05, 0.5, 1, 1, 15 / 50])


def test_an_episode_can_end_as_truncated():
    with cosim.make_env(write(SITE), truncate=True) as env:
        env.reset()
        assert [env.step([0, 0])[2:4] for _ in range(2)] == [(False, False), (False, True)]
    assert "elapsed" not in env.observations


def test_learners_of_different_kinds_see_the_same_moment_and_act_together():
    options = {"observations": ["north.soc", "south.soc"], "reward": {"b": lambda info: info["south.p_kw"]}}
    with cosim.make_parallel_env(write(SITE), ["a", "b"], overrides={"agents": SEATS}, **options) as env:
        env.reset(seed=0)
        seen, rewards, ended, _, _ = env.step({"a": [1], "b": [1]})
        assert [seen[name].tolist() for name in "ab"] == [near([0.1, 0.2])] * 2
        assert (rewards, ended) == (near({"a": -40 * 0.2, "b": 20}), {"a": False, "b": False})
        with pytest.raises(ValueError, match="needs one"):
            env.step({"a": [1]})
        _, rewards, ended, _, _ = env.step({"a": [-1], "b": [-0.5]})
        assert (rewards, ended, env.agents) == (near({"a": 0, "b": -10}), {"a": True, "b": True}, [])
        parallel_api_test(env, num_cycles=5)


@pytest.mark.parametrize("cut_off", ["a", "b"])
def test_a_lost_link_blinds_only_its_own_learner(cut_off):
    lost = {"kind": "link_outage", "agent": cut_off, "at": "2024-01-10 11:30", "for": "2h"}
    seats = {name: seat | {"kind": "cosim:Agent"} for name, seat in SEATS.items()}
    overrides = {"agents": seats, "events": [lost]}
    with cosim.make_parallel_env(write(SITE), ["a", "b"], observations=["homes.p_kw"], overrides=overrides) as env:
        env.reset()
        seen = env.step({"a": [0], "b": [0]})[0]
    assert {name: values[0] for name, values in seen.items()} == {"a": 10, "b": 10, cut_off: 0}


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"overrides": {"agents": SEATS, "agents.b.step": "30min"}}, "need the same `step`"),
        ({"reward": {"c": sum}}, "'c' is not among the learners' seats"),
        ({"start_days": "2024-01-01"}, "give the first and the last day"),
        ({"observations": lambda seen: [0], "normalise": True}, "needs `observations` by name"),
    ],
)
def test_bad_arguments_are_refused(options, told):
    with pytest.raises(cosim.InputError, match=told):
        cosim.make_parallel_env(write(SITE), ["a", "b"], **{"overrides": {"agents": SEATS}} | options)


def test_series_known_ahead_and_forecast_ones_keep_the_order_of_their_names():
    site = """
        time: {start: 2024-01-10, duration: 3h, step: 1h}
        market: {buy_per_kwh: [0.2, 0.4, 0.3], sell_per_kwh: [0.01, 0.02, 0.03]}
        forecast: {given: {homes.demand_kw: [11, 22, 33]}}
        devices:
          homes: {kind: load, demand_kw: [10, 20, 30]}
          shop: {kind: load, demand_kw: [1, 2, 3]}
          store: {kind: battery, capacity_kwh: 100, max_kw: 10, soc: 0.5}
    """
    names = ["market.sell_per_kwh", "homes.demand_kw", "store.soc", "shop.demand_kw", "elapsed"]
    with cosim.make_env(write(site), actions=["store.p_kw"], observations=names, horizon="2h") as env:
        assert env.reset()[0] == near([0.01, 0.02, 11, 22, 0.5, 1, 2, 0])
        assert env.step([1])[0] == near([0.02, 0.03, 22, 33, 0.6, 2, 3, 1 / 3])
        observation, *_, info = env.step([0])
    assert observation == near([0.03, 0.03, 33, 33, 0.6, 3, 3, 2 / 3])
    assert (info["load_kwh"], info["peak_import_kw"], info["cost"]) == near((22, 22, 8.8))
