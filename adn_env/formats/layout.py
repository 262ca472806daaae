"""Lengths and places, for networks that come without. A place is a complex number: x + iy."""

import math
from collections import Counter

import numpy as np

from adn_env.formats.draft import Draft, Row
from adn_env.support.graphs import reachable

OHM_PER_KM = 0.6
SHORTEST_KM = 0.05
LONGEST_KM = 5.0
LENGTH_DECIMALS = 3
PLACE_DECIMALS = 4

# A degree of latitude is 111 km, so coordinates with about that many km to the unit are taken as degrees.
LEAST_KM_PER_DEGREE = 30
MOST_KM_PER_DEGREE = 300
HIGHEST_LATITUDE = 85

ROOT = ""  # stands above all the buses from which a search starts; no bus has an empty id
ROOT_TO_SUBSTATION_KM = 0.5
SHORTEST_DRAWN_KM = 0.02


def add_lengths(draft: Draft) -> None:
    """Give each line that has no length one that goes with its impedance.

    Args:
        draft: The network, whose lines are changed.
    """
    missing = [line for line in draft.tables["lines"] if line.get("length_km") is None]
    for line in missing:
        length_km = math.hypot(line["r_ohm"], line["x_ohm"]) / OHM_PER_KM
        length_km = min(max(length_km, SHORTEST_KM), LONGEST_KM)
        line["length_km"] = round(length_km, LENGTH_DECIMALS)
    if missing:
        draft.notes.append(
            f"Line lengths come from impedance at {OHM_PER_KM} ohm/km, kept within {SHORTEST_KM} to {LONGEST_KM:g} km."
        )


def add_places(draft: Draft) -> None:
    """Scale the file's places, in whatever unit, to the lines' lengths. Without any, draw the tree.

    Args:
        draft: The network, whose buses are changed. Its lines have lengths.
    """
    buses = draft.tables["buses"]
    lines = draft.tables["lines"]
    given = {bus["id"]: complex(bus["x_km"], bus["y_km"]) for bus in buses if "x_km" in bus}
    km_per_unit = _km_per_unit(given, lines)
    if km_per_unit is None:
        places = _drawn_tree(draft)
        draft.notes.append("Coordinates are synthetic: each feeder is drawn as a tree, with its lines' lengths.")
    else:
        places = _in_km(given, km_per_unit)
        _place_at_neighbours(places, lines)
        draft.notes.append("The file's coordinates are scaled to km so that they fit the lines' lengths.")
    for bus in buses:
        place = places.get(bus["id"], 0j)
        bus["x_km"] = round(place.real, PLACE_DECIMALS)
        bus["y_km"] = round(place.imag, PLACE_DECIMALS)


def _km_per_unit(places: dict[str, complex], lines: list[Row]) -> float | None:
    """The median of a line's length over the distance between its ends. None if no line tells."""
    scales = []
    for line in lines:
        if line["from_bus"] not in places or line["to_bus"] not in places:
            continue
        distance = abs(places[line["from_bus"]] - places[line["to_bus"]])
        if distance and line["length_km"]:
            scales.append(line["length_km"] / distance)
    return float(np.median(scales)) if scales else None


def _in_km(places: dict[str, complex], km_per_unit: float) -> dict[str, complex]:
    """From the network's centre."""
    centre = np.mean(list(places.values()))
    in_degrees = LEAST_KM_PER_DEGREE < km_per_unit < MOST_KM_PER_DEGREE and abs(centre.imag) < HIGHEST_LATITUDE
    # Away from the equator, a degree of longitude is shorter than one of latitude.
    x_share = math.cos(math.radians(centre.imag)) if in_degrees else 1.0
    places_km = {}
    for bus, place in places.items():
        offset = place - centre
        places_km[bus] = complex(offset.real * x_share, offset.imag) * km_per_unit
    return places_km


def _place_at_neighbours(places: dict[str, complex], lines: list[Row]) -> None:
    """Put each bus that has no place at the nearest one that has."""
    starts = [(ROOT, bus) for bus in places]
    for bus, neighbour in reachable(ROOT, starts + _arcs(lines)).items():
        places.setdefault(bus, places.get(neighbour, 0j))


def _arcs(lines: list[Row]) -> list[tuple[str, str]]:
    """The lines' ends, both ways round."""
    arcs = []
    for line in lines:
        arcs.append((line["from_bus"], line["to_bus"]))
        arcs.append((line["to_bus"], line["from_bus"]))
    return arcs


def _parents(draft: Draft) -> dict[str, str]:
    """Each bus's neighbour towards its substation, parents first. Buses that are dark hang on their ties."""
    lines = draft.tables["lines"]
    closed = [line for line in lines if not line.get("normally_open")]
    starts = [(ROOT, substation["bus"]) for substation in draft.tables["substations"]]
    parents = reachable(ROOT, starts + _arcs(closed))
    for bus, parent in reachable(ROOT, starts + _arcs(lines)).items():
        parents.setdefault(bus, parent)
    del parents[ROOT]
    return parents


def _drawn_tree(draft: Draft) -> dict[str, complex]:
    """Each subtree gets a sector as wide as its share of the leaves."""
    parents = _parents(draft)
    lengths_km = {arc: line["length_km"] for line in draft.tables["lines"] for arc in _arcs([line])}
    n_leaves = Counter[str]()
    for bus in reversed(parents):
        n_leaves[bus] = n_leaves[bus] or 1
        n_leaves[parents[bus]] += n_leaves[bus]
    places = {ROOT: 0j}
    first_free = {ROOT: 0}  # where the free part of each bus's sector begins, in leaves
    for bus, parent in parents.items():
        first_free[bus] = first_free[parent]
        first_free[parent] += n_leaves[bus]
        angle = 2 * math.pi * (first_free[bus] + n_leaves[bus] / 2) / n_leaves[ROOT]
        direction = complex(math.cos(angle), math.sin(angle))
        length_km = max(lengths_km.get((parent, bus), ROOT_TO_SUBSTATION_KM), SHORTEST_DRAWN_KM)
        places[bus] = places[parent] + length_km * direction
    return places
