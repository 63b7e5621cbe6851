"""What a run gives back."""

import math
import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cosim.billing.cash_flow import PARTS as CASH_FLOW_PARTS
from cosim.clock import Array, parse_time
from cosim.errors import hint
from cosim.results.bill import PARTS, monthly_bills
from cosim.results.device_totals import COLUMNS as DEVICE_COLUMNS
from cosim.results.device_totals import DeviceTotals
from cosim.results.journal import ROUNDS, WOKEN
from cosim.results.member_bills import ENERGIES, MemberBills
from cosim.results.plans import KeptPlans, read_plans
from cosim.results.records import Recorded
from cosim.results.stored_rows import stored_rows
from cosim.results.summary import Summary, read_summary

if TYPE_CHECKING:
    import pandas as pd
    from plotly.graph_objects import Figure

_VALUES_HELD = 8_000_000
_PLANS_HELD = 1000


class Result:
    """The KPIs, warnings and series of one run."""

    def __init__(
        self,
        summary: Summary,
        tables: Sequence[Recorded],
        folder: Path | None = None,
        plans: Mapping[str, KeptPlans] | None = None,
    ) -> None:
        self._summary, self._tables, self._plans = summary, tables, plans or {}
        self.name: str = summary.name
        """The scenario's name."""
        self.folder: Path | None = folder
        """Where it is stored. None for a run without `out`."""
        self.partial: bool = summary.status != "complete"
        """True if the run did not reach its end. The KPIs cover what it did."""
        self.kpis: dict[str, float] = _numbers(summary.kpis)
        """The key figures, such as `cost`. Each name has its unit."""
        self.baselines: dict[str, dict[str, float]] = {run.title: _numbers(run.kpis) for run in summary.baselines}
        """The KPIs of each of the scenario's baselines, by its title."""
        self.baseline: dict[str, float] | None = next(iter(self.baselines.values()), None)
        """The KPIs of the first baseline, or None."""
        self.warnings: list[str] = list(summary.warnings)
        """The warnings. One that repeats is given once, with its worst case and its span."""
        self.simulators: dict[str, list[str]] = summary.simulators
        """The names of the components in each simulator that the run started."""

    @cached_property
    def steps(self) -> dict[str, int]:
        """How many steps each device, each agent and the grid made."""
        own = [r for r in self._tables if not r.table.states and r.table.role not in ("bus", "branch", "member")]
        steps: dict[str, int] = {}
        for recorded in own:
            counts = [recorded.rows] * len(recorded.table.names)
            if WOKEN in recorded.attributes:
                taken = (~np.isnan(chunk.columns[WOKEN]) for chunk in recorded.chunks(self._summary.clock, [WOKEN]))
                counts = np.concatenate(list(taken)).sum(axis=0).tolist()
            is_team = recorded.table.id.startswith("agents-")  # after a fork, an agent can be in two
            for name, count in zip(recorded.table.names, counts, strict=True):
                steps[name] = steps.get(name, 0) + count if is_team else steps.get(name, count)
        return steps

    @cached_property
    def recorded(self) -> dict[str, list[str]]:
        """The attributes that `series` has for each name."""
        attributes: dict[str, list[str]] = {}
        for recorded in self._tables:
            for name in recorded.table.names:
                attributes[name] = list(dict.fromkeys([*attributes.get(name, ()), *recorded.attributes]))
        return attributes

    def series(self, name: str, attribute: str) -> "pd.Series":
        """Give one recorded attribute on a UTC index, at its component's step.

        A power or price is the mean over the step that starts at its stamp. A state is the value at its stamp, and
        has one more, for the end of the run.

        Args:
            name: A device, an agent, `grid`, or a bus, branch or meter such as `bus:2`.
            attribute: One of `recorded[name]`, such as `p_kw`.
        """
        import pandas as pd

        times, values = self._timed(name, attribute)
        index = pd.to_datetime(times + int(self._summary.clock.start.timestamp()), unit="s", utc=True).rename("time")
        return pd.Series(values, index, name=attribute)

    def _timed(self, name: str, attribute: str) -> tuple[Array, Array]:
        """The seconds from the start of the run at which it was recorded, and the values."""
        if name not in self.recorded:
            raise KeyError(f"nothing is called {name!r}.{hint(name, self.recorded)}")
        if attribute not in self.recorded[name]:
            raise KeyError(f"{name} has no record {attribute!r}.{hint(attribute, self.recorded[name])}")
        having = [r for r in self._tables if attribute in r.attributes and name in r.table.names]
        teams, cut = [recorded for recorded in having if recorded.table.id.startswith("agents-")], []
        for recorded in teams if len(teams) > 1 else having[:1]:
            position, is_woken = recorded.table.names.index(name), WOKEN in recorded.attributes
            for times, columns in recorded.chunks(self._summary.clock, list({attribute, *[WOKEN] * is_woken})):
                own = ~np.isnan(columns[WOKEN][:, position]) if is_woken else slice(None)
                cut.append((times[own], columns[attribute][own, position].copy()))
        times, values = (np.concatenate(arrays) for arrays in zip(*cut, strict=True))
        order = np.argsort(times, kind="stable")
        return times[order], values[order]  # type: ignore[return-value]

    def plan(self, agent: str, time: "str | datetime") -> "pd.DataFrame":
        """Give the plan that was in force at a time, on a UTC index of its steps' starts.

        Args:
            agent: An agent with `keep_plans`.
            time: Without an offset, it is read in the scenario's zone.

        Returns:
            Columns such as `store.p_kw`, `store.soc` (at the step's start) and `home.demand_kw`. `attrs["made"]` is
            when the plan came into force.
        """
        import pandas as pd

        agents, clock = [entry.name for entry in self._summary.agents], self._summary.clock
        if agent not in agents:
            raise KeyError(f"there is no agent {agent!r}.{hint(agent, agents)}")
        if agent not in self._plans:
            raise KeyError(f"{agent} has kept no plans; a planner does with `keep_plans: true`")
        seconds = clock.seconds(parse_time(time, clock.zone))
        if (plan := self._plans[agent].in_force(seconds, clock)) is None:
            span = f"{clock.text(0)} to {clock.text(clock.duration)}"
            raise KeyError(f"{agent} had no plan in force at {clock.text(seconds)}; the run is from {span}")
        index = clock.time(0).tz_convert("UTC") + pd.to_timedelta(plan.edges[:-1], unit="s")
        frame = pd.DataFrame(dict(plan.columns), index.rename("time"))
        frame.attrs["made"] = clock.time(plan.made).tz_convert("UTC")
        return frame

    def rounds(self, agent: str) -> "pd.DataFrame":
        """Give what an agent has recorded of its negotiations, such as residuals, by UTC `time` and `round`.

        Args:
            agent: A `coordinator`, or an agent that calls `seen.record_rounds`.
        """
        import pandas as pd

        if agent + ROUNDS not in self._plans:
            known = [name.removesuffix(ROUNDS) for name in self._plans if name.endswith(ROUNDS)]
            raise KeyError(f"{agent} has recorded no rounds.{hint(agent, known)}")
        clock = self._summary.clock
        tables = {
            clock.time(kept.made).tz_convert("UTC"): pd.DataFrame(dict(kept.columns)).astype({"round": int})
            for kept in self._plans[agent + ROUNDS].each(clock)
        }
        return pd.concat(tables, names=["time"]).droplevel(1).set_index("round", append=True)

    @cached_property
    def bill(self) -> "pd.DataFrame":
        """The site's bill, or the sum of the members', by local month: `total` is `energy + demand + fixed − sales`."""
        import pandas as pd

        months = monthly_bills(self._summary, self._tables)
        index = pd.PeriodIndex([month.month for month in months], freq="M", name="month")
        return pd.DataFrame({part: [getattr(month, part) for month in months] for part in PARTS}, index)

    @cached_property
    def bills(self) -> "pd.DataFrame":
        """Each member's bill over the run, with a row for each name. It has no rows for a site without members.

        The columns are `import_kwh` and `export_kwh` at the meter, their parts `shared_in_kwh` and `shared_out_kwh`,
        and those of `bill`.
        """
        import pandas as pd

        bills = self._summary.bills or MemberBills(names=[], columns={name: [] for name in (*ENERGIES, *PARTS)})
        return pd.DataFrame(bills.columns, pd.Index(bills.names, name="member"), dtype=float)

    @cached_property
    def devices(self) -> "pd.DataFrame":
        """Each device's totals over the run, with a row for each name.

        The columns are `drawn_kwh`, `fed_in_kwh`, `peak_kw` (either way, over a step) and its own `cost`; and
        `running_hours`, `starts`, `fuel_l` and `cycles`, which are NaN where they do not apply. `cycles` is the
        energy in and out at the terminals, over twice the capacity.
        """
        import pandas as pd

        totals = DeviceTotals.of(self._tables, self._summary.clock, self._summary.capacities_kwh)
        columns = {column: totals.by_device(column) for column in DEVICE_COLUMNS}
        return pd.DataFrame(columns, pd.Index(list(totals.kinds()), name="device"), dtype=float)

    @cached_property
    def cash_flow(self) -> "pd.DataFrame":
        """The undiscounted costs of each year from 0. It has no rows unless the scenario has `investment.years`.

        The columns are `investment`, `replacement`, `running`, `salvage` (negative) and `total`.
        """
        import pandas as pd

        parts = {part: getattr(self._summary.cash_flow, part, []) for part in CASH_FLOW_PARTS}
        return pd.DataFrame(parts, dtype=float).rename_axis("year")

    def plot(self, *titles: str) -> "Figure":
        """Draw the report's charts over time as one Plotly figure. A notebook needs `nbformat` to show it.

        Args:
            titles: Only these charts, such as `Storage`. Default: all.
        """
        from cosim.report.notebook import figure
        from cosim.report.time_charts import time_charts

        charts = time_charts(self._summary, self._tables)
        by_title = {chart.title: chart for chart in charts}
        for title in titles:
            if title not in by_title:
                raise KeyError(f"there is no chart {title!r}.{hint(title, by_title)}")
        return figure([by_title[title] for title in titles] or charts, self._summary.clock)

    def _repr_html_(self) -> str:
        from cosim.report.notebook import kpis_html

        return kpis_html(self._summary)

    def __repr__(self) -> str:
        state = "partial result" if self.partial else "result"
        return f"<{state} of {self.name}: cost {self.kpis.get('cost', 0):.6g}, {len(self.warnings)} warnings>"


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a stored result.

    Args:
        folder: The folder that a run wrote.

    Raises:
        InputError: If it holds no result.
    """
    path = Path(folder).absolute()
    summary = read_summary(path)
    tables, plans = stored_rows(path, summary)
    # A result of ordinary size is read at once, so that it outlives its folder.
    if sum(r.rows * len(r.attributes) * len(r.table.names) for r in tables) <= _VALUES_HELD:
        for recorded in tables:
            recorded.parts = list(recorded.chunks(summary.clock, recorded.attributes))
    for kept in plans.values():
        files = [part for part in kept.parts if isinstance(part, Path)]
        if kept.count <= _PLANS_HELD and sum(file.stat().st_size for file in files if file.exists()) < _VALUES_HELD:
            kept.parts = [read_plans(file, summary.clock) for file in files]
    return Result(summary, tables, path, plans)


def _numbers(kpis: Mapping[str, float | None]) -> dict[str, float]:
    return {name: math.nan if value is None else value for name, value in kpis.items()}
