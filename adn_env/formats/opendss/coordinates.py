"""Files of bus coordinates. A place is a complex number: x + iy."""

import cmath
import math
from pathlib import Path

import numpy as np

from adn_env.formats.notes import some
from adn_env.formats.opendss.words import numbered_lines, words_of

KM_PER_DEGREE = 111.2
STRAY_REACH = 10  # times the usual distance from the middle of the feeder


def read_places(path: Path, in_degrees: bool, notes: list[str]) -> dict[str, complex]:
    """By bus, its place. That is in km if the file is in degrees, and otherwise in the file's own unit.

    Args:
        path: A file with a bus and two numbers on each line.
        in_degrees: Whether they are latitude and longitude, and not x and y.
        notes: Is told of lines that cannot be read.
    """
    places = {}
    unread = []
    for number, line in numbered_lines(path):
        cells = [word.value for word in words_of(line.replace(";", ","))]
        try:
            place = complex(float(cells[1]), float(cells[2]))
        except (IndexError, ValueError):
            place = complex(math.nan)
        if cmath.isfinite(place):
            places[cells[0].lower().partition(".")[0]] = place
        elif cells:
            unread.append(number)
    if unread:
        notes.append(f"Lines of {path.name} that are not a bus and two numbers are left out: {some(unread)}.")
    places = _without_placeholders(places)
    return _projected_km(places) if in_degrees and places else places


def _without_placeholders(places: dict[str, complex]) -> dict[str, complex]:
    """Exports write 0, 0 for a bus whose place they do not know."""
    known = np.array([place for place in places.values() if place])
    if len(known) < 2:
        return places
    middle = complex(np.median(known.real), np.median(known.imag))
    if abs(middle) <= STRAY_REACH * np.median(abs(known - middle)):
        return places
    return {bus: place for bus, place in places.items() if place}


def _projected_km(degrees: dict[str, complex]) -> dict[str, complex]:
    latitude = np.median([place.real for place in degrees.values()])
    east_share = math.cos(math.radians(latitude))
    return {bus: KM_PER_DEGREE * complex(east_share * place.imag, place.real) for bus, place in degrees.items()}
