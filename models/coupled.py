"""What a foreign simulator and an FMU share: how their variables are coupled to ours, and how they keep time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import field_validator

from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays, Setting
from cosim.loading.scalar_fleet import ScalarFleet
from cosim.model import Model, Role
from cosim.parameters import Parameters
from cosim.series.series import Series


class Output(Parameters):
    """One of its variables that is recorded."""

    attr: str
    """The name that it has there."""
    scale: float = 1
    """Its value, times this, is ours."""


class Input(Parameters):
    """One of its variables that is set."""

    attr: str
    """The name that it has there."""
    scale: float = 1
    """Our value, times this, is its."""
    default: Series | None = None
    """Our value while no agent sets one, such as the weather."""


class Held(NamedTuple):
    """Outputs, by their foreign names. They hold until the next ones do."""

    since: float
    values: Mapping[str, float]


class Guest:
    """A running simulator that is not ours. It takes steps of its own, which may reach past ours."""

    can_rewind = False

    def advance(self, inputs: Mapping[str, float], span: Span) -> Iterable[Held]:
        """Take each of its steps that begins before the span ends."""
        raise NotImplementedError

    def initial(self) -> Mapping[str, float]:
        """The outputs that are known before the first step."""
        return {}

    def mark(self) -> None:
        """Remember the present state, if it can rewind."""

    def rewind(self) -> None:
        """Go back to the mark."""

    def finish(self) -> None:
        """The run has reached its end."""


class Coupled(Model):
    """A device whose physics runs in another program."""

    predictable = False

    params: dict[str, Any] = {}
    """Its own parameters, by its own names."""
    inputs: dict[str, Input] = {}
    """For each attribute of our setpoints: `{attr, scale}`, and a series `default` for when no agent sets it."""
    outputs: dict[str, Output]
    """For each of our records, `p_kw` among them: `{attr, scale}`."""
    counts_as: Role = "load"
    """Where its power counts in the KPIs."""

    _visit: "_Visit"

    @field_validator("outputs")
    @classmethod
    def _give_the_power(cls, outputs: dict[str, Output]) -> dict[str, Output]:
        if "p_kw" not in outputs:
            raise ValueError("needs `p_kw`, the power that the device draws, as in p_kw: {attr: P, scale: 0.001}")
        if "cost" in outputs:
            raise ValueError("has `cost`, a name that the KPIs keep for themselves; record it under another")
        return outputs

    @property
    def commands(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.inputs)

    @property
    def role(self) -> Role:  # type: ignore[override]
        return self.counts_as

    def invite(self, name: str, setting: Setting, cleanup: ExitStack) -> Guest:
        """Start the other program. `cleanup` ends it."""
        raise NotImplementedError

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        return self._visit.step(self.foreign_inputs(setpoint, self.now), self.now)

    def foreign_inputs(self, setpoint: Mapping[str, float], span: Span) -> dict[str, float]:
        defaults = {key: span.mean(link.default) for key, link in self.inputs.items() if link.default is not None}
        values = {**defaults, **setpoint}
        return {link.attr: values[key] * link.scale for key, link in self.inputs.items() if key in values}

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Guests":
        return Guests(members, setting)


class _Visit:
    """Reads a guest's outputs on our steps. It keeps them for a step, to answer again for one that cannot rewind."""

    def __init__(self, guest: Guest, outputs: Mapping[str, Output], step: int, combine: Callable[[str], str]) -> None:
        self.guest, self._outputs, self._step = guest, outputs, step
        self._averaged = {key for key in outputs if combine(key) == "mean"}
        self._held: list[Held] = []
        self._reached = self._marked = 0.0

    def step(self, inputs: Mapping[str, float], span: Span) -> dict[str, float]:
        if span.end > self._reached:
            stale = sum(held.since <= span.start - self._step for held in self._held[1:])
            self._held, self._reached = [*self._held[stale:], *self.guest.advance(inputs, span)], span.end
        edges = np.clip([*(held.since for held in self._held), span.end], span.start, span.end)
        parts = [(seconds, held.values) for seconds, held in zip(np.diff(edges), self._held, strict=True) if seconds]
        records = self._ours(parts[-1][1])
        for key in self._averaged if len(parts) > 1 else ():
            link = self._outputs[key]
            total = sum(seconds * values[link.attr] for seconds, values in parts)
            records[key] = total / (span.end - span.start) * link.scale
        return records

    def initial_states(self) -> dict[str, float]:
        return {key: value for key, value in self._ours(self.guest.initial()).items() if key not in self._averaged}

    def mark(self) -> None:
        self.guest.mark()
        self._marked = self._reached

    def rewind(self) -> None:
        if self.guest.can_rewind:
            self.guest.rewind()
            self._held, self._reached = [held for held in self._held if held.since < self._marked], self._marked

    def _ours(self, values: Mapping[str, float]) -> dict[str, float]:
        return {key: values[link.attr] * link.scale for key, link in self._outputs.items() if link.attr in values}


class Guests(ScalarFleet):
    def __init__(self, members: Sequence[Coupled], setting: Setting) -> None:
        super().__init__(members, setting)
        self._visits: list[_Visit] = []
        with ExitStack() as unless_all_start:
            for name, member in zip(setting.names, self.members, strict=True):
                assert isinstance(member, Coupled)
                guest = self._call(name, 0, member.invite, name, setting, unless_all_start)
                member._visit = _Visit(guest, member.outputs, setting.step, self.combine)
                self._visits.append(member._visit)
            rows = [visit.initial_states() for visit in self._visits]
            self.state = {key: np.array([row.get(key, np.nan) for row in rows]) for keys in rows for key in keys}
            self._cleanup = unless_all_start.pop_all()

    def overrule(self, records: Arrays, p_kw: Array, q_kvar: Array, online: Mask, span: Span) -> Arrays:
        for index in np.flatnonzero(np.abs(p_kw - records["p_kw"]) > 1e-6).tolist():
            member, name = self.members[index], self.setting.names[index]
            if not (self._visits[index].guest.can_rewind and "p_kw" in (member.commands or ())):
                text = "the grid overrules its power, and it cannot take a step again, so its own state does not follow"
                self.setting.warn(name, text, span.start)
        return super().overrule(records, p_kw, q_kvar, online, span)

    def save(self) -> Any:
        for visit in self._visits:
            visit.mark()
        return self.state

    def restore(self, saved: Any) -> None:
        for visit in self._visits:
            visit.rewind()
        self.state = saved

    def finish(self) -> None:
        for name, visit in zip(self.setting.names, self._visits, strict=True):
            self._call(name, self.setting.clock.duration, visit.guest.finish)

    def close(self) -> None:
        self._cleanup.close()
