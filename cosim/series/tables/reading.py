"""One column of a timed table as values over time, in the unit of a parameter."""

import re

import numpy as np

from cosim.clock import DAY, HOUR, Array, format_duration
from cosim.errors import listing
from cosim.series.plausible import size_doubts
from cosim.series.series import Steps
from cosim.series.tables import advice, meters
from cosim.series.tables.cover import IntervalValues, cover, in_run
from cosim.series.tables.options import ASSUMED, ColumnOptions, as_yaml
from cosim.series.tables.timed import TimedTable
from cosim.series.tables.times.intervals import Intervals
from cosim.series.tables.times.zones import to_wall
from cosim.series.units import conversion, is_amount, is_temperature, parse_unit, serves, unit_of
from cosim.series.weather_names import weather_columns

_TOTALS = {"power": (1, "kWh"), "flow": (1, "m³"), "irradiance": (1e-3, "kWh/m²")}
_FEWEST_FOR_OWN_STEP = 6
_ENERGY = r"(?i)energ|consum|usage|verbrauch|verbruik"


class TableReader:
    """One column as values in the unit of `parameter`. What is wrong outside the run counts as missing."""

    def __init__(self, timed: TimedTable, form: ColumnOptions, parameter: str, notes: list[str]) -> None:
        self.timed, self.form, self.parameter, self.notes, self.clock = timed, form, parameter, notes, timed.clock
        if form.column is None and len(timed.value_columns) > 1 and (choice := advice.for_several_series(timed)):
            raise ValueError(f"holds several series; {choice}")
        air = weather_columns(timed.value_columns).get("temp_air") if is_temperature(parameter) else None
        self.column = air if air and form.column is None else timed.column(form.column)
        if len(units := timed.units(self.column)) > 1 and (choice := advice.for_several_series(timed)):
            raise ValueError(f"has rows in {listing(units)}; {choice}")
        self.numbers = timed.numbers(self.column, parameter, form.unit)
        if "cumulative" not in form.model_fields_set and self._is_register():
            self.form = form = form.model_copy(update={"cumulative": True})
        if parameter in ("temp_air", "outdoor_c") or self.column is air or serves(parse_unit("W/m2"), parameter):
            self.numbers.values[self.numbers.values <= -99] = np.nan  # how weather files mark what is missing
        self.intervals = self._intervals()
        self.start, self.end = self.intervals.since(self.clock)
        self.judged = in_run(self.start, self.end, self.clock)
        self.unit_text = self._unit_text()
        self.unit = parse_unit(self.unit_text)
        self.factor, self.per_hour = conversion(self.unit, parameter) if self.unit else (1.0, form.cumulative)
        self.values = self._value_by_interval() * self.factor  # for each of `intervals`
        if is_temperature(parameter):
            is_air = parameter in ("temp_air", "outdoor_c") or self.column is air
            self.values = _in_celsius(self.values, form.unit or f"{self.column.name} {self.unit_text}", is_air)

    def _is_register(self) -> bool:
        """Whether the file says that it holds meter readings. Some say so of energy for each interval."""
        rows, unit = self.timed.intervals.rows[self.timed.intervals.slots.argsort()], parse_unit(self.numbers.unit)
        if self.column.registers is None or not self.column.registers[rows].all() or not (unit and is_amount(unit)):
            return False
        if falls := (np.diff(self.numbers.values[rows]) < 0).sum() > max(1, len(rows) / 5):
            self.notes.append("says that it holds meter readings, but they often fall; `cumulative` settles that")
        return not falls

    def _intervals(self) -> Intervals:
        """The column's own. It may have a coarser step than the rows, and an empty row off the step is left out."""
        timed, column = self.timed, self.column
        intervals = timed.intervals_of(column)
        filled = ~np.isnan(self.numbers.values) | self.numbers.unreadable
        short = intervals.end - intervals.start < 0.9 * intervals.steps
        off_step = (short | np.roll(short, -1 if intervals.stamp.marks == "end" else 1))[intervals.slots]
        odd = intervals.rows[off_step & ~filled[intervals.rows]]
        if len(odd) and filled[intervals.rows].any() and timed.intervals_of(column, filled).regular:
            intervals = timed.intervals_of(column, ~np.isin(np.arange(len(filled)), odd))
        apart = np.diff(np.flatnonzero(np.bincount(intervals.slots, filled[intervals.rows])))
        states_ends = timed.timing.until is not None or timed.timing.period is not None
        as_asked = self.form.fill is not None or self.form.cumulative or states_ends
        if as_asked or len(apart) + 1 < _FEWEST_FOR_OWN_STEP or apart.min() < 2 or (apart == apart.min()).mean() < 0.9:
            return intervals
        intervals = timed.intervals_of(column, filled)
        step = format_duration(round(np.median(intervals.steps)))
        self.notes.append(f"column {column.name!r} has a value only every {step}, which is read as its step")
        return intervals

    def _unit_text(self) -> str:
        timed, form, name, stated = self.timed, self.form, self.column.name, self.numbers.unit
        if form.unit and stated and parse_unit(stated) != parse_unit(form.unit):
            self.notes.append(f"states {stated} for column {name!r}, which is read as {form.unit}, as `unit` says")
        if not form.unit and not parse_unit(stated) and unit_of(self.parameter):
            metered = re.search(_ENERGY, name) or timed.timing.until or timed.table.form.endswith("a day in each row")
            may_be_energy = metered and serves(parse_unit("kWh"), self.parameter)
            if odd := stated or "".join(re.findall(r"[(\[]([^\s\d()]\S{1,10})[)\]]$", name)):
                self.notes.append(f"{odd} in column {name!r} is no known unit; nothing is converted. Set `unit`")
            elif may_be_energy and (self.intervals.steps != HOUR).any() and not form.cumulative:
                self.notes.append(f"column {name!r} states no unit; if it holds energy, set `unit: kWh`")
        return form.unit or stated

    def _value_by_interval(self) -> Array:
        timed, numbers, rows, slots = self.timed, self.numbers, self.intervals.rows, self.intervals.slots
        if len(bad := rows[numbers.unreadable[rows] & self.judged[slots]]):
            text, line = self.column.cells[bad[0]].as_py()[:60], timed.table.lines[bad[0]]
            raise ValueError(f"line {line}: {text!r} in column {self.column.name!r} is not a number")
        self._check_skipped()
        low, high = np.full((2, len(self.start)), np.nan)
        np.fmin.at(low, slots, numbers.values[rows])
        np.fmax.at(high, slots, numbers.values[rows])
        if len(twice := np.flatnonzero((low < high) & self.judged)):
            raise ValueError(self._two_values(twice[0]))
        if advice.sensors_at_own_times(timed):
            raise ValueError(f"may mix the rows of several series; {advice.for_several_series(timed)}")
        return np.where(low < high, np.nan, low if self.form.fill is None else np.nan_to_num(low, nan=self.form.fill))

    def _check_skipped(self) -> None:
        """A value in the hour that clocks skip shows that the file keeps another zone. Some portals pad it with 0."""
        for row, time in self.intervals.skipped.items():
            if not np.isnan(value := self.numbers.values[row]):
                text = (
                    f"line {self.timed.table.lines[row]} has a value for a time that does not exist in "
                    f"{self.timed.zone}, where the clocks go forward then"
                )
                remedy = f"{text}. {advice.for_skipped_time(self.timed)}"
                if value and 0 <= time - self.clock.start.timestamp() < self.clock.duration:
                    raise ValueError(remedy)
                padded = not value and np.nan_to_num(self.numbers.values[[max(row - 12, 0), row - 1]]).all()
                return self.notes.append(f"{text}; it is 0, and is left out" if padded else remedy)
        return None

    def _two_values(self, slot: int) -> str:
        rows = self.intervals.rows[self.intervals.slots == slot]
        values, lines = self.numbers.values, self.timed.table.lines
        first, second = sorted((rows[np.nanargmin(values[rows])], rows[np.nanargmax(values[rows])]))
        time = (self.end if self.intervals.stamp.marks == "end" else self.start)[slot]
        return (
            f"has two different values for {self.clock.text(time)}: {values[first]:g} on line {lines[first]} and "
            f"{values[second]:g} on line {lines[second]}; "
            + advice.for_two_values(self.timed, first, second, self.intervals.start[slot])
        )

    @property
    def looks_counted(self) -> bool:
        """Whether the values seem to be a meter's readings, perhaps with a reset or a restart each day."""
        if self.unit and not is_amount(self.unit):
            return False
        known = ~np.isnan(self.values)
        rises = np.diff(self.values[known])
        if meters.looks_like_readings(self.values[known]):
            return True
        restarts = meters.daily_restarts(to_wall(self.intervals.start[known], self.timed.zone), self.values[known])
        named = re.search(r"(?i)today|daily|heute|tages|day.?yield|yield.?day", self.column.name)
        return restarts is not None and (rises > 0).sum() >= (1 if named else 6) * restarts.sum()

    def pieces(self) -> IntervalValues:
        """In the parameter's unit, and in seconds from the start of the run."""
        return self._between_readings() if self.form.cumulative else self._in_intervals()

    def _in_intervals(self) -> IntervalValues:
        intervals, form, notes = self.intervals, self.form, self.notes
        if "cumulative" not in form.model_fields_set and (self.per_hour or not self.unit) and self.looks_counted:
            notes.append(f"column {self.column.name!r} counts up; if it holds meter readings, set `cumulative: true`")
        if intervals.stamp.doubt:
            notes.append(intervals.stamp.doubt)
        steps = np.unique(intervals.steps[self.judged])
        if len(steps) > 1 and steps[-1] > 1.5 * steps[0] >= 1.5 and not form.hold:
            notes.append(f"has rows of {listing(format_duration(round(step)) for step in steps)} in the run")
        values = self.values / ((self.end - self.start) / HOUR if self.per_hour else 1)
        if form.scale == 1 and self.end[-1] - self.start[0] >= DAY:
            notes.extend(size_doubts(values, self.parameter, self.unit_text))
        return self._to_the_end(IntervalValues(self.start, self.end, values, intervals.steps, np.zeros(len(values))))

    def _to_the_end(self, pieces: IntervalValues) -> IntervalValues:
        """The last row goes on with `hold`, and where a stamp that nobody asked for took the run's last interval."""
        lacking, stamp = self.clock.duration - self.end[-1], self.intervals.stamp
        if self.form.hold and not self.per_hour:
            unusual = len(self.start) > 1 and self.clock.duration - self.start[-1] > 2 * (self.end - self.start).max()
        elif stamp.basis in ("publisher", "rows") and stamp.marks != "start" and lacking <= self.intervals.steps[-1]:
            unusual = self.values[-1] != 0
        else:
            return pieces
        if lacking > 0 and unusual:
            self.notes.append(f"has no row for the time after {self.clock.text(self.end[-1])}; its last value is held")
        pieces.end = np.append(pieces.end[:-1], max(pieces.end[-1], self.clock.duration))
        return pieces

    def _between_readings(self) -> IntervalValues:
        """A row that gives both ends of an interval holds the reading at its end."""
        if self.unit and not is_amount(self.unit):
            raise ValueError(f"holds {self.unit.quantity}, which no meter counts up; drop `cumulative` or set `unit`")
        intervals, timing, known = self.intervals, self.timed.timing, ~np.isnan(self.values)
        says_end = timing.until or timing.period or self.column.registers is not None
        both_ends = bool(says_end) and self.form.stamp != "start"
        share = 1 if both_ends else {"start": 0, "middle": 0.5, "end": 1}[intervals.stamp.marks]
        times, readings = ((1 - share) * self.start + share * self.end)[known], self.values[known]
        restarts = meters.daily_restarts(to_wall(times + self.clock.start.timestamp(), self.timed.zone), readings)
        if restarts is not None:
            readings = meters.counted_on(times, readings, restarts, self.clock, self.notes)
        step = np.inf if self.form.hold else float(np.median(intervals.steps))
        return meters.hourly_rates(times, readings, step, intervals.regular, self.clock, self.notes)

    def series(self) -> Steps:
        return cover(self.pieces(), self.form.max_gap, self.clock, self.timed.history, self.notes, self._advice)

    def _advice(self, begin: float, end: float, max_gap: str | None) -> str:
        """What to do about missing time. Without `max_gap` it lies before or after all rows."""
        timed, form, intervals = self.timed, self.form, self.intervals
        if where := advice.completed(timed):
            return f"Other rows continue these: set `where: {as_yaml(where)}`"
        empty = (np.isnan(self.values) & (self.end > begin) & (self.start < end)).any()
        effect = "spreads what the meter counted over it" if form.cumulative else "interpolates it"
        bridge = f"`max_gap: {max_gap}` {effect}"
        if empty and (others := advice.filled_in_turn(timed, self.column, intervals.rows)):
            return (
                f"Its values go on in {timed.table.names(others)}; give each column `fill: 0`, and add them in a `sum`"
            )
        if empty and not form.cumulative:
            return "`fill` gives empty cells a value" + (f", or {bridge}" if max_gap else "")
        if end <= self.start[0] and not max_gap:
            return advice.for_late_start(timed, intervals, end - begin)
        if not (form.hold or form.cumulative or self.per_hour) and advice.is_written_on_change(intervals):
            return "If each row holds until the next, set `hold: true`"
        return bridge if max_gap else ""

    def described(self, series: Steps) -> str:
        """Unit, zone, stamp and total, in one line."""
        timed, wanted = self.timed, unit_of(self.parameter)
        mean = float(series.means(np.array([0.0, self.clock.duration]))[0])
        total = f"a mean of {mean:.6g}"
        if wanted and wanted.quantity in _TOTALS:
            factor, name = _TOTALS[wanted.quantity]
            total = f"{mean * wanted.factor * factor * self.clock.duration / HOUR:,.6g} {name}"
        rows = f" where {as_yaml(timed.options.where)}" if timed.options.where else ""
        unit = f"in {self.unit_text}" if self.unit else "without a unit, so as it stands"
        zone = "with their own offsets" if timed.timing.has_offsets else f"in {timed.zone}"
        marks = "a meter's reading" if self.form.cumulative else f"the {self.intervals.stamp.marks} of its interval"
        stated = {"zone": timed.states_zone, "unit": self.unit or not wanted}
        stated["stamp"] = self.form.cumulative or self.intervals.stamp.basis not in ("default", "rows")
        assumed = ", ".join(f"`{key}`" for key, is_stated in stated.items() if not is_stated)
        text = f"{self.column.name!r}{rows} {unit}; times {zone}, each {marks}; {total} in the run"
        return f"{text}, for {self.parameter}" + f". {ASSUMED} {assumed}" * bool(assumed)


def _in_celsius(values: Array, unit: str, is_air: bool) -> Array:
    """From °F where the unit or the column's name says so. Air that is above 150 throughout is in kelvins."""
    if re.search(r"(?i)(?:°|deg\.? ?|[(\[])f\b|fahrenheit", unit):
        return (values - 32) / 1.8
    return values - 273.15 if is_air and np.fmin.reduce(values) > 150 else values
