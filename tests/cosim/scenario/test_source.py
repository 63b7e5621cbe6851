"""Scenario files as editors save them, and the limits on their size."""

import tracemalloc

import pytest

import cosim
from support import near, refusal, run, values, write

TIME = "time: {start: 2024-01-01, duration: 2h, step: 1h}\n"
SITE = TIME + "devices:\n  Wärme:\n    kind: load\n    demand_kw: [1.5, 2]\n"


def run_bytes(content):
    path = write("")
    path.write_bytes(content)
    return cosim.run(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_unicode_form_and_line_end(encoding, line_end):
    result = run_bytes(SITE.replace("\n", line_end).encode(encoding))
    assert (values(result, "Wärme", "p_kw"), result.warnings) == ([1.5, 2], [])


@pytest.mark.parametrize("content", [SITE.encode("cp1252"), SITE.encode() + "# Größe".encode("cp1252")])
def test_a_windows_code_page_is_read_with_a_warning(content):
    result = run_bytes(content)
    assert values(result, "Wärme", "p_kw") == [1.5, 2]
    assert "Windows-1252" in result.warnings[0]


@pytest.mark.parametrize("name", [r"data\new.csv", r'"data\new.csv"', r'".\data\new.csv"', r'"data\\n\u0065w.csv"'])
def test_windows_paths_quoted_or_not(name):
    path = write(TIME + f"devices: {{a: {{kind: load, demand_kw: {{file: {name}}}}}}}")
    (path.parent / "data").mkdir()
    (path.parent / "data" / "new.csv").write_text("time,kw\n2024-01-01 00:00,3\n2024-01-01 01:00,4\n")
    assert cosim.run(path).kpis["import_kwh"] == near(7)


@pytest.mark.parametrize(("indent", "line"), [("  W", 3), ("    k", 4), ("    d", 5)])
def test_a_tab_that_indents_is_named_with_its_line(indent, line):
    message = refusal(SITE.replace(indent, "\t" + indent.strip()))
    assert f"site.yaml:{line}: this is not valid YAML: this line is indented with a tab; use spaces" in message


def test_other_tabs_and_pasted_spaces_are_spaces():
    text = SITE.replace(": ", ":\t").replace("load\n", "load\t# heat\n\t\n").replace("  ", "\xa0\xa0")
    assert values(run_bytes(text.encode()), "Wärme", "p_kw") == [1.5, 2]


def test_decimal_commas_in_a_list_get_a_warning():
    assert "decimal marks" in "".join(run(SITE.replace("1.5", "1,5")).warnings)
    assert "decimal marks" not in "".join(run(SITE.replace("1.5, 2", "1,5")).warnings)


def test_a_tag_is_refused():
    assert "site.yaml:2: a scenario is plain data" in refusal(TIME + "devices: !include more.yaml")


def test_aliases_and_merges_are_filled_in():
    result = run(TIME + "devices:\n  a: &home {kind: load, demand_kw: 1}\n  b: *home\n  c: {<<: *home, demand_kw: 3}")
    assert result.kpis["import_kwh"] == near(10)


def doubling(first):
    return f"a0: &a0 {first}\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(15))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (doubling([1] * 500), "more than 5,000,000 values"),
        (doubling("x" * 10_000), "more than 5,000,000 values"),
        ("a: " + "[" * 51 + "]" * 51, "deeper than 50 levels"),
        ("a:\n" + "- " * 5000, "deeper than 50 levels"),
        ("a: &a [*a]", "deeper than 50 levels"),
        ("#" * 10_000_001, "larger than 10 MB"),
    ],
    ids=["aliased values", "aliased text", "nested", "far too nested", "cycle", "size"],
)
def test_past_a_limit_the_refusal_takes_little_memory(text, message):
    path = write(TIME + text)
    load = cosim.run
    tracemalloc.start()
    try:
        with pytest.raises(cosim.InputError, match=message):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()
