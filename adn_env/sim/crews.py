"""Crews take orders, drive and work. A patrol, a tree and a repair are all jobs to them."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, PATROL_CREW, WAIT, State, World
from adn_env.core.workspace import Workspace
from adn_env.roads.routes import drive, find_routes
from adn_env.uncertainty.durations import expected_work_left_min

ROUNDING_MIN = 1e-9  # so that work that ends exactly with a step ends in that step


@kernel
def needs_crew(fault: Record) -> bool:
    """Whether `fault`, a FAULT, is open, and crews can do it."""
    return fault.open and fault.evidence != NONE


@kernel
def has_skill(crew: Record, fault: Record) -> bool:
    """Whether `crew`, a CREW_STATE, is of a kind that can do a job such as `fault`, a FAULT."""
    return fault.skill in (crew.kind, PATROL_CREW)


@kernel
def can_take(crew: Record, fault: Record) -> bool:
    """Whether `crew`, a CREW_STATE, can be sent to `fault`, a FAULT."""
    return needs_crew(fault) and has_skill(crew, fault)


@kernel
def must_wait(faults: Array, slot: int) -> bool:
    """Whether another of `faults` must be done before work on the job in `slot` can start."""
    return faults[slot].after != NONE and faults[faults[slot].after].open


@kernel
def is_claimed(crews: Array, slot: int) -> bool:
    """Whether one of `crews` is bound for the fault in `slot`, or working on it."""
    for crew in crews:  # noqa: SIM110 (kernels have no generators)
        if crew.fault == slot:
            return True
    return False


@kernel
def is_free(crews: Array, index: int) -> bool:
    """Whether the crew at `index` in `crews` has no job, or one that an earlier crew has and it cannot speed."""
    return crews[index].fault == NONE or is_claimed(crews[:index], crews[index].fault)


@kernel
def time_left_min(focal_elements: Array, fault: Record, now_min: float) -> float:
    """The work that a fault is expected still to need, or the time until its schedule brings it back.

    Args:
        focal_elements: `world.focal`.
        fault: Its FAULT.
        now_min: The time since the episode began.
    """
    if needs_crew(fault):
        return expected_work_left_min(focal_elements, fault.evidence, fault.worked_min)
    return fault.repaired_at_min - now_min if fault.open else 0.0


@kernel
def reset_crews(world: World, crews: Array) -> None:
    """Put the `crews` at their depots in `world`, with nothing to do."""
    for index in range(len(crews)):
        crew = crews[index]
        crew.kind = world.crew_kinds[index]
        crew.node = world.depots[index]
        crew.road = NONE
        crew.road_left_min = 0.0
        crew.fault = NONE
        crew.on_site_min = 0.0


@kernel
def _nearest_unclaimed(state: State, crew: int) -> int:
    travel_min = state.travel_min[crew]
    nearest = NONE
    nearest_min = math.inf
    for slot in range(len(state.faults)):
        if not can_take(state.crews[crew], state.faults[slot]) or must_wait(state.faults, slot):
            continue
        if not is_claimed(state.crews, slot) and travel_min[slot] < nearest_min:
            nearest = slot
            nearest_min = travel_min[slot]
    return nearest


@kernel
def assign_crews(state: State, orders: Array) -> None:
    """Follow the `orders`, then send each free crew of `state` to the nearest unclaimed job that it can start."""
    for index in range(len(state.crews)):
        order = orders[index]
        if order == WAIT:
            state.crews[index].fault = NONE
        elif order != NONE and can_take(state.crews[index], state.faults[order]):
            state.crews[index].fault = order
    for index in range(len(state.crews)):
        if state.crews[index].fault == NONE and orders[index] != WAIT:
            state.crews[index].fault = _nearest_unclaimed(state, index)


@kernel
def drive_crews(world: World, state: State, work: Workspace) -> float:
    """Drive each crew towards its fault for a step, and return their minutes on the road.

    Args:
        world: The roads.
        state: Its crews move, and get the rest of the step as their `on_site_min` if their job can start.
        work: Scratch space.
    """
    step_min = world.rules[0].step_min
    on_road_min = 0.0
    for crew in state.crews:
        goal = crew.node if crew.fault == NONE else state.faults[crew.fault].road_node
        left_min = drive(world, state, crew, goal, step_min, work)
        on_road_min += step_min - left_min
        can_work = crew.fault != NONE and not must_wait(state.faults, crew.fault)
        crew.on_site_min = left_min if can_work else 0.0
    return on_road_min


@kernel
def repair_faults(faults: Array, crews: Array, repair_min: Array, end_min: float) -> bool:
    """Add a step's work to each job, and return whether any was finished.

    A second crew on a site does not speed the work, and a crew that finishes waits for the next step.

    Args:
        faults: The fault slots.
        crews: The crews, after `drive_crews`.
        repair_min: The work that each fault needs in all.
        end_min: When the step ends, for the faults on a schedule.
    """
    any_cleared = False
    for slot in range(len(faults)):
        fault = faults[slot]
        if not fault.open:
            continue
        worked_min = 0.0
        for crew in crews:
            if crew.fault == slot:
                worked_min = max(worked_min, crew.on_site_min)
        fault.worked_min += worked_min
        is_repaired = worked_min > 0 and fault.worked_min >= repair_min[slot] - ROUNDING_MIN
        is_due = fault.repaired_at_min <= end_min + ROUNDING_MIN
        if is_repaired or is_due:
            fault.open = False
            any_cleared = True
            for crew in crews:
                if crew.fault == slot:
                    crew.fault = NONE
                    crew.on_site_min = 0.0
    return any_cleared


@kernel
def _is_anyone_at(crews: Array, node: int) -> bool:
    for crew in crews:  # noqa: SIM110 (kernels have no generators)
        if crew.node == node:
            return True
    return False


@kernel
def measure_travel(world: World, state: State, work: Workspace) -> None:
    """Set `state.travel_min`, over the roads of `world` in the present traffic. `work` is scratch space."""
    time_drives(world, state, state.road_min, state.travel_min, work)


@kernel
def time_drives(world: World, state: State, road_min: Array, travel_min: Array, work: Workspace) -> None:
    """The drive of each crew to each job that is or may be there, and 0 for the other slots.

    Args:
        world: The roads.
        state: The crews and the jobs.
        road_min: The time that each road takes.
        travel_min: Crew by slot, to be filled.
        work: Scratch space.
    """
    n_slots = 0
    for slot in range(len(state.faults)):
        if needs_crew(state.faults[slot]) or state.faults[slot].latent:
            work.slots[n_slots] = slot
            n_slots += 1
    travel_min[:] = 0.0
    if n_slots == 0:
        return

    crews = state.crews
    for first in range(len(crews)):
        node = crews[first].node
        if _is_anyone_at(crews[:first], node):
            continue
        find_routes(world, road_min, node, work)
        for index in range(first, len(crews)):
            if crews[index].node == node:
                for slot in work.slots[:n_slots]:
                    route = work.routes[state.faults[slot].road_node]
                    travel_min[index, slot] = crews[index].road_left_min + route.minutes
