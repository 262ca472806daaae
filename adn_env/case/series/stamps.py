"""Dates and times of day, as exports spell them."""

import re
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

DateOrder = Literal["day first", "month first", "year first"]
NO_YEAR = 2024  # stands in for a missing year: it has a leap day, and begins on a Monday
LARGEST_UTC_OFFSET = timedelta(hours=14)
CLOCK_CHANGE = timedelta(hours=1)
ONE_DAY = timedelta(days=1)

_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)
_CENTURY_PIVOT = 69  # two-digit years from here on are 19xx, as in POSIX
_SPREADSHEET_DAYS = re.compile(r"\d{5}([.,]\d+)?")
_UNIX_TIME = re.compile(r"(1[0-8]\d{8})(\d{3}){0,3}(\.0+)?")  # in seconds, or down to nanoseconds
_COMPACT = re.compile(r"((?:19|20)\d{6})[:T_ ]?(\d\d)(\d\d)?(\d\d)?(?=$|Z|[+-])")  # 20230614:0030
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_DOTTED_CLOCK = re.compile(r"(^|\s)(\d{1,2})[.h](\d\d)(\.\d\d)?$")  # 00.15 and 0h15
_BARE_INTERVAL = re.compile(r"(^|\s)(\d\d?)\.?(\d\d) ?[-\u2013] ?(\d\d?)\.?(\d\d)$")  # 0000-0100 and 00.00-01.00
_PANDAS_INTERVAL = re.compile(r"[\[(](.+), (.+)[\])]")
_PANDAS_DAYS = re.compile(r"(\d{1,4}) days?,? ")
_MIDDAY_HOUR = re.compile(r"(?<![\d:.])(\d{1,2})\s*([ap]\.?m\b)", re.IGNORECASE)  # 1 PM
_CLOCK = re.compile(
    r"""(?<![\d:])(?P<hour>\d{1,2})[AB]?:(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?(?![\d:])
    (?:\s*(?P<half>[ap])\.?\s?m\b\.?)?""",  # German meters write the hour that comes twice as 2A and 2B
    re.IGNORECASE | re.VERBOSE,
)
_OFFSET = re.compile(
    r"""(?:\s*(?:UTC|GMT)|\s)?(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?::00)?
    (?![\d.:] | [/-]\d\d[/-] | \s*[aApP]\.?[mM])""",  # those would begin the end of an interval
    re.VERBOSE,
)
_ZONE_NAME = re.compile(r"\([^)]*\)|\[[^\]]*\]|\b(?!SAT|OCT|SEPT|AUGUST)([A-Z]{1,4}T|UTC|ME[S]?Z|MSK|Uhr|h)\b|\*")
_UNTIL = re.compile(r"\s*([-\u2013\u2014~/]|(to|bis|until)\b)")
_DATE_UNTIL = re.compile(r"\s+(?:[-\u2013\u2014]|to|bis)\s+")
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)[-./年] ?(\d\d?)(?:[-./月] ?(\d{4}|\d\d?))?[.日]?")
_FULL_DATE = re.compile(r"(?<![\d.,])(\d{4}|\d\d?)[-./年] ?\d\d?[-./月] ?(\d{4}|\d\d?)(?!\d)")
_NAMED_MONTH = re.compile(r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ .,/-]*\d", re.IGNORECASE)


class Stamp(NamedTuple):
    """A time as one cell gives it. Of an interval, its start."""

    date_text: str  # empty for a time of day alone
    clock: timedelta  # since midnight; 24:00 is a whole day
    utc_offset: timedelta | None = None
    is_interval: bool = False


def looks_like_time(cell: str) -> bool:
    """Whether a cell holds a date or a time of day, in a spelling that no number has.

    Args:
        cell: Its text.
    """
    is_compact = bool(_COMPACT.match(cell)) and not cell.isdigit()
    return is_compact or any(pattern.search(cell) for pattern in (_CLOCK, _FULL_DATE, _NAMED_MONTH, _MIDDAY_HOUR))


def is_counted_time(cell: str) -> bool:
    """Whether a number could be a date: a spreadsheet's days, Unix time, or digits such as 202306140030.

    Args:
        cell: Its text.
    """
    return any(pattern.fullmatch(cell) for pattern in (_SPREADSHEET_DAYS, _UNIX_TIME, _COMPACT, _COMPACT_DATE))


def split_stamp(text: str) -> Stamp:
    """The parts of a cell. `00:00-01:00` is taken to have an offset, until `settle_intervals` has seen the column.

    Args:
        text: The cell.

    Raises:
        ValueError: If its time of day is impossible.
    """
    if moment := _counted_moment(text):
        midnight = datetime(moment.year, moment.month, moment.day)
        return Stamp(moment.date().isoformat(), moment - midnight)
    text = _with_plain_clock(text)
    clock = _CLOCK.search(text)
    if clock is None:
        start, *end = _DATE_UNTIL.split(text)
        return Stamp(start, timedelta(0), is_interval=bool(end))

    rest = text[clock.end() :]
    utc_offset = None
    if rest.startswith("Z"):
        utc_offset = timedelta(0)
        rest = rest[1:]
    elif offset := _OFFSET.match(rest):
        size = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        utc_offset = size if offset["sign"] == "+" else -size
        rest = rest[offset.end() :]
    rest = _ZONE_NAME.sub("", rest)  # a zone's name adds nothing to local times
    is_interval = bool(_UNTIL.match(rest) and _CLOCK.search(rest))
    date_text = text[: clock.start()].removesuffix("T") + ("" if is_interval else rest)
    return Stamp(date_text.strip(" ,-_@\t\u00a0"), _time_of_day(clock), utc_offset, is_interval)


