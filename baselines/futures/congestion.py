"""What ratings and voltage limits cost in the areas that the grid has reached. The sketch counts those as served."""

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.futures.areas import Areas
from baselines.futures.effort import coarse_steps
from baselines.futures.sketch import Times
from baselines.search.kernels import improve_topology
from baselines.search.routes import RATION_H
from baselines.search.topology import OutageCosts, reached_buses, typical_state

BLOCK_H = 2.0  # the load counts as steady for this long
SHORTLIST = 2  # of branch exchange
PHASE_EFFORT = 12_000  # with phases, where no feeder is projected alone: the most trials for an entry, times buses


class Congestion:
    """A table by set of open faults and block of time, which is filled as it is read and kept for the episode.

    An entry is the cost of a typical step in the best topology found, with no load where the grid cannot reach.

    Args:
        view: The present step.
        forecast: From then on.

    Attributes:
        known: The entries so far.
    """

    def __init__(self, view: View, forecast: Forecast) -> None:
        self._outages = OutageCosts(view, forecast, RATION_H, thorough=True, shortlist=SHORTLIST)
        self._max_trials = self._outages.max_trials
        if (
            view.case.has_phases
        ):  # an entry starts from a like one's topology, so the search goes on from entry to entry
            self._max_trials = min(self._max_trials, max(PHASE_EFFORT // len(view.world.buses), 2))
        self._stride_steps = coarse_steps(view.world)
        self._first_step = view.step
        self._n_steps = view.step + view.steps_left
        self._block_steps = max(round(BLOCK_H / view.world.rules[0].step_h), 1)
        self._typical = [
            typical_state(view, forecast, slice(start, start + self._block_steps), RATION_H)
            for start in range(0, view.steps_left, self._block_steps)
        ]
        self._topologies: dict[int, Array] = {}  # by set of faults, the latest found
        self.known: dict[tuple[int, int], float] = {}

    def costs(self, areas: Areas, state: r.State, times: Times) -> Array:
        """By future, the cost from now to the horizon.

        A repair counts only once the grid has reached it, so that sets which differ elsewhere share an entry.

        Args:
            areas: Those of the sketch.
            state: The present step.
            times: From the sketch.
        """
        slots = np.flatnonzero(state.faults["open"])
        faults = state.faults[slots]
        one_end = times.fed_step[:, areas.area_of_bus[faults["bus"]]]
        other_end = times.fed_step[:, areas.area_of_bus[faults["other_bus"]]]
        counted_steps = np.maximum(times.repaired_step[:, slots], np.minimum(one_end, other_end))
        if self._stride_steps > 1:
            counted_steps = np.minimum(np.round(counted_steps / self._stride_steps) * self._stride_steps, self._n_steps)
            counted_steps = np.maximum(counted_steps, state.clock[0].step).astype(np.int64)
        now = int(state.clock[0].step)
        return np.array([self._cost(now, slots.tolist(), steps) for steps in counted_steps.tolist()])

    def _cost(self, step: int, slots: list[int], counted_steps: list[int]) -> float:
        """From `step` on, if the fault in each of `slots` is open until its entry in `counted_steps`."""
        cost = 0.0
        still_open = sum(1 << slot for slot in slots)
        for end, slot in sorted(zip(counted_steps, slots, strict=True)):
            cost += self._span_cost(still_open, step, end)
            still_open &= ~(1 << slot)
            step = end
        return cost + self._span_cost(still_open, step, self._n_steps)

    def _span_cost(self, open_bits: int, step: int, end: int) -> float:
        cost = 0.0
        while step < end:
            block, steps_into_block = divmod(step - self._first_step, self._block_steps)
            n_steps = min(self._block_steps - steps_into_block, end - step)
            if (open_bits, block) not in self.known:
                self.known[open_bits, block] = self._work_out(open_bits, block)
            cost += self.known[open_bits, block] * n_steps
            step += n_steps
        return cost

    def _work_out(self, open_bits: int, block: int) -> float:
        state = self._outages.state
        search = self._outages.search
        world = self._outages.world
        slots = range(len(state.faults))
        similar_sets = [open_bits, *(open_bits ^ (1 << slot) for slot in slots)]
        starts = (self._topologies[bits] for bits in similar_sets if bits in self._topologies)
        closed = next(starts, world.lines["normally_closed"]).copy()
        state.lines["closed"] = closed
        search.set_open_faults(state, [slot for slot in slots if open_bits & (1 << slot)])

        substations = np.flatnonzero(world.units["kind"] == r.SUBSTATION)
        on_grid = reached_buses(world, state, search.bench.forest, substations)
        typical = self._typical[block]
        state.loads["demand_kw"] = np.where(on_grid[world.loads["bus"]], typical.loads["demand_kw"], 0.0)
        state.units["available_kw"] = typical.units["available_kw"]
        state.units["wait_steps"] = ~on_grid[state.units["bus"]]  # islands are the sketch's business

        cost = improve_topology(world, state, search.bench, closed, 1.0, self._max_trials, 1)
        self._topologies[open_bits] = closed
        return cost
