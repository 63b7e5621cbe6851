"""Run the scenario from Python: python study.py"""

from pathlib import Path

import cosim

HERE = Path(__file__).parent

for limit_kw in (10, 12, 14):
    result = cosim.run(HERE / "scenario.yaml", overrides={"agents.ems.limit_kw": limit_kw})
    peak_kw, lowest_soc = result.kpis["peak_import_kw"], result.series("store", "soc").min()
    print(f"limit {limit_kw} kW: peak {peak_kw:.1f} kW, lowest soc {lowest_soc:.2f}, cost {result.kpis['cost']:.2f}")
