"""An electric vehicle: a battery for the length of each session, with a target at its end."""

from dataclasses import dataclass

import numpy as np

from agents.planning.blocks.battery import carry_stored_energy, converter_of, keep_in_reach, pay_for_wear
from agents.planning.problem import Problem, Solution, Term
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import HOUR, Array
from models.ev import Ev, Session


@dataclass(frozen=True)
class Stay:
    """A session's part in a problem."""

    session: Session
    share: Array
    """The part of each step in which the car is plugged in."""
    power_kw: list[Term]
    """At the terminals, while it is."""
    stored_kwh: list[Term]


def plan(problem: Problem, car: DeviceView[Ev]) -> Schedule:
    model, edges = car.model, problem.window.edges
    stays = [plan_stay(problem, car, s) for s in model.sessions if s.leave > edges[0] and s.arrive < edges[-1]]
    power_kw = [
        problem.total([model.standby_kw, *(float(stay.share[k]) * stay.power_kw[k] for stay in stays if stay.share[k])])
        for k in problem.steps
    ]
    soc: list[Term] = [car.state("soc")] * len(edges)
    for stay in stays:
        for k in np.flatnonzero(edges >= stay.session.arrive):
            soc[k] = stay.stored_kwh[k] * (1 / model.capacity_kwh)

    # Two sessions in one step get one setpoint. The greater one leaves neither short.
    def setpoints(solution: Solution) -> dict[str, Array]:
        told_kw = np.full(len(problem.steps), np.nan)
        for stay in stays:
            told_kw = np.fmax(told_kw, np.where(stay.share > 0, solution.values(stay.power_kw), np.nan))
        return {"p_kw": told_kw + model.standby_kw}

    return Schedule(power_kw, setpoints, {"soc": soc})


def plan_stay(problem: Problem, car: DeviceView[Ev], session: Session) -> Stay:
    model, window = car.model, problem.window
    hours = np.diff(np.clip(window.edges, session.arrive, session.leave)) / HOUR
    converter = converter_of(problem, model, usable=(hours > 0).astype(float))
    soc = car.state("soc") if session.arrive < window.edges[0] or session.soc is None else session.soc
    stored_kwh = carry_stored_energy(problem, model, soc, converter, hours)
    pay_for_wear(problem, model, converter, hours / window.hours)

    hours_beyond, end = max(session.leave - window.edges[-1], 0) / HOUR, window.seen.site.clock.duration
    keep_in_reach(problem, model, min(session.target_soc, model.soc_max), stored_kwh[-1], hours_beyond)
    if model.final_soc is not None and not any(session.arrive < later.arrive < end for later in model.sessions):
        keep_in_reach(problem, model, model.final_soc, stored_kwh[-1], min(hours_beyond, window.hours_beyond))
    return Stay(session, hours / window.hours, converter.power_kw, stored_kwh)
