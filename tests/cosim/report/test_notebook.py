"""A result in a notebook."""

import pytest

from support import near, run

SITE = """
    time: {start: 2024-06-01, duration: 2h, step: 1h, zone: Europe/Berlin}
    grid: {max_import_kw: 5}
    market: {buy_per_kwh: 0.5}
    devices:
      <b>homes: {kind: load, demand_kw: [4, 12]}
      roof: {kind: pv, step: 30min, available_kw: {values: [1, 3, 0, 0], step: 30min}}
      store: {kind: battery, capacity_kwh: 10, max_kw: 1, final_soc: 1}
"""


def test_a_result_shows_its_kpis_and_warnings_as_text():
    shown = run(SITE.replace("store", "<script>"))._repr_html_()
    assert "<td>cost</td><td>7.00</td>" in shown
    assert "&lt;script&gt;" in shown
    assert "<script>" not in shown


def test_plot_draws_the_charts_in_local_time_with_areas_that_stack():
    traces = {trace.name: trace for trace in run(SITE).plot().data}
    homes, roof = traces["&lt;b&gt;homes"], traces["roof"]
    assert (homes.y.tolist(), roof.y.tolist()) == (near([4, 4, 12, 12, 12]), near([-1, -3, 0, 0, 0]))
    assert homes.stackgroup != roof.stackgroup
    assert traces["grid exchange"].y.tolist() == near([2, 12, 12])
    assert str(homes.x[0]).startswith("2024-06-01T00:00")
    assert list(traces["max_import_kw"].y) == [5, 5]


def test_plot_takes_the_titles_of_the_charts_to_draw():
    result = run(SITE)
    assert [(trace.name, trace.y.tolist()) for trace in result.plot("Storage").data] == [("store", [0.5] * 3)]
    with pytest.raises(KeyError, match="Did you mean 'Storage'"):
        result.plot("storage")
