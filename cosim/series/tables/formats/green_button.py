"""Green Button XML (NAESB's ESPI): an Atom feed whose links tie blocks of readings to their kind and unit."""

import io
from collections.abc import Iterator
from decimal import Decimal
from xml.etree.ElementTree import Element

import numpy as np

from cosim.series.tables.table import Column, DataTable, cells_of, check_size

_UNITS = {"72": "Wh", "38": "W", "73": "varh", "63": "var", "61": "VA", "42": "m3", "134": "L", "29": "V", "5": "A"}
_DIRECTIONS = {"1": "delivered", "19": "received", "4": "net", "20": "total"}
_REGISTERS = ("1", "2", "3", "9", "13")  # `accumulationBehaviour`: bulk, cumulative (2 kinds), summation, latching
_MOST_DEPTH = 50
_MOST_ELEMENTS = 10_000_000


def read_green_button(text: str) -> DataTable:
    """One row for each reading. `channel` tells directions, units and lengths of interval apart."""
    entries = _parsed(text)
    kinds = {_link(entry, "self"): kind for entry in entries if (kind := entry.find(".//ReadingType")) is not None}
    meters = [entry for entry in entries if entry.find(".//MeterReading") is not None]
    channels: dict[tuple[int, Element], list[Element]] = {}
    for entry in entries:
        if readings := entry.findall(".//IntervalReading"):
            channels.setdefault(_channel(entry, meters, kinds), []).extend(readings)
    if not channels:
        raise ValueError("is XML without Green Button readings; export the data as CSV or xlsx")
    rows: list[tuple[str, ...]] = []
    registers: list[bool] = []
    for name, ((_, kind), readings) in zip(_names([kind for _, kind in channels]), channels.items(), strict=True):
        if (code := kind.findtext("uom", "").strip()) not in _UNITS and len(channels) == 1:
            raise ValueError(f"has readings in the unit of code {code}, which is none of power, energy or volume")
        if code in _UNITS:
            rows.extend((*row, name, _UNITS[code]) for row in _rows(readings, kind))
            registers += [kind.findtext("accumulationBehaviour", "").strip() in _REGISTERS] * len(readings)
    check_size(rows=len(rows), columns=5)
    header = ("start", "end", "value", "channel", "unit")
    columns = [Column(i + 1, (name,), cells_of([row[i] for row in rows])) for i, name in enumerate(header)]
    columns[2].registers = np.array(registers, dtype=bool)
    return DataTable("Green Button XML", columns, np.arange(len(rows)) + 1, separator=",")


def _parsed(text: str) -> list[Element]:
    """The entries, without namespaces. A DTD could name other files, or expand without end."""
    from defusedxml import DTDForbidden
    from defusedxml.ElementTree import iterparse

    depth, entries = 0, []
    try:
        events = iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True)
        for count, (event, element) in enumerate(events):
            depth += 1 if event == "start" else -1
            if depth > _MOST_DEPTH or count > 2 * _MOST_ELEMENTS:
                raise ValueError(f"is XML nested more than {_MOST_DEPTH} deep, or of over {_MOST_ELEMENTS:,} elements")
            element.tag = element.tag.rpartition("}")[2]
            if event == "end" and element.tag == "entry":
                entries.append(element)
    except DTDForbidden:
        raise ValueError("is XML with a DOCTYPE, which is not read; delete that line") from None
    return entries


def _links(entry: Element, relation: str) -> list[str]:
    return [link.get("href", "").rstrip("/") for link in entry.findall("link") if link.get("rel") == relation]


def _link(entry: Element, relation: str) -> str:
    return next(iter(_links(entry, relation)), f"unnamed {id(entry)}")


def _channel(block: Element, meters: list[Element], kinds: dict[str, Element]) -> tuple[int, Element]:
    """Which meter a block is of, and its `ReadingType`."""
    for number, meter in enumerate(meters):
        related, own = _links(meter, "related"), _link(meter, "self") + "/"
        if _link(block, "up") in related or any(_link(block, way).startswith(own) for way in ("up", "self")):
            for link, kind in kinds.items():
                if any(link.endswith(href) or href.endswith(link) for href in related if href):
                    return number, kind
    if len(kinds) != 1:
        raise ValueError("is Green Button XML that does not say in which unit its readings are")
    return 0, next(iter(kinds.values()))


def _names(kinds: list[Element]) -> list[str]:
    names = [_DIRECTIONS.get(kind.findtext("flowDirection", "").strip(), "readings") for kind in kinds]
    return [name if names.count(name) == 1 else f"{name} {names[: i + 1].count(name)}" for i, name in enumerate(names)]


def _rows(readings: list[Element], kind: Element) -> Iterator[tuple[str, str, str]]:
    """Start, end and value. A reading without a length, as of a register, stands for the time since the last one."""
    power, before = int(kind.findtext("powerOfTenMultiplier", "").strip() or 0), None
    for reading in sorted(readings, key=lambda reading: Decimal(reading.findtext("timePeriod/start") or 0)):
        start, value = reading.findtext("timePeriod/start"), reading.findtext("value", "").strip()
        length = reading.findtext("timePeriod/duration") or kind.findtext("intervalLength")
        if not start or not length:
            raise ValueError("is Green Button XML with a reading that has no start or no duration")
        end = int(Decimal(start)) + int(Decimal(length))
        begins = int(Decimal(start)) if Decimal(length) else min(before or end, end - 1)
        yield str(begins), str(before := end), value and f"{Decimal(value).scaleb(power):e}"
