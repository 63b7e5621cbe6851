"""Sizes from closed-loop runs. Expected values are by hand."""

import csv

import pytest

import cosim
from cosim.cases.batches import CaseRunner
from cosim.results.export import export_result
from support import near, run, values, write

OWN = """
    import cosim

    class Kiln(cosim.Model):
        insulation_mm: float

        def step(self, setpoint, hours):
            return {"p_kw": 100 / self.insulation_mm, "cost": 0.001 * self.insulation_mm * hours}
"""
KILN = """
    time: {start: 2023-06-01, duration: 1d, step: 1d}
    market: {buy_per_kwh: 0.1}
    devices: {kiln: {kind: own.py:Kiln}}
    sizing: {choose: {devices.kiln.insulation_mm: [20, 400]}}
"""


def test_a_parameter_of_ones_own_is_chosen_and_a_second_call_runs_nothing(tmp_path, monkeypatch):
    """10 / x + x / 1000 is least at 100. The bound has the energy alone."""
    path = write(KILN, {"own.py": OWN})
    design = cosim.size(path, tmp_path, jobs=1)
    assert design.sizes["devices.kiln.insulation_mm"] == near(100, 2)
    assert design.bound == near(240 / design.sizes["devices.kiln.insulation_mm"])
    assert design.result.kpis["total_cost"] == near(4.8, 1e-3)
    monkeypatch.setattr(CaseRunner, "_keep", lambda *arguments: pytest.fail("a design was run again"))
    assert cosim.size(path, tmp_path, jobs=1).sizes == design.sizes
    assert "Cost against devices.kiln.insulation_mm" in (tmp_path / "report.html").read_text(encoding="utf-8")
    export_result(cosim.load_result(tmp_path), tmp_path / "export", ["csv"])
    with (tmp_path / "export" / "sizing_runs.csv").open(encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) == design.runs


NIGHT = """
    time: {start: 2023-06-01, duration: 1d, step: 6h}
    grid: {islanded: true}
    market: {unserved_per_kwh: 0.01, stored_per_kwh: 0}
    devices:
      camp: {kind: load, demand_kw: [0, 0, 0, 10]}
      sun: {kind: pv, available_kw: [0, 50, 0, 0]}
      store: {kind: battery, c_rate: 1, soc: 0, ageing: {per_cycle: 0.4}}
    investment: {devices: {store: {per_kwh: 365, life_years: 1}}}
    sizing: {choose: {devices.store.capacity_kwh: [0, 200]}, max_unserved_share: 0}
"""


def test_the_search_meets_a_limit_that_the_bounds_sizes_miss():
    """Its first charge costs the store a fifth of its capacity, of which the bound knows nothing."""
    design = cosim.size(write(NIGHT), jobs=1)
    assert (design.bound, design.sizes["devices.store.capacity_kwh"]) == (near(60), near(75, 0.5))
    assert design.result.kpis["unserved_kwh"] == near(0, 1e-5)


def test_a_limit_that_the_controller_cannot_meet_is_named():
    with pytest.raises(cosim.RunError, match=r"max_unserved_share.*reaches 0\.06667"):
        cosim.size(write(NIGHT.replace("[0, 200]", "{options: [20, 70]}")), jobs=1)


def test_a_design_holds_the_connection_and_says_what_it_rests_on():
    site = """
        time: {start: 2023-06-01, duration: 12h, step: 6h}
        grid: {max_import_kw: 10}
        market: {buy_per_kwh: {profile: price, scale: 0, offset: 0.1}}
        devices:
          works: {kind: load, demand_kw: [0, 14]}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc: 0}
        agents: {ems: {kind: economic_mpc}}
        investment: {devices: {store: {per_kwh: 365, life_years: 1}}}
        sizing: {choose: {devices.store.copies: [1, 3]}}
    """
    design = cosim.size(write(site), jobs=1)
    assert design.sizes == {"devices.store.copies": 3}
    assert all(any(text in line for line in design.result.warnings) for text in ("upper end", "`price` sums to"))


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ("{devices.kiln.insulation_mm: [400, 20]}", "site.yaml:4: sizing.choose.*lower end first"),
        ("{devices.kiln.insulation_mm: [1, 2, 3]}", "a range has two ends"),
        ("{devices.kiln.insulation: [20, 400]}", "sizing.choose.*Did you mean 'insulation_mm'"),
    ],
)
def test_a_mistake_is_refused_with_its_place(choice, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.size(write(KILN.replace("{devices.kiln.insulation_mm: [20, 400]}", choice), {"own.py": OWN}))


@pytest.mark.parametrize("kind", ["economic_mpc", "self_consumption"])
def test_an_aged_battery_holds_less(kind):
    """It loses a tenth of its first capacity in each step, and is filled to what it holds when the step begins."""
    result = run(
        f"""
        time: {{start: 2023-06-01, duration: 219d, step: 73d}}
        market: {{buy_per_kwh: 0.3}}
        devices:
          home: {{kind: load, demand_kw: [0, 0, 1]}}
          sun: {{kind: pv, available_kw: [0, 1, 0]}}
          store: {{kind: battery, capacity_kwh: 876, c_rate: 1, soc: 0, ageing: {{per_year: 0.5}}}}
        agents: {{ems: {{kind: {kind}, horizon: 219d}}}}
    """.replace("self_consumption, horizon: 219d", "self_consumption")
    )
    assert values(result, "store", "health") == near([1, 0.9, 0.8, 0.7])
    assert values(result, "store", "p_kw") == near([0, 0.45, -0.4])


@pytest.mark.slow
def test_a_catalogue_is_settled_before_the_ranges_grow():
    """Under perfect control 10 kW and a store carry the peak. Under the rule the store is empty by then."""
    site = """
        time: {start: 2023-06-01, duration: 1d, step: 6h}
        grid: {islanded: true}
        market: {stored_per_kwh: 0}
        devices:
          camp: {kind: load, demand_kw: [5, 5, 5, 15]}
          store: {kind: battery, c_rate: 1, soc: 0.5}
          diesel: {kind: generator, cost_per_kwh: 0.01}
        agents: {rule: {kind: load_following}}
        investment: {devices: {store: {per_kwh: 36.5, life_years: 1}, diesel: {per_kw: 365, life_years: 1}}}
        sizing:
          choose: {devices.store.capacity_kwh: [0, 500], devices.diesel.max_kw: {options: [10, 20]}}
          max_unserved_share: 0
    """
    design = cosim.size(write(site), jobs=1)
    assert list(design.sizes.values()) == near([0, 20])
    assert (design.bound, design.result.kpis["total_cost"]) == near((10 + 3 + 1.65, 20 + 1.8))
