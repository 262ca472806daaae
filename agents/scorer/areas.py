"""The damaged network as a small graph: areas that need no job within them, and the gates between those.

The upstream grid is one more area, and each substation is a gate to it. A job hinders a gate, or keeps an area dead.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import (
    Array,
    Record,
    available_kw_of,
    flatten,
    has_skill,
    is_claimed,
    join,
    kernel,
    mean_latent_work_min,
    needs_crew,
    record,
    separate,
    time_left_min,
)
from adn_env.planning import records as r
from baselines.search.levels import load_levels

GRID = 0  # the area of the upstream grid
AHEAD_H = 3.0  # "coming" load and sun are the means over this long
NEVER_MIN = 1e5  # the work of a job that nothing will end

JOB = record(
    work_min=float,  # that it is expected still to need
    spread_min=float,  # how much more it could need
    hidden_min=float,  # the work that a patrol is expected to find
    drive_min=float,  # of the nearest crew
    wait_min=float,  # until it ends, if it has a crew or a schedule; otherwise 0
    left_min=float,  # the drive and the work that no crew has taken on, the hidden too, by `_scarcity`; or 0
    is_done=bool,  # in the set of jobs that is being tried
)
HINDRANCE = record(
    slot=int,  # the job
    next_here=int,  # another of the same gate or area, or NONE
)
GATE = record(
    line=int,  # or NONE for a substation
    one_area=int,
    other_area=int,
    is_tie=bool,
    first_hindrance=int,  # or NONE
)
# An area, or the sum of some.
AREA = record(
    first_hindrance=int,  # or NONE
    cost_per_h=float,  # of its coming load, if all is dark
    forms_grid=int,  # how many of its units can hold up an island
    firm_kw=float,  # of generators without a limit on fuel, and the coming sun and wind
    store_kw=float,  # of the units that can run out
    stored_kwh=float,  # that those can deliver
    sun_change_kw=float,  # the coming sun and wind less the present
    store_output_kw=float,  # in the last step
    generated_kw=float,  # likewise, by the generators without a limit
    unserved_per_h=float,  # the cost of the load that it lost then
)
SIZES = record(n_areas=int, n_gates=int, n_hindrances=int)


class Graph(NamedTuple):
    """That of one step."""

    sizes: Array  # one SIZES
    areas: Array  # AREA
    demand_kw: Array  # area by level: the coming load
    gates: Array  # GATE
    hindrances: Array  # HINDRANCE
    jobs: Array  # JOB, by slot
    area_of_bus: Array
    gate_of_line: Array  # or NONE
    patrol_of_zone: Array  # the slot of one that keeps it dead, or NONE
    level_of_load: Array
    cost_per_kwh: Array  # by level, the dearest first
    coming_factors: Array  # by profile
    sets: Array  # scratch, by bus


def new_graph(world: r.World) -> Graph:
    """Room for any step of `world`."""
    n_areas = len(world.buses) + 1
    level_of_load, cost_per_kwh = load_levels(world.loads)
    return Graph(
        sizes=np.zeros(1, SIZES),
        areas=np.zeros(n_areas, AREA),
        demand_kw=np.zeros((n_areas, len(cost_per_kwh))),
        gates=np.zeros(len(world.lines) + len(world.units), GATE),
        hindrances=np.zeros(2 * len(world.jobs) + len(world.lines), HINDRANCE),
        jobs=np.zeros(len(world.jobs), JOB),
        area_of_bus=np.zeros(len(world.buses), np.int64),
        gate_of_line=np.zeros(len(world.lines), np.int64),
        patrol_of_zone=np.zeros(len(world.buses), np.int64),
        level_of_load=level_of_load.astype(np.int64),
        cost_per_kwh=cost_per_kwh,
        coming_factors=np.zeros(world.profiles.shape[1]),
        sets=np.zeros(len(world.buses), np.int64),
    )


@kernel
def draw_graph(world: r.World, state: r.State, graph: Graph) -> None:
    """Fill `graph` for the step `state` of `world`."""
    _find_areas(world, state, graph)
    _list_gates(world, state, graph)
    _place_jobs(world, state, graph)
    _look_ahead(world, state.clock[0], graph.coming_factors)
    _add_loads(world, state, graph)
    _add_units(world, state, graph)
    time_jobs(world, state, graph.jobs, False)


@kernel
def _is_spent(line: Record, now: Record) -> bool:
    return line.switchable and not now.closed and now.operations >= line.max_operations


@kernel
def _find_areas(world: r.World, state: r.State, graph: Graph) -> None:
    """An unpatrolled section is one area, since all of it comes back together."""
    graph.patrol_of_zone[:] = r.NONE
    for index in range(len(world.lines)):
        line = world.lines[index]
        if state.lines[index].unpatrolled and line.far_bus != r.NONE:
            graph.patrol_of_zone[world.buses[line.far_bus].zone] = line.patrol

    separate(graph.sets)
    for index in range(len(world.lines)):
        line = world.lines[index]
        now = state.lines[index]
        from_patrol = graph.patrol_of_zone[world.buses[line.from_bus].zone]
        is_in_section = from_patrol != r.NONE and from_patrol == graph.patrol_of_zone[world.buses[line.to_bus].zone]
        is_clear = (not now.blocked or (is_in_section and not now.damaged)) and not _is_spent(line, now)
        if not line.switchable or (line.normally_closed and is_clear):
            join(graph.sets, line.from_bus, line.to_bus)
    flatten(graph.sets)

    n_areas = GRID + 1
    for bus in range(len(world.buses)):
        if graph.sets[bus] == bus:
            graph.area_of_bus[bus] = n_areas
            n_areas += 1
        graph.area_of_bus[bus] = graph.area_of_bus[graph.sets[bus]]
    graph.sizes[0].n_areas = n_areas
    graph.demand_kw[:n_areas] = 0.0
    for area in graph.areas[:n_areas]:
        clear_area(area)


@kernel
def clear_area(area: Record) -> None:
    """Make the AREA `area` an empty one."""
    area.first_hindrance = r.NONE
    area.forms_grid = 0
    area.cost_per_h = area.unserved_per_h = 0.0
    area.firm_kw = area.store_kw = area.stored_kwh = 0.0
    area.sun_change_kw = area.store_output_kw = area.generated_kw = 0.0


@kernel
def _add_gate(graph: Graph, line: int, one_area: int, other_area: int, is_tie: bool) -> int:
    index = graph.sizes[0].n_gates
    graph.sizes[0].n_gates += 1
    gate = graph.gates[index]
    gate.line = line
    gate.one_area = one_area
    gate.other_area = other_area
    gate.is_tie = is_tie
    gate.first_hindrance = r.NONE
    return index


@kernel
def _hinder(graph: Graph, hindered: Record, slot: int) -> None:
    """Put a job in the list of a gate or an area, unless it is there."""
    index = hindered.first_hindrance
    while index != r.NONE:
        if graph.hindrances[index].slot == slot:
            return
        index = graph.hindrances[index].next_here
    index = graph.sizes[0].n_hindrances
    graph.sizes[0].n_hindrances += 1
    graph.hindrances[index].slot = slot
    graph.hindrances[index].next_here = hindered.first_hindrance
    hindered.first_hindrance = index


@kernel
def _list_gates(world: r.World, state: r.State, graph: Graph) -> None:
    """With the patrols that hinder them, and the faults of the substations."""
    graph.sizes[0].n_gates = graph.sizes[0].n_hindrances = 0
    for index in range(len(world.units)):
        if world.units[index].kind != r.SUBSTATION:
            continue
        gate = graph.gates[_add_gate(graph, r.NONE, GRID, graph.area_of_bus[world.units[index].bus], False)]
        for slot in range(len(state.faults) if state.units[index].failed else 0):
            fault = state.faults[slot]
            if fault.open and fault.kind == r.SUBSTATION_FAULT and fault.element == index:
                _hinder(graph, gate, slot)

    for index in range(len(world.lines)):
        line = world.lines[index]
        now = state.lines[index]
        from_area = graph.area_of_bus[line.from_bus]
        to_area = graph.area_of_bus[line.to_bus]
        graph.gate_of_line[index] = r.NONE
        if from_area != to_area and not _is_spent(line, now):
            graph.gate_of_line[index] = _add_gate(graph, index, from_area, to_area, not line.normally_closed)
        if now.unpatrolled and line.far_bus != r.NONE:
            _hinder(graph, graph.areas[graph.area_of_bus[line.far_bus]], line.patrol)
        elif now.unpatrolled and graph.gate_of_line[index] != r.NONE:
            _hinder(graph, graph.gates[graph.gate_of_line[index]], line.patrol)


@kernel
def _place_jobs(world: r.World, state: r.State, graph: Graph) -> None:
    """The faults of lines and buses. A tree hinders what its line's fault does."""
    for slot in range(len(state.faults)):
        fault = state.faults[slot]
        if not fault.open or fault.kind in (r.PATROL, r.SUBSTATION_FAULT):
            continue
        if fault.kind == r.BUS_FAULT or not world.lines[fault.element].switchable:
            _hinder(graph, graph.areas[graph.area_of_bus[fault.bus]], slot)
        elif graph.gate_of_line[fault.element] != r.NONE:
            _hinder(graph, graph.gates[graph.gate_of_line[fault.element]], slot)


