"""A snapshot as a picture."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from adn_env.case import Case
from adn_env.core.compiled import Array

Snapshot = dict[str, Any]
GRID, DARK, FAULT, ROAD, CREW = "#1f6fb2", "#8a8f98", "#d62728", "#eee9df", "#111111"
ISLANDS = ("#2a9d5c", "#e08a00", "#8e5bc4", "#12a5b0", "#c2579a", "#8a7a1c")
MARKERS = {"substation": "s", "generator": "h", "pv": "*", "wind": "2", "storage": "D", "truck": "P", "svc": "d"}
PLAIN_TEXT: dict[Any, Any] = {"text.parse_math": False}  # a name with dollars in it is still a name
MAX_LABELLED_BUSES = 100


def island_colours(snapshot: Snapshot) -> dict[str | None, str]:
    """By the `island` of a bus. A unit's island keeps its colour from step to step."""
    colours: dict[str | None, str] = {None: DARK}
    for number, unit in enumerate(snapshot["units"]):
        if unit["reference"]:
            colours[unit["bus"]] = GRID if unit["kind"] == "substation" else ISLANDS[number % len(ISLANDS)]
    return colours


def bus_places_km(case: Case) -> dict[str, Array]:
    """A case with no coordinates is drawn on a circle."""
    places = np.array([(bus.x_km, bus.y_km) for bus in case.buses])
    if not np.ptp(places, axis=0).any():
        angles = np.linspace(0, 2 * np.pi, len(places), endpoint=False)
        places = np.c_[np.cos(angles), np.sin(angles)]
    return dict(zip(case.positions("buses"), places, strict=True))


def moving_places_km(case: Case, snapshot: Snapshot) -> tuple[list[Array], list[Array]]:
    """Of each crew and each unit. One that is under way is drawn half way along."""
    buses, nodes = (bus_places_km(case), {node.id: np.array([node.x_km, node.y_km]) for node in case.road_nodes})
    crews = [
        (nodes[crew["road_node"]] + nodes[crew["coming_from"] or crew["road_node"]]) / 2 for crew in snapshot["crews"]
    ]
    return crews, [(buses[unit["bus"]] + buses[unit["bound_for"] or unit["bus"]]) / 2 for unit in snapshot["units"]]


def clock_text(snapshot: Snapshot, time_min: float) -> str:
    hours, minutes = divmod(round(snapshot["start_hour"] * 60 + time_min), 60)
    return f"{hours % 24:02d}:{minutes:02d}"


def _draw_network(axes: Axes, case: Case, snapshot: Snapshot) -> None:
    at, nodes = bus_places_km(case), {node.id: (node.x_km, node.y_km) for node in case.road_nodes}
    buses, by_island = snapshot["buses"], island_colours(snapshot)
    colour = {bus["id"]: by_island[bus["island"]] for bus in buses}
    axes.add_collection(
        LineCollection([(nodes[road.from_node], nodes[road.to_node]) for road in case.roads], colors=ROAD, lw=7)
    )
    for closed, style, width in ((True, "solid", 2.2), (False, "dotted", 1.2)):
        lines = [line for line in snapshot["lines"] if line["closed"] == closed]
        colours = [FAULT if line["damaged"] else colour[line["from_bus"]] if closed else DARK for line in lines]
        ends = [(at[line["from_bus"]], at[line["to_bus"]]) for line in lines]
        axes.add_collection(LineCollection(ends, colors=colours, linestyles=style, lw=width))
    served = np.array(
        [bus["served_kw"] / bus["demand_kw"] if bus["demand_kw"] else float(bus["energized"]) for bus in buses]
    )
    size, places = min(2400 / len(buses), 60), np.array(list(at.values())).T
    axes.scatter(places[0], places[1], size, "white", edgecolors=list(colour.values()), zorder=3)
    axes.scatter(places[0], places[1], size * served, list(colour.values()), linewidths=0, zorder=4)
    for name, place in at.items() if len(at) <= MAX_LABELLED_BUSES else ():
        axes.annotate(name, tuple(place), (4, -10), textcoords="offset points", fontsize=6, color="#555555")
    broken = [(at[line["from_bus"]] + at[line["to_bus"]]) / 2 for line in snapshot["lines"] if line["damaged"]]
    broken += [
        at[fault["bus"]] for fault in snapshot["faults"] if fault["open"] and not fault["id"].startswith("line ")
    ]
    x_km, y_km = np.reshape(broken, (-1, 2)).T
    axes.scatter(x_km, y_km, 90, FAULT, marker="X", edgecolors="white", zorder=5)


