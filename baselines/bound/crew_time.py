"""A price on the crews' time, which lets each area find its cheapest schedule alone.

The prices, and the weights of the tables, are the duals of a linear programme over mixtures of the schedules found so
far (column generation). Any prices give a valid bound. This is "Many faults" in docs/bound.md.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array
from baselines.bound.crews import Crews, members, sets_by_step
from baselines.bound.linear import LinearProgramme
from baselines.bound.schedules import fill_to_come

CLOSE_ENOUGH = 2e-3  # of the best mixture's cost: the prices are left as they are once the bound is this near
SMOOTHING = 0.7  # the weight of the best duals so far, against the latest, which swing widely


class Duals(NamedTuple):
    """What the areas' schedules are judged by."""

    weights: Array  # by table; they add up to 1
    time_prices: Array  # by step t up to the horizon: the price of a crew's step that must be taken before t


class _Column(NamedTuple):
    """A schedule of one area."""

    area: int
    gone_steps: Array  # by fault of the area; past the horizon for a repair that does not end
    steps_before: Array  # by step t: how many of the crews' steps it needs before t
    unfinished_cost: float


class _AreaSchedules:
    """The schedules of the area with these `faults`."""

    def __init__(self, crews: Crews, faults: list[int]) -> None:
        self.faults = faults
        self.steps = np.arange(crews.n_steps + 1)
        self.too_early = self.steps[:, np.newaxis] < crews.earliest_by_set(faults)
        self.left = (~members(len(faults))).T.astype(float)  # fault by set
        self.tables: list[Array] = []  # each step by set

        # A fault's options are to end in each step, and then to be left unfinished after each number of steps.
        self.steps_before = []  # by fault: option by step
        self.option_costs = []  # by fault: by option
        for fault in faults:
            steps_given = np.arange(min(crews.least_steps[fault], crews.n_steps) + 1)
            taken = np.concatenate([np.full(len(self.steps), crews.least_steps[fault]), steps_given])
            last_steps = np.concatenate([self.steps, np.full(len(steps_given), crews.n_steps)])
            steps_after = (last_steps[:, np.newaxis] - self.steps).clip(min=0)
            self.steps_before.append((taken[:, np.newaxis] - steps_after).clip(min=0))
            self.option_costs.append(
                np.concatenate([np.zeros(len(self.steps)), crews.unfinished_cost(fault, steps_given)])
            )

    def priced(self, duals: Duals) -> tuple[Array, list[int]]:
        """One table that holds all costs at these `duals`, and by fault its best option if it is left unfinished."""
        n_rows = len(self.steps)
        by_end = np.zeros((n_rows + 1, len(self.faults)))  # the last row is for a repair that does not end
        unfinished = []
        for place, (steps_before, costs) in enumerate(zip(self.steps_before, self.option_costs, strict=True)):
            by_option = costs + steps_before @ duals.time_prices
            unfinished.append(n_rows + int(by_option[n_rows:].argmin()))
            by_end[:, place] = by_option[[*range(n_rows), unfinished[-1]]]

        # A fault that is open in a step pays the difference between ending one step later and ending in it.
        table = np.diff(by_end, axis=0) @ self.left
        table[-1] += by_end[0].sum()
        for weight, step_costs in zip(duals.weights, self.tables, strict=True):
            if weight > 0:
                table[:-1] += weight * step_costs
        table[self.too_early] = math.inf
        return table, unfinished

    def cheapest(self, duals: Duals, area: int) -> tuple[float, _Column]:
        """The least cost at these `duals`, and its schedule, as a column of the `area` with that number."""
        table, unfinished = self.priced(duals)
        to_come = np.empty_like(table)
        fill_to_come(table, to_come)

        sets = np.arange(table.shape[1])
        gone_steps = np.zeros(len(self.faults), int)
        done = 0
        for step in self.steps:
            sets = sets[sets & done == done]
            after = to_come[step + 1, sets] if step < self.steps[-1] else 0.0
            done = int(sets[(table[step, sets] + after).argmin()])
            gone_steps += self.left[:, done].astype(int)
        options = np.where(gone_steps < len(self.steps), gone_steps, unfinished).astype(int)
        return float(to_come[0, 0]), self.column(area, options)

    def column(self, area: int, options: Array) -> _Column:
        """The schedule in which each fault takes its entry in `options`, for the `area` with that number."""
        steps_before = np.zeros(len(self.steps))
        unfinished_cost = 0.0
        for place, option in enumerate(options):
            steps_before += self.steps_before[place][option]
            unfinished_cost += self.option_costs[place][option]
        return _Column(
            area=area,
            gone_steps=np.minimum(options, len(self.steps)),
            steps_before=steps_before,
            unfinished_cost=unfinished_cost,
        )


