"""Second-scale noise."""

import numpy as np
import pytest

from cosim.scenario.loader import load
from cosim.series.series import stacked
from support import near, refusal, write

SITE = """
    time: {start: 2024-01-01, duration: 30min, step: 1s}
    devices:
      home: {kind: load, copies: 50, demand_kw: {values: [2, 6], step: 15min, noise: appliances}}
      roof: {kind: pv, copies: 50, peak_kw: 4, irradiance_w_per_m2: {values: [500, 250], step: 15min, noise: clouds}}
"""
SECONDS = np.arange(1801.0)


def read(edges=SECONDS, **overrides):
    models = [device.model for device in load(write(SITE), overrides).devices.values()]
    return stacked([getattr(model, "demand_kw", None) or model.available_kw for model in models])(edges)


def test_each_slot_keeps_its_energy_and_nothing_goes_below_zero():
    kw = read()
    assert kw.reshape(2, 900, 100).mean(axis=1) == near(np.repeat([[2, 2], [6, 1]], 50, axis=1), 1e-9)
    assert kw.min() > 0
    assert (kw[:900].std(axis=0) > 0.2).all()


@pytest.mark.parametrize("step", [0.5, 15, 200, 900, 1800])
def test_every_step_sees_the_same_noise(step):
    energy = np.vstack([np.zeros(100), np.cumsum(read(), axis=0)])
    edges = np.arange(0, 1801.0, step)[:200]
    expected = np.diff([np.interp(edges, SECONDS, column) for column in energy.T]).T / step
    np.testing.assert_allclose(read(edges), expected, atol=1e-9)


def test_appliances_cancel_between_homes_and_clouds_do_not():
    homes, roofs = np.split(read()[:900], 2, axis=1)
    assert homes.mean(axis=1).std() < 0.3 * homes.std()
    assert roofs.mean(axis=1).std() > 0.5 * roofs.std()


def test_the_seed_decides():
    assert (read(seed=1) == read(seed=1)).all()
    assert not np.allclose(read(seed=1), read(seed=2))


def test_strength_scales_the_swings():
    half = read(**{"devices.home.demand_kw.noise": {"kind": "appliances", "strength": 0.5}})
    np.testing.assert_allclose(half[:900, :50] - 2, (read()[:900, :50] - 2) / 2, atol=1e-9)


def test_an_unknown_kind_is_refused_at_its_line():
    text = refusal(SITE.replace("noise: clouds", "noise: cloud"))
    assert ":4: devices.roof.irradiance_w_per_m2.noise" in text
    assert "'appliances' or 'clouds'" in text
