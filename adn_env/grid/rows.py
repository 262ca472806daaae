"""The rows of the dispatch LP, over injections alone. Those of the network come through `grid.seam`.

With p and q a source's output, and the root's offsets what the island takes beside its loads:

    BALANCE_P, BALANCE_Q   the sum of all injections = offset_p, and = offset_q
    UNIT_RATING            cos p + sin q <= FACET_REACH rating, for each facet
    POWER_FACTOR           |q| <= max_q_per_p p

Voltages and ratings are tightened by the island's `margin`.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE
from adn_env.core.workspace import Workspace
from adn_env.grid import seam
from adn_env.grid.limits import (
    BALANCE_P,
    BALANCE_Q,
    FACET_REACH,
    POWER_FACTOR,
    UNIT_RATING,
    Limit,
    facet_normal,
    is_balance,
    overload,
    usable_kva,
)

EXCESS_PER_KVAR = 1e-3  # weighs a broken power factor against the other limits


@kernel
def evaluate_columns(work: Workspace) -> None:
    """Work out what the present values of the columns in `work` mean for each source, and for the network."""
    island = work.island[0]
    sources = work.sources
    for source in sources[: island.n_sources]:
        source.p_kw = source.q_kvar = 0.0
    for column in work.columns[: island.n_columns]:
        if column.unit != NONE:
            sources[column.unit].p_kw += column.p * column.x
            sources[column.unit].q_kvar += column.q * column.x
    seam.linear_flow(work)


@kernel
def worst_limit(work: Workspace) -> Limit:
    """The limit of the LP in `work` that is broken furthest, after `evaluate_columns`. Its kind is NONE if all hold."""
    island = work.island[0]
    sources = work.sources
    worst, worst_excess = seam.worst_limit(work)
    for position in range(island.n_sources):
        source = sources[position]
        excess, facet = overload(source.p_kw, source.q_kvar, usable_kva(island, source.rating_kva))
        if excess > worst_excess:
            worst_excess = excess
            worst = Limit(kind=UNIT_RATING, element=position, facet=facet)

        if source.max_q_per_p < math.inf:
            excess = (abs(source.q_kvar) - source.max_q_per_p * source.p_kw) * EXCESS_PER_KVAR
            if excess > worst_excess:
                worst_excess = excess
                sign = 1 if source.q_kvar > 0 else -1
                worst = Limit(kind=POWER_FACTOR, element=position, facet=sign)
    return worst


@kernel
def limit_bound(limit: Record, work: Workspace) -> float:
    """The right-hand side of `row . x <= bound`, at the present offsets and margin.

    Args:
        limit: A `LIMIT` whose row has been written, so that it has its `scale`.
        work: Holds the island.
    """
    if limit.kind == POWER_FACTOR:
        return 0.0
    if limit.kind == UNIT_RATING:
        return usable_kva(work.island[0], work.sources[limit.element].rating_kva) * FACET_REACH
    if limit.kind == BALANCE_P:
        return work.nodes[0].offset_p
    if limit.kind == BALANCE_Q:
        return work.nodes[0].offset_q
    return seam.limit_bound(limit, work)


@kernel
def write_row(work: Workspace, limit: Record, row: Array) -> None:
    """Write the left-hand side of `row . x <= bound`, scaled so that its coefficients are about 1.

    Args:
        work: Holds the island and its columns.
        limit: A `LIMIT` with its kind, element and facet. Its `scale` is set.
        row: Gets a coefficient for each column but the slacks.
    """
    island = work.island[0]
    columns = work.columns[: island.n_columns]
    limit.scale = 1.0
    if limit.kind in (UNIT_RATING, POWER_FACTOR):
        _write_source_row(columns, work.sources[limit.element], limit, row)
    elif is_balance(limit.kind):
        for index in range(len(columns)):
            row[index] = columns[index].p if limit.kind == BALANCE_P else columns[index].q
    else:
        seam.write_row(limit, row, work)


@kernel
def _write_source_row(columns: Array, source: Record, limit: Record, row: Array) -> None:
    """A row over one source's own columns."""
    if limit.kind == UNIT_RATING:
        weight_p, weight_q = facet_normal(limit.facet)
    else:
        weight_p = -source.max_q_per_p
        weight_q = float(limit.facet)
    for index in range(len(columns)):
        column = columns[index]
        if column.unit == limit.element:
            row[index] = weight_p * column.p + weight_q * column.q
        else:
            row[index] = 0.0
