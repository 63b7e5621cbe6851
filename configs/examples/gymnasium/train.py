"""Learn to run a battery in the seat of the economic MPC, by random search over a linear policy: python train.py"""

from pathlib import Path

import numpy as np

import cosim

SCENARIO = Path(__file__).with_name("scenario.yaml")
EPISODES = 30


def cost_of(env, weights: np.ndarray) -> float:
    (price,), _ = env.reset(seed=0)
    cost, ended = 0.0, False
    while not ended:
        (price,), reward, ended, _, _ = env.step([weights[0] + weights[1] * (price - 0.25) / 0.15])
        cost -= reward
    return cost


with cosim.make_env(SCENARIO, "ems", observations=["market.buy_per_kwh"]) as env:
    random, best = np.random.default_rng(0), np.zeros(2)
    idle = lowest = cost_of(env, best)
    for _ in range(EPISODES):
        weights = best + random.normal(0, 0.4, 2)
        if (cost := cost_of(env, weights)) < lowest:
            best, lowest = weights, cost

print(f"idle battery: {idle:.2f}")
print(f"learnt policy: {lowest:.2f}")
print(f"economic MPC: {cosim.run(SCENARIO).kpis['cost']:.2f}")
