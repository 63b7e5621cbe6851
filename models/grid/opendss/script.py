"""A feeder's script as data: only what defines a circuit reaches OpenDSS.

OpenDSS can write files, run programs and load libraries, also through an abbreviation or a value without a name. So
each line is taken apart here, and is put together again from full names and absolute paths.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from cosim.errors import hint, listing
from models.grid.opendss import coverage
from models.grid.opendss.engine import Command, properties, vocabulary
from models.grid.opendss.includes import Includes, Scope
from models.grid.opendss.sizes import ClaimedSizes
from models.grid.opendss.syntax import Parameter, filled, named, parameters, spelt_out

_EDITS = ("new", "edit", "batchedit", "select")
_COORDINATES = ("buscoords", "latlongcoords")
_OWN_COMMANDS = {*_EDITS, *_COORDINATES, "more", "m", "~", "set", "solve", "clear", "clearall", "reset"}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_DROPPED = {"debugtrace", "memorymapping"}
_SWITCHES = {*coverage.PROTECTION, "swtcontrol"}
"""Their `action` opens or closes. That of any other class saves a file, or normalises a shape."""
_FILES = ("file", "csvfile", "sngfile", "dblfile", "pqcsvfile")
_MODES = {"s": "", "y": "yearly", "du": "duty", "dy": None, "di": None, "d": "daily", "t": "time"}
"""By how its name begins, the shapes that a mode follows."""
_CLOCK = ("hour", "sec", "time")


class Script:
    """The commands that build a feeder.

    Args:
        path: Its main file.
        notes: Gets a warning for what is left out and might bear on the result.
        files: Gets each file that the script reads, also if a later line is refused.
    """

    def __init__(self, path: Path, notes: list[str], files: dict[Path, None] | None = None) -> None:
        self.commands: list[Command] = []
        self.places: dict[str, str] = {}
        """Where each element is defined, by `class.name` in lower case."""
        self.left_out: dict[str, None] = {}
        """The commands that only report."""
        self.shapes = ""
        """`daily`, `yearly` or `duty`, if the script sets such a mode. The last one counts."""
        self._notes, self._sizes = notes, ClaimedSizes()
        self._kind = self._name = self._shape_class = ""
        self._in_snapshot, self._not_run = True, dict[str, str]()
        self._includes, self._scope = Includes(path, {} if files is None else files), Scope(path.parent, {})
        for place, text, scope in self._includes:
            self._scope = scope
            try:
                self._sizes.allow(len(text))
                self._line(parameters(re.sub(r"^\s*~", "~ ", text)), place)
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from error
        if "vsource.source" not in self.places:
            raise ValueError(f"{path.name} defines no circuit; name the feeder's main file, which has `New Circuit`")
        self.shapes = self._shape_class if self.shapes == "time" else self.shapes
        if self._not_run:
            named_ = listing((f"`{what}` ({place})" for what, place in self._not_run.items()), 20)
            notes.append(f"has {named_}, which is left out: the run solves each of its own steps, from hour 0")

    def _line(self, given: list[Parameter], place: str) -> None:
        if not given or not any(given[0][:2]):
            return
        if given[0].name:  # Class.name.property=value
            target, _, first = given[0].name.rpartition(".")
            self._edit("edit", target, self._filled([given[0]._replace(name=first), *given[1:]]), place)
            return
        verb = spelt_out(given[0].value, vocabulary()["command"], "command of OpenDSS")
        if verb in coverage.REFUSED_COMMANDS:
            raise ValueError(f"`{verb}` is not run here; save the circuit that it gives from OpenDSS, and name that")
        if verb in coverage.PASSED_COMMANDS or verb in _OWN_COMMANDS:
            self._command(verb, self._filled(given[1:]), place)
        elif verb in coverage.REPORTING_COMMANDS:
            self.left_out[verb] = None
        else:
            self._not_run.setdefault(verb, place)

    def _command(self, verb: str, rest: list[Parameter], place: str) -> None:
        if verb in (*_EDITS, *_COORDINATES) and not (rest and rest[0].value):
            raise ValueError(f"`{verb}` needs a name")
        if verb in _EDITS:
            self._edit("edit" if verb == "select" else verb, rest[0].value, [] if verb == "select" else rest[1:], place)
        elif verb in ("more", "m", "~"):
            self._edit("edit", "", rest, place)
        elif verb in ("set", "solve"):
            for option in named(rest, vocabulary()["option"], "option of OpenDSS"):
                self._set(option, place)
            self.commands += [Command("solve", place)] * (verb == "solve" and self._in_snapshot)
        elif verb in ("clear", "clearall"):
            self.commands.append(Command("clear", place))
            self.places.clear()
            self.shapes, self._in_snapshot = "", True
        elif verb in _COORDINATES:
            try:
                self._add(verb, [Parameter("", str(self._file(rest[0].value)))], place)
            except ValueError:
                self._notes.append(f"{place}: there is no file {rest[0].value}, so the feeder is drawn as a tree")
        else:
            self._add(verb, rest, place)

    def _edit(self, verb: str, target: str, given: Sequence[Parameter], place: str) -> None:
        kind, dot, name = target.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._kind, target or self._name)
        if kind not in ("circuit", *vocabulary()["class"]):
            raise ValueError(f"{kind!r} is no class of OpenDSS.{hint(kind, vocabulary()['class'], 3)}")
        self._kind, self._name = ("vsource", "source") if kind == "circuit" else (kind, name)
        if verb == "new":
            key = f"{self._kind}.{self._name}".lower()
            if key in self.places and self._kind not in (*coverage.DATA_CLASSES, *coverage.METERS):
                raise ValueError(f"{key} is a duplicate of the one at {self.places[key]}; rename it, or use `Edit`")
            self.places[key] = place
        passed = list(self._harmless(given))
        self._sizes.claim(verb, self._kind, self._name, passed)
        self._add(verb, [Parameter("", f"{kind}.{name}"), *passed], place)

    def _harmless(self, given: Sequence[Parameter]) -> Iterator[Parameter]:
        for parameter in named(given, properties(self._kind), f"property of a {self._kind}"):
            name, value, _ = parameter
            if name in _LIBRARIES:
                raise ValueError(f"`{name}` names a program library, and a feeder's script never runs code")
            if name == "action" and self._kind not in _SWITCHES:
                if self._kind == "loadshape" and value[0] in "nN":
                    yield Parameter(name, "normalize")
                elif self._kind == "energymeter" and value[0] in "rR":
                    raise ValueError("`action=reduce` is not run here; save the circuit that it gives from OpenDSS")
                elif self._kind == "energymeter" and value[0] in "aA":
                    yield Parameter(name, "allocate")
            elif name not in _DROPPED:
                yield self._with_absolute_paths(parameter)

    def _set(self, option: Parameter, place: str) -> None:
        name, text = option.name, option.value.lower()
        if name in ("object", "element"):
            self._edit("edit", option.value, [], place)
        elif name in ("class", "type"):
            self._kind = text
        elif name == "mode":
            self._set_mode(text, place)
        elif name == "loadshapeclass":
            self._shape_class = next((shapes for shapes in ("daily", "yearly", "duty") if shapes[:2] == text[:2]), "")
        elif name == "cktmodel" and text.startswith("p"):
            raise ValueError("`cktmodel=positive` makes one phase stand for three; give the feeder all its phases")
        elif name == "controlmode" and text[0] not in "so":
            self._not_run.setdefault(f"controlmode={text}", place)
            self._add("set", [Parameter(name, "static")], place)
        elif name in coverage.PASSED_OPTIONS:
            self._add("set", [self._with_absolute_paths(option)], place)
        elif name not in coverage.IDLE_OPTIONS and not (name in _CLOCK and not text.strip("0., ")):
            self._not_run.setdefault(f"{name}={text}", place)

    def _set_mode(self, mode: str, place: str) -> None:
        """A change of mode resets the controls. The script's own solutions over time are not repeated."""
        shapes = next((shapes for start, shapes in _MODES.items() if mode.startswith(start)), None)
        if shapes is None:
            self._not_run.setdefault(f"mode={mode}", place)
        self.shapes, self._in_snapshot = shapes or self.shapes, shapes == ""
        self.commands.append(Command("set mode=snapshot", place))

    def _add(self, verb: str, given: Sequence[Parameter], place: str) -> None:
        self.commands.append(Command(" ".join([verb, *map(str, given)]), place))

    def _filled(self, given: Sequence[Parameter]) -> list[Parameter]:
        return [filled(parameter, self._scope.variables) for parameter in given]

    def _with_absolute_paths(self, parameter: Parameter) -> Parameter:
        if parameter.name in _FILES:
            return Parameter(parameter.name, str(self._file(parameter.value)))
        inner = parameters(parameter.value) if "=" in parameter.value else []
        if inner and inner[0].name and any(name.startswith(inner[0].name) for name in _FILES):
            inner[0] = Parameter(inner[0].name, str(self._file(inner[0].value)))
            return parameter._replace(value=" ".join(map(str, inner)))
        return parameter

    def _file(self, name: str) -> Path:
        path = self._includes.file(name, self._scope.folder)
        self._sizes.allow(path.stat().st_size)
        return path


def included_files(path: Path) -> list[Path]:
    """The scripts and data files that a feeder's main file reads, up to its first mistake."""
    files: dict[Path, None] = {}
    with suppress(ValueError):
        Script(path, [], files)
    return list(files)
