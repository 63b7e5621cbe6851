"""Helpers for the tests of data files: one file, read as a scenario would read it."""

from dataclasses import dataclass

import pytest

import cosim
from cosim.scenario.loader import load
from support import write

_DEVICES = {
    "demand_kw": {"kind": "load"},
    "irradiance_w_per_m2": {"kind": "pv", "peak_kw": 1},
    "wind_m_per_s": {"kind": "wind", "rated_kw": 1},
}


@dataclass
class Reading:
    values: list[float]
    warnings: str


def saved(content, name="data.csv"):
    return write("", {name: content if isinstance(content, bytes) else content.encode()}).with_name(name)


def read(content, parameter="demand_kw", start="2024-03-13", steps=3, step="1h", zone="UTC", **options):
    """`content` is text, bytes or a path, and `options` are the file's, with `file_zone` for its zone."""
    file = {"file": str(saved(content) if isinstance(content, str | bytes) else content), **options}
    if "file_zone" in file:
        file["zone"] = file.pop("file_zone")
    duration = f"{steps * cosim.clock.parse_duration(step)}s"
    data = {"time": {"start": start, "duration": duration, "step": step, "zone": zone}}
    if parameter in _DEVICES:
        scenario = load(data | {"devices": {"a": {**_DEVICES[parameter], parameter: file}}})
        series = getattr(scenario.devices["a"].model, parameter)
    else:
        scenario = load(data | {"market": {parameter: file}})
        series = getattr(scenario.market, parameter)
    means = series.means(scenario.clock.edges(scenario.clock.step, 0, steps))
    return Reading(means.tolist(), "\n".join(scenario.warnings))


def refused(content, *arguments, **options):
    with pytest.raises(cosim.InputError) as caught:
        read(content, *arguments, **options)
    assert "could not be checked" not in str(caught.value)
    return str(caught.value)


def hourly(header, *cells, separator=","):
    """A table from 2024-03-13 00:00 on."""
    rows = [f"2024-03-{13 + hour // 24} {hour % 24:02}:00{separator}{cell}" for hour, cell in enumerate(cells)]
    return "\n".join([f"time{separator}{header}", *rows, ""])
