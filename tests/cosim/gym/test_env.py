"""A learner in an agent's seat."""

import gc
import pickle
import runpy
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cosim
from support import ROOT, near, write

SITE = """
    time: {start: 2024-01-01, duration: 3h, step: 1h}
    market: {buy_per_kwh: [0.1, 0.2, 0.4]}
    devices:
      homes: {kind: load, demand_kw: [10, 20, 30]}
      store: {kind: battery, capacity_kwh: 20, max_kw: 5, wear_cost_per_kwh: 0.02}
    agents:
      ems: {kind: economic_mpc, devices: [store]}
"""
NOISY = {"forecast": {"kind": "noisy", "error": 0.2}}


def play(env, *actions, seed=0):
    first, _ = env.reset(seed=seed)
    seen, rewards, ended, _, infos = zip(*(env.step(np.ravel(action)) for action in actions), strict=True)
    return np.array([first, *seen]), list(rewards), list(ended), infos


class Closed(cosim.Model):
    """It counts how many of it are open."""

    open: ClassVar[list] = []

    def prepare(self):
        self.open.append(1)

    def step(self, setpoint, hours):
        return {"p_kw": 0}

    def close(self):
        self.open.pop()


def episodes():
    return len(Closed.open)


def watched_env(**options):
    return cosim.make_env(write(SITE), overrides={"devices.watch": {"kind": Closed}}, **options)


def test_it_passes_the_checker_of_gymnasium_without_a_warning():
    with cosim.make_env(write(SITE), overrides=NOISY) as env, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check_env(env)


def test_the_reward_is_the_realised_cost_of_each_step():
    with cosim.make_env(write(SITE)) as env:
        seen, rewards, ended, infos = play(env, 1, 0, -1)
    assert env.actions == {"store.p_kw": (-5, 5)}
    assert rewards == near([-15 * 0.1, -20 * 0.2, -25 * 0.4 - 5 * 0.02])
    assert ended == [False, False, True]
    assert [info["import_kwh"] for info in infos] == near([15, 20, 25])
    column = dict(zip(env.observations, seen.T.tolist(), strict=True))
    assert column["store.soc"] == near([0.5, 0.75, 0.75, 0.5])
    assert column["grid.p_kw"] == near([0, 15, 20, 25])
    assert column["homes.demand_kw"] == near([10, 20, 30, 30])
    assert column["elapsed"] == near([0, 1 / 3, 2 / 3, 1])


def test_rewards_add_up_to_the_cost_with_uneven_steps_and_an_outage():
    steps = {"agents.ems.step": "50min", "devices.store.step": "7min", "grid.step": "20min"}
    outage = {"events": [{"kind": "grid_outage", "at": "2024-01-01 01:10", "for": "25min"}]}
    with cosim.make_env(write(SITE), overrides=steps | outage) as env:
        _, rewards, ended, _ = play(env, 1, -1, 0.5, -1)
    assert ended[-1]
    assert env.result.kpis["unserved_kwh"] > 1
    assert -sum(rewards) == near(env.result.kpis["cost"], 1e-9)


def test_a_seed_repeats_exactly_and_another_differs():
    with cosim.make_env(write(SITE), overrides=NOISY) as env:
        first, other, again = (play(env, 1, 0, -1, seed=seed)[0].tolist() for seed in (7, 8, 7))
    assert first == again != other


def test_actions_observations_and_reward_can_be_chosen():
    options = {"observations": ["market.buy_per_kwh"], "horizon": "2h", "reward": lambda kpis: -kpis["peak_import_kw"]}
    with cosim.make_env(write(SITE), actions={"store.p_kw": (0, 4)}, **options) as env:
        seen, rewards, _, _ = play(env, -1, 0, 9)
    assert env.observations == ["market.buy_per_kwh[0]", "market.buy_per_kwh[1]"]
    assert seen[:3].ravel().tolist() == near([0.1, 0.2, 0.2, 0.4, 0.4, 0.4])
    assert rewards == near([-10, -22, -34])


def test_options_set_keys_for_one_episode():
    with cosim.make_env(write(SITE), observations=["store.soc"]) as env:
        assert env.reset(options={"devices.store.soc": 0.25})[0].tolist() == [0.25]
        assert env.reset()[0].tolist() == [0.5]


def test_a_scenario_without_agents_gets_a_seat():
    with cosim.make_env(write(SITE), overrides={"agents": None}) as env:
        assert env.actions == {"store.p_kw": (-5, 5)}


