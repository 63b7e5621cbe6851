import pytest

from support import near, opened, run

NAME = "</script><b>Müller</b> & %{x}"
CHARTS = "[...document.querySelectorAll('.chart')]"


def trace(page, name):
    return page.evaluate(f"name => {CHARTS}.flatMap(chart => chart.data).find(trace => trace.name === name)", name)


def drag_across_the_first_chart(page, start, end):
    area = page.locator(".chart .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 50, steps=4)
    page.mouse.up()
    return area


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    scenario = """
        time: {start: 2024-06-01, duration: 4h, step: 1h, zone: Europe/Berlin}
        grid: {network: FEEDER, vm_max_pu: 1.05}
        market: {buy_per_kwh: [0.1, 0.3, 0.2, 0.2]}
        devices:
          "NAME": {kind: load, bus: end, demand_kw: 10}
          roof: {kind: pv, bus: end, control: none, available_kw: [0, 0, 160, 0]}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc: 0}
        agents:
          ems: {kind: economic_mpc, step: 1h}
    """
    with opened(run(scenario.replace("NAME", NAME), out=tmp_path_factory.mktemp("day")).folder / "report.html") as page:
        yield page


def test_the_page_shows_the_run(day):
    titles = day.locator("h2").all_inner_texts()
    assert {"KPIs", "Warnings", "Power balance", "Prices", "Storage", "Voltages", "Network"} <= set(titles)
    assert "above the limit of 1.05 pu" in day.locator(".notes").inner_text()
    assert trace(day, "buy")["y"][:4] == near([0.1, 0.3, 0.2, 0.2])
    assert trace(day, "buy")["x"][0].startswith("2024-06-01T00:00")
    assert trace(day, "vm_max_pu")["y"] == [1.05, 1.05]
    assert day.locator("circle", has_text="bus:2 end").get_attribute("fill") == "#c22f2f"
    assert "economic_mpc · 1h" in day.locator("svg[aria-label='Who commands whom']").text_content()


def test_a_name_stays_text(day):
    assert NAME in day.locator(".legendtext").all_text_contents()
    assert day.locator("b").count() == 0


def test_all_charts_zoom_together_and_back(day):
    ranges = f"{CHARTS}.map(chart => chart.layout.xaxis.range.join())"
    whole = day.evaluate(ranges)
    area = drag_across_the_first_chart(day, 0.25, 0.5)
    day.wait_for_function(f"whole => new Set({ranges}).size === 1 && {ranges}[0] !== whole", arg=whole[0])
    assert day.evaluate(ranges)[-1][:13] in ("2024-06-01T00", "2024-06-01T01")
    area.dblclick()
    day.wait_for_function(f"whole => {ranges}.every(range => range === whole)", arg=whole[0])
