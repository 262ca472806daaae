"""Stage one of the projection: the radial configuration nearest the request.

Each line has a weight, and the forest of greatest weight is the optimum of an LP over the forest polytope.
Kruskal's algorithm finds it exactly: take the lines in order of weight, and close each that makes no loop.
Substations are joined through the upstream grid, so a path between two of them counts as a loop.
"""

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import (
    AT_FAULT,
    BUS_FAULT,
    BUSY,
    LINE_FAULT,
    LOOP,
    NO_SWITCH,
    NONE,
    OBEYED,
    OPERATION_LIMIT,
    SUBSTATION,
    SUBSTATION_FAULT,
    Operation,
    State,
    World,
)
from adn_env.core.structures import heap_pop, heap_push, join, separate
from adn_env.core.workspace import Workspace

CLOSED_BONUS = 1e-12  # between equal wishes, the line that needs no operation wins
ROUND_OFF_STEPS = 1e-9  # switching times that add up to a whole step must not fall just short of it


@kernel
def isolate_faults(world: World, state: State, dead_zones: Array) -> None:
    """Mark what the open faults and patrols take out, and let protection open the switches around it.

    Args:
        world: The case.
        state: Its lines, buses and units are brought into line with its faults.
        dead_zones: Scratch, with an integer for each zone at least.
    """
    _mark_damage(state.faults, state.lines, state.units)
    _mark_dead_buses(world.buses, world.lines, state.faults, state.buses, dead_zones)
    _trip_lines(world.lines, state.lines, state.buses)
    if world.rules[0].has_patrols:
        _mark_unpatrolled(world.buses, world.lines, state, dead_zones)
        _hold_unpatrolled(world.lines, state.lines, state.buses)


@kernel
def _mark_damage(faults: Array, line_states: Array, unit_states: Array) -> None:
    """A line with an open fault is damaged, and a substation with one has failed."""
    for line in line_states:
        line.damaged = False
    for unit in unit_states:
        unit.failed = False
    for fault in faults:
        if not fault.open:
            continue
        if fault.kind == LINE_FAULT:
            line_states[fault.element].damaged = True
        elif fault.kind == SUBSTATION_FAULT:
            unit_states[fault.element].failed = True


@kernel
def _mark_dead_buses(buses: Array, lines: Array, faults: Array, bus_states: Array, dead_zones: Array) -> None:
    """A fault on a bus, or on a line with no switch, takes out its whole zone."""
    dead_zones[:] = False
    for fault in faults:
        if not fault.open:
            continue
        on_line_without_switch = fault.kind == LINE_FAULT and not lines[fault.element].switchable
        if fault.kind == BUS_FAULT or on_line_without_switch:
            dead_zones[buses[fault.bus].zone] = True
    for index in range(len(buses)):
        bus_states[index].dead = bool(dead_zones[buses[index].zone])


@kernel
def _trip_lines(lines: Array, line_states: Array, bus_states: Array) -> None:
    """Open the switch of each line that is damaged or touches a dead bus."""
    for index in range(len(lines)):
        line = lines[index]
        now = line_states[index]
        now.blocked = now.damaged or bus_states[line.from_bus].dead or bus_states[line.to_bus].dead
        if not line.switchable:
            now.closed = not now.damaged
        elif now.blocked and now.closed:
            now.closed = False
            now.tripped = True


@kernel
def _mark_unpatrolled(buses: Array, lines: Array, state: State, dead_zones: Array) -> None:
    """An unpatrolled line may be down, so the zone that it feeds joins the `dead_zones` of the faults."""
    for index in range(len(lines)):
        line = lines[index]
        now = state.lines[index]
        now.unpatrolled = line.patrol != NONE and state.faults[line.patrol].open
        if now.unpatrolled and line.far_bus != NONE:
            dead_zones[buses[line.far_bus].zone] = True
    for index in range(len(buses)):
        state.buses[index].dead = bool(dead_zones[buses[index].zone])


@kernel
def _hold_unpatrolled(lines: Array, line_states: Array, bus_states: Array) -> None:
    """Open the switches on the boundary of what is unpatrolled. Those inside it stay as they are, and are dark."""
    for index in range(len(lines)):
        line = lines[index]
        now = line_states[index]
        is_from_dead = bus_states[line.from_bus].dead
        is_to_dead = bus_states[line.to_bus].dead
        now.blocked = now.blocked or now.unpatrolled or is_from_dead or is_to_dead
        if line.switchable and now.blocked and now.closed and not (is_from_dead and is_to_dead):
            now.closed = False
            now.tripped = True


@kernel
def _obstacle(line: Record, now: Record) -> int:
    """Why a line cannot be operated, or OBEYED if it can."""
    if not line.switchable:
        return NO_SWITCH
    if now.blocked:
        return AT_FAULT
    if now.operations >= line.max_operations:
        return OPERATION_LIMIT
    return OBEYED


@kernel
def can_operate(lines: Array, line_states: Array, index: int) -> bool:
    """Whether a line has a switch that no fault blocks and that has operations left.

    Args:
        lines: `World.lines`.
        line_states: `State.lines`.
        index: Which line.
    """
    return _obstacle(lines[index], line_states[index]) == OBEYED


