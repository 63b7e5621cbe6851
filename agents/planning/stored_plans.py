"""A plan as the columns that `result.plan` gives."""

from agents.planning.plan import Plan
from agents.planning.window import Window
from cosim.clock import Array
from cosim.series.series import Constant, Series


def columns_of(plan: Plan) -> dict[str, Array]:
    """A state is that at the start of each step."""
    columns = {"grid.p_kw": plan.exchange_kw}
    for name, power_kw in plan.power_kw.items():
        columns |= {f"{name}.{key}": values for key, values in plan.setpoints.get(name, {}).items()}
        columns |= {f"{name}.{key}": values[:-1] for key, values in plan.states.get(name, {}).items()}
        columns[f"{name}.p_kw"] = power_kw
    return columns


def forecasts_of(plan: Plan, window: Window) -> dict[str, Array]:
    """The prices, demand and weather that a plan of this window rests on. A default is no forecast."""
    site, count = window.site, len(plan.exchange_kw)
    columns = {f"market.{key}": window.forecast("market", key)[:count] for key in ("buy_per_kwh", "sell_per_kwh")}
    for name in plan.power_kw:
        model = site.scenario.devices[name].model
        for key, value in model:
            if key not in model.model_fields_set and isinstance(value, Constant):
                continue
            if isinstance(value, Series) and key not in model.certain and not model.series_made_of(key, value):
                columns[f"{name}.{key}"] = window.forecast(name, key)[:count]
    return columns
