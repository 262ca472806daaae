"""A small dual simplex for the dispatch LP.

Every column is boxed, so putting each at its cheaper end is a dual feasible start, and the first pivot is
the merit order. Limits join the tableau only when they break. Between AC checks only right-hand sides move,
so each later solve starts from the last basis.

The limit in slot n is `row . x + slack = bound`, and its slack is column `n_columns + n`. Row n of the tableau has
a 1 at its own basic column, `limits[n].basic_column`, and a 0 at every other row's.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE
from adn_env.core.structures import take_least
from adn_env.core.workspace import MAX_ROWS, Workspace
from adn_env.grid.limits import BALANCE_P, BALANCE_Q, Limit, is_balance
from adn_env.grid.rows import evaluate_columns, limit_bound, worst_limit, write_row

# How a solve ends.
OPTIMAL = 0
INFEASIBLE = 1
GAVE_UP = 2  # out of rows or iterations

FEASIBLE_KW = 1e-8  # by how much a basic column may lie outside its bounds
SMALLEST_PIVOT = 1e-9  # a smaller entry of the tableau is taken for round-off
MAX_ITERATIONS = 1000
N_BALANCES = 2  # they have the first slots, and never give them up


@kernel
def solve(work: Workspace) -> int:
    """Solve the island's dispatch LP. Returns OPTIMAL, INFEASIBLE or GAVE_UP.

    Args:
        work: Holds the island and its columns. At an optimum, the columns' `x`, the linear flows and the sources'
            outputs are set. It starts afresh if the island's `n_rows` is 0, and else from the last basis.
    """
    island = work.island[0]
    if island.n_rows == 0:
        _rest_at_cheaper_ends(work.columns[: island.n_columns])
        _add_limit(work, Limit(kind=BALANCE_P, element=0, facet=0))
        _add_limit(work, Limit(kind=BALANCE_Q, element=0, facet=0))
    _update_bounds(work)

    for _ in range(MAX_ITERATIONS):
        columns = work.columns[: island.n_columns + island.n_rows]
        limits = work.limits[: island.n_rows]
        row = _most_infeasible_row(columns, limits)
        if row != NONE:
            if not _pivot(columns, limits, work.tableau, work.heap, row):
                return INFEASIBLE
            continue

        # The limits in the tableau hold, so look at all the others.
        evaluate_columns(work)
        broken = worst_limit(work)
        if broken.kind == NONE:
            return OPTIMAL
        if not _add_limit(work, broken):
            return GAVE_UP
    return GAVE_UP


@kernel
def _rest_at_cheaper_ends(columns: Array) -> None:
    """The optimum with no limits."""
    for column in columns:
        column.reduced_cost = column.cost
        column.basic = False
        column.at_upper = column.cost < 0
        column.x = column.upper if column.at_upper else 0.0


@kernel
def _update_bounds(work: Workspace) -> None:
    """Take up new offsets and margins. A bound moves the basic columns along its slack's column of the tableau."""
    island = work.island[0]
    limits = work.limits[: island.n_rows]
    for slot in range(len(limits)):
        limit = limits[slot]
        bound = limit_bound(limit, work)
        shift = bound - limit.bound
        limit.bound = bound
        slack_column = island.n_columns + slot
        for row in range(len(limits)):
            work.columns[limits[row].basic_column].x += work.tableau[row, slack_column] * shift


@kernel
def _most_infeasible_row(columns: Array, limits: Array) -> int:
    """The row whose basic column lies furthest outside its bounds, or NONE if all lie within."""
    worst_row = NONE
    worst_kw = FEASIBLE_KW
    for row in range(len(limits)):
        column = columns[limits[row].basic_column]
        outside_kw = max(-column.x, column.x - column.upper)
        if outside_kw > worst_kw:
            worst_kw = outside_kw
            worst_row = row
    return worst_row


@kernel
def _add_limit(work: Workspace, which: Limit) -> bool:
    """Put a limit in the tableau, with its slack basic. False if there is no room."""
    island = work.island[0]
    slot, row = _make_room(island, work.limits, work.tableau)
    if slot == NONE:
        return False
    width = island.n_columns + island.n_rows
    slack_column = island.n_columns + slot

    limit = work.limits[slot]
    limit.kind = which.kind
    limit.element = which.element
    limit.facet = which.facet
    entries = work.tableau[row]
    write_row(work, limit, entries)
    entries[island.n_columns : width] = 0.0
    entries[slack_column] = 1.0
    limit.bound = limit_bound(limit, work)

    _start_slack(work.columns[slack_column], limit, entries, work.columns[: island.n_columns])
    work.limits[row].basic_column = slack_column

    # Eliminate the other rows' basic columns from the new one.
    for other_row in range(island.n_rows):
        factor = entries[work.limits[other_row].basic_column]
        if other_row != row and factor != 0:
            _subtract(entries, work.tableau[other_row], factor, width)
    return True


