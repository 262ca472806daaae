"""Which sets of repairs can be done by when, and the cheapest sequence of them.

A set is an integer with a bit for each tracked fault: bit k stands for the fault in slot `Schedules.slots[k]`. An array
by set has an entry for each such integer. This is point 1 of "Why the lower bound holds" in docs/bound.md.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array

MAX_TRACKED = 11  # faults; quicker ones beyond these count as repaired from the start
MAX_CELLS = 30  # into which the schedules are split; each may get its own prices
STEP_NOISE = 1e-6  # a time this far past the end of a step, in steps, is a rounding error
NOTHING_DONE = 0  # the empty set


class Schedule(NamedTuple):
    """A sequence of growing sets."""

    cost: float  # over all steps
    path: list[int]  # by step: the set that is repaired


def _only(fault: int) -> int:
    """The set of one tracked fault."""
    return 1 << fault


class Schedules:
    """All that the crews could do in an episode, and more.

    Args:
        view: Its first step.
        truth: Gives the true traffic.
        repair_min: By fault slot, the true work.
    """

    def __init__(self, view: View, truth: Forecast, repair_min: Array) -> None:
        self.n_crews = len(view.state.crews)
        self.step_min = float(view.world.rules[0].step_min)
        repairable = view.repairable if self.n_crews else []
        longest_first = sorted(repairable, key=lambda slot: -repair_min[slot])
        self.slots = longest_first[:MAX_TRACKED]  # of the tracked faults
        self.untracked = longest_first[MAX_TRACKED:]  # the slots of the others that crews repair
        self.work_min = repair_min[self.slots]  # by tracked fault
        self.sets = np.arange(2 ** len(self.slots))  # all of them, the fullest last

        # No road is ever quicker than at its best in the episode.
        travel_min = view.travel_min(truth.road_min.min(axis=0))[:, self.slots]
        self.from_depot_min = travel_min[: self.n_crews].min(axis=0, initial=math.inf)  # by fault: the nearest crew's
        self.between_min = travel_min[[self.n_crews + slot for slot in self.slots]]  # fault by fault
        self.earliest = self._earliest_steps()  # by set: the first step in which it can be done

    def slots_left(self, done: int) -> set[int]:
        """The slots of the tracked faults that are not in the set `done`."""
        return {slot for fault, slot in enumerate(self.slots) if not done & _only(fault)}

    def subsets_of(self, done: int) -> Array:
        """By set, whether it lies within the set `done`."""
        return (self.sets & ~done) == 0

    def _steps(self, minutes: Array | float) -> Array:
        return np.ceil(minutes / self.step_min - STEP_NOISE)

    def _earliest_steps(self) -> Array:
        """Orders change only between steps, so each fault takes up whole steps of some crew.

        Those are for its work, and for the way from a depot or an earlier site. Crews at best share them evenly:

            crew_steps[set] = min over its last fault f of (crew_steps[set without f] + the least steps for f)
            earliest[set] = max(ceil(crew_steps[set] / crews), the steps of its longest fault from a depot)
        """
        from_depot_steps = self._steps(self.from_depot_min + self.work_min)
        between_steps = self._steps(self.between_min + self.work_min)
        crew_steps = np.zeros(len(self.sets))
        longest_steps = np.zeros(len(self.sets))
        for done in range(NOTHING_DONE + 1, len(self.sets)):
            members = [fault for fault in range(len(self.slots)) if done & _only(fault)]
            totals = []
            for last in members:
                ways = [between_steps[other, last] for other in members if other != last]
                if self.n_crews > 1 or not ways:  # a lone crew leaves its depot only once
                    ways.append(from_depot_steps[last])
                totals.append(crew_steps[done - _only(last)] + min(ways))
            crew_steps[done] = min(totals)
            longest_steps[done] = from_depot_steps[members].max()
        return np.maximum(np.ceil(crew_steps / max(self.n_crews, 1)), longest_steps)

    def cells(self) -> list[Array]:
        """All schedules, split by which repairs end first. Each cell gives every set's earliest step."""
        n_faults = len(self.slots)
        n_first = max(count for count in range(n_faults + 1) if math.perm(n_faults, count) <= MAX_CELLS)
        return [self._earliest_after(order) for order in itertools.permutations(range(n_faults), n_first)]

    def _earliest_after(self, order: tuple[int, ...]) -> Array:
        """By set, its earliest step if the first repairs end in this order. It is infinite for a set that cannot be."""
        earliest = np.full(len(self.sets), math.inf)
        earliest[NOTHING_DONE] = 0
        done = NOTHING_DONE
        route_min = 0.0
        for place, fault in enumerate(order):
            way_min = self.from_depot_min[fault] if place == 0 else self.between_min[order[place - 1], fault]
            route_min += float(way_min + self.work_min[fault])
            done |= _only(fault)
            # After the last of these, the other faults may follow in any order.
            reached = (self.sets & done) == done if fault == order[-1] else self.sets == done
            earliest[reached] = self.earliest[reached]
            if self.n_crews == 1:  # it must also visit the sites in this order
                earliest[reached] = np.maximum(earliest[reached], self._steps(route_min))
        return earliest

    def cheapest(self, costs: Array, earliest: Array) -> Schedule:
        """The cheapest sequence of growing sets, by dynamic programming.

            total[step, set] = costs[step, set] + min over its subsets of total[step - 1, subset]

        Args:
            costs: Step by set.
            earliest: By set, the first step in which it is allowed.
        """
        totals = []
        least_before = np.zeros(len(self.sets))
        for step, step_costs in enumerate(costs):
            total = np.where(earliest <= step, least_before + step_costs, math.inf)
            totals.append(total)
            least_before = self._least_over_subsets(total)

        everything = len(self.sets) - 1
        done = everything
        backwards = []
        for total in reversed(totals):
            allowed = np.where(self.subsets_of(done), total, math.inf)
            done = everything - int(allowed[::-1].argmin())  # of equal sets, the fullest
            backwards.append(done)
        return Schedule(cost=float(totals[-1].min()), path=backwards[::-1])

    def _least_over_subsets(self, by_set: Array) -> Array:
        """For each set, the least entry of it and of all its subsets."""
        least = by_set.copy()
        for fault in range(len(self.slots)):
            by_bit = least.reshape(-1, 2, _only(fault))  # a view, whose middle axis is this fault's bit
            without_it = by_bit[:, 0]
            with_it = by_bit[:, 1]
            np.minimum(with_it, without_it, out=with_it)
        return least
