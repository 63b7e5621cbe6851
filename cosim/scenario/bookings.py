"""Finding out before the run whether an agent may call `seen.wake_in`, since the plant has to wait for one that may."""

import dis
import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial, partialmethod
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, get_args

_INSTALLED = {"site-packages", "dist-packages"}
_OURS = ("cosim", "models", "agents")
_PLAIN = {str, int, float, bool, type(None)}


def code_of(agent: object) -> tuple[Any, ...]:
    """Its class, and the functions and classes that it is given as parameters."""
    given = (value if isinstance(value, FunctionType | type) else type(value) for value in vars(agent).values())
    return type(agent), *given


def books_steps(kind: type, *given: Any) -> bool:
    """Whether `wake_in` is named by any code that these lead to. Libraries are not searched, but the agent's own."""
    return _Search(kind).finds([kind, *given])


class _Search:
    def __init__(self, kind: type) -> None:
        self._packages = {base.__module__.partition(".")[0] for base in kind.__mro__} - {"pydantic", "builtins", "abc"}
        self._unloaded: set[str] = set()
        self._is_named = False

    def finds(self, due: list[Any]) -> bool:
        seen: dict[int, Any] = {}
        while due and not self._is_named:
            if type(found := due.pop()) not in _PLAIN and id(found) not in seen:
                seen[id(found)] = found
                due += self._behind(found)
        return self._is_named

    def _is_own(self, module: str | None, file: str | None = None) -> bool:
        package = (module or "").partition(".")[0]
        file = file or getattr(sys.modules.get(module or ""), "__file__", None)
        is_library = package in sys.stdlib_module_names or not _INSTALLED.isdisjoint(PurePath(file or "").parts)
        return package not in _OURS and (package in self._packages or not is_library)

    def _behind(self, found: Any) -> Iterator[Any]:
        kind = type(found)
        if kind is FunctionType:
            yield from (found.__dict__.get("__wrapped__"), found.__defaults__, found.__kwdefaults__)
            if self._is_own(found.__globals__.get("__name__"), found.__globals__.get("__file__")):
                cells = []
                for cell in found.__closure__ or ():
                    with suppress(ValueError):  # it is still empty
                        cells.append(cell.cell_contents)
                yield from self._named_by(found.__code__, found.__globals__, cells)
        elif issubclass(kind, type):
            if self._is_own(found.__module__):
                yield from (*found.__bases__, *vars(found).values())
                for field in getattr(found, "model_fields", {}).values():
                    yield from (field.annotation, *get_args(field.annotation), field.default, field.default_factory)
                for private in getattr(found, "__private_attributes__", {}).values():
                    yield from (private.default, private.default_factory)
        elif kind in (list, tuple, set, frozenset, dict):
            yield from found.values() if kind is dict else found
        elif kind in (staticmethod, classmethod, MethodType):
            yield from (found.__func__, getattr(found, "__self__", None))
        elif kind in (partial, partialmethod, cached_property):
            yield from (found.func, getattr(found, "args", None), getattr(found, "keywords", None))
        elif kind is property:
            yield found.fget
        elif kind is not ModuleType and self._is_own(kind.__module__):
            yield from (kind, getattr(found, "__dict__", None))

    def _named_by(self, code: CodeType, scope: Mapping[str, Any], cells: list[Any]) -> list[Any]:
        """What its names stand for: in its own module, and in those that it names or imports."""
        codes = list(_nested(code))
        names = {name for each in codes for name in each.co_names}
        self._is_named |= "wake_in" in names
        found = [*cells, *map(scope.get, names)]
        for module in (name for each in codes for name in _imports(each, scope.get("__package__"))):
            found += [sys.modules[module]] if module in sys.modules else self._of_unloaded(module)
        opened = set()
        for value in found:  # it grows, for `package.module.function`
            if inspect.ismodule(value) and value not in opened and self._is_own(value.__name__):
                opened.add(value)
                found += map(vars(value).get, names)
        return found

    def _of_unloaded(self, module: str) -> list[Any]:
        """A module that a function imports when it is called is read whole, and not run."""
        if module in self._unloaded:
            return []
        self._unloaded.add(module)
        parts, path = module.split("."), None
        for count in range(1, len(parts) + 1):
            spec: Any = PathFinder.find_spec(parts[count - 1], path)
            if spec is None:
                return []
            path = list(getattr(spec.submodule_search_locations, "_path", spec.submodule_search_locations) or ())
        with suppress(ImportError, SyntaxError, OSError):
            if spec.origin and self._is_own(module, spec.origin) and (code := spec.loader.get_code(spec.name)):
                return self._named_by(code, {"__package__": module if path else module.rpartition(".")[0]}, [])
        return []


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    """The names of modules that it may import."""
    if dis.opmap["IMPORT_NAME"] not in code.co_code[::2]:
        return
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            module = resolve_name("." * level.argval + step.argval, package)
            yield from (module, *(f"{module}.{member}" for member in members.argval or ()))
