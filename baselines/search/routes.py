"""Which crew repairs what, in which order."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.search.topology import OutageCosts, open_bits

RATION_H = 4.0  # when repairs are ranked, stored energy counts as spread over this long
ENUMERATE_UP_TO = 4  # faults

Routes = tuple[tuple[int, ...], ...]  # fault slots, for each crew


class Durations(NamedTuple):
    """Laid out as `View.travel_min`."""

    travel_min: Array
    recovery_min: Array

    def steps(self, step_min: float) -> list[list[int]]:
        """A crew takes new orders only at the start of a step."""
        return np.maximum(np.ceil(self.recovery_min / step_min - 1e-9), 1).astype(int).tolist()


def scheduled_repairs(view: View) -> list[float]:
    """For each slot, the first step from now in which its fault is gone without any crew's help."""
    steps = np.ceil(view.state.faults["repaired_at_min"] / view.world.rules[0].step_min - 1e-9) - view.step
    return np.where(view.state.faults["open"], steps, 0).tolist()


class PriorityRule:
    """Send each free crew where it lowers the outage cost fastest, alone or with one more repair after it.

    Repairs under way count as done. Looking two ahead finds faults in series, which one repair leaves dark.
    """

    def __init__(self) -> None:
        self.costs: OutageCosts | None = None

    def __call__(self, view: View) -> Array:
        orders, crews = np.full(len(view.state.crews), r.NONE), view.state.crews["fault"].tolist()
        free = [crew for crew, slot in enumerate(crews) if slot == r.NONE]
        waiting = [slot for slot in view.repairable if slot not in crews]
        if not (free and waiting):
            return orders
        self.costs = costs = self.costs or OutageCosts(view, view.forecast(), RATION_H, thorough=False)
        travel_min = view.travel_min(view.state.road_min)
        minutes = travel_min + view.scenario().repair_min - view.state.faults["worked_min"]
        bits = open_bits(view) & ~sum({1 << slot for slot in crews if slot != r.NONE})

        def merit(crew: int, slot: int) -> tuple[float, float]:
            after, first_min = bits & ~(1 << slot), minutes[crew, slot]
            rates = [(costs(bits) - costs(after)) / first_min]
            for then in waiting:
                gain = costs(bits) - costs(after & ~(1 << then))
                # Of two in series, take first the one that leaves less dark, then the nearer.
                rates.append(
                    gain
                    / (first_min + minutes[len(crews) + slot, then])
                    * (costs(after) <= costs(bits & ~(1 << then)) + 1e-2)
                )
            return round(max(*rates, 0.0), 3), -first_min

        while free and waiting:
            crew, slot = max(itertools.product(free, waiting), key=lambda pair: merit(*pair))
            orders[crew], bits = slot, bits & ~(1 << slot)
            free.remove(crew)
            waiting.remove(slot)
        return orders


