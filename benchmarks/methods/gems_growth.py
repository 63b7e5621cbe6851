"""How the time of one GEMS plan, 96 steps and both stages, grows from 13 to 104 substations."""

import time
from typing import Any

import cosim
from agents.gems import Gems
from agents.planning.plan import Plan
from agents.planning.window import Window
from configs.rural.network import SUBSTATIONS, build
from cosim.scenario.loader import load

FEEDERS = [1, 2, 4, 8]


class Timed(Gems):
    def make_plan(self, window: Window) -> Plan | None:
        start = time.process_time()
        plan = super().make_plan(window)
        window.seen.count("plan_s", time.process_time() - start)
        return plan

    def optimum(self, *arguments: Any) -> Any:
        start = time.process_time()
        found = super().optimum(*arguments)
        arguments[0].seen.count("economic_s", time.process_time() - start)
        return found


def plan_once(study: dict[str, Any], feeders: int) -> dict[str, float]:
    """The KPIs of a day on copies of the study's feeder. The plan's time includes building the optimal power flow."""
    devices = {
        f"{name}_{feeder}": device | {"bus": f"ss {int(device['bus'].split()[1]) + feeder * len(SUBSTATIONS)}"}
        for feeder in range(feeders)
        for name, device in study["devices"].items()
    }
    gems = study["agents"]["gems"] | {"kind": f"{__file__}:Timed", "replan": "never", "time_limit": "10min"}
    scenario = {"time": study["time"] | {"step": "15min"}, "grid": study["grid"] | {"network": build(feeders)}}
    result = cosim.run(scenario | {"market": study["market"], "devices": devices, "agents": {"gems": gems}})
    assert not result.warnings, result.warnings
    return result.kpis


def main() -> None:
    study = dict(load("rural").as_run)
    plan_once(study, 1)  # loads the solvers
    runs = {feeders: plan_once(study, feeders) for feeders in FEEDERS}
    for feeders, kpis in runs.items():
        assert abs(kpis["load_kwh"] / feeders - runs[1]["load_kwh"]) < 1e-3
        substations, plan_s, economic_s = feeders * len(SUBSTATIONS), kpis["plan_s"], kpis["economic_s"]
        print(f"{substations:4} substations: {plan_s:5.2f} s, of which {economic_s:5.2f} s in the economic stage")


if __name__ == "__main__":
    main()
