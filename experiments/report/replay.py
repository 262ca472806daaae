"""What the page's script needs to draw an episode."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adn_env import Case
from adn_env.planning import bus_places_km, clock_text, island_colours, moving_places_km
from experiments.safety import Snapshot


def _frame(case: Case, snapshot: Snapshot, palette: dict[str, int]) -> dict[str, Any]:
    buses, colours = snapshot["buses"], island_colours(snapshot)
    crews_km, units_km = moving_places_km(case, snapshot)
    demand_kw, served_kw = (sum(bus[key] for bus in buses) for key in ("demand_kw", "served_kw"))
    n_open = sum(fault["open"] for fault in snapshot["faults"])
    stores = [
        [
            *place.round(3),
            unit["kind"],
            f"{unit['energy_kwh'] / row.capacity_kwh:.0%}" if hasattr(row, "capacity_kwh") else "",
        ]
        for row, unit, place in zip(case.units, snapshot["units"], units_km, strict=True)
        if unit["kind"] in ("substation", "generator", "storage", "truck")
    ]
    return {
        "clock": clock_text(snapshot, snapshot["time_min"]),
        "caption": f"{served_kw:,.0f} of {demand_kw:,.0f} kW served; open faults: {n_open}",
        "colours": [palette.setdefault(colours[bus["island"]], len(palette)) for bus in buses],
        "served": [
            round(100 * bus["served_kw"] / bus["demand_kw"]) if bus["demand_kw"] else 100 * bus["energized"]
            for bus in buses
        ],
        "lines": "".join("x" if line["damaged"] else "1" if line["closed"] else "0" for line in snapshot["lines"]),
        "failed": [
            case.position("buses", fault["bus"])
            for fault in snapshot["faults"]
            if fault["open"] and not fault["id"].startswith("line ")
        ],
        "marks": stores
        + [[*place.round(3), "crew", crew["id"]] for crew, place in zip(snapshot["crews"], crews_km, strict=True)],
    }


def replay_data(case: Case, replays: Mapping[str, Sequence[Snapshot]]) -> dict[str, Any]:
    at, nodes = case.positions("buses"), {node.id: (node.x_km, node.y_km) for node in case.road_nodes}
    palette: dict[str, int] = {}
    episodes = [
        {"policy": policy, "frames": [_frame(case, each, palette) for each in snapshots]}
        for policy, snapshots in replays.items()
    ]
    return {
        "buses": [[*np.round(place, 3), name] for name, place in bus_places_km(case).items()],
        "lines": [[at[line.from_bus], at[line.to_bus]] for line in case.lines],
        "roads": [[*nodes[road.from_node], *nodes[road.to_node]] for road in case.roads],
        "palette": list(palette),
        "episodes": episodes,
    }
