"""Values as JSON. Reading them runs no code from the file: it makes only arrays, containers and our own records."""

import base64
import dataclasses
from collections import deque
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from cosim.saving.inventory import Form, content_of, is_ours

_LISTED = 100
"""An array of more values is written as its bytes."""
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset, "deque": deque}
_OF_PARTS: dict[str, Any] = {"complex": complex, "slice": slice, "range": range}


def to_plain(value: Any, reference: Callable[[Any], str | None], other: Callable[[Any], Any]) -> Any:
    """A value as JSON data. All but numbers, text, lists and dicts by name is a dict whose key `$` tells its type.

    Args:
        reference: The name of an object that the reader has too, or None.
        other: Gives what stands for a value that has no plain form.
    """

    def plain(value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if (name := reference(value)) is not None:
            return {"$": "same", "as": name}
        if kind is list:
            return [plain(item) for item in value]
        if kind is dict:
            if "$" not in value and all(type(key) is str for key in value):
                return {key: plain(item) for key, item in value.items()}
            return {"$": "dict", "items": [[plain(key), plain(item)] for key, item in value.items()]}
        if _COLLECTIONS.get(kind.__name__) is kind and getattr(value, "maxlen", None) is None:
            return {"$": kind.__name__, "items": [plain(item) for item in value]}
        if kind is complex:
            return {"$": "complex", "parts": [value.real, value.imag]}
        if kind in (slice, range):
            return {"$": kind.__name__, "parts": plain([value.start, value.stop, value.step])}
        if kind is bytes:
            return {"$": "bytes", "base64": base64.b64encode(value).decode()}
        if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufc":
            return _plain_array(np.asarray(value)) | {"$": "array" if kind is np.ndarray else "number"}
        if _is_record(kind):
            fields = value._asdict() if hasattr(kind, "_fields") else content_of(value, Form.OBJECT)
            return {"$": f"{kind.__module__}:{kind.__name__}", **{key: plain(item) for key, item in fields.items()}}
        return other(value)

    return plain(value)


def from_plain(data: Any, referred: Callable[[str], Any], other: Callable[[Any], Any]) -> Any:
    """The reverse of `to_plain`. `other` is given each dict of a type that is not known here."""

    def value(data: Any) -> Any:
        if type(data) is list:
            return [value(item) for item in data]
        if type(data) is not dict:
            return data
        kind = data.get("$")
        if kind in ("array", "number"):
            return _array(data) if kind == "array" else _array(data)[()]
        fields = {key: value(item) for key, item in data.items() if key != "$"}
        if kind is None:
            return fields
        if kind == "same":
            return referred(fields["as"])
        if kind == "dict" or kind in _COLLECTIONS:
            return _COLLECTIONS.get(kind, dict)(fields["items"])
        if kind in _OF_PARTS or kind == "bytes":
            return base64.b64decode(fields["base64"]) if kind == "bytes" else _OF_PARTS[kind](*fields["parts"])
        return _record(kind, fields) if ":" in kind else other(data)

    return value(data)


def _plain_array(array: np.ndarray[Any, Any]) -> dict[str, Any]:
    layout = {"$": "", "type": array.dtype.str, "shape": list(array.shape)}
    if array.size > _LISTED:
        return layout | {"base64": base64.b64encode(array.tobytes()).decode()}
    flat = np.ascontiguousarray(array).ravel()
    return layout | {"values": (flat.view(flat.real.dtype) if array.dtype.kind == "c" else flat).tolist()}


def _array(data: dict[str, Any]) -> np.ndarray[Any, Any]:
    dtype = np.dtype(data["type"])
    if "base64" in data:
        return np.frombuffer(base64.b64decode(data["base64"]), dtype).reshape(data["shape"]).copy()
    return np.array(data["values"], np.empty(0, dtype).real.dtype).view(dtype).reshape(data["shape"])


def _is_record(kind: type) -> bool:
    is_simple = hasattr(kind, "_fields") or dataclasses.is_dataclass(kind) or bool(vars(kind).get("__slots__"))
    return is_ours(kind) and is_simple and kind.__name__ == kind.__qualname__


def _record(name: str, fields: dict[str, Any]) -> Any:
    """A field that a later release has added gets its default."""
    module, _, title = name.partition(":")
    is_known = module.partition(".")[0] in ("cosim", "models", "agents") and "__" not in module
    kind: Any = getattr(import_module(module), title) if is_known else None
    if not (isinstance(kind, type) and _is_record(kind)):
        raise ValueError(f"{name} is no record")
    if issubclass(kind, tuple):
        return kind(**{key: item for key, item in fields.items() if key in kind._fields})  # type: ignore[attr-defined]
    record: Any = object.__new__(kind)
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        if field.name not in fields and field.default_factory is not dataclasses.MISSING:
            fields[field.name] = field.default_factory()
        elif field.default is not dataclasses.MISSING:
            fields.setdefault(field.name, field.default)
    for key, item in fields.items():
        object.__setattr__(record, key, item)
    return record
