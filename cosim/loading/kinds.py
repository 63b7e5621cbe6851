"""Finding the class behind a `kind`: an entry point, `file.py:Class`, `package.module:Class` or the class itself."""

import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from pydantic import PydanticUserError

from cosim.errors import explain, hint
from cosim.loading.neighbours import importing_from
from cosim.loading.own_class import adopt
from cosim.parameters import Context, Parameters

T = TypeVar("T")
_HOME = Path(__file__).resolve().parents[2]
_PACKAGES = ("models", "agents")
_GROUPS = {"models": ("a device", "devices"), "agents": ("an agent", "agents")}


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The kinds that installed packages register as `cosim.models`, `cosim.agents` or `cosim.grids`."""
    return {point.name: point for point in sorted(entry_points(group=f"cosim.{group}"))}


def find(kind: object, group: str, base: type[T], context: Context) -> type[T]:
    """The class that `kind` names. It must derive from `base`."""
    if isinstance(kind, str):
        key = ("kind", group, kind)
        if key not in context.cache:
            context.cache[key] = _load(kind, group, context)
        found = context.cache[key]
    else:
        found = kind
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ValueError(f"{kind!r} is not a class that derives from cosim.{base.__name__}")
    if issubclass(found, Parameters) and not is_built_in(found) and found not in context.cache:
        adopt(found)
        context.cache[found] = True
    return found


def is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _PACKAGES


def headline(kind: str, group: str) -> str:
    """The first line of an installed kind's docstring, or why it does not load."""
    try:
        return (_load(kind, group, Context()).__doc__ or "").strip().partition("\n")[0]
    except ValueError as error:
        return str(error)


@cache
def _is_ours(kind: str, group: str) -> bool:
    """To ask a distribution's name parses all its metadata."""
    package = installed(group)[kind].dist
    return package is not None and package.name == "microgrid-cosim"


def _load(kind: str, group: str, context: Context) -> object:
    if kind in installed(group):
        point = installed(group)[kind]
        if _is_ours(kind, group):
            _refuse_hidden_packages()
        with _importing(kind):
            return point.load()
    source, colon, name = kind.rpartition(":")
    if not colon:
        for other, (what, section) in _GROUPS.items():
            if kind in installed(other):
                raise ValueError(f"{kind!r} is {what}; it belongs under `{section}`")
        advice = hint(kind, installed(group))
        raise ValueError(f"{kind!r} is not a known kind.{advice} A class of your own is written file.py:Class.")
    if source.endswith(".py"):
        path = context.file(source)
        if path not in context.cache:
            with _importing(source):
                context.cache[path] = load_file(path)
        module = context.cache[path]
    else:
        with _importing(source), importing_from(context.folder.resolve()):
            module = importlib.import_module(source)
    if not hasattr(module, name):
        advice = hint(name, [key for key, value in vars(module).items() if isinstance(value, type)])
        if (context.folder / f"{source}.py").is_file() and not advice:
            advice = f" For the file beside the scenario, write {source}.py:{name}."
        raise ValueError(f"{source} has no class {name!r}.{advice}")
    return getattr(module, name)


@contextmanager
def _importing(what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = explain(error)
        if isinstance(error, PydanticUserError) and error.code == "model-field-missing-annotation":
            advice = "A parameter needs a type, as in `limit_kw: float = 5`, and the name of a state starts with `_`"
            cause = cause.replace(f"PydanticUserError: {error}", f"{error.message.partition('. All ')[0]}. {advice}")
        raise ValueError(f"{what} could not be loaded: {cause}") from error


def load_file(path: Path) -> ModuleType:
    """Run a user's file afresh, under a private name so that an `agents.py` does not replace our package.

    It can import its neighbours.
    """
    name = "_cosim_user_" + hashlib.sha256(bytes(path)).hexdigest()[:16]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    with importing_from(path.parent):
        # Compiled from the source each time: cached bytecode misses an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


@cache
def _is_at_home(origin: str, package: str) -> bool:
    return Path(origin).resolve().parent == _HOME / package


def _refuse_hidden_packages() -> None:
    """Python looks beside the running script first, so a user's `models.py` there is found in place of ours."""
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and not _is_at_home(spec.origin, package):
            raise ValueError(
                f"{spec.origin} hides the package {package!r} of microgrid-cosim; rename it, say to my_{package}.py"
            )
