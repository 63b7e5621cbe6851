"""The 20 cases of Girbau-Llistuella et al., with their seven indicators (eq. 46 to 56) and two objectives."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

import cosim
from agents.gems.technical import Technical
from cosim.clock import HOUR, Array
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Figure, Section, Table
from cosim.report.publish import Page
from cosim.scenario.loader import load
from cosim.scenario.scenario import Device, Scenario

MANAGEMENT = {"none": [], "economic": ["economic"], "technical": ["technical"], "both": ["economic", "technical"]}
PERCENTS = [10, 20, 30, 40, 50]
SHIPPED_PERCENT = 50
QUICK = {"time.step": "15min", "agents.gems.replan": "never"}
TITLES = {
    "voltage_width": "Voltage width of a substation, % (SS1)",
    "power_factor": "Power factor of a substation, % (SS2)",
    "battery_use": "Energy discharged, % of a battery's capacity (SS3)",
    "curtailment": "Curtailment at a substation, % (SS4)",
    "network_losses": "Losses in lines and transformers, % of consumption (DN1)",
    "router_losses": "Losses in routers and batteries, % of consumption (DN2)",
    "imported": "Import, % of consumption (DN3)",
    "cost": "Economic objective: the day's cost",
    "roughness": "Technical objective, 10⁵ kW²",
}
# Tables 20 to 22, at 50%, in the order of MANAGEMENT.
PUBLISHED = {
    "voltage_width": [4.23, 4.79, 1.87, 1.64],
    "voltage_width_worst": [10.77, 14.73, 4.56, 4.30],
    "power_factor": [90.49, 90.49, 79.03, 78.18],
    "power_factor_worst": [84.55, 84.55, 63.56, 60.64],
    "battery_use": [0, 27.43, 39.61, 62.72],
    "battery_use_worst": [0, 66.88, 110.19, 210.84],
    "curtailment": [0, 0, 12.90, 8.25],
    "curtailment_worst": [0, 0, 32.20, 20.02],
    "network_losses": [1.36, 1.53, 2.56, 2.59],
    "router_losses": [0, 5.08, 5.87, 6.79],
    "imported": [23.20, 13.07, 22.67, 18.15],
    "cost": [42.49, 23.41, 42.98, 33.68],
    "roughness": [12.44, 12.30, 4.29, 2.95],
}
KPIS = ("adjusted_cost", "vm_min_pu", "vm_max_pu", "max_loading_percent", "curtailed_kwh", "fallbacks")


def overrides_of(study: Mapping[str, Any], management: str, percent: int) -> dict[str, Any]:
    overrides: dict[str, Any] = {"baseline": None}
    for name, device in study["devices"].items():
        if "available_kw" in device:
            overrides[f"devices.{name}.available_kw.scale"] = (
                device["available_kw"]["scale"] * percent / SHIPPED_PERCENT
            )
        if "volt_watt" in device:
            overrides[f"devices.{name}.inverter_kva"] = device["inverter_kva"] * percent / SHIPPED_PERCENT
    if management == "none":
        return overrides | study["baseline"]["set"]
    if management == "economic":
        # The inverters and the agents below SCADA hold the voltage too, and this case is about nobody doing so.
        overrides |= {key: None for key in study["baseline"]["set"] if key.endswith(".volt_watt")}
        overrides |= {f"agents.{name}": None for name in study["agents"] if name not in ("gems", "scada")}
    return overrides | {"agents.gems.stages": MANAGEMENT[management]}


def run_case(case: tuple[str, int, dict[str, Any]]) -> dict[str, Any]:
    management, percent, overrides = case
    result = cosim.run("rural", overrides=overrides)
    day = Day(result, load("rural", overrides))
    figures = day.of_substations() | day.of_network() | {name: result.kpis[name] for name in ("cost", *KPIS)}
    return {"management": management, "renewables_percent": percent, **figures}


class Day:
    """The indicators of one run, from what the plant did."""

    def __init__(self, result: cosim.Result, scenario: Scenario) -> None:
        self._result, self._scenario, self._hours = result, scenario, scenario.clock.step / HOUR
        self._substations: dict[str, list[Device]] = defaultdict(list)
        for device in scenario.devices.values():
            self._substations[scenario.grid.elements.buses[device.bus or 0]].append(device)

    def of_substations(self) -> dict[str, float]:
        """The mean and the worst, over the substations to which an indicator applies."""
        found: dict[str, list[float]] = defaultdict(list)
        for bus, devices in self._substations.items():
            low_pu, high_pu = np.quantile(self._values(bus, "vm_pu"), [0.025, 0.975])
            found["voltage_width"].append(high_pu - low_pu)
            consumed_kw = self._total(_with_role(devices, "load"), "p_kw")
            found["power_factor"].append(np.mean(consumed_kw / np.hypot(consumed_kw, self._total(devices, "q_kvar"))))
            for battery in _with_role(devices, "storage"):
                discharged_kw = np.maximum(battery.model.standby_kw - self._values(battery.name, "p_kw"), 0)
                found["battery_use"].append(discharged_kw.sum() * self._hours / battery.model.capacity_kwh)
            if plants := _with_role(devices, "renewable"):
                curtailed = self._total(plants, "curtailed_kw").sum()
                generated = -self._total([*plants, *_with_role(devices, "generator")], "p_kw").sum()
                found["curtailment"].append(curtailed / max(curtailed + generated, 1e-9))
        figures = {}
        for name in ("voltage_width", "power_factor", "battery_use", "curtailment"):
            percents, worst = 100 * np.array(found[name] or [0.0]), np.min if name == "power_factor" else np.max
            figures |= {name: float(percents.mean()), f"{name}_worst": float(worst(percents))}
        return figures

    def of_network(self) -> dict[str, float]:
        kpis, lost_kwh = self._result.kpis, 0.0
        for battery in _with_role(self._scenario.devices.values(), "storage"):
            soc, taken_kwh = self._values(battery.name, "soc"), self._values(battery.name, "p_kw").sum() * self._hours
            lost_kwh += taken_kwh - (soc[-1] - soc[0]) * battery.model.capacity_kwh
        energies_kwh = {"network_losses": kpis["losses_kwh"], "router_losses": lost_kwh, "imported": kpis["import_kwh"]}
        deviations = sum((self._values(bus, "vm_pu") - 1) ** 2 for bus in self._scenario.grid.elements.buses[1:])
        squares_kw2 = self._values("grid", "p_kw") ** 2 + Technical().voltage_weight * deviations
        quarter_hours = self._hours * 4
        shares = {name: float(100 * kwh / kpis["load_kwh"]) for name, kwh in energies_kwh.items()}
        return shares | {"roughness": float(squares_kw2.sum() * quarter_hours / 1e5)}

    def _values(self, name: str, attribute: str) -> Array:
        return self._result.series(name, attribute).to_numpy()

    def _total(self, devices: Iterable[Device], attribute: str) -> Array:
        return np.sum([self._values(device.name, attribute) for device in devices], axis=0)


def _with_role(devices: Iterable[Device], role: str) -> list[Any]:
    return [device for device in devices if device.model.role == role]


def sections_of(name: str, cases: list[dict[str, Any]], percents: list[int]) -> list[Section]:
    keys = [key for key in (name, f"{name}_worst") if key in PUBLISHED]
    rows, lines = [], []
    for position, management in enumerate(MANAGEMENT):
        own = [case for case in cases if case["management"] == management]
        ours = [" / ".join(number(case[key]) for key in keys) for case in own]
        rows.append([management, *ours, " / ".join(number(float(PUBLISHED[key][position])) for key in keys)])
        lines.append({"x": percents, "y": [case[name] for case in own], "name": management, "mode": "lines+markers"})
    title = TITLES[name] + (": mean / worst" if len(keys) > 1 else "")
    header = ["management", *(f"{percent}%" for percent in percents), "paper, 50%"]
    axes = {"xaxis": {"title": {"text": "renewables, % of the contracted power"}}}
    return [Table(title, header, rows), Figure(TITLES[name], lines, axes)]


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    percents = PERCENTS[-1:] if quick else PERCENTS
    study, changes = load("rural").as_run, QUICK if quick else {}
    wanted = [(how, share, changes | overrides_of(study, how, share)) for how in MANAGEMENT for share in percents]
    # The slowest come last in the tables, and must start first.
    cases = map_cases(run_case, wanted[::-1], progress)[::-1]
    limits = [
        [case["management"], f"{case['renewables_percent']}%", *(number(case[name], name) for name in KPIS)]
        for case in cases
    ]
    return Page(
        "Rural energy management: the 20 cases",
        ["The paper gives no impedances, sizes, prices or profiles, so the figures are not expected to agree."],
        [
            *(section for name in TITLES for section in sections_of(name, cases, percents)),
            Table("Limits in the plant: 0.95 to 1.05 pu, and 100%", ["management", "renewables", *KPIS], limits),
        ],
        {"cases": cases},
    )
