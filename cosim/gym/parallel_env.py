"""The PettingZoo interface, for a learner in each of several seats."""

from collections.abc import Mapping
from typing import Any, Self

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

from cosim.errors import listing
from cosim.gym.env_agent import Vector
from cosim.gym.task import EnvTask
from cosim.results.result import Result


class SeatsEnv(ParallelEnv):
    """Made by `cosim.make_parallel_env`, which describes the arguments."""

    metadata = {"name": "cosim_seats_v0", "render_modes": []}
    render_mode = None

    def __init__(self, task: EnvTask) -> None:
        self._task, self._random, seats = task, np.random.default_rng(), task.seats
        self.possible_agents, self.agents = list(seats), list[str]()
        self.actions = {name: seat.actions for name, seat in seats.items()}
        """For each seat: the name of each action, and the values that -1 and 1 stand for."""
        self.observations = {name: seat.observations for name, seat in seats.items()}
        """For each seat: the name of each value in an observation."""
        self.action_spaces = {name: seat.action_space for name, seat in seats.items()}
        self.observation_spaces = {name: seat.observation_space for name, seat in seats.items()}

    @property
    def result(self) -> Result | None:
        """That of the last episode that reached its end."""
        return self._task.result

    def action_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> gymnasium.spaces.Box:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Vector], dict[str, dict[str, Any]]]:
        """As that of `make_env`. The key `options`, which PettingZoo's own test sends, is ignored."""
        if seed is not None:
            self._random = np.random.default_rng(seed)
        self.agents = []
        keys = {key: value for key, value in (options or {}).items() if key != "options"}
        observations = self._task.reset(seed, self._random, keys)
        self.agents = list(self.possible_agents)
        return observations, {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> Any:
        """Observations, rewards, terminations, truncations and infos, each by seat."""
        if not self._task.is_running:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset()")
        if set(actions) != set(self.agents):
            raise ValueError(f"the actions are for {list(actions)}; each of {listing(self.agents)} needs one")
        try:
            outcomes = self._task.step(actions)
        finally:
            self.agents = self.agents if self._task.is_running else []
        return tuple(dict(zip(outcomes, each, strict=True)) for each in zip(*outcomes.values(), strict=True))

    def close(self) -> None:
        self.agents = []
        self._task.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
