"""Tolerances, and ways to read a snapshot.

Comparisons in this package are written so that a NaN fails them: `not value <= limit`, never `value > limit`.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from adn_env import Case
from adn_env.planning import Array, Snapshot

KILO = 1000
MICROSIEMENS_PER_SIEMENS = 1e6
TOLERANCE_KW = 5e-3  # also for kvar, kVA and kWh
TOLERANCE_PU = 1e-6  # for voltages and states of charge
TOLERANCE_KM = 1e-9  # between road nodes that are equally near
Status = dict[str, Any]  # one element's row in a snapshot


def exceeds(value: float, limit: float | None) -> bool:
    """Whether a value is above its limit by more than `TOLERANCE_KW`.

    Args:
        value: A power, an energy, a time or a count.
        limit: In the same unit. None is no limit.
    """
    return limit is not None and not value <= limit + TOLERANCE_KW


def failing(holds: Array) -> list[int]:
    """The positions at which a rule is broken.

    Args:
        holds: Whether it holds at each.
    """
    return np.flatnonzero(~holds).tolist()


def column(rows: list[Status], name: str) -> Array:
    """One field of a snapshot's table, as numbers.

    Args:
        rows: The table.
        name: The field.
    """
    return np.array([row[name] for row in rows], float)


def buses_by_id(snapshot: Snapshot) -> dict[str, Status]:
    """Each bus's row.

    Args:
        snapshot: One step.
    """
    return {bus["id"]: bus for bus in snapshot["buses"]}


def injection_kva(status: Status) -> complex:
    """The complex power P + jQ that goes into the network.

    Args:
        status: The row of a bus or a unit.
    """
    return complex(status["p_kw"], status["q_kvar"])


def relief_kw(case: Case, now: Snapshot) -> dict[str, float]:
    """What demand response takes off each load.

    Args:
        case: The case played.
        now: One step.
    """
    by_load_kw: dict[str, float] = defaultdict(float)
    for response, status in zip(case.demand_response, now["demand_response"], strict=True):
        if status["active"]:
            by_load_kw[response.load] += response.p_kw
    return by_load_kw


def road_nodes_at(case: Case, bus_id: str) -> set[str]:
    """Where a vehicle stands when it is at a bus: the road node that the bus names, or any of the nearest.

    Args:
        case: One with roads.
        bus_id: The bus.
    """
    bus = case.buses[case.position("buses", bus_id)]
    if bus.road_node is not None:
        return {bus.road_node}
    away_km = {node.id: math.hypot(node.x_km - bus.x_km, node.y_km - bus.y_km) for node in case.road_nodes}
    least_km = min(away_km.values())
    return {node for node, distance_km in away_km.items() if distance_km <= least_km + TOLERANCE_KM}
