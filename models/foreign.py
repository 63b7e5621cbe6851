"""Any mosaik simulator as a device."""

import math
import os
import shlex
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cosim.clock import Span
from cosim.errors import hint
from cosim.fleet import Setting
from cosim.loading import kinds
from cosim.parameters import Context, Name, Parameters, Step
from models.coupled import Coupled, Guest, Held

_SOURCE = "cosim.setpoint"


class Start(Parameters):
    """How to reach the simulator: one of `python`, `cmd` and `connect`, as in mosaik."""

    python: Annotated[Any, Field(json_schema_extra={"type": "string"})] = None
    """`module:Class` or `file.py:Class`, to run in this process."""
    cmd: str | None = None
    """A command. `%(python)s` stands for this Python, and `%(addr)s` for the address to connect to."""
    connect: str | None = None
    """`host:port` of a simulator that is already running."""
    cwd: Path = Path()
    """The folder to start in. Default: the scenario's."""
    env: dict[str, Name] = {}
    """Further environment variables for `cmd`."""
    api_version: Any = Field(None, json_schema_extra={"type": "string"})
    """Taken as in mosaik, and not needed: the simulator tells its version."""

    @model_validator(mode="before")
    @classmethod
    def _anchor_the_folder(cls, start: Any, info: ValidationInfo) -> Any:
        """Written into the scenario as it is stored, so that a baseline or a later run finds the same folder."""
        if isinstance(start, dict) and isinstance(start.get("cwd", ""), str | Path) and "connect" not in start:
            start["cwd"] = str((Context.of(info).folder / start.get("cwd", "")).resolve())
        return start

    @field_validator("cmd")
    @classmethod
    def _is_command(cls, cmd: str | None) -> str | None:
        if cmd is not None:
            try:
                _words(cmd, "", "")
            except (KeyError, TypeError, ValueError) as error:
                raise ValueError(f"cannot be read: {error}. It may hold %(python)s, %(addr)s and %%") from None
            if "%(addr)s" not in cmd:
                raise ValueError("needs %(addr)s, where the simulator is told the address to connect to")
        return cmd

    @field_validator("connect")
    @classmethod
    def _is_address(cls, address: str | None) -> str | None:
        host, _, port = (address or "").strip().rpartition(":")
        if address is not None and not (host and port.isdecimal() and 0 < int(port) < 65536):
            raise ValueError(f"is {address!r}; it must be host:port, such as 127.0.0.1:5678")
        return address

    @model_validator(mode="after")
    def _has_one_way(self, info: ValidationInfo) -> Self:
        if sum(way is not None for way in (self.python, self.cmd, self.connect)) != 1:
            raise ValueError("needs exactly one of `python`, `cmd` and `connect`")
        if not self.cwd.is_dir():
            raise ValueError(f"there is no folder {self.cwd}")
        if self.python is not None:
            self.python = _simulator_class(self.python, Context(folder=self.cwd, cache=Context.of(info).cache))
        return self


class Foreign(Coupled):
    """Any mosaik simulator, in this process, as a command or over the network.

    Local rule: its own; an input without a setpoint or a `default` is not sent. A setpoint has the keys of `inputs`.
    Records the keys of `outputs`: a power or a flow as the mean over the device's step, and others as they last were.
    """

    start: Start
    """`{python: "module:Class"}`, `{cmd: "%(python)s sim.py %(addr)s"}` or `{connect: "host:port"}`."""
    init: dict[str, Any] = {}
    """Passed to its `init()`. One of its ticks is one second."""
    model: str
    """The model to create one entity of, with `params`."""
    entity: Name | None = None
    """The ID of a child of that entity, to couple in its place."""
    timeout: Step = 60
    """Wall-clock time that one of its steps may take."""

    def invite(self, name: str, setting: Setting, cleanup: ExitStack) -> Guest:
        from cosim.runtime.foreign.session import Session

        start, session = self.start, Session(self.timeout)
        cleanup.callback(session.close)
        with session.starting(start.cwd if start.python else None):
            if start.python:
                session.instantiate(start.python)
            elif cmd := start.cmd:
                session.launch(lambda python, address: _words(cmd, python, address), start.cwd, start.env)
            else:
                session.connect(str(start.connect).strip())
            return _Simulator(self, session, session.init(name, self.init), setting.clock.duration)


