"""Profiles from a table whose rows are hours or timestamps."""

import itertools
import re
import warnings
from datetime import datetime, timedelta
from pathlib import Path

from adn_env.case.settings import LARGEST
from adn_env.case.sheets import Sheet, column_key, read_sheet
from adn_env.case.tables import Profiles
from adn_env.errors import CaseError

TIME_KEYS = ("hour", "timestamp", "time", "datetime", "date_time", "date", "time_stamp")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def read_profiles(path: Path) -> Profiles:
    sheet = read_sheet(path, TIME_KEYS)
    if not sheet.rows:
        return Profiles()
    keys = [column_key(name) for name in sheet.header]
    times = [column for column, key in enumerate(keys) if key in TIME_KEYS]
    columns = [column for column in range(len(keys)) if column not in times]
    by_hour = [keys[column] for column in times] == ["hour"] and ":" not in sheet.rows[0][times[0]]
    marks = sheet.decimal_marks(columns + times * by_hour)

    def series(column: int) -> list[float]:
        values = []
        for row in range(len(sheet.rows)):
            value = sheet.number(row, column, marks)
            if value is None or not 0 <= value <= LARGEST:
                given = sheet.rows[row][column]
                raise CaseError(f"{sheet.place(row, sheet.header[column])}: expected 0 or more, got {given!r}")
            values.append(value)
        return values

    hours = series(times[0]) if by_hour else _hours(sheet, sorted(times, key=lambda at: keys[at] != "date"))
    order = sorted(range(len(hours)), key=hours.__getitem__)
    for earlier, later in itertools.pairwise(order):
        if hours[earlier] == hours[later]:
            raise CaseError(
                f"{sheet.place(later, sheet.header[times[0]])}: the same time as row {sheet.numbers[earlier]}; "
                "across a change of clocks, give times with their UTC offset"
            )
    factors = {sheet.header[column]: series(column) for column in columns}
    return Profiles(
        hours=tuple(hours[row] for row in order),
        factors={name: tuple(values[row] for row in order) for name, values in factors.items()},
    )


def _moment(text: str, day_first: bool) -> datetime:
    from dateutil import parser

    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    if re.fullmatch(r"1\d{9}(000)?", text):
        return datetime(1970, 1, 1) + timedelta(seconds=int(text[:10]))
    if not text or re.fullmatch(r"[\d.,]{1,7}", text):
        raise ValueError("a bare number")
    text, midnights = re.subn(r"(?<![\d:])24:00", "00:00", text)
    with warnings.catch_warnings(action="ignore"):  # a zone's name adds nothing to local times
        day_first &= not re.match(r"\d{4}", text)
        return parser.parse(text, default=datetime(2001, 1, 1), dayfirst=day_first) + timedelta(days=midnights)


def _hours(sheet: Sheet, columns: list[int]) -> list[float]:
    """Since the first day's midnight. Of day-first and month-first, the reading with even steps is taken."""
    texts = [" ".join(row[column] for column in columns) for row in sheet.rows]
    name, readings = sheet.header[columns[0]], []
    for day_first in (False, True):
        moments = []
        for row, text in enumerate(texts):
            try:
                moments.append(_moment(text, day_first))
                moments[-1] - moments[0]  # fails if only one has an offset
            except (ValueError, ArithmeticError, TypeError):
                raise CaseError(
                    f"{sheet.place(row, name)}: expected a time such as 2024-06-30 14:15, spelt like the "
                    f"first row's, got {text!r:.60}"
                ) from None
        midnight = min(moments).replace(hour=0, minute=0, second=0, microsecond=0)
        readings.append([(moment - midnight).total_seconds() / 3600 for moment in moments])
    if readings[0] != readings[1]:
        # The wrong reading jumps by a month at each midnight.
        gaps_h = [max(b - a for a, b in itertools.pairwise(sorted(hours))) for hours in readings]
        if min(gaps_h) > 48 or max(gaps_h) < 27 * 24:
            row = next(row for row, pair in enumerate(zip(*readings, strict=True)) if pair[0] != pair[1])
            raise CaseError(
                f"{sheet.place(row, name)}: {texts[row]!r} may have its day or its month first; write dates "
                "as 2024-06-30"
            )
        return readings[gaps_h.index(min(gaps_h))]
    return readings[0]