@kernel
def choose_topology(world: World, state: State, wishes: Array, operation: Operation, work: Workspace) -> None:
    """Find the configuration to switch to, and the one that is in force in this step.

    Lines enter in order of weight: those that cannot be opened, the substations, those asked to close by
    the strength of the wish, those kept closed, and last the repaired ones.

    Args:
        world: The case.
        state: The switches as they stand.
        wishes: Per line: up to 1 to close, down to -1 to open, 0 to keep.
        operation: Each of its lines gets `ordered`, `closed`, `damaged`, `unpatrolled` and `refusal`.
        work: Scratch.
    """
    lines = world.lines
    results = operation.lines
    busy = state.clock[0].switching

    separate(work.sets)
    _start_with_fixed_lines(lines, state.lines, results, work.sets)
    join_substations(world.units, state.units, work.sets)
    _close_asked_lines(lines, state.lines, wishes, busy, results, work.sets, work.heap)
    _close_unasked_lines(lines, state.lines, wishes, busy, results, work.sets)

    waiting = switching_delay_steps(world, state, results) > 0
    for index in range(len(lines)):
        now = state.lines[index]
        result = results[index]
        result.damaged = now.damaged
        result.unpatrolled = now.unpatrolled
        result.closed = now.closed if waiting else result.ordered
        result.refusal = _refusal(lines[index], now, wishes[index], result.ordered, busy)


@kernel
def _wish_in_force(now: Record, wish: float, busy: bool) -> float:
    """While switching is under way, the orders that began it stand in place of new ones."""
    return float(now.pending) if busy else wish


@kernel
def _start_with_fixed_lines(lines: Array, line_states: Array, results: Array, sets: Array) -> None:
    """Order every line open, except the closed ones that cannot be operated."""
    for index in range(len(lines)):
        results[index].ordered = False
        if line_states[index].closed and not can_operate(lines, line_states, index):
            results[index].ordered = join(sets, lines[index].from_bus, lines[index].to_bus)


@kernel
def join_substations(units: Array, unit_states: Array, sets: Array) -> None:
    """Join the bus of each of the `units` that is a sound substation, by `unit_states`, to the last of the `sets`."""
    upstream_grid = len(sets) - 1
    for index in range(len(units)):
        if units[index].kind == SUBSTATION and not unit_states[index].failed:
            join(sets, units[index].bus, upstream_grid)


@kernel
def _close_asked_lines(
    lines: Array,
    line_states: Array,
    wishes: Array,
    busy: bool,
    results: Array,
    sets: Array,
    heap: Array,
) -> None:
    """Close the lines that are asked to close and make no loop, the strongest wish first."""
    n_asked = 0
    for index in range(len(lines)):
        now = line_states[index]
        weight = _wish_in_force(now, wishes[index], busy)
        if weight > 0 and can_operate(lines, line_states, index):
            if now.closed:
                weight += CLOSED_BONUS
            n_asked = heap_push(heap, n_asked, -weight, index)
    while n_asked > 0:
        _, index, n_asked = heap_pop(heap, n_asked)
        results[index].ordered = join(sets, lines[index].from_bus, lines[index].to_bus)


@kernel
def _close_unasked_lines(
    lines: Array,
    line_states: Array,
    wishes: Array,
    busy: bool,
    results: Array,
    sets: Array,
) -> None:
    """Of the lines with no wish, keep the closed ones and then reclose the tripped ones, where they make no loop."""
    for index in range(len(lines)):
        now = line_states[index]
        if now.closed and _wish_in_force(now, wishes[index], busy) == 0 and can_operate(lines, line_states, index):
            results[index].ordered = join(sets, lines[index].from_bus, lines[index].to_bus)
    if busy:
        return
    for index in range(len(lines)):
        if line_states[index].tripped and wishes[index] == 0 and can_operate(lines, line_states, index):
            results[index].ordered = join(sets, lines[index].from_bus, lines[index].to_bus)


@kernel
def _refusal(line: Record, now: Record, wish: float, ordered_closed: bool, busy: bool) -> int:
    """Why a line's order differs from the wish for it, or OBEYED."""
    asked_to_close = wish > 0
    if wish == 0 or asked_to_close == ordered_closed:
        return OBEYED
    obstacle = _obstacle(line, now)
    if obstacle != OBEYED:
        return obstacle
    return BUSY if busy else LOOP


@kernel
def switching_delay_steps(world: World, state: State, line_results: Array) -> int:
    """The steps until the ordered configuration holds: 0 if it does in this one.

    Operations run one after another, and the configuration holds from the step in which the last one ends.

    Args:
        world: The case.
        state: The switches as they stand, and any switching under way.
        line_results: `Operation.lines`, with `ordered` set.
    """
    clock = state.clock[0]
    if clock.switching:
        return clock.switching_steps_left
    total_min = 0.0
    for index in range(len(world.lines)):
        if line_results[index].ordered != state.lines[index].closed:
            total_min += world.lines[index].switch_min
    return int(total_min / world.rules[0].step_min + ROUND_OFF_STEPS)
