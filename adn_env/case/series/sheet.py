"""Find the table in an export of time series, and which of its columns tell the time."""

import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from adn_env.case.series.stamps import is_counted_time, looks_like_time
from adn_env.case.sheets import (
    NO_VALUE,
    Sheet,
    column_key,
    drop_unread_columns,
    is_number,
    is_remark,
    read_rows,
    refuse_repeated_columns,
)
from adn_env.support.errors import CaseError

NO_READING = NO_VALUE | {"n/e", "-", "--", "---", "\u2013", "?", "nat", "#nv", "missing"}
HOURS_PER_UNIT = {"h": 1.0, "min": 1 / 60, "s": 1 / 3600}

_STAMP_KEYS = {"timestamp", "time", "datetime", "date_time", "date", "time_stamp", "yyyymmdd"}
_STAMP_WORDS = _STAMP_KEYS | {
    "mtu",
    "epoch",
    "unix",
    "datum",
    "zeit",
    "uhrzeit",
    "zeitstempel",
    "fecha",
    "时间",
    "日期",
}
_PART_KEYS = {  # columns of numbers that tell a part of the time
    "year": r"year|yr|jahr",
    "month": r"month|mo|monat",
    "day": r"day|dy|dd|tag|day_of_month|day_of_year|doy",
    "hour": r"(hours?|hr|hh|he|stunde|hora|heure)(_(ending|beginning|of_day|of_year|utc|local|lst))?",
    "minute": r"minutes?",
    "period": r"((settlement|trading)_?)?(period|interval)(_?(id|no|number))?|half_hour|quarter_hour|sp",
}
_ELAPSED = re.compile(r"(?:time|t|elapsed)_(?:(?P<h>h|hr|hours?)|(?P<min>min|minutes?)|(?P<s>s|sec|seconds?))")
_TOTALS = re.compile(r"(total|sum|summe|gesamt|average|mean|min|max)\w*\b.*", re.IGNORECASE)
_ROWS_SAMPLED = 5
_MOST_HOURS_IN_A_DAY = 25
_MOST_ROWS_OF_UNITS = 2


@dataclass
class SeriesSheet:
    """A table of time series, with its columns sorted out by their positions.

    Args:
        sheet: Its header and its rows of data.
        stamps: The columns of dates and of times of day.
        parts: The columns of numbers that tell the time, by "year", "month", "day", "hour", "minute" or "period".
        values: All other columns.
        units: What a second header row says under each column's name.
    """

    sheet: Sheet
    stamps: list[int] = field(default_factory=list)
    parts: dict[str, int] = field(default_factory=dict)
    values: list[int] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)


class _HeaderScore(NamedTuple):
    """What speaks for a row as the header, the weightiest first."""

    n_data_rows: int
    is_all_text: bool
    is_wide_enough: bool
    n_time_columns: int
    n_names: int


def elapsed_unit(header: str) -> str | None:
    """The key in `HOURS_PER_UNIT` of a column such as `time (min)`.

    Args:
        header: The column's name.
    """
    match = _ELAPSED.fullmatch(column_key(header))
    return match.lastgroup if match else None


def read_series_sheet(path: Path) -> SeriesSheet:
    """The table in a file, without the text above and below it and without remarks.

    Args:
        path: A CSV file.
    """
    sheet = read_rows(path, _header_score, expected="a column such as timestamp or hour, and one for each profile")
    for column, name in enumerate(sheet.header):
        # pandas leaves its index unnamed.
        first = _first_cell(sheet, column)
        if not name and (looks_like_time(first) or (column == 0 and is_counted_time(first))):
            sheet.header[column] = f"time {column + 1}"
    units = _take_units(sheet)
    _drop_footer(sheet)
    remarks = [column for column, name in enumerate(sheet.header) if is_remark(name) and _holds_text(sheet, column)]
    drop_unread_columns(sheet, remarks)
    refuse_repeated_columns(path, sheet.header)

    table = SeriesSheet(sheet, units=units)
    for column, name in enumerate(sheet.header):
        part = _part(name)
        if _numbers_hours(sheet, column) and "hour" not in table.parts:
            table.parts["hour"] = column
        elif _holds_stamps(sheet, column):
            table.stamps.append(column)
        elif part and part not in table.parts:
            table.parts[part] = column
        else:
            table.values.append(column)
    if sheet.rows and not table.stamps and not table.parts:
        raise CaseError(f"{path}: no column of times; name one timestamp or hour")
    return table


def _part(header: str) -> str | None:
    if elapsed_unit(header):
        return "hour"
    key = column_key(header)
    return next((part for part, pattern in _PART_KEYS.items() if re.fullmatch(pattern, key)), None)


def _names_stamps(header: str) -> bool:
    words = set(column_key(header).split("_"))
    return bool(words & _STAMP_WORDS) and "zone" not in words


