"""The least that repairs take of the crews, in steps, travel and work left at the horizon.

Faults are numbered as in `Crews.slots`, and a set has a bit for each. This is "Crews" in docs/bound.md.
"""

import math

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array, kernel

MAX_DEPOTS = 4  # with more crews than this, any number of them may leave the nearest depot
FIRST_TRIP_STEPS = (1, 2, 3, 4, 6, 8)  # a trip that ends within so many steps meets only the traffic of those
MINUTES_PER_HOUR = 60
STEP_NOISE = 1e-6  # a time this far past the end of a step, in steps, is a rounding error


def whole_steps(minutes: Array, step_min: float) -> Array:
    """The fewest steps of `step_min` that hold these `minutes`."""
    return np.ceil(minutes / step_min - STEP_NOISE)


def members(n_faults: int) -> Array:
    """Set by fault, whether it is in that set, for all sets of `n_faults`."""
    return (np.arange(2**n_faults)[:, np.newaxis] >> np.arange(n_faults)) & 1 == 1


def sets_by_step(gone_steps: Array, n_steps: int) -> Array:
    """For each of the first `n_steps`, the set that is gone, given `gone_steps` by fault or step by fault."""
    is_gone = np.arange(n_steps)[:, np.newaxis] >= gone_steps
    return is_gone @ (1 << np.arange(is_gone.shape[1]))


class Crews:
    """An episode's repairs.

    Args:
        view: Its first step.
        truth: Gives the true traffic.
        repair_min: By slot, the true work.

    Attributes:
        slots: By fault that is left to the crews, its slot.
        faults: The numbers of all those.
        work_min: By fault.
        from_depot_min: Crew by fault, the soonest that it can be there.
        between_min: Fault by fault, the quickest trip in the episode. It is infinite from a fault to itself.
        least_trip_min: By fault, from any depot or other fault.
        least_steps: By fault, the fewest steps that it takes of the crews.
        soonest: By fault, the first step in which it can be gone.
    """

    def __init__(self, view: View, truth: Forecast, repair_min: Array) -> None:
        rules = view.world.rules[0]
        self.n_crews = len(view.state.crews)
        self.n_steps = view.steps_left
        self.step_min = float(rules.step_min)
        self.travel_cost_per_min = rules.travel_cost_per_h / MINUTES_PER_HOUR
        self.unrepaired_cost_per_min = rules.unrepaired_cost_per_h / MINUTES_PER_HOUR
        slots = view.repairable if self.n_crews else []
        self.slots = np.array(slots, int)
        self.faults = list(range(len(slots)))
        self.work_min = repair_min[slots]

        quickest_min = view.travel_min(truth.road_min.min(axis=0))[:, slots]
        self.between_min = quickest_min[self.n_crews :][slots]
        np.fill_diagonal(self.between_min, math.inf)
        self.from_depot_min = quickest_min[: self.n_crews]
        self.depot_driving_min = self.from_depot_min  # a crew that waits for better traffic is late, but drives less
        for n_steps in FIRST_TRIP_STEPS:
            early_min = view.travel_min(truth.road_min[:n_steps].min(axis=0))[: self.n_crews, slots]
            self.from_depot_min = np.maximum(self.from_depot_min, np.minimum(early_min, n_steps * self.step_min))

        self.least_trip_min = np.vstack([self.from_depot_min, self.between_min]).min(axis=0, initial=math.inf)
        self.least_steps = self._steps(self.least_trip_min)
        self.soonest = self._steps(self.from_depot_min.min(axis=0, initial=math.inf))

    def _steps(self, trip_min: Array) -> Array:
        """For a trip and the work after it. Orders change only between steps."""
        return whole_steps(trip_min + self.work_min, self.step_min)

    def steps_by_set(self, faults: list[int]) -> Array:
        """For each set of these `faults`, the fewest steps that it takes of all crews together."""
        from_depots = self._steps(self.from_depot_min)[:, faults]
        between = self._steps(self.between_min)[np.ix_(faults, faults)]
        return _least_by_set(from_depots, between, as_routes=False)

    def earliest_by_set(self, faults: list[int]) -> Array:
        """For each set of these `faults`, the first step in which it can be gone."""
        slowest = (members(len(faults)) * self.soonest[faults]).max(axis=1, initial=0)
        return np.maximum(np.ceil(self.steps_by_set(faults) / max(self.n_crews, 1)), slowest)

    def end_cost_by_set(self) -> Array:
        """By the set of all faults that is gone at the horizon: its travel, and the charge for the rest."""
        driving_min = _least_by_set(self.depot_driving_min, self.between_min, as_routes=True)
        left = ~members(len(self.work_min))
        busy_min = driving_min + ~left @ self.work_min
        spare_min = (self.n_crews * self.n_steps * self.step_min - busy_min).clip(min=0)
        # No fault gets more than the whole episode of one crew.
        each_left_min = (self.work_min - self.n_steps * self.step_min).clip(min=0)
        work_left_min = np.maximum(left @ self.work_min - spare_min, left @ each_left_min)
        charged_min = work_left_min + left.sum(axis=1) * self.step_min
        return driving_min * self.travel_cost_per_min + charged_min * self.unrepaired_cost_per_min

    def unfinished_cost(self, fault: int, steps_given: Array) -> Array:
        """The least charge for a `fault` that is open at the horizon, after it has taken each of `steps_given`."""
        worked_min = (steps_given * self.step_min - self.least_trip_min[fault]).clip(0, self.work_min[fault])
        return (self.work_min[fault] - worked_min + self.step_min) * self.unrepaired_cost_per_min


