"""`cosim inspect`: what it says of a file, and that the lines which it prints can be pasted."""

import pytest
from reading import hourly, saved
from typer.testing import CliRunner

from cosim.cli import app
from support import FEEDER, SHARED_DATA, near, needs_shared_data, run, values


def inspect(*words):
    return CliRunner().invoke(app, ["inspect", *map(str, words)], env={"COLUMNS": "160"})


def pasted(output):
    time, *series = (line.strip() for line in output.partition("To paste")[2].splitlines()[1:])
    return time, series


def test_it_says_how_a_file_is_read():
    content = hourly("Leistung [W]", "1.500,0", "-", "4.000,0", separator=";").replace("time", "Zeit (MEZ)")
    said = " ".join(inspect(saved((content + "2024-03-13 05:00;500,0\n").encode("utf-16"))).stdout.split())
    assert "utf-16 text, separated by semicolons" in said
    assert "span 2024-03-13 00:00 CET to 2024-03-13 06:00 CET step 1h" in said
    assert "gaps 1; the longest is from 2024-03-13 03:00 CET to 2024-03-13 05:00 CET" in said
    assert "Leistung [W] W 500 2000 4000 1" in said


def test_the_lines_for_a_long_table_of_readings_run_as_they_are():
    rows = [
        f"2024-03-13 0{h}:00,{name},{5000 + h * size},1" for h in range(4) for name, size in (("a: 1", 2), ("b", 3))
    ]
    time, series = pasted(inspect(saved("\n".join(["time,meter,[bold]total (kWh),U (V)", *rows]))).stdout)
    assert values(run(f"{time}\ndevices:\n  a:\n    kind: load\n    {series[0]}"), "a", "p_kw") == near([2, 2, 2])


def test_an_ambiguous_file_is_refused_until_the_option_is_set():
    path = saved("time,kw\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n")
    assert (inspect(path).exit_code, "`day_first`" in inspect(path).stderr) == (2, True)
    time, series = pasted(inspect(path, "--set", "day_first=true").stdout)
    assert "2024-02-01" in time
    assert "day_first: true" in series[0]


def test_a_network_is_described_and_other_json_refused():
    assert "busbar" in inspect(FEEDER).stdout
    assert inspect(saved("{}", "other.json")).exit_code == inspect("absent.csv").exit_code == 2


@needs_shared_data
@pytest.mark.parametrize(
    ("name", "cost"),
    # Summed from the files with awk.
    [("omie_20260329.txt", 0.00409), ("entsoe_prices_pl_2022.csv", 1460.46427)],
)
def test_the_lines_for_a_price_download_cover_all_of_it(name, cost):
    time, series = pasted(inspect(SHARED_DATA / "downloads" / name).stdout)
    time = time.replace("step: 1h", "step: 30d")
    result = run(f"{time}\nmarket:\n  {series[0]}\ndevices: {{a: {{kind: load, demand_kw: 1}}}}")
    assert result.kpis["cost"] == near(cost, 1e-6)