class _Simulator(Guest):
    """It is stepped as mosaik would: when it asks to be, and whenever an input that triggers it is sent."""

    def __init__(self, device: Foreign, session: Any, meta: Mapping[str, Any], duration: int) -> None:
        self._session, self._duration, models = session, duration, meta["models"]
        _expect(device.model, "model", [name for name, model in models.items() if model.get("public", True)])
        for parameter in device.params:
            _expect(parameter, "parameter", models[device.model].get("params", ()))
        entities = _by_id(session.call("create", 1, device.model, **device.params))
        self._entity = device.entity or next(iter(entities))
        _expect(self._entity, "entity", list(entities))

        model, inputs = models[entities[self._entity]], [link.attr for link in device.inputs.values()]
        self._outputs = list(dict.fromkeys(link.attr for link in device.outputs.values()))
        attributes = [
            a for key in ("attrs", "trigger", "non-trigger", "persistent", "non-persistent") for a in model.get(key, ())
        ]
        for attribute in self._outputs if model.get("any_inputs") else (*inputs, *self._outputs):
            _expect(attribute, "attribute", attributes)
        self._is_time_based = meta["type"] == "time-based"
        self._triggers = _triggers(meta["type"], model, inputs)
        self._due, self._latest = 0.0, dict.fromkeys(self._outputs, 0.0)
        session.call("setup_done")

    def advance(self, inputs: Mapping[str, float], span: Span) -> Iterator[Held]:
        if self._triggers.intersection(inputs):
            self._due = min(self._due, math.ceil(span.start))
        max_advance = math.ceil(span.end) - 1 if self._triggers else self._duration
        while self._due < span.end:
            time, sent = int(self._due), {attribute: {_SOURCE: value} for attribute, value in inputs.items()}
            asked = self._session.call("step", time, {self._entity: sent} if sent else {}, max_advance)
            self._due = self._next_due(asked, time)
            answer = self._session.call("get_data", {self._entity: list(self._outputs)})
            self._latest = self._latest | self._numbers((answer or {}).get(self._entity) or {})
            yield Held(time, self._latest)

    def finish(self) -> None:
        self._session.stop()

    def _next_due(self, asked: Any, time: int) -> float:
        if asked is None and not self._is_time_based:
            return math.inf
        if not isinstance(asked, Real) or not asked == int(asked) > time:  # type: ignore[call-overload]
            raise ValueError(f"its step() at tick {time} returned {asked!r}, and must return a later, whole tick")
        return float(asked)

    def _numbers(self, answer: Mapping[str, Any]) -> dict[str, float]:
        """Only a time-based simulator owes every output at every step."""
        given = [attribute for attribute in self._outputs if self._is_time_based or answer.get(attribute) is not None]
        for attribute in given:
            if not isinstance(answer.get(attribute), Real | np.bool_):
                raise ValueError(f"its get_data() gave {answer.get(attribute)!r} for {attribute}, and not a number")
        return {attribute: float(answer[attribute]) for attribute in given}


def _words(cmd: str, python: str, address: str) -> list[str]:
    """Split first, so that a path with a space stays one word."""
    words = shlex.split(cmd) if os.name == "posix" else [word.strip('"') for word in shlex.split(cmd, posix=False)]
    return [word % {"python": python, "addr": address} for word in words]


def _simulator_class(named: Any, context: Context) -> type:
    if isinstance(named, str):
        module, colon, name = named.rpartition(":")
        if not colon:
            raise ValueError(f"python is {named!r}; write module:Class")
        file = context.folder / (module if module.endswith(".py") else f"{module}.py")
        named = kinds.find(f"{file}:{name}" if file.is_file() else named, "simulators", object, context)
    if not (isinstance(named, type) and all(hasattr(named, method) for method in ("init", "create", "step"))):
        raise ValueError(f"{getattr(named, '__name__', named)} is no mosaik simulator, with init, create and step")
    return named


def _expect(name: str, what: str, known: Any) -> None:
    if name not in known:
        raise LookupError(f"it has no {what} {name!r}.{hint(name, known)}")


def _by_id(entities: Any) -> dict[str, str]:
    """The type of each entity, and of all their children."""
    types: dict[str, str] = {}
    for entity in entities:
        types |= {entity["eid"]: entity["type"], **_by_id(entity.get("children") or ())}
    return types


def _triggers(kind: str, model: Mapping[str, Any], inputs: list[str]) -> set[str]:
    if kind == "hybrid" and "non-trigger" not in model:
        return set(inputs).intersection(model.get("trigger", ()))
    return set() if kind == "time-based" else set(inputs).difference(model.get("non-trigger", ()))