def _least_by_set(from_depots: Array, between: Array, as_routes: bool) -> Array:
    """By set, the least sum of the ways into its faults. Each crew leaves its depot once.

    Args:
        from_depots: Crew by fault, the size of each way.
        between: Fault by fault, likewise.
        as_routes: Whether each way starts where that crew's last one ended. Otherwise it may start at any fault that
            was begun earlier.
    """
    n_crews, n_faults = from_depots.shape
    depots_last = n_crews > MAX_DEPOTS
    if depots_last:
        from_depots = from_depots.min(axis=0, keepdims=True)
    if as_routes:
        ends = np.full((2**n_faults, 2 ** len(from_depots), n_faults), math.inf)
    least = np.full((2**n_faults, 2 ** len(from_depots)), math.inf)
    least[0, 0] = 0.0
    from_depots = np.ascontiguousarray(from_depots)
    between = np.ascontiguousarray(between)
    if as_routes:
        _grow_routes(from_depots, between, depots_last, least, ends)
    else:
        _grow_trees(from_depots, between, depots_last, least)
    return least.min(axis=1)


@kernel
def _grow_trees(from_depots: Array, between: Array, depots_last: bool, least: Array) -> None:
    """Fill `least`, which is the set of faults by the set of depots that have been left."""
    n_depots, n_faults = from_depots.shape
    for done in range(len(least)):
        for fault in range(n_faults):
            if done >> fault & 1:
                continue
            grown = done | 1 << fault
            nearest = math.inf
            for earlier in range(n_faults):
                if done >> earlier & 1:
                    nearest = min(nearest, between[earlier, fault])
            for used in range(least.shape[1]):
                least[grown, used] = min(least[grown, used], least[done, used] + nearest)
                for depot in range(n_depots):
                    if depots_last or not used >> depot & 1:
                        now_used = used | 1 << depot
                        by_depot = least[done, used] + from_depots[depot, fault]
                        least[grown, now_used] = min(least[grown, now_used], by_depot)


@kernel
def _grow_routes(from_depots: Array, between: Array, depots_last: bool, least: Array, ends: Array) -> None:
    """Fill `least` as `_grow_trees` does. `ends` has one more axis: the fault at which the latest route ends."""
    n_depots, n_faults = from_depots.shape
    for done in range(len(least)):
        for used in range(least.shape[1]):
            for last in range(n_faults):
                least[done, used] = min(least[done, used], ends[done, used, last])
            for fault in range(n_faults):
                if done >> fault & 1:
                    continue
                grown = done | 1 << fault
                for last in range(n_faults):
                    onward = ends[done, used, last] + between[last, fault]
                    ends[grown, used, fault] = min(ends[grown, used, fault], onward)
                for depot in range(n_depots):
                    if depots_last or not used >> depot & 1:
                        now_used = used | 1 << depot
                        by_depot = least[done, used] + from_depots[depot, fault]
                        ends[grown, now_used, fault] = min(ends[grown, now_used, fault], by_depot)
