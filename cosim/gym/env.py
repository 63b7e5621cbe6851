"""The Gymnasium interface around an episode."""

import copy
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from cosim.agent import Agent
from cosim.clock import Array, parse_duration
from cosim.errors import InputError, hint
from cosim.gym.episode import Decision, Episode
from cosim.gym.spaces import Act, NamedView, Observe, action_ranges, set_devices
from cosim.observation import Observation
from cosim.results.result import Result
from cosim.scenario.loader import Source, load, locate
from cosim.site import Site

Vector = NDArray[np.float32]
_LARGEST = float(np.finfo(np.float32).max)


class SeatEnv(gymnasium.Env[Vector, Vector]):
    """Made by `cosim.make_env`, which describes the arguments."""

    def __init__(
        self,
        scenario: Source,
        agent: str | None,
        actions: Sequence[str] | Mapping[str, tuple[float, float]] | None,
        observations: Sequence[str] | Observe | None,
        horizon: str | None,
        reward: Callable[[Mapping[str, float]], float] | None,
        act: Act | None,
        overrides: Mapping[str, Any] | None,
    ) -> None:
        self._source = scenario if isinstance(scenario, Mapping) else locate(scenario)[0].resolve()
        self._overrides = {"baseline": None, **(overrides or {})}
        self._reward, self._act = reward or _saving, act or set_devices
        self._episode: Episode | None = None
        self._seat = self._choose_seat(agent)
        self.result: Result | None = None
        """That of the last episode that reached its end."""
        try:
            seen = self._begin({})
            self.actions = action_ranges(seen.site, actions, free=act is not None)
            """The name of each action, and the values that -1 and 1 stand for."""
            self._observe = observations if callable(observations) else NamedView(seen, observations, _ahead(horizon))
            size = len(self._vector(self._observe(seen)))
        finally:
            self.close()
        self.observations: list[str] = getattr(self._observe, "labels", [str(k) for k in range(size)])
        """The name of each value in an observation."""
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.actions),), np.float32)
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, (size,), np.float32)
        again = partial(SeatEnv, self._source, agent, actions, observations, horizon, reward, act, overrides)
        self.spec = EnvSpec("cosim/Seat-v0", entry_point=again)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """`seed` becomes the scenario's seed, and `options` sets keys for this episode, such as `time.start`."""
        super().reset(seed=seed)
        drawn = int(self.np_random.integers(2**31)) if seed is None else seed
        self._last = self._vector(self._observe(self._begin({"seed": drawn, **(options or {})})))
        return self._last.copy(), {}

    def step(self, action: Any) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """`info` holds the KPIs of this step alone."""
        episode = self._episode
        if episode is None:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset()")
        turn = self._next_turn(episode, partial(self._act, self._values(action)))
        if isinstance(turn, Result):
            self.result, kpis = turn, episode.kpis_until(self._site.clock.duration)
            if isinstance(self._observe, NamedView):
                self._last = self._vector(self._observe.at_end(self._last.astype(float), turn, self._site))
            self.close()
        else:
            self._last, kpis = self._vector(self._observe(turn)), episode.kpis_until(turn.span.start)
        return self._last.copy(), float(self._reward(kpis)), isinstance(turn, Result), False, kpis

    def close(self) -> None:
        if self._episode is not None:
            self._episode = None
            self._end_episode()

    def _choose_seat(self, name: str | None) -> str:
        """A scenario without agents gets a seat that commands every device."""
        seats = load(self._source, self._overrides).agents
        if not seats:
            self._overrides["agents"] = {name or "learner": {"kind": Agent}}
            return name or "learner"
        if name is None and len(seats) == 1:
            return next(iter(seats))
        if name is None or name not in seats:
            cause = "say whose seat the learner takes" if name is None else f"there is no agent {name!r}"
            raise InputError(f"agent: {cause}.{hint(name or '', seats)}")
        return name

    def _begin(self, overrides: Mapping[str, Any]) -> Observation:
        """The scenario is loaded afresh, so that nothing in a user's file carries over from the last episode."""
        self.close()
        scenario = load(self._source, copy.deepcopy({**self._overrides, **overrides}))
        self._site, self._episode = Site(scenario, self._seat), Episode(scenario, self._seat)
        # Also ends the thread of an environment that is dropped without close().
        self._end_episode = weakref.finalize(self, self._episode.close)
        seen = self._next_turn(self._episode, None)
        assert isinstance(seen, Observation)
        return seen

    def _next_turn(self, episode: Episode, decision: Decision | None) -> Observation | Result:
        try:
            return episode.next_turn(decision)
        except BaseException:
            self.close()
            raise

    def _values(self, action: Any) -> dict[str, float]:
        shares: Array = np.asarray(action, float).ravel()
        if len(shares) != len(self.actions) or not np.isfinite(shares).all():
            raise ValueError(f"the action is {action!r}; it needs a finite number for each of {list(self.actions)}")
        pairs = zip(self.actions.items(), np.clip(shares, -1, 1).tolist(), strict=True)
        return {name: low + (high - low) * (share + 1) / 2 for (name, (low, high)), share in pairs}

    @staticmethod
    def _vector(values: Any) -> Vector:
        """A value that is missing, such as the voltage of a dark bus, is 0."""
        return np.nan_to_num(np.asarray(values, np.float32).ravel())


def _saving(kpis: Mapping[str, float]) -> float:
    return -kpis["cost"]


def _ahead(horizon: str | None) -> int:
    try:
        return 0 if horizon is None else parse_duration(horizon)
    except ValueError as error:
        raise InputError(f"horizon: {error}") from error
