"""Trucks: storage that moves between stations, and gives nothing on the way."""

import numpy as np

from adn_env.case import Case, tables
from adn_env.core import records as r
from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.workspace import Workspace
from adn_env.devices import storage
from adn_env.devices.common import Fields, count_limit
from adn_env.roads.routes import trip_steps


def fields(truck: tables.Truck, case: Case) -> Fields:
    """The fields of UNIT for a row of trucks.csv in `case`."""
    return {
        **storage.fields(truck, case),
        "kind": r.TRUCK,
        "station": [station.bus for station in case.stations].index(truck.bus),
        "install_min": truck.install_min,
        "max_trips": count_limit(truck.max_trips),
        "speed_km_h": truck.speed_km_h,
    }


def build_stations(case: Case) -> Array:
    """`world.stations` for `case`."""
    return np.array([case.position("buses", station.bus) for station in case.stations], np.int64)


def build_distances(case: Case) -> Array:
    """`world.distances` for `case`. A row serves both directions unless the other has its own."""
    if not case.distances:
        return np.zeros((0, 0), r.DISTANCE)
    position = {station.bus: index for index, station in enumerate(case.stations)}
    ways = {(way.to_bus, way.from_bus): way for way in case.distances}
    ways |= {(way.from_bus, way.to_bus): way for way in case.distances}
    distances = np.zeros((len(position), len(position)), r.DISTANCE)
    for (start, end), way in ways.items():
        distance = distances[position[start], position[end]]
        distance.km = way.distance_km
        distance.congestion_min = way.congestion_min
    return distances


@kernel
def is_sent_away(unit: Record, now: Record, station: int) -> bool:
    """Whether an order to go to `station` asks the UNIT `unit`, in the UNIT_STATE `now`, to move."""
    return unit.kind == r.TRUCK and station != r.NONE and station != now.station


@kernel
def refusal_to_leave(unit: Record, now: Record) -> int:
    """Why the truck `unit`, in the UNIT_STATE `now`, cannot begin a trip; OBEYED if it can."""
    if now.wait_steps > 0:
        return r.BUSY
    if now.trips >= unit.max_trips:
        return r.OPERATION_LIMIT
    return r.OBEYED


@kernel
def depart(world: r.World, road_min: Array, unit: Record, now: Record, station: int, work: Workspace) -> float:
    """Begin a trip, and return its minutes on the road.

    Args:
        world: The roads and stations.
        road_min: Each road's present time.
        unit: The truck's UNIT.
        now: Its UNIT_STATE, which is moved to the end of the trip, with the steps to wait until then.
        station: Where it goes.
        work: Scratch space.
    """
    steps, on_road_min = trip_steps(world, road_min, unit, now.station, station, work)
    now.wait_steps = steps
    now.station = station
    now.bus = world.stations[station]
    now.trips += 1
    return on_road_min
