"""Each row's date and time of day, from whichever columns an export spreads them over."""

import calendar
import itertools
import re
import statistics
from collections import defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple, get_args

from adn_env.case.series.sheet import SeriesSheet
from adn_env.case.series.stamps import (
    CLOCK_CHANGE,
    NO_YEAR,
    ONE_DAY,
    DateOrder,
    Stamp,
    is_counted_time,
    parse_date,
    settle_intervals,
    split_stamp,
)
from adn_env.case.sheets import Sheet, column_key, is_number
from adn_env.support.errors import CaseError

HOURS_PER_DAY = 24
PERIODS_PER_DAY = (24, 48, 96, 144, 288)
CLOCKS_CHANGE_AT = timedelta(hours=2)  # where a day's numbered periods do not say when
CLOCK_CHANGE_MONTHS = (2, 3, 4, 9, 10, 11)
_END_WORDS = {"end", "ending", "endtime", "enddate", "to", "until", "stop", "bis", "ende", "he"}
_RANGE_OF_HOURS = re.compile(r"(\d\d?)\s*[-\u2013]\s*\d\d?")
_MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LONGEST_STEP_IN_ORDER = timedelta(days=2)  # between dates that are read in their right order
_SHORTEST_JUMP_OUT_OF_ORDER = timedelta(days=27)  # with day and month swapped, each midnight jumps by a month
_A_YEARS_JUMP = timedelta(days=360)  # with day and year swapped, by a year


class RowTime(NamedTuple):
    """When a row's readings were taken."""

    day: datetime
    clock: timedelta  # since that day's midnight
    utc_offset: timedelta | None = None


class Times(NamedTuple):
    """The times of all rows, in the file's order."""

    rows: list[RowTime]
    column: str  # the one to name in a message
    used_parts: list[int]  # the positions of the columns of numbers that were read
    has_dates: bool


class _StampColumn(NamedTuple):
    name: str
    stamps: list[Stamp]

    @property
    def has_dates(self) -> bool:
        return any(stamp.date_text for stamp in self.stamps)

    @property
    def has_clocks(self) -> bool:
        return any(stamp.clock for stamp in self.stamps)


def may_change_clocks(day: datetime) -> bool:
    """Whether clocks change on such a day somewhere: late in the week, in spring or autumn.

    Args:
        day: The day.
    """
    return day.month in CLOCK_CHANGE_MONTHS and day.weekday() >= calendar.THURSDAY


def read_times(table: SeriesSheet, notes: list[str]) -> Times:
    """The time of each row. That of an interval, or of a numbered hour or period, is its start.

    Args:
        table: A table with at least one row.
        notes: What is assumed is added to these.
    """
    sheet = table.sheet
    date_column, clock_column = _date_and_clock_columns(table, notes)
    has_dates = date_column is not None or "day" in table.parts
    numbered_part = next((part for part in ("hour", "period") if part in table.parts), None)
    used_parts: list[int] = []
    days = _days(sheet, date_column) if date_column else _days_from_parts(table, used_parts)
    if clock_column:
        name = clock_column.name
        rows = _with_stamped_clocks(days, clock_column, notes)
    elif numbered_part:
        name = sheet.header[table.parts[numbered_part]]
        clocks = _numbered_clocks(table, numbered_part, days, used_parts, notes)
        rows = [RowTime(day, clock) for day, clock in zip(days, clocks, strict=True)]
    elif has_dates:
        name = date_column.name if date_column else sheet.header[table.parts["day"]]
        rows = [RowTime(day, timedelta(0)) for day in days]
    else:
        raise CaseError(f"{sheet.path}: no column of times; name one timestamp or hour")
    return Times(rows, name, used_parts, has_dates)


def _date_and_clock_columns(table: SeriesSheet, notes: list[str]) -> tuple[_StampColumn | None, _StampColumn | None]:
    """The column that gives the dates and the one that gives the times of day. They may be the same."""
    by_preference = sorted(table.stamps, key=lambda column: _dislike(table.sheet.header[column]))
    columns = _usable_columns(table.sheet, by_preference)
    complete = [column for column in columns if column.has_dates and column.has_clocks]
    date_column = next((column for column in columns if column.has_dates), None)
    clock_column = next((column for column in columns if not column.has_dates), None)
    if not complete:
        return date_column, clock_column
    if len(complete) > 1:
        notes.append(f"Times are those of the column {complete[0].name}.")
    return complete[0], complete[0]


