"""What a check of a case finds."""

from typing import NamedTuple


class Problem(NamedTuple):
    """Something that is wrong with a case."""

    table: str  # or "settings"
    position: int | None  # None for the whole table
    column: str  # or the dotted key of a setting; may be empty
    cause: str