def _counted_moment(text: str) -> datetime | None:
    if _SPREADSHEET_DAYS.fullmatch(text):
        days = float(text.replace(",", "."))
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(days * ONE_DAY.total_seconds()))
    if unix := _UNIX_TIME.fullmatch(text):
        return _UNIX_EPOCH + timedelta(seconds=int(unix[1]))
    return None


def _with_plain_clock(text: str) -> str:
    """Spell the time of day with colons, and an interval with a dash."""
    if interval := _PANDAS_INTERVAL.fullmatch(text):
        return f"{interval[1]} - {interval[2]}"
    if elapsed := _PANDAS_DAYS.match(text):
        day = datetime(NO_YEAR, 1, 1) + int(elapsed[1]) * ONE_DAY
        return f"{day.date()} {text[elapsed.end() :]}"
    if compact := _COMPACT.match(text):
        date, hour, minute, second = compact.groups("00")
        return f"{date} {hour}:{minute}:{second}{text[compact.end() :]}"
    if ":" in text:
        return text
    if _BARE_INTERVAL.search(text):
        return _BARE_INTERVAL.sub(r"\1\2:\3 - \4:\5", text)
    if dotted := _DOTTED_CLOCK.search(text):
        is_date = not text[: dotted.start()] and dotted[4]  # as 14.06.23 is
        return text if is_date else f"{text[: dotted.start()]} {dotted[2]}:{dotted[3]}"
    return _MIDDAY_HOUR.sub(r"\1:00 \2", text)


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour = int(clock["hour"])
    minute = int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute >= 60 or second > 60 or since_midnight > ONE_DAY:
        raise ValueError("no such time of day")
    return since_midnight


def settle_intervals(stamps: Sequence[Stamp]) -> list[Stamp]:
    """Decide for a whole column whether `-05:00` is a UTC offset or the end of an interval.

    An offset stays the same, but for a change of clocks. An interval's end moves with its start.

    Args:
        stamps: The column, from `split_stamp`.
    """
    if any(stamp.is_interval or stamp.utc_offset is None for stamp in stamps):
        return list(stamps)
    tails = [-(stamp.utc_offset or timedelta(0)) for stamp in stamps]
    widths = {(tail - stamp.clock) % ONE_DAY for tail, stamp in zip(tails, stamps, strict=True)}
    moves_with_start = len(widths) == 1 and len(set(tails)) > 1
    fits_no_zone = max(tails) > LARGEST_UTC_OFFSET or max(tails) - min(tails) > CLOCK_CHANGE
    if min(tails) >= timedelta(0) and (moves_with_start or fits_no_zone):
        return [stamp._replace(utc_offset=None, is_interval=True) for stamp in stamps]
    return list(stamps)


def parse_date(text: str, order: DateOrder) -> datetime:
    """The midnight that begins a date, plus any time of day that `split_stamp` did not know.

    Args:
        text: A `Stamp.date_text`.
        order: How to read numbers that do not begin with a four-digit year.

    Raises:
        ValueError: If it is no date in that order.
    """
    if compact := _COMPACT_DATE.fullmatch(text):
        return datetime(int(compact[1]), int(compact[2]), int(compact[3]))
    if re.fullmatch(r"\d*([.,]\d*)?", text):
        raise ValueError("a bare number")
    if numeric := _NUMERIC_DATE.fullmatch(text):
        return _numeric_date(numeric, order)

    from dateutil import parser

    day_first = order == "day first" and not re.match(r"\d{4}", text)
    with warnings.catch_warnings(action="ignore"):  # about zones' names
        try:
            return parser.parse(text, default=datetime(NO_YEAR, 1, 1), dayfirst=day_first, ignoretz=True)
        except ArithmeticError as error:
            raise ValueError(text) from error


def _numeric_date(parts: re.Match[str], order: DateOrder) -> datetime:
    """Unlike dateutil, this never swaps a day and a month to make one row fit."""
    first, second, third = parts.groups()
    if len(first) == 4:
        return datetime(int(first), int(second), int(third or 1))
    if order == "year first":
        if third is None or len(third) == 4:
            raise ValueError("the year is not first")
        return datetime(_full_year(first), int(second), int(third))
    year = NO_YEAR if third is None else _full_year(third)
    if order == "day first":
        return datetime(year, int(second), int(first))
    return datetime(year, int(first), int(second))


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 4:
        return year
    return year + (1900 if year >= _CENTURY_PIVOT else 2000)
