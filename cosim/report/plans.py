"""An agent's kept plans as a section with a slider, beside what happened."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from cosim.clock import Clock
from cosim.report.page import Line, PlanSlider
from cosim.report.time_charts import recorded_line
from cosim.results.journal import ROUNDS
from cosim.results.plans import KeptPlans
from cosim.results.records import Recorded

_MOST_VALUES = 2_000_000
_MOST_COLUMNS = 24
_FIRST = ("grid.p_kw", ".soc", ".demand_kw", ".available_kw", ".buy_per_kwh", ".volume_m3")


def plan_sliders(plans: Mapping[str, KeptPlans], tables: Sequence[Recorded], clock: Clock) -> Iterator[PlanSlider]:
    for agent, kept in plans.items():
        first = next(kept.each(clock), None)
        if first is None or agent.endswith(ROUNDS):
            continue
        happened = dict(islice(_happened(list(first.columns), tables, clock), _MOST_COLUMNS))
        every = -(-kept.count * len(first.edges) * (len(happened) + 1) * len(plans) // _MOST_VALUES)
        shown = list(islice(kept.each(clock), 0, None, every))
        courses = [
            np.concatenate([plan.columns.get(name, np.full(len(plan.edges) - 1, np.nan)) for plan in shown])
            for name in happened
        ]
        note = "What it planned and expected, dashed, over what happened. The arrow keys move the slider."
        if every > 1 or len(happened) < len(first.columns):
            note += f" Of {kept.count:,} plans, {len(shown):,} are here" if every > 1 else " All plans are here"
            note += f", with {len(happened)} of {len(first.columns)} columns; result.plan() has the whole of each."
        labels = [clock.text(plan.made) for plan in shown]
        yield PlanSlider(f"{agent}: plans", [*happened.values()], labels, [plan.edges for plan in shown], courses, note)


def _happened(columns: list[str], tables: Sequence[Recorded], clock: Clock) -> Iterator[tuple[str, Line]]:
    """The record that goes with each column. One column of each telling kind is first, as the page opens with those."""
    leading = [next((column for column in columns if column.endswith(end)), None) for end in _FIRST]
    for column in dict.fromkeys([*filter(None, leading), *columns]):
        name, _, attribute = column.rpartition(".")
        if line := recorded_line(tables, "grid" if name == "market" else name, attribute, column, clock):
            yield column, line
