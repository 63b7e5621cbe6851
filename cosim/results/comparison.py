"""A run beside its baselines: what it saves, and when its investment has paid back."""

from collections.abc import Mapping

from cosim.billing.capital import Capital, payback_years
from cosim.clock import HOUR
from cosim.results.stored_worth import doubtful_ranking
from cosim.results.summary import Comparison, Summary


def add_baseline(
    summary: Summary, capital: Capital | None, baseline: Summary, title: str, published: Mapping[str, float]
) -> None:
    """Put a baseline into the summary of a complete run. The first also gives the KPIs of its return on investment.

    Args:
        capital: The run's investments. A baseline that has none is counted on their terms.
        published: The changes against this baseline that a paper reports.
    """
    comparison = Comparison(title=title, kpis=baseline.kpis, published=dict(published), bill=baseline.bill)
    comparison.bills = baseline.bills
    summary.baselines.append(comparison)
    summary.warnings += doubtful_ranking({"this run": summary.kpis, title: baseline.kpis}, summary.stored_worth)
    if capital is None or len(summary.baselines) > 1:
        return
    own, before, flow = _known(summary), _known(baseline), baseline.cash_flow
    if "investment" not in before:
        hours = baseline.duration_s / HOUR
        before, flow = capital._replace(outlays=()).appraise(before["adjusted_cost"], before["load_kwh"], hours, {})
        comparison.kpis |= before
    comparison.saving_per_year = before["running_cost_per_year"] - own["running_cost_per_year"]
    summary.kpis["payback_years"] = payback_years(own, before)
    if summary.cash_flow and flow and len(flow.total) == len(summary.cash_flow.total):
        comparison.cash_flow = flow
        summary.kpis |= summary.cash_flow.returns(flow)


def _known(summary: Summary) -> dict[str, float]:
    return {kpi: value for kpi, value in summary.kpis.items() if value is not None}
