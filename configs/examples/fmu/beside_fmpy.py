"""The boiler without its outage, beside `fmpy.simulate_fmu` with the same input. Build Boiler.fmu first."""

from pathlib import Path

import fmpy
import numpy as np

import cosim

HERE = Path(__file__).parent
TAP_L_PER_S = 0.02

changes = {"events": None, "devices.boiler.step": "1min", "devices.boiler.inputs.tap_l_per_s.default": TAP_L_PER_S}
ours = cosim.run(HERE / "scenario.yaml", overrides=changes).series("boiler", "temperature_c")
values = {"litres": 300, "rated_w": 3000, "tap_l_per_s": TAP_L_PER_S}
theirs = fmpy.simulate_fmu(str(HERE / "Boiler.fmu"), stop_time=86400, output_interval=60, start_values=values)
difference_k = np.abs(ours.to_numpy() - theirs["T"][1:]).max()
print(f"the temperatures differ by at most {difference_k:.2g} K")
