"""Finding the state of an object: all that has changed in it, or in what it holds, since a given moment.

A class needs no code for this. It can list attributes that are only a cache, or hold an object of a C library, in
`__not_saved__`. One whose state lies outside Python gives it by `__save_state__()`, and takes it by `__load_state__`.
"""

import copy
import random
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import date, time, timedelta, tzinfo
from enum import Enum
from functools import cached_property, lru_cache, partial
from numbers import Number
from pathlib import PurePath
from types import BuiltinMethodType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from cosim.series.bank import Bank
from cosim.series.series import Series
from cosim.series.varying import VaryingColumn

T = TypeVar("T")
EXTERNAL = "__state__"
"""The attribute under which the result of `__save_state__` is listed."""
_NUMBERS_AND_TEXT = (type(None), Number, str, bytes, np.generic)
_UNCHANGING = (*_NUMBERS_AND_TEXT, range, slice, frozenset, date, time, timedelta, tzinfo, PurePath, Enum)
_READERS = (Series, Bank, VaryingColumn)
"""They hold nothing but the scenario's series, and what has been read of them."""
_PLAIN_BASES = {"builtins", "abc", "typing", "pydantic"}


def _by_class(function: Callable[[type], T]) -> Callable[[type], T]:
    return lru_cache(maxsize=4096)(function)


class Form:
    """The ways in which an object holds its content. It is no `Enum`, whose members take long to look up."""

    VALUE = "value"
    """It never changes."""
    WRAPPER = "wrapper"
    """It never changes, but what it holds may: a tuple, a bound method."""
    OBJECT, MAPPING, SEQUENCE, SET, ARRAY, RANDOM = "object", "mapping", "sequence", "set", "array", "random"
    OPAQUE = "opaque"
    """An object of a library, which can only be copied whole."""


_CONTAINERS = {
    **dict.fromkeys((dict, defaultdict, OrderedDict, Counter), Form.MAPPING),
    **dict.fromkeys((list, deque), Form.SEQUENCE),
    **dict.fromkeys((np.random.Generator, np.random.RandomState, random.Random), Form.RANDOM),
    **dict.fromkeys((MethodType, BuiltinMethodType, partial), Form.WRAPPER),
    set: Form.SET,
    np.ndarray: Form.ARRAY,
}
_COPIES = {Form.MAPPING: dict, Form.SEQUENCE: list, Form.SET: set}


class Item(NamedTuple):
    """An object that can change, and a shallow copy of its content."""

    path: str
    """The attributes and keys that lead to it, such as `_fleet/state`."""
    thing: Any
    form: str
    content: Any
    is_users: bool
    """It is of a user's class, or belongs to an object that is."""


def items_in(root: object, outside: Container[int] = ()) -> Iterator[Item]:
    """Everything that `root` leads to, each by its shortest path. Objects whose `id` is in `outside` are left out."""
    due, seen, value = deque([("", root, False)]), {id(root)}, Form.VALUE
    while due:
        path, thing, is_users = due.popleft()
        if (form := form_of(type(thing))) is Form.OBJECT:
            is_users = not is_ours(type(thing))
        content = content_of(thing, form)
        if form is not Form.OPAQUE or is_users:
            yield Item(path, thing, form, content, is_users)
        if content is None or form is Form.ARRAY:
            continue
        for key, part in _parts(form, content):
            if form_of(type(part)) is not value and (own := id(part)) not in seen and own not in outside:
                seen.add(own)
                step = key if form is Form.OBJECT else _step(key, part)
                due.append((f"{path}/{step}" if path else step, part, is_users))


class Rewind:
    """The present state of an object, to which `apply` takes it back. Its parts stay the same objects."""

    def __init__(self, root: object) -> None:
        items = list(items_in(root))
        self._contents = [(item.thing, item.content) for item in items if item.form not in (Form.WRAPPER, Form.OPAQUE)]
        if opaque := [item.thing for item in items if item.form is Form.OPAQUE]:
            copies = {id(thing): thing for thing, _ in self._contents}
            for thing in opaque:
                try:
                    copy.deepcopy(thing, copies)
                except Exception:  # a file or a connection is shared
                    copies[id(thing)] = thing
            self._contents = copy.deepcopy(self._contents, copies)

    def apply(self) -> None:
        for thing, content in self._contents:
            if form_of(type(thing)) is Form.OBJECT:
                for name in content_of(thing, Form.OBJECT).keys() - content.keys():
                    delattr(thing, name)
            put(thing, content)


@_by_class
def is_ours(kind: type) -> bool:
    return str(kind.__module__).partition(".")[0] in ("cosim", "models", "agents")


@_by_class
def form_of(kind: type) -> str:
    if issubclass(kind, (*_UNCHANGING, *_READERS, type, ModuleType, cached_property)):
        return Form.VALUE
    if kind in _CONTAINERS or issubclass(kind, tuple):
        return _CONTAINERS.get(kind, Form.WRAPPER)
    if issubclass(kind, BaseModel) or any(map(is_ours, kind.__mro__)):
        return Form.OBJECT
    bases = [base for base in kind.__mro__[1:] if base.__module__.partition(".")[0] not in _PLAIN_BASES]
    is_plain = kind.__new__ is object.__new__ and not any(map(_is_of_library, (kind, *bases)))
    return Form.OBJECT if is_plain else Form.OPAQUE


