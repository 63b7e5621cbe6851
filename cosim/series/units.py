"""Units of the values in a file, and their conversion to the unit in a parameter's name."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache


@dataclass(frozen=True)
class Unit:
    quantity: str
    factor: float
    """To kW, kWh, money or kg per kWh, m³/h, m³, W/m², Wh/m², m/s, or a share of 1."""
    is_bare: bool = False
    """`/MWh` says not of what. It is most likely a price, and serves for emissions too."""


_GALLON_M3 = 3.785411784e-3
_FACTORS: dict[str, dict[str, float]] = {
    "power": {
        "w": 1e-3, "kw": 1, "mw": 1e3, "gw": 1e6, "w/kwp": 1e-3, "kw/kwp": 1, "kwh/h": 1, "mwh/h": 1e3, "万kw": 1e4,
    },
    "energy": {"wh": 1e-3, "kwh": 1, "mwh": 1e3, "gwh": 1e6, "kwh/kwp": 1, "kj": 1 / 3600, "mj": 1 / 3.6},
    "flow": {
        "l/s": 3.6, "l/min": 0.06, "l/h": 1e-3, "m3/s": 3600, "m3/min": 60, "m3/h": 1, "m3/d": 1 / 24, "nm3/h": 1,
        "gpm": 60 * _GALLON_M3,
    },
    "volume": {"l": 1e-3, "m3": 1, "nm3": 1},
    "irradiance": {"w/m2": 1, "kw/m2": 1e3},
    "irradiation": {
        "wh/m2": 1, "kwh/m2": 1e3, "j/m2": 1 / 3600, "kj/m2": 1 / 3.6, "mj/m2": 1e3 / 3.6,
        "j/cm2": 1e4 / 3600,
    },
    "speed": {"m/s": 1, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600, "kn": 1852 / 3600},
    "a share": {"%": 0.01, "percent": 0.01},
    "reactive power": {"var": 1e-3, "kvar": 1, "mvar": 1e3},
    "reactive energy": {"varh": 1e-3, "kvarh": 1, "mvarh": 1e3},
    "apparent power": {"va": 1e-3, "kva": 1, "mva": 1e3},
    "voltage": {"v": 1, "kv": 1e3},
    "current": {"a": 1},
    "frequency": {"hz": 1},
    "temperature": {"°c": 1, "degc": 1},
    "temperature in °F": {"°f": 1, "degf": 1},
}  # fmt: skip
_UNITS = {name: Unit(quantity, factor) for quantity, units in _FACTORS.items() for name, factor in units.items()}
_AMOUNT_OF = {"power": "energy", "flow": "volume", "irradiance": "irradiation", "reactive power": "reactive energy"}
_SPELLINGS = {
    r"[\s_](?:per|pro|par|por)[\s_]": "/",
    r"squared? met(?:re|er)s?|met(?:re|er)s? squared?|sq\.? ?m": "m2",
    r"cubic met(?:re|er)s?": "m3",
    r"met(?:re|er)s?(?=/)": "m",
    r"deg(?:rees?)?\.? ?(c|f)(?:elsius|ahrenheit)?$": r"°\1",
    r"[\s^*·⋅]|(?<=[a-z])[.-](?=h)": "",
    r"(?<=[^/])(m|s|h)[-−][12]$": lambda found: "/" + found[1] + "2" * found[0].endswith("2"),
    "kilo": "k",
    "mega": "m",
    "giga": "g",
    "watts?-?": "w",
    "hours?|hrs?$|stunden?|heures?|uur|horas?": "h",
    "lit(?:re|er)s?": "l",
    "day$": "d",
    "sec(?:ond)?$": "s",
    r"(?<=wh)/(?:\d+min|hh|qh|halfh|interval|period)$": "",
}
_CENTS = re.compile(r"(?:eur?o?|€|us|\$)?-?(?:c|ct|cts|cents?|¢)(?:€|eur|\$)?|p|pence|gbx|[öøo]re|rp\.?|rappen|gr")
CURRENCY = re.compile(
    r"[a-z]{0,2}[€$£¥₹]|euros?|dollars?|kr\.?|zł|kč|eur|usd|gbp|chf|[dsn][keo]k|pln|czk|huf|[ac][ua]d"
)
_KILOGRAMS = {"g": 1e-3, "kg": 1, "t": 1e3, "tonne": 1e3, "lb": 0.45359237}
_CO2 = r"(?:[ _]?co2(?:[ _-]?(?:eq?|äq)\.?)?)"
_MASS = re.compile(rf"(k?g|t|tonne|lb)(?:rams?|(?<=[eb])s)?{_CO2}?")
_DIVISORS = r"(?:[km]?whr?|kwp|h|hour|s|sec|min|d|day|c?m2)(?![a-z])"
# As a word in a name, these more often mean something else.
_ONLY_IN_BRACKETS = {"a", "v", "l", "va", "var", "kn", "kj", "mj"}


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    text = unicodedata.normalize("NFKC", text).lower().strip(" ()[]")
    if scaled := re.fullmatch(r"(?:in )?(0\.0*1) ?(\D.*)", text):
        unit = parse_unit(scaled[2])
        return unit and Unit(unit.quantity, unit.factor * float(scaled[1]))
    text = re.sub("^(?:in|en|em) ", "", text)
    for spelling, plain in _SPELLINGS.items():
        text = re.sub(spelling, plain, text)  # type: ignore[call-overload]
    money, per, energy = text.partition("/")
    if (mass := _MASS.fullmatch(money)) and energy in ("wh", "kwh", "mwh", "gwh"):
        return Unit("emissions", _KILOGRAMS[mass[1]] / _UNITS[energy].factor)
    if per and energy in ("wh", "kwh", "mwh"):
        cents = _CENTS.fullmatch(money)
        if cents or not money or CURRENCY.fullmatch(money) or re.fullmatch("[a-z]{3}|currency", money):
            return Unit("price", (0.01 if cents else 1) / _UNITS[energy].factor, is_bare=not money)
    return _UNITS.get(text)


def unit_text(header: str) -> str:
    """The unit in `power (kW)`, `Price [EUR/MWh] hourly`, `kWh used`, `loadMW` or `price_eur_per_mwh`, or nothing."""
    header = unicodedata.normalize("NFKC", header)
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", header)[::-1]
    spaced = re.sub(r"(?<=[a-z]{2})(?=(?:[kKMG]Wh?|Wh?)$)|[()\[\],;:]|\s/\s(?=[kKMG]?W$)", " ", header)
    joined = re.sub(rf"(?i)\s*/\s*|[\s_]+(?:per|pro)[\s_]+(?={_DIVISORS})", "/", spaced)
    joined = re.sub(r"(?i)(?<![a-z])(w|m3|m|l|km)[ _](m2|h|s)$", r"\1/\2", joined.strip())
    joined = re.sub(
        r"(?i)(?:(?<=watt)|(?<=watts)|(?<=\b[km]w)|(?<=\bw))[ _-](?=(?:hours?|hrs?|heures?|h)\b)", "", joined
    )
    joined = re.sub(r"(?i)(?<=kilo|mega|giga)[ -](?=watt)|(?<=\bk) (?=wh\b)", "", joined)
    joined = re.sub(rf"(?i)(?<![a-z])(k?g|t|lbs?){_CO2}(?=/)", r"\1", joined)
    words = re.split(r"[\s_]+|-(?=\D)", joined)
    for index in range(1, len(words)):
        money = _CENTS.fullmatch(before := words[index - 1].lower()) or CURRENCY.fullmatch(before)
        if money and before not in ("p", "c") and parse_unit(f"/{words[index]}"):
            words[index] = f"{words[index - 1]}/{words[index]}"
    plain = [word for word in words[::-1] if word.lower() not in _ONLY_IN_BRACKETS]
    # `(A)` is a phase where the name holds another unit.
    for word in sorted([*bracketed, *plain], key=lambda word: word == "A"):
        name, per, rest = word.partition("/")
        if parse_unit(word):
            return word.strip()
        if per and word not in bracketed and (text := _after_slash(name, rest)):
            return text
    return ""


def _after_slash(name: str, rest: str) -> str:
    """`price/MWh` is a price, `SpotEUR/MWh` too, and `P/kW` and `Energy/kWh` are a name over its unit."""
    if re.search("energ|consum|verbrauch|^e$", name, re.IGNORECASE) or not parse_unit(f"/{rest}"):
        unit = parse_unit(rest)
        return rest if unit and unit.quantity in ("power", "energy") else ""
    return f"/{rest}"


@cache
def unit_of(parameter: str) -> Unit | None:
    """The unit at the end of a parameter's name."""
    if per_energy := re.search(r"(?:_(k?g|t))?_per_([km]wh)$", parameter):
        return parse_unit(f"{per_energy[1] or ''}/{per_energy[2]}")
    return parse_unit(unit_text("_".join(re.findall(r"[^_]+(?:_per_[^_]+)?$", parameter))))


def is_temperature(parameter: str) -> bool:
    """It is in °C."""
    return parameter.endswith("_c") or parameter == "temp_air"


def is_amount(unit: Unit) -> bool:
    """Energy and volume add up over time, where power and flow do not."""
    return unit.quantity in _AMOUNT_OF.values()


def serves(unit: Unit | None, parameter: str) -> bool:
    wanted = unit_of(parameter)
    return bool(unit and wanted and _gives(unit, wanted))


def _gives(unit: Unit, wanted: Unit) -> bool:
    is_same = unit.quantity == wanted.quantity or (unit.is_bare and wanted.quantity == "emissions")
    return is_same or unit.quantity == _AMOUNT_OF.get(wanted.quantity)


def conversion(unit: Unit, parameter: str) -> tuple[float, bool]:
    """The factor to the parameter's unit, and whether each value is also to be divided by the hours that it covers."""
    wanted = unit_of(parameter) or Unit(unit.quantity, 1)
    if not _gives(unit, wanted):
        raise ValueError(
            f"holds {unit.quantity}, and {parameter} needs {wanted.quantity}; set `unit` or pick another `column`"
        )
    return unit.factor / wanted.factor, unit.quantity == _AMOUNT_OF.get(wanted.quantity)
