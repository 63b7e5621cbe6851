"""The fleet of a kind that has only `Model.step`: it calls each device in turn."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np

from cosim.clock import Array, Mask, Span
from cosim.errors import RunError, explain
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import fresh

_RATES = ("_kw", "_kvar", "_kva", "_per_h", "_per_s", "_w", "_mw")


class OneByOne(Fleet[Model]):
    """Agents can measure each record, and each number in an attribute that starts with `_`, named without it."""

    def __init__(self, members: Sequence[Model], setting: Setting) -> None:
        super().__init__([fresh(member) for member in members], setting)
        self._setpoints: list[dict[str, float]] = []
        self._measure({})

    def step(self, setpoint: Wanted, span: Span) -> Arrays:
        self._setpoints = [
            {key: float(values[index]) for key, values in setpoint.items() if not math.isnan(values[index])}
            for index in range(len(self.members))
        ]
        return self._run(self._setpoints, span)

    def overrule(self, records: Arrays, p_kw: Array, q_kvar: Array, online: Mask, span: Span) -> Arrays:
        """A model learns what the grid allowed as its `p_kw` setpoint. That power counts, whatever it answers."""
        setpoints = [
            wanted if allowed == own else wanted | {"p_kw": float(allowed)}
            for wanted, allowed, own in zip(self._setpoints, p_kw, records["p_kw"], strict=True)
        ]
        return self._run(setpoints, span) | {"p_kw": p_kw, "q_kvar": q_kvar}

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        return super().combine(attribute) if attribute == "cost" or attribute.endswith(_RATES) else "last"

    def resume(self, measured: Mapping[str, float]) -> None:
        for member in self.members:
            for key, held in _numbers_held(member).items():
                # `_used_kwh: float = 0` starts as an int, so only a whole measurement goes back as one.
                is_whole = isinstance(held, int) and measured[key].is_integer()
                setattr(member, f"_{key}", type(held)(measured[key]) if is_whole else measured[key])

    def save(self) -> Any:
        return [fresh(member) for member in self.members], self.state

    def restore(self, saved: Any) -> None:
        self.members, self.state = saved

    def _run(self, setpoints: list[dict[str, float]], span: Span) -> Arrays:
        answers = []
        for name, member, setpoint in zip(self.setting.names, self.members, setpoints, strict=True):
            object.__setattr__(member, "_now", span)
            try:
                answer = member.step(dict(setpoint), span.hours)
            except (Exception, SystemExit) as error:
                raise RunError(f"{name} failed at {span.clock.text(span.start)}: {explain(error)}") from error
            if fault := _fault(answer):
                raise RunError(f"{name} failed at {span.clock.text(span.start)}: its step() {fault}")
            answers.append({"q_kvar": 0.0, **answer})
        records = _columns(answers)
        self._measure(records)
        return records

    def _measure(self, records: Arrays) -> None:
        held = _columns([_numbers_held(member) for member in self.members])
        self.state = records | held


def _fault(answer: object) -> str | None:
    if not isinstance(answer, Mapping) or "p_kw" not in answer:
        return f"returned {answer!r}, and must return a dict with p_kw"
    for key, value in answer.items():
        if not isinstance(key, str) or not isinstance(value, Real | np.bool_):
            return f"returned {key!r}: {value!r}, and can only record numbers, by name"
        if key in ("p_kw", "q_kvar", "cost") and not math.isfinite(value):
            return f"returned {value} for {key}"
    return None


def _numbers_held(member: Model) -> dict[str, Any]:
    private = (member.__pydantic_private__ or {}) | {k: v for k, v in vars(member).items() if k.startswith("_")}
    return {key[1:]: value for key, value in private.items() if isinstance(value, Real)}


def _columns(rows: list[dict[str, Any]]) -> Arrays:
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {key: np.array([row.get(key, np.nan) for row in rows]) for key in keys}
    return {key: values if values.dtype == bool else values.astype(float) for key, values in columns.items()}
