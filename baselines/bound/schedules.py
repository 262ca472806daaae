"""Branch and bound over the steps in which repairs end.

A schedule gives each fault the first step in which it is gone. A table has a cost for each step and set of repairs, and
a last row for the set that is gone at the horizon. Each table gives every schedule a bound, so the highest counts. This
is "Few faults" in docs/bound.md.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, kernel
from baselines.bound.crews import Crews, sets_by_step
from baselines.bound.orders import MISSED, UNDECIDED, Orders, check_deadlines

NO_FAULT = -1
UNCHECKED = -1  # in place of a verdict
NODES_BETWEEN_PAUSES = 1_000_000  # a small part of a second
SAME_COST = (
    1e-4  # a schedule that is cheaper by a smaller share than this is not looked for, and the share is taken off
)


class Found(NamedTuple):
    """What a search found."""

    cost: float  # no schedule costs less
    gone_steps: Array | None  # by fault, in the cheapest if that is below the cutoff; past the horizon if never gone


class _Limits(NamedTuple):
    """What the crews can do."""

    n_crews: int
    steps_by_set: Array  # the fewest steps that the set takes of all crews together
    soonest: Array  # by fault: the first step in which it can be gone
    reach_steps: Array  # by fault: the most steps before its end for which it is worth counting


class _Path(NamedTuple):
    """The repairs that the search has chosen so far, in the order in which they end. Each array is by depth first."""

    done: Array  # the set of those before this depth
    step: Array  # in which the one at this depth is gone
    fault: Array  # which it is, or the last that was tried
    verdict: Array  # of `check_deadlines`, on it and all those before it
    spent: Array  # by table: the cost of the steps before `step`
    counted: Array  # by step: the set of faults that are counted against the crews' time before it
    later_steps: Array  # by step: how many of the steps that they take can come after it


@kernel
def fill_to_come(table: Array, to_come: Array) -> None:
    """By dynamic programming, the least cost from each step on, with at least each set gone by then.

        to_come[step, set] = min over the sets that hold it of (table[step, them] + to_come[step + 1, them])

    Args:
        table: Step by set. It is infinite for a set that cannot be gone by then.
        to_come: In the same shape, is filled.
    """
    n_rows, n_sets = table.shape
    for step in range(n_rows - 1, -1, -1):
        row = to_come[step]
        for done in range(n_sets):
            row[done] = table[step, done]
            if step + 1 < n_rows:
                row[done] += to_come[step + 1, done]
        bit = 1
        while bit < n_sets:
            for start in range(0, n_sets, 2 * bit):
                for done in range(start, start + bit):
                    row[done] = min(row[done], row[done + bit])
            bit *= 2


class Schedules:
    """All that the crews could do in an episode, and a little more.

    Args:
        crews: Its repairs.
        max_tables: The most tables that will be added.
    """

    def __init__(self, crews: Crews, max_tables: int) -> None:
        self.limits = _Limits(
            n_crews=crews.n_crews,
            steps_by_set=crews.steps_by_set(crews.faults).astype(np.int64),
            soonest=crews.soonest.astype(np.int64),
            reach_steps=np.maximum(crews.soonest, crews.least_steps + 1).astype(np.int64),
        )
        self.orders = Orders.of(crews)
        self.end_costs = crews.end_cost_by_set()
        self.too_early = np.arange(crews.n_steps + 1)[:, np.newaxis] < crews.earliest_by_set(crews.faults)
        self.tables = np.empty((max_tables, *self.too_early.shape))
        self.to_come = np.empty_like(self.tables)
        self.n_tables = 0

    @property
    def has_room(self) -> bool:
        """Whether another table can be added."""
        return self.n_tables < len(self.tables)

    def add(self, step_costs: Array, other_cost: float) -> float:
        """Add a table, and return the bound that it gives without any search.

        Args:
            step_costs: Step by set.
            other_cost: The part of the bound that is the same for all schedules.
        """
        table = self.tables[self.n_tables]
        table[:-1] = step_costs
        table[-1] = self.end_costs + other_cost
        table[self.too_early] = math.inf
        fill_to_come(table, self.to_come[self.n_tables])
        self.n_tables += 1
        return float(self.to_come[self.n_tables - 1, 0, 0])

    def remove_last(self) -> None:
        """Forget the table that was added last."""
        self.n_tables -= 1

    def cost(self, gone_steps: Array) -> float:
        """The highest bound on the schedule with these `gone_steps`."""
        steps = np.arange(len(self.too_early))
        sets = sets_by_step(gone_steps, len(steps))
        return float(self.tables[: self.n_tables, steps, sets].sum(axis=1).max())

    def cheapest(self, cutoff: float, max_order_nodes: int, deadline: float) -> Found | None:
        """The cheapest schedule, or None if time runs out.

        Args:
            cutoff: No schedule that costs this much is looked for.
            max_order_nodes: In a search for the crews' orders, after which a schedule counts as possible.
            deadline: By `time.monotonic`.
        """
        n_faults = len(self.limits.soonest)
        n_rows = len(self.too_early)
        depths = n_faults + 1
        path = _Path(
            done=np.zeros(depths, np.int64),
            step=np.zeros(depths, np.int64),
            fault=np.full(depths, NO_FAULT, np.int64),
            verdict=np.full(depths, UNCHECKED, np.int64),
            spent=np.zeros((depths, self.n_tables)),
            counted=np.zeros((depths, n_rows), np.int64),
            later_steps=np.zeros((depths, n_rows), np.int64),
        )
        gone_steps = np.zeros(n_faults, np.int64)
        tables = self.tables[: self.n_tables]
        orders = self.orders._replace(max_nodes=max_order_nodes)
        cost = cutoff
        depth = 0
        while depth >= 0:
            if time.monotonic() > deadline:
                return None
            cost, depth = _search(tables, self.to_come, self.limits, orders, path, cost, depth, gone_steps)
        return Found(cost=cost, gone_steps=gone_steps if cost < cutoff else None)


@kernel
def _search(
    tables: Array,
    to_come: Array,
    limits: _Limits,
    orders: Orders,
    path: _Path,
    cutoff: float,
    depth: int,
    gone_steps: Array,
) -> tuple[float, int]:
    """Depth first. At each depth, try each fault as the next to end in the present step, and then let that step pass.

    It pauses after some nodes, and returns the least cost so far and the depth to go on from, negative at the end.
    """
    n_faults = len(gone_steps)
    n_rows = tables.shape[1]
    n_nodes = 0
    while depth >= 0 and n_nodes < NODES_BETWEEN_PAUSES:
        n_nodes += 1
        done = path.done[depth]
        step = path.step[depth]
        spent = path.spent[depth]
        path.fault[depth] += 1
        fault = path.fault[depth]

        if fault < n_faults:
            if done >> fault & 1 or step < limits.soonest[fault]:
                continue
            if _may_be_below(cutoff, spent, to_come, step, done | 1 << fault) and _fits(limits, path, depth):
                _descend(path, depth)
                depth += 1
            continue

        highest = -math.inf
        for table in range(len(spent)):
            spent[table] += tables[table, step, done]
            highest = max(highest, spent[table])
        if step + 1 < n_rows and _may_be_below(cutoff, spent, to_come, step + 1, done):
            path.step[depth] += 1
            path.fault[depth] = NO_FAULT
            continue
        if step + 1 == n_rows and highest < cutoff:
            n_met, order_nodes = _deadlines_met(orders, path, depth)
            n_nodes += order_nodes
            if n_met < depth:
                depth = n_met
                continue
            cutoff = highest - SAME_COST * abs(highest)
            gone_steps[:] = n_rows
            for earlier in range(depth):
                gone_steps[path.fault[earlier]] = path.step[earlier]
        depth -= 1
    return cutoff, depth


@kernel
def _descend(path: _Path, depth: int) -> None:
    """Start the next depth, with the fault at this one gone."""
    path.verdict[depth] = UNCHECKED
    path.done[depth + 1] = path.done[depth] | 1 << path.fault[depth]
    path.step[depth + 1] = path.step[depth]
    path.fault[depth + 1] = path.fault[depth]  # repairs that end in one step are taken in one order only
    for table in range(path.spent.shape[1]):
        path.spent[depth + 1, table] = path.spent[depth, table]


@kernel
def _deadlines_met(orders: Orders, path: _Path, n_repairs: int) -> tuple[int, int]:
    """How many of the path's first repairs some orders may end in time, and the nodes that it took to tell."""
    n_nodes = 0
    for depth in range(n_repairs):
        if path.verdict[depth] == UNCHECKED:
            path.verdict[depth], more_nodes = check_deadlines(orders, path.fault[: depth + 1], path.step[: depth + 1])
            n_nodes += more_nodes
        if path.verdict[depth] == MISSED:
            return depth, n_nodes
        if path.verdict[depth] == UNDECIDED:  # with more repairs the search would only be longer
            break
    return n_repairs, n_nodes


