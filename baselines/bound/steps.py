"""Lower bounds on one step's cost, given the faults still open and a price on stored energy.

These are points 2 to 4 and 6 of "Why the lower bound holds" in docs/bound.md.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import UNLIMITED, Array, Groups
from adn_env.planning import records as r
from baselines.model.build import build
from baselines.model.flow_limits import most_current_gain
from baselines.model.frame import single_step
from baselines.model.loads import zip_factor
from baselines.model.solve import Proof, Session, Solver
from baselines.search.kernels import improve_topology
from baselines.search.topology import TopologySearch, edited

MAX_CURRENT_GAIN = 100.0  # above this, the limits on flows are too large for a solver's tolerances
MAX_LOAD_PRICES = 50  # the most loads' values that a copper plate tries as its price; fewer only loosen it
STEP_GAP = 5e-3  # at which the solver stops on one step
QUICK_SEARCH_DIVISOR = 8  # of a search's usual trials, where its cost only guides the effort


class Region(NamedTuple):
    """Buses that could be joined while some faults are open, or else all the dead ones."""

    buses: tuple[int, ...]  # in order
    dead: bool  # whether faults keep them dark
    fed: bool  # whether a working substation is among them


class StepCosts:
    """The steps of an episode, each on its own.

    Everything that links steps is dropped: switching costs, times and limits, ramps, start-up, truck trips, the cost of
    dropping load. Stored energy is unlimited but has its price.

    Args:
        view: The episode's first step.
        truth: Its true loads, sun and wind.
    """

    def __init__(self, view: View, truth: Forecast) -> None:
        world = view.world
        self.case = view.case
        self.world = world._replace(
            rules=edited(world.rules, switch_cost=0, drop_cost_per_kw=0),
            lines=edited(world.lines, switch_min=0, max_operations=UNLIMITED),
            units=edited(world.units, ramp_kw=math.inf, startup_steps=0),
        )
        self.truth = _within_first_climb(view, truth)
        self.search = TopologySearch(self.world)
        self.state = r.copied(view.state)  # scratch: each method sets its step and its faults
        self.state.units["wait_steps"] = 0
        self.state.units["energy_kwh"] = (world.units["min_kwh"] + world.units["max_kwh"]) / 2
        self.least_draw_kw = _least_draw_kw(world, truth)  # step by load
        # Whether no shunt or line makes active power.
        self.passive = world.shunts["p_kw"].min(initial=0) >= 0 and world.lines["g_kw"].min() >= 0
        self._regions: dict[frozenset[int], list[Region]] = {}

    def regions(self, open_slots: frozenset[int]) -> list[Region]:
        """The network's parts while the faults in `open_slots` are open. Their costs add up."""
        if open_slots not in self._regions:
            self._regions[open_slots] = self._find_regions(open_slots)
        return self._regions[open_slots]

    def _find_regions(self, open_slots: frozenset[int]) -> list[Region]:
        self.search.set_open_faults(self.state, open_slots)
        usable = self.world.lines[~self.state.lines["blocked"]]
        groups = Groups()
        for from_bus, to_bus in zip(usable["from_bus"].tolist(), usable["to_bus"].tolist(), strict=True):
            groups.join(from_bus, to_bus)
        working = (self.world.units["kind"] == r.SUBSTATION) & ~self.state.units["failed"]
        fed_groups = {groups.find(bus) for bus in self.world.units["bus"][working].tolist()}

        all_dead = object()  # stands for one group of all the dead buses
        buses_of: dict[object, list[int]] = defaultdict(list)
        for bus, dead in enumerate(self.state.buses["dead"].tolist()):
            group = all_dead if dead else groups.find(bus)
            buses_of[group].append(bus)
        return [
            Region(buses=tuple(buses), dead=group is all_dead, fed=group in fed_groups)
            for group, buses in buses_of.items()
        ]

    def copper_plate(self, region: Region, prices: Array) -> Array:
        """By step, a bound on a region's cost that leaves out its lines.

        Supply must cover the load served, since losses are not negative. Any price p on that balance gives a bound,
        so those at which something changes are tried, and the highest bound is kept:

            sum over loads of min(its outage cost, p * its least draw)
            - sum over units of (max(p - cost of giving, 0) * available + max(worth of taking - p, 0) * most taken)

        Args:
            region: One of `regions`.
            prices: Step by unit, the value of a stored kWh.
        """
        world = self.world
        step_h = world.rules[0].step_h
        own_loads = np.isin(world.loads["bus"], region.buses)
        own_units = self._local_units(region)
        units = world.units[own_units]
        load_values = world.loads["cost_per_kwh"][own_loads]
        outage_cost_per_h = self.truth.demand_kw[:, own_loads] * load_values
        can_be_live = region.fed or units["grid_forming"].any()
        if region.dead or not can_be_live:
            return outage_cost_per_h.sum(axis=1) * step_h

        giving_cost = units["cost_per_kwh"] + prices[:, own_units] / units["discharge_efficiency"]
        taking_worth = prices[:, own_units] * units["charge_efficiency"]
        balance_prices = [0.0]  # the only valid one if a substation or the network itself can supply any amount
        if self.passive and not region.fed:
            balance_prices += [*np.unique(load_values)[:MAX_LOAD_PRICES], *giving_cost.T, *taking_worth.T]
        bounds = []
        for balance_price in balance_prices:
            price = np.reshape(balance_price, (-1, 1))  # one for all steps, or one for each
            load_costs = np.minimum(outage_cost_per_h, price * self.least_draw_kw[:, own_loads])
            giving_gains = (price - giving_cost).clip(0) * self.truth.available_kw[:, own_units]
            taking_gains = (taking_worth - price).clip(0) * -units["p_min_kw"]
            bounds.append(load_costs.sum(axis=1) - (giving_gains + taking_gains).sum(axis=1))
        return np.max(bounds, axis=0) * step_h

    def _local_units(self, region: Region) -> Array:
        """By unit, whether it is in the region or can drive there. Substations are left out."""
        units = self.world.units
        can_visit = (units["kind"] == r.TRUCK) & np.isin(self.world.stations, region.buses).any()
        return (np.isin(units["bus"], region.buses) | can_visit) & (units["kind"] != r.SUBSTATION)

    def _state_at(self, step: int, open_slots: frozenset[int]) -> r.State:
        self.state.loads["demand_kw"] = self.truth.demand_kw[step]
        self.state.units["available_kw"] = self.truth.available_kw[step]
        self.state.lines["closed"] = self.world.lines["normally_closed"]
        self.search.set_open_faults(self.state, open_slots)
        return self.state

    def attainable(self, step: int, open_slots: frozenset[int], prices: Array) -> float:
        """Branch exchange's cost for a step, which shows how far its bound might still be raised.

        Args:
            step: Counted from the first.
            open_slots: Of the faults that are open.
            prices: By unit, the value of a stored kWh.
        """
        state = self._state_at(step, open_slots)
        self.search.bench.command.energy_value_per_kwh[:] = prices
        return improve_topology(
            self.world,
            state,
            self.search.bench,
            best=state.lines["closed"].copy(),
            span_steps=1.0,
            max_trials=self.search.max_trials // QUICK_SEARCH_DIVISOR,
            starts=1,
        )

    def relaxed(self, step: int, open_slots: frozenset[int], prices: Array, seconds: float) -> Proof:
        """The solver's bound for a step, on the branch flow model with every switch free.

        Args:
            step: Counted from the first.
            open_slots: Of the faults that are open.
            prices: By unit, the value of a stored kWh.
            seconds: The solver's time limit.
        """
        if most_current_gain(self.world.lines["ratio"]) > MAX_CURRENT_GAIN:
            return Proof(bound=-math.inf, finished=True)
        view = View(self.case, self.world, self._state_at(step, open_slots))
        forecast = Forecast(
            demand_kw=self.truth.demand_kw[step:],
            available_kw=self.truth.available_kw[step:],
            road_min=self.truth.road_min[step:],
        )
        frame = replace(single_step(view, forecast), flow="polyhedral", energy_values=prices[np.newaxis], relaxed=True)
        model = build(frame)
        session = Session(model, Solver(gap=STEP_GAP, time_limit_s=seconds, lean=True))
        return session.bound(sum(model.costs))


def _within_first_climb(view: View, truth: Forecast) -> Forecast:
    """The truth, with no unit giving more than it could by ramping up from the start."""
    steps_climbed = np.arange(1, len(truth.available_kw) + 1)[:, np.newaxis]
    ramped_kw = view.state.units["p_kw"] + view.world.units["ramp_kw"] * steps_climbed
    return truth._replace(available_kw=np.minimum(truth.available_kw, ramped_kw))


def _least_draw_kw(world: r.World, truth: Forecast) -> Array:
    """Step by load, what it takes when served at the lowest voltage with all its demand response called."""
    loads = world.loads
    at_lowest = zip_factor(loads["p_impedance_share"], loads["p_current_share"], world.rules[0].v_min_pu)
    relief_kw = np.bincount(world.responses["load"], weights=world.responses["p_kw"], minlength=len(loads))
    return np.maximum(truth.demand_kw - relief_kw, 0) * at_lowest
