"""A feeder's script as data: only what defines a circuit reaches OpenDSS.

OpenDSS can write files, run programs and load libraries, also through an abbreviation or a value without a name. So
each line is taken apart here, and is put together again from full names and absolute paths.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from cosim.errors import hint
from cosim.files.source_text import check_size, decode_source
from models.grid.opendss.engine import Command, properties, vocabulary
from models.grid.opendss.syntax import Parameter, lines, named, parameters, spelt_out

_MOST_BYTES = 200_000_000
_MOST_LINES = 3_000_000
_AS_WRITTEN = {"enable", "disable", "open", "close", "calcvoltagebases", "setkvbase", "buildy", "setbusxy"}
_AS_WRITTEN |= {"makebuslist", "reprocessbuses", "allocateloads", "setloadandgenkv", "reconductor", "remove"}
_REFUSED = {"reduce", "makeposseq", "rephase", "estimate", "obfuscate"}
"""They change the circuit, so that leaving them out would give another."""
_OPTIONS = {"basefrequency", "defaultbasefrequency", "voltagebases", "earthmodel", "longlinecorrection", "cktmodel"}
_OPTIONS |= {"controlmode", "maxcontroliter", "maxiterations", "miniterations", "tolerance", "algorithm", "loadmodel"}
_OPTIONS |= {"loadmult", "genmult", "year", "%growth", "allocationfactors", "cfactors", "numallociterations"}
_OPTIONS |= {"normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%normal", "allowduplicates", "neglectloady"}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_DROPPED = {"debugtrace", "memorymapping"}
_SWITCHES = {"relay", "recloser", "fuse", "swtcontrol"}
"""Their `action` opens or closes. That of any other class saves a file, or normalises a shape."""
_FILES = ("file", "csvfile", "sngfile", "dblfile", "pqcsvfile")


class Script:
    def __init__(self, path: Path, notes: list[str]) -> None:
        self.commands: list[Command] = []
        self.places: dict[str, str] = {}
        """Where each element is defined, by `class.name` in lower case."""
        self.left_out: dict[str, None] = {}
        self._notes, self._folder, self._home = notes, path.parent, path.parent
        self._variables: dict[str, Parameter] = {}
        self._kind = self._name = ""
        self._count = 0
        self._include([path.resolve()])
        if "vsource.source" not in self.places:
            raise ValueError(f"{path.name} defines no circuit; name the feeder's main file, which has `New Circuit`")

    def _include(self, chain: list[Path]) -> None:
        path, notes = chain[-1], list[str]()
        shown = path.relative_to(self._home).as_posix() if path.is_relative_to(self._home) else path.name
        try:
            check_size(path.stat().st_size, _MOST_BYTES, "a script")
            text = decode_source(path.read_bytes(), notes)
        except (OSError, ValueError) as error:
            raise ValueError(f"{shown} cannot be read: {error}") from error
        self._folder = path.parent
        for number, line in lines(text):
            place, self._count = f"{shown}:{number}", self._count + 1
            try:
                if self._count > _MOST_LINES:
                    raise ValueError(f"with its includes the script has more than {_MOST_LINES:,} lines")
                include = self._line(parameters(re.sub(r"^\s*~", "~ ", line)), place)
                if include and (include[1] in chain or len(chain) > 50):
                    raise ValueError(f"{include[1].name} includes itself")
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from error
            if include:
                folder = self._folder
                self._include([*chain, include[1]])
                self._folder = folder if include[0] == "redirect" else include[1].parent

    def _line(self, given: list[Parameter], place: str) -> tuple[str, Path] | None:
        """Gives the file to include, if that is what the line asks."""
        if not given or not any(given[0][:2]):
            return None
        if given[0].name:  # Class.name.property=value
            target, _, first = given[0].name.rpartition(".")
            self._edit("edit", target, [*map(self._filled, [given[0]._replace(name=first), *given[1:]])], place)
            return None
        verb = spelt_out(given[0].value, vocabulary()["command"], "command of OpenDSS")
        if verb == "var":
            self._variables |= {each.name: self._filled(each) for each in given[1:]}
            return None
        defines = verb in (
            "new",
            "edit",
            "batchedit",
            "select",
            "redirect",
            "compile",
            "cd",
            "buscoords",
            "latlongcoords",
        )
        if not (defines or verb in (*_AS_WRITTEN, *_REFUSED, "more", "m", "~", "set", "solve", "clear", "clearall")):
            self.left_out[verb] = None
            return None
        rest = [self._filled(each) for each in given[1:]]
        if defines and not (rest and rest[0].value):
            raise ValueError(f"`{verb}` needs a name")
        if verb in ("redirect", "compile"):
            return verb, self._file(rest[0].value, ".dss")
        self._command(verb, rest, place)
        return None

    def _command(self, verb: str, rest: list[Parameter], place: str) -> None:
        if verb in _REFUSED:
            raise ValueError(f"`{verb}` is not run here; save the circuit that it gives from OpenDSS, and name that")
        if verb in ("new", "edit", "batchedit", "select"):
            self._edit("edit" if verb == "select" else verb, rest[0].value, [] if verb == "select" else rest[1:], place)
        elif verb in ("more", "m", "~"):
            self._edit("edit", "", rest, place)
        elif verb in ("set", "solve"):
            self._set(rest, place)
            self.commands += [Command("solve", place)] * (verb == "solve")
        elif verb in ("clear", "clearall"):
            self.commands.append(Command("clear", place))
            self.places.clear()
        elif verb == "cd":
            self._folder = self._found(rest[0].value)
        elif verb in ("buscoords", "latlongcoords"):
            if (path := self._found(rest[0].value)).is_file():
                self._add(verb, [Parameter("", str(path))], place)
            else:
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
            self.places[f"{self._kind}.{self._name}".lower()] = place
        self._add(verb, [Parameter("", f"{kind}.{name}"), *self._harmless(given)], place)

    def _harmless(self, given: Sequence[Parameter]) -> Iterator[Parameter]:
        for parameter in named(given, properties(self._kind), f"property of a {self._kind}"):
            name, value, _ = parameter
            if name in _LIBRARIES:
                raise ValueError(f"`{name}` names a program library, and a feeder's script never runs code")
            if name == "action" and self._kind not in _SWITCHES:
                if self._kind == "loadshape" and value[0] in "nN":
                    yield Parameter(name, "normalize")
            elif name not in _DROPPED:
                yield self._with_absolute_paths(parameter)

    def _set(self, given: Sequence[Parameter], place: str) -> None:
        """The run sets the mode and the time, and OpenDSS makes no reports."""
        for option in named(given, vocabulary()["option"], "option of OpenDSS"):
            if option.name == "datapath" and self._found(option.value).is_dir():
                self._folder = self._found(option.value)
            elif option.name in ("object", "element"):
                self._edit("edit", option.value, [], place)
            elif option.name in _OPTIONS:
                self._add("set", [self._with_absolute_paths(option)], place)

    def _add(self, verb: str, given: Sequence[Parameter], place: str) -> None:
        self.commands.append(Command(" ".join([verb, *map(str, given)]), place))

    def _filled(self, parameter: Parameter) -> Parameter:
        """With the value of a variable, so that OpenDSS has none left to put in."""
        if not (match := re.match(r"@[^.^]*", parameter.value)):
            return parameter
        if (known := self._variables.get(match[0].lower())) is None:
            raise ValueError(f"the variable {match[0]} has no value")
        return Parameter(parameter.name, known.value + parameter.value[match.end() :], known.opening)

    def _with_absolute_paths(self, parameter: Parameter) -> Parameter:
        if parameter.name in _FILES:
            return Parameter(parameter.name, str(self._file(parameter.value)))
        inner = parameters(parameter.value) if "=" in parameter.value else []
        if inner and inner[0].name and any(name.startswith(inner[0].name) for name in _FILES):
            inner[0] = Parameter(inner[0].name, str(self._file(self._filled(inner[0]).value)))
            return parameter._replace(value=" ".join(map(str, inner)))
        return parameter

    def _file(self, name: str, suffix: str = "") -> Path:
        for path in (self._found(name), self._found(name + suffix)):
            if path.is_file():
                return path.resolve()
        raise ValueError(f"there is no file {name} in {self._folder}")

    def _found(self, name: str) -> Path:
        """As Windows would find it, where most scripts are written: with backslashes, and in any case."""
        path = self._folder
        for part in Path(name.strip().replace("\\", "/")).parts:
            alike = path.iterdir() if path.is_dir() and not (path / part).exists() else ()
            path = next((entry for entry in alike if entry.name.lower() == part.lower()), path / part)
        return path