def _names_end(header: str) -> bool:
    words = set(column_key(header).split("_"))
    return bool(words & _END_WORDS) and not words & {"from", "start", "von"}


def _dislike(header: str) -> tuple[bool, bool, bool]:
    """Starts come before ends, and local times, which the case's other profiles keep, before UTC."""
    key = column_key(header)
    return _names_end(header), "local" not in key, "utc" in key or "gmt" in key


def _bad_time(sheet: Sheet, row: int, name: str) -> CaseError:
    cell = sheet.rows[row][sheet.header.index(name)]
    hint = "; name a column of hours `hour`" if is_number(cell) else ""
    return CaseError(
        f"{sheet.place(row, name)}: expected a time such as 2024-06-30 14:15, spelt like the first row's, "
        f"got {cell!r:.60}{hint}"
    )


def _usable_columns(sheet: Sheet, positions: list[int]) -> list[_StampColumn]:
    """A fault in a spare column, such as the intervals' ends, does no harm."""
    columns = []
    for position in positions:
        try:
            columns.append(_stamp_column(sheet, position, beside_date=len(positions) > 1))
        except CaseError:
            if not any(column.has_clocks for column in columns):
                raise
    return columns


def _stamp_column(sheet: Sheet, position: int, beside_date: bool) -> _StampColumn:
    name = sheet.header[position]
    cells = sheet.cells(position)
    if beside_date and all(is_number(cell) and not is_counted_time(cell) for cell in cells):
        cells = _numbers_as_clocks(cells)
    stamps: list[Stamp] = []
    for row, cell in enumerate(cells):
        if not cell and beside_date and stamps and stamps[-1].date_text and not stamps[-1].clock:
            stamps.append(stamps[-1])  # a date that is given once for all its rows
            continue
        try:
            stamp = split_stamp(cell)
        except ValueError:
            raise _bad_time(sheet, row, name) from None
        first = stamps[0] if stamps else stamp
        same_parts = bool(stamp.date_text) == bool(first.date_text)
        same_parts &= (stamp.utc_offset is None) == (first.utc_offset is None)
        if not cell or not same_parts:
            raise _bad_time(sheet, row, name)
        stamps.append(stamp)
    return _StampColumn(name, settle_intervals(stamps))


def _numbers_as_clocks(cells: list[str]) -> list[str]:
    """Times of day that a spreadsheet gives as shares of a day, or a logger as `30` and `2330`."""
    if all(re.fullmatch(r"0([.,]\d+)?|1", cell) for cell in cells):
        seconds = [round(float(cell.replace(",", ".")) * ONE_DAY.total_seconds()) for cell in cells]
        return [f"{each // 3600}:{each // 60 % 60:02}:{each % 60:02}" for each in seconds]
    if all(cell.isdecimal() for cell in cells) and max(map(len, cells)) in (3, 4):
        return [f"{cell[:-2] or 0}:{cell[-2:]:0>2}" for cell in cells]
    return cells


def _days(sheet: Sheet, column: _StampColumn) -> list[datetime]:
    """The dates of a column, in the one order of day, month and year that fits all its rows."""
    texts = [stamp.date_text for stamp in column.stamps]
    readings: list[dict[str, datetime]] = []
    rows_read = 0
    for order in _possible_orders(column.name):
        reading: dict[str, datetime] = {}
        try:
            for text in dict.fromkeys(texts):
                reading[text] = parse_date(text, order)
        except ValueError:
            rows_read = max(rows_read, texts.index(text))
            continue
        if reading not in readings:
            readings.append(reading)
    if not readings:
        raise _bad_time(sheet, rows_read, column.name)

    readings.sort(key=_longest_step)
    best = readings[0]
    for other in readings[1:]:
        if differing := _undecided_dates(best, other):
            raise CaseError(
                f"{sheet.place(texts.index(differing[0]), column.name)}: {differing[0]!r} may have its day or its "
                f"month first; write dates as 2024-06-30, or name the column `{column.name} (dd/mm)` or `(mm/dd)`"
            )
    return [best[text] for text in texts]


