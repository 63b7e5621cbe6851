"""Units of the values in a file, and their conversion to the unit in a parameter's name."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    quantity: str
    factor: float
    """To kW, kWh, money per kWh, m³/h, W/m² or m/s."""


_UNITS = {
    "w": Unit("power", 1e-3),
    "kw": Unit("power", 1),
    "mw": Unit("power", 1e3),
    "wh": Unit("energy", 1e-3),
    "kwh": Unit("energy", 1),
    "mwh": Unit("energy", 1e3),
    "l/s": Unit("flow", 3.6),
    "m3/h": Unit("flow", 1),
    "w/m2": Unit("irradiance", 1),
    "m/s": Unit("speed", 1),
}
_SUFFIXES = {
    "_per_kwh": "price",
    "_kw": "power",
    "_m3_per_h": "flow",
    "_w_per_m2": "irradiance",
    "_m_per_s": "speed",
}
_PRICE = re.compile(r"(ct|cent|[a-z]{3}|[€$£])/(kwh|mwh)")


def parse_unit(text: str) -> Unit | None:
    text = text.strip().lower().replace("³", "3").replace("²", "2").replace(" ", "")
    if price := _PRICE.fullmatch(text):
        return Unit("price", (0.01 if price[1] in ("ct", "cent") else 1) / _UNITS[price[2]].factor)
    return _UNITS.get(text)


def unit_in_header(header: str) -> Unit | None:
    """The unit in `power (kW)`, `Price [EUR/MWh]` or `price_eur_per_mwh`."""
    bracketed = re.findall(r"[(\[]([^)\]]+)[)\]]", header)
    last_word = re.split(r"[\s_]", re.sub(r"[\s_]per[\s_]", "/", header.strip()))[-1]
    return next(filter(None, map(parse_unit, [*bracketed, last_word])), None)


def quantity_of(parameter: str) -> str | None:
    return next((quantity for suffix, quantity in _SUFFIXES.items() if parameter.endswith(suffix)), None)


def conversion(unit: Unit, parameter: str, hours: float) -> float:
    """The factor from values in `unit`, one each `hours`, to the parameter's unit."""
    wanted = quantity_of(parameter)
    if (unit.quantity, wanted) == ("energy", "power"):
        return unit.factor / hours
    if wanted not in (None, unit.quantity):
        raise ValueError(f"holds {unit.quantity}, and {parameter} needs {wanted}; set `unit` or pick another `column`")
    return unit.factor
