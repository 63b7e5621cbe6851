"""What devices will draw if nobody commands them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from agents.planning.circuit_copies import CircuitCopies, last_heat_kw
from agents.planning.window import DeviceView, Window
from cosim.clock import Array, Span
from cosim.fleet import Fleet, Setting
from cosim.series.bank import Bank
from cosim.site import Group


def run_ahead(devices: Sequence[DeviceView[Any]], record: str = "p_kw") -> Array:
    """Run a copy of their fleet from its measured state and on its forecasts. Steps without one get the mean.

    Args:
        record: `p_kw`, or `heat_kw` of a user's model.
    """
    window, site = devices[0].window, devices[0].window.site
    names, count = [device.name for device in devices], int(window.foreseen.sum())
    group, drawn_kw = site.groups(names)[0], np.zeros((len(devices), len(window.hours)))
    if not (count and all(device.model.predictable for device in devices)):
        last_kw = window.inputs.state(group, "p_kw") if record == "p_kw" else last_heat_kw(window.inputs.state, group)
        return drawn_kw + last_kw[:, None]
    if group.devices[0].traits.is_heat_pump:
        drawn_kw[:, :count] = _on_circuits(window, names, count)
    else:
        drawn_kw[:, :count] = _alone(devices, group, count, record)
    drawn_kw[:, count:] = np.average(drawn_kw[:, :count], 1, window.hours[:count], keepdims=True)
    return drawn_kw


def _alone(devices: Sequence[DeviceView[Any]], group: Group, count: int, record: str) -> Array:
    window, model, site = devices[0].window, devices[0].model, devices[0].window.site
    names, drawn_kw = [device.name for device in devices], np.zeros((len(devices), count))
    setting = Setting(names, site.clock, site.step)
    fleet = type(model).fleet([device.as_forecast() for device in devices], setting)
    fleet.adopt(slice(None), {key: window.state(group, key) for key in fleet.state})
    for k, (start, end) in enumerate(pairwise(window.edges[: count + 1].tolist())):
        while start < end:
            switch = fleet.next_switch({}, Span(start, end, site.clock))
            span = Span(start, switch if start < switch < end else end, site.clock)
            drawn_kw[:, k] += np.nan_to_num(fleet.step({}, span).get(record, 0)) * (span.hours / window.hours[k])
            start = span.end
    return drawn_kw


def _on_circuits(window: Window, names: Sequence[str], count: int) -> Array:
    """A heat pump draws what its circuit asks for, so all devices on that are run."""

    def copy_of(group: Group) -> Fleet[Any] | None:
        first = group.devices[0]
        if not (first.traits.heat or first.model.predictable):
            return None

        def reading(series: str) -> Bank | None:
            return None if series in first.model.certain else _Forecast(window, window.forecast(group, series))

        setting = Setting([d.name for d in group.devices], window.site.clock, 1, reading=reading, is_copy=True)
        return type(first.model).fleet([device.model for device in group.devices], setting)

    circuits, drawn_kw = CircuitCopies(window.site, names, copy_of), []
    circuits.measure(window.state, window.outages.devices)
    for span in map(window.span, range(count)):
        drawn_kw.append(circuits.kva(points := circuits.points({}, span)).real)
        circuits.advance(points, span)
    place = {name: row for row, name in enumerate(circuits.names)}
    return np.array(drawn_kw).T[[place[name] for name in names]]


class _Forecast(Bank):
    """A group's forecast, with a column for each step of a window, as the copy of a fleet reads a series."""

    def __init__(self, window: Window, values: Array) -> None:
        self._edges, self._values = window.edges, values

    def steps(self, first: int, count: int) -> Array:
        """For a fleet whose step is one second."""
        return self._values[:, self._edges.searchsorted(first, "right") - 1][None]

    def over(self, span: Span) -> Array:
        return self.steps(int(span.start), 1)[0]
