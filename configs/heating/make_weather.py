"""Writes weather.csv: the air temperature of January and February in NREL's typical year (TMY3) for Greensboro.

The file comes with pvlib. Its hours are laid on 2024, by the clock.
"""

from pathlib import Path

import pandas as pd
import pvlib

year, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", map_variables=True)
times = pd.date_range("2024-01-01", "2024-02-28 23:00", freq="h", name="time")
air = pd.Series(year["temp_air"].to_numpy()[: len(times)], times, name="temp_air (°C)")
air.to_csv(Path(__file__).with_name("weather.csv"), date_format="%Y-%m-%d %H:%M", encoding="utf-8")
