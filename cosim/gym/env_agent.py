"""One learner's side of an environment: its spaces, and what it is told after each step."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import gymnasium
import numpy as np
from numpy.typing import NDArray

from cosim.agent import Setpoints
from cosim.clock import Span, parse_duration
from cosim.errors import InputError
from cosim.gym.actions import Act, Actions, action_ranges, ends_of, set_devices
from cosim.gym.episode import Move
from cosim.gym.observations import Gauges, NamedView, Observe
from cosim.observation import Observation
from cosim.results.result import Result

Vector: TypeAlias = NDArray[np.float32]
_LARGEST = float(np.finfo(np.float32).max)
_CLIP = 10.0


class Choices(NamedTuple):
    """As `cosim.make_env` describes them."""

    actions: Actions | None
    observations: Sequence[str] | Observe | None
    horizon: str | None
    reward: Callable[[Mapping[str, float]], float] | None
    act: Act | None
    normalise: bool


class EnvAgent:
    _last: Any
    _span: Span

    def __init__(self, seen: Observation, choices: Choices, endless: bool) -> None:
        self.reward, self._act = choices.reward or _saving, choices.act or set_devices
        self.actions = action_ranges(seen.site, choices.actions, free=choices.act is not None)
        self._is_rated = not isinstance(choices.actions, Mapping)
        wanted = choices.observations
        self._view = wanted if callable(wanted) else NamedView(seen, wanted, _ahead(choices.horizon), endless)
        self._scales = None
        if choices.normalise:
            if not isinstance(self._view, NamedView):
                raise InputError("normalise: it needs `observations` by name; let the function scale its own values")
            self._scales = self._view.scales(seen.site)
        size = len(self.begin(seen))
        self.observations: list[str] = getattr(self._view, "labels", [str(k) for k in range(size)])
        self.action_space = gymnasium.spaces.Box(-1, 1, (len(self.actions),), np.float32)
        most = _CLIP if choices.normalise else _LARGEST
        self.observation_space = gymnasium.spaces.Box(-most, most, (size,), np.float32)

    def __getstate__(self) -> dict[str, Any]:
        """`attach` restores the rest."""
        return {key: value for key, value in vars(self).items() if key not in ("_site", "_gauges")}

    def attach(self, seen: Observation) -> None:
        """Take the seat in an episode."""
        self._site, self._gauges = seen.site, Gauges(seen.site)
        self._gauges.read(seen)

    def begin(self, seen: Observation) -> Vector:
        self._site, self._gauges = seen.site, Gauges(seen.site)
        self._ends = ends_of(self.actions, seen.site) if self._is_rated else self.actions
        if isinstance(self._view, NamedView):
            self._view.begin(seen)
        return self.after(seen)[0]

    def move(self, action: Any) -> Move:
        shares = np.asarray(action, float).ravel().tolist()
        if len(shares) != len(self.actions) or not all(map(math.isfinite, shares)):
            raise ValueError(f"the action is {action!r}; it needs a finite number for each of {list(self.actions)}")
        return partial(self._decide, shares)

    def after(self, seen: Observation) -> tuple[Vector, dict[str, float]]:
        """The observation and the measurements after a step."""
        measured, self._span = self._gauges.read(seen), seen.span
        self._last = self._view(seen, measured) if isinstance(self._view, NamedView) else self._view(seen)
        return self._vector(self._last), measured

    def at_end(self, result: Result, states: Mapping[int, Mapping[str, Any]]) -> tuple[Vector, dict[str, float]]:
        measured = self._gauges.at_end(result, states, self._span)
        if isinstance(self._view, NamedView):
            return self._vector(self._view.at_end(self._last, result, self._site, self._span, measured)), measured
        return self._vector(self._last), measured

    def _decide(self, shares: Sequence[float], seen: Observation) -> Setpoints | None:
        values = {}
        for (name, (low, high)), share in zip(self.actions.items(), shares, strict=True):
            values[name] = low + (high - low) * (share + 1) / 2 if -1 < share < 1 else self._ends[name][share > 0]
        return self._act(values, seen)

    def _vector(self, values: Any) -> Vector:
        """A value that is missing, such as the voltage of a dark bus, is 0."""
        vector = np.array(values, np.float32).ravel()
        if not math.isfinite(sum(vector.tolist())):
            vector = np.nan_to_num(vector)
        if self._scales is None:
            return vector
        return ((vector - self._scales[0]) / self._scales[1]).clip(-_CLIP, _CLIP).astype(np.float32)


def _saving(info: Mapping[str, float]) -> float:
    return -info["cost"]


def _ahead(horizon: str | None) -> int:
    try:
        return 0 if horizon is None else parse_duration(horizon)
    except ValueError as error:
        raise InputError(f"horizon: {error}") from error
