"""Changing single keys of a scenario: `--set devices.store.soc=0.2`."""

from collections.abc import Iterable, Mapping
from typing import Any

from cosim.errors import InputError, hint
from cosim.scenario.problems import Key, Problems
from cosim.scenario.source import read_text


def parse_overrides(texts: Iterable[str]) -> dict[str, Any]:
    """Each `key=value` of the command line, with the value read as YAML."""
    overrides = {}
    for text in texts:
        dotted, equals, value = text.partition("=")
        if not (equals and dotted.strip()):
            raise InputError(f"--set {text}: write it as key=value, such as devices.store.soc=0.2")
        problems = Problems(f"--set {dotted}")
        overrides[dotted.strip()] = read_text(value, problems)
        problems.raise_any()
    return overrides


def apply_overrides(data: dict[str, Any], overrides: Mapping[str, Any], problems: Problems, label: str) -> None:
    """Set each dotted key in `data`. A value of None removes the key. Later mistakes there are placed at `label`."""
    for dotted, value in overrides.items():
        try:
            key = _set(data, dotted, value, ())
        except ValueError as error:
            problems.found.append(f"{label} {dotted}: {error}")
        else:
            problems.places = {known: at for known, at in problems.places.items() if known[: len(key)] != key}
            problems.places[key] = label


def _set(data: Any, dotted: str, value: Any, key: Key) -> Key:
    name: Any
    if isinstance(data, list):
        name, _, rest = dotted.partition(".")
        if not name.isdigit() or int(name) >= len(data):
            raise ValueError(f"{key[-1]} is a list of {len(data)}; name an item by its number, from 0")
        name = int(name)
    elif isinstance(data, dict):
        # A name may hold dots itself, so the longest one that exists wins.
        present = [known for known in data if f"{dotted}.".startswith(f"{known}.")]
        name = max(present, key=len) if present else dotted.partition(".")[0]
        rest = dotted[len(name) + 1 :]
        if rest and not present and key in (("devices",), ("agents",)):
            raise ValueError(f"there is no {name!r} in {key[0]}.{hint(name, data)}")
        if rest and data.get(name) is None:
            data[name] = {}
    else:
        raise ValueError(f"{key[-1]} is {data!r}, which has no keys")
    if rest:
        return _set(data[name], rest, value, (*key, name))
    if value is not None:
        data[name] = value
    elif isinstance(data, list) or name in data:
        del data[name]
    return (*key, name)
