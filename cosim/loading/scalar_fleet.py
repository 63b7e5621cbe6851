"""The fleet of a kind that has only `Model.step`: it calls each device in turn."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from numbers import Real
from typing import Any, Literal

import numpy as np

from cosim.clock import Array, Mask, Span
from cosim.errors import RunError, explain, hint
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.loading.scalar_traits import has_power_range, with_ratings
from cosim.parameters import Parameters, fresh
from cosim.saving.inventory import Rewind
from cosim.series.bank import Bank
from cosim.series.series import Constant, Series

_RATES = ("_kw", "_kvar", "_kva", "_per_h", "_per_s", "_w", "_mw")
_SAME_KW = 1e-3


def is_rate(attribute: str) -> bool:
    """A power or a flow, by its unit. Between different steps it is averaged."""
    return attribute.endswith(_RATES)


def is_live(kind: type) -> bool:
    """It stands for a real device. A parameter called `live` is no attribute of the class."""
    return getattr(kind, "live", False) is True


class _Setpoint(dict[str, float]):
    """Notes the attributes that a model asks for. One that it never asks for is most likely misspelt."""

    def __init__(self, values: Mapping[str, float], asked: set[str]) -> None:
        super().__init__(values)
        self._asked = asked

    def __getitem__(self, key: str) -> float:
        self._asked.add(key)
        return super().__getitem__(key)

    def __contains__(self, key: Any) -> bool:
        self._asked.add(key)
        return super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self._asked.add(key)
        return super().get(key, default)


class ScalarFleet(Fleet[Any]):
    """Agents can measure each record, and each number in an attribute that starts with `_`, named without it."""

    def __init__(self, members: Sequence[Any], setting: Setting) -> None:
        super().__init__([fresh(member) for member in members], setting)
        self._setpoints: list[dict[str, float]] = []
        self._told: list[set[str]] = [set() for _ in members]
        self._asked: list[set[str]] = [set() for _ in members]
        self.recorded_states = members[0].recorded_states  # type: ignore[misc]
        self._is_live, self._has_power = is_live(type(members[0])), members[0].role != "none"
        self._has_power_range = has_power_range(members[0])
        self._may_step = members[0].predictable or not setting.is_copy
        self._stand_ins: dict[str, Bank] = {}
        for index, (name, member) in enumerate(zip(setting.names, self.members, strict=True) if self._may_step else ()):
            setting.at_end(name, partial(self._member, index))
            self._call(name, 0, member.prepare)
            if absent := [key for key in self.recorded_states if key not in numbers_held(member)]:
                raise self._failure(name, 0, f"its recorded_states has {absent[0]!r}, and _{absent[0]} holds no number")
        self._measure({})
        if self._has_power_range and self._may_step:
            first = Span(0, min(setting.step, setting.clock.duration), setting.clock)
            self._enter(first)
            self.traits = [with_ratings(m, partial(self._range, i, 0), first.hours) for i, m in enumerate(self.members)]
        series = (key for key, value in members[0] if isinstance(value, Series))
        self._stand_ins = {key: bank for key in series if (bank := setting.reading(key))}

    def power_range(self, span: Span) -> tuple[Array, Array]:
        if not self._has_power_range:
            return super().power_range(span)
        self._enter(span)
        low_kw, high_kw = np.array([self._range(i, span.start, span.hours) for i in range(len(self.members))]).T
        return low_kw, high_kw

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        """For an agent's copy. A `p_kw` is held within `power_range`; for all else, copies of the members step."""
        wanted_kw = self.told(setpoint, "p_kw", np.nan)
        if self._has_power_range and not (self._may_step and np.isnan(wanted_kw).any()):
            p_kw = np.clip(np.where(np.isnan(wanted_kw), self.state.get("p_kw", 0), wanted_kw), *self.power_range(span))
            return {"p_kw": p_kw, "q_kvar": self.zeros}
        saved = self.save()
        records = self._run(self._of_each(setpoint), span)
        self.restore(saved)
        return records

    def apply(self, point: Arrays, span: Span) -> Arrays:
        """For an agent's copy. One that may not step keeps its state."""
        return self._run(self._of_each({"p_kw": point["p_kw"]}), span) if self._may_step else {}

    def step(self, setpoint: Wanted, span: Span) -> Arrays:
        self._setpoints = self._of_each(setpoint)
        for told, own in zip(self._told, self._setpoints, strict=True):
            told.update(own)
        return self._run(self._setpoints, span)

    def overrule(self, records: Arrays, p_kw: Array, q_kvar: Array, online: Mask, span: Span) -> Arrays:
        """A model learns what the grid allowed as its `p_kw` setpoint. That power counts, whatever it answers."""
        if self._is_live:
            for index in np.flatnonzero(np.abs(p_kw - records["p_kw"]) > 1e-6).tolist():
                text = "the grid overrules its power in the results, and the real device is not told"
                self.setting.warn(self.setting.names[index], text, span.start)
            self.state = self.state | {"p_kw": p_kw, "q_kvar": q_kvar}
            return records | {"p_kw": p_kw, "q_kvar": q_kvar}
        is_cut = (p_kw != records["p_kw"]).tolist()
        setpoints = [
            wanted | {"p_kw": allowed} if cut else wanted
            for wanted, allowed, cut in zip(self._setpoints, p_kw.tolist(), is_cut, strict=True)
        ]
        answers = self._run(setpoints, span, is_cut)
        for index in np.flatnonzero(np.abs(answers["p_kw"] - p_kw) > _SAME_KW).tolist():
            self._warn_of_ignoring(index, answers["p_kw"][index], p_kw[index], span)
        return answers | {"p_kw": p_kw, "q_kvar": q_kvar}

    def overrule_heat(self, records: Arrays, online: Mask, span: Span) -> Arrays:
        if self._is_live:
            return records
        allowed = self._of_each({key: records[key] for key in ("p_kw", "heat_kw")})
        setpoints = [wanted | own for wanted, own in zip(self._setpoints, allowed, strict=True)]
        answers = self._run(setpoints, span, [True] * len(setpoints))
        return answers | {key: records[key] for key in ("p_kw", "q_kvar")}

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        adds_up = attribute in ("cost", "missed_kwh") or is_rate(attribute)
        return super().combine(attribute) if adds_up else "last"

    def finish(self) -> None:
        for name, member, told, asked in zip(self.setting.names, self.members, self._told, self._asked, strict=True):
            for key in sorted(told - asked) if asked and member.commands is None else ():
                text = f"it was set {key!r}, which its step() never asked for.{hint(key, sorted(asked))}"
                self.setting.warn(name, text, self.setting.clock.duration)

    def adopt(self, members: slice, state: Arrays) -> None:
        for position, member in enumerate(self.members[members]):
            _hold(member, {key: float(values[position]) for key, values in state.items()})
        self._measure(state if members == slice(None) else {})

    def save(self) -> Any:
        return None if self._is_live else (Rewind(self.members), self.state)

    def restore(self, saved: Any) -> None:
        if not self._is_live:
            saved[0].apply()
            self.state = saved[1]

    def _warn_of_ignoring(self, index: int, answered_kw: float, allowed_kw: float, span: Span) -> None:
        text = (
            f"the grid allowed it {allowed_kw:.4g} kW and its step() answered {answered_kw:.4g} kW, so its state may "
            'be wrong. While self.now.overruled is true, it must run at setpoint["p_kw"]'
        )
        self.setting.warn(self.setting.names[index], text, span.start)

    def _member(self, index: int) -> Any:
        return self.members[index]

    def _range(self, index: int, time: float, hours: float) -> tuple[float, float]:
        name = self.setting.names[index]
        answer = self._call(name, time, self.members[index].power_range, hours)
        if not _is_range(answer):
            cause = f"its power_range() returned {answer!r}, and must return the least and then the greatest p_kw"
            raise self._failure(name, time, cause)
        return float(min(answer)), float(answer[1])

    def _of_each(self, setpoint: Wanted) -> list[dict[str, float]]:
        return [
            {key: float(values[index]) for key, values in setpoint.items() if not math.isnan(values[index])}
            for index in range(len(self.members))
        ]

    def _enter(self, span: Span) -> None:
        """Set each member's `now`. In an agent's copy, a series is what the agent has measured."""
        for member in self.members:
            object.__setattr__(member, "_now", span)
        for key, bank in self._stand_ins.items():
            for member, value in zip(self.members, bank.over(span).tolist(), strict=True):
                setattr(member, key, Constant(value))

    def _run(self, setpoints: list[dict[str, float]], span: Span, overruled: Sequence[bool] = ()) -> Arrays:
        answers = []
        self._enter(span)
        for member in compress(self.members, overruled):
            object.__setattr__(member, "_now", replace(span, overruled=True))
        for name, member, setpoint, asked in zip(self.setting.names, self.members, setpoints, self._asked, strict=True):
            answer = self._call(name, span.start, member.step, _Setpoint(setpoint, asked), span.hours)
            if fault := _fault(answer, self._has_power):
                code = type(member).step.__code__
                raise self._failure(name, span.start, f"its step() {fault} ({code.co_filename}:{code.co_firstlineno})")
            answers.append({"p_kw": 0.0, "q_kvar": 0.0, **(answer or {})})
        records = as_columns(answers)
        self._measure(records)
        return {key: values for key, values in records.items() if key not in self.recorded_states}

    def _call(self, name: str, time: float, method: Callable[..., Any], *arguments: object) -> Any:
        try:
            return method(*arguments)
        except (Exception, SystemExit) as error:
            raise self._failure(name, time, explain(error)) from error

    def _failure(self, name: str, time: float, cause: str) -> RunError:
        return RunError(f"{name} failed at {self.setting.clock.text(time)}: {cause}")

    def _measure(self, records: Arrays) -> None:
        held = as_columns([numbers_held(member) for member in self.members])
        self.state = records | held


