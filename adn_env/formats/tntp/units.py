"""The units of a TNTP file's times and lengths, which the format leaves open."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from adn_env.support.errors import CaseError

MINUTES_PER_UNIT = {"min": 1.0, "h": 60.0, "s": 1 / 60}
KM_PER_UNIT = {"km": 1.0, "mi": 1.609344, "m": 0.001, "ft": 0.0003048}
USUAL_SPEEDS_KM_H = (10.0, 140.0)  # for the median road of a network

_SPELLINGS = {
    "min": ("minutes", "minute", "mins"),
    "h": ("hours", "hour", "hr", "hrs"),
    "s": ("seconds", "second", "sec", "secs"),
    "km": ("kilometres", "kilometers", "kilometre", "kilometer"),
    "mi": ("miles", "mile"),
    "m": ("metres", "meters", "metre", "meter"),
    "ft": ("feet", "foot"),
}
_SYMBOLS = {spelling: symbol for symbol, spellings in _SPELLINGS.items() for spelling in (symbol, *spellings)}


class RoadUnits(NamedTuple):
    """Keys of `MINUTES_PER_UNIT` and `KM_PER_UNIT`."""

    time: str
    length: str

    def describe(self) -> str:
        """As in "times in hours and lengths in miles"."""
        return f"times in {_SPELLINGS[self.time][0]} and lengths in {_SPELLINGS[self.length][0]}"


def unit_symbol(given: str | None, sizes: dict[str, float]) -> str | None:
    """The symbol of a unit in any of its spellings, or None if it is not one of these.

    Args:
        given: Such as "Hours".
        sizes: `MINUTES_PER_UNIT` or `KM_PER_UNIT`.
    """
    symbol = _SYMBOLS.get(str(given).strip().lower())
    return symbol if symbol in sizes else None


def checked_unit(given: str | None, sizes: dict[str, float], option: str) -> str | None:
    """The symbol of the unit that a user names, or None if they name none.

    Args:
        given: The option's value.
        sizes: `MINUTES_PER_UNIT` or `KM_PER_UNIT`.
        option: Its name, for a message.
    """
    symbol = unit_symbol(given, sizes)
    if given is not None and symbol is None:
        raise CaseError(f"{option}: expected one of {', '.join(sizes)}, got {given!r}")
    return symbol


def doubt_about_units(lengths_per_time: Sequence[float], units: RoadUnits) -> str | None:
    """A message if these units make the roads absurdly fast or slow, with the options that would not.

    Args:
        lengths_per_time: Each link's length over its time, as the file gives them.
        units: The units in which they are read.
    """
    if not lengths_per_time:
        return None
    median = statistics.median(lengths_per_time)

    def speed_km_h(units: RoadUnits) -> float:
        return median * KM_PER_UNIT[units.length] / MINUTES_PER_UNIT[units.time] * 60

    def is_usual(units: RoadUnits) -> bool:
        slowest_km_h, fastest_km_h = USUAL_SPEEDS_KM_H
        return slowest_km_h <= speed_km_h(units) <= fastest_km_h

    def options(other: RoadUnits) -> list[str]:
        time = [f"--road-time-unit {other.time}"] if other.time != units.time else []
        length = [f"--road-length-unit {other.length}"] if other.length != units.length else []
        return time + length

    if is_usual(units):
        return None
    doubt = f"With {units.describe()}, the median road's speed is {speed_km_h(units):,.1f} km/h."
    every_pair = [RoadUnits(time, length) for time in MINUTES_PER_UNIT for length in KM_PER_UNIT]
    likely = sorted(filter(is_usual, every_pair), key=lambda other: len(options(other)))
    if not likely:
        return f"{doubt} Check both columns, or name their units with --road-time-unit and --road-length-unit."
    ways = [f"{' '.join(options(other))} ({speed_km_h(other):.0f} km/h)" for other in likely]
    return f"{doubt} The file probably has {likely[0].describe()}: import it with {', or '.join(ways)}."
