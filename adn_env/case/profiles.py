"""Profiles from a table whose rows are hours or timestamps."""

import itertools
import math
import statistics
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adn_env.case.series_sheet import NO_READING, SeriesSheet, read_series_sheet
from adn_env.case.settings import LARGEST
from adn_env.case.sheets import Sheet, is_number
from adn_env.case.tables import Profiles
from adn_env.case.text import listed
from adn_env.case.timeline import Timeline, read_timeline, usual_step_h
from adn_env.errors import CaseError, CaseWarning

LONGEST_FILLED_H = 3.0  # of missing readings; a single one is filled whatever the step
LONGEST_STEP_H = 32 * 24.0  # between any two timestamps
NEGLIGIBLE_SHARE = 0.02  # of a column's peak: a standby draw, or the output at dusk

_STEP_TOLERANCE = 0.1  # a logger's steps differ by up to this share
_EVEN_SHARE = 0.75  # of the steps of a measured series, against those of points that someone chose
_STEPS_BETWEEN_CHOSEN_POINTS = 3
_ROUNDING_H = 1 / 60

# Given the names of the columns that hold numbers, those to read.
Chooser = Callable[[list[str]], list[str]]


class Series(NamedTuple):
    """What a table of time series holds."""

    profiles: Profiles
    notes: list[str]  # what was assumed or mended
    time_column: str
    units: dict[str, str]  # by column, from a second header row


class _Grid(NamedTuple):
    """The distinct times of a table, in rising order."""

    hours: list[float]
    rows: list[list[int]]  # the positions of the rows at each


def read_profiles(path: Path) -> Profiles:
    """A case's profiles.csv. What has to be assumed or mended comes as a CaseWarning.

    Args:
        path: The file.
    """
    series = read_series(path)
    for note in series.notes:
        warnings.warn(f"{path}: {note}", CaseWarning, stacklevel=2)
    return series.profiles


def read_series(path: Path, choose: Chooser | None = None) -> Series:
    """The time series in a CSV file, in rising order of time and with no value missing.

    Args:
        path: The file.
        choose: Picks the columns to read from a measured export. Without it, all are read.
    """
    table = read_series_sheet(path)
    sheet = table.sheet
    if not sheet.rows:
        return Series(Profiles(), notes=[], time_column="", units={})
    notes: list[str] = []
    timeline = read_timeline(table, notes)
    columns = _value_columns(table, timeline, choose, notes)
    marks = sheet.decimal_marks(columns + timeline.used_parts)
    readings = {sheet.header[column]: _readings(sheet, column, marks, notes) for column in columns}

    grid = _grid(sheet, timeline, readings, notes)
    values = {name: [_mean([column[row] for row in rows]) for rows in grid.rows] for name, column in readings.items()}
    # A saved case's rows are points of a curve, however far apart.
    if choose or not timeline.is_counted:
        _check_missing_rows(sheet, timeline, grid, values, notes)
    factors = {name: _filled(sheet, name, grid, column, notes) for name, column in values.items()}
    return Series(Profiles(hours=tuple(grid.hours), factors=factors), notes, timeline.column, table.units)


def _value_columns(table: SeriesSheet, timeline: Timeline, choose: Chooser | None, notes: list[str]) -> list[int]:
    sheet = table.sheet
    # In a case, a profile may be named `day` or `period`.
    spare_parts = [at for part, at in table.parts.items() if at not in timeline.used_parts and part != "hour"]
    columns = sorted(table.values + spare_parts)
    if choose is None:
        return columns
    numeric = [column for column in columns if any(is_number(row[column]) for row in sheet.rows)]
    chosen = choose([sheet.header[column] for column in numeric])
    if others := [sheet.header[column] for column in columns if sheet.header[column] not in chosen]:
        notes.append(f"These columns are left out: {listed(others, most=12)}.")
    return [column for column in columns if sheet.header[column] in chosen]


def _readings(sheet: Sheet, column: int, marks: str, notes: list[str]) -> list[float]:
    """A column's values in the file's order, with NaN where one is missing."""
    name = sheet.header[column]
    cells = sheet.cells(column)
    numbers = [
        None if cell.casefold() in NO_READING else sheet.number(row, column, marks) for row, cell in enumerate(cells)
    ]
    given = {row: number for row, number in enumerate(numbers) if number is not None}
    if not given:
        raise CaseError(f"{sheet.path}, column {name}: it has no values")
    peak = max(*given.values(), 0.0)
    for row, number in given.items():
        if number > LARGEST:
            raise CaseError(f"{sheet.place(row, name)}: expected at most {LARGEST:g}, got {cells[row]!r}")
        if number < -NEGLIGIBLE_SHARE * peak:
            raise CaseError(
                f"{sheet.place(row, name)}: expected 0 or more, got {cells[row]!r}; leave a missing reading empty, "
                "and give load and output each as a positive column"
            )
    if negative := [sheet.numbers[row] for row, number in given.items() if number < 0]:
        notes.append(f"Tiny negative values of {name} count as 0, in {_rows(negative)}.")
    return [math.nan if number is None else max(number, 0.0) for number in numbers]


def _rows(numbers: list[int]) -> str:
    return f"row{'s' if len(numbers) > 1 else ''} {listed(sorted(numbers))}"


def _mean(values: list[float]) -> float:
    given = [value for value in values if not math.isnan(value)]
    return statistics.fmean(given) if given else math.nan


