"""The JSON Schema for editors."""

import pytest
from jsonschema import Draft7Validator

from cosim.scenario.json_schema import json_schema
from cosim.scenario.source import read_file
from support import ROOT

TIME = {"start": "2024-01-01", "duration": "1d", "step": "1h"}


@pytest.fixture(scope="module")
def faults():
    schema = json_schema()
    Draft7Validator.check_schema(schema)
    return lambda scenario: [
        (error.json_path, error.message) for error in Draft7Validator(schema).iter_errors(scenario)
    ]


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/**/scenario.yaml")), ids=lambda path: path.parent.name)
def test_every_shipped_scenario_fits(faults, path):
    assert faults(read_file(path)[0]) == []


def test_short_forms_and_kinds_of_ones_own_fit(faults):
    agents = {"a": {"kind": "economic_mpc", "devices": "store", "parent": 7}, "7": {"kind": "my.py:Mine", "any": 1}}
    assert faults({"time": TIME, "agents": agents, "devices": None}) == []


@pytest.mark.parametrize(
    ("device", "place"),
    [
        ({"kind": "battery", "capacity_kwh": 1, "soc": 65}, "$.devices.d.soc"),
        ({"kind": "battery", "capacity_kwh": 1, "max_kv": 1}, "$.devices.d"),
        ({"kind": "battery"}, "$.devices.d"),
        ({"kind": "batery"}, "$.devices.d.kind"),
        ({"kind": "load", "demand_kw": {"file": "a.csv", "colum": "x"}}, "$.devices.d.demand_kw"),
    ],
)
def test_a_mistake_is_marked_where_it_stands(faults, device, place):
    assert [where for where, _ in faults({"time": TIME, "devices": {"d": device}})] == [place]
