"""One step as the strokes, symbols and labels that show it. It holds only what a policy knows as the step ends."""

import bisect
from collections import defaultdict
from typing import NamedTuple

from adn_env.case import Case
from adn_env.drawing.layout import Layout
from adn_env.drawing.marks import Mark, Marks, Row, Way, open_faults
from adn_env.sim.snapshot import Snapshot

CHANCE_LIMITS = (1 / 3, 2 / 3)  # of a fault in a section
CHANCE_STROKES = ("damage unlikely", "damage possible", "damage likely")
SHED_SHARE = 0.005  # a bus counts as served, or as shed, within this share of its demand


class Scene(NamedTuple):
    """Names are those of `styles`."""

    clock: str
    caption: str
    strokes: dict[str, list[int]]  # by name, positions in the layout's paths
    buses: dict[str, list[int]]  # by the name of their symbol
    labelled: list[int]  # the buses whose id is shown
    ways: list[Way]
    marks: list[Mark]  # from the bottom up


def clock_text(snapshot: Snapshot, time_min: float) -> str:
    """A time of day, such as "06:45".

    Args:
        snapshot: Any step of the episode, for the hour at which it started.
        time_min: Since that start.
    """
    since_midnight_min = round(snapshot["start_hour"] * 60 + time_min)
    hours, minutes = divmod(since_midnight_min, 60)
    return f"{hours % 24:02d}:{minutes:02d}"


def scene_of(case: Case, layout: Layout, snapshot: Snapshot) -> Scene:
    """What the picture of a step shows.

    Args:
        case: The case that was played.
        layout: Its own.
        snapshot: One of its steps.
    """
    sources = sources_by_island(snapshot)
    source_of_bus = {bus["id"]: sources[bus["island"]] for bus in snapshot["buses"]}
    strokes = _road_strokes(case, layout, snapshot) | _bands(case, snapshot)
    faulty = {fault["id"] for fault in open_faults(snapshot)}
    for position, line in enumerate(snapshot["lines"]):
        is_whole = line["closed"] and f"line {line['id']}" not in faulty
        strokes.setdefault(source_of_bus[line["from_bus"]] if is_whole else "open", []).append(position)

    buses = defaultdict(list)
    for position, bus in enumerate(snapshot["buses"]):
        buses[_bus_symbol(bus, source_of_bus[bus["id"]])].append(position)

    marks = Marks(case, layout, snapshot)
    served_kw = sum(bus["served_kw"] for bus in snapshot["buses"])
    demand_kw = sum(bus["demand_kw"] for bus in snapshot["buses"])
    return Scene(
        clock=clock_text(snapshot, snapshot["time_min"]),
        caption=f"{served_kw:,.0f} of {demand_kw:,.0f} kW served; open faults: {len(faulty)}",
        strokes=strokes,
        buses=dict(buses),
        labelled=marks.clear_labels(),
        ways=marks.ways,
        marks=marks.marks,
    )


def sources_by_island(snapshot: Snapshot) -> dict[str | None, str]:
    """`grid`, `island` or `dark`, for each value that a bus's `island` has in `snapshot`."""
    sources: dict[str | None, str] = {None: "dark"}
    for unit in snapshot["units"]:
        if unit["reference"]:
            sources[unit["bus"]] = "grid" if unit["kind"] == "substation" else "island"
    return sources


def _bus_symbol(bus: Row, source: str) -> str:
    if source == "dark" or bus["served_kw"] >= (1 - SHED_SHARE) * bus["demand_kw"]:
        return f"{source} bus"
    is_shed = bus["served_kw"] <= SHED_SHARE * bus["demand_kw"]
    return f"{source} bus, {'shed' if is_shed else 'part shed'}"


def _road_strokes(case: Case, layout: Layout, snapshot: Snapshot) -> dict[str, list[int]]:
    roads = list(range(layout.n_lines, len(layout.paths_km)))
    strokes = {"road": roads}
    for state in ("closed", "slowed") if roads else ():
        blocked = {roads[case.position("roads", road["id"])] for road in snapshot.get("roads", []) if road[state]}
        strokes[f"{state} road"] = sorted(blocked)
    return strokes


def _bands(case: Case, snapshot: Snapshot) -> dict[str, list[int]]:
    """Under the unpatrolled lines, by the chance that their section has a fault."""
    bands: dict[str, list[int]] = defaultdict(list)
    for section in snapshot.get("sections", []):
        if not section["patrolled"]:
            bands[CHANCE_STROKES[bisect.bisect(CHANCE_LIMITS, section["damage_chance"])]] += case.sections[
                section["id"]
            ]
    return dict(bands)