def test_the_parent_goes_on_planning_above_the_learner():
    below = {"agents.ems.devices": [], "agents.local": {"kind": "cosim:Agent", "parent": "ems"}}

    def planned(seen):
        return [seen.from_parent.setpoints_at(seen.span.start, ["store"])["store"]["p_kw"] / 5]

    with cosim.make_env(write(SITE), "local", actions=["store.p_kw"], observations=planned, overrides=below) as env:
        seen, _ = env.reset()
        for _ in range(3):
            seen, *_ = env.step(seen)
    assert env.result.kpis["cost"] == near(10 * 0.1 + 15 * 0.2 + 25 * 0.4 + 10 * 0.02)


def test_in_a_planners_seat_the_children_carry_out_the_action():
    below = {"agents.ems.devices": [], "agents.local": {"kind": "economic_mpc", "parent": "ems"}}
    with cosim.make_env(write(SITE), "ems", actions=["store.p_kw"], overrides=below) as env:
        play(env, 1, 0, -0.4)
    assert env.result.series("store", "p_kw").tolist() == near([5, 0, -2])
    assert env.result.series("local", "planned_exchange_kw").tolist() == near([15, 20, 28])


def test_act_turns_free_actions_into_setpoints():
    def hold_import(values, seen):
        return {"store": {"p_kw": values["limit_kw"] - seen.actual("homes", "demand_kw")}}

    with cosim.make_env(write(SITE), actions={"limit_kw": (12, 28)}, act=hold_import) as env:
        play(env, -1, 0, 1)
    assert env.result.series("grid", "p_kw").tolist() == near([12, 20, 28])


def test_no_episode_outlives_a_reset_a_close_or_the_environment(capfd):
    env = watched_env()
    assert episodes() == 0
    env.reset(), env.step([0]), env.reset()
    assert episodes() == 1
    env.close(), env.close()
    assert episodes() == 0
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0])
    env.reset()
    del env
    gc.collect()
    assert episodes() == 0
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("fast", [True, False])
def test_an_episode_goes_on_in_a_pickled_copy_and_in_another_thread(fast):
    below = {"agents.ems.devices": [], "agents.local": {"kind": "cosim:Agent", "parent": "ems"}, "fast": fast}
    options = {"overrides": NOISY | below, "reward": lambda info: -info["import_kwh"], "actions": ["store.p_kw"]}
    before = threading.active_count()
    with cosim.make_env(write(SITE), "local", **options) as env:
        whole = play(env, 1, 0.5, -1, seed=3)
        env.reset(seed=3), env.step([1])
        assert threading.active_count() == before
        with pickle.loads(pickle.dumps(env)) as twin, ThreadPoolExecutor(1) as other:
            for each in (twin, env):
                seen, rewards, *_ = zip(*other.map(each.step, [[0.5], [-1]]), strict=True)
                assert (np.array(seen).tolist(), list(rewards)) == (whole[0][2:].tolist(), [-22.5, -25])
                assert each.result.series("store", "p_kw").tolist() == near([5, 2.5, -5])


def test_a_bad_action_leaves_the_episode_running_and_a_failed_run_ends_it():
    with watched_env(actions={"x": (0, 1)}, act=lambda values, seen: 1 / values["x"] and {}) as env:
        env.reset()
        with pytest.raises(ValueError, match="a finite number for each"):
            env.step([np.nan])
        env.step([1])
        with pytest.raises(cosim.RunError, match=r"ems failed at 2024-01-01 01:00.*ZeroDivisionError"):
            env.step([-1])
        assert episodes() == 0


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"agent": "emz"}, "Did you mean 'ems'?"),
        ({"actions": ["homes.p_kw"]}, "no setpoint of a device that ems commands"),
        ({"actions": ["store.q_kvar"]}, "has no known range"),
        ({"actions": {"store.p_kw": (5, -5)}}, "the lower first"),
        ({"observations": ["store.sock"]}, "Did you mean 'soc'?"),
        ({"horizon": "soon"}, "is not a duration"),
    ],
)
def test_bad_arguments_are_refused(options, told):
    with pytest.raises(cosim.InputError) as caught:
        watched_env(**options)
    assert told in str(caught.value)
    assert episodes() == 0


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(cosim.InputError, match=r"\.\[gymnasium\]"):
        cosim.make_env(write(SITE))


def test_the_example_learns_to_beat_an_idle_battery(capsys):
    runpy.run_path(str(ROOT / "configs" / "examples" / "gymnasium" / "train.py"))
    idle, learnt, planned = (float(line.rpartition(" ")[2]) for line in capsys.readouterr().out.splitlines())
    assert learnt - planned < 0.1 * (idle - planned)
