"""Lay a table's rows on one line of hours: typical years, leap days, changes of clocks, and gaps."""

import calendar
import itertools
import statistics
from collections import defaultdict
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from adn_env.case.series.sheet import HOURS_PER_UNIT, SeriesSheet, elapsed_unit
from adn_env.case.series.stamps import CLOCK_CHANGE, LARGEST_UTC_OFFSET, NO_YEAR, ONE_DAY
from adn_env.case.series.time_columns import RowTime, may_change_clocks, read_times
from adn_env.case.settings import LARGEST
from adn_env.case.sheets import Sheet, column_key, is_number
from adn_env.support.errors import CaseError

_SHORTEST_JUMP_BETWEEN_YEARS = timedelta(days=300)  # of a typical year, whose months come from different ones
_CLOCKS_GO_BACK_IN_HOURS = (23, 0, 1, 2, 3)


class Timeline(NamedTuple):
    """The times of a table's rows, in the file's order."""

    hours: list[float]  # since the first day's midnight
    column: str  # the one to name in a message
    used_parts: list[int]  # the positions of the columns of numbers that told the time
    repeated_by_clocks: set[float]  # the hours that come twice because clocks go back
    is_counted: bool = False  # the file gives plain hours, so its rows may be as far apart as its author likes


def read_timeline(table: SeriesSheet, notes: list[str]) -> Timeline:
    """The hour of each row.

    Args:
        table: A table with at least one row.
        notes: What is assumed is added to these.
    """
    if counted := _counted_hours(table):
        return counted
    times = read_times(table, notes)
    if times.has_dates:
        rows = _joined_typical_year(times.rows, notes)
        rows = _without_absent_leap_days(rows, notes)
    elif table.parts.keys() & {"month", "year"}:
        rows = times.rows  # a day for each month is no run of days
    else:
        rows = _days_in_a_row(times.rows, notes)
    hours = _hours_since_first_midnight(table.sheet, rows)
    if len({row.utc_offset for row in rows}) > 1:
        notes.append("The UTC offset changes. Hours run on evenly, on the clock of the earliest row.")
    return Timeline(hours, times.column, times.used_parts, _repeated_by_clocks(times.rows, hours))


def _counted_hours(table: SeriesSheet) -> Timeline | None:
    """The form that a saved case has: a column of hours that needs no other to tell the rows apart."""
    sheet = table.sheet
    if table.stamps or "hour" not in table.parts:
        return None
    column = table.parts["hour"]
    name = sheet.header[column]
    cells = sheet.cells(column)
    is_first_and_enough = column == 0 and len(set(cells)) == len(cells)
    if table.parts.keys() & {"day", "minute"} and not is_first_and_enough:
        return None
    if _repeats_a_day(cells) and len(table.parts) == 1:
        return None
    if column_key(name) in ("he", "hour_ending") or not is_number(cells[0]):
        return None

    marks = sheet.decimal_marks([column, *table.values])
    hours_per_unit = HOURS_PER_UNIT[elapsed_unit(name) or "h"]
    hours = []
    for row, cell in enumerate(cells):
        number = sheet.number(row, column, marks)
        if number is None or not 0 <= number <= LARGEST:
            raise CaseError(f"{sheet.place(row, name)}: expected 0 or more, got {cell!r}")
        hours.append(number * hours_per_unit)
    return Timeline(hours, name, used_parts=[column], repeated_by_clocks=set(), is_counted=True)


def _repeats_a_day(cells: list[str]) -> bool:
    hours = set(cells)
    return len(hours) < len(cells) and all(hour.isdecimal() and int(hour) <= 24 for hour in hours)


def _days_in_a_row(rows: list[RowTime], notes: list[str]) -> list[RowTime]:
    """Without dates, a new day begins wherever the clock starts again."""
    if len(set(rows)) == len(rows):
        return rows
    first_of_day = min(row.clock for row in rows)
    dated = [rows[0]]
    for previous, row in itertools.pairwise(rows):
        if row.clock > previous.clock:
            dated.append(row._replace(day=dated[-1].day))
        elif row.clock == first_of_day and previous.clock - row.clock >= ONE_DAY / 2:
            dated.append(row._replace(day=dated[-1].day + ONE_DAY))
        else:
            return rows
    notes.append("There are no dates, so a new day begins wherever the clock starts again.")
    return dated


