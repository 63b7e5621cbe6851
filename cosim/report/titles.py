"""What the pages call each KPI, and which ones they lead with."""

from collections.abc import Iterable, Mapping

_TITLES = {
    "total_cost": "Total cost",
    "adjusted_cost": "Adjusted cost",
    "cost": "Running cost",
    "demand_cost": "Demand charges",
    "capital_cost": "Capital cost",
    "peak_import_kw": "Peak import",
    "peak_exchange_kva": "Peak apparent power",
    "import_kwh": "Energy bought",
    "export_kwh": "Energy sold",
    "unserved_kwh": "Load not served",
    "missed_kwh": "Targets missed",
    "reserve_short_kwh": "Reserve lacking",
    "unserved_heat_kwh": "Heat not served",
    "discomfort_kh": "Discomfort",
    "heat_from_pumps_kwh": "Heat from heat pumps",
    "heat_from_boilers_kwh": "Heat from boilers",
    "heat_from_cogeneration_kwh": "Heat from cogeneration",
    "heat_from_others_kwh": "Heat from other sources",
    "cold_kwh": "Cold",
    "dumped_heat_kwh": "Heat dumped",
    "seasonal_cop": "Seasonal COP",
    "boiler_fuel_kwh": "Boilers' fuel",
    "co2_kg": "CO₂ emitted",
    "investment": "Investment",
    "running_cost_per_year": "Running cost per year",
    "payback_years": "Payback time",
    "npc": "Net present cost",
    "lcoe": "Levelised cost of energy",
    "irr": "Internal rate of return",
    "discounted_payback_years": "Discounted payback time",
    "renewable_share": "Renewable share",
    "fuel_l": "Fuel burnt",
    "generator_hours": "Generators' running time",
    "generator_starts": "Generators' starts",
    "unserved_hours": "Time with load not served",
    "stored_change_kwh": "Change in stored energy",
    "stored_heat_change_kwh": "Change in stored heat",
    "exchange_rms_kw": "RMS exchange",
    "load_kwh": "Load served",
    "peak_load_kw": "Peak load",
    "curtailed_kwh": "Renewables curtailed",
    "losses_kwh": "Network losses",
    "vm_min_pu": "Lowest voltage",
    "vm_max_pu": "Highest voltage",
    "max_loading_percent": "Highest loading",
    "max_unbalance_percent": "Highest unbalance",
    "balance_error_kwh": "Energy balance error",
    "diverged_steps": "Steps without a power flow",
    "fallbacks": "Failed solves",
    "plan_error_kw": "Distance from the plan",
    "plan_deviation_kw2h": "Squared distance from the plans",
    "traded_kwh": "Energy traded",
    "soc_prediction_error": "State of charge prediction error",
}
_UNITS = {
    "kwh": "kWh",
    "kw": "kW",
    "kva": "kVA",
    "kw2h": "kW²h",
    "kg": "kg",
    "kh": "K·h",
    "pu": "pu",
    "percent": "%",
    "years": "years",
    "hours": "h",
    "l": "l",
    "lcoe": "per kWh",
}
_ALWAYS_FIRST = ("total_cost", "adjusted_cost", "cost", "peak_import_kw", "import_kwh", "export_kwh", "unserved_kwh")
_UNLESS_ZERO = (
    "demand_cost",
    "capital_cost",
    "co2_kg",
    "fuel_l",
    "generator_hours",
    "generator_starts",
    "unserved_hours",
    "unserved_heat_kwh",
    "heat_from_pumps_kwh",
    "heat_from_boilers_kwh",
    "heat_from_cogeneration_kwh",
    "heat_from_others_kwh",
    "cold_kwh",
    "dumped_heat_kwh",
    "boiler_fuel_kwh",
)
_FIRST_UNLESS_ZERO = (
    *_UNLESS_ZERO,
    "missed_kwh",
    "discomfort_kh",
    "seasonal_cop",
    "renewable_share",
    "diverged_steps",
    "fallbacks",
)
_OF_NETWORKS = ("vm_min_pu", "vm_max_pu", "max_loading_percent", "max_unbalance_percent")


def title(kpi: str) -> str:
    """A KPI of a user's own agent keeps its name."""
    return _TITLES.get(kpi, kpi)


def unit(kpi: str) -> str:
    """Money has none."""
    return _UNITS.get(kpi.rpartition("_")[2], "")


def with_unit(kpi: str) -> str:
    return f"{title(kpi)} ({unit(kpi)})" if kpi in _TITLES and unit(kpi) else title(kpi)


def idle(runs: Iterable[Mapping[str, float | None]]) -> set[str]:
    """The KPIs of features that none of these runs uses. Tables for people leave them out."""
    runs = list(runs)
    unused = {kpi for kpi in (*_UNLESS_ZERO, "messages", "messages_lost") if not any(run.get(kpi) for run in runs)}
    return unused | {"total_cost"} if "capital_cost" in unused else unused


def leading(runs: Iterable[Mapping[str, float | None]], has_network: bool) -> list[str]:
    runs = list(runs)
    chosen = {*_ALWAYS_FIRST, *(kpi for kpi in _FIRST_UNLESS_ZERO if any(run.get(kpi) for run in runs))}
    chosen = (chosen | set(_OF_NETWORKS if has_network else ())) - idle(runs)
    return [kpi for kpi in _TITLES if kpi in chosen and kpi in runs[0]]
