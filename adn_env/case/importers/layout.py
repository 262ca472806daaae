"""Lengths and places, for networks that come without."""

import math
from collections import Counter

import numpy as np

from adn_env.case.graphs import reachable
from adn_env.case.importers.draft import Draft

OHM_PER_KM = 0.6
LENGTH_RANGE_KM = (0.05, 5.0)


def add_lengths(draft: Draft) -> None:
    missing = [line for line in draft.tables["lines"] if line.get("length_km") is None]
    for line in missing:
        length_km = math.hypot(line["r_ohm"], line["x_ohm"]) / OHM_PER_KM
        line["length_km"] = round(min(max(length_km, LENGTH_RANGE_KM[0]), LENGTH_RANGE_KM[1]), 3)
    if missing:
        low_km, high_km = LENGTH_RANGE_KM
        draft.notes.append(
            f"Line lengths come from impedance at {OHM_PER_KM} ohm/km, kept within {low_km} to {high_km:g} km."
        )


def add_places(draft: Draft) -> None:
    """The file's places, in whatever unit, are scaled to the lines' lengths. Without any, the tree is drawn."""
    buses, lines = {bus["id"]: bus for bus in draft.tables["buses"]}, draft.tables["lines"]
    places = {name: complex(bus["x_km"], bus["y_km"]) for name, bus in buses.items() if "x_km" in bus}
    spans = [
        (line, places[line["from_bus"]] - places[line["to_bus"]])
        for line in lines
        if line["from_bus"] in places and line["to_bus"] in places
    ]
    if scales := [line["length_km"] / abs(span) for line, span in spans if span and line["length_km"]]:
        centre, scale = np.mean(list(places.values())), float(np.median(scales))
        squeeze = math.cos(math.radians(centre.imag)) if 30 < scale < 300 and abs(centre.imag) < 85 else 1.0  # degrees
        places = {
            name: complex((at - centre).real * squeeze, (at - centre).imag) * scale for name, at in places.items()
        }
        arcs = [("", name) for name in places] + [pair for line in lines for pair in _both_ways(line)]
        for name, before in reachable("", arcs).items():
            places.setdefault(name, places.get(before, 0j))
        draft.notes.append("The file's coordinates are scaled to km so that they fit the lines' lengths.")
    else:
        places = _drawn_tree(draft)
        draft.notes.append("Coordinates are synthetic: each feeder is drawn as a tree, with its lines' lengths.")
    for name, bus in buses.items():
        bus["x_km"], bus["y_km"] = round(places.get(name, 0j).real, 4), round(places.get(name, 0j).imag, 4)


def _both_ways(line: dict[str, str]) -> list[tuple[str, str]]:
    return [(line["from_bus"], line["to_bus"]), (line["to_bus"], line["from_bus"])]


def _drawn_tree(draft: Draft) -> dict[str, complex]:
    """Each subtree gets a sector as wide as its share of the leaves."""
    lines = draft.tables["lines"]
    roots = [("", row["bus"]) for row in draft.tables["substations"]]
    before = reachable(
        "", roots + [pair for line in lines if not line.get("normally_open") for pair in _both_ways(line)]
    )
    for name, parent in reachable("", roots + [pair for line in lines for pair in _both_ways(line)]).items():
        before.setdefault(name, parent)
    del before[""]
    length_km = {pair: line["length_km"] for line in lines for pair in _both_ways(line)}
    leaves = Counter[str]()
    for name in reversed(before):
        leaves[name] = leaves[name] or 1
        leaves[before[name]] += leaves[name]
    places, first_free = {"": 0j}, {"": 0}
    for name, parent in before.items():
        first_free[name] = first_free[parent]
        first_free[parent] += leaves[name]
        angle = 2 * math.pi * (first_free[name] + leaves[name] / 2) / leaves[""]
        places[name] = places[parent] + max(length_km.get((parent, name), 0.5), 0.02) * complex(
            math.cos(angle), math.sin(angle)
        )
    return places
