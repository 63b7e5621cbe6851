"""Two days of the campus study, and its report."""

import cosim
from support import ROOT, near, opened


def test_the_planner_bills_less_than_both_baselines_and_the_report_shows_why(tmp_path):
    span = {"time.start": "2025-03-31", "time.end": "2025-04-02", "time.step": "1h"}
    result = cosim.run("campus", tmp_path, overrides=span)
    assert (result.kpis["missed_kwh"], result.kpis["fallbacks"]) == near((0, 0))
    for baseline in result.baselines.values():
        assert result.kpis["adjusted_cost"] < 0.9 * baseline["adjusted_cost"]
    assert len((ROOT / "configs" / "campus" / "scenario.yaml").read_text().splitlines()) < 40
    with opened(tmp_path / "report.html") as page:
        assert page.locator("tbody tr").first.inner_text().startswith("Total cost")
        assert "billed peak import" in page.locator(".legendtext").all_text_contents()
        assert f"{result.bill['demand'].iloc[1]:,.2f}" in page.locator("tr", has_text="2025-04").inner_text()
