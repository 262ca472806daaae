"""All that is fixed in a case's picture: where its buses, lines, roads, units and labels go.

Places are in km, as the case gives them, and a one-line diagram counts a pixel as a km.
"""

import functools
from typing import NamedTuple

import numpy as np

from adn_env.case import Case
from adn_env.core.compiled import Array
from adn_env.drawing import styles
from adn_env.drawing.places import MAP_SIZE_PX, fitted_px_per_km, is_one_line, one_line_places, own_places_km
from adn_env.drawing.room import LINE_COST, Box, Room, Stand, directions, stand_beside, text_size_px

ROOMY_PX = 20.0  # buses are drawn at full size if the median line is so long
LEAST_BUS_SCALE = 0.35  # below this, only the buses that shed load are drawn
LEAST_LINE_SCALE = 0.45
LEAST_LABELLED_SCALE = 0.7
MAX_UNITS_WITH_RENEWABLES = 40  # among more units than this, PV and wind are left out
MAX_BUSES_WITH_BOWS = 1000
BOWS = np.array([0.0, *(sign * size for size in np.arange(1, 11) / 25 for sign in (1, -1))])  # over a line's length
BOW_POINTS = 25
CLEAR_PX = 9.0  # between a line and the buses that it passes
BOW_COST = 2.0  # in buses that are touched, for a bow as deep as its line is long
UNIT_DISTANCES_PX = np.array([17.0, 27.0, 39.0, 53.0])
LABEL_GAP_PX = 2.0
MOST_LINE_PX_UNDER_LABEL = 14
FULL_CHARGE = "100%"


class Layout(NamedTuple):
    """That of one case."""

    corner_km: Array  # the map's lower left
    px_per_km: float
    bus_scale: float  # on the size of a bus, up to 1
    buses_km: Array  # bus by x and y
    nodes_km: dict[str, Array]  # by road node. In a diagram it is at its nearest bus
    paths_km: list[Array]  # the points of each line, and then of each road that is drawn
    n_lines: int
    unit_stands: dict[int, Stand]  # by unit, for those that are drawn and never move
    label_offsets_px: dict[int, Array]  # by bus, for those whose id has room
    room: Room  # with all that in it

    def to_px(self, place_km: Array) -> Array:
        """Where `place_km` is on the map."""
        return (place_km - self.corner_km) * self.px_per_km

    def middle_km(self, line: int) -> Array:
        """That of the line at this position, `line`."""
        return _middle(self.paths_km[line])

    @property
    def line_scale(self) -> float:
        """On the width of the lines."""
        return max(self.bus_scale, LEAST_LINE_SCALE)


