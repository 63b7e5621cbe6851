"""The OpenDSS library: a context of its own for each circuit, and the names that it knows."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

from models.grid.opendss.syntax import Parameter

_PERMISSIONS = ("AllowChangeDir", "AllowEditor", "AllowDOScmd")
NOT_SETTLED = 485
"""OpenDSS's error for controls that go on acting."""


class Command(NamedTuple):
    text: str
    place: str = ""
    """The file and line that it comes from."""


@cache
def library() -> Any:
    try:
        from opendssdirect.OpenDSSDirect import OpenDSSDirect
    except ImportError as error:
        raise ValueError('an OpenDSS feeder needs the `opendss` extra: pip install ".[opendss]"') from error
    return OpenDSSDirect(prefer_lists=False)


def load(commands: Iterable[Command], dss: Any = None) -> Any:
    """A context that has run the commands: a new one, unless one is given."""
    with _without_permissions():
        dss = library().NewContext() if dss is None else dss
        for text, place in commands:
            try:
                dss.Text.Command(text)
            except dss.DSSException as error:
                if error.args[0] != NOT_SETTLED:
                    cause = " ".join(str(error.args[1]).split())
                    raise ValueError(f"{place or text}: OpenDSS says: {cause}") from error
    return dss


@cache
def vocabulary() -> dict[str, list[str]]:
    """Its commands, options and classes in lower case, in the order in which an abbreviation is matched."""
    dss = load([Command("new circuit.names")])
    names = {
        "command": [dss.Executive.Command(i + 1) for i in range(dss.Executive.NumCommands())],
        "option": [dss.Executive.Option(i + 1) for i in range(dss.Executive.NumOptions())],
        "class": dss.Basic.Classes(),
    }
    return {what: [name.lower() for name in known] for what, known in names.items()}


@cache
def properties(kind: str) -> list[str]:
    dss = load([Command("new circuit.names")])
    with suppress(dss.DSSException):  # a control complains that it has nothing to control
        dss.Text.Command(f"new {kind}.blank")
    dss.Basic.SetActiveClass(kind)
    dss.ActiveClass.Name("blank")
    return [name.lower() for name in dss.Element.AllPropertyNames()]


def each(interface: Any) -> Iterator[str]:
    """Makes each enabled element of a class the active one in turn, and gives its name."""
    more = interface.First()
    while more:
        yield interface.Name()
        more = interface.Next()


def enabled(dss: Any, kind: str) -> Iterator[str]:
    """Makes each enabled element of any class the active one in turn, and gives its name, as `load.671`."""
    dss.Basic.SetActiveClass(kind)
    for own in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        select(dss, name := f"{kind}.{own}".lower())
        if dss.CktElement.Enabled():
            yield name


def select(dss: Any, name: str) -> None:
    """Makes an element, shape or curve the active one."""
    kind, _, own = name.partition(".")
    dss.Basic.SetActiveClass(kind)
    dss.ActiveClass.Name(own)
    if kind not in ("loadshape", "tshape"):
        dss.Circuit.SetActiveElement(name)


def value(dss: Any, key: str) -> str:
    """A property of the active element, in lower case."""
    return str(dss.Properties.Value(key)).lower()


def command(verb: str, name: str, *words: object, **values: object) -> str:
    """A line such as `edit load.671 kw=5`, with the quotes that it needs."""
    given = [*(("", word) for word in (name, *words)), *values.items()]
    return " ".join([verb, *(str(Parameter(key, str(text))) for key, text in given)])


def run(dss: Any, verb: str, name: str, **values: object) -> None:
    dss.Text.Command(command(verb, name, **values))


def evaluate(parameter: Parameter) -> float:
    """The number that OpenDSS makes of a value, which may be a calculation such as `(24 60 *)`."""
    with suppress(ValueError):
        return float(parameter.value)
    dss = _calculator()
    try:
        dss.Text.Command(f"edit xycurve.result {parameter._replace(name='xshift')}")
    except dss.DSSException:
        raise ValueError(f"{parameter.name} is {parameter.value!r}, which is no number") from None
    return float(dss.XYCurves.XShift())


@cache
def _calculator() -> Any:
    return load([Command("new circuit.names"), Command("new xycurve.result")])


@contextmanager
def _without_permissions() -> Iterator[None]:
    """They are the whole process's. With the first, even a new context changes the working folder."""
    switches = [getattr(library().Basic, name) for name in _PERMISSIONS]
    before = [switch() for switch in switches]
    for switch in switches:
        switch(False)
    try:
        yield
    finally:
        for switch, allowed in zip(switches, before, strict=True):
            switch(allowed)
