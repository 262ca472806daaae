"""The dispatch LP in full, on HiGHS: the reference for the compiled simplex, and its fallback.

Here each flow and voltage is a variable, and every limit is present from the start. The variables are the island's
columns, then each node's P, then its Q, then U_SCALE (u - u_root). With phases, the variables are the columns alone,
and rows are added as they break, with no limit on their number.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from adn_env.core.compiled import Array, Record
from adn_env.core.records import NONE
from adn_env.core.workspace import LIMIT, Workspace
from adn_env.grid.limits import BALANCE_P, BALANCE_Q, FACET_REACH, FACETS, Limit, facet_normal, is_balance, usable_kva
from adn_env.grid.linear import u_range
from adn_env.grid.rows import evaluate_columns, limit_bound, worst_limit, write_row
from adn_env.grid.simplex import GAVE_UP, INFEASIBLE, OPTIMAL

U_SCALE = 1e4  # brings squared voltages to the size of powers, which the solver's tolerances suit
DUAL_TOLERANCE = 1e-10  # the least that HiGHS takes; its default would hide the tie-breaks in the costs
VARIABLES_PER_NODE = 3  # P, Q and u


class _Terms(NamedTuple):
    """Matrices that give these quantities when multiplied by the LP's variables."""

    p: sparse.csr_array  # per node, the kW that arrive from its parent
    q: sparse.csr_array  # the same in kvar
    u: sparse.csr_array  # per node, U_SCALE (u - u_root)
    injected_p: sparse.csr_array  # per node, the kW that its columns inject
    injected_q: sparse.csr_array  # the same in kvar
    source_p: sparse.csr_array  # per source, its kW
    source_q: sparse.csr_array  # per source, its kvar


class _Rows(NamedTuple):
    """lower <= matrix @ variables <= upper."""

    matrix: sparse.sparray
    lower: Array
    upper: Array


def solve_on_highs(work: Workspace) -> int:
    """Do what `simplex.solve` does. Returns OPTIMAL, INFEASIBLE or GAVE_UP.

    Args:
        work: Holds the island and its columns. At an optimum, the columns' `x`, the linear flows and the sources'
            outputs are set.
    """
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    columns = work.columns[: island.n_columns]
    sources = work.sources[: island.n_sources]

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("dual_feasibility_tolerance", DUAL_TOLERANCE)
    if work.phases is not None:
        return _solve_by_rows(highs, work)
    highs.passModel(_dispatch_lp(island, nodes, columns, sources))
    return _run(highs, work)


def _solve_by_rows(highs: highspy.Highs, work: Workspace) -> int:
    """Add the limit that is broken furthest until none is, or until it is one that HiGHS takes to hold."""
    columns = work.columns[: work.island[0].n_columns]
    indices = np.arange(len(columns), dtype=np.int32)
    highs.addVars(len(columns), np.zeros(len(columns)), columns["upper"].copy())
    highs.changeColsCost(len(columns), indices, columns["cost"].copy())
    added = set()

    def add(which: Limit) -> None:
        limit = np.zeros(1, LIMIT)[0]
        limit.kind = which.kind
        limit.element = which.element
        limit.facet = which.facet
        row = np.zeros(len(columns))
        write_row(work, limit, row)
        bound = limit_bound(limit, work)
        highs.addRow(bound if is_balance(which.kind) else -np.inf, bound, len(columns), indices, row)
        added.add(which)

    add(Limit(kind=BALANCE_P, element=0, facet=0))
    add(Limit(kind=BALANCE_Q, element=0, facet=0))
    while (status := _run(highs, work)) == OPTIMAL:
        broken = worst_limit(work)
        if broken.kind == NONE or broken in added:
            break
        add(broken)
    return status


def _run(highs: highspy.Highs, work: Workspace) -> int:
    """Solve the model as it stands, whose first variables are the island's columns."""
    columns = work.columns[: work.island[0].n_columns]
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return INFEASIBLE
    if status != highspy.HighsModelStatus.kOptimal:
        return GAVE_UP

    values = highs.getSolution().col_value[: len(columns)]
    columns["x"] = np.clip(values, 0, columns["upper"])
    evaluate_columns(work)
    return OPTIMAL


def _dispatch_lp(island: Record, nodes: Array, columns: Array, sources: Array) -> highspy.HighsLp:
    """The whole LP, in the form that HiGHS takes."""
    terms = _terms(nodes, columns, sources)
    blocks = [
        *_lindistflow_rows(terms, nodes),
        *_rating_rows(terms, island, nodes, sources),
        *_power_factor_rows(terms, sources),
    ]
    matrix = sparse.vstack([block.matrix for block in blocks], format="csc")

    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.concatenate([columns["cost"], np.zeros(VARIABLES_PER_NODE * len(nodes))])
    lp.col_lower_, lp.col_upper_ = _variable_bounds(island, nodes, columns)
    lp.row_lower_ = np.concatenate([block.lower for block in blocks])
    lp.row_upper_ = np.concatenate([block.upper for block in blocks])
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def _terms(nodes: Array, columns: Array, sources: Array) -> _Terms:
    """Lay out the variables."""
    n_nodes = len(nodes)
    first_p = len(columns)
    first_q = first_p + n_nodes
    first_u = first_q + n_nodes
    n_variables = first_u + n_nodes
    column_values = sparse.eye_array(len(columns), n_variables, format="csr")
    return _Terms(
        p=sparse.eye_array(n_nodes, n_variables, k=first_p, format="csr"),
        q=sparse.eye_array(n_nodes, n_variables, k=first_q, format="csr"),
        u=sparse.eye_array(n_nodes, n_variables, k=first_u, format="csr"),
        injected_p=_sum_by_owner(columns["node"], columns["p"], n_nodes) @ column_values,
        injected_q=_sum_by_owner(columns["node"], columns["q"], n_nodes) @ column_values,
        source_p=_sum_by_owner(columns["unit"], columns["p"], len(sources)) @ column_values,
        source_q=_sum_by_owner(columns["unit"], columns["q"], len(sources)) @ column_values,
    )


