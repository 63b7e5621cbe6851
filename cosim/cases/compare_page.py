"""Several runs as one table and one page."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from cosim.cases import seeds
from cosim.cases.case import Outcome
from cosim.cases.lineup import Entrant
from cosim.clock import Clock
from cosim.report.figures import change, number
from cosim.report.page import Notes, Section, Table
from cosim.report.publish import Page
from cosim.report.time_charts import overlaid_charts
from cosim.report.titles import idle, with_unit
from cosim.results.kpis import MEANINGS
from cosim.results.result import Result
from cosim.results.stored_worth import doubtful_ranking

TABLE = "compare"


def compare_page(entrants: Sequence[Entrant]) -> Page:
    results = results_of(entrants)
    warned, has_seeds = warnings_of(entrants), bool(entrants[0].seeds)
    runs = {label: (result._summary, result._tables) for label, result in results.items()}
    clock = _common_clock(results)
    note = "Changes are against the first run."
    tables = seed_tables(entrants) if has_seeds else [Table("KPIs", *kpi_columns(results, changes=True), note)]
    sections: list[Section | None] = [
        Notes("Failed runs", failures(entrants)) if failures(entrants) else None,
        Notes("These figures cover different spans", spans(results)) if spans(results) else None,
        *map(_titled, tables),
        *(overlaid_charts(runs) if clock else ()),
        Notes("Warnings", warned, "" if warned else "None."),
        Table("Runs", ["run", "results and report"], [[k, str(r.folder)] for k, r in results.items()], "", (0, 1)),
    ]
    kpis = _kpis_of(results.values())
    data = _seed_rows(entrants) if has_seeds else {TABLE: [_tidy_row(entrant, kpis) for entrant in entrants]}
    return Page("Comparison", [" · ".join(e.label for e in entrants)], [*filter(None, sections)], data, clock)


def results_of(entrants: Sequence[Entrant]) -> dict[str, Result]:
    return {e.label + " (partial)" * e.result.partial: e.result for e in entrants if e.result}


def failures(entrants: Sequence[Entrant]) -> list[str]:
    if entrants[0].seeds:
        return [f"{e.label}, seed {n}: {done.error}" for e in entrants for n, done in enumerate(e.seeds) if done.error]
    return [f"{entrant.label}: {entrant.error}" for entrant in entrants if entrant.error]


def warnings_of(entrants: Sequence[Entrant]) -> list[str]:
    """One that several seeds have word for word is told once."""
    if not entrants[0].seeds:
        own = [f"{label}: {text}" for label, result in results_of(entrants).items() for text in result.warnings]
        return [*_doubts(entrants), *own]
    found: dict[tuple[str, str], str] = {}
    for entrant in entrants:
        for seed, outcome in enumerate(entrant.seeds):
            for text in outcome.warnings:
                found.setdefault((entrant.label, text), f"{entrant.label}, seed {seed}: {text}")
    return [*_doubts(entrants), *found.values()]


def _doubts(entrants: Sequence[Entrant]) -> list[str]:
    """Over several seeds, the means are ranked."""
    runs: dict[str, dict[str, float | None]] = {}
    for entrant in entrants:
        outcomes: Sequence[Result | Outcome | None] = entrant.seeds or [entrant.result]
        each = [done.kpis for done in outcomes if done and "stored_change_kwh" in done.kpis]
        if each:
            runs[entrant.label] = {
                k: fmean(kpis.get(k) or 0 for kpis in each) for k in ("adjusted_cost", "stored_change_kwh")
            }
    worth = next((result._summary.stored_worth for result in results_of(entrants).values()), None)
    return doubtful_ranking(runs, worth)


def seed_tables(entrants: Sequence[Entrant]) -> list[Table]:
    """The means, and how far each run is from the first."""
    first, *others = entrants
    kpis = _shown([outcome for entrant in entrants for outcome in entrant.seeds])
    means = [[kpi, *(seeds.Mean.of(seeds.values_of(e.seeds, kpi)).text(kpi) for e in entrants)] for kpi in kpis]
    changes = [[kpi, *(seeds.difference(e.seeds, first.seeds, kpi).text(kpi) for e in others)] for kpi in kpis]
    return [
        Table(
            f"Means of {len(first.seeds)} seeds",
            ["KPI", *(entrant.label for entrant in entrants)],
            means,
            f"{seeds.NOTE}. The charts show seed 0.",
        ),
        Table(
            f"Differences from {first.label}",
            ["KPI", *(entrant.label for entrant in others)],
            [row for row in changes if any(cell.strip("–0.") for cell in row[1:])],
            "Taken seed by seed. One that is smaller than its interval may be chance.",
        ),
    ]


def spans(results: Mapping[str, Result]) -> list[str]:
    """The span of each run, unless all have the same."""
    clocks = {label: result._summary.clock for label, result in results.items()}
    lines = [f"{label}: {clock.text(0)} to {clock.text(clock.duration)}" for label, clock in clocks.items()]
    return [] if _common_clock(results) else lines


def kpi_columns(results: Mapping[str, Result], changes: bool) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table with a column for each run."""
    rows = []
    for kpi in _shown(list(results.values())):
        first, *others = (result.kpis.get(kpi) for result in results.values())
        rows.append([kpi, number(first, kpi), *(_beside(value, first if changes else None, kpi) for value in others)])
    return ["KPI", *results], rows


def _titled(table: Table) -> Table:
    """A page gives each KPI its title and unit, and the key last, as the report of a run does."""
    rows = [[with_unit(kpi), *cells, kpi] for kpi, *cells in table.rows]
    return replace(table, header=[*table.header, ""], rows=rows, text_columns=(0, len(table.header)))


def _kpis_of(results: Iterable[Result | Outcome]) -> list[str]:
    """A stored result may lack some, and comes in an order of its own."""
    kpis = dict.fromkeys(kpi for result in results for kpi in result.kpis)
    return [kpi for kpi in dict.fromkeys([*MEANINGS, *kpis]) if kpi in kpis]


def _shown(results: Sequence[Result | Outcome]) -> list[str]:
    unused = idle(result.kpis for result in results)
    return [kpi for kpi in _kpis_of(results) if kpi not in unused]


def _beside(value: float | None, first: float | None, kpi: str) -> str:
    relative = change(value, first, kpi)
    return number(value, kpi) + (f" ({relative})" if relative not in ("", "+0.0%") else "")


def _common_clock(results: Mapping[str, Result]) -> Clock | None:
    clocks = [result._summary.clock for result in results.values()]
    return clocks[0] if len({(clock.start, clock.duration) for clock in clocks}) == 1 else None


def _tidy_row(entrant: Entrant, kpis: Sequence[str]) -> dict[str, object]:
    result = entrant.result
    if result is None:
        return {"run": entrant.label, "status": "failed", "error": entrant.error}
    status = "partial" if result.partial else "complete"
    figures = {kpi: result.kpis.get(kpi) for kpi in kpis}
    return {"run": entrant.label, "status": status, **figures, "warnings": len(result.warnings), "error": None}


def _seed_rows(entrants: Sequence[Entrant]) -> dict[str, list[dict[str, object]]]:
    kpis = dict.fromkeys(_kpis_of(outcome for entrant in entrants for outcome in entrant.seeds))
    each = [{"run": e.label, "seed": n} | done.cells(kpis) for e in entrants for n, done in enumerate(e.seeds)]
    means = [row for e in entrants for row in seeds.tidy_rows({"run": e.label}, e.seeds, entrants[0].seeds)]
    return {TABLE: each, seeds.TABLE: means}
