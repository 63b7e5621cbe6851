"""Checking the sections `members` and `community`, and `each_load_bus.members`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from cosim.billing.market import Market
from cosim.billing.members import COMMON, PREFIX, PRICES, Community, Member
from cosim.billing.tariff import Tariff
from cosim.errors import hint
from cosim.grid import Grid
from cosim.scenario.components import ScenarioComponents
from cosim.scenario.measurable import EACH_LOAD_BUS
from cosim.scenario.problems import Key
from cosim.scenario.schema import BusMember, MemberEntry

_OF_WHOLE_SITE = ("unserved_per_kwh", "stored_per_kwh", "co2_kg_per_kwh")
_REPLACES = {"tariff": ("buy_per_kwh",), "buy_per_kwh": ("tariff", "earlier_peaks_kw")}
"""A member's key also takes the place of these keys of the scenario's market."""


def read_members(
    roster: ScenarioComponents, grid: Grid | None, market: Market | None
) -> tuple[dict[str, Member], Community | None]:
    """The members by name, with `common` last if there are any and it has devices, and their community."""
    problems, written = roster.problems, roster.data.get("community")
    community = None if written is None else problems.parse(Community, written, ("community",), roster.context)
    reader = _Reader(roster, market or Market(), community is not None)
    if not isinstance(listed := roster.data.get("members") or {}, dict):
        problems.add(("members",), "must give each member a name, as in `name: {devices: [...]}`")
    for name, entry in listed.items() if isinstance(listed, dict) else ():
        reader.add_listed(name, entry)
    if grid:
        reader.add_buses(grid)
    if community and not reader.members and not problems.found:
        problems.add(("community",), "needs `members`, or `each_load_bus.members: true`")
    reader.add_common()
    for name, key in (roster.written["devices"] | roster.written["agents"]).items() if reader.members else ():
        if name.startswith(PREFIX):
            problems.add(key, "is a name that results keep for the members' meters; choose another")
    return reader.members, community


class _Reader:
    def __init__(self, roster: ScenarioComponents, market: Market, has_community: bool) -> None:
        self.members: dict[str, Member] = {}
        self._roster, self._problems, self._has_community = roster, roster.problems, has_community
        written = roster.data.get("market")
        self._written: Mapping[str, Any] = written if isinstance(written, dict) else {}
        self._plain = Member("", "", (), market, market.charges)
        self._terms: dict[str, Member] = {}
        """By the text of a member's `market`, the first member that has it."""
        self._charges: dict[str, Tariff | None] = {_charges_text(self._written): market.charges}
        self._owner: dict[str, str] = {}

    def add_listed(self, name: str, written: Any) -> None:
        key: Key = ("members", name)
        if name == COMMON:
            self._problems.add(key, "is the name of the meter for the devices that no member lists; choose another")
        elif entry := self._problems.parse(MemberEntry, written, key, self._roster.context):
            self._add(name, list(self._devices(name, entry.devices, key)), entry, key)

    def add_buses(self, grid: Grid) -> None:
        """Each load bus is a member, with all its devices that no other member lists."""
        key, section = (EACH_LOAD_BUS, "members"), self._roster.data.get(EACH_LOAD_BUS)
        written = section.get("members") if isinstance(section, dict) else None
        if written is None or written is False:
            return
        if not (
            entry := self._problems.parse(BusMember, {} if written is True else written, key, self._roster.context)
        ):
            return
        free: dict[int | None, list[str]] = {}
        for name in self._unlisted():
            free.setdefault(self._roster.devices[name].bus, []).append(name)
        for bus in grid.bus_loads_kw:
            if str(bus) in self.members:
                self._problems.add(("members", str(bus)), "has the name that `each_load_bus.members` gives to a bus")
            with self._problems.at(key):
                self._add(str(bus), free.pop(grid.find_bus(bus)[1], []), entry, key)

    def add_common(self) -> None:
        devices = self._unlisted() if self.members else []
        if any(self._roster.devices[name].model.role != "none" for name in devices):
            self.members[COMMON] = replace(self._plain, name=COMMON, meter=PREFIX + COMMON, devices=devices)

    def _unlisted(self) -> list[str]:
        return [name for name in self._roster.devices if name not in self._owner]

    def _devices(self, member: str, listed: list[str], key: Key) -> Iterator[str]:
        """The name of an entry with `copies` stands for all of them."""
        roster = self._roster
        for index, name in enumerate(listed):
            family = roster.families.get(name)
            if not family and name not in roster.devices and name not in roster.written["devices"]:
                known = [*roster.written["devices"], *roster.devices]
                self._problems.add((*key, "devices", index), f"there is no device {name!r}.{hint(name, known)}")
            for device in family.names() if family else [name] if name in roster.devices else ():
                if device in self._owner:
                    cause = f"{device!r} already stands behind the meter of {self._owner[device]!r}"
                    self._problems.add((*key, "devices", index), cause)
                    break
                self._owner[device] = member
                yield device

    def _add(self, name: str, devices: list[str], entry: BusMember, key: Key) -> None:
        terms = self._with_market(entry.market, PREFIX + name, (*key, "market")) if entry.market else self._plain
        limits = entry.max_import_kw, entry.max_export_kw
        self._owner |= dict.fromkeys(devices, name)
        self.members[name] = Member(
            name, PREFIX + name, devices, terms.market, terms.charges, *limits, self._has_community, terms.priced_as
        )

    def _with_market(self, own: dict[str, Any], meter: str, key: Key) -> Member:
        """A member's terms: the scenario's market, with its own keys in place of those."""
        if (text := _text(own)) in self._terms:
            return self._terms[text]
        for name in own.keys() & _OF_WHOLE_SITE:
            self._problems.add((*key, name), "is no part of a bill, and belongs under the scenario's `market`")
        dropped = {*_OF_WHOLE_SITE, *(other for name in own for other in _REPLACES.get(name, ()))}
        merged = {name: value for name, value in self._written.items() if name not in dropped} | own
        merged = {name: value for name, value in merged.items() if value is not None}
        same_tariff = merged.get("tariff") == self._written.get("tariff")
        kept = [name for name in PRICES if name not in own and (name in merged or same_tariff)]
        merged |= {name: getattr(self._plain.market, name) for name in kept if name in merged}
        market = self._problems.parse(Market, merged, key, self._roster.context) or self._plain.market
        charges = self._charges.setdefault(_charges_text(merged), market.charges)
        priced_as = {name: "market" if name in kept else meter for name in PRICES}
        self._terms[text] = replace(self._plain, market=market, charges=charges, priced_as=priced_as)
        return self._terms[text]


def _charges_text(written: Mapping[str, Any]) -> str:
    """It is the same for markets whose charges are the same, whatever their prices."""
    of_charges = {name: value for name, value in written.items() if name not in (*PRICES, *_OF_WHOLE_SITE)}
    return _text(of_charges | {"sells_by_tariff": "tariff" in written and "sell_per_kwh" not in written})


def _text(written: Any) -> str:
    """Equal for equal input. An object such as a long array, whose text is cut short, is only equal to itself."""
    if isinstance(written, dict):
        return str({name: _text(written[name]) for name in sorted(written)})
    if isinstance(written, list):
        return str([_text(each) for each in written])
    return repr(written) if isinstance(written, str | int | float | None) else f"object {id(written)}"
