import math

import pytest

from support import commanded, near, values

STORE = {"kind": "battery", "capacity_kwh": 10, "max_kw": 4}


def test_it_keeps_its_power_and_its_band_whatever_it_is_told():
    result = commanded(STORE | {"soc_min": 0.2, "soc_max": 0.95, "max_discharge_kw": 5}, [99, 99, -99, -99, None])
    assert values(result, "it", "p_kw") == near([4, 0.5, -5, -2.5, 0])
    assert values(result, "it", "soc") == near([0.5, 0.9, 0.95, 0.45, 0.2, 0.2])


def test_each_way_has_its_efficiency_and_discharge_wears_it():
    store = STORE | {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "wear_cost_per_kwh": 0.1, "soc": 0}
    result = commanded(store, [4, -4])
    assert values(result, "it", "p_kw") == near([4, -2.88])
    assert values(result, "it", "soc") == near([0, 0.36, 0])
    assert result.kpis["cost"] == near(0.288)


def test_the_loss_curve_is_taken_from_the_store_and_limits_the_last_discharge():
    result = commanded(STORE | {"loss_kw": {"a": 0.1, "b": 0.05, "c": 0.2}}, [-2, -4])
    assert values(result, "it", "soc") == near([0.5, 0.23, 0])
    # 0.1·p² + 1.05·p + 0.2 = 2.3
    assert values(result, "it", "p_kw")[1] == near(-(math.sqrt(1.05**2 + 0.4 * 2.1) - 1.05) / 0.2)


@pytest.mark.parametrize(("soc", "told", "drawn"), [(0.1, [-4, 0.5], [0, 0.5]), (0.9, [4, -0.5], [0, -0.5])])
def test_one_that_starts_outside_its_band_only_moves_towards_it(soc, told, drawn):
    assert values(commanded(STORE | {"soc": soc, "soc_min": 0.2, "soc_max": 0.8}, told), "it", "p_kw") == near(drawn)


def test_self_discharge_while_charging_does_not_depend_on_the_step():
    store = STORE | {"self_discharge_per_h": 0.1}
    coarse, fine = (values(commanded(store, [1, None], step), "it", "soc")[-1] for step in ("1h", "2min"))
    assert coarse == near(fine, 1e-12)
    assert coarse == near((5 * 0.9 + 0.1 / -math.log(0.9)) * 0.9 / 10)


def test_reactive_power_fills_what_the_inverter_has_left():
    told = [{"p_kw": 3, "q_kvar": -9}, {"q_kvar": 9}]
    assert values(commanded(STORE | {"inverter_kva": 5}, told), "it", "q_kvar") == near([-4, 5])
    assert values(commanded(STORE, told), "it", "q_kvar") == [0, 0]


def test_standby_power_comes_from_the_grid():
    result = commanded(STORE | {"standby_kw": 0.5}, [None, 2.5])
    assert values(result, "it", "p_kw") == near([0.5, 2.5])
    assert values(result, "it", "soc") == near([0.5, 0.5, 0.7])
