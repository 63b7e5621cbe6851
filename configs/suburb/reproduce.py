"""Tables 1 and 2 and figure 5 of Dkhili et al., what post-treatment does, and what forecast errors do."""

from collections.abc import Callable
from typing import Any

import cosim
from cosim.parallel import map_cases
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

SEASONS = {"spring": "2024-04-15", "summer": "2024-07-15", "autumn": "2024-10-14", "winter": "2024-01-15"}
PUBLISHED = {"spring": (26.5, 21.3), "summer": (26.1, 23.2), "autumn": (41.5, 33.5), "winter": (46.9, 38.4)}
"""The paper's gains in percent: of the weekly plan, and of switch control."""
WINDOWS_H = [1, 2, 4, 8, 14, 24]

WHOLE_RUN = {"horizon": "7d", "replan": "never", "min_pulse": "0s"}
VARIANTS: dict[str, dict[str, Any]] = {
    "weekly plan": WHOLE_RUN | {"pump": "relaxed"},
    "weekly switch plan": WHOLE_RUN,
    "no end value": {"end_value": False},
    "no post-treatment": {"min_pulse": "0s"},
    # SCIP proves no optimum for such a window in reasonable time, so it gets a wide gap and plans less often.
    "on_off": {"pump": "on_off", "replan": "4h", "gap": 0.05, "time_limit": "5s"},
}
FORECASTS = {
    "10% error": {"kind": "noisy", "error": 0.1},
    "30% error": {"kind": "noisy", "error": 0.3},
    "persistence": {"kind": "persistence"},
    "learned": {"kind": "learned"},
}
SENSED = "learned, first step sensed"

Case = dict[str, Any]


def settings(windows_h: list[int]) -> dict[str, dict[str, Any]]:
    """The overrides of each case that is run in every season."""
    agents = VARIANTS | {
        f"{pump} {hours} h": {"pump": pump, "horizon": f"{hours}h"}
        for pump in ("switch", "relaxed")
        for hours in windows_h
    }
    return {
        "default rules": {"agents": None},
        **{name: {f"agents.mpc.{key}": value for key, value in keys.items()} for name, keys in agents.items()},
        **{name: {"forecast": forecast} for name, forecast in FORECASTS.items()},
        SENSED: {"forecast": FORECASTS["learned"], "agents.mpc.first_step": "sensed"},
    }


def run_case(overrides: dict[str, Any]) -> Case:
    """The gap is the root of the paper's objective, a sum over the steps that leaves out the losses.

    A relaxed plan is meant for a pump of any power. So its gap is that of each step's mean, without the switching.
    """
    result = cosim.run("suburb", overrides={"baseline": None, **overrides})
    p_kw, rms_kw, losses_kw = (result.series("grid", name) for name in ("p_kw", "rms_kw", "losses_kw"))
    switching_kw2 = 0 if overrides.get("agents.mpc.pump") == "relaxed" else rms_kw**2 - p_kw**2
    return {
        "gap_mw": float(((p_kw - losses_kw) ** 2 + switching_kw2).sum()) ** 0.5 / 1000,
        "starts": round(result.series("tower", "starts").sum()),
        "unserved_m3": float(result.series("tower", "unserved_m3_per_h").sum()) / 6,
        "flared_m3": float(result.series("digester", "flared_m3_per_h").sum()) / 6,
        **{name: result.kpis[name] for name in ("exchange_rms_kw", "vm_min_pu", "vm_max_pu", "fallbacks")},
    }


