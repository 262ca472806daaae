"""Raise the bound where it is lowest: along the cheapest schedule of the cheapest cell.

    bound = min over cells of (min over the cell's schedules of sum over t of cost[t, set] + the worth of the stock)

cost[t, set] is a lower bound on step t with that set of repairs done, and with stored energy at the cell's prices. It
starts as a copper plate, and a solver raises it. The bound is valid whenever the search stops.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from baselines.bound.schedules import Schedules
from baselines.bound.steps import Region, StepCosts
from baselines.search.routes import scheduled_repairs

FIRST_SOLVE_S = 1.0  # for the first try at a step
RETRY_GROWTH = 4  # each further try gets this many times as long
LEAST_SOLVE_S = 0.01  # even when the time is all but over
WORTH_RAISING = 2e-4  # of the plan's cost, in one step
PRICE_DECIMALS = 3  # so that cells with nearly the same prices share their solves
ROUNDING = 1e-6  # taken off for the solver's tolerances, as a share of the bound and a dark episode's cost


@dataclass
class _Cell:
    """The schedules whose first repairs end in one order."""

    earliest: Array  # by set: the first step in which it can be done
    bound: float  # on the cost of all these schedules
    path: list[int]  # by step: the set in the cheapest of them
    prices: Array  # step by unit: the value of a stored kWh
    costs: Array  # step by set: a lower bound at those prices
    priced: bool = False  # until then its prices are 0, and it shares its costs with other cells


class _StepKey(NamedTuple):
    """All that one step's cost depends on."""

    step: int  # counted from the first
    done: int  # the set of repairs
    prices: tuple[float, ...]  # by unit


@dataclass
class _Step:
    """What is known of one _StepKey. Cells share it."""

    key: _StepKey
    attainable: float  # a cost that no bound is likely to pass
    bound: float = -math.inf  # the solver's best
    tries: int = 0  # the solves so far
    finished: bool = False  # whether more time would add nothing


def lower_bound(
    view: View,
    truth: Forecast,
    repair_min: Array,
    prices_for: Callable[[list[float]], Array],
    plan_cost: float,
    seconds: float,
) -> float:
    """A cost that no play of an episode can get below.

    Args:
        view: The episode's first step.
        truth: Its true loads, sun, wind and traffic.
        repair_min: By fault slot, the true work.
        prices_for: Given the step at which each slot's fault is gone, the value of a stored kWh, step by unit. Any
            prices are valid, and good ones make the bound tight.
        plan_cost: That of a good play. It only sets how small a gain is still worth a solve.
        seconds: How long to go on raising the bound.
    """
    search = _Search(view, truth, repair_min, plan_cost, deadline=time.monotonic() + seconds)
    bound = search.run(prices_for)
    rules = view.world.rules[0]
    dark_cost = float(rules.outage_cost_per_h * rules.step_h * view.steps_left)
    return max(bound - ROUNDING * (abs(bound) + dark_cost), 0.0)


def _worth_of_stock(view: View, prices: Array) -> float:
    """What pricing energy leaves of its balance: the least of the sum of price times each step's gain.

        sum over t of price[t] (E[t] - E[t - 1]) = sum over t of (price[t] - price[t + 1]) E[t] - price[0] E_now

    The price after the last step is 0, and each E[t] is at whichever limit makes its term least.
    """
    priced = prices.any(axis=0)
    units = view.world.units[priced]
    prices = prices[:, priced]
    falls = -np.diff(prices, axis=0, append=0)
    least_terms = np.minimum(falls * units["min_kwh"], falls * units["max_kwh"])
    return float(least_terms.sum() - prices[0] @ view.state.units["energy_kwh"][priced])


