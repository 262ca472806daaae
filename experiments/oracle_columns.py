"""The columns that come from the oracle: its plan's cost, which a policy can beat, and its bound, which none can."""

from typing import Any

BOUND_COLUMNS = ("lower_bound", "bound_gap")
ORACLE_COLUMNS = (*BOUND_COLUMNS, "bound_note", "oracle_gap")
ROUNDING_SHARE = 1e-6  # solvers work to about this share of a cost


def check_bound(row: dict[str, Any], cheapest_cost: float, cheapest_policy: str) -> None:
    """Take out of the oracle's row a lower bound that a play has beaten, and say so in `bound_note`.

    Args:
        row: The oracle's row. It is changed in place.
        cheapest_cost: The least that any play of this case and seed has cost.
        cheapest_policy: Whose play that was.
    """
    if "lower_bound" not in row:
        return
    bound = row["lower_bound"]
    if bound <= cheapest_cost + ROUNDING_SHARE * max(abs(cheapest_cost), 1):
        row["lower_bound"] = min(bound, cheapest_cost)
        row["bound_gap"] = max(row.get("bound_gap", 0.0), 0.0)
        return
    for column in BOUND_COLUMNS:
        row.pop(column, None)
    row["bound_note"] = (
        f"the lower bound {bound:.8g} is left out: it exceeds the {cheapest_cost:.8g} that {cheapest_policy} cost, "
        "so it is no bound"
    )
