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

from cosim.errors import explain, hint
from cosim.parameters import Context

T = TypeVar("T")
_HOME = Path(__file__).resolve().parents[1]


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
    return found


def headline(kind: str, group: str) -> str:
    """The first line of an installed kind's docstring, or why it does not load."""
    try:
        return (_load(kind, group, Context()).__doc__ or "").strip().partition("\n")[0]
    except ValueError as error:
        return str(error)


def _load(kind: str, group: str, context: Context) -> object:
    if kind in installed(group):
        point = installed(group)[kind]
        if point.dist and point.dist.name == "microgrid-cosim":
            _refuse_hidden_packages()
        with _importing(kind):
            return point.load()
    source, colon, name = kind.rpartition(":")
    if not colon:
        advice = hint(kind, installed(group))
        raise ValueError(f"{kind!r} is not a known kind.{advice} A class of your own is written file.py:Class.")
    if source.endswith(".py"):
        path = context.file(source)
        if path not in context.cache:
            with _importing(source):
                context.cache[path] = load_file(path)
        module = context.cache[path]
    else:
        with _importing(source):
            module = importlib.import_module(source)
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise ValueError(f"{source} has no class {name!r}.{hint(name, classes)}")
    return getattr(module, name)


@contextmanager
def _importing(what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise ValueError(f"{what} could not be loaded: {explain(error)}") from error


def load_file(path: Path) -> ModuleType:
    """Run a user's file afresh, under a private name so that an `agents.py` does not replace our package.

    The file's folder joins the end of the import path, so that it can import its neighbours.
    """
    name = "_cosim_user_" + hashlib.sha256(bytes(path)).hexdigest()[:16]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    # Compiled from the source each time: cached bytecode misses an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _refuse_hidden_packages() -> None:
    """Python looks beside the running script first, so a user's `models.py` there is found in place of ours."""
    for package in ("models", "agents"):
        spec = importlib.util.find_spec(package)
        if spec and spec.origin and Path(spec.origin).resolve().parent != _HOME / package:
            raise ValueError(
                f"{spec.origin} hides the package {package!r} of microgrid-cosim; rename it, say to my_{package}.py"
            )
