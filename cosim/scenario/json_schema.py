"""The JSON Schema of a scenario, for editors. It is made from the schemas that check a scenario."""

import json
from contextlib import suppress
from typing import Any, TypeAlias

from pydantic import PydanticUserError
from pydantic.json_schema import GenerateJsonSchema

from cosim.agent import Agent
from cosim.billing.market import Market
from cosim.billing.members import Community
from cosim.coupling import Simulator
from cosim.grid import Grid
from cosim.loading import kinds
from cosim.model import Model
from cosim.parameters import Context, Parameters
from cosim.scenario.investment import Investment
from cosim.scenario.schema import (
    Baseline,
    BusMember,
    BusPlacement,
    EachLoadBus,
    Event,
    Links,
    MemberEntry,
    Outline,
    Placement,
    Post,
    Sensors,
    Time,
)
from cosim.scenario.sizing import Sizing
from cosim.series.forecast import Forecast

Schema: TypeAlias = dict[str, Any]


def schema_text() -> str:
    return json.dumps(json_schema(), indent=1) + "\n"


def json_schema() -> Schema:
    """It knows every installed kind that loads. A kind of one's own may have any keys."""
    shared: Schema = {}
    grid = kinds.find("ac", "grids", Grid, Context())  # type: ignore[type-abstract]
    optional: dict[str, Any] = {"grid": grid, "market": Market, "forecast": Forecast, "baseline": Baseline}
    optional["investment"] = Investment
    optional["sizing"] = Sizing
    optional |= {"sensors": Sensors, "links": Links, "community": Community}
    member, of_bus = _of(MemberEntry, shared), _of(BusMember, shared)
    for each in (member, of_bus):
        each["properties"]["market"] |= {"anyOf": [_of(Market, shared), {"type": "null"}]}
    sections = {name: _of(section, shared) for name, section in optional.items()} | {
        "devices": _named(Placement, "models", Model, shared) | {"description": "The devices, each by its name."},
        "agents": _named(Post, "agents", Agent, shared) | {"description": "The controllers, each by its name."},
        "members": {"type": "object", "additionalProperties": member},
        "simulators": {"type": "object", "additionalProperties": _of(Simulator, shared)},
        "events": {"type": "array", "items": _of(Event, shared), "description": "Outages and delays."},
    }
    keys = dict.fromkeys(sections["forecast"]["properties"], True)
    of_own_kind = {"properties": {"kind": {"pattern": ".:."}}, "required": ["kind"]}
    sections["forecast"] |= {"additionalProperties": True, "if": of_own_kind}
    sections["forecast"]["else"] = {"properties": keys, "additionalProperties": False}
    outline = _of(Outline, shared)
    outline["properties"] |= {name: section | {"type": [section["type"], "null"]} for name, section in sections.items()}
    at_buses = _of(EachLoadBus, shared)
    at_buses["properties"] |= {"devices": _named(BusPlacement, "models", Model, shared), "agents": sections["agents"]}
    at_buses["properties"]["members"]["anyOf"] = [{"type": ["boolean", "null"]}, of_bus]
    outline["properties"]["each_load_bus"] = at_buses
    one = outline["properties"]["baseline"]
    outline["properties"]["baseline"] = {"if": {"type": "array"}, "then": {"items": one}, "else": one}
    outline["properties"]["time"] = _of(Time, shared)
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "microgrid-cosim scenario"}
    return outline | head | {"required": ["time"], "definitions": shared}


def _named(common: type[Parameters], group: str, base: type[Parameters], shared: Schema) -> Schema:
    """Entries by name. The value of `kind` decides which further keys an entry takes."""
    entry, known = _of(common, shared), {}
    for name in kinds.installed(group):
        with suppress(ValueError, PydanticUserError):
            own = _of(kinds.find(name, group, base, Context()), shared)
            known[name] = own | {"properties": dict.fromkeys(entry["properties"], True) | own["properties"]}
    choices = [{"const": name, "description": own.get("description", "")} for name, own in known.items()]
    entry["properties"]["kind"]["anyOf"] = [*choices, {"pattern": ".:.", "description": "A class of your own."}]
    cases = [
        {"if": {"properties": {"kind": {"const": name}}, "required": ["kind"]}, "then": own}
        for name, own in known.items()
    ]
    return {"type": "object", "additionalProperties": entry | {"additionalProperties": True, "allOf": cases}}


def _of(section: type[Parameters], shared: Schema) -> Schema:
    """What it refers to joins `shared`, under the section's name, since two kinds may use one name differently."""
    place = f"{section.__module__}.{section.__name__}."
    schema = section.model_json_schema(ref_template=f"#/definitions/{place}{{model}}", schema_generator=_AsWritten)
    shared |= {place + name: definition for name, definition in schema.pop("$defs", {}).items()}
    return schema


class _AsWritten(GenerateJsonSchema):
    """Describes values as a scenario writes them, and not as a class holds them."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> Schema:
        described = super().default_schema(schema)
        # A duration's default is held in seconds, which an editor would then offer.
        if described.get("type") == "string" and not isinstance(described.get("default", ""), str):
            del described["default"]
        return described

    def function_before_schema(self, schema: Any) -> Schema:
        """A list of names may be a single name, and a name may be a number."""
        described = super().function_before_schema(schema)
        if described == {"type": "string"}:
            return {"type": ["string", "integer"]}
        if any(form.get("type") == "array" for form in described.get("anyOf", ())):
            return described | {"anyOf": [*described["anyOf"], {"type": "string"}]}
        return described
