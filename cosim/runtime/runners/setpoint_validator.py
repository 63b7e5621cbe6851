"""From what an agent returns to checked orders for the fleets, and from orders to a fleet's setpoint arrays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from cosim.clock import Array
from cosim.errors import hint
from cosim.runtime.runners.messages import Order, SetpointEntry
from cosim.site import Group, Site

_MAPPINGS = (dict, Mapping)  # the test for a dict is much the quicker


class BadSetpoint(Exception):
    """Completes the sentence "The agent ..."."""


class SetpointValidator:
    """Checks one agent's setpoints and sorts them by fleet."""

    def __init__(self, site: Site) -> None:
        self._scenario = site.scenario
        self._commanded = frozenset(site.devices)
        self._checked: set[Group] = set()

    def entries(self, setpoints: object) -> dict[int, list[SetpointEntry]]:
        if setpoints is None:
            return {}
        if not isinstance(setpoints, _MAPPINGS):
            raise BadSetpoint(f'returned {setpoints!r}, and must return a dict such as {{"store": {{"p_kw": 5}}}}')
        fleets: dict[int, list[SetpointEntry]] = {}
        for target, setpoint in setpoints.items():
            name = self._check_target(target)
            is_group = isinstance(target, Group)
            fleet, position = (target.fleet, target.positions) if is_group else self._scenario.slots[target]
            accepted = self._scenario.devices[name].model.commands
            for after_s, before_s, values in _stages(name, setpoint):
                for attribute, value in values.items():
                    if attribute == "after_s":
                        continue
                    if accepted is not None and attribute not in accepted:
                        raise BadSetpoint(f"set {attribute!r}, which {name} does not take.{hint(attribute, accepted)}")
                    checked = _array(target, attribute, value) if is_group else _number(name, attribute, value)
                    fleets.setdefault(fleet, []).append(SetpointEntry(attribute, position, checked, after_s, before_s))
        return fleets

    def _check_target(self, target: Any) -> str:
        if not isinstance(target, Group):
            if target not in self._scenario.devices:
                raise BadSetpoint(f"set {target!r}, and there is no such device.{hint(target, self._scenario.devices)}")
            if target not in self._commanded:
                raise BadSetpoint(f"set {target}, which it does not command; add it to the agent's `devices`")
            return str(target)
        if target not in self._checked:
            for device in target.devices:
                self._check_target(device.name)
            self._checked.add(target)
        return target.devices[0].name


def _stages(name: str, setpoint: object) -> Iterator[tuple[float, float, Mapping[str, Any]]]:
    if isinstance(setpoint, _MAPPINGS) and "after_s" not in setpoint:
        yield 0.0, math.inf, setpoint
        return
    stages: Sequence[Any] = setpoint if isinstance(setpoint, list | tuple) else [setpoint]
    if not all(isinstance(stage, Mapping) for stage in stages):
        raise BadSetpoint(f'set {name} to {setpoint!r}; a setpoint is a dict such as {{"p_kw": 5}}')
    moments = [_number(name, "after_s", stage.get("after_s", 0)) for stage in stages]
    if sorted([0.0, *moments]) != [0.0, *moments]:
        raise BadSetpoint(f"gave {name} the after_s {moments}, which must rise from 0")
    yield from zip(moments, [*moments[1:], math.inf], stages, strict=False)


def _number(name: str, attribute: str, value: Any) -> float:
    if not (type(value) is float or isinstance(value, Real | np.bool_)) or not math.isfinite(value):
        raise BadSetpoint(f"set {attribute} of {name} to {value}, which is not a finite number")
    return float(value)


def _array(group: Group, attribute: str, value: Any) -> Array:
    values = np.empty(len(group.positions))
    values[:] = value
    if not np.isfinite(values).all():
        worst = int(np.argmin(np.isfinite(values)))
        _number(group.devices[worst].name, attribute, values[worst])
    return values


def taken_up(sent: Sequence[Order], time: int) -> list[Order]:
    """The orders that hold for a device's step that begins at `time`."""
    return [order for order in sent if order.begins <= time < order.expires]


def with_prompt(held: list[Order], sent: Sequence[Order], start: int, end: int) -> list[Order]:
    """The held orders, and the prompt ones that arrive from `start` to before `end` and take their places."""
    if not (arriving := [o for o in sent if o.prompt and start <= o.begins < min(end, o.expires)]):
        return held
    for new in sorted(arriving, key=lambda order: order.begins):
        held = [o._replace(replaced=min(o.replaced, new.begins)) if o.sender == new.sender else o for o in held]
        held.append(new)
    return held


def setpoints_at(orders: Sequence[Order], time: float, size: int) -> dict[str, Array]:
    """An array for each attribute that is set at `time`, with NaN for the devices that have no setpoint."""
    setpoints: dict[str, Array] = {}
    for order in orders:
        for attribute, position, value, after_s, before_s in order.entries if time < order.replaced else ():
            if order.begins + after_s <= time < order.begins + before_s:
                if attribute not in setpoints:
                    setpoints[attribute] = np.empty(size)
                    setpoints[attribute].fill(np.nan)
                setpoints[attribute][position] = value
    return setpoints


def switches(orders: Sequence[Order], start: int, end: int) -> list[float]:
    """The moments from `start` to before `end` at which a setpoint changes: inside its agent's step, or promptly."""
    moments: set[float] = set()
    for order in orders:
        if order.prompt:
            moments.add(order.begins)
        for entry in order.entries:
            if entry.after_s or entry.before_s < math.inf:
                inside = (order.begins + s for s in (entry.after_s, entry.before_s) if s)
                moments.update(moment for moment in inside if moment < order.replaced)
    return sorted(moment for moment in moments if start <= moment < end) if moments else []
