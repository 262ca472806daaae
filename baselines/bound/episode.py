"""The lower bound of an episode, from its Simulation."""

import math
import time

import numpy as np

from adn_env import Simulation
from baselines.bound.areas import split
from baselines.bound.crew_time import CrewTime
from baselines.bound.crews import Crews
from baselines.bound.network import Network
from baselines.bound.phases import relaxed
from baselines.bound.relaxation import Relaxation
from baselines.bound.search import CLOSE_ENOUGH, MAX_TABLES, Effort, Search
from baselines.bound.steps import Area

MAX_SEARCHED_FAULTS = 12  # up to so many, schedules are searched one by one
MAX_AREA_FAULTS = 14  # in an area, when they are not
MAX_SET_NODES = 2**23  # an area's sets times the network's nodes, which is what memory grows with
MAX_IDLE_TABLES = 3  # that gain next to nothing, one after another, before the work on many faults ends
ROUNDING = 1e-6  # taken off for the simulator's tolerances, as a share of the bound and a dark episode's cost


def bound_for(start: Simulation, plan_cost: float, seconds: float) -> float:
    """A cost that no play of an episode can get below.

    Args:
        start: The episode before its first step. It is not changed.
        plan_cost: That of a good play. It only tells when nothing is left to gain.
        seconds: The most time to spend. The bound is valid whenever it stops.
    """
    effort = Effort(deadline=time.monotonic() + seconds, plan_cost=plan_cost)
    view = start.view()
    truth = view.forecast(start.scenario)
    crews = Crews(view, truth, start.scenario.repair_min)
    least_factors = None
    if view.case.has_phases:
        view, least_factors = relaxed(view)
    network = Network(view, truth, crews, least_factors)
    max_area_faults = min(MAX_AREA_FAULTS, int(math.log2(MAX_SET_NODES / network.n_nodes)))

    if len(crews.faults) <= min(MAX_SEARCHED_FAULTS, max_area_faults):
        whole = Area(nodes=np.ones(network.n_nodes, bool), faults=crews.faults)
        bound = Search(Relaxation(view, truth, network, crews, [whole]), effort).run()
    else:
        areas = split(view, network, crews, max_area_faults)
        bound = _by_crew_time(Relaxation(view, truth, network, crews, areas), effort)

    dark_cost = float(network.outage_cost_per_h.sum() * network.step_h)
    return max(bound - ROUNDING * (abs(bound) + dark_cost), 0.0)


def _by_crew_time(relaxation: Relaxation, effort: Effort) -> float:
    """The sum of the areas' least bounds, with a price on the crews' time."""
    crew_time = CrewTime(relaxation.crews, [area.faults for area in relaxation.areas])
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
