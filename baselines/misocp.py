"""Open-loop restoration plans on the branch flow MISOCP (Sekhavatmanesh and Cherkaoui), and their robust
counterpart with mobile storage (Frontiers in Energy Research, 10.3389/fenrg.2022.1024282)."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from adn_env import Command, InputError, View
from baselines.model.backends import Outcome
from baselines.model.build import build
from baselines.model.core import Model, is_fixed, value
from baselines.model.exactness import ac_gap
from baselines.model.frame import FREE, Flow, Frame, change_steps, period_edges, unrestricted
from baselines.model.plan import Plan
from baselines.model.solve import NoPlanError, Session, Solver, hold_at
from baselines.planner import Planner, check_options
from baselines.search.timeline import ScheduleSearch
from baselines.search.topology import open_bits

SEARCH_EFFORT = 12_000_000  # trials times buses times steps
SMALL_MODEL = 100  # switches times steps, up to which nothing is restricted by default
NODE_LIMITS = {True: 200, False: 2000}  # by whether the model is restricted
SLACK = 1e-5  # by how much, as a share, a later objective may worsen an earlier one


class Multistep(Planner):
    """At most `configurations` changes of topology, at times that are optimised with them.

    The aims come in strict order: cost, switching time, losses. The present damage is taken to last, and a new
    plan is made after each repair. Crews follow the priority rule.

    `flow="cone"` has the real cones, on SCIP unless `solver` names another. `flow="polyhedral"` replaces them
    by tangent planes, on HiGHS; it may understate losses a little. With `restricted`, the default on all but
    small cases, topologies and their times come from local search, periods last up to `period_steps` and hold
    their peak load, and the model decides the rest.
    """

    interval_min = 0.0  # between the times at which topology may change

    def __init__(
        self,
        configurations: int = 2,
        flow: Flow = "cone",
        restricted: bool | None = None,
        period_steps: int = 4,
        solver: str | None = None,
        node_limit: int | None = None,
        gap: float = 1e-3,
        time_limit_s: float | None = None,
    ) -> None:
        check_options(configurations=configurations, period_steps=period_steps)
        if flow not in ("cone", "polyhedral", "linear"):
            raise InputError(f"flow: expected cone, polyhedral or linear, got {flow!r}")
        super().__init__(Solver.for_flow(flow, solver, node_limit=node_limit, gap=gap, time_limit_s=time_limit_s))
        self.configurations, self.flow, self.restricted = configurations, flow, restricted
        self.period_steps = period_steps
        self.planned_for = -1

    def decide(self, view: View) -> Command:
        if open_bits(view) != self.planned_for and not view.state.clock[0].switching:
            self.planned_for, self.plan = open_bits(view), None
            self.plan = None if self.nothing_to_plan(view) else self.make_plan(view)
        if self.plan is None:
            return self.greedy(view)
        return self.command(view, self.plan)._replace(crews=self.greedy.crews(view))

    def command(self, view: View, plan: Plan) -> Command:
        return plan.by_set_points(view)

    def frame(self, view: View, deadline: float) -> Frame:
        n_steps, step_min, world = view.steps_left, view.world.rules[0].step_min, view.world
        times, lasting = (
            range(0, n_steps, max(round(self.interval_min / step_min), 1)),
            np.where(view.state.faults["open"], math.inf, 0),
        )
        edges: list[int] = list(range(n_steps + 1))
        frame = Frame(
            view,
            view.forecast(),
            edges,
            unrestricted(view, edges),
            [step in times for step in edges[:-1]],
            lasting.tolist(),
        )
        frame = replace(
            frame, flow=self.flow, keep_restored="whole", max_changes=self.configurations, free_references=True
        )
        if self.restricted is False or (
            self.restricted is None and world.lines["switchable"].sum() * n_steps <= SMALL_MODEL
        ):
            return frame
        search = ScheduleSearch(view, SEARCH_EFFORT // (len(world.buses) * n_steps), (time.monotonic() + deadline) / 2)
        timeline = search.timeline(self.configurations, times)
        changes = [0, *change_steps(timeline)]
        starts = {step + wait for step in changes for wait in world.units["startup_steps"].tolist()}
        edges = period_edges(n_steps, [*changes, *starts], self.period_steps)
        closed = timeline[edges[:-1]].astype(int)
        return replace(
            frame, edges=edges, closed=closed, may_change=[True] * len(closed), at_peak=True, free_references=False
        )

    def make_plan(self, view: View) -> Plan:
        deadline = self.solver.deadline()
        frame = self.frame(view, deadline)
        restricted = not (frame.closed == FREE).any()
        solver = replace(self.solver, node_limit=self.solver.node_limit or NODE_LIMITS[restricted])
        model = build(frame)
        rough = _narrow_choices(model, deadline) if restricted and solver.name != "highs" else None
        return _in_strict_order(model, solver, deadline, restricted, rough)


def _narrow_choices(model: Model, deadline: float) -> Outcome | None:
    """Branching over cones is slow and finds poor plans, so HiGHS chooses first, on tangent planes or with no
    losses. A breaker that it closes stays free, since its load may not fit once losses are exact."""

    def choices(of: Model) -> list[tuple[str, Any]]:
        blocks = sorted(of.blocks.items())
        return [(name, var) for name, block in blocks for var in block.pyomo.x.values() if var.is_binary()]

    if not choices(model):
        return None
    has_breakers = any(name == "loads" for name, _ in choices(model))
    rough = build(replace(model.frame, flow="polyhedral" if has_breakers else "linear", error_radius=0.0))
    session = Session(rough, Solver(node_limit=NODE_LIMITS[True], gap=5e-3), (time.monotonic() + deadline) / 2)
    outcome = session.minimise(sum(rough.costs) + sum(rough.penalties))
    for (name, var), (_, chosen) in zip(choices(model), choices(rough), strict=True):
        if name == "loads" and value(chosen) > 0.5:
            var.value = 1
        else:
            hold_at(var, chosen.value)
    return outcome if has_breakers else None


def _in_strict_order(model: Model, solver: Solver, deadline: float, restricted: bool, rough: Outcome | None) -> Plan:
    """Status and gap are those of the first aim. A later aim that runs out of time leaves the plan as it was."""
    session, objective = Session(model, solver, deadline), sum(model.costs) + sum(model.penalties)
    first = session.minimise(objective)
    if rough:  # its bound also covers the breakers that were then held open
        first = rough._replace(objective=first.objective)
    plan = replace(Plan.of(model, first, len(session.integers)), ac_gap=ac_gap(model))
    losses_kwh = 0 if model.frame.error_radius else sum(model.losses_kwh)
    for then, fixed in ((sum(model.switching_min), restricted), (losses_kwh, True)):
        if is_fixed(then) or time.monotonic() > deadline:
            continue
        model.block("priorities").require(objective <= value(objective) + SLACK * max(abs(value(objective)), 1.0))
        if fixed:
            session.fix_integers()
            session.solver = replace(solver, node_limit=1, gap=max(solver.gap, 0.01))  # convex: nothing to branch on
        try:
            session.minimise(objective := then)
        except NoPlanError:
            break
        plan = replace(Plan.of(model, first, len(session.integers)), ac_gap=ac_gap(model))
    return plan


class Static(Multistep):
    """One configuration for the whole outage."""

    fixed_options = ("configurations",)

    def __init__(self, **options: Any) -> None:
        super().__init__(1, **options)


class Dynamic(Multistep):
    """A configuration for every `interval_min`."""

    fixed_options = ("configurations",)

    def __init__(self, interval_min: float = 30.0, **options: Any) -> None:
        check_options(interval_min=interval_min)
        super().__init__(10**6, **options)
        self.interval_min = interval_min


class Robust(Static):
    """`static` for every load and renewable error inside an ellipsoid.

    Its squared radius is the `budget` quantile of the chi-square law with a degree of freedom for each step.
    A plan should then need correcting in at most 1 - `budget` of episodes. As in its paper, losses are no aim.
    """

    def __init__(self, budget: float = 0.9, **options: Any) -> None:
        if not 0 <= budget < 1:
            raise InputError(f"budget: expected at least 0 and below 1, got {budget}")
        if options.get("flow", "cone") != "cone":
            options.setdefault("solver", "scip")  # the margins are cones in any case
        super().__init__(**options)
        self.budget = budget

    def frame(self, view: View, deadline: float) -> Frame:
        return replace(super().frame(view, deadline), error_radius=math.sqrt(chdtri(view.steps_left, 1 - self.budget)))

    def command(self, view: View, plan: Plan) -> Command:
        return plan.by_set_points(view, renewables_too=True)
