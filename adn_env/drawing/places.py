"""Where the buses are drawn: on their own coordinates, or as a one-line diagram that Graphviz lays out."""

from collections import Counter

import numpy as np
from scipy.spatial import KDTree

from adn_env.case import Case
from adn_env.core.compiled import Array
from adn_env.support.errors import InputError
from adn_env.support.graphs import reachable

LAYOUTS = ("auto", "map", "one-line")
MAP_SIZE_PX = np.array([776.0, 520.0])
MARGIN_PX = 30.0  # for the marks beside the outermost buses
CROWDED_PX = 5.0  # buses that are nearer overlap
CROWDED_SHARE = 0.3  # of the buses. A map with more gives way to the diagram
MOST_BUSES_IN_DIAGRAM = 400  # a larger network is no clearer as one
LEAST_EXTENT_KM = 1e-9
ROOT = -1  # stands above the substations


def own_places_km(case: Case) -> Array:
    """By bus of `case`, its x and y."""
    return np.array([(bus.x_km, bus.y_km) for bus in case.buses])


def fitted_px_per_km(places_km: Array) -> float:
    """The scale at which all of `places_km` just fit the map."""
    extent_km = np.ptp(places_km, axis=0)
    if extent_km.max() < LEAST_EXTENT_KM:
        return 1.0
    return float(((MAP_SIZE_PX - 2 * MARGIN_PX) / np.maximum(extent_km, LEAST_EXTENT_KM)).min())


def check_layout(layout: str) -> None:
    """Refuse a `layout` that is not known."""
    if layout not in LAYOUTS:
        raise InputError(f"layout: expected one of {', '.join(LAYOUTS)}, got {layout!r}")


def is_one_line(case: Case, layout: str) -> bool:
    """Whether `case` is drawn as a diagram under `layout`, one of LAYOUTS. A diagram has no roads, and so no debris."""
    check_layout(layout)
    places_km = own_places_km(case)
    has_coordinates = np.ptp(places_km, axis=0).max() >= LEAST_EXTENT_KM
    if layout == "one-line" or not has_coordinates:
        return True
    if layout == "map" or case.settings.debris or len(places_km) > MOST_BUSES_IN_DIAGRAM:
        return False
    places_px = places_km * fitted_px_per_km(places_km)
    distances_px, _ = KDTree(places_px).query(places_px, k=2)
    return bool((distances_px[:, 1] < CROWDED_PX).mean() > CROWDED_SHARE)


def _parents(case: Case) -> dict[int, int]:
    """Each bus's neighbour towards its substation, parents first. A part with no normal line to one hangs on a tie."""
    position = case.positions("buses")
    starts = [(ROOT, position[substation.bus]) for substation in case.substations]
    normal_arcs: list[tuple[int, int]] = []
    tie_arcs: list[tuple[int, int]] = []
    for line in case.lines:
        ends = (position[line.from_bus], position[line.to_bus])
        (tie_arcs if line.normally_open else normal_arcs).extend([ends, ends[::-1]])
    parents = reachable(ROOT, starts + normal_arcs)
    for bus, parent in reachable(ROOT, starts + normal_arcs + tie_arcs).items():
        parents.setdefault(bus, parent)
    del parents[ROOT]
    return parents | {bus: ROOT for bus in range(len(case.buses)) if bus not in parents}


def one_line_places(case: Case) -> Array:
    """By bus of `case`, its place on the map, in pixels. Feeders run to the right, each main in one row."""
    import pygraphviz

    parents = _parents(case)
    n_beyond = Counter[int]()
    for bus in reversed(parents):
        n_beyond[parents[bus]] += n_beyond[bus] + 1
    main_child: dict[int, int] = {}
    for bus in sorted(parents, key=n_beyond.__getitem__):
        main_child[parents[bus]] = bus

    graph = pygraphviz.AGraph(directed=True, rankdir="LR", splines="none")
    graph.node_attr.update(shape="point", label="")
    row_of = {ROOT: ROOT}
    for bus, parent in parents.items():  # by number, so that no id is read as Graphviz's language
        row_of[bus] = row_of[parent] if parent != ROOT and main_child[parent] == bus else bus
        graph.add_node(bus, group=row_of[bus])
        if parent != ROOT:
            graph.add_edge(parent, bus)
    graph.layout("dot")

    places = np.array([graph.get_node(bus).attr["pos"].split(",") for bus in range(len(case.buses))], float)
    extent = np.ptp(places, axis=0)
    return places * (MAP_SIZE_PX - 2 * MARGIN_PX) / np.where(extent > 0, extent, 1.0)
