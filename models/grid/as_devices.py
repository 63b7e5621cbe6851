"""The key `as_devices`: which of a network's own elements become devices, and how a scenario changes them."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

from cosim.errors import hint
from cosim.grid import OwnDevice
from cosim.series.series import Series

_RATINGS = ("inverter_kva", "capacity_kwh", "max_kw")


class Groups:
    """A key is a group, such as `load`, or one element, such as `load:3`. Its value is `false` or keys of devices."""

    def __init__(self, written: Any) -> None:
        if not isinstance(written, bool | Mapping):
            raise ValueError(f"is {written!r}; it is true, false, or changes by group: {{sgen: {{scale: 2}}}}")
        self.wanted, self._changes = written is not False, {} if isinstance(written, bool) else written
        self._known: dict[str, None] = {}
        for key, changes in self._changes.items():
            if not isinstance(changes, bool | Mapping):
                raise ValueError(f"has {changes!r} for {key}; give the keys to change, or false to leave it as it is")
            scale = 1 if isinstance(changes, bool) else changes.get("scale", 1)
            if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 <= float(scale) < float("inf"):
                raise ValueError(f"has the scale {scale!r} for {key}; it is a number, 0 or more")

    def takes(self, name: str) -> bool:
        group = name.partition(":")[0]
        self._known |= dict.fromkeys((group, name))
        return self.wanted and self._changes.get(name, self._changes.get(group)) is not False

    def changes(self, name: str) -> dict[str, Any]:
        given = (self._changes.get(key) for key in (name.partition(":")[0], name))
        return {key: value for each in given if isinstance(each, Mapping) for key, value in each.items()}

    def device(self, name: str, entry: Mapping[str, Any], node: int | None = None) -> OwnDevice:
        """`scale` multiplies the element's powers and ratings. A key that is set to nothing is removed."""
        changes = self.changes(name)
        scale, entry = changes.pop("scale", 1), dict(entry)
        for key, value in entry.items():
            if isinstance(value, Series):
                entry[key] = value.scaled(scale)
            elif key in _RATINGS and value is not None:
                entry[key] = value * scale
        if changes.keys() & {"power_factor", "volt_var"}:
            entry |= {"demand_kvar": None, "reactive_kvar": None}
        entry = {key: value for key, value in (entry | changes).items() if value is not None}
        if entry.get("inverter_kva") == 0:
            entry |= {"volt_var": None, "volt_watt": None}
        return OwnDevice(name if name in self._changes else name.partition(":")[0], entry, node)

    def check_all_found(self) -> None:
        for key in self._changes:
            if key not in self._known:
                raise ValueError(f"has no {key!r}, which `as_devices` names.{hint(key, self._known)}")


def load_entry(p_kw: Series, q_kvar: Series) -> dict[str, Any]:
    return {"kind": "load", "demand_kw": p_kw, "demand_kvar": q_kvar if any(q_kvar.bounds()) else None}


def store_entry(p_kw: Series, q_kvar: Series) -> dict[str, Any]:
    return {"kind": "scheduled_store", "schedule_kw": p_kw, "schedule_kvar": q_kvar}


def plant_entry(kind: str, p_kw: Series, q_kvar: Series, rating_kva: float) -> dict[str, Any]:
    """Powers are drawn. A rating of NaN is none, and one that the plant's own power exceeds is raised to that."""
    least_kw, most_kw = p_kw.scaled(-1).bounds()
    if least_kw < -0.05 * max(most_kw, 0):
        return load_entry(p_kw, q_kvar)
    peak_kvar = max(map(abs, q_kvar.bounds()))
    return {
        "kind": kind,
        # A turbine at rest draws a little, which a series of what is available cannot hold.
        "available_kw": p_kw.scaled(-1) if least_kw >= 0 else p_kw.map(lambda kw: (-kw).clip(min=0)),
        "reactive_kvar": q_kvar if peak_kvar else None,
        "inverter_kva": max(rating_kva, abs(complex(most_kw, peak_kvar))) if rating_kva > 0 else None,
    }
