"""Which crew repairs what, in which order."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.search.score import ROUNDING_STEPS
from baselines.search.topology import COST_TOLERANCE, OutageCosts, open_bits

RATION_H = 4.0  # when repairs are ranked, stored energy counts as spread over this long
ENUMERATE_UP_TO = 4  # faults; with so few, all routes are tried
RANKING_DECIMALS = 2  # routes whose costs agree this far keep the order in which they were met
_LEAST_DEMAND_VALUE = 1e-9  # keeps a case with no load from dividing by zero

Routes = tuple[tuple[int, ...], ...]  # for each crew, the slots of the faults that it repairs, in order


class Durations(NamedTuple):
    """The times of trips that start now.

    Laid out as `View.travel_min`: a row for each crew and then for each fault slot, and a column for each slot.
    """

    travel_min: Array  # from the row's place to the column's fault
    recovery_min: Array  # the same with that fault's repair
    later: Callable[[int], "Durations"] | None = None  # for a trip so many steps from now; None if traffic stays

    def leaving_in(self, step: int) -> "Durations":
        """The times of trips that start in `step`, counted from now."""
        return self if step == 0 or self.later is None else self.later(step)

    def steps(self, step_min: float) -> list[list[int]]:
        """`recovery_min` in whole steps of `step_min`, since a crew takes new orders only at the start of one."""
        whole_steps = np.ceil(self.recovery_min / step_min - ROUNDING_STEPS)
        return np.maximum(whole_steps, 1).astype(int).tolist()


class _Job(NamedTuple):
    """A trip from one place to a fault, and its repair."""

    slot: int  # the fault
    travel_min: float  # the trip
    recovery_min: float  # the trip and the repair
    n_steps: int  # the same in whole steps


class _Place(NamedTuple):
    """A place in the routes. Early places sort first."""

    position: int  # how many repairs come before it
    crew: int  # whose route it is in


def scheduled_repairs(view: View) -> list[float]:
    """For each slot, the first step from now in which its fault is gone without any crew's help.

    Args:
        view: The present step. A fault that is gone already has 0, and one that is on no schedule has infinity.
    """
    faults = view.state.faults
    steps_from_start = np.ceil(faults["repaired_at_min"] / view.world.rules[0].step_min - ROUNDING_STEPS)
    return np.where(faults["open"], steps_from_start - view.step, 0).tolist()


def _jobs_by_place(durations: Durations, step_min: float) -> list[list[_Job]]:
    """Laid out as the durations, in plain Python numbers, which are several times quicker to read one by one."""
    travel_min = durations.travel_min.tolist()
    recovery_min = durations.recovery_min.tolist()
    return [
        [
            _Job(slot=slot, travel_min=travel_min[row][slot], recovery_min=recovery_min[row][slot], n_steps=n_steps)
            for slot, n_steps in enumerate(steps)
        ]
        for row, steps in enumerate(durations.steps(step_min))
    ]


class RouteSearch:
    """Local search over the crews' routes. Steps count from now.

    Args:
        view: The present step.
        forecast: Its demand weights each step's outage.
        durations: The times to plan with.
    """

    def __init__(self, view: View, forecast: Forecast, durations: Durations) -> None:
        rules = view.world.rules[0]
        self.step_min = float(rules.step_min)
        self.travel_cost_per_min = float(rules.travel_cost_per_h / 60)
        self.unrepaired_cost_per_min = float(rules.unrepaired_cost_per_h / 60)
        self.steps_left = view.steps_left
        self.n_crews = len(view.state.crews)
        self.repairable = view.repairable
        self.open_bits = open_bits(view)

        self.durations = durations
        self._jobs: dict[int, list[list[_Job]]] = {}  # by the step in which they start, then laid out as the durations

        self.scheduled_steps = scheduled_repairs(view)
        self.repairs_on_schedule = [
            (int(step), slot) for slot, step in enumerate(self.scheduled_steps) if 0 < step < math.inf
        ]

        demand_value = forecast.demand_kw @ view.world.loads["cost_per_kwh"]
        weights = demand_value / max(demand_value.mean(), _LEAST_DEMAND_VALUE)
        self.weight_before = [0.0, *np.cumsum(weights).tolist()]  # by step: that of all earlier steps

    def _job(self, start: int, row: int, slot: int) -> _Job:
        """From the place in `row` to the fault in `slot`, in the traffic of the step `start`."""
        start = min(start, self.steps_left - 1)
        if start not in self._jobs:
            self._jobs[start] = _jobs_by_place(self.durations.leaving_in(start), self.step_min)
        return self._jobs[start][row][slot]

    def _timetable(self, routes: Routes) -> Iterator[tuple[int, _Job]]:
        """Each job of the routes, after the step in which it starts."""
        for crew, route in enumerate(routes):
            start = 0
            row = crew
            for slot in route:
                job = self._job(start, row, slot)
                yield start, job
                start += job.n_steps
                row = self.n_crews + slot

    def repaired_steps(self, routes: Routes) -> list[float]:
        """For each slot, the first step in which its fault is gone if the crews follow `routes`."""
        repaired_steps = list(self.scheduled_steps)
        for start, job in self._timetable(routes):
            repaired_steps[job.slot] = start + job.n_steps
        return repaired_steps

    def crew_cost(self, routes: Routes) -> float:
        """The cost of the travel in `routes` until the horizon, and of the work that it cuts short.

        A repair that is cut short counts a step more than the work left, so it never ties with one that is done.
        """
        cost = 0.0
        for start, job in self._timetable(routes):
            time_left_min = max(self.steps_left - start, 0) * self.step_min
            driven_min = min(job.travel_min, time_left_min)
            cost += driven_min * self.travel_cost_per_min
            if start + job.n_steps > self.steps_left:
                work_left_min = job.recovery_min - max(time_left_min, job.travel_min)
                cost += (work_left_min + self.step_min) * self.unrepaired_cost_per_min
        return cost

    def cost(self, routes: Routes, outage_cost: Callable[[int], float]) -> float:
        """What a set of routes costs until the horizon.

            cost = crew cost + sum over steps t of weight(t) * outage cost(the faults open in t)
            weight(t) = the value of the demand in t, over its mean

        Args:
            routes: The crews' orders.
            outage_cost: Of a typical step, for a set of open faults.
        """
        repairs = [(start + job.n_steps, job.slot) for start, job in self._timetable(routes)]
        cost = self.crew_cost(routes)
        still_open = self.open_bits
        since = 0
        for step, slot in sorted(repairs + self.repairs_on_schedule):
            if step >= self.steps_left:
                break
            if step > since:
                cost += outage_cost(still_open) * (self.weight_before[step] - self.weight_before[since])
            still_open &= ~(1 << slot)
            since = step
        return cost + outage_cost(still_open) * (self.weight_before[self.steps_left] - self.weight_before[since])

    def nearest_first(self, routes: Routes = ()) -> Routes:
        """Routes through all the faults that need a crew, each added where it is done soonest.

        Args:
            routes: Earlier ones to go on from. What has been repaired is taken out of them.
        """
        if not self.n_crews:
            return ()
        lists: list[list[int]] = [[] for _ in range(self.n_crews)]
        for crew, route in enumerate(routes):
            lists[crew] = [slot for slot in route if slot in self.repairable]
        unassigned = [slot for slot in self.repairable if not any(slot in route for route in lists)]
        while unassigned:
            crew, slot = self._soonest_addition(_as_routes(lists), unassigned)
            lists[crew].append(slot)
            unassigned.remove(slot)
        return _as_routes(lists)

    def dealt(self, under_way: list[int], order: list[int]) -> Routes:
        """The routes in which the crew that is free first takes the next fault.

        Args:
            under_way: By crew, the slot of the fault that it finishes first, or NONE.
            order: The slots of the other faults.
        """
        lists = [[] if slot == r.NONE or slot in under_way[:crew] else [slot] for crew, slot in enumerate(under_way)]
        for slot in order:
            repaired_steps = self.repaired_steps(_as_routes(lists))
            min(lists, key=lambda route: repaired_steps[route[-1]] if route else 0).append(slot)
        return _as_routes(lists)

    def _soonest_addition(self, routes: Routes, slots: list[int]) -> tuple[int, int]:
        """The crew and the one of `slots` whose repair would end first, if added at the end of its route."""
        repaired_steps = self.repaired_steps(routes)
        end_steps = {}
        for crew, route in enumerate(routes):
            if route:
                start = int(repaired_steps[route[-1]])
                row = self.n_crews + route[-1]
            else:
                start = 0
                row = crew
            for slot in slots:
                end_steps[crew, slot] = start + self._job(start, row, slot).n_steps
        return min(end_steps, key=end_steps.__getitem__)

    def ranked(self, starts: list[Routes], costs: OutageCosts, max_new_sets: int) -> list[Routes]:
        """The routes met on descents, cheapest first. With few faults, all that there are.

        Args:
            starts: A descent is made from each, the cheapest first.
            costs: Of a step's outage.
            max_new_sets: The descents stop once `costs` has had to work out this many more sets of faults.
        """
        seen = {routes: self.cost(routes, costs) for routes in starts}
        if self.n_crews and len(self.repairable) <= ENUMERATE_UP_TO:
            for routes in _all_routes(self.repairable, self.n_crews):
                seen[routes] = self.cost(routes, costs)
        else:
            max_known_sets = len(costs.known) + max_new_sets
            for start in sorted(starts, key=seen.__getitem__):
                self._descend(start, seen, costs, max_known_sets)
        return sorted(seen, key=lambda routes: round(seen[routes], RANKING_DECIMALS))

    def _descend(self, best: Routes, seen: dict[Routes, float], costs: OutageCosts, max_known_sets: int) -> None:
        """Go to the best neighbour until none is better, and enter in `seen` the cost of each that is tried."""
        improved = True
        while improved:
            improved = False
            for routes in _neighbours(best):
                if routes in seen:
                    continue
                if len(costs.known) >= max_known_sets:
                    return
                cost = self.cost(routes, costs)
                seen[routes] = cost
                if cost < seen[best] - COST_TOLERANCE:
                    best = routes
                    improved = True


def _as_routes(lists: list[list[int]]) -> Routes:
    return tuple(map(tuple, lists))


def _all_routes(slots: Sequence[int], n_crews: int) -> Iterator[Routes]:
    """Every order of the faults, cut in every way into a piece for each crew."""
    for order in itertools.permutations(slots):
        for cuts in itertools.combinations_with_replacement(range(len(order) + 1), n_crews - 1):
            edges = (0, *cuts, len(order))
            yield tuple(order[start:end] for start, end in itertools.pairwise(edges))


def _neighbours(routes: Routes) -> Iterator[Routes]:
    """Move one fault or two in a row, swap two, or swap the ends of two routes. Early places come first."""
    places = sorted(
        _Place(position=position, crew=crew) for crew, route in enumerate(routes) for position in range(len(route) + 1)
    )
    for here, there in itertools.product(places, places):
        n_from_here = len(routes[here.crew]) - here.position
        n_from_there = len(routes[there.crew]) - there.position
        if n_from_there >= 1:
            yield _with_faults_moved(routes, source=there, target=here, count=1)
        if n_from_there >= 2:
            yield _with_faults_moved(routes, source=there, target=here, count=2)
        if here < there:  # swaps are symmetric
            if n_from_here and n_from_there:
                yield _with_faults_swapped(routes, here, there)
            if here.crew != there.crew:
                yield _with_ends_swapped(routes, here, there)


def _with_faults_moved(routes: Routes, source: _Place, target: _Place, count: int) -> Routes:
    changed = list(routes)
    giver = changed[source.crew]
    end = source.position + count
    moved = giver[source.position : end]
    changed[source.crew] = giver[: source.position] + giver[end:]
    taker = changed[target.crew]
    changed[target.crew] = taker[: target.position] + moved + taker[target.position :]
    return tuple(changed)


def _with_faults_swapped(routes: Routes, one: _Place, other: _Place) -> Routes:
    lists = [list(route) for route in routes]
    lists[one.crew][one.position] = routes[other.crew][other.position]
    lists[other.crew][other.position] = routes[one.crew][one.position]
    return _as_routes(lists)


def _with_ends_swapped(routes: Routes, one: _Place, other: _Place) -> Routes:
    changed = list(routes)
    changed[one.crew] = routes[one.crew][: one.position] + routes[other.crew][other.position :]
    changed[other.crew] = routes[other.crew][: other.position] + routes[one.crew][one.position :]
    return tuple(changed)