def _joined_typical_year(rows: list[RowTime], notes: list[str]) -> list[RowTime]:
    """A typical year takes each month from another year. Put them all in one."""
    days = sorted({row.day for row in rows})
    if all(later - earlier < _SHORTEST_JUMP_BETWEEN_YEARS for earlier, later in itertools.pairwise(days)):
        return rows
    joined = [row._replace(day=row.day.replace(year=NO_YEAR)) for row in rows]
    order = sorted(range(len(rows)), key=lambda at: (joined[at].day, joined[at].clock))
    for earlier, later in itertools.pairwise(order):
        if rows[earlier].day.year == rows[later].day.year:
            continue
        # A shift of time zone moves the seam by some hours.
        day = joined[later].day
        at_turn_of_month = day.day == 1 or (day + 2 * ONE_DAY).month != day.month
        if not at_turn_of_month or joined[earlier] == joined[later] or day - joined[earlier].day > 2 * ONE_DAY:
            return rows
    notes.append("The months come from different years, as in a typical year, and are joined into one.")
    return joined


def _without_absent_leap_days(rows: list[RowTime], notes: list[str]) -> list[RowTime]:
    """Many sources leave 29 February out. Close the gap, by moving all later rows a day back."""
    days = {row.day for row in rows}
    days_with_hours = {row.day for row in rows if row.clock}
    absent = []
    for year in {day.year for day in days if calendar.isleap(day.year)}:
        leap_day = datetime(year, 2, 29)
        eve = leap_day - ONE_DAY
        if eve in days_with_hours:
            is_absent = leap_day not in days_with_hours  # its 00:00 may be there, as the end of the 28th
        else:
            is_absent = leap_day not in days and {eve - ONE_DAY, eve} <= days
        if is_absent and leap_day + ONE_DAY in days:
            absent.append(leap_day)
    if not absent:
        return rows
    if any(leap_day.year != NO_YEAR for leap_day in absent):
        notes.append("There are no rows for 29 February, so 1 March follows the 28th.")
    return [row._replace(day=row.day - ONE_DAY * sum(row.day > leap_day for leap_day in absent)) for row in rows]


def _hours_since_first_midnight(sheet: Sheet, rows: list[RowTime]) -> list[float]:
    moments = []
    for at, row in enumerate(rows):
        utc_offset = row.utc_offset or timedelta(0)
        if abs(utc_offset) > LARGEST_UTC_OFFSET or not datetime.min.year < row.day.year < datetime.max.year:
            raise CaseError(f"{sheet.place(at)}: no such year or UTC offset")
        moments.append((row.day + row.clock).replace(tzinfo=timezone(utc_offset)))
    midnight = min(moments).replace(hour=0, minute=0, second=0, microsecond=0)
    return [(moment - midnight).total_seconds() / 3600 for moment in moments]


def _repeated_by_clocks(rows: list[RowTime], hours: list[float]) -> set[float]:
    """The hours that come twice within one hour of a night on which clocks may go back."""
    rows_by_hour = defaultdict(list)
    for row, hour in zip(rows, hours, strict=True):
        rows_by_hour[hour].append(row)
    repeats_by_day: defaultdict[datetime, dict[float, datetime]] = defaultdict(dict)
    for hour, same in rows_by_hour.items():
        if len(same) == 2 and same[0].utc_offset is None:
            moment = same[0].day + same[0].clock
            repeats_by_day[moment.replace(hour=0, minute=0, second=0)][hour] = moment

    repeated: set[float] = set()
    for day, repeats in repeats_by_day.items():
        start = min(repeats.values())
        is_one_hour = max(repeats.values()) - start < CLOCK_CHANGE
        stands_among_others = len(repeats) < len(rows_by_hour)
        if may_change_clocks(day) and start.hour in _CLOCKS_GO_BACK_IN_HOURS and is_one_hour and stands_among_others:
            repeated.update(repeats)
    # A change of clocks comes once a year.
    n_years = (max(hours) - min(hours)) // (365 * 24) + 1
    return repeated if len({hour // 24 for hour in repeated}) <= n_years else set()


def usual_step_h(hours: list[float]) -> float:
    """The median time between rows, or 0 for a single row.

    Args:
        hours: In rising order.
    """
    steps_h = [later - earlier for earlier, later in itertools.pairwise(hours)]
    return statistics.median_low(steps_h) if steps_h else 0.0