def _undecided_dates(best: dict[str, datetime], other: dict[str, datetime]) -> list[str]:
    """The dates that two readings set apart differently, unless the other reading's jumps rule it out."""
    is_even = _longest_step(best) <= _LONGEST_STEP_IN_ORDER
    ruled_out_from = _SHORTEST_JUMP_OUT_OF_ORDER if is_even else _A_YEARS_JUMP
    if _longest_step(other) >= ruled_out_from:
        return []
    best_start = min(best.values())
    other_start = min(other.values())
    return [text for text in best if best[text] - best_start != other[text] - other_start]


def _possible_orders(header: str) -> tuple[DateOrder, ...]:
    key = column_key(header)
    if re.search(r"(?<!y_)(dd|tt)_mm", key):
        return ("day first",)
    if re.search(r"(?<!y_)mm_dd", key):
        return ("month first",)
    return get_args(DateOrder)


def _longest_step(reading: dict[str, datetime]) -> timedelta:
    days = sorted(reading.values())
    return max((later - earlier for earlier, later in itertools.pairwise(days)), default=timedelta(0))


def _part_numbers(table: SeriesSheet, part: str, used_parts: list[int]) -> list[float]:
    sheet = table.sheet
    column = table.parts[part]
    used_parts.append(column)
    marks = sheet.decimal_marks([column])
    numbers = []
    for row, cell in enumerate(sheet.cells(column)):
        number: float | None
        if hours := _RANGE_OF_HOURS.fullmatch(cell):
            number = int(hours[1])
        elif part == "month" and cell[:3].lower() in _MONTH_NAMES:
            number = _MONTH_NAMES.index(cell[:3].lower()) + 1
        else:
            number = sheet.number(row, column, marks)
        if number is None or not 0 <= number <= datetime.max.year:
            raise CaseError(f"{sheet.place(row, sheet.header[column])}: expected the {part}'s number, got {cell!r:.60}")
        numbers.append(number)
    return numbers


def _days_from_parts(table: SeriesSheet, used_parts: list[int]) -> list[datetime]:
    """From columns of years, months and days. Without months, days count on from 1 January."""
    sheet = table.sheet
    n_rows = len(sheet.rows)
    if "day" not in table.parts:
        return [datetime(NO_YEAR, 1, 1)] * n_rows
    days = _part_numbers(table, "day", used_parts)
    months = _part_numbers(table, "month", used_parts) if "month" in table.parts else None
    years = _part_numbers(table, "year", used_parts) if "year" in table.parts else [NO_YEAR] * n_rows
    dates = []
    for row in range(n_rows):
        try:
            if months:
                dates.append(datetime(int(years[row]), int(months[row]), int(days[row])))
            else:
                dates.append(datetime(int(years[row]), 1, 1) + timedelta(days=days[row] - 1))
        except (ValueError, OverflowError):
            raise CaseError(f"{sheet.place(row, sheet.header[table.parts['day']])}: no such date") from None
    return dates


def _with_stamped_clocks(days: list[datetime], column: _StampColumn, notes: list[str]) -> list[RowTime]:
    rows = [RowTime(day, stamp.clock, stamp.utc_offset) for day, stamp in zip(days, column.stamps, strict=True)]
    if column.has_dates or len(set(days)) > 1:
        rows = _with_closing_midnights(rows)
    moments = sorted({row.day + row.clock for row in rows})
    if column.stamps[0].is_interval:
        notes.append("Each interval's reading is placed at its start.")
    elif _names_end(column.name) and len(moments) > 1:
        step = statistics.mode(later - earlier for earlier, later in itertools.pairwise(moments))
        rows = [row._replace(clock=row.clock - step) for row in rows]
        notes.append(f"The column {column.name} gives the intervals' ends. Each reading is placed at its start.")
    return rows


def _with_closing_midnights(rows: list[RowTime]) -> list[RowTime]:
    """Some meters close a day with 00:00 under that day's own date. That is 24:00."""
    mended = rows[:2]
    for row in rows[2:]:
        earlier, previous = mended[-2:]
        is_same_day = earlier.day == previous.day == row.day
        was_rising = timedelta(0) < earlier.clock < previous.clock
        closes_the_day = is_same_day and was_rising and not row.clock
        mended.append(row._replace(clock=ONE_DAY) if closes_the_day else row)
    return mended


