"""What devices will draw if nobody commands them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from agents.planning.window import DeviceView
from cosim.clock import HOUR, Array, Span
from cosim.fleet import Setting


def run_ahead(devices: Sequence[DeviceView[Any]]) -> Array:
    """Run a copy of their fleet from its measured state and on its forecasts. Steps without one get the mean."""
    window, model, site = devices[0].window, devices[0].model, devices[0].window.site
    names, count = [device.name for device in devices], int(window.foreseen.sum())
    group, drawn_kw = site.groups(names)[0], np.zeros((len(devices), len(window.hours)))
    if not (count and all(device.model.predictable for device in devices)):
        return drawn_kw + window.inputs.state(group, "p_kw")[:, None]
    setting = Setting(names, site.clock, site.step)
    fleet = type(model).fleet([device.as_forecast() for device in devices], setting)
    fleet.adopt(slice(None), {key: window.state(group, key) for key in fleet.state})
    for k, (start, end) in enumerate(pairwise(window.edges[: count + 1].tolist())):
        while start < end:
            switch = fleet.next_switch({}, Span(start, end, site.clock))
            span = Span(start, switch if start < switch < end else end, site.clock)
            drawn_kw[:, k] += fleet.step({}, span)["p_kw"] * ((span.end - start) / HOUR / window.hours[k])
            start = span.end
    drawn_kw[:, count:] = np.average(drawn_kw[:, :count], 1, window.hours[:count], keepdims=True)
    return drawn_kw