def content_of(thing: Any, form: str) -> Any:
    """A shallow copy: of an object, its attributes by name."""
    if form is Form.OBJECT:
        left_out, slots, is_model = _layout(type(thing))
        attributes = {name: getattr(thing, name) for name in slots if hasattr(thing, name)} if slots else {}
        attributes.update(getattr(thing, "__dict__", ()))
        if private := getattr(thing, "__pydantic_private__", None) if is_model else None:
            attributes = private | attributes
        for name in left_out:
            attributes.pop(name, None)
        return attributes
    if form is Form.WRAPPER:
        if isinstance(thing, partial):
            return [thing.func, *thing.args, *thing.keywords.values()]
        return list(thing) if isinstance(thing, tuple) else [thing.__self__]
    if form is Form.ARRAY:
        return thing.copy() if thing.flags.writeable else None
    if form is Form.RANDOM:
        if isinstance(thing, np.random.Generator):
            return thing.bit_generator.state
        return thing.getstate() if isinstance(thing, random.Random) else thing.get_state(legacy=False)
    return None if form is Form.OPAQUE else _COPIES[form](thing)


def put(thing: Any, content: Any) -> None:
    """Set its content in place. An object keeps the attributes that `content` does not name."""
    form = form_of(type(thing))
    if form is Form.OBJECT:
        for name, value in content.items():
            if name == EXTERNAL:
                thing.__load_state__(value)
            elif isinstance(thing, BaseModel) and name in thing.__private_attributes__ and name not in vars(thing):
                thing.__pydantic_private__[name] = value  # type: ignore[index]
            else:
                object.__setattr__(thing, name, value)
    elif form is Form.ARRAY:
        if content is not None and thing.flags.writeable:
            common = tuple(slice(size) for size in map(min, thing.shape, content.shape))  # a fork may have more months
            thing[common] = content[common]
    elif isinstance(thing, np.random.Generator):
        thing.bit_generator.state = content
    elif form is Form.RANDOM:
        (thing.setstate if isinstance(thing, random.Random) else thing.set_state)(content)
    else:
        thing.clear()
        (thing.extend if form is Form.SEQUENCE else thing.update)(content)


def change_of(item: Item, is_same: Callable[[Any, Any], bool]) -> Any:
    """Its content if that has changed, and else None. Of an object, only the attributes that have."""
    now, before = content_of(item.thing, item.form), item.content
    if item.form is Form.OBJECT:
        changed = {name: value for name, value in now.items() if name not in before or not is_same(value, before[name])}
        if hasattr(type(item.thing), "__save_state__"):
            changed[EXTERNAL] = item.thing.__save_state__()
        return changed or None
    if item.form is Form.MAPPING:
        same = len(now) == len(before) and all(map(is_same, (*now, *now.values()), (*before, *before.values())))
    elif item.form is Form.SEQUENCE:
        same = len(now) == len(before) and all(map(is_same, now, before))
    elif item.form is Form.ARRAY:
        same = now is None or before is None or now.tobytes() == before.tobytes()
    else:
        same = item.form in (Form.WRAPPER, Form.OPAQUE) or (item.form is Form.SET and now == before)
    return None if same else now


def label(key: object) -> str:
    """A name or key as a path has it."""
    return str(key).replace("%", "%25").replace("/", "%2F")


def is_number_or_text(value: object) -> bool:
    return isinstance(value, _NUMBERS_AND_TEXT)


def _parts(form: str, content: Any) -> Iterable[tuple[Any, Any]]:
    if form is Form.OBJECT:
        return content.items()
    if form is Form.MAPPING:
        return ((key if isinstance(key, (str, int)) else n, part) for n, (key, part) in enumerate(content.items()))
    return enumerate(content) if form in (Form.SEQUENCE, Form.WRAPPER) else ()


def _step(key: object, part: object) -> str:
    """In a list, one of our objects that has a `name` goes by it, so that it is found in a list that has changed."""
    if type(key) is int and is_ours(type(part)) and isinstance(held := getattr(part, "__dict__", None), Mapping):
        key = held.get("name", key)
    return label(key)


@_by_class
def _layout(kind: type) -> tuple[tuple[str, ...], tuple[str, ...], bool]:
    """What is left out, what is in slots, and whether it is pydantic's. Only agents' cached properties hold state."""
    left_out: list[str] = []
    slots: list[str] = []
    for base in kind.__mro__:
        own = vars(base)
        left_out += own.get("__not_saved__", ())
        if is_ours(base) and not base.__module__.startswith("agents."):
            left_out += [name for name, value in own.items() if isinstance(value, cached_property)]
        if base is not BaseModel:
            slots += [name for name, value in own.items() if isinstance(value, MemberDescriptorType)]
    if issubclass(kind, BaseModel) and kind.model_config.get("extra") == "allow":
        slots.append("__pydantic_extra__")
    return tuple(left_out), tuple(slots), issubclass(kind, BaseModel)


def _is_of_library(kind: type) -> bool:
    with suppress(KeyError):
        file = getattr(sys.modules[kind.__module__], "__file__", None) or ""
        if not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts):
            return True
    return kind.__module__.partition(".")[0] in sys.stdlib_module_names
