"""The network operator's agent: it works out the envelopes, sends them down, and warns of members outside them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from agents.envelopes.allocation import EnvelopeAllocation
from agents.envelopes.outlook import MemberOutlook, StepOutlook
from agents.network.limits import check_margin
from agents.planning.plan import MeterLimits, Plan
from agents.planning.window import Window
from cosim.agent import Agent
from cosim.billing.members import COMMON, Member
from cosim.clock import DAY, Array
from cosim.errors import Caution, listing
from cosim.loading.kinds import is_built_in
from cosim.model import Model
from cosim.observation import Observation
from cosim.parameters import Magnitude, Step
from cosim.scenario.scenario import AgentSettings
from cosim.site import Site

_SIMILAR = 0.05
"""A later step keeps its envelopes while no forecast for it has changed by more than this share of the largest."""
_NOTICED_KW = 0.01


class OperatingEnvelopes(Agent):
    """A network operator, which gives each member limits of import and export for each step ahead.

    They are the greatest with which the network holds whatever the members do inside them. Shares are equal, up to
    what a member can use. Built-in agents below it keep to them. Records `NAME_import_kw` and `NAME_export_kw` for
    each member, which are NaN where there is no limit.
    """

    gives_envelopes = True

    horizon: Step = DAY
    """How far ahead it gives them, rounded up to whole steps."""
    margin_pu: Magnitude = 0
    """It stays this far inside the voltage limits, for what it does not foresee."""

    _members: list[Member]
    _outlook: MemberOutlook
    _receivers: dict[str, list[str]]
    _allocation: EnvelopeAllocation | None = None
    _known: dict[float, tuple[StepOutlook, object, Array, bool]] = {}
    """By the start of a step: its outlook and conditions, its envelopes, and whether the network holds with them."""
    _last_kw: Array | None = None

    def can_command(self, model: Model) -> bool:
        return False

    def check(self, site: Site) -> Iterable[str]:
        if not site.scenario.members:
            yield "gives envelopes to members, and the scenario has none; add `members`, or `each_load_bus.members`"
        agents = site.scenario.agents
        if names := [n for n in _below(site) if agents[n].devices and _ignores_envelopes(agents[n].agent)]:
            yield Caution(f"{listing(names)} below it cannot read envelopes, and may leave them")
        yield from check_margin(site.scenario.grid, self.margin_pu)

    def prepare(self, site: Site) -> None:
        """The devices that no member lists get an envelope only if an agent below commands one of them."""
        scenario = site.scenario
        below = set(site.reach) - set(site.devices)
        self._members = [m for m in scenario.members.values() if m.name != COMMON or not below.isdisjoint(m.devices)]
        self._outlook = MemberOutlook(site, self._members)
        self._receivers = {child: [member.meter for member in Site(scenario, child).members] for child in site.children}

    def control(self, seen: Observation) -> None:
        self._warn_of_members(seen)
        window = Window.ahead(seen, self.horizon, seen.site.step)
        envelopes_kw = self._envelopes_kw(seen, window)
        self._last_kw, limits, records = envelopes_kw[..., 0], {}, dict[str, float]()
        for member, (import_kw, export_kw) in zip(self._members, envelopes_kw.swapaxes(0, 1), strict=True):
            limits[member.meter] = MeterLimits(import_kw, export_kw, devices=member.devices)
            records |= {f"{member.name}_import_kw": import_kw[0], f"{member.name}_export_kw": export_kw[0]}
        seen.record(**{key: kw if kw < np.inf else np.nan for key, kw in records.items()})
        for child, meters in self._receivers.items():
            own = {meter: limits[meter] for meter in meters}
            seen.send(Plan(window.edges, np.zeros(len(window.hours)), {}, {}, {}, limits=own), child)

    def _envelopes_kw(self, seen: Observation, window: Window) -> Array:
        """By import and export, member and step. Without the main grid there are none."""
        if seen.outages.grid:
            return np.full((2, len(self._members), len(window.hours)), np.inf)
        outlooks = list(self._outlook.steps(window, replace(window, senses_first_step=True)))
        view, before, self._known = seen.network(), self._known, {}
        state, shortest = (seen.outages, dict(view.taps)), min(self._steps_below(seen.site), len(outlooks))
        for k, (outlook, vm_pu) in enumerate(zip(outlooks, window.upstream_pu(), strict=True)):
            span, known = window.span(k), before.get(window.edges[k])
            share = _SIMILAR if k >= shortest else 0
            if known is None or known[1] != (state, vm_pu) or not _is_like(outlook, known[0], share):
                (view := seen.network()).turn_to(span, vm_pu)
                if self._allocation is None or self._allocation.lines_out != seen.outages.lines:
                    self._allocation = EnvelopeAllocation(view, self._outlook.nodes, outlook, self.margin_pu)
                known = (outlook, (state, vm_pu), *self._allocation.envelopes_kw(view, outlook, span))
            self._known[span.start] = known
        if not self._known[window.edges[0]][3]:
            seen.warn("no envelopes hold the network's limits; the members that would add to the breach get 0 kW")
        return np.stack([known[2] for known in self._known.values()], axis=-1)

    @staticmethod
    def _steps_below(site: Site) -> int:
        """How many of its steps a child may carry out before it reads new envelopes."""
        return max((-(-site.scenario.agents[child].step // site.step) for child in site.children), default=1)

    def _warn_of_members(self, seen: Observation) -> None:
        if self._last_kw is None or seen.woken or seen.measured_at < seen.span.start:
            return
        for member, (import_kw, export_kw) in zip(self._members, self._last_kw.T.tolist(), strict=True):
            p_kw = seen.state(member.meter, "p_kw")
            if (excess_kw := max(p_kw - import_kw, -p_kw - export_kw)) > _NOTICED_KW:
                way = "import" if p_kw > 0 else "export"
                seen.warn(f"in the last step {member.meter} was {excess_kw:.3g} kW above its {way} envelope", excess_kw)


def _below(site: Site) -> list[str]:
    return [name for child in site.children for name in (child, *_below(Site(site.scenario, child)))]


def _ignores_envelopes(agent: AgentSettings) -> bool:
    """It is a built-in kind that answers to a parent of its own, as a `distributed_mpc` does."""
    keeps_limits = agent.holds_the_exchange or agent.plans_the_exchange
    return is_built_in(type(agent)) and (hasattr(agent, "negotiate") or not keeps_limits)


def _is_like(outlook: StepOutlook, other: StepOutlook, share: float) -> bool:
    def are_near(new: np.ndarray, old: np.ndarray) -> bool:
        return bool(np.abs(new - old).max() <= share * np.abs(old).max() + 1e-9)

    return np.array_equal(outlook.fuse_kw, other.fuse_kw) and all(map(are_near, outlook[:-1], other[:-1]))
