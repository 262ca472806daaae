"""Missing rows and readings in a time series: short gaps are filled with a note, and long ones refused by row."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from adn_env.case.series.timeline import Timeline, usual_step_h
from adn_env.case.sheets import Sheet
from adn_env.support.errors import CaseError

DAY_H = 24.0
LONGEST_FILLED_H = 3.0  # of missing readings; a single one is filled whatever the step
LONGEST_STEP_H = 32 * DAY_H  # between any two timestamps
NEGLIGIBLE_SHARE = 0.02  # of a column's peak: a standby draw, or the output at dusk

_STEP_TOLERANCE = 0.1  # a logger's steps differ by up to this share
_EVEN_SHARE = 0.75  # of the steps of a measured series, against those of points that someone chose
_STEPS_BETWEEN_CHOSEN_POINTS = 3
_STEPS_OF_A_GAP = 1.5  # rows further apart than this have one missing between them
_ROUNDING_H = 1 / 60


class Grid(NamedTuple):
    """The distinct times of a table, in rising order."""

    hours: list[float]
    rows: list[list[int]]  # the positions of the rows at each

    def first_row(self, at: int) -> int:
        """The position of the first row with the time at this place in `hours`."""
        return self.rows[at][0]


def without_empty_ends(sheet: Sheet, grid: Grid, readings: list[list[float]], notes: list[str]) -> Grid:
    """The times from the first reading to the last, if too many lie outside them to be filled.

    Args:
        sheet: The table.
        grid: Its times.
        readings: Each column's values in the file's order, with NaN where one is missing.
        notes: What is left out is added to these.
    """
    rows_read = {row for column in readings for row, value in enumerate(column) if not math.isnan(value)}
    times_read = [at for at, rows in enumerate(grid.rows) if rows_read.intersection(rows)]
    if not times_read:
        return grid
    first = times_read[0]
    last = times_read[-1]
    if max(grid.hours[first] - grid.hours[0], grid.hours[-1] - grid.hours[last]) <= LONGEST_FILLED_H:
        return grid
    empty = [grid.first_row(at) for at in range(len(grid.hours)) if not first <= at <= last]
    notes.append(f"Rows with no readings before the first or after the last are left out: {sheet.named(empty)}.")
    return Grid(grid.hours[first : last + 1], grid.rows[first : last + 1])


def check_missing_rows(
    sheet: Sheet,
    timeline: Timeline,
    grid: Grid,
    columns: list[list[float]],
    notes: list[str],
    bridge_gaps: bool,
) -> None:
    """Note short gaps between rows, and refuse long ones.

    Args:
        sheet: The table.
        timeline: Its rows' times.
        grid: Those in order.
        columns: Each column's value at each time of the grid.
        notes: The short gaps are added to these.
        bridge_gaps: Whether any gap up to `LONGEST_STEP_H` counts as short.
    """
    step_h = usual_step_h(grid.hours)
    gaps_h = [later - earlier for earlier, later in itertools.pairwise(grid.hours)]
    n_even = sum(abs(gap_h - step_h) <= _STEP_TOLERANCE * step_h for gap_h in gaps_h)
    is_measured = n_even >= _EVEN_SHARE * len(gaps_h)
    noted_from_h = _STEPS_OF_A_GAP * step_h
    if not is_measured:
        noted_from_h = max(noted_from_h, LONGEST_FILLED_H)

    bridged = []
    for before, gap_h in enumerate(gaps_h):
        after = before + 1
        if bridge_gaps:
            may_bridge = True
        elif not is_measured:
            may_bridge = gap_h <= max(DAY_H, _STEPS_BETWEEN_CHOSEN_POINTS * step_h)
        elif _is_short(gap_h, step_h) or (timeline.is_counted and gap_h <= DAY_H):
            may_bridge = True
        else:
            may_bridge = all(_is_night(column, before, after, gap_h) for column in columns)
        if not may_bridge or gap_h > LONGEST_STEP_H:
            raise CaseError(
                f"{sheet.place(grid.first_row(after), timeline.column)}: a gap of {_span(gap_h)} after "
                f"{sheet.named([grid.first_row(before)])} is too long to fill; add the missing rows, or keep only "
                "those on one side of it"
            )
        if gap_h > noted_from_h:
            bridged.append(grid.first_row(after))
    if bridged:
        rows = sheet.named(bridged)
        notes.append(f"Times are missing, or clocks go forward, before {rows}. A straight line fills each gap.")


def filled(sheet: Sheet, name: str, grid: Grid, values: list[float], notes: list[str]) -> tuple[float, ...]:
    """A column with its short runs of missing readings on a straight line. A long run is refused.

    Args:
        sheet: The table.
        name: The column's name.
        grid: The table's times.
        values: The column's value at each, with NaN where it is missing.
        notes: What is filled is added to these.
    """
    known = [at for at, value in enumerate(values) if not math.isnan(value)]
    missing = [at for at, value in enumerate(values) if math.isnan(value)]
    if not missing:
        return tuple(values)
    step_h = usual_step_h(grid.hours)
    # One step before the first row and after the last stand for readings, so that runs at the ends count alike.
    before_first = -1
    after_last = len(values)
    hour_at = dict(enumerate(grid.hours))
    hour_at[before_first] = grid.hours[0] - step_h
    hour_at[after_last] = grid.hours[-1] + step_h
    for before, after in itertools.pairwise([before_first, *known, after_last]):
        gap_h = hour_at[after] - hour_at[before]
        if after == before + 1 or _is_short(gap_h, step_h):
            continue
        if not _is_night(values, max(before, known[0]), min(after, known[-1]), gap_h):
            raise CaseError(
                f"{sheet.place(grid.first_row(before + 1), name)}: readings are missing from here to "
                f"{sheet.named([grid.first_row(after - 1)])}, and a gap of {_span(gap_h - step_h)} is too long to "
                "fill; add them, or keep only the rows on one side of it"
            )
    rows = sheet.named([grid.first_row(at) for at in missing])
    notes.append(f"Missing readings of {name} are filled from their neighbours, in {rows}.")
    known_hours = [grid.hours[at] for at in known]
    known_values = [values[at] for at in known]
    return tuple(np.interp(grid.hours, known_hours, known_values).tolist())


def _is_short(gap_h: float, step_h: float) -> bool:
    """Whether a straight line may join two readings this far apart."""
    missing_h = gap_h - step_h
    return missing_h <= max(LONGEST_FILLED_H, step_h * (1 + _STEP_TOLERANCE)) + _ROUNDING_H


def _is_night(values: list[float], before: int, after: int, gap_h: float) -> bool:
    """Inverters log nothing in the dark: less than a day lies between two readings of next to nothing."""
    if gap_h >= DAY_H:
        return False
    negligible = NEGLIGIBLE_SHARE * np.nanmax(values)
    return bool(values[before] <= negligible and values[after] <= negligible)


def _span(hours: float) -> str:
    return f"{hours:.3g} hours" if hours < 3 * DAY_H else f"{hours / DAY_H:,.0f} days"
