"""Where an island is left to curtail its surplus by itself.

A cap rests on the forecast. If the demand is higher, or another plant has less, it throws power away while a battery
makes up for it. The plant's own rule curtails only what is truly left over.
"""

from collections.abc import Sequence

import numpy as np

from agents.optimisation.program import Solution
from agents.planning.batch import BatchView
from agents.planning.blocks.battery import PlannedStores
from agents.planning.draws import Draws
from agents.planning.islands.island import forming_share
from agents.planning.window import Window
from cosim.clock import Mask
from models.ev import Ev
from models.generator import Generator
from models.renewable import Renewable

_SLIGHT = 1e-4


def uncapped(window: Window, draws: Sequence[Draws], solution: Solution) -> dict[str, Mask]:
    """For each plant of an island, the steps in which the plant's rule does what the plan does, at the same cost.

    That rule first fills the grid-forming units, and then cuts all that feeds in by the same share.
    """
    plants = [each for each in draws if isinstance(each.batch.models[0], Renewable)]
    terms = {(model.control, model.curtail_cost_per_kwh) for each in plants for model in each.batch.models}
    if [control for control, _ in terms] != ["adjust"] or any(each.schedules.firm_kw is not None for each in plants):
        return {}
    steps = np.ones(plants[0].power_kw.shape[-1], bool)
    for each in (each for each in draws if each not in plants):
        steps &= _takes_no_surplus(window, each, solution).all(axis=0)
    return {name: steps for each in plants for name in each.batch.names}


def _takes_no_surplus(window: Window, devices: Draws, solution: Solution) -> Mask:
    """By device and step: it is a forming unit at its limit, or another that does not feed in."""
    batch, power_kw, stored_kwh = devices.batch, solution.values(devices.power_kw), devices.schedules.stored_kwh
    if isinstance(batch.models[0], Generator):
        return -power_kw <= batch.column("min_kw") + _SLIGHT
    forms = np.array([[forming_share(model) > 0] for model in batch.models])
    if not forms.any() or stored_kwh is None or isinstance(batch.models[0], Ev):
        return ~forms & (power_kw >= -_SLIGHT)
    stores = batch.derived(PlannedStores.of).seen_by(BatchView(batch, window))
    is_full = solution.values(devices.on_all_steps(stored_kwh)) >= stores.high_kwh - _SLIGHT
    at_limit = is_full | (power_kw >= stores.charge_kw - _SLIGHT)
    return (at_limit | ~forms) & (power_kw >= -_SLIGHT)
