"""A tariff of the US Utility Rate Database (OpenEI), as its API or its bulk download writes it."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.billing.tariff import EnergyCharge, PeakCharge, Ratchet, Tariff, Tier
from cosim.clock import DAY, HOUR, Clock, Indices
from cosim.errors import listing
from cosim.series.calendar import joined_steps
from cosim.series.local_time import cells, months_of

# Keys are compared in small letters. These are the names of the bulk download, and of older versions of the API.
_ENDINGS = {"strux": "structure", "sched": "schedule", "keyvals": "attrs"}
_SYNONYMS = {
    "demandreactpwrcharge": "demandreactivepowercharge",
    "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit",
}
_NOT_BILLED = {
    "demandreactivepowercharge": "a charge on reactive power",
    "coincidentratestructure": "a coincident demand charge",
    "demandratchetpercentage": "a demand ratchet by month",
    "fueladjustmentsmonthly": "monthly fuel adjustments",
    "energyattrs": "further terms for energy",
    "demandattrs": "further terms for demand",
    "fixedattrs": "further fixed terms",
}
_BILLED = re.compile(
    r"(energy|demand)(ratestructure|week(day|end)schedule)|flatdemand(structure|months|unit)|demand(rateunit|window)"
    r"|lookback(percent|range|months)|fixedcharge(firstmeter|units)|mincharge(units)?|(fixed|min)monthlycharge"
    r"|annualmincharge|dgrules|usenetmetering"
)
_NO_CHARGE = re.compile(
    r"_id|label|uri|revisions|approved|is_?default|eia(id)?|country|sector|description|super[cs]edes|phasewiring"
    r"|(utility|source|service|voltage|peakkw).*|.*(name|date|comments)|(min|max)(demand|energy|voltage)"
    r"|(demand|energy)(min|max|units|history)|coincident.*(unit|units|schedule)|fixedchargeeaaddl"
)
"""Fields that describe a tariff, say who may take it, or price further meters. Any other is billed or named."""
_ENERGY_UNITS = ("kwh", "kwh daily", "kwh/kw", "kwh/kw daily")
_AT_ANY_TIME = "at any time"
_PER = {"$/month": "month", "$/day": "day", "$/year": "year"}
_METERING = ("net metering", "net billing instantaneous", "net billing hourly", "buy all sell all")


def read_tariff(path: Path, clock: Clock, history: int, notes: list[str]) -> Tariff:
    """Read one tariff, and lay its schedules over a run.

    Args:
        history: The seconds before the run for which prices are needed.
        notes: Gets a line for what the file holds and the bill leaves out, and for what is assumed.

    Raises:
        ValueError: The file is no such tariff.
    """
    rate = _Rate(_entry(path), clock, history)
    fixed = rate.amounts("fixedchargefirstmeter", "fixedchargeunits", month="fixedmonthlycharge")
    least = rate.amounts("mincharge", "minchargeunits", month="minmonthlycharge", year="annualmincharge")
    energy, ratchet = rate.energy(), rate.ratchet(int(months_of(clock).names[0][-2:]))
    by_peak = any(tier.per_peak_kw for tiers in energy.tiers for tier in tiers)
    tariff = Tariff(
        energy=energy,
        peaks=list(rate.peaks(ratchet is not None)),
        billing_demand=rate.billing_demand() if ratchet or by_peak else None,
        ratchet=ratchet,
        fixed_per_month=fixed["month"] + fixed["year"] / 12,
        fixed_per_day=fixed["day"],
        least_per_month=least["month"],
        least_per_day=least["day"],
        least_per_year=least["year"],
    )
    if left_out := list(dict.fromkeys(rate.left_out())):
        notes.append(f"has what is not billed here: {'; '.join(left_out)}")
    if ratchet and any(peak.name != _AT_ANY_TIME for peak in tariff.peaks):
        notes.append(
            "does not say which demand charges its ratchet (`lookbackpercent`) covers. As in SAM, the timed ones too "
            "bill the month's peak at any time, or the ratchet's floor"
        )
    return tariff


def _entry(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        try:
            data = json.loads(content)
        except UnicodeDecodeError:  # only its comments hold more than ASCII
            data = json.loads(content.decode("latin-1"))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: this is not JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("is nested too deeply to be a tariff") from None
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    entries = data.get("items", [data]) if isinstance(data, dict) else data
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError("is no tariff of the Utility Rate Database, which has keys such as `energyratestructure`")
    if len(entries) != 1:
        names = listing(repr(entry.get("name", entry.get("rateName"))) for entry in entries)
        raise ValueError(f"holds {len(entries)} tariffs, and must hold one{names and ': ' + names}")
    return {_spelt(key): value for key, value in entries[0].items() if value not in (None, "", [])}


def _spelt(key: str) -> str:
    key = key.lower()
    for short, full in _ENDINGS.items():
        key = key.removesuffix(short) + full if key.endswith(short) else key
    return _SYNONYMS.get(key, key)


def _number(value: object, place: str) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):  # type: ignore[arg-type]
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{place} is {str(value)[:40]!r}; it must be a number")


class _Rate:
    """One entry of the database, with its keys in the spelling of the API."""

    def __init__(self, entry: Mapping[str, Any], clock: Clock, history: int) -> None:
        if not entry.keys() & {"energyratestructure", "demandratestructure", "flatdemandstructure"}:
            raise ValueError("has no `energyratestructure` or demand charge; is it from the Utility Rate Database?")
        self._entry, self._hours = entry, cells(clock, range(0, DAY, HOUR), -history)
        older = {"true": _METERING[0], "false": _METERING[1]}.get(str(entry.get("usenetmetering")).lower(), "")
        self._metering = str(entry.get("dgrules", older)).strip().lower()

    def amounts(self, key: str, unit_key: str, **older: str) -> dict[str, float]:
        """A charge for each month, day and year. `older` names the keys that held it before there were units."""
        amounts = dict.fromkeys(_PER.values(), 0.0)
        if key not in self._entry:
            return amounts | {per: _number(self._entry.get(name, 0), name) for per, name in older.items()}
        unit = str(self._entry.get(unit_key, "$/month")).strip().lower()
        if unit not in _PER:
            raise ValueError(f"{unit_key} is {unit!r}; it must be one of {listing(_PER)}")
        return amounts | {_PER[unit]: _number(self._entry[key], key)}

    def energy(self) -> EnergyCharge:
        tiers: Sequence[Sequence[Tier]] = [[Tier(0)]]
        week = np.zeros((2, 12, 24), int)
        if "energyratestructure" in self._entry:
            tiers = self._structure("energyratestructure")
            week = self._week("energy", len(tiers))
        periods = joined_steps(self._hours.edges, self._by_hour(week).astype(float))
        return EnergyCharge(periods, tiers, self._metering not in _METERING[1:], week[0].tolist(), not self._metering)

    def ratchet(self, first_month: int) -> Ratchet | None:
        """`first_month` is that of the run, from 1 for January."""
        share, months = (_number(self._entry.get(key, 0), key) for key in ("lookbackpercent", "lookbackrange"))
        if not 0 <= share <= 1:
            raise ValueError(f"lookbackpercent is {share:g}; it is a share from 0 to 1")
        if months < 0 or months % 1:
            raise ValueError(f"lookbackrange is {months:g}; it must be a whole number of months")
        counted = self._entry.get("lookbackmonths", [False] * 12)
        if not isinstance(counted, list) or len(counted) != 12 or any(each not in (0, 1) for each in counted):
            raise ValueError("lookbackmonths must hold true or false for each of 12 months")
        if not share or not (months or any(counted)):
            return None
        counted = [bool(each) or not any(counted) for each in counted]
        return Ratchet(share, int(months) or 11, counted[first_month - 1 :] + counted[: first_month - 1])

    def billing_demand(self) -> PeakCharge:
        always = joined_steps(self._hours.edges, np.ones(len(self._hours.month)))
        return PeakCharge("billing demand", always, [Tier(0)], self._interval())

    def peaks(self, ratcheted: bool) -> Iterator[PeakCharge]:
        """The demand charges. Under a ratchet, each applies all through the months that have its period."""
        interval = self._interval()
        for key in ("flatdemandstructure", "demandratestructure"):
            structure = self._structure(key) if key in self._entry else []
            if not any(tier.price for tiers in structure for tier in tiers):
                continue
            if flat := key == "flatdemandstructure":
                week = self._schedule("flatdemandmonths", (12,), len(structure))[None, :, None]
            else:
                week = self._week("demand", len(structure))
            for number, tiers in enumerate(structure):
                holds = (week == number).any((0, 2), keepdims=True) if ratcheted else week == number
                by_hour = self._by_hour(np.broadcast_to(holds, (2, 12, 24)).astype(int))
                if any(tier.price for tier in tiers) and by_hour.any():
                    applies = joined_steps(self._hours.edges, by_hour.astype(float))
                    yield PeakCharge(
                        _AT_ANY_TIME if flat else f"in period {number}", applies, tiers, interval, ratcheted
                    )

    def left_out(self) -> Iterator[str]:
        """What the entry holds that may bear on a bill, and is not billed."""
        for key, value in self._entry.items():
            if not (_BILLED.fullmatch(key) or _NO_CHARGE.fullmatch(key)) and _holds_something(value):
                yield f"{_NOT_BILLED.get(key, 'a field that is not known')} (`{key}`)"
        if _holds_something(self._entry.get("lookbackpercent")) and not self.ratchet(1):
            yield "a demand ratchet without `lookbackrange` or `lookbackmonths` (`lookbackpercent`)"
        for key, structure in (("flatdemandunit", "flatdemandstructure"), ("demandrateunit", "demandratestructure")):
            if structure in self._entry:
                units = [(self._entry.get(key), key), *((unit, structure) for unit in _units(self._entry[structure]))]
                for unit, place in units:
                    if str(unit or "kW").strip().lower() != "kw":
                        yield f"demand in {unit}, which is billed as kW (`{place}`)"
        if self._metering not in ("", *_METERING[:2]):
            instead = "exports are sold in each step of the grid" if self._metering in _METERING else "net metering"
            yield f"{self._entry['dgrules']!r} (`dgrules`), in whose place {instead}"

    def _interval(self) -> int:
        interval = round(60 * _number(self._entry.get("demandwindow", 0), "demandwindow")) or 900
        if interval < 60 or DAY % interval:
            raise ValueError(f"demandwindow is {interval / 60:g} minutes, which does not divide a day")
        return interval

    def _structure(self, key: str) -> list[list[Tier]]:
        periods = self._entry[key]
        if not isinstance(periods, list):
            raise ValueError(f"{key} must be a list of periods, each a list of tiers")
        return [self._tiers(period, f"{key}[{number}]") for number, period in enumerate(periods)]

    def _tiers(self, period: Any, place: str) -> list[Tier]:
        if isinstance(period, dict) and len(period) == 1:  # the bulk download's {"energyRateTiers": [...]}
            (period,) = period.values()
        if not period or not isinstance(period, list) or not all(isinstance(tier, dict) for tier in period):
            raise ValueError(f'{place} must be a list of tiers, such as [{{"rate": 0.1}}]')
        tiers: list[Tier] = []
        for number, written in enumerate(period):
            at, keys = (
                f"{place}[{number}]",
                {key: value for key, value in written.items() if value is not None or key == "rate"},
            )
            if unknown := keys.keys() - {"rate", "adj", "max", "sell", "unit"}:
                raise ValueError(f"{at} has {min(unknown)!r}; a tier takes rate, adj, max, sell and unit")
            rate, adj, sell = (_number(keys.get(key, 0), f"{at}.{key}") for key in ("rate", "adj", "sell"))
            unit = str(keys.get("unit", "kWh")).strip().lower() if place.startswith("energy") else "kwh"
            if unit not in _ENERGY_UNITS:
                raise ValueError(f"{at}.unit is {keys['unit']!r}; it must be kWh, kWh daily, kWh/kW or kWh/kW daily")
            up_to = _number(keys["max"], f"{at}.max") if "max" in keys else math.inf
            tiers.append(Tier(rate + adj, up_to, sell, "daily" in unit, "/kw" in unit))
        ends = [0.0, *(tier.up_to for tier in tiers[:-1]), math.inf]
        if len({tier[3:] for tier in tiers}) == 1 and ends != sorted(ends):
            raise ValueError(f"{place} has tiers whose `max` does not rise")
        return tiers

    def _week(self, kind: str, periods: int) -> Indices:
        return np.array([self._schedule(f"{kind}{days}schedule", (12, 24), periods) for days in ("weekday", "weekend")])

    def _schedule(self, key: str, shape: tuple[int, ...], periods: int) -> Indices:
        if key not in self._entry and periods == 1:
            return np.zeros(shape, int)
        if key not in self._entry:
            raise ValueError(f"has no `{key}`, which says when each of its {periods} periods holds")
        try:
            schedule = np.array(self._entry[key], dtype=float)
        except (TypeError, ValueError, OverflowError):
            schedule = np.empty(0)
        if schedule.shape != shape:
            raise ValueError(
                f"{key} must hold a period's number for each of 12 months{' and 24 hours' * (len(shape) - 1)}"
            )
        if (wrong := ~np.isin(schedule, range(periods))).any():
            place = "".join(f"[{index}]" for index in np.argwhere(wrong)[0])
            raise ValueError(f"{key}{place} is {schedule[wrong][0]:g}, and the periods are 0 to {periods - 1}")
        return schedule.astype(int)

    def _by_hour(self, week: Indices) -> Indices:
        hours = self._hours
        return week[(hours.weekday >= 5).astype(int), hours.month - 1, hours.second // HOUR]


def _units(value: object) -> Iterator[object]:
    """The `unit` of each tier of a structure."""
    if isinstance(value, dict):
        yield value.get("unit")
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        yield from _units(item)


def _holds_something(value: object) -> bool:
    if isinstance(value, dict):
        return any(_holds_something(item) for key, item in value.items() if key not in ("unit", "max"))
    return any(map(_holds_something, value)) if isinstance(value, list) else bool(value)
