"""A training folder's learning curve, and which agents are kept beside it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from adn_env.planning import csv_text, write_atomically
from agents.checkpoints import AGENT_FILE

CURVE_FILE = "curve.csv"
EPISODE_SEED_END = 2**52  # training episodes are drawn below this, so rounds do not share them
Curve = list[dict[str, Any]]


def extend_curve(
    folder: Path, curve: Curve, row: dict[str, Any], save: Callable[[Path], None], tie_share: float = 0.0
) -> None:
    """Add a validation to the curve and its file. The agent is kept if it is the best so far, or ends a stage.

    Args:
        folder: The training folder.
        curve: Its rows so far.
        row: With the `stage` and the `validation_cost`.
        save: Writes the agent to a path.
        tie_share: It also counts as the best if it costs less than this share more.
    """
    if all(row["validation_cost"] < (1 + tie_share) * earlier["validation_cost"] for earlier in curve):
        save(folder / AGENT_FILE)
    if row["stage"] != "trained":
        save(folder / f"{row['stage']}.npz")
    curve.append(row)
    write_atomically(folder / CURVE_FILE, csv_text(list(row), (each.values() for each in curve)))
