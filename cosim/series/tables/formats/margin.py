"""What the lines around a table say of it: units, the place, and which end of an interval a time marks."""

import re

from cosim.series.tables.table import Column, DataTable
from cosim.series.units import parse_unit, unit_text

_UNIT_WORD = r"units?(?: of measure(?:ment)?)?|uom|(?:maß|mess)?einheit|eenheid|unit[éeà]|unidade?|enhe[td]|jednostka"
_INTERVAL = r"(?:interval|period|hour|time ?step|averaging)"
_AT_THE_END = (
    rf"\bend of (?:the |each |an? )?(?:[\w-]+ ){{0,2}}{_INTERVAL}|{_INTERVAL}[ -]end(?:ing)?\b(?!\W*\d)|"
    rf"(?:preceding|previous) {_INTERVAL}|(?:intervall|perioden)ende|ende des \w*(?:intervall|zeitraum)|"
    r"fin (?:de|du) (?:l'|la )?(?:intervalle|période|pas)"
)
_IN_THE_MIDDLE = rf"time.*\b(?:middle|cent(?:er|re)) of (?:the |each )?(?:[\w-]+ ){{0,2}}{_INTERVAL}"
_AT_THE_START = rf"\b(?:start|beginning) of (?:the |each |an? )?(?:[\w-]+ ){{0,2}}{_INTERVAL}|{_INTERVAL}[ -]beginning"
# Not before a figure, as in `System size (kW): 8`.
_IN_A_TITLE = re.compile(
    r"(?:\b(?:in|en|em) ([^\s,;]+(?: hours?)?)(?![^\s,;])|[(\[]([^()\[\]]+)[)\]])(?![ :=]+[+-]?[\d.,]+$)"
)
_STAMPS = {"start": _AT_THE_START, "middle": _IN_THE_MIDDLE, "end": _AT_THE_END}


def read_margin(table: DataTable) -> None:
    """Add to a table what the lines around it say."""
    margin = [line[:1000] for line in table.margin]
    table.site = _site(margin)
    table.standard_time = any(re.search(r"\bLST\b|(?i:local standard time)", line) for line in margin)
    # A line with a date is about the span of the file, as in "End of period: 2024-06-01".
    undated = "\n".join(line for line in margin if not re.search(r"\d{4}", line))
    stamps = [stamp for stamp, said in _STAMPS.items() if re.search(said, undated, re.IGNORECASE)]
    table.stamp = stamps[0] if len(stamps) == 1 else None
    legend: set[str] = set()
    for column in table.columns if margin else ():
        lines = _legend(column, margin)
        column.unit = column.unit or next(filter(None, map(_lone_unit, lines.values())), "")
        legend |= lines.keys()
    table.unit = _unit_for_all([line for line in margin if line not in legend])


def _site(margin: list[str]) -> dict[str, float]:
    """From `Latitude: 48.2`, `Lat 33.9 S` or `Long (deg W): 105`."""
    site = {}
    for key, name, most in (("latitude_deg", "lat(?:itude)?", 90), ("longitude_deg", "lon(?:g|gitude)?", 180)):
        pattern = rf"(?i)\b{name}\b *([(\[][^)\]]*[)\]])?[ :=]*([+-]?\d+(?:[.,]\d+)?)(?: ?°? ?([NSEW])\b)?"
        if found := next(filter(None, (re.search(pattern, line) for line in margin)), None):
            turned = re.search(r"(?i)deg\w* [SW]\b", found[1] or "") or (found[3] or "").upper() in ("S", "W")
            if abs(degrees := float(found[2].replace(",", "."))) <= most:
                site[key] = -degrees if turned else degrees
    return site


def _legend(column: Column, margin: list[str]) -> dict[str, str]:
    """The lines that explain a column, each with what it says after the name."""
    name = re.escape(column.name)
    begins = rf"^\W*(?:\d+\. )?{name}(?:(?i: units?)?(?: *[:=]|\. | - )(.*)|\s.*([(\[].*[)\]])\W*$)"
    pattern = re.compile(rf"(?i){begins}|\b{name} in ([^\s,]+)")
    lines = (line for line in margin if column.name.lower() in line.lower())
    return {line: found[1] or found[2] or found[3] or "" for line in lines if (found := pattern.search(line))}


def _lone_unit(text: str) -> str:
    """Not that of a figure, as in `Load: 10 MW at most`, nor a word of a sentence that reads as one."""
    unit = text.strip() if parse_unit(text) else unit_text(text)
    beside = rf"(?<![\w.])\d[\d.,]* ?{re.escape(unit)}|{re.escape(unit)}[)\]]?[ :=]+[+-]?\d"
    return "" if re.search(beside, text) else unit


def _unit_for_all(margin: list[str]) -> str:
    """From `Unit: kWh`, else the only one in a title such as `Consumption in Wh` or `Load profile (MW)`."""
    stated = (re.fullmatch(rf"(?i)\W*(?:{_UNIT_WORD})\b[\s:=\"]+(.+?)(?:\.|\".*)?", line) for line in margin)
    if said := next(filter(None, (_lone_unit(found[1]) for found in stated if found)), ""):
        return said
    named = [found for line in margin for found in _IN_A_TITLE.findall(line)]
    units = {unit: text for after, within in named if (unit := parse_unit(text := (after or within).rstrip(".:")))}
    return units.popitem()[1] if len(units) == 1 else ""
