"""The default mode, `fast` and `processes` give the same numbers."""

import pytest
from random_sites import assert_same, busy_site

import cosim
from support import ROOT, run

SITE = """
    time: {start: 2024-06-01, duration: 1h, step: 15min}
    devices:
      home: {kind: load, demand_kw: 2, copies: 2}
      roof: {kind: pv, available_kw: 1}
    agents: {ems: {kind: economic_mpc, step: 1h}}
"""


def test_each_kind_has_a_simulator_of_its_own():
    assert sorted(run(SITE).simulators.values()) == [["ems"], ["grid"], ["home_1", "home_2"], ["roof"]]


@pytest.mark.parametrize(("key", "argument", "count"), [("true", None, 1), ("false", True, 1), ("true", False, 4)])
def test_the_argument_fast_comes_before_the_scenarios_key(key, argument, count):
    assert len(run(SITE + f"    fast: {key}", fast=argument).simulators) == count


def test_a_fast_run_with_a_foreign_simulator_goes_on_in_the_usual_way():
    path = ROOT / "configs/examples/shared_simulator/scenario.yaml"
    usual, fast = cosim.run(path), cosim.run(path, fast=True)
    assert fast.simulators == usual.simulators
    assert_same(fast, usual)


@pytest.mark.parametrize("seed", range(12))
def test_a_fast_run_of_a_random_site_equals_the_default(seed):
    assert_same(cosim.run(busy_site(seed), fast=True), cosim.run(busy_site(seed)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 7])
def test_a_run_of_a_random_site_in_processes_equals_the_default(seed):
    assert_same(cosim.run(busy_site(seed), processes=True), cosim.run(busy_site(seed)))
