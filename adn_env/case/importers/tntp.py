"""Roads from TNTP files: NAME_net.tntp, with NAME_node.tntp and NAME_flow.tntp if they lie beside it."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from adn_env.case import Case, tables
from adn_env.case.graphs import reachable
from adn_env.case.importers.defaults import nearest_node
from adn_env.case.importers.draft import some
from adn_env.case.text import read_text, validated
from adn_env.errors import CaseError

LINK_COLUMNS = ("init_node", "term_node", "capacity", "length", "free_flow_time", "b", "power")


def _rows(path: Path, columns: tuple[str, ...]) -> tuple[dict[str, str], list[tuple[int, list[float]]]]:
    """The metadata, and each row's line number and first values."""
    metadata, rows = {}, list[tuple[int, list[float]]]()
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if tag := re.match(r"\s*<([^>]*)>(.*)", line):
            metadata[tag[1].upper()] = tag[2].strip()
            continue
        cells = re.sub("[;:]", " ", line.partition("~")[0]).split()
        if not cells or (not rows and not cells[0][0].isdigit()):
            continue
        values = []
        for name, cell in zip(columns, cells + [""] * len(columns), strict=False):
            if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", cell, re.A) or not abs(float(cell)) < 1e15:
                raise CaseError(f"{path}, line {number}, column {name}: expected a number, got {cell!r:.40}")
            values.append(float(cell))
        rows.append((number, values))
    if not rows:
        raise CaseError(f"{path}: no rows of {', '.join(columns)}")
    return metadata, rows


def _beside(path: Path, kind: str) -> Path | None:
    name = re.sub(r"net(?=\.\w+$)", kind, path.name.lower())
    return next((other for other in path.parent.iterdir() if other.name.lower() == name != path.name.lower()), None)


def _places(case: Case, path: Path, names: list[str], notes: list[str]) -> list[dict[str, float | str]]:
    if node_file := _beside(path, "node"):
        given = {f"{node:.15g}": (x, y) for _, (node, x, y) in _rows(node_file, ("node", "x", "y"))[1]}
        if missing := [name for name in names if name not in given]:
            raise CaseError(f"{node_file}: no place for nodes {some(missing)}")
        places = np.array([given[name] for name in names])
    else:
        side = math.ceil(math.sqrt(len(names)))
        places = np.array([divmod(at, side) for at in range(len(names))], float)
        notes.append("No node file lies beside the roads, so their nodes are set out in rows.")
    buses = np.array([(bus.x_km, bus.y_km) for bus in case.buses])
    places = buses.min(0) + (places - places.min(0)) / np.maximum(np.ptp(places, axis=0), 1e-12) * np.ptp(buses, axis=0)
    notes.append("The road map is stretched over the network, and each bus and crew goes to the nearest road node.")
    return [{"id": name, "x_km": x, "y_km": y} for name, (x, y) in zip(names, places.round(4).tolist(), strict=True)]


def with_tntp_roads(case: Case, path: Path, notes: list[str]) -> Case:
    """The case on these roads in place of its own."""
    metadata, links = _rows(path, LINK_COLUMNS)
    if metadata.get("NUMBER OF LINKS", "").isdecimal() and int(metadata["NUMBER OF LINKS"]) != len(links):
        raise CaseError(f"{path}: says it has {metadata['NUMBER OF LINKS']} links, and has {len(links)}")
    flow_file = _beside(path, "flow")
    volumes = (
        {(a, b): volume for _, (a, b, volume) in _rows(flow_file, ("from", "to", "volume"))[1]} if flow_file else {}
    )
    notes.append(
        "Road times are in minutes. "
        + (
            f"Traffic is that of {flow_file.name}, all day."
            if flow_file
            else "No flow file lies beside them, so roads are empty."
        )
    )
    first_through = int(metadata["FIRST THRU NODE"]) if metadata.get("FIRST THRU NODE", "").isdecimal() else 1
    classes, roads = dict[tuple[float, float], tables.RoadClass](), list[tables.Road]()
    for number, (start, end, capacity, length, minutes, alpha, beta) in links:
        place = f"{path}, line {number}"
        if flow_file and (start, end) not in volumes:
            raise CaseError(f"{flow_file}: no volume for the link from {start:.15g} to {end:.15g}")
        shape = {
            "id": f"bpr-{len(classes) + 1}",
            "bpr_alpha": alpha,
            "bpr_beta": beta,
            "speed_km_h": 50,
            "capacity_veh_h": 1000,
        }
        kind = classes.setdefault((alpha, beta), validated(tables.RoadClass, shape, place))
        row = {"id": str(len(roads) + 1), "from_node": f"{start:.15g}", "to_node": f"{end:.15g}", "road_class": kind.id}
        sizes = {
            "length_km": length,
            "free_flow_min": minutes,
            "capacity_veh_h": capacity,
            "flow_veh_h": volumes.get((start, end), 0),
        }
        if min(start, end) >= first_through:
            roads.append(validated(tables.Road, row | sizes | {"one_way": True}, place))
    if not roads:
        raise CaseError(f"{path}: no link joins two through nodes")
    arcs = [(road.from_node, road.to_node) for road in roads]
    hub = arcs[len(arcs) // 2][0]
    usable = reachable(hub, arcs).keys() & reachable(hub, [(end, start) for start, end in arcs]).keys()
    roads = [road for road in roads if road.from_node in usable and road.to_node in usable]
    if len(roads) < len(links):
        notes.append(f"{len(links) - len(roads)} links are left out: they lead to zones, or have no way back.")
    nodes = _places(case, path, sorted(usable, key=float), notes)
    old = {node.id: node for node in case.road_nodes}
    return replace(
        case.with_overrides({"traffic.profile": None}),
        buses=tuple(bus.model_copy(update={"road_node": None}) for bus in case.buses),
        road_nodes=tuple(map(tables.RoadNode.model_validate, nodes)),
        road_classes=tuple(classes.values()),
        roads=tuple(roads),
        trips=(),
        crews=tuple(
            tables.Crew(id=crew.id, road_node=nearest_node(nodes, old[crew.road_node].x_km, old[crew.road_node].y_km))
            for crew in case.crews
        ),
    )
