"""Checking the section `forecast`: a user's forecaster, and the series that it gives for others."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, create_model

from cosim.clock import DAY, format_duration
from cosim.errors import hint, listing
from cosim.loading import kinds
from cosim.model import Model
from cosim.parameters import Context, Parameters
from cosim.scenario.components import ScenarioComponents
from cosim.scenario.problems import Key, Problems
from cosim.scenario.scenario import Scenario, series_of
from cosim.series.forecast import LEARNS_AFTER, Forecast, Forecaster
from cosim.series.issued import IssuedForm
from cosim.series.series import Series

KEY: Key = ("forecast",)
_BESIDE_OWN = ("kind", "given", "prices_published")


def read_forecast(written: Any, problems: Problems, context: Context) -> tuple[Forecast | None, Forecaster | None]:
    """With a class of the user's as its `kind`, the section's further keys are that class's parameters."""
    kind = written.get("kind") if isinstance(written, dict) else None
    if not (isinstance(kind, type) or (isinstance(kind, str) and ":" in kind)):
        return problems.parse(Forecast, written, KEY, context), None
    label = kind if isinstance(kind, str) else f"{kind.__module__}:{kind.__name__}"
    common = {key: value for key, value in written.items() if key in _BESIDE_OWN} | {"kind": label}
    forecast, forecaster = problems.parse(Forecast, common, KEY, context), None
    with problems.at((*KEY, "kind")):
        found = kinds.find(kind, "forecasters", Forecaster, context)
        if taken := [name for name in _BESIDE_OWN if name in found.model_fields]:
            raise ValueError(f"{found.__name__} cannot have a parameter `{taken[0]}`, which every forecast takes")
        own = {key: value for key, value in written.items() if key not in _BESIDE_OWN}
        forecaster = problems.parse(found, own, KEY, context, _BESIDE_OWN)
    return forecast, forecaster


def read_given(
    forecast: Forecast, sections: Mapping[str, Parameters | None], roster: ScenarioComponents
) -> dict[tuple[str, str], tuple[Series, ...]]:
    """The members of each given forecast, by device and parameter. One for a single copy comes before its entry's."""
    given: dict[tuple[str, str], tuple[Series, ...]] = {}
    owners = {**sections, **{name: device.model for name, device in roster.devices.items()}}
    entries = {name: family.names() for name, family in roster.families.items() if family.size}
    for family in roster.families.values():
        if len(family.key) > 2:  # it stands at each load bus
            entries.setdefault(str(family.key[-1]), []).extend(family.names())
    for label, written in sorted(forecast.given.items(), key=lambda item: item[0].rpartition(".")[0] in owners):
        key, (name, _, parameter) = (*KEY, "given", label), label.rpartition(".")
        names = entries.get(name) or [name]
        if names[0] not in owners and name not in roster.device_names:
            what = f"there is no device {name!r}.{hint(name, [*entries, *sections])}"
            roster.problems.add(key, what if name else "needs a name such as home.demand_kw or market.buy_per_kwh")
        elif (owner := owners.get(names[0])) is not None:
            try:
                series_of(owner, name, parameter)
            except LookupError as error:
                roster.problems.add(key, str(error))
                continue
            members = tuple(_members(written, owner, parameter, key, roster))
            made = [{parameter: member} | _made_of(owner, parameter, member) for member in members]
            for series in made[0] if made else ():
                given |= dict.fromkeys(((each, series) for each in names), tuple(one[series] for one in made))
    return given


def _made_of(owner: Parameters, parameter: str, series: Series) -> dict[str, Series]:
    return owner.series_made_of(parameter, series) if isinstance(owner, Model) else {}


def _members(written: Any, owner: Parameters, parameter: str, key: Key, roster: ScenarioComponents) -> Iterator[Series]:
    """Each is read and checked as the parameter itself is."""
    declared = type(owner).model_fields[parameter]
    annotation = Annotated[declared.annotation, *declared.metadata, BeforeValidator(_with_issues)]  # type: ignore[name-defined]
    places = {key: written}
    if isinstance(written, dict) and "members" in written:
        if len(written) > 1 or not isinstance(written["members"], list) or not written["members"]:
            roster.problems.add(key, "needs `members` alone, with a list of series")
            return
        places = {(*key, "members", number): member for number, member in enumerate(written["members"])}
    for place, member in places.items():
        fields: dict[str, Any] = {parameter: (annotation, Field(alias=str(place[-1])))}
        schema = create_model("Given", __base__=Parameters, **fields)
        parsed = roster.problems.parse(schema, {str(place[-1]): member}, place[:-1], roster.context)
        if parsed is not None:
            yield getattr(parsed, parameter)


def _with_issues(written: Any, info: ValidationInfo) -> Any:
    if written is None:
        raise ValueError("is empty; it needs a series")
    if not (isinstance(written, dict) and "issued" in written):
        return written
    context = Context.of(info)
    return IssuedForm.model_validate(written, context=context).read(info.field_name or "", context)


def want_of_past(scenario: Scenario) -> Iterator[str]:
    """A warning if the forecast looks back on more than some series have before the run."""
    kind = scenario.forecast.kind
    needed = {"persistence": DAY, "learned": LEARNS_AFTER}.get(kind)
    if needed is None or not scenario.agents:
        return
    short = [
        f"{name}.{key}"
        for name, device in scenario.devices.items()
        for key, value in device.model
        if isinstance(value, Series) and value.known_from > -needed
        if key not in device.model.certain and (name, key) not in scenario.given
        if not device.model.series_made_of(key, value)
    ]
    instead = {
        "persistence": "the forecast is the truth for want of a past, which flatters a planner",
        "learned": "the forecast repeats the last day or value, and at the start the first true one",
    }
    if short:
        yield (
            f"{kind} needs {format_duration(needed)} of past, which {listing(short, 12)} cannot give. "
            f"Until the run has made up for that, {instead[kind]}. Start later, or give a file that begins earlier"
        )