class _Search:
    """The work on one episode's bound. The arguments are those of `lower_bound`."""

    def __init__(self, view: View, truth: Forecast, repair_min: Array, plan_cost: float, deadline: float) -> None:
        self.view = view
        self.n_steps = view.steps_left
        self.deadline = deadline  # by `time.monotonic`
        self.least_gain = WORTH_RAISING * plan_cost
        self.schedules = Schedules(view, truth, repair_min)
        self.steps = StepCosts(view, truth)
        self.known: dict[_StepKey, _Step] = {}

        gone_steps = scheduled_repairs(view)
        for_crews = self.schedules.slots + self.schedules.untracked
        others = [slot for slot in range(len(gone_steps)) if slot not in for_crews]
        # By step: the slots of the faults that are open whatever the crews do.
        self.lasting = [frozenset(slot for slot in others if gone_steps[slot] > step) for step in range(self.n_steps)]

        self.no_prices = np.zeros_like(truth.available_kw)
        self.unpriced_costs = self.copper_plates(self.no_prices, self.schedules.earliest)

    def run(self, prices_for: Callable[[list[float]], Array]) -> float:
        """Work on the cheapest cell until the deadline, or until nothing is worth raising, and return the bound."""
        cells = [self.new_cell(earliest) for earliest in self.schedules.cells()]
        while time.monotonic() < self.deadline:
            cell = min(cells, key=lambda cell: cell.bound)
            if not cell.priced:
                prices = prices_for(self.gone_steps(cell.path))
                self.set_prices(cell, prices.round(PRICE_DECIMALS))
            elif not self.raise_costs(cell):
                break
            cheapest = self.schedules.cheapest(cell.costs, cell.earliest)
            cell.path = cheapest.path
            cell.bound = max(cell.bound, cheapest.cost + _worth_of_stock(self.view, cell.prices))
        return min(cell.bound for cell in cells)

    def new_cell(self, earliest: Array) -> _Cell:
        """The cell with these `earliest` steps, while stored energy is free."""
        cheapest = self.schedules.cheapest(self.unpriced_costs, earliest)
        return _Cell(
            earliest=earliest,
            bound=cheapest.cost,
            path=cheapest.path,
            prices=self.no_prices,
            costs=self.unpriced_costs,
        )

    def open_slots(self, step: int, done: int) -> frozenset[int]:
        """The slots of the faults that are open in `step`, with the set `done` repaired."""
        return self.lasting[step] | self.schedules.slots_left(done)

    def gone_steps(self, path: list[int]) -> list[float]:
        """By slot, the first step in which its fault is gone along `path`."""
        open_by_step = [self.open_slots(step, done) for step, done in enumerate(path)]
        return [
            next((step for step, slots in enumerate(open_by_step) if slot not in slots), math.inf)
            for slot in range(len(self.view.state.faults))
        ]

    def copper_plates(self, prices: Array, earliest: Array) -> Array:
        """Step by set, the first costs at these `prices`, for the sets that `earliest` allows within the episode."""

        @cache
        def plate(region: Region) -> Array:
            return self.steps.copper_plate(region, prices)

        costs = np.zeros((self.n_steps, len(self.schedules.sets)))
        possible_sets = np.flatnonzero(earliest < self.n_steps).tolist()
        for step in range(self.n_steps):
            if step > 0 and self.lasting[step] == self.lasting[step - 1]:
                continue  # filled in with the step before
            for done in possible_sets:
                by_step = np.zeros(self.n_steps)
                for region in self.steps.regions(self.open_slots(step, done)):
                    by_step += plate(region)
                costs[step:, done] = by_step[step:]
        return costs

    def set_prices(self, cell: _Cell, prices: Array) -> None:
        """Give `cell` costs of its own: at these `prices`, unless they would lower its bound."""
        costs = self.copper_plates(prices, cell.earliest)
        priced_bound = self.schedules.cheapest(costs, cell.earliest).cost + _worth_of_stock(self.view, prices)
        cell.priced = True
        if priced_bound < cell.bound:
            # Prices that start lower than none must be made up in every step, and no other cell shares that work.
            cell.costs = self.unpriced_costs.copy()
        else:
            cell.prices = prices
            cell.costs = costs

    def raise_costs(self, cell: _Cell) -> bool:
        """Raise costs along the path of `cell`, by what is known already or else by one solve.

        Returns:
            False if no step on the path is worth another solve.
        """
        on_path = [self.step_for(cell, step) for step in range(self.n_steps)]
        raised = [known for known in on_path if known.bound > cell.costs[known.key.step, known.key.done]]
        if not raised:
            best = max(on_path, key=lambda known: self.promise(cell, known))
            if self.promise(cell, best) == 0:
                return False
            self.solve(best)
            raised = [best]
        for known in raised:
            # A repair only adds options, so its lack costs no less.
            fewer_repairs = self.schedules.subsets_of(known.key.done)
            step_costs = cell.costs[known.key.step]
            step_costs[fewer_repairs] = np.maximum(step_costs[fewer_repairs], known.bound)
        return True

    def step_for(self, cell: _Cell, step: int) -> _Step:
        """What is known of `step` on the path of `cell`."""
        key = _StepKey(step=step, done=cell.path[step], prices=tuple(cell.prices[step]))
        if key not in self.known:
            attainable = self.steps.attainable(step, self.open_slots(step, key.done), np.array(key.prices))
            self.known[key] = _Step(key=key, attainable=attainable)
        return self.known[key]

    def promise(self, cell: _Cell, known: _Step) -> float:
        """What another solve of `known` might add to `cell`, for the time that it would get. 0 if too little."""
        room = known.attainable - cell.costs[known.key.step, known.key.done]
        if known.finished or not room > self.least_gain:
            return 0.0
        return room / RETRY_GROWTH**known.tries

    def solve(self, known: _Step) -> None:
        """Give the solver another try at `known`."""
        key = known.key
        allowed_s = min(FIRST_SOLVE_S * RETRY_GROWTH**known.tries, self.deadline - time.monotonic())
        proof = self.steps.relaxed(
            key.step,
            self.open_slots(key.step, key.done),
            np.array(key.prices),
            seconds=max(allowed_s, LEAST_SOLVE_S),
        )
        known.bound = max(known.bound, proof.bound)
        known.finished = proof.finished
        known.tries += 1
