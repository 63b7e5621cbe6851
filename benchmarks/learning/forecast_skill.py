"""The error of `learned` by lead beside persistence, and how often its 80% band holds the truth.

    python -m benchmarks.learning.forecast_skill [island_2016.csv] [--models]

`--models` sets other regressions on the same inputs beside the shipped one, in the months on which it was chosen.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import cosim
from cosim.clock import DAY, HOUR
from cosim.scenario.loader import load
from cosim.sensing.predictors.regression import Features, Regression

REPORTED, CHOSEN_ON, DAYS = (4, 6, 9, 12), (3, 7, 11), 28
PROFILES = ("household", "farm", "business", "rural_feeder", "pv", "wind")
ISLAND = ("load_kw", "pv_kw_per_kwp", "wind_m_per_s")
LEADS_H, MEMBERS = (1, 3, 6, 24), 39
"""The 4th and the 36th of 39 members bound 80% of the chance."""


def scenario(series: dict[str, Any], step: int, month: int, kind: str) -> dict[str, Any]:
    return {
        "time": {
            "start": f"2016-{month:02}-01",
            "duration": f"{DAYS + 1}d",
            "step": f"{step}s",
            "zone": "Europe/Berlin",
        },
        "forecast": {"kind": kind},
        "devices": {name: {"kind": "load", "demand_kw": form} for name, form in series.items()},
    }


def hourly_issues(series: dict[str, Any], step: int, month: int, kind: str) -> tuple[np.ndarray, ...]:
    """The errors of the step that ends each lead, and whether the band holds the truth: by issue, lead and series."""
    leads, forecasts, bands = np.array(LEADS_H) * HOUR // step - 1, [], []

    class Reader(cosim.Agent):
        def control(self, seen: cosim.Observation) -> None:
            (group,) = seen.site.groups(series)
            if seen.span.start < DAYS * DAY:
                forecasts.append(seen.forecast(group, "demand_kw", step=step)[leads])
                members = seen.ensemble(group, "demand_kw", members=MEMBERS, step=step)
                bands.append(np.sort(members[:, leads], axis=0)[[3, -4]])

    result = cosim.run(scenario(series, step, month, kind) | {"agents": {"reader": {"kind": Reader, "step": "1h"}}})
    values = np.column_stack([result.series(name, "demand_kw") for name in series])
    truth = sliding_window_view(values, DAY // step, axis=0)[:: HOUR // step][: len(bands), :, leads].swapaxes(1, 2)
    low, high = np.swapaxes(bands, 0, 1)
    # PV at night is no test of a band.
    return forecasts - truth, np.where(truth > 0, (low <= truth) & (truth <= high), np.nan)


def rms(errors: Any) -> np.ndarray:
    return np.sqrt(np.mean(np.concatenate(errors) ** 2, axis=0))


def print_skill(series: dict[str, Any], step: int) -> None:
    errors, inside = zip(*(hourly_issues(series, step, month, "learned") for month in REPORTED), strict=True)
    ours, peer = rms(errors), rms([hourly_issues(series, step, month, "persistence")[0] for month in REPORTED])
    held = np.nanmean(np.concatenate(inside), axis=0)
    for i, name in enumerate(series):
        ratios = " | ".join(f"{ratio:.2f}" for ratio in ours[:, i] / peer[:, i])
        print(f"| {name} | {peer[-1, i]:.3g} | {ratios} | {held[0, i]:.0%} | {held[-1, i]:.0%} |", flush=True)


def other_model(name: str, x: np.ndarray, y: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    from sklearn.ensemble import HistGradientBoostingRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel

    if name == "boosted trees":
        return HistGradientBoostingRegressor(max_depth=3, early_stopping=False).fit(x, y).predict(wanted)
    scale, kernel = x.std(axis=0) + 1e-9, 0.1 * DotProduct() + 0.1 * RBF(3) + WhiteKernel(0.3)
    few, more = (np.linspace(0, len(y) - 1, rows).astype(int) for rows in (300, 1500))
    with warnings.catch_warnings(action="ignore"):
        kernel = GaussianProcessRegressor(kernel, normalize_y=True).fit(x[few] / scale, y[few]).kernel_
    process = GaussianProcessRegressor(kernel, normalize_y=True, optimizer=None)
    return process.fit(x[more] / scale, y[more]).predict(wanted / scale)


def print_models(sets: list[tuple[dict[str, Any], int]]) -> None:
    """Each is fitted once, on the twelve weeks before a month. The mean over the series of the ratio to persistence."""
    ratios: dict[str, list[np.ndarray]] = {"ridge": [], "Gaussian process": [], "boosted trees": []}
    seconds = dict.fromkeys(ratios, 0.0)
    for series, step in sets:
        day, errors = DAY // step, {name: [] for name in [*ratios, "persistence"]}
        leads = [HOUR // step - 1, day - 1]
        for month in CHOSEN_ON:
            read = [d.model.demand_kw for d in load(scenario(series, step, month, "learned")).devices.values()]
            known = int(-max(one.known_from for one in read) // step)
            values = np.column_stack([one.means(np.arange(-known, (DAYS + 1) * day + 1.0) * step) for one in read])
            features, issues = Features(values, day), np.arange(known, known + DAYS * day, HOUR // step)
            truth = values[issues[:, None] + leads]
            errors["persistence"].append(values[issues[:, None] + leads - day] - truth)
            for name in ratios:
                start, forecast = time.process_time(), np.empty_like(truth)
                if name == "ridge":
                    forecast = Regression(features, known).predict(issues, day)[:, leads]
                for k, lead in enumerate(leads * (name != "ridge")):
                    past = np.arange(day + 1, known - lead)
                    (usual, x), (coming, wanted) = features.of(past, lead), features.of(issues, lead)
                    for i, y in enumerate((values[past + lead] - usual).T):
                        forecast[:, k, i] = coming[:, i] + other_model(name, x[..., i].T, y, wanted[..., i].T)
                seconds[name] += time.process_time() - start
                errors[name].append(np.maximum(forecast, 0) - truth)
        for name, found in ratios.items():
            found.append(rms(errors[name]) / rms(errors["persistence"]))
    for name, found in ratios.items():
        hour, day_ahead = np.hstack(found).mean(axis=1)
        print(f"| {name} | {hour:.3f} | {day_ahead:.3f} | {seconds[name]:.2g} s |")


def main(words: list[str]) -> None:
    sets = [
        ({name: {"file": path, "column": name, "unit": "kW"} for name in ISLAND}, HOUR)
        for path in words
        if path[0] != "-"
    ]
    sets.append(({name: {"profile": name} for name in PROFILES}, HOUR // 4))
    if "--models" in words:
        return print_models(sets)
    print("| series | persistence's RMS error |", *(f"{hours} h |" for hours in LEADS_H), "in band, 1 h | 24 h |")
    for series, step in sets:
        print_skill(series, step)
    return None


if __name__ == "__main__":
    main(sys.argv[1:])
