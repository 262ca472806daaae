"""The way from a substation to each bus that has the least work left on it. Jobs that have a crew count as done."""

import math
from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel, record
from adn_env.core.structures import HEAP, heap_pop, heap_push
from adn_env.grid.topology import can_operate
from adn_env.sim.crews import can_take, is_claimed, is_free, time_left_min

JOB = record(
    is_left=bool,  # it is open, and has no crew
    minutes=float,  # the drive of the nearest free crew, the work, and half a step in which that crew then waits
    next_here=int,  # the next job that blocks the same line or zone, or NONE
    is_on_way=bool,  # some bus is reached through it
    before=int,  # if so, the job before it on that way, or NONE
)
WAY = record(
    minutes=float,  # of the jobs on the way to a bus
    last_job=int,  # the last of them, or NONE
    from_bus=int,  # where it comes from, or NONE
    line=int,  # over which line, or NONE
    is_unpatrolled=bool,  # an unpatrolled line feeds the bus, so there is no other way in
    substation_job=int,  # the fault of a substation at the bus, or NONE
)


class Ways(NamedTuple):
    """The jobs and the ways, and room to find them."""

    jobs: Array  # a JOB by slot
    buses: Array  # a WAY by bus
    line_job: Array  # by line, the first job that blocks it, or NONE
    zone_job: Array  # the same by zone
    heap: Array


def new_ways(world: r.World) -> Ways:
    """Room for the Ways of `world`."""
    return Ways(
        jobs=np.zeros(r.n_fault_slots(world), JOB),
        buses=np.zeros(len(world.buses), WAY),
        line_job=np.zeros(len(world.lines), np.int64),
        zone_job=np.zeros(len(world.buses), np.int64),
        heap=np.zeros(len(world.links) + len(world.units), HEAP),
    )


@kernel
def _drive_min(state: r.State, slot: int) -> float:
    """That of the nearest free crew that can do the job, or 0 if there is none."""
    minutes = math.inf
    for crew in range(len(state.crews)):
        if is_free(state.crews, crew) and can_take(state.crews[crew], state.faults[slot]):
            minutes = min(minutes, state.travel_min[crew, slot])
    return minutes if minutes < math.inf else 0.0


@kernel
def place_jobs(world: r.World, state: r.State, ways: Ways) -> None:
    """Time each job that is left in `state`, and list it in `ways` by the part of `world` that it blocks."""
    rules = world.rules[0]
    now_min = state.clock[0].step * rules.step_min
    ways.line_job[:] = r.NONE
    ways.zone_job[:] = r.NONE
    for way in ways.buses:
        way.is_unpatrolled = False
        way.substation_job = r.NONE
    for slot in range(len(state.faults)):
        fault = state.faults[slot]
        job = ways.jobs[slot]
        job.is_left = fault.open and not is_claimed(state.crews, slot)
        if not job.is_left:
            continue
        job.minutes = _drive_min(state, slot) + time_left_min(world.focal, fault, now_min) + rules.step_min / 2
        if fault.kind == r.SUBSTATION_FAULT:
            job.next_here = ways.buses[fault.bus].substation_job
            ways.buses[fault.bus].substation_job = slot
        elif fault.kind == r.BUS_FAULT or (fault.kind != r.PATROL and not world.lines[fault.element].switchable):
            job.next_here = ways.zone_job[world.buses[fault.bus].zone]
            ways.zone_job[world.buses[fault.bus].zone] = slot
        else:  # a patrol blocks its section's first line
            job.next_here = ways.line_job[fault.element]
            ways.line_job[fault.element] = slot
    for line in world.lines:
        if line.patrol != r.NONE and line.far_bus != r.NONE and ways.jobs[line.patrol].is_left:
            ways.buses[line.far_bus].is_unpatrolled = True


@kernel
def _minutes_of(jobs: Array, slot: int) -> float:
    """Those of all the jobs in a list that starts at `slot`."""
    minutes = 0.0
    while slot != r.NONE:
        minutes += jobs[slot].minutes
        slot = jobs[slot].next_here
    return minutes


@kernel
def _pass_through(jobs: Array, last_job: int, slot: int) -> int:
    """Put the jobs of a list that starts at `slot` after `last_job`, and return the new last."""
    while slot != r.NONE:
        if not jobs[slot].is_on_way:
            jobs[slot].is_on_way = True
            jobs[slot].before = last_job
        last_job = slot
        slot = jobs[slot].next_here
    return last_job


@kernel
def _zone_job_on_entering(world: r.World, ways: Ways, from_bus: int, bus: int) -> int:
    zone = world.buses[bus].zone
    is_inside = from_bus != r.NONE and world.buses[from_bus].zone == zone
    return r.NONE if is_inside else ways.zone_job[zone]


@kernel
def _can_carry(world: r.World, state: r.State, index: int, with_ties: bool) -> bool:
    """Whether a line could be closed once all jobs are done."""
    now = state.lines[index]
    if world.lines[index].normally_closed:
        return True
    return with_ties and (now.closed or now.blocked or can_operate(world.lines, state.lines, index))


@kernel
def find_ways(world: r.World, state: r.State, ways: Ways, with_ties: bool) -> None:
    """Dijkstra's algorithm, with the jobs' minutes as the lengths.

    Args:
        world: The case.
        state: The start of the step.
        ways: From `place_jobs`. Each bus gets its `last_job`, and each job on a way the one `before` it.
        with_ties: Whether a way may use a tie.
    """
    jobs = ways.jobs
    buses = ways.buses
    for job in jobs:
        job.is_on_way = False
    for way in buses:
        way.minutes = math.inf
        way.last_job = way.from_bus = way.line = r.NONE

    n_waiting = 0
    for unit in world.units:
        if unit.kind == r.SUBSTATION and buses[unit.bus].minutes == math.inf:
            way = buses[unit.bus]
            zone_job = _zone_job_on_entering(world, ways, r.NONE, unit.bus)
            way.minutes = _minutes_of(jobs, way.substation_job) + _minutes_of(jobs, zone_job)
            n_waiting = heap_push(ways.heap, n_waiting, way.minutes, unit.bus)

    while n_waiting > 0:
        minutes, bus, n_waiting = heap_pop(ways.heap, n_waiting)
        way = buses[bus]
        if minutes > way.minutes:
            continue
        if way.line == r.NONE:
            way.last_job = _pass_through(jobs, r.NONE, way.substation_job)
        else:
            way.last_job = _pass_through(jobs, buses[way.from_bus].last_job, ways.line_job[way.line])
        way.last_job = _pass_through(jobs, way.last_job, _zone_job_on_entering(world, ways, way.from_bus, bus))

        for link in world.links[world.buses[bus].first_link : world.buses[bus].end_link]:
            onward = buses[link.bus]
            is_way_in = not onward.is_unpatrolled or world.lines[link.line].far_bus == link.bus
            if not (is_way_in and _can_carry(world, state, link.line, with_ties)):
                continue
            zone_job = _zone_job_on_entering(world, ways, bus, link.bus)
            arrival_min = minutes + _minutes_of(jobs, ways.line_job[link.line]) + _minutes_of(jobs, zone_job)
            if arrival_min < onward.minutes:
                onward.minutes = arrival_min
                onward.from_bus = bus
                onward.line = link.line
                n_waiting = heap_push(ways.heap, n_waiting, arrival_min, link.bus)
