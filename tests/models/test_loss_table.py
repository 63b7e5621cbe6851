import numpy as np
import pytest

from models.battery import Battery
from models.storage import Conversion
from support import near, refusal, run, values

POINTS = [[-100, 20], [-40, 2], [10, 1], [100, 10]]


def site(points=POINTS, demand=70, more="", rest=""):
    return f"""
        time: {{start: 2024-01-01, duration: 1h, step: 1h}}
        grid: {{islanded: true}}
        devices:
          town: {{kind: load, demand_kw: {demand}}}
          store: {{kind: battery, capacity_kwh: 200, max_kw: 100, loss_kw: {{points: {points}}}, {more}}}
        {rest}
    """


def test_the_loss_runs_straight_between_the_points():
    assert values(run(site()), "store", "soc")[-1] == near((100 - 70 - 11) / 200, 1e-9)


def test_the_table_limits_what_a_store_can_still_give():
    assert values(run(site(more="soc: 0.275")), "store", "p_kw") == near([-50])


def test_a_planner_follows_the_table_exactly():
    result = run(site(rest="agents: {mpc: {kind: islanded_mpc}}"))
    assert result.kpis["soc_prediction_error"] == near(0, 1e-9)


def test_stores_with_different_curves_run_side_by_side():
    curves = [{"points": POINTS}, {"a": 0.001, "c": 1}, {"points": [[100, 0], [-100, 4]]}]
    stores = [Battery(capacity_kwh=1, max_kw=100, efficiency=0.8, loss_kw=curve) for curve in curves]
    conversion = Conversion.of_many([store.conversion for store in stores])
    assert conversion.inflow_kw(np.full(3, 50.0)).tolist() == near([40 - 5, 40 - 3.5, 40 - 1])
    for p_kw in np.linspace(-100, 100, 21):
        assert conversion.terminal_kw(conversion.inflow_kw(np.full(3, p_kw))).tolist() == near([p_kw] * 3, 1e-9)


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([[-100, 0], [0, 5], [100, 0]], "not convex: at 0 kW"),
        ([[0, 0], [100, 5]], "must reach from -100 kW"),
        ([[0, 0], [0, 5]], "a power of its own"),
        ([[-100, 0], [0, 0], [100, 100]], "charging harder would store less"),
        (f"{POINTS}, a: 0.001", "either"),
    ],
)
def test_a_table_that_cannot_be_is_refused(points, cause):
    assert cause in refusal(site(points))
