"""`seen.wake_in` in code that is spread over several files."""

import sys

import pytest

import cosim
from support import values

HELPERS = """
def book(seen):
    if not seen.woken:
        seen.wake_in("90s")

def idle(seen):
    pass

class Timer:
    def start(self, seen):
        book(seen)

class Mixin:
    def pause(self, seen):
        book(seen)
"""
AGENT = """
import cosim
{head}

class Own({bases}cosim.Agent):
    def control(self, seen):
        seen.record(second=seen.span.start)
        {call}
"""
SCENARIO = """
time: {start: 2024-01-01, duration: 1h, step: 1h}
agents: {own: {kind: "booking_agent:Own"}}
devices: {home: {kind: load, demand_kw: 1}}
"""


@pytest.fixture
def run(tmp_path):
    def run(head, call, bases=""):
        (tmp_path / "booking_helpers.py").write_text(HELPERS)
        (tmp_path / "booking_agent.py").write_text(AGENT.format(head=head, call=call, bases=bases))
        (tmp_path / "scenario.yaml").write_text(SCENARIO)
        return cosim.run(tmp_path / "scenario.yaml")

    yield run
    for name in ("booking_helpers", "booking_agent"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize(
    "code",
    [
        ("from booking_helpers import book", "book(seen)"),
        ("import booking_helpers as helpers", "helpers.book(seen)"),
        ("from booking_helpers import Mixin", "self.pause(seen)", "Mixin, "),
        ("from booking_helpers import Timer; TIMER = Timer()", "TIMER.start(seen)"),
        ("from booking_helpers import book; RULES = {'day': book}", "RULES['day'](seen)"),
        ("import booking_helpers as _", "from booking_helpers import book; book(seen)"),
    ],
)
def test_a_step_is_booked_from_another_file(run, code):
    assert values(run(*code), "own", "second") == [0, 90]


def test_a_module_that_is_yet_to_be_imported_is_searched(run, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    assert values(run("", "from booking_helpers import book; book(seen)"), "own", "second") == [0, 90]


def test_the_plant_does_not_wait_for_an_agent_that_uses_another_helper(run):
    result = run("import booking_helpers", "booking_helpers.idle(seen)")
    with pytest.raises(Exception, match="woken_step"):  # only an agent that may be woken has this record
        result.series("own", "woken_step")
