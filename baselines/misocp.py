"""Open-loop restoration plans on the branch flow MISOCP, and their robust counterpart with mobile storage.

The first are those of Sekhavatmanesh and Cherkaoui, and the second is that of the mobile storage paper
(doi:10.3389/fenrg.2022.1024282). Their constraints are in `baselines.model`.
"""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

from scipy.special import chdtri

from adn_env import Command, InputError, View
from baselines.model.backends import Outcome
from baselines.model.build import build
from baselines.model.core import Model, is_chosen, is_fixed, value
from baselines.model.exactness import ac_gap
from baselines.model.frame import FREE, Flow, Frame, change_steps, never_repaired, period_edges, unrestricted
from baselines.model.parts import Term
from baselines.model.plan import Plan
from baselines.model.solve import NoPlanError, Session, Solver, hold_at
from baselines.planner import Planner, check_options
from baselines.search.timeline import ScheduleSearch
from baselines.search.topology import NO_PLAN_YET, open_bits
from baselines.stages import improved_stages

SEARCH_EFFORT = 12_000_000  # trials times buses times steps
SMALL_MODEL = 100  # switches times steps, up to which nothing is restricted by default
RESTRICTED_NODE_LIMIT = 200  # the default where the topologies are given
UNRESTRICTED_NODE_LIMIT = 2000  # and where the model chooses them
ROUGH_GAP = 5e-3  # for the model that narrows the choices
CONVEX_GAP = 0.01  # at least, for a later aim once all choices are fixed
SLACK = 1e-5  # by how much, as a share, a later aim may worsen an earlier one
ANY_NUMBER = 10**6  # of configurations: more than any episode has steps