@kernel
def _look_ahead(world: r.World, clock: Record, factors: Array) -> None:
    rules = world.rules[0]
    n_steps = min(max(round(AHEAD_H / rules.step_h), 1), rules.n_steps - clock.step)
    factors[:] = 0.0
    for step in range(clock.start_step + clock.step, clock.start_step + clock.step + n_steps):
        for profile in range(len(factors)):
            factors[profile] += world.profiles[step, profile] / n_steps


@kernel
def _add_loads(world: r.World, state: r.State, graph: Graph) -> None:
    for index in range(len(world.loads)):
        load = world.loads[index]
        now = state.loads[index]
        area = graph.area_of_bus[load.bus]
        coming_kw = load.p_kw * graph.coming_factors[load.profile]
        graph.demand_kw[area, graph.level_of_load[index]] += coming_kw
        graph.areas[area].cost_per_h += coming_kw * load.cost_per_kwh
        graph.areas[area].unserved_per_h += (1 - now.share) * now.demand_kw * load.cost_per_kwh


@kernel
def can_run_out(unit: Record) -> bool:
    """Whether the UNIT `unit` is a store, or a generator with limited fuel."""
    return 0 < unit.capacity_kwh < math.inf


@kernel
def deliverable_kwh(unit: Record, now: Record) -> float:
    """What the UNIT `unit`, which can run out, has left to give in the UNIT_STATE `now`."""
    usable_kwh = max(now.energy_kwh - unit.min_kwh, 0.0) * unit.discharge_efficiency
    return min(usable_kwh, max(unit.max_throughput_kwh - now.throughput_kwh, 0.0))


