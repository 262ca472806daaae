"""Stage one of the projection: the radial configuration nearest the request.

Each line has a weight, and the forest of greatest weight is the optimum of an LP over the forest polytope.
Kruskal's algorithm finds it exactly. Substations are joined through the upstream grid, so a path between
two of them counts as a loop.
"""

from adn_env.core.compiled import Array, kernel
from adn_env.core.records import (
    AT_FAULT,
    BUS_FAULT,
    BUSY,
    LINE_FAULT,
    LOOP,
    NO_SWITCH,
    OPERATION_LIMIT,
    SUBSTATION,
    Operation,
    State,
    World,
)
from adn_env.core.structures import heap_pop, heap_push, join, separate
from adn_env.core.workspace import Workspace


@kernel
def isolate_faults(world: World, state: State, dead_zones: Array) -> None:
    """Mark what the open faults take out, and let protection open the switches around it."""
    dead_zones[:] = 0
    for line in state.lines:
        line.damaged = False
    for unit in state.units:
        unit.failed = False
    for fault in state.faults:
        if not fault.open:
            continue
        if fault.kind == LINE_FAULT:
            state.lines[fault.element].damaged = True
        elif fault.kind != BUS_FAULT:
            state.units[fault.element].failed = True
        if fault.kind == BUS_FAULT or (fault.kind == LINE_FAULT and not world.lines[fault.element].switchable):
            dead_zones[world.buses[fault.bus].zone] = 1
    for bus in range(len(world.buses)):
        state.buses[bus].dead = dead_zones[world.buses[bus].zone] == 1
    for index in range(len(world.lines)):
        line, now = world.lines[index], state.lines[index]
        now.blocked = now.damaged or state.buses[line.from_bus].dead or state.buses[line.to_bus].dead
        if not line.switchable:
            now.closed = not now.damaged
        elif now.blocked and now.closed:
            now.closed, now.tripped = False, True


@kernel
def _obstacle(lines: Array, line_states: Array, index: int) -> int:
    """Why a line cannot be operated, or 0."""
    if not lines[index].switchable:
        return NO_SWITCH
    if line_states[index].blocked:
        return AT_FAULT
    return OPERATION_LIMIT if line_states[index].operations >= lines[index].max_operations else 0


@kernel
def can_operate(lines: Array, line_states: Array, index: int) -> bool:
    return _obstacle(lines, line_states, index) == 0


@kernel
def choose_topology(world: World, state: State, wishes: Array, operation: Operation, work: Workspace) -> None:
    """Set `ordered`, the configuration to switch to, and `closed`, the one in force in this step.

    Lines enter in order of weight: those that cannot be opened, the substations, those asked to close by
    the strength of the wish, those kept closed, and last the repaired ones.
    """
    lines, now, result, sets = world.lines, state.lines, operation.lines, work.sets
    busy = state.clock[0].switching
    separate(sets)
    n_asked = 0
    for index in range(len(lines)):
        result[index].damaged = now[index].damaged
        result[index].ordered = False
        wish = now[index].pending if busy else wishes[index]
        if not can_operate(lines, now, index):
            if now[index].closed:
                result[index].ordered = join(sets, lines[index].from_bus, lines[index].to_bus)
        elif wish > 0:
            # Between equal wishes, the line that needs no operation wins.
            n_asked = heap_push(work.heap, n_asked, -wish - 1e-12 * now[index].closed, index)
    for index in range(len(world.units)):
        if world.units[index].kind == SUBSTATION and not state.units[index].failed:
            join(sets, world.units[index].bus, len(sets) - 1)
    while n_asked:
        _, index, n_asked = heap_pop(work.heap, n_asked)
        result[index].ordered = join(sets, lines[index].from_bus, lines[index].to_bus)
    for repaired in range(1 if busy else 2):
        for index in range(len(lines)):
            kept = (now[index].pending if busy else wishes[index]) == 0
            if kept and (now[index].tripped if repaired else now[index].closed):  # noqa: SIM102
                if can_operate(lines, now, index):
                    result[index].ordered = join(sets, lines[index].from_bus, lines[index].to_bus)
    waiting = switching_delay_steps(world, state, result) > 0
    for index in range(len(lines)):
        result[index].closed = now[index].closed if waiting else result[index].ordered
        result[index].refusal = 0
        if wishes[index] != 0 and (wishes[index] > 0) != result[index].ordered:
            result[index].refusal = _obstacle(lines, now, index) or (BUSY if busy else LOOP)


@kernel
def switching_delay_steps(world: World, state: State, line_results: Array) -> int:
    """Operations run one after another; the configuration holds from the step in which the last one ends."""
    if state.clock[0].switching:
        return state.clock[0].switching_steps_left
    total_min = 0.0
    for index in range(len(world.lines)):
        if line_results[index].ordered != state.lines[index].closed:
            total_min += world.lines[index].switch_min
    return int(total_min / world.rules[0].step_min + 1e-9)
