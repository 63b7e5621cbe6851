"""Where an island is left to curtail its surplus by itself.

A cap rests on the forecast. If the demand is higher, or another plant has less, it throws power away while a battery
makes up for it. The plant's own rule curtails only what is truly left over.
"""

from collections.abc import Sequence

import numpy as np

from agents.optimisation.program import Solution
from agents.planning.draws import Draws
from cosim.clock import Mask

_SLIGHT = 1e-4


def uncapped(draws: Sequence[Draws], solution: Solution) -> dict[str, Mask]:
    """For each plant of an island, the steps in which the plant's rule does what the plan does, at the same cost.

    That rule first fills the grid-forming units, and then cuts all that feeds in by the same share.
    """
    plants = [each for each in draws if each.batch.traits[0].follows == "available_kw"]
    prices = {getattr(model, "curtail_cost_per_kwh", 0) for each in plants for model in each.batch.models}
    if len(prices) != 1 or not all(each.batch.adjustable.all() and each.schedules.firm_kw is None for each in plants):
        return {}
    steps = np.ones(plants[0].power_kw.shape[-1], bool)
    for each in (each for each in draws if each not in plants):
        steps &= _takes_no_surplus(each, solution).all(axis=0)
    return {name: steps for each in plants for name in each.batch.names}


def _takes_no_surplus(devices: Draws, solution: Solution) -> Mask:
    """By device and step: it is a forming unit at its limit, or another that does not feed in."""
    batch, power_kw = devices.batch, solution.values(devices.power_kw)
    forms = batch.trait("droop_share") > 0
    if batch.traits[0].is_started:
        return -power_kw <= batch.trait("min_feed_kw") + _SLIGHT
    if not (forms.any() and batch.flexible and batch.traits[0].is_store):
        return ~forms & (power_kw >= -_SLIGHT)
    limits = devices.store_limits
    is_full = solution.values(devices.stored_kwh)[:, 1:] >= limits.high_kwh - _SLIGHT
    return (is_full | (power_kw >= limits.charge_kw - _SLIGHT) | ~forms) & (power_kw >= -_SLIGHT)
