"""Which sets of repairs can be done by when, and the cheapest sequence of them. A set has a bit for each fault."""

import itertools
import math

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array

MAX_TRACKED = 11  # faults; quicker ones beyond these count as repaired from the start
MAX_CELLS = 30


class Schedules:
    def __init__(self, view: View, truth: Forecast, repair_min: Array) -> None:
        self.n_crews, self.step_min = len(view.state.crews), float(view.world.rules[0].step_min)
        by_length = sorted(view.repairable if self.n_crews else [], key=lambda slot: -repair_min[slot])
        self.slots, self.untracked = by_length[:MAX_TRACKED], by_length[MAX_TRACKED:]
        self.work_min, self.sets = repair_min[self.slots], np.arange(1 << len(self.slots))
        # No road is ever quicker than at its best in the episode.
        travel_min = view.travel_min(truth.road_min.min(axis=0))[:, self.slots]
        self.from_depot_min = travel_min[: self.n_crews].min(axis=0, initial=math.inf)
        self.between_min = travel_min[[self.n_crews + slot for slot in self.slots]]
        self.earliest = self._earliest_steps()

    def _steps(self, minutes: Array | float) -> Array:
        return np.ceil(minutes / self.step_min - 1e-6)

    def _earliest_steps(self) -> Array:
        """Orders change only between steps, so each fault takes up whole steps of some crew: for the way from
        a depot or an earlier site, and for its work. Crews at best share those steps evenly."""
        first, later = (self._steps(self.from_depot_min + self.work_min), self._steps(self.between_min + self.work_min))
        crew_steps, longest = np.zeros(len(self.sets)), np.zeros(len(self.sets))
        for done in self.sets[1:].tolist():
            members = [fault for fault in range(len(self.slots)) if done >> fault & 1]
            longest[done], options = first[members].max(), []
            for last in members:
                ways = [later[other, last] for other in members if other != last]
                from_depot = [first[last]] if self.n_crews > 1 or not ways else []
                options.append(crew_steps[done ^ (1 << last)] + min(ways + from_depot))
            crew_steps[done] = min(options)
        return np.maximum(np.ceil(crew_steps / max(self.n_crews, 1)), longest)

    def cells(self) -> list[Array]:
        """All schedules, split by which repairs end first. Each cell gives every set's earliest step."""
        count = len(self.slots)
        depth = max(depth for depth in range(count + 1) if math.perm(count, depth) <= MAX_CELLS)
        cells = []
        for order in itertools.permutations(range(count), depth):
            earliest, done, minutes = np.full(len(self.sets), math.inf), 0, 0.0
            earliest[0] = 0
            for before, fault in itertools.pairwise((-1, *order)):
                way_min = self.from_depot_min[fault] if before < 0 else self.between_min[before, fault]
                done, minutes = done | 1 << fault, minutes + float(way_min + self.work_min[fault])
                reached = self.sets & done == done if fault == order[-1] else self.sets == done
                # One crew must also visit the sites in this order.
                earliest[reached] = np.maximum(self.earliest[reached], self._steps(minutes) * (self.n_crews == 1))
            cells.append(earliest)
        return cells

    def halves(self, values: Array) -> list[tuple[Array, Array]]:
        """For each fault, views of the sets without it and of the same sets with it."""
        parts = (values.reshape(-1, 2, 1 << fault) for fault in range(len(self.slots)))
        return [(part[:, 0], part[:, 1]) for part in parts]

    def cheapest(self, costs: Array, earliest: Array) -> tuple[float, list[int]]:
        """The least sum of `costs[step, set]` over growing sets, and the set in each step."""
        totals, before = [], np.zeros(len(self.sets))
        for step, row in enumerate(costs):
            totals.append(np.where(earliest <= step, before + row, math.inf))
            before = totals[-1].copy()
            for without, with_it in self.halves(before):
                np.minimum(with_it, without, out=with_it)
        path = [int(self.sets[-1])]
        for total in reversed(totals):  # of equal sets, the fullest
            within = np.where(self.sets & ~path[-1] == 0, total, math.inf)
            path.append(int(self.sets[-1] - within[::-1].argmin()))
        return float(totals[-1].min()), path[:0:-1]
