"""Raise the bound where it is lowest: along the cheapest schedule of the cheapest cell."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from baselines.bound.schedules import Schedules
from baselines.bound.steps import StepCosts
from baselines.search.routes import scheduled_repairs

FIRST_SOLVE_S = 1.0  # each further try at a step gets four times as long
WORTH_RAISING = 2e-4  # of the plan's cost, in one step
ROUNDING = 1e-6  # taken off for the solver's tolerances, as a share of the bound and a dark episode's cost


@dataclass
class _Cell:
    earliest: Array
    bound: float
    path: list[int]
    prices: Array | None = None  # step by unit
    costs: Array = field(default_factory=lambda: np.zeros(0))  # step by set


@dataclass
class _Step:
    """What is known of one step, set and prices. Cells share it."""

    attainable: float
    bound: float = -math.inf
    tries: float = 0


def _worth_of_stock(view: View, prices: Array) -> float:
    """What pricing energy leaves of its balance: the least of the sum of price times each step's gain."""
    units, priced = view.world.units, prices.any(axis=0)
    prices, low_kwh, high_kwh = prices[:, priced], units["min_kwh"][priced], units["max_kwh"][priced]
    falls = -np.diff(prices, axis=0, append=0)
    return float(
        np.minimum(falls * low_kwh, falls * high_kwh).sum() - prices[0] @ view.state.units["energy_kwh"][priced]
    )


def lower_bound(
    view: View,
    truth: Forecast,
    repair_min: Array,
    prices_for: Callable[[list[float]], Array],
    plan_cost: float,
    seconds: float,
) -> float:
    """For the episode that starts at `view`. `prices_for` gives stored energy's value, step by unit, when each
    fault is gone at a given step; any prices are valid, and good ones make the bound tight."""
    deadline, n_steps = time.monotonic() + seconds, view.steps_left
    schedules, steps, scheduled = (Schedules(view, truth, repair_min), StepCosts(view, truth), scheduled_repairs(view))
    others = [slot for slot in range(len(scheduled)) if slot not in schedules.slots + schedules.untracked]
    lasting = [frozenset(slot for slot in others if scheduled[slot] > step) for step in range(n_steps)]

    def open_slots(step: int, done: int) -> frozenset[int]:
        return lasting[step] | {slot for fault, slot in enumerate(schedules.slots) if not done >> fault & 1}

    def first_costs(prices: Array, earliest: Array) -> Array:
        costs, plate = (
            np.zeros((n_steps, len(schedules.sets))),
            cache(lambda region: steps.copper_plate(region, prices)),
        )
        for step in (step for step in range(n_steps) if step == 0 or lasting[step] != lasting[step - 1]):
            for done in np.flatnonzero(earliest < n_steps).tolist():
                costs[step:, done] = sum(map(plate, steps.regions(open_slots(step, done))))[step:]  # type: ignore[index]
        return costs

    def gone_at(path: list[int]) -> list[float]:
        sets = [open_slots(step, done) for step, done in enumerate(path)]
        return [
            next((step for step in range(n_steps) if slot not in sets[step]), math.inf)
            for slot in range(len(scheduled))
        ]

    @cache
    def known(step: int, done: int, prices: tuple[float, ...]) -> _Step:
        return _Step(steps.attainable(step, open_slots(step, done), np.array(prices)))

    def raise_one_step(cell: _Cell, prices: Array) -> bool:
        found = {key: known(*key, tuple(prices[key[0]])) for key in enumerate(cell.path)}
        if not (stale := [key for key, each in found.items() if each.bound > cell.costs[key]]):
            room = {key: each.attainable - cell.costs[key] for key, each in found.items()}
            gains = {
                key: size / 4 ** found[key].tries for key, size in room.items() if size > WORTH_RAISING * plan_cost
            }
            if not any(gains.values()):
                return False
            key = max(gains, key=gains.__getitem__)
            step, stale = found[key], [key]
            limit_s = max(min(FIRST_SOLVE_S * 4**step.tries, deadline - time.monotonic()), 0.01)
            bound, finished = steps.relaxed(key[0], open_slots(*key), prices[key[0]], limit_s)
            step.bound, step.tries = max(step.bound, bound), math.inf if finished else step.tries + 1
        for at, done in stale:
            fewer = schedules.sets & ~done == 0  # a repair only adds options, so its lack costs no less
            cell.costs[at, fewer] = np.maximum(cell.costs[at, fewer], found[at, done].bound)
        return True

    free_energy = first_costs(np.zeros_like(truth.available_kw), schedules.earliest)
    cells = [_Cell(earliest, *schedules.cheapest(free_energy, earliest)) for earliest in schedules.cells()]
    while time.monotonic() < deadline:
        cell = min(cells, key=lambda cell: cell.bound)
        if cell.prices is None:
            cell.prices = prices_for(gone_at(cell.path)).round(3)
            cell.costs = first_costs(cell.prices, cell.earliest)
            if schedules.cheapest(cell.costs, cell.earliest)[0] + _worth_of_stock(view, cell.prices) < cell.bound:
                # Prices that start lower than none must be made up in every step, and no other cell shares that work.
                cell.prices, cell.costs = np.zeros_like(cell.prices), free_energy.copy()
        elif not raise_one_step(cell, cell.prices):
            break
        total, cell.path = schedules.cheapest(cell.costs, cell.earliest)
        cell.bound = max(cell.bound, total + _worth_of_stock(view, cell.prices))
    dark_cost = view.world.rules[0].outage_cost_per_h * view.world.rules[0].step_h * n_steps
    bound = min(cell.bound for cell in cells)
    return max(bound - ROUNDING * (abs(bound) + float(dark_cost)), 0.0)
