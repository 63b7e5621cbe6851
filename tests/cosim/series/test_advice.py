"""Whatever `cosim inspect` prints, and whatever a refusal suggests, gives a series that the file holds."""

import re

import numpy as np
import pandas as pd
import pytest
from layouts import SAMPLES
from reading import read, saved
from ruamel.yaml import YAML

import cosim
from cosim.parameters import Context
from cosim.scenario.loader import load
from cosim.series.files import DataFile
from cosim.series.tables.summary import stand_in_clock, summarise
from support import SHARED_DATA, near, needs_shared_data

parse = YAML(typ="safe").load
DEVICES = {
    "demand_kw": {"kind": "load"},
    "available_kw": {"kind": "pv"},
    "irradiance_w_per_m2": {"kind": "pv", "peak_kw": 1},
    "wind_m_per_s": {"kind": "wind", "rated_kw": 1},
    "demand_m3_per_h": {"kind": "water_tower", "pump_kw": 1, "head_m": 50, "volume_m3": 9, "min_m3": 0, "max_m3": 9},
}


def suggested(message):
    """Each `key: value`, and each value in "set `key` to one of"."""
    found = [parse(f"{{{text}}}") for text in re.findall(r"`(\w+: [^`]+)`", message)]
    for key, listed in re.findall(r"set `(\w+)` to one of: (.*)", message):
        found += [{key: value} for value in parse("[" + re.sub(r" \((?:for '.*?'|from line \d+)\)", "", listed) + "]")]
    return found


def following_advice(attempt, keys):
    """What `attempt` gives at the end of every path of suggestions."""
    try:
        return [attempt(keys)]
    except (cosim.InputError, ValueError) as error:
        further = [keys | more for more in suggested(str(error))]
        assert further, str(error)
        assert keys not in further, str(error)
    return [result for more in further for result in following_advice(attempt, more)]


def which(sample, hours, values):
    """The sample's series that has these hourly means."""
    shifted = hours if sample.content[:5] != "Month" else hours.map(lambda hour: hour.replace(year=2024))
    found = [series for series in sample.series if values == near([*map(series, shifted)], 1e-6)]
    assert found, values
    return found[0]


def pasted(path, keys):
    """For each line: its keys, the hours of the printed `time`, and its means in them."""
    time, *lines = summarise(DataFile(file=str(path), **keys), Context(stand_in_clock())).paste
    return parse(time)["time"], [parse(line) for line in lines]


def hourly_means(time, line):
    ((parameter, keys),) = line.items()
    if parameter in DEVICES:
        scenario = load({"time": time, "devices": {"a": {**DEVICES[parameter], parameter: keys}}})
        series = getattr(scenario.devices["a"].model, parameter)
    else:
        scenario = load({"time": time, "market": line})
        series = getattr(scenario.market, parameter)
    clock = scenario.clock
    hours = pd.date_range(clock.start, periods=clock.duration // 3600, freq="h").tz_convert(clock.zone)
    return hours, series.means(np.arange(len(hours) + 1) * 3600.0).tolist()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_is_read_right_or_every_suggestion_leads_to_one_of_its_series(name):
    sample = SAMPLES[name]
    path, end = saved(sample.content), pd.Timestamp(sample.first) + pd.Timedelta(days=sample.days)
    hours = pd.date_range(sample.first, end, freq="h", tz=sample.zone, inclusive="left")

    def attempt(keys):
        reading = read(path, start=sample.first, steps=len(hours), zone=sample.zone, **keys)
        if warned := [more for more in suggested(reading.warnings) if "cumulative" in more]:
            return attempt(keys | warned[0])
        return which(sample, hours, reading.values)

    assert set(following_advice(attempt, {})) == set(sample.series)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_lines_that_inspect_prints_give_every_series_of_a_file(name):
    sample, found = SAMPLES[name], set()
    path = saved(sample.content)
    for time, lines in following_advice(lambda keys: pasted(path, keys), {"zone": sample.zone}):
        for line in lines:
            hours, means = hourly_means(time, line)
            assert len(hours) >= 24 * sample.days - (18 if name == "changes" else 1)
            found.add(which(sample, hours, means))
    assert found == set(sample.series)


@needs_shared_data
@pytest.mark.parametrize("path", sorted((SHARED_DATA / "layouts").glob("*.csv")), ids=lambda path: path.stem)
def test_the_lines_for_the_shared_layouts_load(path):
    time, lines = pasted(path, {})
    assert lines
    for line in lines:
        if "roof" in line:
            pytest.importorskip("pvlib")
            assert load({"time": time, "devices": line}).readings
        else:
            assert np.any(hourly_means(time, line)[1]) or "Injection" in str(line)