@kernel
def _add_units(world: r.World, state: r.State, graph: Graph) -> None:
    for index in range(len(world.units)):
        unit = world.units[index]
        now = state.units[index]
        if unit.kind == r.SUBSTATION:
            continue
        area = graph.areas[graph.area_of_bus[now.bus]]
        area.forms_grid += unit.grid_forming
        if can_run_out(unit):
            area.store_kw += unit.p_max_kw
            area.stored_kwh += deliverable_kwh(unit, now)
            area.store_output_kw += now.p_kw
            continue
        half_error = state.errors[len(world.loads) + index] / 2  # about so much of it lasts
        coming_kw = available_kw_of(world.rules[0], state.clock[0], unit, graph.coming_factors, half_error)
        area.firm_kw += coming_kw
        area.sun_change_kw += coming_kw - now.available_kw
        if unit.kind == r.GENERATOR:
            area.generated_kw += now.p_kw


@kernel
def _longest_min(focal_elements: Array, fault: Record) -> float:
    longest_min = 0.0
    for focal in focal_elements:
        if focal.evidence == fault.evidence:
            longest_min = max(longest_min, focal.high_min - fault.worked_min)
    return longest_min


@kernel
def _scarcity(crews: Array, fault: Record) -> float:
    """What a minute of a job counts for, against one of a repair. It is more if fewer crews can do it."""
    n_line_crews = n_able = 0
    for crew in crews:
        n_line_crews += crew.kind == r.LINE_CREW
        n_able += has_skill(crew, fault)
    return math.sqrt(max(n_line_crews, 1) / max(n_able, 1))


@kernel
def time_jobs(world: r.World, state: r.State, jobs: Array, afresh: bool) -> None:
    """Fill the `jobs` of `world`, a JOB for each slot, for the crews of `state`. If `afresh`, none counts as taken."""
    rules = world.rules[0]
    now_min = state.clock[0].step * rules.step_min
    for job in jobs:
        job.work_min = job.spread_min = job.hidden_min = job.drive_min = job.wait_min = job.left_min = 0.0
    for fault in state.faults:
        if fault.latent:
            hidden_min = fault.chance * mean_latent_work_min(world, fault)
            jobs[fault.found_by].hidden_min += hidden_min * _scarcity(state.crews, fault)

    for slot in range(len(jobs)):
        fault = state.faults[slot]
        job = jobs[slot]
        if not fault.open:
            continue
        job.work_min = min(time_left_min(world.focal, fault, now_min), NEVER_MIN)
        if not needs_crew(fault) or len(state.crews) == 0:
            job.wait_min = min(fault.repaired_at_min - now_min, NEVER_MIN)
            job.left_min = NEVER_MIN if job.wait_min == NEVER_MIN else 0.0
            continue
        job.spread_min = _longest_min(world.focal, fault) - job.work_min
        is_taken = is_claimed(state.crews, slot)
        job.drive_min = math.inf
        for crew in range(len(state.crews)):
            if not is_taken or state.crews[crew].fault == slot:
                job.drive_min = min(job.drive_min, state.travel_min[crew, slot])
        whole_min = job.drive_min + job.work_min + rules.step_min / 2  # a crew that finishes waits for the next step
        job.left_min = job.hidden_min
        if is_taken and not afresh:
            job.wait_min = whole_min
        else:
            job.left_min += whole_min * _scarcity(state.crews, fault)


@kernel
def is_cleared(graph: Graph, first_hindrance: int) -> bool:
    """Whether all the jobs of `graph` are done that are in the list which starts at `first_hindrance`."""
    index = first_hindrance
    while index != r.NONE:
        if not graph.jobs[graph.hindrances[index].slot].is_done:
            return False
        index = graph.hindrances[index].next_here
    return True