class Multistep(Planner):
    """At most `configurations` changes of topology, at times that are optimised with them.

    The aims come in strict order: cost, switching time, losses (Sekhavatmanesh and Cherkaoui, (1) to (4)). The present
    damage is taken to last, and a new plan is made after each repair. Crews follow the priority rule.

    Args:
        configurations: The most changes of topology in a plan.
        flow: "cone" has the real cones. "polyhedral" replaces them by tangent planes, and may understate losses a
            little. "linear" has no losses.
        restricted: If True, topologies and their times come from local search, periods hold their peak load, and the
            model decides the rest. That is the default on all but small cases.
        period_steps: The longest period of a restricted plan.
        solver: By default SCIP for cones, and otherwise HiGHS.
        node_limit: Of branch and bound, in each solve. By default 200 if restricted, and otherwise 2,000.
        gap: Between plan and bound, as a share of the plan, at which the solver stops.
        time_limit_s: For each plan. Results then depend on the machine.
        open_points: In a restricted plan, a MILP starts from local search's topologies and may move this many open
            points, the nearest to lost load, by one switch each. 0 keeps those topologies.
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
        open_points: int = 4,
    ) -> None:
        check_options(configurations=configurations, period_steps=period_steps)
        if open_points < 0:
            raise InputError(f"open_points: expected 0 or more, got {open_points}")
        if flow not in ("cone", "polyhedral", "linear"):
            raise InputError(f"flow: expected cone, polyhedral or linear, got {flow!r}")
        super().__init__(Solver.for_flow(flow, solver, node_limit=node_limit, gap=gap, time_limit_s=time_limit_s))
        self.configurations = configurations
        self.flow = flow
        self.restricted = restricted
        self.period_steps = period_steps
        self.open_points = open_points
        self.planned_for = NO_PLAN_YET  # the faults that were open when the plan was made, a bit for each

    @property
    def takes_mixed_work(self) -> bool:
        """No: it plans to the horizon for damage that is known."""
        return False

    @property
    def takes_phases(self) -> bool:
        """No: its cones, losses and margins are those of a balanced flow."""
        return False

    def decide(self, view: View) -> Command:
        """The command for the step in `view`, from a new plan if the damage has changed."""
        if open_bits(view) != self.planned_for and not view.state.clock[0].switching:
            # If the solver fails, there is no plan and no second try until the next repair.
            self.planned_for = open_bits(view)
            self.plan = None
            if not self.nothing_to_plan(view):
                self.plan = self.make_plan(view)
        if self.plan is None:
            return self.greedy(view)
        return self.command(view, self.plan)._replace(crews=self.greedy.crews(view))

    def command(self, view: View, plan: Plan) -> Command:
        """What `plan` orders for the step in `view`."""
        return plan.by_set_points(view)

    def frame(self, view: View, deadline: float) -> Frame:
        """What to model, from now to the horizon.

        Args:
            view: The present step.
            deadline: For the whole plan, by `time.monotonic`. Local search may take half of the time.
        """
        edges = list(range(view.steps_left + 1))
        allowed_steps = self._allowed_change_steps(view)
        frame = Frame(
            view=view,
            forecast=view.forecast(),
            edges=edges,
            closed=unrestricted(view, edges),
            may_change=[step in allowed_steps for step in range(view.steps_left)],
            repaired_steps=never_repaired(view),
            max_changes=self.configurations,
            flow=self.flow,
            free_references=True,
            keep_restored="whole",
        )
        if self._restricts(view):
            return self._with_searched_topologies(frame, deadline)
        return frame

    def _allowed_change_steps(self, view: View) -> range:
        interval_steps = round(self.interval_min / view.world.rules[0].step_min)
        return range(0, view.steps_left, max(interval_steps, 1))

    def _restricts(self, view: View) -> bool:
        if self.restricted is None:
            return bool(view.world.lines["switchable"].sum() * view.steps_left > SMALL_MODEL)
        return self.restricted is not False

    def _with_searched_topologies(self, frame: Frame, deadline: float) -> Frame:
        """Fix every switch by local search. Periods start at each change, and when a generator may have started."""
        view = frame.view
        max_trials = SEARCH_EFFORT // (len(view.world.buses) * view.steps_left)
        search = ScheduleSearch(view, max_trials, _halfway_to(deadline))
        timeline = search.timeline(self.configurations, self._allowed_change_steps(view))
        changes = [0, *change_steps(timeline)]
        started = [step + wait for step in changes for wait in view.world.units["startup_steps"].tolist()]
        edges = period_edges(view.steps_left, changes + started, self.period_steps)
        closed = timeline[edges[:-1]].astype(int)
        return replace(
            frame,
            edges=edges,
            closed=closed,
            may_change=[True] * len(closed),
            at_peak=True,
            free_references=False,
        )

    def make_plan(self, view: View) -> Plan:
        """Build and solve the model, from the step in `view` to the horizon."""
        deadline = self.solver.deadline()
        frame = self.frame(view, deadline)
        plan = self._solved(frame, deadline)
        if not self.open_points or (frame.closed == FREE).any():
            return plan
        closed = improved_stages(frame, self.open_points, _halfway_to(deadline))
        if closed is None:
            return plan
        try:
            rival = self._solved(replace(frame, closed=closed), deadline)
        except NoPlanError:
            return plan
        return rival if rival.cost < plan.cost else plan  # peaks or margins may undo a gain in the coarse model

    def _solved(self, frame: Frame, deadline: float) -> Plan:
        restricted = not (frame.closed == FREE).any()
        solver = self.solver
        if solver.node_limit is None:
            solver = replace(solver, node_limit=RESTRICTED_NODE_LIMIT if restricted else UNRESTRICTED_NODE_LIMIT)
        model = build(frame)
        narrows = restricted and solver.name != "highs" and bool(_choices(model))
        rough = _narrow_choices(model, deadline) if narrows else None
        plan = _in_strict_order(Session(model, solver, deadline), restricted, rough)
        if narrows and rough is None:  # otherwise the gap is from the rougher model's bound, which covers them
            plan.fixed += ("the devices' choices",)
        return plan


def _halfway_to(deadline: float) -> float:
    return (time.monotonic() + deadline) / 2


class _Choice(NamedTuple):
    """A binary of a model."""

    variable: Term  # Pyomo's
    is_breaker: bool  # whether it is a load's served share


def _choices(model: Model) -> list[_Choice]:
    """In an order that depends neither on the flow model nor on the margins."""
    return [
        _Choice(variable=variable, is_breaker=name == "loads")
        for name in sorted(model.blocks)
        for variable in model.blocks[name].pyomo.x.values()
        if variable.is_binary()
    ]


def _narrow_choices(model: Model, deadline: float) -> Outcome | None:
    """Fix the binaries as HiGHS chooses them in a rougher model. Branching over cones is slow and finds poor plans.

    That model has tangent planes if there are breakers, and otherwise no losses. A breaker that it closes stays free,
    since its load may not fit once losses are exact. Its outcome is returned if it has tangent planes.
    """
    choices = _choices(model)
    has_breakers = any(choice.is_breaker for choice in choices)
    rough = build(replace(model.frame, flow="polyhedral" if has_breakers else "linear", error_radius=0.0))
    session = Session(rough, Solver(node_limit=RESTRICTED_NODE_LIMIT, gap=ROUGH_GAP), _halfway_to(deadline))
    outcome = session.minimise(sum(rough.costs) + sum(rough.penalties))
    for choice, rough_choice in zip(choices, _choices(rough), strict=True):
        if choice.is_breaker and is_chosen(rough_choice.variable):
            choice.variable.value = 1
        else:
            hold_at(choice.variable, rough_choice.variable.value)
    return outcome if has_breakers else None


class _Aim(NamedTuple):
    """An objective that comes after cost."""

    objective: Term  # to minimise
    keeps_choices: bool  # whether the binaries stay as the earlier aims left them


def _later_aims(model: Model, restricted: bool) -> list[_Aim]:
    """Switching time and losses, where the plan can change them."""
    aims = [_Aim(objective=sum(model.switching_min), keeps_choices=restricted)]
    if not model.frame.error_radius:
        aims.append(_Aim(objective=sum(model.losses_kwh), keeps_choices=True))
    return [aim for aim in aims if not is_fixed(aim.objective)]


def _in_strict_order(session: Session, restricted: bool, rough: Outcome | None) -> Plan:
    """Minimise each aim in turn, with  earlier aim <= its least value + slack.

    Status and gap are those of the first aim. A later aim that runs out of time leaves the plan as it was.
    """
    model = session.model
    objective = sum(model.costs) + sum(model.penalties)
    first = session.minimise(objective)
    if rough is not None:  # its bound also covers the breakers that were then held open
        first = rough._replace(objective=first.objective)
    plan = _checked_plan(session, first)
    for aim in _later_aims(model, restricted):
        if time.monotonic() > session.deadline:
            break
        least = value(objective)
        model.block("priorities").require(objective <= least + SLACK * max(abs(least), 1.0))
        if aim.keeps_choices:  # what is left is convex, with nothing to branch on
            session.fix_integers()
            session.solver = replace(session.solver, node_limit=1, gap=max(session.solver.gap, CONVEX_GAP))
        objective = aim.objective
        try:
            session.minimise(objective)
        except NoPlanError:
            break
        plan = _checked_plan(session, first)
    return plan


def _checked_plan(session: Session, outcome: Outcome) -> Plan:
    """The present solution, with its distance from the AC flow."""
    plan = Plan.of(session.model, outcome, len(session.integers))
    plan.ac_gap = ac_gap(session.model)
    return plan


class Static(Multistep):
    """One configuration for the whole outage.

    Args:
        options: Those of `Multistep`, except `configurations`.
    """

    fixed_options = ("configurations",)  # those of `Multistep` that a user cannot give

    def __init__(self, **options: Any) -> None:
        super().__init__(configurations=1, **options)


class Dynamic(Multistep):
    """A configuration for every interval.

    Args:
        interval_min: Between the times at which the topology may change.
        options: Those of `Multistep`, except `configurations`.
    """

    fixed_options = ("configurations",)  # those of `Multistep` that a user cannot give

    def __init__(self, interval_min: float = 30.0, **options: Any) -> None:
        check_options(interval_min=interval_min)
        super().__init__(configurations=ANY_NUMBER, **options)
        self.interval_min = interval_min


class Robust(Static):
    """`static` for every load and renewable error inside an ellipsoid. As in its paper, losses are no aim.

    The squared radius is the `budget` quantile of the chi-square law with a degree of freedom for each step: the mobile
    storage paper, (63) and (64).

    Args:
        budget: From 0 to below 1. A plan should need correcting in at most 1 - `budget` of episodes.
        options: Those of `Static`.
    """

    def __init__(self, budget: float = 0.9, **options: Any) -> None:
        if not 0 <= budget < 1:
            raise InputError(f"budget: expected at least 0 and below 1, got {budget}")
        if options.get("flow", "cone") != "cone":
            options.setdefault("solver", "scip")  # the margins are cones in any case
        super().__init__(**options)
        self.budget = budget

    def frame(self, view: View, deadline: float) -> Frame:
        """`Multistep.frame` for this `view` and `deadline`, with the ellipsoid's radius."""
        radius_sq = chdtri(view.steps_left, 1 - self.budget)  # the inverse of chi-square's upper tail
        return replace(super().frame(view, deadline), error_radius=math.sqrt(radius_sq))

    def command(self, view: View, plan: Plan) -> Command:
        """What `plan` orders for the step in `view`. Renewables give only what it counted on, to keep its margins."""
        return plan.by_set_points(view, renewables_too=True)
