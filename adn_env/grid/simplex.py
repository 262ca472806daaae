"""A small dual simplex for the dispatch LP.

Every column is boxed, so putting each at its cheaper end is a dual feasible start, and the first pivot is
the merit order. Limits join the tableau only when they break. Between AC checks only right-hand sides move,
so each later solve starts from the last basis.
"""

import math

from adn_env.core.compiled import Array, kernel
from adn_env.core.records import NONE
from adn_env.core.structures import heap_pop, heap_push
from adn_env.core.workspace import MAX_ROWS, Workspace
from adn_env.grid.limits import BALANCE_P, BALANCE_Q, evaluate_columns, limit_bound, worst_limit, write_row

OPTIMAL, INFEASIBLE, GAVE_UP = range(3)
FEASIBLE_KW = 1e-8
SMALLEST_PIVOT = 1e-9
MAX_ITERATIONS = 1000


@kernel
def _free_slot(work: Workspace) -> tuple[int, int]:
    """A limit's slot and a tableau row to fill: new ones, or those of a limit that does not bind."""
    island = work.island[0]
    if island.n_rows < MAX_ROWS:
        slot = island.n_rows
        island.n_rows += 1
        work.tableau[:slot, island.n_columns + slot] = 0.0
        return slot, slot
    for row in range(MAX_ROWS):
        slot = work.limits[row].basic_column - island.n_columns
        if slot > BALANCE_Q:
            return slot, row
    return NONE, NONE


@kernel
def _add_limit(work: Workspace, which: tuple[int, int, int]) -> bool:
    kind, element, facet = which
    slot, row = _free_slot(work)
    if slot == NONE:
        return False
    island, columns, tableau, limit = work.island[0], work.columns, work.tableau, work.limits[slot]
    n_columns, width = island.n_columns, island.n_columns + island.n_rows
    limit.kind, limit.element, limit.facet = kind, element, facet
    new = tableau[row]
    write_row(work, limit, new)
    limit.bound = limit_bound(island, work.nodes, work.sources, limit)
    slack = columns[n_columns + slot]
    slack.x, slack.reduced_cost, slack.basic = limit.bound, 0.0, True
    slack.upper = 0.0 if kind <= BALANCE_Q else math.inf
    for index in range(n_columns):
        slack.x -= new[index] * columns[index].x
    new[n_columns:width] = 0.0
    new[n_columns + slot] = 1.0
    work.limits[row].basic_column = n_columns + slot
    for other in range(island.n_rows):
        factor = new[work.limits[other].basic_column]
        if other != row and factor != 0:
            _subtract(new, tableau[other], factor, width)
    return True


@kernel
def _subtract(row: Array, other: Array, factor: float, width: int) -> None:
    for index in range(width):
        row[index] -= factor * other[index]


@kernel
def _move(columns: Array, limits: Array, tableau: Array, n_rows: int, index: int, step: float) -> None:
    """Change a column that is not basic, and the basic ones with it."""
    columns[index].x += step
    for row in range(n_rows):
        columns[limits[row].basic_column].x -= tableau[row, index] * step


@kernel
def _pivot(work: Workspace, row: int) -> bool:
    """Bring a row's basic column to its bound, flipping cheaper columns on the way. False if none can."""
    columns, limits, tableau, n_rows = work.columns, work.limits, work.tableau, work.island[0].n_rows
    width, entries, leaving = (work.island[0].n_columns + n_rows, tableau[row], columns[limits[row].basic_column])
    too_high = leaving.x > leaving.upper
    target, n_candidates = (leaving.upper if too_high else 0.0), 0
    for index in range(width):
        column = columns[index]
        pull = entries[index] if column.at_upper != too_high else -entries[index]
        if pull > SMALLEST_PIVOT and not column.basic and column.upper > 0:
            n_candidates = heap_push(work.heap, n_candidates, abs(column.reduced_cost) / pull, index)
    while True:
        if n_candidates == 0:
            return False
        _, index, n_candidates = heap_pop(work.heap, n_candidates)
        column = columns[index]
        if abs(entries[index]) * column.upper >= abs(leaving.x - target) - FEASIBLE_KW:
            break
        _move(columns, limits, tableau, n_rows, index, -column.upper if column.at_upper else column.upper)
        column.at_upper = not column.at_upper
    _move(columns, limits, tableau, n_rows, index, (leaving.x - target) / entries[index])
    leaving.x, leaving.basic, leaving.at_upper = target, False, too_high
    column.basic, limits[row].basic_column = True, index
    inverse, price = 1 / entries[index], column.reduced_cost
    for other in range(width):
        entries[other] *= inverse
        columns[other].reduced_cost -= price * entries[other]
    for other in range(n_rows):
        if other != row and tableau[other, index] != 0:
            _subtract(tableau[other], entries, tableau[other, index], width)
    return True


@kernel
def solve(work: Workspace) -> int:
    """Set each column's `x` to the optimum. Starts afresh if the island's `n_rows` is 0."""
    island, columns, limits = work.island[0], work.columns, work.limits
    nodes = work.nodes[: island.n_nodes]
    if island.n_rows == 0:
        for column in columns[: island.n_columns]:
            column.reduced_cost, column.basic, column.at_upper = column.cost, False, column.cost < 0
            column.x = column.upper if column.at_upper else 0.0
        for balance in range(BALANCE_P, BALANCE_Q + 1):
            _add_limit(work, (balance, 0, 0))
    for slot in range(island.n_rows):
        bound = limit_bound(island, nodes, work.sources, limits[slot])
        shift, limits[slot].bound = bound - limits[slot].bound, bound
        for row in range(island.n_rows):
            columns[limits[row].basic_column].x += work.tableau[row, island.n_columns + slot] * shift
    for _ in range(MAX_ITERATIONS):
        worst, worst_row = FEASIBLE_KW, NONE
        for row in range(island.n_rows):
            column = columns[limits[row].basic_column]
            outside = max(-column.x, column.x - column.upper)
            if outside > worst:
                worst, worst_row = outside, row
        if worst_row != NONE:
            if not _pivot(work, worst_row):
                return INFEASIBLE
            continue
        evaluate_columns(island, nodes, columns, work.sources)
        broken = worst_limit(island, nodes, work.sources)
        if broken[0] == NONE:
            return OPTIMAL
        if not _add_limit(work, broken):
            break
    return GAVE_UP
