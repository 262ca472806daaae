"""One MILP in a neighbourhood of a restricted plan, with the repair order and some switches free.

Arif and others (arXiv 1808.10548) improve crews' routes by solving a MILP again near an incumbent. Here the
neighbourhood is a choice among a few sets of routes. A switch is free wherever their topologies differ, or where it is
near the incumbent's lost load.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adn_env import InputError
from adn_env.planning import Array
from baselines.model.build import build
from baselines.model.core import is_chosen
from baselines.model.crews import option_choices
from baselines.model.frame import FREE, Frame, RepairOption, change_steps, neighbourhood
from baselines.model.nearby import nearby_switches, switch_decisions
from baselines.model.plan import Plan
from baselines.model.solve import Decision, NoPlanError, Session, Solver
from baselines.planner import solved_with_prices
from baselines.search.routes import RATION_H, Durations, Routes, RouteSearch
from baselines.search.timeline import topologies_between_repairs
from baselines.search.topology import TopologySearch


class _Proposal(NamedTuple):
    """A set of routes, with local search's topologies for it."""

    routes: Routes  # the crews' orders
    repairs: RepairOption  # what they lead to
    timeline: Array  # step by line: whether it is closed


def improved_plan(
    frame: Frame,
    routes: Routes,
    durations: Durations,
    solver: Solver,
    rivals: Sequence[Routes] = (),
    open_points: int = 1,
) -> tuple[Plan, Routes]:
    """The best plan found near an incumbent, with its prices of stored energy, and its routes.

    The search starts from the incumbent, so in the model it never does worse. The plan's cost includes the crews'.

    `Mpc.plan_restricted` can call this in place of `solved_with_prices`, with the chosen candidate's Frame and routes,
    the other candidates' routes as `rivals`, and its own solver. It must then keep the routes that are returned, and
    not add the crews' cost again. It suits the plans that follow a repair. Used for those on the 33-bus cases, it
    doubles an episode's time and lowers no cost, so it should be an option.

    Args:
        frame: The incumbent, with its topologies and repair steps fixed.
        routes: The incumbent's, which lead to those repair steps.
        durations: The times with which they do.
        solver: Its node limit bounds the search.
        rivals: Other routes that the model may choose.
        open_points: How many may move in a period, each by one switch.
    """
    if frame.view.case.has_phases:
        raise InputError(f"neighbourhood: expected a balanced case, and {frame.view.case.name} has phases")
    deadline = solver.deadline()
    search = RouteSearch(frame.view, frame.forecast, durations)
    restricted = Session(build(frame), solver, deadline)
    incumbent = solved_with_prices(restricted)
    incumbent.cost += search.crew_cost(routes)

    proposals = _proposals(frame, routes, rivals, search)
    nearby = nearby_switches(restricted.model, open_points)
    if len(proposals) == 1 and not nearby.any():
        return incumbent, routes
    try:
        return _best_of(_widened(frame, proposals, nearby), proposals, solver, deadline)
    except NoPlanError:
        return incumbent, routes


def _by_step(by_period: Array, edges: Sequence[int]) -> Array:
    return np.repeat(by_period, np.diff(edges), axis=0)


def _proposals(frame: Frame, routes: Routes, rivals: Sequence[Routes], search: RouteSearch) -> list[_Proposal]:
    """The incumbent, and then each rival whose repairs end at other times."""
    repairs = RepairOption(repaired_steps=list(frame.repaired_steps), cost=search.crew_cost(routes))
    proposals = [_Proposal(routes=routes, repairs=repairs, timeline=_by_step(frame.closed, frame.edges))]
    for rival in rivals:
        repairs = RepairOption(repaired_steps=search.repaired_steps(rival), cost=search.crew_cost(rival))
        if any(repairs == proposal.repairs for proposal in proposals):
            continue
        timeline = topologies_between_repairs(
            view=frame.view,
            forecast=frame.forecast,
            search=TopologySearch(frame.view.world),
            repaired_steps=repairs.repaired_steps,
            n_steps=frame.edges[-1],
            ration_h=RATION_H,
        )
        proposals.append(_Proposal(routes=rival, repairs=repairs, timeline=timeline))
    return proposals


def _widened(frame: Frame, proposals: list[_Proposal], nearby: Array) -> Frame:
    """A Frame that holds every proposal. Switches may move now, and wherever one has a repair or a change."""
    events = {0}
    for proposal in proposals:
        events.update(change_steps(proposal.timeline))
        events.update(int(step) for step in proposal.repairs.repaired_steps if step < frame.edges[-1])
    edges = sorted(events.union(frame.edges))
    starts = edges[:-1]

    closed = neighbourhood([proposal.timeline for proposal in proposals], edges)
    closed[_by_step(nearby, frame.edges)[starts]] = FREE
    may_change = [start in events for start in starts]
    for period in reversed(range(1, len(starts))):  # a line that is free in a period is so since the last event
        if not may_change[period]:
            closed[period - 1, closed[period] == FREE] = FREE
    for period in range(1, len(starts)):  # and until the next
        if not may_change[period]:
            closed[period] = closed[period - 1]
    return replace(
        frame,
        edges=edges,
        closed=closed,
        may_change=may_change,
        repair_options=[proposal.repairs for proposal in proposals],
    )


def _best_of(frame: Frame, proposals: list[_Proposal], solver: Solver, deadline: float) -> tuple[Plan, Routes]:
    """Solve the widened `frame`, starting from the first of its `proposals`."""
    model = build(frame)
    choices = option_choices(model)
    decisions = [Decision(term=choice, chosen=index == 0) for index, choice in enumerate(choices)]
    decisions += switch_decisions(model, proposals[0].timeline[list(frame.edges[:-1])])
    session = Session(model, solver, deadline)
    session.start_from(sum(model.costs) + sum(model.penalties), decisions)
    plan = solved_with_prices(session)
    (chosen,) = [proposal for proposal, choice in zip(proposals, choices, strict=True) if is_chosen(choice)]
    return plan, chosen.routes