class RouteSearch:
    """Local search over routes. A set of routes costs the outage between its repairs, its travel, and the
    work that the horizon cuts short."""

    def __init__(self, view: View, forecast: Forecast, durations: Durations) -> None:
        self.view, self.rules, self.n_crews = view, view.world.rules[0], len(view.state.crews)
        self.steps, self.travel_min = durations.steps(self.rules.step_min), durations.travel_min.tolist()
        self.recovery_min = durations.recovery_min.tolist()
        value = forecast.demand_kw @ view.world.loads["cost_per_kwh"]
        self.weight = np.r_[0, np.cumsum(value / max(value.mean(), 1e-9))].tolist()
        self.scheduled, self.bits, self.horizon = scheduled_repairs(view), open_bits(view), view.steps_left
        self.fixed_events = [(int(step), slot) for slot, step in enumerate(self.scheduled) if 0 < step < math.inf]
        self.step_min, self.travel_cost_per_min = (float(self.rules.step_min), float(self.rules.travel_cost_per_h / 60))
        self.unrepaired_cost_per_min = float(self.rules.unrepaired_cost_per_h / 60)

    def _legs(self, routes: Routes) -> Iterator[tuple[int, int, int]]:
        """The step at which each trip starts, its row in the matrices, and its fault."""
        for row, route in enumerate(routes):
            step = 0
            for slot in route:
                yield step, row, slot
                step, row = step + self.steps[row][slot], self.n_crews + slot

    def repaired_steps(self, routes: Routes) -> list[float]:
        """For each slot, the first step from now in which its fault is gone."""
        repaired = list(self.scheduled)
        for step, row, slot in self._legs(routes):
            repaired[slot] = step + self.steps[row][slot]
        return repaired

    def crew_cost(self, routes: Routes) -> float:
        cost = 0.0
        for step, row, slot in self._legs(routes):
            left_min = max(self.horizon - step, 0) * self.step_min
            driven_min = min(self.travel_min[row][slot], left_min)
            cost += driven_min * self.travel_cost_per_min
            if step + self.steps[row][slot] > self.horizon:
                undone_min = self.recovery_min[row][slot] - max(left_min, self.travel_min[row][slot])
                cost += (undone_min + self.step_min) * self.unrepaired_cost_per_min
        return cost

    def cost(self, routes: Routes, outage_cost: Callable[[int], float]) -> float:
        events = [(step + self.steps[row][slot], slot) for step, row, slot in self._legs(routes)]
        cost, bits, before = self.crew_cost(routes), self.bits, 0
        for step, slot in sorted([*events, *self.fixed_events, (self.horizon, 0)]):
            step = min(step, self.horizon)
            if step > before:
                cost += outage_cost(bits) * (self.weight[step] - self.weight[before])
            bits, before = bits & ~(1 << slot), step
        return cost

    def nearest_first(self, routes: Routes = ()) -> Routes:
        """`routes` less what is repaired, with any other faults added where they are done soonest."""
        todo = self.view.repairable
        lists = [[slot for slot in route if slot in todo] for route in routes or [()] * self.n_crews]
        todo = [slot for slot in todo if not any(slot in route for route in lists)]
        while todo and lists:
            repaired = self.repaired_steps(tuple(map(tuple, lists)))
            ends = [
                (repaired[route[-1]], self.n_crews + route[-1]) if route else (0, crew)
                for crew, route in enumerate(lists)
            ]
            _, crew, slot = min(
                (step + self.steps[row][slot], crew, slot) for crew, (step, row) in enumerate(ends) for slot in todo
            )
            lists[crew].append(slot)
            todo.remove(slot)
        return tuple(map(tuple, lists))

    def ranked(self, starts: list[Routes], costs: OutageCosts, max_new_sets: int) -> list[Routes]:
        """The routes met on descents from `starts`, cheapest first. With few faults, all there are."""
        seen, limit = {routes: self.cost(routes, costs) for routes in starts}, len(costs.known) + max_new_sets
        if len(self.view.repairable) <= ENUMERATE_UP_TO and self.n_crews:
            for order in itertools.permutations(self.view.repairable):
                for cuts in itertools.combinations_with_replacement(range(len(order) + 1), self.n_crews - 1):
                    routes = tuple(order[a:b] for a, b in itertools.pairwise((0, *cuts, len(order))))
                    seen[routes] = self.cost(routes, costs)
            starts = []
        for best in sorted(starts, key=seen.__getitem__):
            improved = True
            while improved:
                improved = False
                for routes in _neighbours(best):
                    if routes not in seen and len(costs.known) < limit:
                        seen[routes] = self.cost(routes, costs)
                        if seen[routes] < seen[best] - 1e-6:
                            best, improved = routes, True
        return sorted(seen, key=lambda routes: round(seen[routes], 2))


def _neighbours(routes: Routes) -> Iterator[Routes]:
    """Move one fault or two in a row, swap two, or swap the ends of two routes. Early places come first."""
    places = sorted((at, crew) for crew, route in enumerate(routes) for at in range(len(route) + 1))
    for (at, crew), (other_at, other) in itertools.product(places, places):
        for length in (1, 2):
            lists = [list(route) for route in routes]
            moved = lists[other][other_at : other_at + length]
            del lists[other][other_at : other_at + length]
            lists[crew][at:at] = moved
            yield tuple(map(tuple, lists))
        if (at, crew) < (other_at, other):
            lists = [list(route) for route in routes]
            if at < len(lists[crew]) and other_at < len(lists[other]):
                lists[crew][at], lists[other][other_at] = lists[other][other_at], lists[crew][at]
                yield tuple(map(tuple, lists))
            if crew != other:
                lists = [list(route) for route in routes]
                lists[crew][at:], lists[other][other_at:] = routes[other][other_at:], routes[crew][at:]
                yield tuple(map(tuple, lists))
