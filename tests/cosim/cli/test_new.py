"""`cosim new`"""

import json
import runpy

import jsonschema
from typer.testing import CliRunner

from cosim.cli import app
from cosim.scenario.source import read_file


def test_the_new_folder_runs_and_its_scenario_fits_the_schema_that_it_names(tmp_path, capsys):
    folder = tmp_path / "my study"
    assert CliRunner().invoke(app, ["new", str(folder)]).exit_code == 0
    runpy.run_path(str(folder / "study.py"))
    assert "limit 12 kW: peak 12.0 kW" in capsys.readouterr().out
    schema = (folder / (folder / "scenario.yaml").read_text().splitlines()[0].rpartition("$schema=")[2]).read_text()
    jsonschema.validate(read_file(folder / "scenario.yaml")[0], json.loads(schema))
    assert CliRunner().invoke(app, ["schema"]).stdout == schema


def test_no_file_is_replaced(tmp_path):
    mine = tmp_path / "study.py"
    mine.write_text("mine")
    assert [CliRunner().invoke(app, ["new", str(path)]).exit_code for path in (tmp_path, mine)] == [2, 2]
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")