def _grid(sheet: Sheet, timeline: Timeline, readings: dict[str, list[float]], notes: list[str]) -> _Grid:
    """Sort the rows, group those of one time, and drop those at either end that have no readings."""
    rows_by_hour = defaultdict(list)
    for row, hour in enumerate(timeline.hours):
        rows_by_hour[hour].append(row)

    by_clocks = []
    copies = []
    for hour, (first, *others) in rows_by_hour.items():
        for row in others:
            if hour in timeline.repeated_by_clocks:
                by_clocks.append(sheet.numbers[row])
            elif not any(abs(column[row] - column[first]) > 0 for column in readings.values()):  # NaN agrees with all
                copies.append(sheet.numbers[row])
            else:
                raise CaseError(
                    f"{sheet.place(row, timeline.column)}: the same time as row {sheet.numbers[first]}; give one "
                    "row for each date and time, with UTC offsets across a change of clocks"
                )
    if by_clocks:
        notes.append(f"Clocks go back: the hour that comes twice, in {_rows(by_clocks)}, gets the mean of both.")
    if copies:
        notes.append(f"Rows that repeat the time and the readings of another count once: {_rows(copies)}.")

    hours = sorted(rows_by_hour)
    read_hours = [
        hour
        for hour in hours
        if any(not math.isnan(column[row]) for column in readings.values() for row in rows_by_hour[hour])
    ]
    if read_hours and max(read_hours[0] - hours[0], hours[-1] - read_hours[-1]) > LONGEST_FILLED_H:
        empty = [hour for hour in hours if not read_hours[0] <= hour <= read_hours[-1]]
        numbers = [sheet.numbers[rows_by_hour[hour][0]] for hour in empty]
        notes.append(f"Rows with no readings before the first or after the last are left out: {_rows(numbers)}.")
        hours = [hour for hour in hours if read_hours[0] <= hour <= read_hours[-1]]
    return _Grid(hours, [rows_by_hour[hour] for hour in hours])


def _is_short(gap_h: float, step_h: float) -> bool:
    """Whether a straight line may join two readings this far apart."""
    missing_h = gap_h - step_h
    return missing_h <= max(LONGEST_FILLED_H, step_h * (1 + _STEP_TOLERANCE)) + _ROUNDING_H


def _is_night(values: list[float], before: int, after: int, gap_h: float) -> bool:
    """Inverters log nothing in the dark: less than a day lies between two readings of next to nothing."""
    if gap_h >= 24:
        return False
    negligible = NEGLIGIBLE_SHARE * np.nanmax(values)
    return bool(values[before] <= negligible and values[after] <= negligible)


def _span(hours: float) -> str:
    return f"{hours:.3g} hours" if hours < 72 else f"{hours / 24:,.0f} days"


def _check_missing_rows(
    sheet: Sheet, timeline: Timeline, grid: _Grid, values: dict[str, list[float]], notes: list[str]
) -> None:
    """Note short gaps between rows, and refuse long ones."""
    step_h = usual_step_h(grid.hours)
    gaps_h = [later - earlier for earlier, later in itertools.pairwise(grid.hours)]
    n_even = sum(abs(gap_h - step_h) <= _STEP_TOLERANCE * step_h for gap_h in gaps_h)
    is_even = n_even >= _EVEN_SHARE * len(gaps_h)
    bridged = []
    for before, gap_h in enumerate(gaps_h):
        after = before + 1
        row = grid.rows[after][0]
        if is_even and not (timeline.is_counted and gap_h <= 24):
            is_night = not _is_short(gap_h, step_h) and all(
                _is_night(column, before, after, gap_h) for column in values.values()
            )
            may_bridge = _is_short(gap_h, step_h) or is_night
        else:
            may_bridge = gap_h <= max(24, _STEPS_BETWEEN_CHOSEN_POINTS * step_h)
        if not may_bridge or gap_h > LONGEST_STEP_H:
            raise CaseError(
                f"{sheet.place(row, timeline.column)}: a gap of {_span(gap_h)} after row "
                f"{sheet.numbers[grid.rows[before][0]]} is too long to fill; add the missing rows, or keep only "
                "those on one side of it"
            )
        if gap_h > (1.5 * step_h if is_even else max(LONGEST_FILLED_H, 1.5 * step_h)):
            bridged.append(sheet.numbers[row])
    if bridged:
        notes.append(
            f"Times are missing, or clocks go forward, before {_rows(bridged)}. A straight line fills each gap."
        )


def _filled(sheet: Sheet, name: str, grid: _Grid, values: list[float], notes: list[str]) -> tuple[float, ...]:
    """A column with its short runs of missing readings on a straight line. A long run is refused."""
    known = [at for at, value in enumerate(values) if not math.isnan(value)]
    if len(known) == len(values):
        return tuple(values)
    step_h = usual_step_h(grid.hours)
    # One step before the first row and after the last stand for readings, so that runs at the ends count alike.
    hour_at = {-1: grid.hours[0] - step_h, **dict(enumerate(grid.hours)), len(values): grid.hours[-1] + step_h}
    for before, after in itertools.pairwise([-1, *known, len(values)]):
        gap_h = hour_at[after] - hour_at[before]
        if after == before + 1 or _is_short(gap_h, step_h):
            continue
        if not _is_night(values, max(before, known[0]), min(after, known[-1]), gap_h):
            raise CaseError(
                f"{sheet.place(grid.rows[before + 1][0], name)}: readings are missing from here to row "
                f"{sheet.numbers[grid.rows[after - 1][0]]}, and a gap of {_span(gap_h - step_h)} is too long to "
                "fill; add them, or keep only the rows on one side of it"
            )
    missing = [sheet.numbers[grid.rows[at][0]] for at, value in enumerate(values) if math.isnan(value)]
    notes.append(f"Missing readings of {name} are filled from their neighbours, in {_rows(missing)}.")
    filled = np.interp(grid.hours, [grid.hours[at] for at in known], [values[at] for at in known])
    return tuple(filled.tolist())
