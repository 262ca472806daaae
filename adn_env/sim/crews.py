"""Crews take orders, drive and repair."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, WAIT, State, World
from adn_env.core.workspace import Workspace
from adn_env.roads.routes import drive, find_routes


@kernel
def needs_crew(fault: Record) -> bool:
    return fault.open and fault.evidence != NONE


@kernel
def is_claimed(crews: Array, slot: int) -> bool:
    claimed = False
    for crew in crews:
        claimed |= crew.fault == slot
    return claimed


@kernel
def assign_crews(state: State, orders: Array) -> None:
    """Follow the orders, then send each crew with nothing to do to the nearest fault that has none."""
    for index in range(len(state.crews)):
        if orders[index] == WAIT:
            state.crews[index].fault = NONE
        elif orders[index] != NONE and needs_crew(state.faults[orders[index]]):
            state.crews[index].fault = orders[index]
    for index in range(len(state.crews)):
        if state.crews[index].fault == NONE and orders[index] != WAIT:
            nearest_min, nearest = math.inf, NONE
            for slot in range(len(state.faults)):
                free = needs_crew(state.faults[slot]) and not is_claimed(state.crews, slot)
                if free and state.travel_min[index, slot] < nearest_min:
                    nearest_min, nearest = state.travel_min[index, slot], slot
            state.crews[index].fault = nearest


@kernel
def work_one_step(world: World, state: State, repair_min: Array, work: Workspace) -> tuple[float, bool]:
    """Drive and repair. Returns the crews' minutes on the road, and whether a fault was cleared.

    A second crew on a site does not speed the work, and a crew that finishes waits for the next step.
    """
    step_min, on_road_min, cleared = world.rules[0].step_min, 0.0, False
    for crew in state.crews:
        goal = crew.node if crew.fault == NONE else state.faults[crew.fault].road_node
        left_min = drive(world, state.road_min, crew, goal, step_min, work)
        on_road_min += step_min - left_min
        crew.on_site_min = 0.0 if crew.fault == NONE else left_min
    for slot in range(len(state.faults)):
        fault, worked_min = state.faults[slot], 0.0
        if not fault.open:
            continue
        for crew in state.crews:
            if crew.fault == slot:
                worked_min = max(worked_min, crew.on_site_min)
        fault.worked_min += worked_min
        repaired = worked_min > 0 and fault.worked_min >= repair_min[slot] - 1e-9
        if repaired or fault.repaired_at_min <= (state.clock[0].step + 1) * step_min + 1e-9:
            fault.open, cleared = False, True
            for crew in state.crews:
                if crew.fault == slot:
                    crew.fault, crew.on_site_min = NONE, 0.0
    return on_road_min, cleared


@kernel
def measure_travel(world: World, state: State, work: Workspace) -> None:
    """Set `travel_min` from each crew to each fault that needs one; 0 for the other slots."""
    for index in range(len(state.crews)):
        crew, routed = state.crews[index], False
        for slot in range(len(state.faults)):
            state.travel_min[index, slot] = 0.0
            if needs_crew(state.faults[slot]):
                if not routed:
                    find_routes(world, state.road_min, crew.node, work)
                    routed = True
                state.travel_min[index, slot] = crew.road_left_min + work.routes[state.faults[slot].road_node].minutes
