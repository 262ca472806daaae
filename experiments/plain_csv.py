"""Tables for programs to read."""

import math
from typing import Any

from adn_env.planning import csv_text

Numbers = list[list[Any]]  # the header first; a cell is a number, a name, or None


def plain_csv(table: Numbers) -> str:
    """Numbers in full, with an empty cell for one that is not known, such as the interval of a single seed.

    Args:
        table: The header, then the rows.
    """
    header, *rows = table
    return csv_text(header, ([None if _is_nan(cell) else cell for cell in row] for row in rows))


def _is_nan(cell: Any) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
