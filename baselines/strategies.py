"""The three strategies of Wan et al. (CSEE JPES, 2022), each of which plans for one set of repair times.

The printed MILP is too loose for an open solver, so the restricted form takes it apart: local search ranks
crews' routes by the outage between repairs, branch exchange gives each candidate a topology for each span,
and the model then dispatches storage, generators, trucks and loads over the whole recovery.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from adn_env import Command, Forecast, InputError, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.model.build import build
from baselines.model.core import Model, value
from baselines.model.frame import Frame, change_steps, neighbourhood, period_edges, unrestricted
from baselines.model.plan import Plan
from baselines.model.solve import Session, Solver
from baselines.planner import Planner, check_options, priced_plan, solved_with_prices
from baselines.search.routes import RATION_H, Durations, Routes, RouteSearch, scheduled_repairs
from baselines.search.timeline import topologies_between_repairs
from baselines.search.topology import NO_PLAN_YET, OutageCosts, open_bits

SEARCH_EFFORT = 12_000  # thorough outage costs times buses, in one search for routes
MIN_THOROUGH_COSTS = 10  # in one search, however large the feeder
ROUGH_PER_THOROUGH = 30  # a rough outage cost is so much quicker that the broad search gets this many for each
N_BROAD_RESULTS = 2  # the best routes of the broad search, from which the narrow one starts

RESTRICTED_GAP = 2e-3  # a model whose topologies are guesses is not worth solving more closely
UNRESTRICTED_GAP = 1e-6

NEAR_PERIODS = 4  # the time near at hand is this many times `period_steps`
FAR_STRETCH = 2  # after it, periods may be this many times as long


class _OutageTables(NamedTuple):
    """The outage costs that routes are ranked by."""

    rough: OutageCosts  # with all closed that can be
    thorough: OutageCosts  # after branch exchange


class _Candidate(NamedTuple):
    """A set of routes whose model has been solved with no whole numbers."""

    routes: Routes  # the crews' orders
    session: Session  # holds its model
    relaxed_cost: float  # the crews' own cost included


class Mtsrs(Planner):
    """MTSRS: plan the whole remaining recovery at one belief, and again after each repair and every few steps.

    Args:
        alpha: The belief at which travel and repair times are taken, above 0 and at most 1. The higher, the longer
            they are. By default the case's `repairs.belief`.
        candidates: After each repair, the model's relaxation chooses among this many sets of routes.
        replan_steps: The most steps for which a plan is followed.
        period_steps: The longest period near at hand. Later ones may be twice as long. 1 keeps every step.
        restricted: Whether routes and topologies come from local search. Otherwise the whole MILP is solved in one
            piece, which is practical only on small cases.
        solver: "highs", "scip", or any other solver of `pyomo.contrib.solver`.
        node_limit: The most branch-and-bound nodes for one plan, or None for no limit.
        time_limit_s: The most time for one model. With a limit, results may not repeat.
    """

    def __init__(
        self,
        alpha: float | None = None,
        candidates: int = 3,
        replan_steps: int = 3,
        period_steps: int = 4,
        restricted: bool = True,
        solver: str = "highs",
        node_limit: int | None = 50,
        time_limit_s: float | None = None,
    ) -> None:
        if alpha is not None and not 0 < alpha <= 1:
            raise InputError(f"alpha: expected above 0 and at most 1, got {alpha}")
        check_options(candidates=candidates, replan_steps=replan_steps, period_steps=period_steps)
        super().__init__(
            Solver(
                name=solver,
                node_limit=node_limit,
                gap=RESTRICTED_GAP if restricted else UNRESTRICTED_GAP,
                time_limit_s=time_limit_s,
                lean=restricted,
            )
        )
        self.alpha = alpha
        self.candidates = candidates
        self.replan_steps = replan_steps
        self.period_steps = period_steps
        self.restricted = restricted
        self.routes: Routes = ()  # of the plan in force
        self.planned_for = NO_PLAN_YET  # the faults that were open when it was made
        self.planned_until = 0  # the step in which it is made again anyway
        self.outage_costs: _OutageTables | None = None  # made at the first need, and kept for the episode

    @property
    def takes_mixed_work(self) -> bool:
        """No: its routes are through known faults, which any crew can repair."""
        return False

    @property
    def takes_phases(self) -> bool:
        """Only if restricted: a topology's limits are learnt by trying it, and there are too many."""
        return self.restricted

    def decide(self, view: View) -> Command:
        """The plan's command for the step `view`, after planning again if that is due."""
        if self.nothing_to_plan(view):
            self.plan = None
            return self.greedy(view)
        if self.plan is None or self.must_plan(view):
            if self.restricted:
                self.plan, self.routes = self.plan_restricted(view)
            else:
                self.plan, self.routes = self.plan_unrestricted(view)
            self.planned_for = open_bits(view)
            self.planned_until = view.step + self.replan_steps
        command = self.command(view, self.plan)
        return command._replace(crews=route_orders(self.routes, view.repairable))

    # What the other strategies, and the oracle, do differently.

    def forecast(self, view: View) -> Forecast:
        """The load, sun and traffic to plan for from the step `view` on."""
        return view.forecast()

    def durations(self, view: View) -> Durations:
        """The crews' times to plan with from the step `view` on, each in the traffic forecast for its departure."""
        travel_min = view.travel_min(self.forecast(view).road_min)

        @cache
        def leaving_in(step: int) -> Durations:
            return Durations(travel_min=travel_min[step], recovery_min=view.recovery_min(self.alpha, step))

        return leaving_in(0)._replace(later=leaving_in)

    def horizon_steps(self, view: View, repaired_steps: Sequence[float]) -> int:
        """How many steps a plan covers.

        Args:
            view: The present step.
            repaired_steps: By fault slot, the first step from now in which it is gone.
        """
        return view.steps_left

    def must_plan(self, view: View) -> bool:
        """Whether the plan in force is out of date in the step `view`."""
        return view.step >= self.planned_until or open_bits(view) != self.planned_for

    def command(self, view: View, plan: Plan) -> Command:
        """What carries out `plan` in the step `view`, the crews aside."""
        return plan.by_prices(view)

    # Planning.

    def plan_restricted(self, view: View) -> tuple[Plan, Routes]:
        """A plan from the step `view` on, and its routes: those of the candidate whose relaxation costs least."""
        forecast = self.forecast(view)
        search = RouteSearch(view, forecast, self.durations(view))
        shortlist = self.shortlist(view, forecast, search)
        candidates = [self._relaxed(view, forecast, search, routes) for routes in shortlist]
        best = min(candidates, key=lambda candidate: candidate.relaxed_cost)
        plan = solved_with_prices(best.session)
        plan.cost += search.crew_cost(best.routes)
        return plan, best.routes

    def shortlist(self, view: View, forecast: Forecast, search: RouteSearch) -> list[Routes]:
        """The best of `ranked_routes`, with the same arguments, that differ in their `distinction`."""
        best_of_each_kind: dict[frozenset[tuple[int, ...]], Routes] = {}
        for routes in self.ranked_routes(view, forecast, search):
            best_of_each_kind.setdefault(self.distinction(routes), routes)
        return list(best_of_each_kind.values())[: self.candidates]

    def _relaxed(self, view: View, forecast: Forecast, search: RouteSearch, routes: Routes) -> _Candidate:
        model = build(self.frame_for(view, forecast, search.repaired_steps(routes)))
        session = Session(model, self.solver)
        session.minimise_relaxed(sum(model.costs) + sum(model.penalties))
        network_cost = sum(value(cost) for cost in model.costs)
        return _Candidate(routes=routes, session=session, relaxed_cost=network_cost + search.crew_cost(routes))

    def ranked_routes(self, view: View, forecast: Forecast, search: RouteSearch) -> list[Routes]:
        """Routes, cheapest first: a broad search on rough outage costs, then a narrow one on thorough ones.

        Between repairs, the routes in force are kept.

        Args:
            view: The present step.
            forecast: From that step on.
            search: Over routes from that step on.
        """
        in_force = search.nearest_first(self.routes)
        if not view.repairable or (self.routes and open_bits(view) == self.planned_for):
            return [in_force]
        if self.outage_costs is None:
            self.outage_costs = _OutageTables(
                rough=OutageCosts(view, forecast, RATION_H, thorough=False),
                thorough=OutageCosts(view, forecast, RATION_H, thorough=True),
            )
        n_thorough = max(SEARCH_EFFORT // len(view.world.buses), MIN_THOROUGH_COSTS)
        broad = search.ranked(
            starts=[in_force, search.nearest_first()],
            costs=self.outage_costs.rough,
            max_new_sets=ROUGH_PER_THOROUGH * n_thorough,
        )
        return search.ranked(
            starts=[in_force, *broad[:N_BROAD_RESULTS]],
            costs=self.outage_costs.thorough,
            max_new_sets=n_thorough,
        )

    def distinction(self, routes: Routes) -> frozenset[tuple[int, ...]]:
        """The faults that `routes` tackle first. Candidates must differ in them; the rest is decided again later."""
        return frozenset(route[:1] for route in routes)

    def frame_for(self, view: View, forecast: Forecast, repaired_steps: Sequence[float]) -> Frame:
        """The restricted model for given repair times, with every topology fixed by branch exchange.

        Args:
            view: The present step.
            forecast: From that step on.
            repaired_steps: By fault slot, the first step from now in which it is gone.
        """
        timeline = topologies_between_repairs(
            view=view,
            forecast=forecast,
            search=self.greedy.search_for(view),
            repaired_steps=repaired_steps,
            n_steps=self.horizon_steps(view, repaired_steps),
            ration_h=RATION_H,
        )
        edges = self._period_edges(view, timeline, repaired_steps)
        closed = neighbourhood([timeline], edges)
        return Frame(
            view=view,
            forecast=forecast,
            edges=edges,
            closed=closed,
            may_change=[True] * len(closed),
            repaired_steps=repaired_steps,
            whole_until=1 if self.period_steps > 1 else math.inf,
        )

    def _period_edges(self, view: View, timeline: Array, repaired_steps: Sequence[float]) -> list[int]:
        """Periods that grow with lead, and that end wherever something happens."""
        n_steps = len(timeline)
        if self.period_steps == 1:
            return list(range(n_steps + 1))

        events = {1}  # the step to be played is a period of its own
        events.update(view.state.units["wait_steps"].tolist())
        events.update(change_steps(timeline))
        events.update(int(step) for step in repaired_steps if step < n_steps)
        near_steps = min(NEAR_PERIODS * self.period_steps, n_steps)
        near_edges = period_edges(near_steps, events, self.period_steps)

        # Once all is repaired there is little to decide, so that time is one period.
        all_get_repaired = math.inf not in repaired_steps
        last_event = max(*events, near_steps)
        busy_steps = min(last_event, n_steps) if all_get_repaired else n_steps
        edges = period_edges(busy_steps, [*near_edges, *events], FAR_STRETCH * self.period_steps)
        if busy_steps < n_steps:
            edges.append(n_steps)
        return edges

    def plan_unrestricted(self, view: View) -> tuple[Plan, Routes]:
        """A plan from the step `view` on, and its routes, from one MILP with every switch and crew free."""
        edges = range(view.steps_left + 1)
        frame = Frame(
            view=view,
            forecast=self.forecast(view),
            edges=edges,
            closed=unrestricted(view, edges),
            may_change=[True] * view.steps_left,
            repaired_steps=scheduled_repairs(view),
            durations=self.durations(view),
            free_references=True,
        )
        model = build(frame)
        plan = solved_with_prices(Session(model, self.solver))
        return plan, _routes_of(model, n_crews=len(view.state.crews))


def route_orders(routes: Routes, repairable: list[int]) -> Array:
    """Each crew goes to the first fault of its route that is not yet repaired, or waits if there is none."""
    orders = np.full(len(routes), r.WAIT)
    for crew, route in enumerate(routes):
        still_to_do = [slot for slot in route if slot in repairable]
        if still_to_do:
            orders[crew] = still_to_do[0]
    return orders


def _routes_of(model: Model, n_crews: int) -> Routes:
    """Follow the trips of a solved model. They start from rows of `Durations`: a crew's, or a fault's after those."""
    next_slots = {row: slot for (row, slot, _), trip in model.trips.items() if round(value(trip))}
    routes = []
    for crew in range(n_crews):
        route = []
        row = crew
        while row in next_slots:
            route.append(next_slots[row])
            row = n_crews + next_slots[row]
        routes.append(tuple(route))
    return tuple(routes)


class Mtss(Mtsrs):
    """MTSS: routes as MTSRS ranks them, but resources are scheduled only as far as the next repair.

    Args:
        alpha: The belief at which travel and repair times are taken. By default the case's `repairs.belief`.
        candidates: Has no effect: plans of different lengths cannot be compared, so the best-ranked routes are taken.
        replan_steps: The most steps for which a plan is followed.
        period_steps: The longest period near at hand. Later ones may be twice as long. 1 keeps every step.
        restricted: Whether routes and topologies come from local search. Otherwise the routes are those of the whole
            MILP, and every switch is free until the next repair.
        solver: "highs", "scip", or any other solver of `pyomo.contrib.solver`.
        node_limit: The most branch-and-bound nodes for one plan, or None for no limit.
        time_limit_s: The most time for one model. With a limit, results may not repeat.
    """

    def decide(self, view: View) -> Command:
        """MTSRS's command for the step `view`, or `greedy`'s if the plan is too short for switching that pays."""
        command = super().decide(view)
        if self.plan is None or not self.misses_lasting_change(view, self.plan):
            return command
        self.planned_until = view.step  # the plan is left, so the next step needs a new one
        return self.greedy(view)._replace(crews=command.crews)

    def horizon_steps(self, view: View, repaired_steps: Sequence[float]) -> int:
        """The steps from `view` to the first of `repaired_steps` that is still to come, or to the horizon."""
        next_repair = min((step for step in repaired_steps if step > 0), default=math.inf)
        return int(min(next_repair, view.steps_left))

    def plan_restricted(self, view: View) -> tuple[Plan, Routes]:
        """A plan from the step `view` to the next repair, and the best-ranked routes."""
        self.candidates = 1
        return super().plan_restricted(view)

    def plan_unrestricted(self, view: View) -> tuple[Plan, Routes]:
        """A plan from the step `view` to the next repair with every switch free, and the whole MILP's routes."""
        _, routes = super().plan_unrestricted(view)
        forecast = self.forecast(view)
        search = RouteSearch(view, forecast, self.durations(view))
        repaired_steps = search.repaired_steps(routes)
        n_steps = self.horizon_steps(view, repaired_steps)
        edges = range(n_steps + 1)
        frame = Frame(
            view=view,
            forecast=forecast,
            edges=edges,
            closed=unrestricted(view, edges),
            may_change=[True] * n_steps,
            repaired_steps=repaired_steps,
            free_references=True,
        )
        plan = priced_plan(frame, self.solver)
        plan.cost += search.crew_cost(routes)
        return plan, routes


class Stss(Mtsrs):
    """STSS: the repair order and the resources' set-points are planned once, on the first forecasts.

    As in the paper, the network is still reconfigured after each repair, whenever that comes.

    Args:
        alpha: The belief at which travel and repair times are taken. By default the case's `repairs.belief`.
        candidates: The model's relaxation chooses among this many sets of routes.
        replan_steps: Has no effect, since there is one plan.
        period_steps: The longest period near at hand. Later ones may be twice as long. 1 keeps every step.
        restricted: Whether routes and topologies come from local search. Otherwise the whole MILP is solved.
        solver: "highs", "scip", or any other solver of `pyomo.contrib.solver`.
        node_limit: The most branch-and-bound nodes for the plan, or None for no limit.
        time_limit_s: The most time for one model. With a limit, results may not repeat.
    """

    def must_plan(self, view: View) -> bool:
        """Never, whatever `view` shows."""
        return False

    def command(self, view: View, plan: Plan) -> Command:
        """`greedy`'s command for the step `view`, with the set-points, trips and demand response of `plan`."""
        command = self.greedy(view)
        planned = plan.by_set_points(view)
        return command._replace(p_kw=planned.p_kw, stations=planned.stations, responses=planned.responses)
