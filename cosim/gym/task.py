"""What the environments for one learner and for several share: a scenario, its seats, and its episodes."""

import copy
import pickle
import weakref
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, TypeAlias

import numpy as np

from cosim.agent import Agent
from cosim.clock import Clock, format_duration, parse_time
from cosim.errors import InputError, hint, listing
from cosim.files.kept import Kept
from cosim.gym.env_agent import Choices, EnvAgent, Vector
from cosim.gym.episode import Episode, Move
from cosim.loading.packing import pack
from cosim.observation import Observation
from cosim.results.result import Result
from cosim.runtime.checkpoint import RunState
from cosim.scenario.loader import Source, load, locate
from cosim.scenario.scenario import Scenario

Days: TypeAlias = tuple[str | date, str | date]
Outcome: TypeAlias = tuple[Vector, float, bool, bool, dict[str, Any]]
"""Observation, reward, terminated, truncated and info."""


class EnvTask:
    def __init__(
        self,
        scenario: Source,
        choices: Mapping[Any, Choices],
        overrides: Mapping[str, Any] | None,
        start_days: Days | None,
        truncate: bool,
    ) -> None:
        """`choices` are by the seat's name, or under None for the only seat that there is."""
        self.source = scenario if isinstance(scenario, Mapping) else locate(scenario)[0].resolve()
        self._overrides, self._truncate = {"baseline": None, **(overrides or {})}, truncate
        self._kept = Kept()
        self._episode: Episode | None = None
        self.result: Result | None = None
        loaded = self._load({})
        self._names = self._seat_names(loaded, list(choices))
        self._starts = [] if start_days is None else _starts(start_days, loaded.clock)
        for start in self._starts[:1] + self._starts[-1:]:
            try:
                self._load({"time.start": start})
            except InputError as error:
                raise InputError(f"start_days: no episode can start at {start}: {error}") from error
        try:
            pairs = zip(self._begin({}).items(), choices.values(), strict=True)
            self.seats = {name: EnvAgent(seen, chosen, truncate) for (name, seen), chosen in pairs}
        finally:
            self.close()

    def __getstate__(self) -> bytes:
        """With the state of the episode that is running. A user's functions travel whole."""
        own = {key: value for key, value in vars(self).items() if key not in ("_episode", "_end_episode", "_kept")}
        return pack((own, self._episode and self._episode.state()))

    def __setstate__(self, packed: bytes) -> None:
        own, past = pickle.loads(packed)
        vars(self).update(own, _episode=None, _kept=Kept())
        for name, seen in self._begin(self._of_episode, past).items() if past else ():
            self.seats[name].attach(seen)

    @property
    def is_running(self) -> bool:
        return self._episode is not None

    def reset(self, seed: int | None, random: np.random.Generator, options: Mapping[str, Any]) -> dict[str, Vector]:
        drawn: dict[str, Any] = {"seed": int(random.integers(2**31)) if seed is None else seed}
        if self._starts:
            drawn["time.start"] = self._starts[random.integers(len(self._starts))]
        return {name: self.seats[name].begin(seen) for name, seen in self._begin({**drawn, **options}).items()}

    def step(self, actions: Mapping[str, Any]) -> dict[str, Outcome]:
        episode = self._episode
        assert episode is not None
        turn = self._next_turn(episode, {name: seat.move(actions[name]) for name, seat in self.seats.items()})
        ended, outcomes = isinstance(turn, Result), {}
        if isinstance(turn, Result):
            self.result = turn
            self.close()
        terminated, truncated = ended and not self._truncate, ended and self._truncate
        for name, seat in self.seats.items():
            observation, measured = (
                seat.at_end(turn, episode.final_states) if isinstance(turn, Result) else seat.after(turn[name])
            )
            info = episode.step_kpis | measured
            outcomes[name] = observation, float(seat.reward(info)), terminated, truncated, info
        return outcomes

    def close(self) -> None:
        if self._episode is not None:
            self._episode = None
            self._end_episode()

    def _seat_names(self, scenario: Scenario, names: Sequence[str | None]) -> list[str]:
        """A scenario without agents gets a seat that commands every device."""
        seats = scenario.agents
        if not seats and len(names) == 1:
            self._overrides["agents"] = {names[0] or "learner": {"kind": Agent}}
            return [names[0] or "learner"]
        if names == [None] and len(seats) == 1:
            return list(seats)
        for name in names:
            if name not in seats:
                cause = "say whose seat the learner takes" if name is None else f"there is no agent {name!r}"
                raise InputError(f"agent: {cause}.{hint(name or '', seats)}")
        steps = {name: seat.step for name, seat in seats.items() if name in names}
        if len(set(steps.values())) > 1:
            each = listing([f"{name} has {format_duration(step)}" for name, step in steps.items()])
            raise InputError(f"agents: the learners act together, so their seats need the same `step`, but {each}")
        return list(map(str, names))

    def _load(self, overrides: Mapping[str, Any]) -> Scenario:
        return load(self.source, copy.deepcopy({**self._overrides, **overrides}), self._kept)

    def _begin(self, overrides: Mapping[str, Any], past: RunState | None = None) -> Mapping[str, Observation]:
        """The scenario is loaded afresh, so that nothing in a user's file carries over from the last episode."""
        self.close()
        self._of_episode, self._episode = overrides, Episode(self._load(overrides), self._names, past)
        # Also closes the devices of an environment that is dropped without close().
        self._end_episode = weakref.finalize(self, self._episode.close)
        turn = self._next_turn(self._episode, None)
        assert not isinstance(turn, Result)
        return turn

    def _next_turn(self, episode: Episode, moves: Mapping[str, Move] | None) -> Mapping[str, Observation] | Result:
        try:
            return episode.next_turn(moves)
        except BaseException:
            self.close()
            raise


def _starts(days: Days, clock: Clock) -> list[str]:
    """The scenario's own local time of day, on each day from the first to the last."""
    try:
        if isinstance(days, str | date) or len(days) != 2:
            raise ValueError(f"it is {days!r}; give the first and the last day, as in ('2024-01-01', '2024-12-31')")
        first, last = (parse_time(day, clock.zone).astimezone(clock.zone).date() for day in days)
        if last < first:
            raise ValueError(f"the last day, {last}, is before the first")
    except ValueError as error:
        raise InputError(f"start_days: {error}") from error
    start = datetime.combine(first, clock.start.astimezone(clock.zone).time(), clock.zone)
    return [(start + timedelta(days=day)).isoformat(" ") for day in range((last - first).days + 1)]
