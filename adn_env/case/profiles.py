"""Profiles from a table whose rows are hours or timestamps."""

import math
import statistics
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from adn_env.case.series.gaps import NEGLIGIBLE_SHARE, Grid, check_missing_rows, filled, without_empty_ends
from adn_env.case.series.sheet import NO_READING, SeriesSheet, read_series_sheet
from adn_env.case.series.timeline import Timeline, read_timeline
from adn_env.case.settings import LARGEST
from adn_env.case.sheets import Sheet, is_number
from adn_env.case.tables import Profiles
from adn_env.case.text import listed
from adn_env.support.errors import CaseError, CaseWarning

# Given the names of the columns that hold numbers, those to read.
Chooser = Callable[[list[str]], list[str]]


class Series(NamedTuple):
    """What a table of time series holds."""

    profiles: Profiles
    notes: list[str]  # what was assumed or mended
    time_column: str
    units: dict[str, str]  # by column, from a second header row


def read_profiles(path: Path, bridge_gaps: bool = False) -> Profiles:
    """A case's profiles.csv. What has to be assumed or mended comes as a CaseWarning.

    Args:
        path: The file.
        bridge_gaps: Whether rows up to a month apart are joined with a warning, and not refused.
    """
    series = read_series(path, bridge_gaps=bridge_gaps)
    for note in series.notes:
        warnings.warn(f"{path}: {note}", CaseWarning, stacklevel=2)
    return series.profiles


def read_series(path: Path, choose: Chooser | None = None, bridge_gaps: bool = False) -> Series:
    """The time series in a CSV file, in rising order of time and with no value missing.

    Args:
        path: The file.
        choose: Picks the columns to read from a measured export. Without it, all are read.
        bridge_gaps: As `read_profiles` takes it.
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
    grid = without_empty_ends(sheet, grid, list(readings.values()), notes)
    values = {name: _means(column, grid) for name, column in readings.items()}
    is_saved_curve = timeline.is_counted and choose is None  # its points may be any distance apart
    if not is_saved_curve:
        check_missing_rows(sheet, timeline, grid, list(values.values()), notes, bridge_gaps)
    factors = {name: filled(sheet, name, grid, column, notes) for name, column in values.items()}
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
    given = {}
    for row, cell in enumerate(cells):
        number = None if cell.casefold() in NO_READING else sheet.number(row, column, marks)
        if number is not None:
            given[row] = number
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
    if negative := [row for row, number in given.items() if number < 0]:
        notes.append(f"Tiny negative values of {name} count as 0, in {sheet.named(negative)}.")
    return [max(given[row], 0.0) if row in given else math.nan for row in range(len(cells))]


def _means(readings: list[float], grid: Grid) -> list[float]:
    """For each time, the mean of its rows' readings, or NaN if it has none."""
    means = []
    for rows in grid.rows:
        given = [readings[row] for row in rows if not math.isnan(readings[row])]
        means.append(statistics.fmean(given) if given else math.nan)
    return means


def _grid(sheet: Sheet, timeline: Timeline, readings: dict[str, list[float]], notes: list[str]) -> Grid:
    """The rows in order of time, with those of one time together."""
    rows_by_hour = defaultdict(list)
    for row, hour in enumerate(timeline.hours):
        rows_by_hour[hour].append(row)

    by_clocks = []
    copies = []
    for hour, (first, *others) in rows_by_hour.items():
        for row in others:
            # A missing reading is NaN, and differs from nothing.
            differs = any(abs(column[row] - column[first]) > 0 for column in readings.values())
            if hour in timeline.repeated_by_clocks:
                by_clocks.append(row)
            elif not differs:
                copies.append(row)
            else:
                raise CaseError(
                    f"{sheet.place(row, timeline.column)}: the same time as row {sheet.numbers[first]}; give one "
                    "row for each date and time, with UTC offsets across a change of clocks"
                )
    if by_clocks:
        notes.append(f"Clocks go back: the hour that comes twice, in {sheet.named(by_clocks)}, gets the mean of both.")
    if copies:
        notes.append(f"Rows that repeat the time and the readings of another count once: {sheet.named(copies)}.")
    hours = sorted(rows_by_hour)
    return Grid(hours, rows=[rows_by_hour[hour] for hour in hours])
