"""The Gymnasium interface, for one learner."""

import pickle
from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from cosim.gym.env_agent import Choices, Vector
from cosim.gym.task import Days, EnvTask
from cosim.loading.packing import pack
from cosim.results.result import Result
from cosim.scenario.loader import Source


class SeatEnv(gymnasium.Env[Vector, Vector]):
    """Made by `cosim.make_env`, which describes the arguments."""

    def __init__(
        self,
        scenario: Source,
        agent: str | None,
        choices: Choices,
        overrides: Mapping[str, Any] | None,
        start_days: Days | None,
        truncate: bool,
    ) -> None:
        self._task = EnvTask(scenario, {agent: choices}, overrides, start_days, truncate)
        ((self._name, seat),) = self._task.seats.items()
        self.actions = seat.actions
        """The name of each action, and the values that -1 and 1 stand for."""
        self.observations = seat.observations
        """The name of each value in an observation."""
        self.action_space, self.observation_space = seat.action_space, seat.observation_space
        again = partial(SeatEnv, self._task.source, agent, choices, overrides, start_days, truncate)
        self.spec = EnvSpec("cosim/Seat-v0", entry_point=again)

    def __getstate__(self) -> bytes:
        return pack(vars(self))

    def __setstate__(self, packed: bytes) -> None:
        vars(self).update(pickle.loads(packed))

    @property
    def result(self) -> Result | None:
        """That of the last episode that reached its end."""
        return self._task.result

    @result.setter
    def result(self, result: Result | None) -> None:
        self._task.result = result

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """`seed` becomes the scenario's seed, and `options` sets keys for this episode, such as `time.start`."""
        super().reset(seed=seed)
        return self._task.reset(seed, self.np_random, options or {})[self._name], {}

    def step(self, action: Any) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """`info` holds the KPIs of this step alone, and the measurements after it."""
        if not self._task.is_running:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset()")
        return self._task.step({self._name: action})[self._name]

    def close(self) -> None:
        self._task.close()