class _Keyed:
    """A case, hashed by its content."""

    def __init__(self, case: Case) -> None:
        self.case = case

    def __hash__(self) -> int:
        return hash(self.case.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and other.case.digest == self.case.digest


def layout_of(case: Case, layout: str = "auto") -> Layout:
    """That of `case`. The `layout` is `map`, `one-line`, or `auto` for the map unless its buses overlap."""
    return _remembered(_Keyed(case), layout)


@functools.lru_cache(maxsize=4)
def _remembered(keyed: _Keyed, layout: str) -> Layout:
    case = keyed.case
    nodes_km = {node.id: np.array([node.x_km, node.y_km]) for node in case.road_nodes}
    if is_one_line(case, layout):
        buses_km = one_line_places(case)
        nodes_km = {node: buses_km[_bus_nearest(case, node, place_km)] for node, place_km in nodes_km.items()}
        roads_km = []
    else:
        buses_km = own_places_km(case)
        roads_km = [np.array([nodes_km[road.from_node], nodes_km[road.to_node]]) for road in case.roads]

    all_km = np.vstack([buses_km, *nodes_km.values()])
    px_per_km = fitted_px_per_km(all_km)
    lines_km = _line_paths_km(case, buses_km, px_per_km)
    lengths_px = [px_per_km * np.hypot(*(path[-1] - path[0])) for path in lines_km if (path[-1] != path[0]).any()]
    drawn = Layout(
        corner_km=(all_km.min(axis=0) + all_km.max(axis=0)) / 2 - MAP_SIZE_PX / 2 / px_per_km,
        px_per_km=px_per_km,
        bus_scale=min(float(np.median(lengths_px or ROOMY_PX)) / ROOMY_PX, 1.0),
        buses_km=buses_km,
        nodes_km=nodes_km,
        paths_km=lines_km + roads_km,
        n_lines=len(lines_km),
        unit_stands={},
        label_offsets_px={},
        room=Room(),
    )
    _note_network(drawn)
    _stand_units(case, drawn)
    if drawn.bus_scale >= LEAST_LABELLED_SCALE:
        _label_buses(case, drawn)
    return drawn


def _bus_nearest(case: Case, node: str, place_km: Array) -> int:
    for position, bus in enumerate(case.buses):
        if bus.road_node == node:
            return position
    return int(np.hypot(*(own_places_km(case) - place_km).T).argmin())


def _middle(path: Array) -> Array:
    return (path[len(path) // 2] + path[(len(path) - 1) // 2]) / 2


def _line_paths_km(case: Case, buses_km: Array, px_per_km: float) -> list[Array]:
    """Straight, but a tie bows round the buses in its way, and so does a line whose ends another already joins."""
    position = case.positions("buses")
    joined: set[frozenset[int]] = set()
    paths_km = []
    for line in case.lines:
        ends = [position[line.from_bus], position[line.to_bus]]
        is_parallel = frozenset(ends) in joined
        joined.add(frozenset(ends))
        if (line.normally_open or is_parallel) and len(buses_km) <= MAX_BUSES_WITH_BOWS:
            others_px = np.delete(buses_km, ends, axis=0) * px_per_km
            paths_km.append(_bowed_px(buses_km[ends] * px_per_km, others_px, must_bow=is_parallel) / px_per_km)
        else:
            paths_km.append(buses_km[ends])
    return paths_km


def _bowed_px(ends_px: Array, others_px: Array, must_bow: bool) -> Array:
    """The flattest parabola between two ends that keeps clear of the other buses, or else touches them least."""
    start_px, end_px = ends_px
    along_px = end_px - start_px
    across_px = np.array([-along_px[1], along_px[0]])
    shares = np.linspace(0, 1, BOW_POINTS)[:, np.newaxis]

    def path_px(bow: float) -> Array:
        return start_px + shares * along_px + 4 * bow * shares * (1 - shares) * across_px

    def cost(bow: float) -> float:
        touches = (1 - distances_to_path(others_px, path_px(bow)) / CLEAR_PX).clip(min=0)
        return float(touches.sum()) + BOW_COST * bow**2

    bow = min(BOWS[np.abs(BOWS) > 0.1] if must_bow else BOWS, key=cost)
    return path_px(bow) if bow else ends_px


def distances_to_path(points: Array, path: Array) -> Array:
    """How far each of the `points` is from the nearest segment of `path`."""
    segments = np.diff(path, axis=0)
    from_starts = points[:, np.newaxis] - path[:-1]
    squared_lengths = np.maximum((segments**2).sum(axis=1), np.finfo(float).tiny)
    shares = ((from_starts * segments).sum(axis=2) / squared_lengths).clip(0, 1)
    return np.linalg.norm(from_starts - shares[..., np.newaxis] * segments, axis=2).min(axis=1)


def _note_network(layout: Layout) -> None:
    for path_km in layout.paths_km[: layout.n_lines]:
        layout.room.add_path(layout.to_px(path_km))
    if layout.bus_scale < LEAST_BUS_SCALE:
        return
    size_px = np.full(2, 2 * styles.BUS_RADIUS_PX * layout.bus_scale)
    for place_px in layout.to_px(layout.buses_km):
        layout.room.take(Box(place_px, size_px))
    for line in range(layout.n_lines):  # a fault may come to stand there
        layout.room.take(
            Box(layout.to_px(layout.middle_km(line)), np.full(2, 2 * styles.MARK_RADIUS_PX)), LINE_COST / 8
        )


def _stand_units(case: Case, layout: Layout) -> None:
    left_out = {truck.id for truck in case.trucks}
    if len(case.units) > MAX_UNITS_WITH_RENEWABLES:
        left_out |= {unit.id for unit in case.renewables}
    for position, unit in enumerate(case.units):
        if unit.id in left_out:
            continue
        label_width_px = text_size_px(FULL_CHARGE, styles.LABEL_PX)[0] if hasattr(unit, "capacity_kwh") else 0.0
        place_px = layout.to_px(layout.buses_km[case.position("buses", unit.bus)])
        stand = stand_beside(layout.room, place_px, styles.GAUGE_RADIUS_PX, label_width_px, UNIT_DISTANCES_PX)
        layout.unit_stands[position] = stand


def bus_label_size_px(bus_id: str) -> Array:
    """The room that the label `bus_id` takes, with a gap to the next."""
    return text_size_px(bus_id, styles.BUS_LABEL_PX) + np.array([LABEL_GAP_PX, 0.0])


def _label_buses(case: Case, layout: Layout) -> None:
    """Each id goes where it covers least, and below its bus if it can. One that finds no room is left out."""
    gap_px = styles.BUS_RADIUS_PX * layout.bus_scale + LABEL_GAP_PX
    for position, bus in enumerate(case.buses):
        place_px = layout.to_px(layout.buses_km[position])
        size_px = bus_label_size_px(bus.id)
        boxes = [Box(place_px - np.sign(direction) * (gap_px + size_px / 2), size_px) for direction in directions()]
        box = min(filter(layout.room.is_free, boxes), key=layout.room.cost, default=None)
        if box is not None and layout.room.cost(box) <= MOST_LINE_PX_UNDER_LABEL * LINE_COST:
            layout.room.take(box)
            layout.label_offsets_px[position] = box.middle_px - place_px
