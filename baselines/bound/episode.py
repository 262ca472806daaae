"""The lower bound of an episode: find the schedule that looks cheapest, price it better, and go round again."""

import math
import time
from typing import NamedTuple

import numpy as np

from adn_env import Simulation
from baselines.bound.areas import split
from baselines.bound.crew_time import CrewTime
from baselines.bound.crews import Crews
from baselines.bound.network import Network
from baselines.bound.relaxation import Relaxation
from baselines.bound.schedules import Schedules
from baselines.bound.steps import Area

MAX_SEARCHED_FAULTS = 12  # up to so many, schedules are searched one by one
MAX_AREA_FAULTS = 14  # in an area, when they are not
MAX_SET_NODES = 2**23  # an area's sets times the network's nodes, which is what memory grows with
MAX_TABLES = 40
CLOSE_ENOUGH = 1e-3  # the share of the bound that is not worth more work
MAX_IDLE_TABLES = 3  # that gain less than that, one after another, before the work on many faults ends
ORDER_NODES = (0, 20_000)  # in each round, the most in a search for the crews' orders
RISE = 0.02  # of the bound, from one search to the next
ROUNDING = 1e-6  # taken off for the simulator's tolerances, as a share of the bound and a dark episode's cost


class _Effort(NamedTuple):
    """When to stop."""

    deadline: float  # by `time.monotonic`
    enough: float  # a bound so near the cost of a play that nothing is left to gain

    def goes_on(self, bound: float) -> bool:
        """Whether to try for more than this `bound`."""
        return bound < self.enough and time.monotonic() < self.deadline


def bound_for(start: Simulation, plan_cost: float, seconds: float) -> float:
    """A cost that no play of an episode can get below.

    Args:
        start: The episode before its first step. It is not changed.
        plan_cost: That of a good play. It only tells when nothing is left to gain.
        seconds: The most time to spend. The bound is valid whenever it stops.
    """
    effort = _Effort(deadline=time.monotonic() + seconds, enough=plan_cost * (1 - CLOSE_ENOUGH))
    view = start.view()
    truth = view.forecast(start.scenario)
    crews = Crews(view, truth, start.scenario.repair_min)
    network = Network(view, truth, crews)
    max_area_faults = min(MAX_AREA_FAULTS, int(math.log2(MAX_SET_NODES / network.n_nodes)))

    if len(crews.faults) <= min(MAX_SEARCHED_FAULTS, max_area_faults):
        whole = Area(nodes=np.ones(network.n_nodes, bool), faults=crews.faults)
        bound = _by_search(Relaxation(view, truth, network, crews, [whole]), crews, effort)
    else:
        areas = split(view, network, crews, max_area_faults)
        bound = _by_crew_time(Relaxation(view, truth, network, crews, areas), crews, effort)

    dark_cost = float(network.outage_cost_per_h.sum() * network.step_h)
    return max(bound - ROUNDING * (abs(bound) + dark_cost), 0.0)


def _by_search(relaxation: Relaxation, crews: Crews, effort: _Effort) -> float:
    """The least bound of any schedule. Only a search that ends proves anything, so each aims a little higher."""
    schedules = Schedules(crews, MAX_TABLES)
    first = relaxation.first_table()
    bound = schedules.add(first.step_costs[0], first.other_cost)
    priced = set()  # the schedules that have their own tables
    for max_order_nodes in ORDER_NODES:
        goal = math.inf  # just below the bound of a schedule that has its own table, which no more tables will raise
        while effort.goes_on(bound) and bound < goal:
            cutoff = min(bound + RISE * max(bound, 1.0), goal)
            found = schedules.cheapest(cutoff, max_order_nodes, effort.deadline)
            if found is None:
                return bound
            bound = max(bound, found.cost)
            if found.gone_steps is None:
                continue
            if found.gone_steps.tobytes() not in priced:
                table = relaxation.table_near(found.gone_steps, effort.deadline) if schedules.has_room else None
                if table is None:
                    return bound
                priced.add(found.gone_steps.tobytes())
                bound = max(bound, schedules.add(table.step_costs[0], table.other_cost))
            goal = min(goal, schedules.cost(found.gone_steps) * (1 - CLOSE_ENOUGH))
    return bound


def _by_crew_time(relaxation: Relaxation, crews: Crews, effort: _Effort) -> float:
    """The sum of the areas' least bounds, with a price on the crews' time."""
    crew_time = CrewTime(crews, [area.faults for area in relaxation.areas])
    rng = np.random.default_rng(0)
    table = relaxation.first_table()
    idle_tables = 0
    for _ in range(MAX_TABLES):
        bound_before = crew_time.bound
        crew_time.add(table.step_costs, table.other_cost)
        crew_time.improve(effort.deadline)
        has_gained = crew_time.bound > bound_before * (1 + CLOSE_ENOUGH)
        idle_tables = 0 if has_gained else idle_tables + 1
        if idle_tables == MAX_IDLE_TABLES or not effort.goes_on(crew_time.bound):
            break
        priced = relaxation.table_near(crew_time.drawn_gone_steps(rng), effort.deadline)
        if priced is None:
            break
        table = priced
    return crew_time.bound
