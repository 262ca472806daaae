"""The dispatch LP in full, on HiGHS: the reference for the compiled simplex, and its fallback."""

import highspy
import numpy as np
from scipy import sparse

from adn_env.core.workspace import Workspace
from adn_env.grid.limits import FACET_REACH, FACETS, evaluate_columns, facet_normal, u_range, usable_kva
from adn_env.grid.simplex import GAVE_UP, INFEASIBLE, OPTIMAL

U_SCALE = 1e4  # brings squared voltages to the size of powers, which the solver's tolerances suit


def solve_on_highs(work: Workspace) -> int:
    """Do what `simplex.solve` does, with each flow and voltage a variable and every limit a row."""
    island = work.island[0]
    nodes, columns = work.nodes[: island.n_nodes], work.columns[: island.n_columns]
    sources = work.sources[: island.n_sources]
    n_nodes, n_columns = len(nodes), len(columns)

    def incidence(rows: np.ndarray, values: np.ndarray, n_rows: int) -> sparse.csr_array:
        used = np.flatnonzero(rows >= 0)
        return sparse.csr_array((values[used], (rows[used], used)), shape=(n_rows, len(rows)))

    # Variables: the columns, then for each node the P and Q that arrive, then u.
    def pick(block: int) -> sparse.csr_array:
        return sparse.eye_array(n_nodes, n_columns + 3 * n_nodes, k=n_columns + block * n_nodes, format="csr")

    x = sparse.eye_array(n_columns, n_columns + 3 * n_nodes, format="csr")
    p, q, u = pick(0), pick(1), pick(2)
    tree = sparse.eye_array(n_nodes) - incidence(nodes["parent"], np.ones(n_nodes), n_nodes)
    drop = 2 * U_SCALE * (sparse.diags_array(nodes["r"]) @ p + sparse.diags_array(nodes["x"]) @ q)
    equalities = [
        tree @ p + incidence(columns["node"], columns["p"], n_nodes) @ x,
        tree @ q + incidence(columns["node"], columns["q"], n_nodes) @ x,
        tree.T @ u + drop,
    ]
    unit_p, unit_q = (incidence(columns["unit"], columns[part], len(sources)) @ x for part in "pq")
    rated_lines, rated_units = (np.flatnonzero(np.isfinite(rows["rating_kva"])) for rows in (nodes, sources))
    reach = usable_kva(island, FACET_REACH)
    rows, bounds = [], []
    for cos, sin in map(facet_normal, range(FACETS)):
        rows += [(cos * p + sin * q)[rated_lines], (cos * unit_p + sin * unit_q)[rated_units]]
        room_kva = reach * nodes["rating_kva"] - cos * nodes["offset_p"] - sin * nodes["offset_q"]
        bounds += [room_kva[rated_lines], reach * sources["rating_kva"][rated_units]]
    held = np.flatnonzero(np.isfinite(sources["max_q_per_p"]))
    for sign in (1, -1):
        rows.append(sign * unit_q[held] - sparse.diags_array(sources["max_q_per_p"][held]) @ unit_p[held])
        bounds.append(np.zeros(len(held)))

    matrix, bound = sparse.vstack(equalities + rows, format="csc"), np.concatenate(bounds)
    u_low, u_high = (np.array([u_range(island, node) for node in nodes]).T - island.u_root) * U_SCALE
    lower = np.concatenate([np.zeros(n_columns), np.full(2 * n_nodes, -np.inf), u_low])
    upper = np.concatenate([columns["upper"], np.full(2 * n_nodes, np.inf), u_high])
    for root, offset in ((n_columns, nodes[0].offset_p), (n_columns + n_nodes, nodes[0].offset_q)):
        lower[root] = upper[root] = -offset  # the island makes its own losses
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.concatenate([columns["cost"], np.zeros(3 * n_nodes)])
    lp.col_lower_, lp.col_upper_ = lower, upper
    lp.row_lower_ = np.concatenate([np.zeros(3 * n_nodes), np.full(len(bound), -np.inf)])
    lp.row_upper_ = np.concatenate([np.zeros(3 * n_nodes), bound])
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    highs.passModel(lp)
    highs.run()
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        return INFEASIBLE if status == highspy.HighsModelStatus.kInfeasible else GAVE_UP
    columns["x"] = np.clip(highs.getSolution().col_value[:n_columns], 0, columns["upper"])
    evaluate_columns(island, nodes, work.columns, work.sources)
    return OPTIMAL
