"""Collecting the mistakes in a scenario, each with its file, line and key."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from cosim.errors import InputError, explain, hint, nearest
from cosim.parameters import Context
from cosim.series.forms import FORMS

Key: TypeAlias = tuple[str | int, ...]
P = TypeVar("P", bound=BaseModel)

_MOST = 200
_QUOTED = re.compile(r"'([^']*)'")
_WANTED = {
    "finite_number": "it must be a finite number",
    "float_parsing": "it must be a plain number, such as 2.5",
    "float_type": "it must be a number",
    "int_parsing": "it must be a whole number",
    "int_type": "it must be a whole number",
    "int_from_float": "it must be a whole number",
    "bool_parsing": "it must be true or false",
    "bool_type": "it must be true or false",
    "string_type": "it must be text",
    "list_type": "it must be a list, such as [a, b]",
    "dict_type": "it must have keys and values, such as {{key: value}}",
    "model_type": "it must have keys and values, such as {{key: value}}",
    "greater_than": "it must be above {gt:g}",
    "greater_than_equal": "it must be {ge:g} or more",
    "less_than_equal": "it must be {le:g} or less",
    "literal_error": "it must be {expected}",
}


@dataclass
class Problems:
    """The mistakes and warnings so far. `places` tells where each key was written, such as `site.yaml:12`."""

    origin: str
    places: dict[Key, str] = field(default_factory=dict)
    found: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, key: Key, text: str) -> None:
        self.found.append(self._line(key, text))

    def warn(self, key: Key, text: str) -> None:
        self.warnings.append(self._line(key, text))

    def raise_any(self) -> None:
        if self.found:
            lines = sorted(dict.fromkeys(self.found), key=self._line_number)
            more = [f"... and {len(lines) - _MOST} more"] if len(lines) > _MOST else []
            raise InputError(*lines[:_MOST], *more)

    @contextmanager
    def at(self, key: Key) -> Iterator[None]:
        """Note a `ValueError` as a mistake at `key`, and go on."""
        try:
            yield
        except ValueError as error:
            self.add(key, str(error))

    def parse(
        self, schema: type[P], data: object, key: Key, context: Context, beside: tuple[str, ...] = ()
    ) -> P | None:
        """Check a section. `beside` names further keys that are valid there, for "did you mean"."""
        try:
            return schema.model_validate({} if data is None else data, context=context)
        except ValidationError as error:
            self._describe(error.errors(), schema, data, key, beside)
        except Exception as error:  # a user's own validator may raise anything
            self.add(key, f"could not be checked: {explain(error)}")
        finally:
            for note in context.notes:
                self.warnings.append(self._line(key, note, _named_in(note, data)))
            context.notes.clear()
        return None

    def _describe(
        self, errors: list[ErrorDetails], schema: type[BaseModel], data: object, key: Key, beside: tuple[str, ...]
    ) -> None:
        misspelt: set[Key] = set()
        for error in sorted(errors, key=lambda error: error["type"] == "missing"):
            inner, value = tuple(error["loc"]), error["input"]
            if error["type"] in ("extra_forbidden", "invalid_key"):
                known = [*_keys_at(schema, data, inner[:-1]), *(beside if len(inner) == 1 else ())]
                misspelt.update((*inner[:-1], name) for name in nearest(inner[-1], known))
                self.add(key + inner, f"is not a known key.{hint(inner[-1], known)}")
            elif error["type"] == "missing":
                if inner not in misspelt:
                    self.add(key + inner, "is missing")
            elif error["type"] in ("value_error", "assertion_error"):
                self.add(key + _as_written(data, inner), str(error["ctx"]["error"]))
            else:
                wanted = _WANTED.get(error["type"], "").format(**error.get("ctx", {})) or error["msg"].lower()
                if error["type"] == "literal_error" and nearest(value, choices := _QUOTED.findall(wanted)):
                    wanted += "." + hint(value, choices)
                self.add(key + _as_written(data, inner), f"is {_shown(value)}; {wanted}")

    def place(self, key: Key, inner: Key = ()) -> str:
        """The file, the line and the key. With `inner`, it gives the line of that key inside `key`."""
        at = key + inner
        place = next((self.places[at[:n]] for n in range(len(at), 0, -1) if at[:n] in self.places), self.origin)
        dotted = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")
        return f"{place}: {dotted or 'the scenario'}"

    def _line(self, key: Key, text: str, inner: Key = ()) -> str:
        joint = " " if text.startswith(("is ", "has ", "needs ", "reaches ", "goes ", "must ", "could ")) else ": "
        return f"{self.place(key, inner)}{joint}{text}"

    def _line_number(self, line: str) -> int:
        number = line.removeprefix(self.origin + ":").partition(":")[0]
        return int(number) if number.isdigit() else 0


def _named_in(note: str, data: object) -> Key:
    """The first key of a section that a warning about it names."""
    keys = data if isinstance(data, Mapping) else ()
    return tuple([word for word in re.findall(r"\w+", note) if word in keys][:1])


def _shown(value: object) -> str:
    text = "empty" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _as_written(data: Any, inner: Key) -> Key:
    """The key without the steps that pydantic adds, such as the name of a union's member."""
    written: list[str | int] = []
    for part in inner:
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, Mapping) and part in data):
            data = data[part]
            written.append(part)
    return tuple(written)


def _keys_at(schema: type[BaseModel], data: Any, inner: Key) -> list[str]:
    """The keys that are valid in the mapping at `inner`."""
    for part in inner:
        if isinstance(data, list) and isinstance(part, int) and part < len(data):
            data = data[part]
        elif isinstance(data, Mapping):
            data = data.get(part, data)
        field, nested = schema.model_fields.get(str(part)), []
        if field and (nested := _schemas_in(field.annotation)):
            schema = nested[0]
        if isinstance(data, Mapping) and (schema in FORMS.values() or not (nested or isinstance(part, int))):
            schema = next((form for name, form in FORMS.items() if name in data), schema)
    return [info.alias or name for name, info in schema.model_fields.items()]


def _schemas_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [schema for argument in get_args(annotation) for schema in _schemas_in(argument)]
