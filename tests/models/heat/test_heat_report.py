"""What the report shows of heat."""

from random_heat import HOUSE, LOAD, PUMP, on_circuit

import cosim
from cosim.report.time_charts import time_charts
from support import near


def charts(devices):
    result = cosim.run(on_circuit(devices), fast=True)
    found = time_charts(result._summary, result._tables)
    return {chart.title: {line.name: line.values.tolist() for line in chart.lines} for chart in found}


def test_a_circuit_has_its_balance_and_a_building_its_band():
    shown = charts({"house": HOUSE | {"max_c": [23, 22]}, "kiln": LOAD | {"demand_kw": [-1, -5]}, "pump": PUMP})
    flows = {"house": [4, 4], "kiln": [-1, -5], "pump": [-3, 0], "dumped: heat_load": [0, 1]}
    assert shown["Circuit water"] == {name: near(kw) for name, kw in flows.items()}
    assert shown["Temperature of house"] == {"min_c": [20, 20], "max_c": [23, 22], "indoors": near([20] * 3)}


def test_many_circuits_share_one_chart():
    shown = charts({"house": HOUSE | {"copies": 9}, "pump": PUMP | {"copies": 9}})
    assert shown["All 9 circuits"] == {"building (9)": near([36, 36]), "heat_pump (9)": near([-36, -36])}
    assert shown["Temperatures of 9 buildings"]["coldest"] == near([20] * 3)
