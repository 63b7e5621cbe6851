"""`summary.json`: everything about a run but its tables of numbers. `docs/results.md` describes the format."""

import json
import platform
import re
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from cosim.billing.cash_flow import CashFlow
from cosim.billing.meter import MonthBill
from cosim.clock import Clock, parse_zone
from cosim.errors import InputError
from cosim.results.member_bills import MemberBills
from cosim.results.sizing_record import SizingRecord
from cosim.results.stored_worth import worth_range
from cosim.scenario.investment import capacities_kwh
from cosim.scenario.scenario import Scenario
from cosim.series.series import Series
from cosim.version import __version__

FORMAT = 1
WRITER = "microgrid-cosim"


class TableEntry(BaseModel):
    id: str = Field(pattern=r"^[a-z0-9_-]+$")
    role: str
    kind: str
    states: bool
    step_s: int = Field(gt=0)
    rows: int
    parts: int
    attributes: list[str]
    names: list[str]


class AgentSummary(BaseModel):
    name: str
    kind: str
    step_s: int
    parent: str | None
    devices: list[str]


class PlansEntry(BaseModel):
    id: str = Field(pattern=r"^[a-z0-9_-]+$")
    agent: str
    count: int
    firsts_s: list[int]


class WireEntry(BaseModel):
    sender: str
    attribute: str
    receiver: str
    parameter: str
    late: bool


class CircuitEntry(BaseModel):
    """The devices on a heat circuit, by the record that has their flow."""

    heat: list[str] = []
    cold: list[str] = []


class Comparison(BaseModel):
    title: str
    kpis: dict[str, float | int | None]
    published: dict[str, float]
    bill: list[MonthBill] = []
    bills: MemberBills | None = None
    cash_flow: CashFlow | None = None
    saving_per_year: float | None = None
    """For the first baseline of a run with investments: how much less the run's running cost is."""


class Summary(BaseModel):
    format: int = FORMAT
    written_by: str = WRITER
    run: str = Field(pattern=r"^[0-9a-f]+$")
    status: Literal["complete", "partial"] = "partial"
    error: str | None = None
    name: str
    description: str
    start: datetime
    duration_s: int
    step_s: int
    zone: str
    kpis: dict[str, float | int | None] = {}
    baselines: list[Comparison] = []
    bill: list[MonthBill] = []
    bills: MemberBills | None = None
    cash_flow: CashFlow | None = None
    sizing: SizingRecord | None = None
    capacities_kwh: dict[str, float] = {}
    """Of the stores, by name."""
    stored_worth: tuple[float, float] | None = None
    """Unless the scenario states it: the value of a stored kWh in `adjusted_cost`, and its value as a surplus."""
    warnings: list[str] = []
    readings: list[str] = []
    versions: dict[str, str]
    limits: dict[str, float | None]
    tables: list[TableEntry] = []
    plans: list[PlansEntry] = []
    agents: list[AgentSummary]
    network: dict[str, Any]
    wires: list[WireEntry] = []
    circuits: dict[str, CircuitEntry] = {}
    simulators: dict[str, list[str]] = {}

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.duration_s, self.step_s, parse_zone(self.zone))


def describe(scenario: Scenario, run: str) -> Summary:
    """The summary of a run that is yet to begin."""
    clock, grid = scenario.clock, scenario.grid
    limits = ("max_import_kw", "max_export_kw", "vm_min_pu", "vm_max_pu", "max_loading_percent")
    own = {name: getattr(grid.limits, name).tolist() for name in limits[2:] if grid.own_limits}
    return Summary(
        run=run,
        name=scenario.name,
        description=scenario.description,
        start=clock.start,
        duration_s=clock.duration,
        step_s=clock.step,
        zone=clock.zone.key,
        readings=list(scenario.readings),
        capacities_kwh=capacities_kwh(scenario),
        stored_worth=worth_range(scenario),
        versions=_versions(),
        limits={name: None if isinstance(limit := getattr(grid, name), Series) else limit for name in limits}
        | {name: each[0] if len(set(each)) == 1 else None for name, each in own.items()},
        agents=[
            AgentSummary(
                name=seat.name, kind=seat.kind, step_s=seat.step, parent=seat.parent, devices=list(seat.devices)
            )
            for seat in scenario.agents.values()
        ],
        wires=[
            WireEntry(**asdict(wire), late=wire.initial is not None)
            for wire in dict.fromkeys(wire.written for wire in scenario.wires)
        ],
        circuits={
            circuit: CircuitEntry(
                heat=[name for name in names if scenario.devices[name].circuit == circuit],
                cold=[name for name in names if scenario.devices[name].cooling_circuit == circuit],
            )
            for circuit, names in scenario.circuits.items()
        },
        network=asdict(grid.elements)
        | own
        | {"devices": {name: device.bus for name, device in scenario.devices.items()}},
    )


def read_summary(folder: Path) -> Summary:
    path = folder / "summary.json"
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: this is not a folder of results: {path.name}: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not the summary of a run: {error}") from error
    if not isinstance(data, dict) or data.get("written_by") != WRITER:
        raise InputError(f"{path}: this is not the summary of a run")
    if data.get("format") != FORMAT:
        raise InputError(f"{path}: it has format {data.get('format')}, and this version reads format {FORMAT}; upgrade")
    try:
        return Summary.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"{path}: it is damaged at {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from error


@cache
def _versions() -> dict[str, str]:
    versions = {WRITER: __version__, "python": platform.python_version()}
    for requirement in metadata.requires(WRITER) or ():
        if "extra ==" not in requirement:
            name = re.split(r"[^\w.-]", requirement)[0]
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
    return versions
