"""Link times by the BPR function, and shortest routes over them."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, World
from adn_env.core.structures import heap_pop, heap_push
from adn_env.core.workspace import Workspace


@kernel
def bpr_min(road: Record, flow_veh_h: float) -> float:
    return road.free_flow_min * (1 + road.alpha * (flow_veh_h / road.capacity_veh_h) ** road.beta)


@kernel
def find_routes(world: World, road_min: Array, origin: int, work: Workspace) -> None:
    """Dijkstra: set each node's `minutes` from `origin` in `work.routes`, and the `road` that arrives."""
    routes, roads, heap = work.routes, world.roads, work.heap
    for route in routes:
        route.minutes, route.road = math.inf, NONE
    routes[origin].minutes = 0.0
    size = heap_push(heap, 0, 0.0, origin)
    while size:
        minutes, node, size = heap_pop(heap, size)
        if minutes > routes[node].minutes:
            continue
        for road in range(world.first_road[node], world.first_road[node + 1]):
            route = routes[roads[road].to_node]
            if minutes + road_min[road] < route.minutes:
                route.minutes, route.road = minutes + road_min[road], road
                size = heap_push(heap, size, route.minutes, roads[road].to_node)


@kernel
def drive(world: World, road_min: Array, crew: Record, goal: int, minutes: float, work: Workspace) -> float:
    """Move a crew along the shortest route to `goal`, and return what is left of `minutes`.

    A crew finishes the road it is on, in the time that road took when it entered.
    """
    if crew.node != goal and crew.road_left_min < minutes:
        find_routes(world, road_min, crew.node, work)
        node = goal
        while node != crew.node:
            road = work.routes[node].road
            node = world.roads[road].from_node
            work.routes[node].onward_road = road
    while crew.road_left_min < minutes:
        minutes -= crew.road_left_min
        crew.road, crew.road_left_min = NONE, 0.0
        if crew.node == goal:
            return minutes
        crew.road = work.routes[crew.node].onward_road
        crew.node, crew.road_left_min = world.roads[crew.road].to_node, road_min[crew.road]
    crew.road_left_min -= minutes
    return 0.0


@kernel
def trip_steps(
    world: World, road_min: Array, truck: Record, start: int, end: int, work: Workspace
) -> tuple[int, float]:
    """The transit delay model: the steps for which a truck is out between two stations, never none, and
    its minutes on the road."""
    if len(world.distances):
        way = world.distances[start, end]
        road_time_min = way.congestion_min + 60 * way.km / truck.speed_km_h
    else:
        find_routes(world, road_min, world.buses[world.stations[start]].road_node, work)
        road_time_min = work.routes[world.buses[world.stations[end]].road_node].minutes
    return max(1, int((road_time_min + truck.install_min) / world.rules[0].step_min + 0.5)), road_time_min
