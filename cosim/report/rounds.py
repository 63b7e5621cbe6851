"""What agents have recorded round by round, such as the residuals of a negotiation."""

from collections.abc import Iterator, Mapping
from itertools import islice

from cosim.clock import Clock
from cosim.report.page import Figure, plain
from cosim.results.journal import ROUNDS
from cosim.results.plans import KeptPlans

_MOST_LINES = 12
_MOST_AGENTS = 4


def round_figures(plans: Mapping[str, KeptPlans], clock: Clock) -> Iterator[Figure]:
    """A figure for each agent and record, with a line for each of some negotiations that are spread over the run."""
    for name in islice((name for name in plans if name.endswith(ROUNDS)), _MOST_AGENTS):
        kept = plans[name]
        shown = list(islice(kept.each(clock), 0, None, -(-kept.count // _MOST_LINES)))
        note = f"{len(shown)} of {kept.count:,} negotiations; result.rounds() has all." * (len(shown) < kept.count)
        for column in dict.fromkeys(column for each in shown for column in each.columns if column != "round"):
            having = [each for each in shown if column in each.columns]
            lines = [
                {"name": clock.text(each.made), "x": each.columns["round"], "y": each.columns[column], "mode": "lines"}
                for each in having
            ]
            is_size = all((each.columns[column] >= 0).all() for each in having)
            scale = {"type": "log", "dtick": 1, "exponentformat": "power"} if is_size else {}
            axis = {"title": {"text": plain(column)}, **scale}
            layout = {"xaxis": {"title": {"text": "round"}}, "yaxis": axis, "showlegend": True}
            yield Figure(f"{name.removesuffix(ROUNDS)}: {column} by round", lines, layout, note)
