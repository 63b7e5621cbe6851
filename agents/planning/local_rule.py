"""What a device will draw if nobody commands it."""

from itertools import pairwise
from typing import Any

import numpy as np

from agents.planning.window import DeviceView
from cosim.clock import HOUR, Array, Span
from cosim.fleet import Setting


def run_ahead(device: DeviceView[Any]) -> Array:
    """Run a copy of the model through the window, from its measured state and on its forecasts."""
    window, model, site = device.window, device.model, device.window.seen.site
    if not model.predictable:
        return np.full(len(window.hours), device.state("p_kw"))
    setting = Setting([device.name], site.clock, site.step)
    fleet = type(model).fleet([device.as_forecast()], setting)
    fleet.resume({key: device.state(key) for key in fleet.state})
    drawn_kwh = np.zeros(len(window.hours))
    for k, (start, end) in enumerate(pairwise(window.edges.tolist())):
        while start < end:
            switch = fleet.next_switch({}, Span(start, end, site.clock))
            span = Span(start, switch if start < switch < end else end, site.clock)
            drawn_kwh[k] += fleet.step({}, span)["p_kw"][0] * (span.end - start) / HOUR
            start = span.end
    return drawn_kwh / window.hours
