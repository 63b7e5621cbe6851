"""A Functional Mock-up Unit for co-simulation, FMI 2 or 3, as a device."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from cosim.clock import Array, Mask, Span
from cosim.coupling import NOT_TOLD, Coupled, Output
from cosim.fleet import Arrays, Setting
from cosim.loading.scalar_fleet import ScalarFleet
from models.fmu_file import FmuFile
from models.fmu_instance import HeldOutputs, Inputs, Instance


class Fmu(Coupled, FmuFile):
    """An FMU for co-simulation, FMI 2 or 3. It needs the `fmu` extra.

    Local rule: an input without a setpoint or a `default` has its start value. A setpoint has the keys of `inputs`.
    Records the keys of `outputs`: a power or a flow as the mean over the device's step, and others as at its end.
    """

    _visit: "_Visit"

    def instantiate(self, setting: Setting, cleanup: ExitStack, without: Collection[str] = ()) -> Instance:
        """Initialise it with the first value of each input. Those that `without` names keep their start values."""
        first = {name: value for name, value in self._inputs({}).items() if name not in without}
        return Instance(self, first, setting.clock, setting.step, cleanup)

    def awaited_inputs(self) -> list[str]:
        """The names in the FMU of the inputs whose first value a wire has yet to bring."""
        wired = (link for link in self.inputs.values() if link.default and link.default.is_wired)
        return [link.attr for link in wired if link.initial is None]

    def step(self, setpoint: dict[str, float], hours: float) -> dict[str, float]:
        return self._visit.step(self._inputs(setpoint), self.now)

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Fmus":
        return Fmus(members, setting)

    def _inputs(self, setpoint: Mapping[str, float]) -> Inputs:
        """By their names in the FMU."""
        defaults = {link.attr: link.default.scaled(link.scale) for link in self.inputs.values() if link.default}
        told = {
            self.inputs[key].attr: setpoint[key] * self.inputs[key].scale for key in self.commands if key in setpoint
        }
        return {**defaults, **told}


class _Visit:
    """Reads an FMU's outputs on our steps. It keeps them for a step, to answer again for one that cannot rewind."""

    def __init__(
        self, instance: Instance, outputs: Mapping[str, Output], step: int, combine: Callable[[str], str]
    ) -> None:
        self.instance, self._outputs, self._step = instance, outputs, step
        self._averaged = {key for key in outputs if combine(key) == "mean"}
        self._held: list[HeldOutputs] = []
        self._reached = self._marked = 0.0

    def step(self, inputs: Inputs, span: Span) -> dict[str, float]:
        if span.end > self._reached:
            stale = sum(held.since <= span.start - self._step for held in self._held[1:])
            self._held, self._reached = [*self._held[stale:], *self.instance.advance(inputs, span)], span.end
        edges = np.clip([*(held.since for held in self._held), span.end], span.start, span.end)
        parts = [(seconds, held.values) for seconds, held in zip(np.diff(edges), self._held, strict=True) if seconds]
        records = self._ours(parts[-1][1])
        for key in self._averaged if len(parts) > 1 else ():
            link = self._outputs[key]
            total = sum(seconds * values[link.attr] for seconds, values in parts)
            records[key] = total / (span.end - span.start) * link.scale
        return records

    def initial_states(self) -> dict[str, float]:
        return {key: value for key, value in self._ours(self.instance.outputs()).items() if key not in self._averaged}

    def mark(self) -> None:
        self.instance.mark()
        self._marked = self._reached

    def rewind(self) -> None:
        if self.instance.can_rewind:
            self.instance.rewind()
            self._held, self._reached = [held for held in self._held if held.since < self._marked], self._marked

    def _ours(self, values: Mapping[str, float]) -> dict[str, float]:
        return {key: values[link.attr] * link.scale for key, link in self._outputs.items() if link.attr in values}


class Fmus(ScalarFleet):
    def __init__(self, members: Sequence[Fmu], setting: Setting) -> None:
        super().__init__(members, setting)
        self._visits: dict[int, _Visit] = {}
        with ExitStack() as unless_all_start:
            self._stacks = [unless_all_start.enter_context(ExitStack()) for _ in members]
            for index, member in enumerate(self.members):
                self._start(index, member.awaited_inputs())
            self._read_initial_states()
            self._cleanup = unless_all_start.pop_all()

    def begin(self) -> None:
        """Agents act before any wire carries a value. So an FMU with wires is initialised anew, now with theirs."""
        for index in (index for index, member in enumerate(self.members) if member.awaited_inputs()):
            self._stacks[index].close()
            self._start(index, ())
        self._read_initial_states()

    def _start(self, index: int, without: Collection[str]) -> None:
        member, setting = self.members[index], self.setting
        instance = self._call(setting.names[index], 0, member.instantiate, setting, self._stacks[index], without)
        member._visit = self._visits[index] = _Visit(instance, member.outputs, setting.step, self.combine)

    def _read_initial_states(self) -> None:
        rows = [visit.initial_states() for visit in self._visits.values()]
        self.state = {key: np.array([row.get(key, np.nan) for row in rows]) for keys in rows for key in keys}

    def overrule(self, records: Arrays, p_kw: Array, q_kvar: Array, online: Mask, span: Span) -> Arrays:
        for index in np.flatnonzero(np.abs(p_kw - records["p_kw"]) > 1e-6).tolist():
            member, name = self.members[index], self.setting.names[index]
            if not (self._visits[index].instance.can_rewind and "p_kw" in (member.commands or ())):
                self.setting.warn(name, NOT_TOLD, span.start)
        return super().overrule(records, p_kw, q_kvar, online, span)

    def _warn_of_ignoring(self, index: int, answered_kw: float, allowed_kw: float, span: Span) -> None:
        """An FMU has no `now.overruled`, and `overrule` has warned of one that cannot be told."""

    def save(self) -> Any:
        for visit in self._visits.values():
            visit.mark()
        return self.state

    def restore(self, saved: Any) -> None:
        for visit in self._visits.values():
            visit.rewind()
        self.state = saved

    def finish(self) -> None:
        for name, visit in zip(self.setting.names, self._visits.values(), strict=True):
            self._call(name, self.setting.clock.duration, visit.instance.finish)

    def close(self) -> None:
        self._cleanup.close()
