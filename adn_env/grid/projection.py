"""The projection: make any Command safe, and change a safe one in nothing.

`begin` chooses the topology. Then each live island in turn takes the command as it stands, if that is safe and
leaves nothing to choose, or goes through the rounds of LP and AC flow in `grid.rounds`.
"""

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, SUBSTATION, Command, Operation, State, World
from adn_env.core.workspace import Workspace
from adn_env.devices.steps import prepare_devices
from adn_env.grid import check, seam, simplex
from adn_env.grid.dispatch import allowed_share
from adn_env.grid.limits import AGREED_KW
from adn_env.grid.rounds import island_is_safe, record_island, review, start_rounds
from adn_env.grid.topology import choose_topology

# The turns in which grid-forming units get to be the reference of an island that is still dark.
SUBSTATION_IN_SERVICE_TURN = 0
OTHER_SUBSTATION_TURN = 1
PREFERRED_UNIT_TURN = 2
OTHER_UNIT_TURN = 3
N_TURNS = 4


@kernel
def project(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> bool:
    """Find the safe operation nearest a command, and its AC flow.

    Returns False if the compiled simplex gave up on an island. The result is then safe but perhaps not optimal,
    and `project_on_highs` does better.

    Args:
        world: The case.
        state: The start of the step. It is left as it is.
        command: What is asked for.
        operation: Gets the result.
        work: Scratch.
    """
    begin(world, state, command, operation, work)
    all_solved = True
    while open_island(world, state, command, operation, work):
        settled = False
        while not settled:
            status = simplex.solve(work)
            if status == simplex.GAVE_UP:
                all_solved = False
            settled = review(world, state, command, operation, work, status)
    return all_solved


def project_on_highs(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """The same projection, with HiGHS solving each LP.

    Args:
        world: The case.
        state: The start of the step. It is left as it is.
        command: What is asked for.
        operation: Gets the result.
        work: Scratch.
    """
    from adn_env.grid.highs import solve_on_highs  # slow to import, and seldom needed

    begin(world, state, command, operation, work)
    while open_island(world, state, command, operation, work):
        settled = False
        while not settled:
            status = solve_on_highs(work)
            settled = review(world, state, command, operation, work, status)
    operation.report[0].used_highs = 1.0


@kernel
def begin(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Choose the topology and bound the devices. Every bus starts dark.

    Args:
        world: The case.
        state: The start of the step.
        command: What is asked for.
        operation: Gets the switches, each unit's range and each load's draw.
        work: Made ready for the first `open_island`.
    """
    choose_topology(world, state, command.switches, operation, work)
    prepare_devices(world, state, command, operation, work)
    _darken(state.buses, operation.buses, operation.lines)
    _darken_phases(state.taps, operation.phases, operation.taps)

    report = operation.report[0]
    report.ac_rounds = report.islands_given_up = report.used_highs = 0.0

    rules = world.rules[0]
    island = work.island[0]
    island.next_former = 0
    island.v_min_sq = rules.v_min_pu**2
    island.v_max_sq = rules.v_max_pu**2


@kernel
def _darken(bus_states: Array, bus_results: Array, line_results: Array) -> None:
    """Give every bus and line the results of one that no island reaches."""
    for index in range(len(bus_results)):
        bus = bus_results[index]
        bus.dead = bus_states[index].dead
        bus.energized = False
        bus.reference = False
        bus.island = NONE
        bus.v_pu = bus.high_v_pu = bus.p_kw = bus.q_kvar = 0.0
    for line in line_results:
        line.s_kva = line.loss_kw = line.loading = 0.0


@kernel
def _darken_phases(last_taps: Array, phase_results: Array, taps: Array) -> None:
    """No conductor is live, and each tap is where it was."""
    for bus_results in phase_results:
        for result in bus_results:
            result.live = False
            result.v = 0
    for index in range(len(taps)):
        taps[index] = last_taps[index]


@kernel
def open_island(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> bool:
    """Move on to the next island that needs its LP solved. False when none is left.

    Args:
        world: The case.
        state: The start of the step.
        command: What is asked for.
        operation: The projection so far. It gets the results of the islands on the way that need no LP.
        work: Gets the island and its LP.
    """
    island = work.island[0]
    while True:
        reference = _next_reference(
            island=island,
            formers=world.formers,
            units=world.units,
            unit_states=state.units,
            preferred=command.reference,
            unit_results=operation.units,
            bus_results=operation.buses,
        )
        if reference == NONE:
            return False
        island.reference = reference
        island.u_root = world.units[reference].v_pu ** 2
        island.idle = False
        seam.trace_island(world, command, operation, work)
        if not _obey(world, command, operation, work):
            start_rounds(world, state, command, operation, work)
            return True
        record_island(world, operation, work)


@kernel
def _next_reference(
    island: Record,
    formers: Array,
    units: Array,
    unit_states: Array,
    preferred: Array,
    unit_results: Array,
    bus_results: Array,
) -> int:
    """The next grid-forming unit, in its turn, that is available and on a dark bus. NONE when none is left."""
    n_formers = len(formers)
    while island.next_former < N_TURNS * n_formers:
        turn = island.next_former // n_formers
        index = formers[island.next_former % n_formers]
        island.next_former += 1
        if turn != _turn_of(units[index], unit_states[index], preferred[index]):
            continue
        result = unit_results[index]
        if result.available and not bus_results[result.bus].energized:
            return index
    return NONE


@kernel
def _turn_of(unit: Record, now: Record, is_preferred: bool) -> int:
    """The turn in which a grid-forming unit may become a reference."""
    if unit.kind == SUBSTATION:
        return SUBSTATION_IN_SERVICE_TURN if now.reference else OTHER_SUBSTATION_TURN
    return PREFERRED_UNIT_TURN if is_preferred else OTHER_UNIT_TURN


@kernel
def _obey(world: World, command: Command, operation: Operation, work: Workspace) -> bool:
    """Try the command as it stands. True if it leaves the island's dispatch no choice, and is safe."""
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    for node in nodes:
        index = work.first_unit[node.bus]
        while index != NONE:
            result = operation.units[index]
            if not _obey_unit(world.units[index], result, command.p_kw[index], command.q_kvar[index]):
                return False
            index = result.next_at_bus
        index = world.buses[node.bus].first_load
        while index != NONE:
            load = world.loads[index]
            operation.loads[index].share = allowed_share(load, operation.loads[index], command.load_share[index])
            index = load.next_at_bus

    if not seam.run_ac_flow(world, operation, work):
        return False
    if not island_is_safe(world, operation, work):
        return False

    # The flow decides the reference's output. A set-point of NaN is never missed.
    reference = operation.units[island.reference]
    misses_p = abs(reference.p_kw - command.p_kw[island.reference]) > AGREED_KW
    misses_q = abs(reference.q_kvar - command.q_kvar[island.reference]) > AGREED_KW
    return not (misses_p or misses_q)


@kernel
def _obey_unit(unit: Record, result: Record, asked_kw: float, asked_kvar: float) -> bool:
    """Give a local unit its set-points. False if it cannot keep to them, or if one is left to the dispatch."""
    if unit.kind == SUBSTATION:
        return True
    has_p_range = result.p_low_kw != result.p_high_kw
    has_q_range = unit.q_min_kvar != unit.q_max_kvar
    result.p_kw = asked_kw if has_p_range else 0.0
    result.q_kvar = asked_kvar if has_q_range else 0.0
    on_ramp = result.ramp_floor_kw == 0 or result.p_kw >= result.ramp_floor_kw - AGREED_KW
    return on_ramp and check.unit_within_limits(unit, result)