class Season:
    def __init__(self, name: str, cases: dict[str, Case]) -> None:
        self.name, self.cases = name, cases

    def gap_mw(self, case: str) -> float:
        return self.cases[case]["gap_mw"]

    def gain(self, case: str) -> float:
        return 1 - self.gap_mw(case) / self.gap_mw("default rules")

    def papers_row(self, case: str, table: int) -> list[str]:
        gaps = (f"{self.gap_mw(name):.3f}" for name in ("default rules", case))
        return [self.name, *gaps, f"{self.gain(case):.1%}", f"{PUBLISHED[self.name][table]}%"]

    def bound_row(self) -> list[str]:
        ours = (self.gain(case) / self.gain("weekly plan") for case in ("switch 14 h", "no end value"))
        weekly, switched = PUBLISHED[self.name]
        shares = (*ours, switched / weekly, self.gain("switch 14 h") / self.gain("weekly switch plan"))
        return [self.name, *(f"{share:.1%}" for share in shares)]

    def post_treatment_row(self) -> list[str]:
        starts = (str(self.cases[case]["starts"]) for case in ("no post-treatment", "switch 14 h"))
        return [self.name, f"{self.gap_mw('switch 14 h') / self.gap_mw('no post-treatment') - 1:+.1%}", *starts]

    def sweep(self, windows_h: list[int]) -> Figure:
        lines = [
            {"x": windows_h, "y": [self.gap_mw(f"{pump} {hours} h") for hours in windows_h], "name": pump}
            for pump in ("switch", "relaxed")
        ]
        for case in ("weekly switch plan", "weekly plan"):
            level = {"x": [windows_h[0], windows_h[-1]], "y": [self.gap_mw(case)] * 2, "name": case}
            lines.append(level | {"mode": "lines", "line": {"dash": "dash"}})
        axes = {"xaxis": {"title": {"text": "window, h"}}, "yaxis": {"title": {"text": "gap, MW"}}}
        return Figure(f"The gap by window in {self.name}", lines, axes)


def gains(title: str, seasons: list[Season], cases: list[str]) -> Table:
    rows = [[case, *(f"{season.gain(case):.1%}" for season in seasons)] for case in cases]
    return Table(title, ["case", *(season.name for season in seasons)], rows)


def tables(seasons: list[Season], windows_h: list[int]) -> list[Table]:
    header = ["season", "initial gap, MW", "final gap, MW", "gain", "published"]
    return [
        Table("Table 1: the relaxed plan of the week", header, [s.papers_row("weekly plan", 0) for s in seasons]),
        Table("Table 2: switch control, 14 h window", header, [s.papers_row("switch 14 h", 1) for s in seasons]),
        Table(
            "Share of the relaxed weekly plan's gain",
            ["season", "switch control", "no end value", "published", "of the weekly switch plan's"],
            [season.bound_row() for season in seasons],
        ),
        Table(
            "Post-treatment",
            ["season", "change of the gap", "starts without", "starts with"],
            [season.post_treatment_row() for season in seasons],
        ),
        gains(
            "Gain by window", seasons, [f"{pump} {hours} h" for pump in ("switch", "relaxed") for hours in windows_h]
        ),
        gains("Gain by pump", seasons, ["relaxed 14 h", "switch 14 h", "on_off"]),
        gains("Gain under forecast errors", seasons, ["switch 14 h", *FORECASTS, SENSED]),
    ]


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    names, windows_h = (["spring"], [1, 14]) if quick else (list(SEASONS), WINDOWS_H)
    hour, duration = ("08:00", "8h") if quick else ("00:00", "7d")
    cases = settings(windows_h)
    keys = [(name, case) for name in names for case in cases]
    runs = [{"time.start": f"{SEASONS[name]} {hour}", "time.duration": duration, **cases[case]} for name, case in keys]
    results = dict(zip(keys, map_cases(run_case, runs, progress), strict=True))
    seasons = [Season(name, {case: results[name, case] for case in cases}) for name in names]
    lead = [
        "The gap is the root of the summed squares of demand less supply in each step, and the gain is how far it "
        "falls below that of the default rules. The paper gives no tank sizes, flows, impedances or profiles, so the "
        "figures are not expected to agree."
    ]
    if quick:
        lead.append(f"This is the quick form: {duration} of one season in place of four weeks.")
    return Page(
        "Switch control with a water tower and a biogas plant",
        lead,
        [*tables(seasons, windows_h), *(season.sweep(windows_h) for season in seasons)],
        {"cases": [{"season": name, "case": case, **result} for (name, case), result in results.items()]},
    )
