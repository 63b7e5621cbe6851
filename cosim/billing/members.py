"""The customers of a network, each behind a meter of its own, and the community in which they share energy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cosim.billing.market import Market
from cosim.billing.tariff import Tariff
from cosim.clock import Array
from cosim.parameters import Parameters
from cosim.series.series import ZERO, Series
from cosim.series.varying import Varying

COMMON = "common"
"""The meter of the devices that no member lists."""
PREFIX = "member:"
PRICES = ("buy_per_kwh", "sell_per_kwh")
LIMITS = ("max_import_kw", "max_export_kw")


class Community(Parameters):
    """Sharing between the members. In each step of the grid, the lesser of their imports and exports is shared."""

    price_per_kwh: Series
    """Paid by a member that receives shared energy to those that supply it."""
    fee_per_kwh: Series = ZERO
    """Paid on top by the receiver, as for the use of the network."""


@dataclass(frozen=True, eq=False)
class Member:
    """A customer with a meter and a bill. A site without members is billed as one, whose meter is `grid`."""

    name: str
    """Its key in the scenario's `members`."""
    meter: str
    """The meter's name in results and in `seen.state`, such as `member:a`."""
    devices: Sequence[str]
    """The devices behind its meter."""
    market: Market
    """Its prices and tariff."""
    charges: Tariff | None
    """Those of its market. Members with equal charges have the same object, and are billed together."""
    max_import_kw: Varying | None = None
    """Its limit on import: a number, a `Series`, or None."""
    max_export_kw: Varying | None = None
    """Its limit on export, likewise."""
    shares: bool = False
    """It is in a community."""
    priced_as: Mapping[str, str] = field(default_factory=lambda: dict.fromkeys(PRICES, "market"))
    """For each price, the name under which it is forecast: `market`, or the first meter that has this price."""

    def limit_kw(self, name: str, edges: Array) -> Array:
        """The mean of `max_import_kw` or `max_export_kw` between each two `edges`. Infinite where there is none."""
        limit = getattr(self, name)
        if isinstance(limit, Series):
            return limit.means(edges)
        return np.full(len(edges) - 1, np.inf if limit is None else limit)