class _Numbering(NamedTuple):
    """How a column numbers the hours or periods of a day."""

    first: int  # 0 or 1
    per_day: int

    @property
    def step(self) -> timedelta:
        return ONE_DAY / self.per_day


def _numbered_clocks(
    table: SeriesSheet,
    part: str,
    days: list[datetime],
    used_parts: list[int],
    notes: list[str],
) -> list[timedelta]:
    """From a column of hours, 0 to 23 or 1 to 24, or of a day's periods, such as 1 to 48."""
    sheet = table.sheet
    name = sheet.header[table.parts[part]]
    numbers = _part_numbers(table, part, used_parts)
    numbers_by_day: defaultdict[datetime, set[float]] = defaultdict(set)
    for day, number in zip(days, numbers, strict=True):
        numbers_by_day[day].add(number)

    first = 1 if min(numbers) >= 1 else 0
    if part == "period":
        periods_of_days = [max(of_day) + 1 - first for of_day in numbers_by_day.values()]
        numbering = _Numbering(first, per_day=_periods_per_day(sheet, name, periods_of_days))
    elif max(numbers) >= HOURS_PER_DAY or _names_end(name):
        numbering = _Numbering(first, per_day=HOURS_PER_DAY)
    else:  # part of a day, which may well start at 1:00
        numbering = _Numbering(first=0, per_day=HOURS_PER_DAY)
    counts_from_one = numbering.first == 1
    if counts_from_one:
        step_min = numbering.step // timedelta(minutes=1)
        notes.append(f"The column {name} counts from 1, so 1 starts at midnight and lasts {step_min} minutes.")

    clock_changes = _clock_changes(numbers_by_day, numbering) if counts_from_one else {}
    minutes = _minutes(table, counts_from_one, used_parts) if part == "hour" else [0.0] * len(days)
    clocks = []
    for row, number in enumerate(numbers):
        clock = (number - numbering.first) * numbering.step
        if clock >= CLOCKS_CHANGE_AT:
            clock += clock_changes.get(days[row], timedelta(0))
        clock += timedelta(minutes=minutes[row])
        if clock > ONE_DAY or (counts_from_one and clock == ONE_DAY):
            raise CaseError(f"{sheet.place(row, name)}: {number:g} lies beyond the end of its day")
        clocks.append(clock)
    return clocks


def _minutes(table: SeriesSheet, hours_count_from_one: bool, used_parts: list[int]) -> list[float]:
    """Each row's minutes past the start of its hour."""
    on_the_hour = [0.0] * len(table.sheet.rows)
    if "minute" not in table.parts:
        return on_the_hour
    minutes = _part_numbers(table, "minute", used_parts)
    if hours_count_from_one and set(minutes) == {60}:  # as weather files mark a whole hour
        return on_the_hour
    return minutes


def _clock_changes(numbers_by_day: dict[datetime, set[float]], numbering: _Numbering) -> dict[datetime, timedelta]:
    """How far clocks move on each day that has an hour's periods more or fewer, since those count on through it."""
    per_hour = numbering.per_day // HOURS_PER_DAY
    last_day = max(numbers_by_day)  # it may just be cut short
    changes = {}
    for day, numbers in numbers_by_day.items():
        n_periods = len(numbers)
        if not may_change_clocks(day) or max(numbers) != n_periods:
            continue
        if n_periods == numbering.per_day + per_hour:
            changes[day] = -CLOCK_CHANGE
        elif n_periods == numbering.per_day - per_hour and day != last_day:
            changes[day] = CLOCK_CHANGE
    return changes


def _periods_per_day(sheet: Sheet, name: str, last_periods: list[float]) -> int:
    for per_day in PERIODS_PER_DAY:
        on_the_longest_day = per_day + per_day // HOURS_PER_DAY
        if per_day in last_periods and max(last_periods) <= on_the_longest_day:
            return per_day
    raise CaseError(
        f"{sheet.path}, column {name}: no day ends with period 24, 48, 96, 144 or 288, so a period's length is "
        "unknown; give times of day"
    )
