"""The yardstick: model predictive control that chooses among plans by playing them in sampled futures."""

from dataclasses import replace
from typing import Any

import numpy as np

from adn_env import Command, Forecast, InputError, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.futures.candidates import STAND_IN_FUTURES, Candidates, Modelled
from baselines.futures.congestion import Congestion
from baselines.futures.courses import CourseSearch
from baselines.futures.effort import Effort
from baselines.futures.pilot import Pilot
from baselines.futures.repair_times import RepairTimes, even_shares
from baselines.futures.sketch import Course, Sketch
from baselines.futures.switching import Switching
from baselines.futures.trial import Candidate, Verdict, judge
from baselines.jobs.dispatcher import Dispatcher, JobEffort
from baselines.model.plan import Plan
from baselines.neighbourhood import improved_plan
from baselines.planner import priced_plan
from baselines.search.routes import Routes, RouteSearch
from baselines.search.topology import COST_TOLERANCE, can_run_out, delay_steps, is_vast, open_bits
from baselines.strategies import Mtsrs, Mtss, Stss

__all__ = ["Mpc", "Mtss", "Stss"]

N_DRAWS = 512  # of each fault's work, which stand for its distribution
SEARCH_FUTURES = 24  # on the sketch, in which each order is played
HEDGE_FUTURES = 96  # on the sketch, which value stored energy and measure the luck of a trial's futures
WORTH_A_TRIAL = 1.05  # a course is tried only if the sketch puts it within this factor of the best
REPLANS_PER_TRIAL = 3  # while nothing happens, a pilot gets fresh forecasts so many times as often as a trial
JOB_SEARCH_FUTURES = 20  # with patrols, trees or kinds of crew: for each of `futures`, those of the search
JOB_HEDGE_FUTURES = 4  # and those of the pilot
MOVES_PER_JOB = 25  # in that search
N_SEEDS = 2**62  # so many that no future is drawn twice