def _draw_movers(axes: Axes, case: Case, snapshot: Snapshot) -> None:
    crews_km, units_km = moving_places_km(case, snapshot)
    taken: dict[tuple[float, ...], int] = {}
    up_km = 0.04 * np.ptp(np.array(list(bus_places_km(case).values())), axis=0).max()

    def mark(place: Array, marker: str, colour: str, label: str) -> None:
        key = tuple((place / up_km).round())
        taken[key] = taken.get(key, 0) + 1
        x_km, y_km = place[0], place[1] + up_km * (0.75 * taken[key] - 0.1)
        axes.plot(x_km, y_km, marker=marker, color=colour, markersize=10 if marker in "*2" else 7, zorder=6)
        axes.annotate(label, (x_km, y_km), (7, -2), textcoords="offset points", fontsize=7, zorder=7)

    for row, unit, place in zip(case.units, snapshot["units"], units_km, strict=True):
        if len(case.units) <= 40 or unit["kind"] not in ("pv", "wind"):
            charge = f"{unit['energy_kwh'] / row.capacity_kwh:.0%}" if hasattr(row, "capacity_kwh") else ""
            active = unit["reference"] or abs(unit["p_kw"]) + abs(unit["q_kvar"]) > 0.5
            mark(place, MARKERS[unit["kind"]], ISLANDS[1] if active else DARK, charge)
    for crew, place in zip(snapshot["crews"], crews_km, strict=True):
        mark(place, "^", CREW, crew["id"] + " at work" * crew["working"])


def draw(axes: Axes, case: Case, snapshot: Snapshot) -> None:
    _draw_network(axes, case, snapshot)
    _draw_movers(axes, case, snapshot)
    demand_kw, served_kw = (sum(bus[key] for bus in snapshot["buses"]) for key in ("demand_kw", "served_kw"))
    n_open = sum(fault["open"] for fault in snapshot["faults"])
    clock = clock_text(snapshot, snapshot["time_min"])
    axes.set_title(
        f"{case.name}   {clock}   {served_kw:,.0f} of {demand_kw:,.0f} kW served   open faults: {n_open}", fontsize=10
    )
    axes.set_aspect("equal", "datalim")
    axes.margins(0.07)
    axes.set_axis_off()
    kinds = {unit["kind"] for unit in snapshot["units"]}
    keys: dict[str, Any] = {
        "on the grid": ("o", GRID),
        "island": ("o", ISLANDS[0]),
        "dark": ("o", DARK),
        "fault": ("X", FAULT),
    }
    keys |= {kind: (marker, ISLANDS[1]) for kind, marker in MARKERS.items() if kind in kinds}
    keys |= {"crew": ("^", CREW)} if case.crews else {}
    handles = [
        Line2D([], [], marker=marker, color=colour, ls="", label=label) for label, (marker, colour) in keys.items()
    ]
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        ncols=12,
        frameon=False,
        fontsize=7,
        handletextpad=0.1,
        columnspacing=0.8,
    )


def render_rgb(case: Case, snapshot: Snapshot) -> Array:
    """560 by 960 pixels. A bus is filled as far as its load is served."""
    with rc_context(PLAIN_TEXT):
        figure = Figure((9.6, 5.6), dpi=100)
        draw(figure.add_axes((0.01, 0.05, 0.98, 0.89)), case, snapshot)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3].copy()
