"""How the microgrids share out their power among their stores, and what they curtail (sections 4.4 and 4.5.3)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.balancing.filling import cave_fill
from agents.balancing.layout import Sums
from agents.balancing.messages import HIGH, LOW, UNCURTAILED, TradeAnswer
from agents.balancing.slot_targets import SlotTargets
from agents.balancing.stores import StoreRange
from cosim.clock import Array, Span


class Survey(NamedTuple):
    """The microgrids at the start of a slice. The arrays have a value, or a row, for each cell."""

    span: Span
    room: StoreRange
    idle_kw: Array
    curtailable_kw: Array
    bounds_kw: Array


class Allocation:
    """Its methods give each store's power and each cell's curtailment."""

    def __init__(self, duties: SlotTargets) -> None:
        self._duties, self._layout, self._stores = duties, duties.layout, duties.stores
        rules = np.array([controller.allocation for controller in duties.controllers])[self._stores.owner]
        self._by_target, self._by_flexibility = (
            chosen if (chosen := rules == rule).any() else None for rule in ("target", "flexibility")
        )

    def follow(self, survey: Survey, draw_kw: Array, spill_kw: Array) -> tuple[Array, Array]:
        """For each microgrid's draw, of which `spill_kw` is curtailment in any case. Else PV is curtailed last."""
        layout, stores, room = self._layout, self._stores, survey.room
        low_kw, high_kw = room.low_kw, room.high_kw
        if self._duties.has_islands:
            cut_off = self._duties.islanded[stores.owner]
            low_kw, high_kw = np.where(cut_off, room.floor_kw, low_kw), np.where(cut_off, room.ceiling_kw, high_kw)
        flexible_kw = draw_kw - layout.total(survey.idle_kw)
        store_kw = self._fill(survey, low_kw, high_kw, flexible_kw - spill_kw, stores.total)
        cut = (flexible_kw - stores.total(store_kw)) / np.maximum(layout.total(survey.curtailable_kw), 1e-12)
        return store_kw, np.minimum(np.maximum(cut, 0), 1)[layout.owner] * survey.curtailable_kw

    def obey(
        self, survey: Survey, answers: Sequence[TradeAnswer | None], store_kw: Array, curtailed_kw: Array
    ) -> tuple[Array, Array]:
        """Overrule that with the offline optimum, or with what the lines allow. Lines come before targets."""
        room, allowed_kw = survey.room, np.tile([-np.inf, np.inf], (len(curtailed_kw), 1))
        store_kw = store_kw.copy()
        for answer, cells, stores in zip(answers, self._layout.cells, self._stores.spans, strict=True):
            if answer and answer.dictate:
                store_kw[stores] = np.clip(answer.dictate.store_kw, room.low_kw[stores], room.high_kw[stores])
                curtailed_kw[cells] = np.clip(answer.dictate.curtailed_kw, 0, survey.curtailable_kw[cells])
            if answer and answer.allowed_kw is not None:
                allowed_kw[cells] = answer.allowed_kw
        own_kw = survey.idle_kw + self._stores.at_cells(store_kw) + curtailed_kw
        draw_kw, bounds, cell = np.clip(own_kw, *allowed_kw.T), survey.bounds_kw, self._stores.cell
        if not (moved := np.abs(draw_kw - own_kw) > 1e-7).any():
            return store_kw, curtailed_kw
        below, above = (draw_kw < bounds[:, LOW])[cell], (draw_kw > bounds[:, HIGH])[cell]
        low_kw = np.where(below, room.floor_kw, np.where(above, room.high_kw, room.low_kw))
        high_kw = np.where(below, room.low_kw, np.where(above, room.ceiling_kw, room.high_kw))
        least_kw = np.clip(draw_kw - bounds[:, UNCURTAILED], 0, survey.curtailable_kw)
        # A surplus that is being curtailed in good time stays so, but for what a line takes off the draw.
        least_kw = np.maximum(least_kw, curtailed_kw + np.minimum(draw_kw - own_kw, 0))
        held_kw = self._fill(survey, low_kw, high_kw, draw_kw - survey.idle_kw - least_kw, self._stores.at_cells)
        return np.where(moved[cell], held_kw, store_kw), np.where(moved, least_kw, curtailed_kw)

    def _fill(self, survey: Survey, low_kw: Array, high_kw: Array, totals_kw: Array, total: Sums) -> Array:
        """Equal powers, or by `allocation: target` equal departures from the steady ones."""
        if self._by_flexibility is not None:
            best_kw = np.where(self._by_flexibility, self._stores.most_flexible_kw(survey.span), [low_kw, high_kw])
            low_kw, high_kw = _nearest_range(np.clip(best_kw, low_kw, high_kw), low_kw, high_kw, totals_kw, total)
        if self._by_target is None:
            return cave_fill(low_kw, high_kw, totals_kw, total.owner)
        origin_kw = survey.room.steady_kw * self._by_target
        return origin_kw + cave_fill(low_kw - origin_kw, high_kw - origin_kw, totals_kw - total(origin_kw), total.owner)


def _nearest_range(best_kw: Array, low_kw: Array, high_kw: Array, totals_kw: Array, total: Sums) -> Array:
    """A kW outside its best range costs any store a kW of flexibility, so none leaves it while another has room."""
    least_kw, most_kw = total(best_kw)
    below, above = (totals_kw < least_kw)[total.owner], (totals_kw > most_kw)[total.owner]
    return np.where(below, [low_kw, best_kw[0]], np.where(above, [best_kw[1], high_kw], best_kw))
