"""The shipped balancing study, shortened."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cosim
from configs.balancing import cases, reference, reproduce
from support import SHARED_DATA, near, needs_shared_data


def test_real_time_control_keeps_closer_to_the_day_ahead_plan_than_naive_control():
    result = cosim.run("balancing", overrides={"time.duration": "30min", "time.step": "30s"})
    assert result.kpis["plan_deviation_kw2h"] < result.baseline["plan_deviation_kw2h"] / 2
    assert result.kpis["balance_error_kwh"] == near(0)


def test_the_offline_optimum_is_the_least_and_the_default_rule_beats_the_papers():
    runs = {m: reproduce.run_case(reproduce.Case("case9", m, 30, 0.1, clouds=False)) for m in cases.METHODS}
    squared = {method: outcome["squared_kw2h"] for method, outcome in runs.items()}
    assert squared["offline"] < squared["loss_aware"] < squared["planned_energy"]
    assert runs["loss_aware"]["peak_kw"] < runs["planned_energy"]["peak_kw"] / 3


@pytest.mark.parametrize("mean_kw", [-900, 0, 300])
def test_the_causal_reference_solves_its_two_stage_program(mean_kw):
    lack_kw = np.random.default_rng(0).normal(mean_kw, 200, 50)
    best = minimize_scalar(lambda kw: kw**2 + np.mean(np.maximum(lack_kw - kw, 0) ** 2) / 7)
    assert reference.best_deviation_kw(lack_kw, slices_after=7) == near(best.x)


def test_the_causal_reference_lies_between_the_offline_optimum_and_the_papers_rule(monkeypatch):
    monkeypatch.setattr(reference, "_SAMPLES", 40)
    best, causal, papers = (
        reproduce.run_case(reproduce.Case("case9", method, 60, 0.1))["rms_kw"]
        for method in ("offline", cases.CAUSAL, "planned_energy")
    )
    assert best < causal < papers


def test_the_124_bus_grid_is_looked_for_where_the_user_says(tmp_path, monkeypatch):
    monkeypatch.setenv(cases.NORWEGIAN_VARIABLE, str(tmp_path / "grid.m"))
    assert cases.norwegian_grid() is None
    (tmp_path / "grid.m").touch()
    assert cases.norwegian_grid() == (tmp_path / "grid.m").resolve()


@needs_shared_data
def test_the_124_bus_grid_holds_the_papers_households_and_ends_without_a_spike(monkeypatch):
    monkeypatch.setenv(cases.NORWEGIAN_VARIABLE, str(SHARED_DATA / "cineldi_mv.m"))
    ours, papers = (
        reproduce.run_case(reproduce.Case(reproduce.NORWEGIAN, method, 30, 0.1))
        for method in ("loss_aware", "planned_energy")
    )
    assert (ours["microgrids"], ours["households"], ours["fallbacks"]) == (54, 7092, 0)
    assert ours["peak_kw"] < papers["peak_kw"] / 2
