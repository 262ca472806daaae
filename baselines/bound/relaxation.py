"""Tables of step costs, each of which gives every schedule a lower bound, and is tight near one schedule."""

import time
from typing import NamedTuple

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from baselines.bound.candidates import Candidates
from baselines.bound.closings import closing_costs
from baselines.bound.crews import Crews, sets_by_step
from baselines.bound.dispatch import dispatch_prices
from baselines.bound.network import Network
from baselines.bound.steps import Area, StepCosts
from baselines.bound.stores import StorePrices, find_stores, least_balance

TAIL_STEPS = (1, 2, 4, 8, 16, 32)  # the lengths tried for the end of the episode that is bounded with the switching
LEAST_TAIL_GAIN = 1e-3  # of the cost of an operation, for which a longer tail is taken


class Table(NamedTuple):
    """No play costs less than `other_cost` plus each area's entries for its sets, travel and open faults apart."""

    step_costs: list[Array]  # by area: step by set
    other_cost: float  # the same for all schedules
    prices: StorePrices  # at which the steps are charged
    tail: int  # from this step on the steps' costs are 0, as they are part of `other_cost`


class Relaxation:
    """Makes the tables.

    Args:
        view: The episode's first step.
        truth: Its true loads, sun, wind and traffic.
        network: Its network.
        crews: Its repairs.
        areas: They hold every node once.
    """

    def __init__(self, view: View, truth: Forecast, network: Network, crews: Crews, areas: list[Area]) -> None:
        self.network = network
        self.areas = areas
        self.crews = crews
        self.is_tracked = np.isin(crews.faults, [fault for area in areas if area.nodes.any() for fault in area.faults])
        self.switch_cost = float(view.world.rules[0].switch_cost)
        self.stores = find_stores(view, truth, network.devices)
        self.candidates = Candidates(view, network)
        self.closing_costs = closing_costs(view, network, self.candidates.plain)
        grid_per_kwh = min(view.world.units["cost_per_kwh"][network.substations], default=0.0)
        self.steps = [StepCosts(network, crews, area, outside_per_kwh=grid_per_kwh) for area in areas]

    def first_table(self) -> Table:
        """With stored energy and trucks for free. It takes no solver."""
        free = StorePrices.zero(self.network.devices)
        step_costs = [steps.table(free, self.candidates.plain) for steps in self.steps]
        return Table(step_costs=step_costs, other_cost=0.0, prices=free, tail=self.network.n_steps)

    def table_near(self, gone_steps: Array, deadline: float, closed: Array | None = None) -> Table | None:
        """At the prices of the cheapest dispatch for a schedule. None if that was not found in time.

        Args:
            gone_steps: The schedule: by fault, or step by fault, the first step in which it is gone.
            deadline: By `time.monotonic`.
            closed: As in `dispatch_prices`.
        """
        network = self.network
        gone_steps = np.where(self.is_tracked, gone_steps, self.crews.soonest)
        is_open = network.open_faults(gone_steps)
        prices = dispatch_prices(network, self.stores, is_open, closed, seconds=deadline - time.monotonic())
        if prices is None:
            return None
        candidates = self.candidates.after(prices)
        step_costs = [steps.table(prices.stores, candidates) for steps in self.steps]

        on_schedule = np.zeros(network.n_steps)
        for area, costs in zip(self.areas, step_costs, strict=True):
            sets = sets_by_step(gone_steps[..., area.faults], network.n_steps)
            on_schedule += costs[np.arange(network.n_steps), sets]
        tail = self._best_tail(prices.stores, on_schedule)
        for costs in step_costs:
            costs[tail:] = 0.0
        other_cost = self._other_cost(prices.stores, tail)
        return Table(step_costs=step_costs, other_cost=other_cost, prices=prices.stores, tail=tail)

    def _best_tail(self, prices: StorePrices, on_schedule: Array) -> int:
        """The step from which to count `closing_costs` in place of the steps' own, which are `on_schedule`."""
        n_steps = self.network.n_steps
        best_tail = n_steps
        best_cost = on_schedule.sum() + self._other_cost(prices, n_steps)
        for tail in sorted({max(n_steps - length, 0) for length in TAIL_STEPS}, reverse=True):
            cost = on_schedule[:tail].sum() + self._other_cost(prices, tail)
            if cost > best_cost + LEAST_TAIL_GAIN * self.switch_cost:
                best_tail = tail
                best_cost = cost
        return best_tail

    def _other_cost(self, prices: StorePrices, tail: int) -> float:
        """The stores' balances at these `prices`, and the switching with the steps from `tail` on, which have none."""
        in_head = np.arange(self.network.n_steps)[:, np.newaxis] < tail
        head_prices = StorePrices(
            energy_per_kwh=prices.energy_per_kwh * in_head,
            presence_per_h=prices.presence_per_h * in_head,
        )
        balances = sum(least_balance(store, head_prices, self.network.step_h) for store in self.stores)
        return balances + (float(self.closing_costs[tail]) if tail < self.network.n_steps else 0.0)
