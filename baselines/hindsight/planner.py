"""`mpc` with the true future, and a wider search for the order of repairs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.futures.candidates import Candidates
from baselines.futures.courses import CourseSearch
from baselines.futures.effort import Effort
from baselines.futures.pilot import Pilot
from baselines.futures.repair_times import RepairTimes, TrueTimes
from baselines.futures.sketch import Course
from baselines.futures.trial import play
from baselines.jobs.dispatcher import JobEffort
from baselines.model.plan import Plan
from baselines.mpc import Mpc
from baselines.search.routes import Durations
from baselines.search.topology import COST_TOLERANCE, is_vast

# For each search. With one future, an order is much quicker to cost than it is for `mpc`.
SKETCHED_PER_PAIR = 200  # orders on the sketch, for each ordered pair of waiting faults
CONGESTED_PER_FAULT = 50  # new entries of congestion, for each waiting fault
FIRST_PLAYS_PER_FAULT = 30  # orders in the simulator, for each waiting fault, in the first step
LATER_PLAYS_PER_FAULT = 5  # and after a repair

# With patrols, trees or kinds of crew.
MOVES_PER_JOB = 60
FIRST_MOVES_PER_JOB = 600  # the future holds no news, so most of the work is done at the start
HEATS = (0.002, 0.01, 0.04)  # none is the best for every disaster


class _Tried(NamedTuple):
    """A course that a pilot has played in the true future."""

    course: Course
    priced_by: Plan | None  # as the pilot's
    cost: float


class Hindsight(Mpc):
    """`mpc` with the true Scenario in place of forecasts and beliefs.

    Args:
        scenario: The episode's own.
        known_orders: Orders of repairs, such as those of other plays, from which its first search also starts.
        heat: Of its annealing, on a case with patrols, trees or kinds of crew.
        **options: Those of `Mpc`.
    """

    def __init__(
        self, scenario: r.Scenario, known_orders: Sequence[Array] = (), heat: float = HEATS[0], **options: Any
    ) -> None:
        super().__init__(**options)
        self.scenario = scenario
        self.known_orders = known_orders
        self.heat = heat

    def forecast(self, view: View) -> Forecast:
        """The true load, sun and traffic from the step `view` on."""
        return view.forecast(self.scenario)

    def durations(self, view: View) -> Durations:
        """The true work left in the step `view`, and each trip in the true traffic of its departure."""
        travel_min = view.travel_min(self.forecast(view).road_min)
        recovery_min = travel_min + self.scenario.repair_min - view.state.faults["worked_min"]

        def leaving_in(step: int) -> Durations:
            return Durations(travel_min=travel_min[step], recovery_min=recovery_min[step])

        return leaving_in(0)._replace(later=leaving_in)

    def effort(self, view: View) -> Effort:
        """More than `mpc`'s for the network of `view`."""
        return replace(
            super().effort(view), sketched_per_pair=SKETCHED_PER_PAIR, congested_per_fault=CONGESTED_PER_FAULT
        )

    def job_effort(self) -> JobEffort:
        """Annealing, in the one future."""
        return JobEffort(
            search_futures=1,
            hedge_futures=1,
            moves_per_job=MOVES_PER_JOB,
            first_moves_per_job=FIRST_MOVES_PER_JOB,
            heat=self.heat,
        )

    def repair_times(self, view: View) -> RepairTimes:
        """The true work, whatever `view` shows."""
        return TrueTimes(self.scenario.repair_min)

    def hedge_shares(self, n_slots: int) -> Array:
        """One future of the `n_slots` repairs, since all are the same."""
        return np.zeros((1, n_slots))

    def scenarios(self, view: View, repair_times: RepairTimes) -> list[r.Scenario]:
        """The true future alone, whatever `view` and `repair_times` show."""
        return [self.scenario]

    def courses(self, search: CourseSearch, pilot: Pilot, earlier_order: Array) -> list[Course]:
        """The best course of a descent in the simulator itself.

        Args:
            search: On the sketch. It gives the starts, and the order in which neighbours are tried.
            pilot: Plays the courses.
            earlier_order: The one in force.
        """
        view = search.view
        n_waiting = len(search.waiting)
        starts = [rated.course for rated in search.ranked(earlier_order, self.candidates)]
        orders = [earlier_order] if view.step else self.known_orders
        starts = [*(search.with_trips(search.completed(order)) for order in orders), *starts]
        maker = Candidates(view, replace(pilot, course=starts[0]), self.scenario.repair_min[np.newaxis])

        n_steps = search.effort.play_steps(view.step + view.steps_left)

        def played(course: Course, priced_by: Plan | None, give_up_at: float = np.inf) -> _Tried:
            cost = play(view, maker.of_course(course, priced_by), self.scenario, n_steps, give_up_at).cost
            return _Tried(course=course, priced_by=priced_by, cost=cost)

        best = min((played(course, None) for course in starts), key=lambda tried: tried.cost)
        plan = None if is_vast(view.world) else self.plan or self.solved(view, [best.course]).plan
        if plan is not None and plan.energy_value_per_kwh.any():
            best = min(best, *(played(course, plan) for course in starts), key=lambda tried: tried.cost)

        seen: set[bytes] = set()
        others = _unseen_neighbours(search, best.course, best.cost, seen)
        plays_per_fault = LATER_PLAYS_PER_FAULT if view.step else FIRST_PLAYS_PER_FAULT
        for _ in range(int(search.effort.share * plays_per_fault * n_waiting)):
            course = next(others, None)
            if course is None:
                break
            tried = played(course, best.priced_by, give_up_at=best.cost)
            if tried.cost < best.cost - COST_TOLERANCE:
                best = tried
                others = _unseen_neighbours(search, best.course, best.cost, seen)
        return [best.course]


def _unseen_neighbours(search: CourseSearch, course: Course, cost: float, seen: set[bytes]) -> Iterator[Course]:
    """Those that the sketch puts below `cost`, cheapest first. Orders with the same repair times count once."""
    state = search.view.state
    orders = course.order[search.moves]
    sketched = search.sketch.costs(state, orders, course.trips, search.repair_min)[:, 0]
    for row in np.argsort(sketched):
        if sketched[row] >= cost:
            return
        repaired_steps = search.sketch.times(state, orders[row], search.repair_min).repaired_step.tobytes()
        if repaired_steps not in seen:
            seen.add(repaired_steps)
            yield course._replace(order=orders[row])