def _sum_by_owner(owners: Array, weights: Array, n_owners: int) -> sparse.csr_array:
    """A matrix that weighs items and sums them by their owner, leaving out those whose owner is NONE."""
    owned = np.flatnonzero(owners != NONE)
    return sparse.csr_array((weights[owned], (owners[owned], owned)), shape=(n_owners, len(owners)))


def _equal_to_zero(matrix: sparse.sparray) -> _Rows:
    zeros = np.zeros(matrix.shape[0])
    return _Rows(matrix=matrix, lower=zeros, upper=zeros)


def _at_most(matrix: sparse.sparray, upper: Array) -> _Rows:
    return _Rows(matrix=matrix, lower=np.full(len(upper), -np.inf), upper=upper)


def _lindistflow_rows(terms: _Terms, nodes: Array) -> list[_Rows]:
    """At each node: P - the children's P + injection = 0, Q likewise, and u - u_parent + 2 (r P + x Q) = 0."""
    n_nodes = len(nodes)
    children = _sum_by_owner(nodes["parent"], np.ones(n_nodes), n_nodes)
    less_children = sparse.eye_array(n_nodes) - children
    less_parent = less_children.T
    drop = 2 * U_SCALE * (sparse.diags_array(nodes["r"]) @ terms.p + sparse.diags_array(nodes["x"]) @ terms.q)
    return [
        _equal_to_zero(less_children @ terms.p + terms.injected_p),
        _equal_to_zero(less_children @ terms.q + terms.injected_q),
        _equal_to_zero(less_parent @ terms.u + drop),
    ]


def _rating_rows(terms: _Terms, island: Record, nodes: Array, sources: Array) -> list[_Rows]:
    """Every facet of the polygon of each line and unit that has a rating."""
    rated_lines = np.flatnonzero(np.isfinite(nodes["rating_kva"]))
    rated_units = np.flatnonzero(np.isfinite(sources["rating_kva"]))
    reach = usable_kva(island, FACET_REACH)  # for each kVA of rating
    unit_room_kva = reach * sources["rating_kva"]
    blocks = []
    for facet in range(FACETS):
        cos, sin = facet_normal(facet)
        line_flow = cos * terms.p + sin * terms.q
        line_room_kva = reach * nodes["rating_kva"] - cos * nodes["offset_p"] - sin * nodes["offset_q"]
        blocks.append(_at_most(line_flow[rated_lines], line_room_kva[rated_lines]))
        unit_output = cos * terms.source_p + sin * terms.source_q
        blocks.append(_at_most(unit_output[rated_units], unit_room_kva[rated_units]))
    return blocks


def _power_factor_rows(terms: _Terms, sources: Array) -> list[_Rows]:
    """|q| <= max_q_per_p p, for each unit whose power factor is limited."""
    limited = np.flatnonzero(np.isfinite(sources["max_q_per_p"]))
    output_q = terms.source_q[limited]
    allowed_q = sparse.diags_array(sources["max_q_per_p"][limited]) @ terms.source_p[limited]
    zeros = np.zeros(len(limited))
    return [_at_most(output_q - allowed_q, zeros), _at_most(-output_q - allowed_q, zeros)]


def _variable_bounds(island: Record, nodes: Array, columns: Array) -> tuple[Array, Array]:
    """The least and the most of each variable. These hold the voltage limits and the balance at the root."""
    root = nodes[0]
    p_low, p_high = _flow_bounds(len(nodes), at_root=-root.offset_p)
    q_low, q_high = _flow_bounds(len(nodes), at_root=-root.offset_q)
    u_ranges = np.array([u_range(island, node) for node in nodes])
    u_low, u_high = (u_ranges.T - island.u_root) * U_SCALE
    lower = np.concatenate([np.zeros(len(columns)), p_low, q_low, u_low])
    upper = np.concatenate([columns["upper"], p_high, q_high, u_high])
    return lower, upper


def _flow_bounds(n_nodes: int, at_root: float) -> tuple[Array, Array]:
    """Flows are free, but for the root's: that is fixed, so that the island makes its own losses."""
    lower = np.full(n_nodes, -np.inf)
    upper = np.full(n_nodes, np.inf)
    lower[0] = upper[0] = at_root
    return lower, upper
