"""Heat pumps by model: the fits to Keymark measurements that the `hplib` package has."""

from functools import cache
from typing import NamedTuple

from cosim.errors import hint


class CopFit(NamedTuple):
    """The COP is `constant`, plus each temperature in °C times its factor."""

    constant: float = 0
    per_source_k: float = 0
    per_supply_k: float = 0
    per_outdoor_k: float = 0


def cop_fit(model: str) -> CopFit:
    """Raises `ValueError` for a model that `hplib` does not have."""
    if model not in (fits := _fits()):
        raise ValueError(f"hplib has no heat pump {model!r}.{hint(model, fits)}")
    return fits[model]


@cache
def _fits() -> dict[str, CopFit]:
    """The means over a type are called `Generic Outdoor Air/Water Regulated`, and so on."""
    try:
        from hplib.hplib import load_database
    except ImportError:
        raise ValueError('a heat pump by model needs hplib: pip install "microgrid-cosim[heat]"') from None
    factors, fits = [f"p{number}_COP [-]" for number in (3, 1, 2, 4)], dict[str, CopFit]()
    for row in load_database().dropna(subset=factors).to_dict("records"):
        name = f"Generic {row['Type']} {row['Subtype']}" if row["Model"] == "Generic" else row["Model"].strip()
        constant, source, supply, outdoor = (row[key] for key in factors)
        takes_air = row["Group"] in (1, 4)
        fits.setdefault(name, CopFit(constant, source + outdoor * takes_air, supply, outdoor * (not takes_air)))
    return fits
