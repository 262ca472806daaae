"""The three strategies of Wan et al. (CSEE JPES, 2022): `mpc` is their MTSRS.

The printed MILP is too loose for an open solver, so the restricted form takes it apart: local search ranks
crews' routes by the outage between repairs, branch exchange gives each candidate a topology for each span,
and the model then dispatches storage, generators, trucks and loads over the whole recovery.
"""

import math
from collections.abc import Sequence

import numpy as np

from adn_env import Command, Forecast, InputError, View
from adn_env.planning import records as r
from baselines.model.build import build
from baselines.model.core import value
from baselines.model.frame import Frame, change_steps, neighbourhood, period_edges, unrestricted
from baselines.model.plan import Plan
from baselines.model.solve import Session, Solver
from baselines.planner import Planner, check_options, solved_with_prices
from baselines.search.routes import RATION_H, Durations, Routes, RouteSearch, scheduled_repairs
from baselines.search.timeline import topologies_between_repairs
from baselines.search.topology import OutageCosts, open_bits

SEARCH_EFFORT = 12_000  # thorough outage costs times buses, in one search for routes


class Mpc(Planner):
    """Plan the whole remaining recovery at belief `alpha`, and again after each repair and every few steps.

    After each repair, the model's relaxation chooses among `candidates` sets of routes. Periods grow with lead, up to
    `period_steps` near at hand and twice that later; 1 keeps every step. `restricted=False` solves the whole
    MILP in one piece.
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
        super().__init__(Solver(solver, node_limit, 2e-3 if restricted else 1e-6, time_limit_s, lean=restricted))
        self.alpha, self.candidates, self.restricted = alpha, candidates, restricted
        self.replan_steps, self.period_steps = replan_steps, period_steps
        self.routes: Routes = ()
        self.planned_for = -1  # the open faults
        self.planned_until = 0
        self.outage_costs: tuple[OutageCosts, OutageCosts] | None = None

    def forecast(self, view: View) -> Forecast:
        return view.forecast()

    def durations(self, view: View) -> Durations:
        return Durations(view.travel_min(view.state.road_min), view.recovery_min(self.alpha))

    def horizon_steps(self, view: View, repaired_steps: Sequence[float]) -> int:
        return view.steps_left

    def must_plan(self, view: View) -> bool:
        return view.step >= self.planned_until or open_bits(view) != self.planned_for

    def decide(self, view: View) -> Command:
        if self.nothing_to_plan(view):
            self.plan = None
            return self.greedy(view)
        if self.plan is None or self.must_plan(view):
            self.plan, self.routes = self.plan_restricted(view) if self.restricted else self.plan_unrestricted(view)
            self.planned_for, self.planned_until = open_bits(view), view.step + self.replan_steps
        waiting = view.repairable
        orders = [next((slot for slot in route if slot in waiting), r.WAIT) for route in self.routes]
        return self.command(view, self.plan)._replace(crews=np.array(orders, int))

    def command(self, view: View, plan: Plan) -> Command:
        return plan.by_prices(view)

    def ranked_routes(self, view: View, forecast: Forecast, search: RouteSearch) -> list[Routes]:
        """A broad search on rough outage costs, then a narrow one on thorough ones."""
        incumbent = search.nearest_first(self.routes)
        if not view.repairable or (self.routes and open_bits(view) == self.planned_for):
            return [incumbent]
        rough, thorough = self.outage_costs = self.outage_costs or (
            OutageCosts(view, forecast, RATION_H, thorough=False),
            OutageCosts(view, forecast, RATION_H, thorough=True),
        )
        budget = max(SEARCH_EFFORT // len(view.world.buses), 10)
        broad = search.ranked([incumbent, search.nearest_first()], rough, 30 * budget)
        return search.ranked([incumbent, *broad[:2]], thorough, budget)

    def plan_restricted(self, view: View) -> tuple[Plan, Routes]:
        forecast = self.forecast(view)
        search = RouteSearch(view, forecast, self.durations(view))
        by_first_orders: dict[frozenset[tuple[int, ...]], Routes] = {}
        for routes in self.ranked_routes(view, forecast, search):
            by_first_orders.setdefault(self.distinction(routes), routes)
        options = []
        for routes in list(by_first_orders.values())[: self.candidates]:
            session = Session(build(self.frame_for(view, forecast, search.repaired_steps(routes))), self.solver)
            session.minimise_relaxed(sum(session.model.costs) + sum(session.model.penalties))
            options.append((sum(map(value, session.model.costs)) + search.crew_cost(routes), session, routes))
        _, session, routes = min(options, key=lambda option: option[0])
        plan = solved_with_prices(session)
        plan.cost += search.crew_cost(routes)
        return plan, routes

    def distinction(self, routes: Routes) -> frozenset[tuple[int, ...]]:
        """Candidates must differ in the faults tackled now; the rest is decided again later."""
        return frozenset(route[:1] for route in routes)

    def frame_for(self, view: View, forecast: Forecast, repaired_steps: Sequence[float]) -> Frame:
        n_steps = self.horizon_steps(view, repaired_steps)
        timeline = topologies_between_repairs(
            view, forecast, self.greedy.search_for(view), repaired_steps, n_steps, RATION_H
        )
        waits = view.state.units["wait_steps"].tolist()
        events = sorted(
            {0, 1, *waits, *change_steps(timeline), *(int(step) for step in repaired_steps if step < n_steps)}
        )
        near_steps = min(4 * self.period_steps, n_steps)
        edges = period_edges(near_steps, events, self.period_steps)
        # Once all is repaired there is little to decide, so that time is one period.
        busy_steps = (
            n_steps
            if max(repaired_steps, default=0) == math.inf or self.period_steps == 1
            else min(max(events[-1], near_steps), n_steps)
        )
        edges = period_edges(busy_steps, [*edges, *events], 2 * self.period_steps if self.period_steps > 1 else 1)
        edges += [n_steps] * (busy_steps < n_steps)
        closed = neighbourhood([timeline], edges)
        return Frame(
            view,
            forecast,
            edges,
            closed,
            [True] * len(closed),
            repaired_steps,
            whole_until=1 if self.period_steps > 1 else math.inf,
        )

    def plan_unrestricted(self, view: View) -> tuple[Plan, Routes]:
        edges, forecast, durations = range(view.steps_left + 1), self.forecast(view), self.durations(view)
        free = unrestricted(view, edges), [True] * view.steps_left, scheduled_repairs(view), durations
        model = build(Frame(view, forecast, edges, *free, free_references=True))
        session = Session(model, self.solver)
        plan = solved_with_prices(session)
        n_crews = len(view.state.crews)
        following = {row: slot for (row, slot, _), trip in model.trips.items() if value(trip) > 0.5}
        routes = [[following[crew]] if crew in following else [] for crew in range(n_crews)]
        for route in routes:
            while route and n_crews + route[-1] in following:
                route.append(following[n_crews + route[-1]])
        return plan, tuple(map(tuple, routes))


class Mtss(Mpc):
    """MTSS: routes as `mpc` chooses them, but resources are scheduled only as far as the next repair."""

    def decide(self, view: View) -> Command:
        command = super().decide(view)
        if self.plan is None or not self.misses_lasting_change(view, self.plan):
            return command
        self.planned_until = view.step
        return self.greedy(view)._replace(crews=command.crews)

    def horizon_steps(self, view: View, repaired_steps: Sequence[float]) -> int:
        return int(min([view.steps_left, *(step for step in repaired_steps if step > 0)]))

    def plan_restricted(self, view: View) -> tuple[Plan, Routes]:
        self.candidates = 1  # plans of different lengths cannot be compared
        return super().plan_restricted(view)


class Stss(Mpc):
    """STSS: the repair order and the resources' set-points are planned once, on the first forecasts.

    As in the paper, the network is still reconfigured after each repair, whenever that comes.
    """

    def must_plan(self, view: View) -> bool:
        return False

    def command(self, view: View, plan: Plan) -> Command:
        command = self.greedy(view)
        planned = plan.by_set_points(view)
        return command._replace(p_kw=planned.p_kw, stations=planned.stations, responses=planned.responses)