class CrewTime:
    """The bound over all areas.

    Args:
        crews: The episode's repairs.
        faults: By area, its faults.

    Attributes:
        bound: The best so far.
        duals: Those that gave it.
    """

    def __init__(self, crews: Crews, faults: list[list[int]]) -> None:
        self.areas = [_AreaSchedules(crews, own) for own in faults]
        self.n_faults = len(crews.work_min)
        self.crew_steps_before = crews.n_crews * np.arange(crews.n_steps + 1)  # by step
        self.other_costs: list[float] = []  # by table
        self.bound = -math.inf
        self.duals = Duals(weights=np.zeros(0), time_prices=np.zeros(crews.n_steps + 1))

        never_begun = crews.n_steps + 1
        self.columns = [
            area.column(number, np.full(len(area.faults), never_begun)) for number, area in enumerate(self.areas)
        ]
        self.column_costs: list[list[float]] = [[] for _ in self.columns]  # column by table
        self.shares = np.ones(len(self.columns))  # by column, in the best mixture

    def add(self, step_costs: list[Array], other_cost: float) -> None:
        """Add a table.

        Args:
            step_costs: By area, step by set.
            other_cost: The part of the bound that is the same for all schedules.
        """
        for area, table in zip(self.areas, step_costs, strict=True):
            area.tables.append(table)
        self.duals = self.duals._replace(weights=np.append(self.duals.weights, 0.0 if self.other_costs else 1.0))
        self.other_costs.append(other_cost)
        for column, costs in zip(self.columns, self.column_costs, strict=True):
            costs.append(self._cost(column, table=len(self.other_costs) - 1))

    def improve(self, deadline: float) -> None:
        """Raise the bound until the tables give no more, or until the `deadline` by `time.monotonic`."""
        if self.bound == -math.inf:
            self._try(self.duals)
        while time.monotonic() < deadline:
            mixed = self._best_mixture(deadline - time.monotonic())
            if mixed is None:
                return
            cost, latest = mixed
            if self.bound >= cost - CLOSE_ENOUGH * abs(cost):
                return
            smoothed = Duals(
                weights=SMOOTHING * self.duals.weights + (1 - SMOOTHING) * latest.weights,
                time_prices=SMOOTHING * self.duals.time_prices + (1 - SMOOTHING) * latest.time_prices,
            )
            if not self._try(smoothed) and not self._try(latest):
                return

    def drawn_gone_steps(self, rng: np.random.Generator) -> Array:
        """Step by fault: its end in a schedule that `rng` draws from the best mixture, afresh for each step."""
        n_steps = len(self.crew_steps_before) - 1
        gone_steps = np.zeros((n_steps, self.n_faults), int)
        for number, area in enumerate(self.areas):
            own = [index for index in range(len(self.shares)) if self.columns[index].area == number]
            chances = self.shares[own].clip(min=0)
            for step, index in enumerate(rng.choice(own, n_steps, p=chances / chances.sum())):
                gone_steps[step, area.faults] = self.columns[index].gone_steps
        return gone_steps

    def _cost(self, column: _Column, table: int) -> float:
        area = self.areas[column.area]
        steps = area.steps[:-1]
        step_costs = area.tables[table][steps, sets_by_step(column.gone_steps, len(steps))]
        return float(step_costs.sum() + column.unfinished_cost)

    def _try(self, duals: Duals) -> bool:
        """Take the bound at `duals`, and keep each area's cheapest schedule. False if none of those is new."""
        bound = duals.weights @ self.other_costs - duals.time_prices @ self.crew_steps_before
        n_columns = len(self.columns)
        for number, area in enumerate(self.areas):
            cost, column = area.cheapest(duals, number)
            bound += cost
            if not any(_is_same(column, known) for known in self.columns):
                self.columns.append(column)
                self.column_costs.append([self._cost(column, table) for table in range(len(self.other_costs))])
        if bound > self.bound:
            self.bound = float(bound)
            self.duals = duals
        return len(self.columns) > n_columns

    def _best_mixture(self, seconds: float) -> tuple[float, Duals] | None:
        """The least cost, by its dearest table, of a mixture of schedules for which the crews have time on average."""
        programme = LinearProgramme()
        shares = programme.variables(len(self.columns))
        highest = programme.variables(1, cost=1.0, low=-math.inf)
        one_mixture = programme.rows(len(self.areas), low=1.0, high=1.0)
        programme.add(one_mixture[[column.area for column in self.columns]], shares)
        by_table = programme.rows(len(self.other_costs), low=self.other_costs)
        programme.add(by_table, highest)
        programme.add(by_table, shares[:, np.newaxis], -np.array(self.column_costs))
        has_time = programme.rows(len(self.crew_steps_before), high=self.crew_steps_before)
        programme.add(has_time, shares[:, np.newaxis], [column.steps_before for column in self.columns])
        solution = programme.solve(seconds)
        if solution is None:
            return None
        self.shares = solution.values[shares]
        weights = solution.duals[by_table].clip(min=0)
        return solution.cost, Duals(weights=weights / weights.sum(), time_prices=-solution.duals[has_time].clip(max=0))


def _is_same(one: _Column, other: _Column) -> bool:
    return (
        one.area == other.area
        and one.unfinished_cost == other.unfinished_cost
        and np.array_equal(one.gone_steps, other.gone_steps)
    )