@kernel
def _make_room(island: Record, limits: Array, tableau: Array) -> tuple[int, int]:
    """A slot and a tableau row to fill: new ones, else those of a limit that does not bind, else NONE."""
    if island.n_rows < MAX_ROWS:
        slot = island.n_rows
        island.n_rows += 1
        tableau[:slot, island.n_columns + slot] = 0.0
        return slot, slot
    for row in range(MAX_ROWS):
        slot = limits[row].basic_column - island.n_columns  # negative unless a slack is basic in this row
        if slot >= N_BALANCES:
            return slot, row
    return NONE, NONE


@kernel
def _start_slack(slack: Record, limit: Record, entries: Array, columns: Array) -> None:
    """slack = bound - row . x, which an equality holds at 0."""
    slack.basic = True
    slack.reduced_cost = 0.0
    slack.upper = 0.0 if is_balance(limit.kind) else math.inf
    slack.x = limit.bound
    for index in range(len(columns)):
        slack.x -= entries[index] * columns[index].x


@kernel
def _pivot(columns: Array, limits: Array, tableau: Array, heap: Array, row: int) -> bool:
    """Bring a row's basic column back to the bound that it has passed. False if no columns can.

    This is the bound-flipping ratio test: the cheapest columns that help go all the way to their other end, and
    the first that need not go so far becomes basic.
    """
    entries = tableau[row]
    leaving = columns[limits[row].basic_column]
    too_high = leaving.x > leaving.upper
    target = leaving.upper if too_high else 0.0

    n_candidates = _list_candidates(columns, entries, too_high, heap)
    for n_taken in range(n_candidates):
        index = take_least(heap, n_candidates - n_taken, n_taken)
        column = columns[index]
        reach = abs(entries[index]) * column.upper
        if reach >= abs(leaving.x - target) - FEASIBLE_KW:
            _move(columns, limits, tableau, index, (leaving.x - target) / entries[index])
            leaving.x = target
            leaving.basic = False
            leaving.at_upper = too_high
            _make_basic(columns, limits, tableau, row, index)
            return True
        to_other_end = -column.upper if column.at_upper else column.upper
        _move(columns, limits, tableau, index, to_other_end)
        column.at_upper = not column.at_upper
    return False


@kernel
def _list_candidates(columns: Array, entries: Array, too_high: bool, heap: Array) -> int:
    """List the columns that can move a row's basic column back, with what that costs. Returns their number."""
    sign = -1.0 if too_high else 1.0
    n_candidates = 0
    for index in range(len(columns)):  # with no branch in it: no processor can foresee which columns help
        column = columns[index]
        # How far the basic column comes back as this one leaves its end by 1.
        pull = sign * entries[index] * (2 * column.at_upper - 1)
        heap[n_candidates].key = abs(column.reduced_cost) / pull
        heap[n_candidates].element = index
        n_candidates += (pull > SMALLEST_PIVOT) & (not column.basic) & (column.upper > 0)
    return n_candidates


@kernel
def _move(columns: Array, limits: Array, tableau: Array, index: int, step: float) -> None:
    """Change a column that is not basic, and the basic ones with it."""
    columns[index].x += step
    for row in range(len(limits)):
        columns[limits[row].basic_column].x -= tableau[row, index] * step


@kernel
def _make_basic(columns: Array, limits: Array, tableau: Array, row: int, entering: int) -> None:
    """Give a column a 1 in this row, and eliminate it from the other rows and from the reduced costs."""
    columns[entering].basic = True
    limits[row].basic_column = entering

    width = len(columns)
    entries = tableau[row]
    inverse = 1 / entries[entering]
    price = columns[entering].reduced_cost
    for index in range(width):
        entries[index] *= inverse
        columns[index].reduced_cost -= price * entries[index]
    for other_row in range(len(limits)):
        factor = tableau[other_row, entering]
        if other_row != row and factor != 0:
            _subtract(tableau[other_row], entries, factor, width)


@kernel
def _subtract(entries: Array, other_entries: Array, factor: float, width: int) -> None:
    """Take `factor` times one row of the tableau from another."""
    for index in range(width):
        entries[index] -= factor * other_entries[index]
