"""What ratings and voltage limits cost while an area is fed through a tie.

The search counts a share of such an area's outage as still lost, until its normal way is whole. The shares are
measured on the projection, along the plans that the search has made.
"""

from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array, kernel
from baselines.futures.areas import Areas
from baselines.futures.gates import Closings, spread
from baselines.search.bench import running_cost
from baselines.search.routes import RATION_H
from baselines.search.topology import OutageCosts, as_wishes

SHORTLIST = 2  # of branch exchange
EVERY_H = 2.0  # a future is projected at this interval
PRIOR_STEPS = 1.0  # a load's own share starts from that of all loads, with the weight of so many projections


class Timing(NamedTuple):
    """The steps of one future. The horizon stands for never."""

    done_step: Array  # by slot
    fed_step: Array  # by area: when the grid reaches it
    normal_step: Array  # by area: when it does with no tie


@kernel
def backfeed_cost(areas: Areas, lost_share: Array, now: int, closings: Closings) -> float:
    """The cost of the load that ties cannot carry.

        cost = sum over areas of lost_share (its outage from when the grid reaches it until it does with no tie)

    Args:
        areas: The network.
        lost_share: By area.
        now: The present step.
        closings: The times of this future. Its `trial_fed_step` gets those with no tie.
    """
    never = len(areas.demand_kw)
    grid = len(lost_share) - 1
    for index in range(len(areas.gates)):
        closings.trial_gates[index] = closings.gates[index]
        if areas.gates[index].is_tie:
            closings.trial_gates[index].ready_step = never
    normal_step = closings.trial_fed_step
    spread(areas.gates, closings.trial_gates, grid, now, never, normal_step)
    before = areas.outage_cost_before
    cost = 0.0
    for area in range(grid):
        cost += lost_share[area] * (before[normal_step[area], area] - before[closings.fed_step[area], area])
    return cost


class Backfeed:
    """The measurements of one episode.

    Args:
        view: Its first step.
        forecast: Its mean is the load at which they are made.
    """

    def __init__(self, view: View, forecast: Forecast) -> None:
        self._outages = OutageCosts(view, forecast, RATION_H, thorough=True, shortlist=SHORTLIST)
        self._load_bus = view.world.loads["bus"]
        self._cost_per_h = self._outages.state.loads["demand_kw"] * view.world.loads["cost_per_kwh"]
        self._every_steps = max(round(EVERY_H / view.world.rules[0].step_h), 1)
        self._n_backfed = np.zeros(len(self._load_bus))  # by load: the projections in which it was
        self._lost_per_h = np.zeros(len(self._load_bus))  # and the sum of what that cost

    def measure(self, areas: Areas, now: int, timing: Timing) -> None:
        """Project some steps of a future from the step `now` on, whose `timing` is by these `areas`."""
        area_of_load = areas.area_of_bus[self._load_bus]
        for step in range(now, len(areas.demand_kw), self._every_steps):
            is_fed = timing.fed_step[area_of_load] <= step
            is_backfed = is_fed & (timing.normal_step[area_of_load] > step)
            backfed_kw = self._outages.state.loads["demand_kw"] * is_backfed
            if not backfed_kw.any():
                continue
            lost_per_h = self._cost_per_h * (1 - self._served_shares(np.flatnonzero(timing.done_step > step)))
            of_hosts_per_h = lost_per_h[is_fed & ~is_backfed].sum()  # shed to make room for those behind the ties
            self._lost_per_h += lost_per_h * is_backfed + of_hosts_per_h * backfed_kw / backfed_kw.sum()
            self._n_backfed += is_backfed

    def _served_shares(self, open_slots: Array) -> Array:
        """By load, in the best topology found with these jobs not done."""
        outages = self._outages
        closed = outages.topology(sum(1 << slot for slot in open_slots.tolist()))
        outages.state.lines["closed"] = closed
        outages.search.set_open_faults(outages.state, open_slots)
        outages.search.bench.command.switches[:] = as_wishes(closed)
        running_cost(outages.world, outages.state, outages.search.bench)
        return outages.search.bench.operation.loads["share"]

    def lost_shares(self, areas: Areas) -> Array:
        """By area of `areas`: the share of its outage cost that stays while it is fed through a tie."""
        n_areas = areas.demand_kw.shape[1]
        if not self._lost_per_h.any():
            return np.zeros(n_areas)
        pooled_share = self._lost_per_h.sum() / (self._n_backfed @ self._cost_per_h)
        mean_lost_per_h = self._lost_per_h + PRIOR_STEPS * pooled_share * self._cost_per_h
        mean_lost_per_h /= self._n_backfed + PRIOR_STEPS
        area_of_load = areas.area_of_bus[self._load_bus]
        lost_per_h = np.bincount(area_of_load, mean_lost_per_h, n_areas)
        cost_per_h = np.bincount(area_of_load, self._cost_per_h, n_areas)
        return np.divide(lost_per_h, cost_per_h, out=np.zeros(n_areas), where=cost_per_h > 0).clip(max=1.0)
