"""The week of Gholami and Pisano: how well each loss model predicts the stored energy, and the renewable share."""

from collections.abc import Callable
from typing import Any

import numpy as np

import cosim
from agents.islanded_mpc import IslandedMpc
from agents.islanded_mpc.storage import prediction_errors
from agents.planning import Plan
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

STEPS, CAPACITY_PU_H, HOURS = 12, 7, 0.5
CASES = {
    "no loss model": {"agents.mpc.storage_losses": "none"},
    "4 segments, as in the paper": {"agents.mpc.segments": 4},
    "refined segments": {},
    "refined segments, 20% forecast error": {"forecast": {"kind": "noisy", "error": 0.2}},
}
PUBLISHED = {"Gholami and Pisano, no loss model": (5e-3, 9e-2), "Gholami and Pisano, 4 segments": (1.5e-3, 2e-2)}


class Recording(IslandedMpc):
    """Also records what it tells the store, and its error at each step ahead."""

    def carry_out(self, plan: Plan, seen: cosim.Observation) -> cosim.Setpoints:
        errors = prediction_errors(plan, {"store": seen.site.scenario.devices["store"].model})["store"]
        seen.record(store_kw=plan.power_kw["store"][0], **{f"error_{k}": error for k, error in enumerate(errors, 1)})
        return super().carry_out(plan, seen)


def run_case(changes: dict[str, Any]) -> tuple[dict[str, float], list[list[float]]]:
    """The figures of a run, and for each step ahead the size of every plan's error in pu·h."""
    result = cosim.run("island", overrides={"baseline": None, "agents.mpc.kind": Recording, **changes})
    wind_kwh, diesel_kwh = (-HOURS * result.series(name, "p_kw").sum() for name in ("turbine", "diesel"))
    figures = {
        "renewable_share": wind_kwh / (wind_kwh + diesel_kwh),
        "off_setpoint_kw": (result.series("store", "p_kw") - result.series("mpc", "store_kw")).abs().mean(),
        **{name: result.kpis[name] for name in ("cost", "curtailed_kwh", "unserved_kwh", "max_loading_percent")},
    }
    errors = (result.series("mpc", f"error_{k}").dropna().abs() * CAPACITY_PU_H for k in range(1, STEPS + 1))
    return figures, [error.tolist() for error in errors]


def box_plot(title: str, errors: list[list[float]]) -> Figure:
    """As in the paper's fig. 4, the whiskers reach to the least and the greatest error."""
    quartiles = np.array([np.percentile(error, [0, 25, 50, 75, 100]) for error in errors]).T
    boxes = dict(zip(("lowerfence", "q1", "median", "q3", "upperfence"), quartiles, strict=True))
    axes = {
        "xaxis": {"title": {"text": "steps ahead"}, "dtick": 1},
        "yaxis": {"title": {"text": "error, pu·h"}, "exponentformat": "e", "rangemode": "tozero"},
        "showlegend": False,
    }
    return Figure(f"Prediction error: {title}", [{"type": "box", "x": list(range(1, STEPS + 1)), **boxes}], axes)


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    span = {"time.duration": "12h"} if quick else {}
    outcomes = map_cases(run_case, [changes | span for changes in CASES.values()], progress)
    figures, errors = (dict(zip(CASES, column, strict=True)) for column in zip(*outcomes, strict=True))
    medians = {case: (np.median(ahead[0]), np.median(ahead[-1])) for case, ahead in errors.items()} | PUBLISHED
    accuracy = Table(
        "Median error of the predicted stored energy, pu·h",
        ["case", "1 step ahead", f"{STEPS} steps ahead"],
        [[case, *(f"{median:.1e}" for median in pair)] for case, pair in medians.items()],
    )
    names = list(outcomes[0][0])
    operation = Table(
        "Operation",
        ["case", *names],
        [[case, f"{row[names[0]]:.1%}", *(number(row[name]) for name in names[1:])] for case, row in figures.items()],
        "renewable_share is the wind's part in all energy generated. off_setpoint_kw is the mean distance by which "
        "power sharing moves the store from its setpoint.",
    )
    samples = [
        {"case": case, "steps_ahead": k, "plan": plan, "error_pu_h": error}
        for case, ahead in errors.items()
        for k, column in enumerate(ahead, 1)
        for plan, error in enumerate(column)
    ]
    return Page(
        "Islanded MPC: what the loss model is worth",
        ["The paper gives no profiles of wind and load. Those here are from SimBench."],
        [accuracy, operation, *(box_plot(case, ahead) for case, ahead in errors.items())],
        {"cases": [{"case": case, **row} for case, row in figures.items()], "errors": samples},
    )
