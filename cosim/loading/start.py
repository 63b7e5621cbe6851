"""How a mosaik simulator is started or reached."""

import os
import shlex
import sys
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from cosim.loading import kinds
from cosim.loading.environment import Environment
from cosim.parameters import Context, Name, Parameters


class Start(Parameters):
    """How to reach the simulator: one of `python`, `cmd` and `connect`, as in mosaik."""

    python: Annotated[Any, Field(json_schema_extra={"type": "string"})] = None
    """`module:Class` or `file.py:Class`, to run in this process."""
    cmd: str | None = None
    """A command. `%(python)s` stands for this Python or that of `requirements`, and `%(addr)s` for where to connect."""
    connect: str | None = None
    """`host:port` of a simulator that is already running."""
    cwd: Path = Path()
    """The folder to start in. Default: the scenario's. `%(cwd)s` is the one that the run is started from."""
    requirements: Path | None = None
    """A pip requirements file. `%(python)s` is then that of an environment with these, which `cosim setup` makes."""
    env: dict[str, Name] = {}
    """Further environment variables for `cmd`."""
    api_version: Any = Field(None, json_schema_extra={"type": "string"})
    """Taken as in mosaik, and not needed: the simulator tells its version."""

    @model_validator(mode="before")
    @classmethod
    def _anchor_the_folder(cls, start: Any, info: ValidationInfo) -> Any:
        """Written into the scenario as it is stored, so that a baseline or a later run finds the same folder."""
        if isinstance(start, dict) and isinstance(start.get("cwd", ""), str | Path) and "connect" not in start:
            written = str(start.get("cwd", "")).replace("%(cwd)s", str(Path.cwd()))
            start["cwd"] = str((Context.of(info).folder / written).resolve())
        return start

    @field_validator("requirements")
    @classmethod
    def _is_file(cls, name: Path | None, info: ValidationInfo) -> Path | None:
        return name and Context.of(info).file(name)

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
        if self.requirements and not self.cmd:
            raise ValueError("has `requirements`, which go with `cmd`")
        if not self.cwd.is_dir():
            raise ValueError(f"there is no folder {self.cwd}")
        if self.python is not None:
            self.python = _simulator_class(self.python, Context(folder=self.cwd, cache=Context.of(info).cache))
        return self

    @property
    def environment(self) -> Environment | None:
        return Environment(self.requirements) if self.requirements else None

    def command(self, address: str) -> list[str]:
        return _words(self.cmd or "", str(self.environment.python) if self.environment else sys.executable, address)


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