def _is_range(answer: object) -> bool:
    if not (isinstance(answer, Sequence | np.ndarray) and len(answer) == 2 and all(map(_is_number, answer))):
        return False
    return bool(np.isfinite(answer).all() and answer[0] <= answer[1] + 1e-6)


def _hold(member: Parameters, measured: Mapping[str, float]) -> None:
    """A state that only `prepare` would set is taken too, for a copy that is not prepared."""
    unset = {key[1:]: 0.0 for key in member.__private_attributes__ if getattr(member, key, None) is None}
    for key, held in (unset | numbers_held(member)).items():
        if key in measured and not math.isnan(measured[key]):
            # `_used_kwh: float = 0` starts as an int, so only a whole measurement goes back as one.
            is_whole = isinstance(held, int) and measured[key].is_integer()
            setattr(member, f"_{key}", type(held)(measured[key]) if is_whole else measured[key])


def _fault(answer: object, has_power: bool) -> str | None:
    if answer is None and not has_power:
        return None
    if not isinstance(answer, Mapping):
        return f"returned {answer!r}, and must return a dict{' with p_kw' * has_power}"
    if has_power and "p_kw" not in answer:
        return f'returned {answer!r}, and must return a dict with p_kw. A kind without power has role = "none"'
    for key, value in answer.items():
        if not isinstance(key, str) or not _is_number(value):
            return f"returned {key!r}: {value!r}, and can only record numbers, by name"
        if key in ("p_kw", "q_kvar", "cost") and not math.isfinite(value):
            return f"returned {value} for {key}"
        if key in ("p_kw", "q_kvar") and value and not has_power:
            return f'returned {value} for {key}, and with role = "none" it has no power'
    return None


def _is_number(value: object) -> bool:
    """`np.where` and its like give an array without dimensions."""
    return isinstance(value[()] if isinstance(value, np.ndarray) else value, Real | np.bool_)


def numbers_held(member: Parameters) -> dict[str, Any]:
    private = (member.__pydantic_private__ or {}) | {k: v for k, v in vars(member).items() if k.startswith("_")}
    return {key[1:]: value for key, value in private.items() if _is_number(value)}


def as_columns(rows: list[dict[str, Any]]) -> Arrays:
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: np.array([row.get(key, np.nan) for row in rows]) for key in keys}
    return {key: values if values.dtype == bool else values.astype(float) for key, values in columns.items()}
