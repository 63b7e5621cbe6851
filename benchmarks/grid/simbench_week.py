"""A recorded week of a SimBench grid `as_devices`, against pandapower's `run_timeseries`. Neither's loading counts."""

import numpy as np
import simbench
from pandapower.timeseries import OutputWriter, run_timeseries

from benchmarks.harness import Comparison, cpu_seconds_in_turn
from cosim.scenario.loader import load
from cosim.study import Run
from models.grid.sources import quietly

CODE, STEPS = "1-MV-rural--2-sw", 672


def measure() -> Comparison:
    with quietly():
        net = simbench.get_simbench_net(CODE)
        span = {"start": "2016-01-01", "duration": "7d", "step": "15min", "zone": "Europe/Berlin"}
        scenario = load({"time": span, "grid": {"network": net, "as_devices": True}})
        profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
        simbench.apply_const_controllers(net, {key: rows.iloc[:STEPS] for key, rows in profiles.items()})
        logged = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_trafo", "loading_percent")]
        run_timeseries(net, range(2), verbose=False)  # numba compiles
        outputs = []

        def peer() -> None:
            writer = OutputWriter(net, range(STEPS), log_variables=list(logged))
            run_timeseries(net, range(STEPS), verbose=False)
            outputs.append(writer.output)

        ours_s, peer_s = cpu_seconds_in_turn(lambda: Run(scenario, None, fast=True).complete(), peer, rounds=3)
    result = Run(scenario, None, fast=True).complete()
    vm_pu = np.column_stack([result.series(f"bus:{bus}", "vm_pu") for bus in net.bus.index])
    np.testing.assert_allclose(vm_pu, outputs[0]["res_bus.vm_pu"], atol=1e-6)
    return Comparison("simbench_week", f"{STEPS} recorded steps of {CODE}", "run_timeseries", ours_s, peer_s, target=30)


if __name__ == "__main__":
    print(measure())