@kernel
def _may_be_below(cutoff: float, spent: Array, to_come: Array, step: int, done: int) -> bool:
    """Whether no table rules out a cost below the cutoff. The latest tables are the likeliest to."""
    for table in range(len(spent) - 1, -1, -1):  # noqa: SIM110 (kernels have no generators)
        if spent[table] + to_come[table, step, done] >= cutoff:
            return False
    return True


@kernel
def _fits(limits: _Limits, path: _Path, depth: int) -> bool:
    """Whether the crews have time to end the fault at this depth in its step too. If so, the next depth counts it.

    For any set of faults and any step t:

        the steps that the set takes - sum over its faults of max(its end - t, 0) <= crews * t
    """
    fault = path.fault[depth]
    end = path.step[depth]
    done = path.done[depth] | 1 << fault
    if limits.steps_by_set[done] > limits.n_crews * end:
        return False
    for step in range(end - 1, -1, -1):
        is_past = depth == 0 or step >= path.step[depth - 1]
        counted = path.done[depth] if is_past else path.counted[depth, step]
        later_steps = 0 if is_past else path.later_steps[depth, step]
        if end - step <= limits.reach_steps[fault]:
            with_it = limits.steps_by_set[counted | 1 << fault] - later_steps - (end - step)
            if with_it > limits.n_crews * step:
                return False
            if with_it >= limits.steps_by_set[counted] - later_steps:
                counted |= 1 << fault
                later_steps += end - step
        path.counted[depth + 1, step] = counted
        path.later_steps[depth + 1, step] = later_steps
    return True
