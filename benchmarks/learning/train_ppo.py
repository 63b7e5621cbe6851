"""Train Stable-Baselines3's PPO on days of 2024, and set it beside other controllers on weeks of 2025.

It needs `pip install stable-baselines3`, and is no part of `make bench`. Its argument is the learner's seed.
"""

import sys
import time

from stable_baselines3 import PPO

import cosim

STEPS = 102_400
MEAN_PER_KWH = 0.3
WEEKS = ["2025-02-03", "2025-05-05", "2025-08-04", "2025-11-03"]
SITE = {
    "time": {"start": "2024-01-01", "duration": "7d", "step": "1h"},
    "market": {"buy_per_kwh": {"values": [0.15, 0.3, 0.3, 0.45], "step": "6h", "repeat": True}, "sell_per_kwh": 0.05},
    "forecast": {"kind": "noisy", "error": 0.2},
    "devices": {
        "farm": {"kind": "load", "demand_kw": {"profile": "dairy_farm", "scale": 30}},
        "roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 60}},
        "store": {"kind": "battery", "capacity_kwh": 60, "max_kw": 15, "efficiency": 0.95},
    },
    "agents": {"ems": {"kind": "economic_mpc", "devices": ["store"]}},
}
OTHERS = {
    "idle battery": {"agents": None},
    "self_consumption": {"agents.ems.kind": "self_consumption"},
    "economic_mpc": {},
    "economic_mpc over self_consumption": {
        "agents.ems.devices": None,
        "agents.inverter": {"kind": "self_consumption", "parent": "ems"},
    },
}


def cost_under(policy: PPO, env, week: str) -> float:
    (observation, _), ended = env.reset(seed=0, options={"time.start": week}), False
    while not ended:
        observation, _, _, ended, _ = env.step(policy.predict(observation, deterministic=True)[0])
    return env.result.kpis["adjusted_cost"]


def main(seed: int) -> None:
    def reward(info):
        """Energy that goes into the store keeps its worth. On the cost alone, PPO barely beats an idle store."""
        return (MEAN_PER_KWH * info["store.p_kw"] - info["cost"]) / 10

    days = ("2024-01-01", "2024-12-24")
    with cosim.make_env(SITE, reward=reward, start_days=days, normalise=True, truncate=True) as env:
        start = time.process_time()
        policy = PPO("MlpPolicy", env, n_steps=512, gamma=0.95, learning_rate=1e-3, seed=seed).learn(STEPS)
        print(f"{STEPS} steps in {time.process_time() - start:.0f} s of CPU")
        print(f"PPO: {sum(cost_under(policy, env, week) for week in WEEKS):.0f}")
    for title, changes in OTHERS.items():
        runs = (cosim.run(SITE, overrides={"time.start": week} | changes) for week in WEEKS)
        print(f"{title}: {sum(run.kpis['adjusted_cost'] for run in runs):.0f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 0)
