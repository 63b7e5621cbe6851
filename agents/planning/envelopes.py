"""A planner below a network operator: it plans for itself, with the members' limits narrowed to their envelopes."""

from copy import copy
from dataclasses import replace

import numpy as np

from agents.planning.plan import Plan
from cosim.billing.members import LIMITS, Member
from cosim.observation import Observation
from cosim.series.series import Series, Steps
from cosim.site import Site

_AMPLE_KW = 1e7
_TOLERANCE_KW = 1e-4


def envelopes_of(seen: Observation) -> Plan | None:
    """The parent's last message, if it has nothing but limits and covers the step that begins."""
    plan = seen.from_parent
    is_limits = isinstance(plan, Plan) and plan.limits and not (plan.power_kw or plan.setpoints)
    return plan if is_limits and plan.covers(seen.span.start) else None


def within_envelopes(seen: Observation) -> Site:
    """The agent's site, in which each member's limits are also its envelopes. The last envelope holds on."""
    if (envelopes := envelopes_of(seen)) is None:
        return seen.site
    site = copy(seen.site)
    site.members = [_narrowed(member, envelopes, site.clock.duration) for member in site.members]
    return site


def leaves_envelopes(plan: Plan | None, seen: Observation) -> bool:
    """Whether a plan, in the step that begins, is outside envelopes that have narrowed since it was made."""
    if (envelopes := envelopes_of(seen)) is None or plan is None or not plan.covers(now := seen.span.start):
        return False
    for meter in plan.limits.keys() & envelopes.limits.keys():
        old, new = (each.limits[meter].at(each.step_at(now)) for each in (plan, envelopes))
        allowed_kw = np.array([new.import_kw, new.export_kw]) + _TOLERANCE_KW
        if (
            np.minimum(np.array([old.import_kw, old.export_kw]), old.planned_kw * np.array([1, -1])) > allowed_kw
        ).any():
            return True
    return False


def with_capped_plants(plan: Plan, site: Site) -> Plan:
    """The plan with a cap on each plant that has none, so that better weather than forecast stays in the envelope."""
    setpoints, devices, own = dict(plan.setpoints), site.scenario.devices, set(site.devices)
    for limits in plan.limits.values():
        names = [name for name in limits.devices or () if name in own and "p_kw" in setpoints.get(name, {})]
        plants = [name for name in names if devices[name].model.role == "renewable"]
        room_kw = np.maximum(limits.export_kw + limits.planned_kw, 0) / max(len(plants), 1)
        for name in (name for name in plants if not devices[name].traits.is_switched):
            told_kw, cap_kw = setpoints[name]["p_kw"], np.where(room_kw < np.inf, plan.power_kw[name] - room_kw, np.nan)
            setpoints[name] = {**setpoints[name], "p_kw": np.where(np.isnan(told_kw), cap_kw, told_kw)}
    return replace(plan, setpoints=setpoints)


def _narrowed(member: Member, envelopes: Plan, duration: int) -> Member:
    if (limits := envelopes.limits.get(member.meter)) is None:
        return member
    steps, narrowed = envelopes.edges, {}
    for name, envelope_kw in zip(LIMITS, (limits.import_kw, limits.export_kw), strict=True):
        if np.isfinite(envelope_kw).any():
            fuse = getattr(member, name)
            edges = np.union1d(
                np.append(steps, duration), fuse.changes(steps[0], duration) if isinstance(fuse, Series) else []
            )
            each_kw = np.broadcast_to(envelope_kw, len(steps) - 1)[steps[1:-1].searchsorted(edges[:-1], "right")]
            narrowed[name] = Steps(edges, np.minimum(each_kw, member.limit_kw(name, edges)).clip(max=_AMPLE_KW))
    return replace(member, **narrowed)  # type: ignore[arg-type]
