"""A scenario as plain data: copying it, and storing it so that it runs again from anywhere."""

import io
import os
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

from cosim.clock import format_duration

_NO_PATHS = (
    "",
    "kind",
    "description",
    "bus",
    "parent",
    "device",
    "devices",
    "agent",
    "line",
    "simulator",
    "from",
    "watch",
)


def is_opaque(value: Any) -> bool:
    """An object that only happens to be a mapping, such as a pandapower net."""
    return isinstance(value, Mapping) and hasattr(type(value), "__deepcopy__") and not hasattr(value, "yaml_anchor")


def plain(value: Any) -> Any:
    """A copy made of dicts with text keys and of lists, so that overrides leave the caller's own alone."""
    if is_opaque(value):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def with_absolute_paths(value: Any, files: Mapping[str, Path], key: str = "") -> Any:
    if isinstance(value, dict) and not is_opaque(value):
        return {name: with_absolute_paths(item, files, name) for name, item in value.items()}
    if isinstance(value, list):
        return [with_absolute_paths(item, files) for item in value]
    if key == "kind" and isinstance(value, str) and (file := value.rpartition(":")[0]) in files:
        return str(files[file]) + value.removeprefix(file)
    if key not in _NO_PATHS and isinstance(value, str | Path) and str(value) in files:
        return str(files[str(value)])
    return value


def as_yaml(data: Mapping[str, Any]) -> str:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.representer.sort_base_mapping_type_on_output = 120, False
    yaml.dump(writable(data), text)
    return text.getvalue()


def writable(value: Any) -> Any:
    """A dict scenario may hold Python objects. Each is written in the form that a scenario file gives it."""
    if is_opaque(value):
        return f"<a {type(value).__name__} object; save it and name its file here>"
    if isinstance(value, Mapping):
        return {key: writable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return writable(value.tolist())
    if isinstance(value, list | tuple | range):
        return [writable(item) for item in value]
    if isinstance(value, type):
        return f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, timedelta):
        return format_duration(round(value.total_seconds()))
    if isinstance(value, date):
        return value.isoformat()
    return value if value is None or type(value) in (bool, int, float, str) else str(value)


def changed_keys(old: Any, new: Any, prefix: str = "") -> list[str]:
    """The dotted keys at which two scenarios, or two of their sections, differ."""
    if isinstance(old, dict | None) and isinstance(new, dict | None) and not (is_opaque(old) or is_opaque(new)):
        old, new = old or {}, new or {}
        return [
            key for name in {**old, **new} for key in changed_keys(old.get(name), new.get(name), f"{prefix}{name}.")
        ]
    return [] if old is new or repr(writable(old)) == repr(writable(new)) else [prefix.removesuffix(".")]


def short_kind(kind: str) -> str:
    """A kind without the folders of its file, which `as_run` has and the scenario may not have."""
    return kind.replace("\\", "/").rpartition("/")[2]


def with_relative_kinds(value: Any, folder: Path) -> Any:
    """A plain copy of `as_run` in which a user's class is named from `folder`, as results show it."""
    if not isinstance(value, dict) or is_opaque(value):
        return plain(value)
    own = {name: with_relative_kinds(item, folder) for name, item in value.items()}
    return own | {"kind": own["kind"].removeprefix(f"{folder}{os.sep}")} if isinstance(own.get("kind"), str) else own
