"""Link times by the BPR function, and shortest routes over them."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, State, World
from adn_env.core.structures import heap_pop, heap_push
from adn_env.core.workspace import Workspace

MINUTES_PER_HOUR = 60


@kernel
def _power(base: float, exponent: float) -> float:
    """base^exponent. The usual exponents are whole numbers and halves, for which products are much quicker."""
    whole = int(exponent)
    if exponent == whole:
        return base**whole
    if exponent == whole + 0.5:
        return base**whole * math.sqrt(base)
    return base**exponent


@kernel
def bpr_min(road: Record, flow_veh_h: float) -> float:
    """The minutes that a road takes, by the function of the Bureau of Public Roads (Wan et al. (2022), (14)).

        time = free_flow_time (1 + alpha (flow / capacity)^beta)

    Args:
        road: A row of `World.roads`.
        flow_veh_h: The traffic on it.
    """
    return road.free_flow_min * (1 + road.alpha * _power(flow_veh_h / road.capacity_veh_h, road.beta))


@kernel
def is_closed(debris: Array, road: int, step: int) -> bool:
    """Whether `debris`, which is `State.debris`, closes the `road` in this `step` of the episode."""
    return len(debris) > 0 and debris[road].closes and step < debris[road].cleared_step


@kernel
def find_routes(world: World, road_min: Array, origin: int, work: Workspace) -> None:
    """`find_route`, with the same arguments, to every road node."""
    find_route(world, road_min, origin, len(work.routes), work)  # no node has that number


@kernel
def find_route(world: World, road_min: Array, origin: int, goal: int, work: Workspace) -> None:
    """The quickest route to a road node and to all nearer ones, by Dijkstra's algorithm (Wan et al. (2022), (15)).

    Args:
        world: The case.
        road_min: The minutes that each road takes.
        origin: The road node to start from.
        goal: The one at which to stop.
        work: Each of its `routes` gets the `minutes` from the origin, and the `road` that arrives.
    """
    routes = work.routes
    for route in routes:
        route.minutes = math.inf
        route.road = NONE
    routes[origin].minutes = 0.0

    n_waiting = heap_push(work.heap, size=0, key=0.0, item=origin)
    while n_waiting > 0:
        minutes, node, n_waiting = heap_pop(work.heap, n_waiting)
        if node == goal:
            return
        if minutes > routes[node].minutes:  # a quicker way here was found after this one
            continue
        for road in range(world.first_road[node], world.first_road[node + 1]):
            next_node = world.roads[road].to_node
            arrival_min = minutes + road_min[road]
            route = routes[next_node]
            if arrival_min < route.minutes:
                route.minutes = arrival_min
                route.road = road
                n_waiting = heap_push(work.heap, n_waiting, arrival_min, next_node)


@kernel
def _signpost(routes: Array, roads: Array, origin: int, goal: int) -> None:
    """Walk back from the goal, and give each node on the way the `onward_road` that leads there."""
    node = goal
    while node != origin:
        road = routes[node].road
        node = roads[road].from_node
        routes[node].onward_road = road


@kernel
def drive(world: World, state: State, crew: Record, goal: int, minutes: float, work: Workspace) -> float:
    """Move a crew along the quickest route to a goal, and return the minutes that are left when it arrives.

    A crew finishes the road that it is on, in the time that road took when it entered. If the quickest way is to wait
    for a closed road, it drives up to that road and waits.

    Args:
        world: The case.
        state: Gives the step, the debris, and the minutes that each road takes.
        crew: A row of `State.crews`, which is changed.
        goal: A road node that the crew can reach.
        minutes: How long it may drive.
        work: Scratch.
    """
    if crew.node != goal and crew.road_left_min < minutes:
        find_route(world, state.road_min, crew.node, goal, work)
        _signpost(work.routes, world.roads, crew.node, goal)

    while crew.road_left_min < minutes:
        minutes -= crew.road_left_min
        crew.road = NONE
        crew.road_left_min = 0.0
        if crew.node == goal:
            return minutes
        road = work.routes[crew.node].onward_road
        if is_closed(state.debris, road, state.clock[0].step):
            return 0.0
        crew.road = road
        crew.node = world.roads[road].to_node
        crew.road_left_min = state.road_min[road]
    crew.road_left_min -= minutes
    return 0.0


@kernel
def trip_steps(
    world: World,
    road_min: Array,
    truck: Record,
    start: int,
    end: int,
    work: Workspace,
) -> tuple[int, float]:
    """The steps for which a truck is out between two stations, and its minutes on the road.

    This is the transit delay model, (2) of doi:10.3389/fenrg.2022.1024282, except that no trip rounds to nothing:

        steps = max(1, round((congestion + distance / speed + installation) / step))

    In a case with no table of distances, the quickest route takes the place of the first two terms.

    Args:
        world: The case.
        road_min: The minutes that each road takes.
        truck: A row of `World.units`.
        start: The station that it leaves.
        end: The station that it goes to.
        work: Scratch.
    """
    if len(world.distances) > 0:
        way = world.distances[start, end]
        on_road_min = way.congestion_min + MINUTES_PER_HOUR * way.km / truck.speed_km_h
    else:
        start_node = world.buses[world.stations[start]].road_node
        end_node = world.buses[world.stations[end]].road_node
        find_routes(world, road_min, start_node, work)
        on_road_min = work.routes[end_node].minutes
    exact_steps = (on_road_min + truck.install_min) / world.rules[0].step_min
    nearest_steps = int(exact_steps + 0.5)  # halves go up, where `round` would go to the even number
    return max(1, nearest_steps), on_road_min