def _is_data(row: list[str], time_columns: list[int]) -> bool:
    if len(row) < 2:
        return False
    if any(looks_like_time(cell) for cell in row):
        return True
    return any(column < len(row) and row[column][:1].isdigit() for column in time_columns)


def _header_score(row: list[str], below: list[list[str]]) -> tuple[int, ...]:
    """The header has rows of data as wide as itself right below it, and mostly names a column of times."""
    named = [at for at, name in enumerate(row) if _names_stamps(name) or _part(name) in ("day", "hour", "period")]
    named = [at for at in named if not looks_like_time(row[at])]
    is_plain = any(column_key(name) in {*_STAMP_KEYS, "hour"} for name in row)
    is_unnamed_series = row == ["", "0"]  # as pandas writes one
    has_data = _has_data(row) and not is_unnamed_series
    if row[0].startswith("# ") or (has_data and not is_plain):
        return ()

    below = [each for each in below[: 2 * _ROWS_SAMPLED] if not each[0].startswith("# ")]
    if named:
        below = below[_count_rows_of_units(below) :]
    time_columns = named if row[0] else [*named, 0]  # pandas leaves its index unnamed
    data_rows = list(itertools.takewhile(lambda each: _is_data(each, time_columns), below[:_ROWS_SAMPLED]))
    if len(row) < 2:
        data_rows = []
    if not data_rows and not is_plain:
        return ()
    return _HeaderScore(
        n_data_rows=len(data_rows),
        is_all_text=not has_data,
        is_wide_enough=bool(data_rows) and not any(data_rows[0][len(row) :]),
        n_time_columns=len(named),
        n_names=sum(map(bool, row)),
    )


def _has_data(row: list[str]) -> bool:
    return any(is_number(cell) or looks_like_time(cell) for cell in row)


def _count_rows_of_units(rows: list[list[str]]) -> int:
    """Loggers write these right under the header."""
    return len(list(itertools.takewhile(lambda row: not _has_data(row), rows[:_MOST_ROWS_OF_UNITS])))


def _first_cell(sheet: Sheet, column: int) -> str:
    """The first that has a digit in it, which passes over rows of units."""
    early = (row[column] for row in sheet.rows[:_ROWS_SAMPLED])
    return next((cell for cell in early if any(sign.isdigit() for sign in cell)), "")


def _holds_stamps(sheet: Sheet, column: int) -> bool:
    name = sheet.header[column]
    first = _first_cell(sheet, column)
    return column_key(name) in _STAMP_KEYS or looks_like_time(first) or (_names_stamps(name) and is_counted_time(first))


def _numbers_hours(sheet: Sheet, column: int) -> bool:
    """Whether a column named `time` beside one of dates numbers each day's hours."""
    keys = [column_key(name) for name in sheet.header]
    if keys[column] != "time" or "date" not in keys:
        return False
    cells = set(sheet.cells(column))
    return all(cell.isdecimal() and int(cell) <= _MOST_HOURS_IN_A_DAY for cell in cells) and len(cells) > 2


def _holds_text(sheet: Sheet, column: int) -> bool:
    """Whether a column has no readings, or anything that is not one."""
    cells = {cell for cell in sheet.cells(column) if cell.casefold() not in NO_READING}
    return not cells or not all(is_number(cell) for cell in cells)


def _take_units(sheet: Sheet) -> dict[str, str]:
    """Remove the rows of units, and return the first by column."""
    n_rows = _count_rows_of_units(sheet.rows[:-1])
    if not n_rows:
        return {}
    units = dict(zip(sheet.header, sheet.rows[0], strict=False))
    sheet.keep_rows(range(n_rows, len(sheet.rows)))
    return units


def _drop_footer(sheet: Sheet) -> None:
    """Remove the legend or the totals below the table. A last row with a reading and a bad time is left, to fail."""
    if not sheet.rows:
        return
    timed = [at for at, name in enumerate(sheet.header) if _holds_stamps(sheet, at) or _part(name)]
    if not timed:
        return

    def has_time(row: list[str]) -> bool:
        return any(_starts_with_time(row[column]) for column in timed)

    end = len(sheet.rows)
    while end > 1 and not has_time(sheet.rows[end - 1]):
        end -= 1
    for at in range(end, len(sheet.rows)):
        row = sheet.rows[at]
        follows_empty_row = sheet.numbers[at] > sheet.numbers[at - 1] + 1
        if follows_empty_row or any(_TOTALS.fullmatch(cell) for cell in row) or not any(map(is_number, row)):
            sheet.keep_rows(range(at))
            return


def _starts_with_time(cell: str) -> bool:
    """`Exported on 2024-06-30` has a date in it, and is no time of a reading."""
    is_sentence = len(re.findall(r"[^\W\d]{4,}", cell)) > 2 or re.match(r"[^\W\d][\w ()]*:\s", cell)
    is_export_note = re.match(r"(export|creat|generat|download|print)", cell, re.IGNORECASE)
    return cell[:1].isdigit() or (looks_like_time(cell) and not is_sentence and not is_export_note)