class Mpc(Mtsrs):
    """Propose plans for the whole recovery, play them in futures drawn from the beliefs, and follow the cheapest.

    The candidates are the best orders of repairs on a sketch of the network, with stored energy hedged against late
    repairs; other ways to switch now; the model's plan at one belief; and `greedy`'s own play.

    With patrols, trees or kinds of crew a `Dispatcher` plays, on futures in proportion to `futures`, and with no model.
    On a network with phases and thousands of buses it follows the sketch's best order, with no model and no trial.

    Args:
        alpha: The belief at which the model takes travel and repair times, above 0 and at most 1. The higher, the
            longer they are. By default the case's `repairs.belief`.
        candidates: The most orders of repairs to try. With no futures, the model's relaxation chooses among them.
        replan_steps: The most steps for which a plan is followed.
        period_steps: The model's longest period near at hand. Later ones may be twice as long. 1 keeps every step.
        restricted: Whether the model's routes and topologies come from local search. Otherwise the whole MILP is
            solved in one piece, which is practical only on small cases.
        solver: "highs", "scip", or any other solver of `pyomo.contrib.solver`.
        node_limit: The most branch-and-bound nodes for one plan, or None for no limit.
        time_limit_s: The most time for one model. With a limit, results may not repeat.
        futures: The most futures that the simulator plays for each candidate. With 0 nothing is sampled, and it
            follows the model's plan: that is MTSRS of Wan et al. (2022).
        seed: Of the futures.
        neighbourhood: Whether the restricted model, after a repair, also chooses among the candidates' routes and moves
            switches near its lost load.
        traffic_forecast: False plans as if the present traffic would last, which shows what the forecast is worth.

    Attributes:
        plan: The model's latest, whether or not it is followed.
        verdict: Of the latest trial.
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
        futures: int = 6,
        seed: int = 0,
        neighbourhood: bool = False,
        traffic_forecast: bool = True,
    ) -> None:
        if futures < 0:
            raise InputError(f"futures: expected 0 or more, got {futures}")
        super().__init__(
            alpha=alpha,
            candidates=candidates,
            replan_steps=replan_steps,
            period_steps=period_steps,
            restricted=restricted,
            solver=solver,
            node_limit=node_limit,
            time_limit_s=time_limit_s,
        )
        self.futures = futures
        self.neighbourhood = neighbourhood
        self.rng = np.random.default_rng(seed)
        self.traffic_forecast = traffic_forecast
        self._dispatcher: Dispatcher | None = None
        self.verdict: Verdict | None = None
        self._followed: Candidate | None = None  # the winner, kept up to date
        self._next_trial_step = 0  # at the latest
        self._modelled: Modelled | None = None
        self._congestion: Congestion | None = None
        self._skips_trials = False
        self._pilot: Pilot | None = None  # of the latest search's best course

    def decide(self, view: View) -> Command:
        """The command for the step `view`. A trial precedes it after a repair, and before what cannot be undone."""
        if not self.futures:
            return super().decide(view)
        if self.nothing_to_plan(view):
            self.plan = None
            self._followed = None
            return self.greedy(view)
        if view.case.mixed_work:
            if self._dispatcher is None:
                self._dispatcher = Dispatcher(self, self.job_effort(), self.replan_steps, self.rng)
            return self._dispatcher(view)

        if self._followed is not None and open_bits(view) == self.planned_for:
            command = self._carried_on(view, self._followed)
            if command is not None and not _commits(view, command):
                return command
        self.verdict = self._trial(view)
        self._followed = self.verdict.winner
        self._next_trial_step = view.step + REPLANS_PER_TRIAL * self.replan_steps
        self.planned_for = open_bits(view)
        self.planned_until = view.step + self.replan_steps
        return self._followed.first

    def plan_restricted(self, view: View) -> tuple[Plan, Routes]:
        """With no futures, a plan from the step `view` on, and its routes."""
        if not self.neighbourhood or open_bits(view) == self.planned_for:
            return super().plan_restricted(view)
        forecast = self.forecast(view)
        search = RouteSearch(view, forecast, self.durations(view))
        return self._plan_for(view, forecast, search, self.shortlist(view, forecast, search))

    def expected_unserved_cost(self, view: View) -> float:
        """The cost of lost load in the step `view`, as a mean over the futures of the latest trial."""
        if self.verdict is None or self._followed is None:
            return super().expected_unserved_cost(view)
        return float(self.verdict.unserved_costs[-view.steps_left])

    @property
    def takes_mixed_work(self) -> bool:
        """Unless an option asks for the model, which knows nothing of it."""
        return self.futures > 0 and self.restricted and not self.neighbourhood

    @property
    def takes_phases(self) -> bool:
        """Unless an option has the model choose the routes."""
        return self.restricted and not self.neighbourhood

    def facts(self) -> dict[str, Any]:
        """Columns for the episode's row. Without trials it predicts nothing."""
        facts = super().facts()
        if self._dispatcher is not None or self._skips_trials:
            del facts["predicted_unserved_cost"]
        return facts

    # What the oracle does differently.

    def forecast(self, view: View) -> Forecast:
        """The load, sun and traffic to plan for from the step `view` on."""
        if self.traffic_forecast:
            return view.forecast()
        flow_veh_h = view.world.flow_veh_h
        present_veh_h = flow_veh_h[view.state.clock[0].start_step + view.step]
        steady = view.world._replace(flow_veh_h=r.read_only(np.broadcast_to(present_veh_h, flow_veh_h.shape)))
        return View(view.case, steady, view.state).forecast()

    def job_effort(self) -> JobEffort:
        """The limits of the search among patrols, trees and repairs."""
        return JobEffort(
            search_futures=JOB_SEARCH_FUTURES * self.futures,
            hedge_futures=JOB_HEDGE_FUTURES * self.futures,
            moves_per_job=MOVES_PER_JOB,
            first_moves_per_job=MOVES_PER_JOB,
        )

    def effort(self, view: View) -> Effort:
        """The limits of the searches and trials, for the network of `view`."""
        return Effort(share=Effort.share_for(view.world))

    def repair_times(self, view: View) -> RepairTimes:
        """The beliefs about the repairs in the step `view`."""
        return RepairTimes(view.repair_draws_min(N_DRAWS, self._new_seed()))

    def hedge_shares(self, n_slots: int) -> Array:
        """The quantiles of `n_slots` repairs in the sketch's futures. The first few are well spread by themselves."""
        counts = np.diff([0, STAND_IN_FUTURES, SEARCH_FUTURES, HEDGE_FUTURES])
        return np.vstack([even_shares(self.rng, count, n_slots) for count in counts])

    def scenarios(self, view: View, repair_times: RepairTimes) -> list[r.Scenario]:
        """The futures of a trial in the step `view`. Their repairs are spread evenly over `repair_times`."""
        shares = even_shares(self.rng, self.effort(view).n_futures(self.futures), len(view.state.faults))
        all_min = repair_times.at(shares, view.state)
        return [view.scenario(self._new_seed())._replace(repair_min=repair_min) for repair_min in all_min]

    def courses(self, search: CourseSearch, pilot: Pilot, earlier_order: Array) -> list[Course]:
        """The courses to try after a repair, the most promising first.

        Args:
            search: On the sketch.
            pilot: Will play them.
            earlier_order: The one in force.
        """
        ranked = search.ranked(earlier_order, self.candidates)
        return [rated.course for rated in ranked if rated.cost <= WORTH_A_TRIAL * ranked[0].cost + COST_TOLERANCE]

    # Planning.

    def _new_seed(self) -> int:
        return int(self.rng.integers(N_SEEDS))

    def _carried_on(self, view: View, followed: Candidate) -> Command | None:
        """The command of the candidate in force, or None if its time is up. A pilot gets fresh forecasts instead."""
        if view.step < self.planned_until:
            return followed.policy(view)
        if not isinstance(followed.policy, Pilot) or view.step >= self._next_trial_step:
            return None
        pilot, search = self._looked_ahead(view)
        course = search.with_trips(search.completed(followed.course.order))
        pilot = replace(pilot, course=course, priced_by=followed.policy.priced_by)
        self._followed = replace(followed, course=course, policy=pilot)
        self.planned_until = view.step + self.replan_steps
        return pilot(view)

    def _looked_ahead(self, view: View) -> tuple[Pilot, CourseSearch]:
        """A pilot with no course yet, and a search for one, on the forecasts and beliefs of the step `view`."""
        forecast = self.forecast(view)
        if self._congestion is None or self._pilot is None:
            self._congestion = Congestion(view, forecast)
            shares = self.hedge_shares(len(view.state.faults))  # kept, so that chance does not change its mind
            switching = Switching(view.world)
        else:
            shares = self._pilot.shares
            switching = self._pilot.switching
        self._pilot = Pilot(
            course=Course.idle(view.world),
            sketch=Sketch(view, forecast),
            repair_times=self.repair_times(view),
            shares=shares,
            switching=switching,
        )
        repair_min = self._pilot.repair_times.at(shares[:SEARCH_FUTURES], view.state)
        search = CourseSearch(view, self._pilot.sketch, self._congestion, repair_min, self.effort(view), self.rng)
        return self._pilot, search

    def _trial(self, view: View) -> Verdict:
        pilot, search = self._looked_ahead(view)
        earlier = pilot.course if self._followed is None else self._followed.course
        follows_repair = self._followed is None or open_bits(view) != self.planned_for
        if follows_repair:
            courses = self.courses(search, pilot, earlier.order)
        else:
            courses = [search.with_trips(search.completed(earlier.order))]

        if is_vast(view.world):
            return self._untried(view, replace(pilot, course=courses[0]))
        if self._modelled is None or self._is_worth_solving(view, self._modelled, follows_repair):
            self._modelled = self.solved(view, courses)
            self.plan = self._modelled.plan
            self.routes = self._modelled.routes

        scenarios = self.scenarios(view, pilot.repair_times)
        tried_min = np.array([scenario.repair_min for scenario in scenarios])
        maker = Candidates(view, replace(pilot, course=courses[0]), tried_min)
        candidates = [maker.best, *map(maker.of_course, courses[1:]), *maker.of_other_switching()]
        if self._modelled.plan.energy_value_per_kwh.any():
            candidates.append(maker.of_course(courses[0], priced_by=self._modelled.plan))
        if self._modelled.holds(view):
            own_order = search.completed(np.array(self._modelled.order(), np.int64))
            candidates.append(maker.of_plan(self._modelled, search.with_trips(own_order)))
        candidates.append(maker.of_greedy(self.greedy))
        return judge(view, candidates, scenarios, search.effort.play_steps(view.step + view.steps_left))

    def _untried(self, view: View, pilot: Pilot) -> Verdict:
        """The sketch's best course, on a network where a model or a trial would take minutes."""
        self._skips_trials = True
        repair_min = pilot.repair_times.at(pilot.shares, view.state)
        winner = Candidates(view, pilot, tried_min=repair_min[:1]).best
        cost = float(pilot.sketch.costs_of(view.state, pilot.course, repair_min).mean())
        return Verdict(winner=winner, cost=cost, unserved_costs=np.zeros(view.steps_left))

    def _is_worth_solving(self, view: View, last: Modelled, follows_repair: bool) -> bool:
        """Whether to replace the model's `last` plan. A restricted one adds little unless energy can run out."""
        is_relied_on = self._followed is not None and self._followed.source in ("model", "prices")
        if not follows_repair and not is_relied_on:
            return False
        is_recent = view.step < int(last.plan.edges[0]) + self.replan_steps / self.effort(view).share
        return not self.restricted or (bool(can_run_out(view.world).any()) and not is_recent)

    def solved(self, view: View, courses: list[Course]) -> Modelled:
        """The model's plan at one belief.

        Args:
            view: The present step.
            courses: If the model is restricted, its repairs are in the order of one of these.
        """
        forecast = self.forecast(view)
        search = RouteSearch(view, forecast, self.durations(view))
        if self.restricted:
            under_way = view.state.crews["fault"].tolist()
            shortlist = [search.dealt(under_way, course.order.tolist()) for course in courses]
            plan, routes = self._plan_for(view, forecast, search, shortlist)
        else:
            plan, routes = self.plan_unrestricted(view)
        return Modelled(plan=plan, routes=routes, repaired_steps=view.step + np.array(search.repaired_steps(routes)))

    def _plan_for(
        self,
        view: View,
        forecast: Forecast,
        search: RouteSearch,
        shortlist: list[Routes],
    ) -> tuple[Plan, Routes]:
        """The restricted model's plan for the first routes of `shortlist`, or the best in their neighbourhood."""
        routes, *rivals = shortlist
        frame = self.frame_for(view, forecast, search.repaired_steps(routes))
        if self.neighbourhood:
            return improved_plan(frame, routes, search.durations, self.solver, rivals)
        plan = priced_plan(frame, self.solver)
        plan.cost += search.crew_cost(routes)
        return plan, routes


def _commits(view: View, command: Command) -> bool:
    """Whether `command` sends a truck away, or begins switching that outlasts the step `view`."""
    present = view.state.lines["closed"]
    ordered = np.where(command.switches == 0, present, command.switches > 0)
    return bool(delay_steps(view.world, present, ordered) > 0 or (command.stations != r.NONE).any())
