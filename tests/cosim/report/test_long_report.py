import numpy as np

from cosim.clock import Clock, parse_time, parse_zone
from cosim.report import time_charts
from cosim.report.page import Line, TimeChart, render_page
from support import near, opened, run


def test_a_year_is_drawn_in_few_points_that_keep_its_extremes_and_zoom_in_to_each_step(tmp_path):
    zone, voltage = parse_zone("UTC"), np.ones(366 * 96)
    voltage[20_000] = 1.25
    lines = [Line("highest", 900, voltage, "max"), Line("mean", 900, voltage)]
    clock = Clock(parse_time("2024-01-01", zone), 366 * 86400, 900, zone)
    (tmp_path / "page.html").write_text(render_page("year", [], [TimeChart("Voltage", "pu", lines)], clock), "utf-8")
    drawn = "document.querySelector('.chart').data.map(trace => [trace.y.length, Math.max(...trace.y)])"
    with opened(tmp_path / "page.html") as page:
        assert page.evaluate(drawn) == [[977, 1.25], [977, near(1 + 0.25 / 36)]]
        page.evaluate(
            "Plotly.relayout(document.querySelector('.chart'), {'xaxis.range': ['2024-07-27', '2024-07-28']})"
        )
        page.wait_for_function(f"{drawn}[0][0] < 100")
        assert page.evaluate(drawn) == [[97, 1.25], [97, 1.25]]


def test_steps_are_merged_where_a_line_would_be_too_long(monkeypatch):
    monkeypatch.setattr(time_charts, "_MOST_VALUES", 2)
    result = run("""
        time: {start: 2024-01-01, duration: 5h, step: 1h}
        devices:
          a: {kind: load, demand_kw: [1, 2, 3, 4, 6]}
          store: {kind: battery, capacity_kwh: 1, max_kw: 1, soc: 1, self_discharge_per_h: 0.5}
    """)
    balance, storage = time_charts.time_charts(result._summary, result._tables)
    assert (balance.lines[0].step, balance.lines[0].values.tolist()) == (3 * 3600, [2, 5])
    assert storage.lines[0].values.tolist() == near([1, 1 / 8, 1 / 32])
