"""The projection: make any Command safe, and change a safe one in nothing.

After the topology stage, each live island alternates between its LP and an AC flow. The flow's difference
from the linear model becomes offsets in the LP's limits, until the two agree and every limit holds.
"""

import math

from adn_env.core.compiled import kernel
from adn_env.core.records import NONE, SUBSTATION, Command, Operation, State, World
from adn_env.core.workspace import Workspace
from adn_env.devices.steps import prepare_devices
from adn_env.grid import check, simplex
from adn_env.grid.dispatch import allowed_share, build_columns, size_kva
from adn_env.grid.limits import evaluate_columns
from adn_env.grid.powerflow import trace_island
from adn_env.grid.topology import choose_topology

AGREED_KW = 1e-3  # the LP and the AC flow agree, and a set-point counts as met, within this
FIRST_MARGIN = 1e-7  # limits are tightened by this, in squared per unit or as a share of a rating
PLAIN_ROUNDS = 10  # after these, offsets are damped, margins grow and any safe dispatch is taken
MAX_ROUNDS = 40


@kernel
def begin(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Choose the topology and bound the devices. Every bus starts dark."""
    choose_topology(world, state, command.switches, operation, work)
    prepare_devices(world, state, command, operation, work)
    for index in range(len(world.buses)):
        bus = operation.buses[index]
        bus.energized, bus.reference, bus.dead, bus.island = False, False, state.buses[index].dead, NONE
        bus.v_pu = bus.p_kw = bus.q_kvar = 0.0
    for line in operation.lines:
        line.s_kva = line.loss_kw = 0.0
    report, island, rules = operation.report[0], work.island[0], world.rules[0]
    report.ac_rounds = report.islands_given_up = report.used_highs = 0.0
    island.next_former, island.v_min_sq, island.v_max_sq = 0, rules.v_min_pu**2, rules.v_max_pu**2


@kernel
def _next_reference(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> int:
    """The next grid-forming unit on a dark bus: substations in service, other substations, then the units
    that the command prefers, then the rest."""
    island, n_formers = work.island[0], len(world.formers)
    while island.next_former < 4 * n_formers:
        turn, index = island.next_former // n_formers, world.formers[island.next_former % n_formers]
        island.next_former += 1
        if world.units[index].kind == SUBSTATION:
            own_turn = 0 if state.units[index].reference else 1
        else:
            own_turn = 2 if command.reference[index] else 3
        result = operation.units[index]
        if turn == own_turn and result.available and not operation.buses[result.bus].energized:
            return index
    return NONE


@kernel
def _is_safe(world: World, operation: Operation, work: Workspace) -> bool:
    island = work.island[0]
    return check.unit_within_limits(
        world.units[island.reference], operation.units[island.reference]
    ) and check.network_within_limits(island, work.nodes[: island.n_nodes])


@kernel
def _obey(world: World, command: Command, operation: Operation, work: Workspace) -> bool:
    """If the command leaves the island's dispatch no choice and is safe as it stands, take it."""
    island = work.island[0]
    for node in work.nodes[: island.n_nodes]:
        index = work.first_unit[node.bus]
        while index != NONE:
            unit, result = world.units[index], operation.units[index]
            if unit.kind != SUBSTATION:
                result.p_kw = 0.0 if result.p_low_kw == result.p_high_kw else command.p_kw[index]
                result.q_kvar = 0.0 if unit.q_min_kvar == unit.q_max_kvar else command.q_kvar[index]
                on_ramp = result.ramp_floor_kw == 0 or result.p_kw >= result.ramp_floor_kw - AGREED_KW
                if not (on_ramp and check.unit_within_limits(unit, result)):  # NaN is not within them
                    return False
            index = result.next_at_bus
        index = world.buses[node.bus].first_load
        while index != NONE:
            operation.loads[index].share = allowed_share(world.loads[index], command.load_share[index])
            index = world.loads[index].next_at_bus
    if not (check.run_ac_flow(world, operation, work) and _is_safe(world, operation, work)):
        return False
    reference = operation.units[island.reference]
    return not (
        abs(reference.p_kw - command.p_kw[island.reference]) > AGREED_KW
        or abs(reference.q_kvar - command.q_kvar[island.reference]) > AGREED_KW
    )


@kernel
def _start_island(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Build the LP, with first offsets from the unloaded island: what shunts and line charging do."""
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    build_columns(world, state, command, operation, work)
    island.rounds, island.rounding, island.margin = 0, True, FIRST_MARGIN
    for column in work.columns[: island.n_columns]:
        # Breakers open only once the offsets have settled, or a load that just fits would be lost.
        island.rounding &= not column.indivisible
    check.switch_off_island(world, operation, work)
    has_admittance = False
    for node in nodes:
        node.offset_u = node.offset_p = node.offset_q = 0.0
        has_admittance |= node.end_g != 0 or node.end_b != 0 or world.buses[node.bus].first_shunt != NONE
    if has_admittance and check.run_ac_flow(world, operation, work):
        evaluate_columns(island, nodes, work.columns, work.sources)
        check.move_offsets(nodes, work.sources[0], 1.0)


@kernel
def open_island(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> bool:
    """Move on to the next island that needs its LP solved. False when none is left."""
    island = work.island[0]
    while True:
        index = _next_reference(world, state, command, operation, work)
        if index == NONE:
            return False
        island.reference, island.u_root, island.idle = index, world.units[index].v_pu ** 2, False
        bus = operation.units[index].bus
        island.n_nodes = trace_island(world, operation.lines, bus, island.u_root, work.nodes)
        if not _obey(world, command, operation, work):
            _start_island(world, state, command, operation, work)
            return True
        check.record_island(world, operation, work)


@kernel
def _drop_split_loads(work: Workspace) -> bool:
    """Open the breaker of each all-or-nothing load that the LP serves in part. False if there is none."""
    dropped = False
    for column in work.columns[: work.island[0].n_columns]:
        if column.indivisible and 1e-7 < column.x < column.upper - 1e-7:
            column.upper, dropped = 0.0, True
    return dropped


@kernel
def _take_columns(world: World, command: Command, operation: Operation, work: Workspace) -> int:
    """Copy the LP's solution into `operation`. Returns the reference's place among the sources."""
    island, place = work.island[0], NONE
    columns = work.columns[: island.n_columns]
    for column in columns:
        if column.load != NONE:
            operation.loads[column.load].share = 0.0
    for column in columns:
        if column.load != NONE:
            result = operation.loads[column.load]
            share = result.share + column.x / size_kva(world.loads[column.load], result.draw)
            most, dust = (command.load_share[column.load], 1e-4 if island.rounding and column.indivisible else 1e-12)
            result.share = 0.0 if share < dust else most if share > most - dust else share
    for position in range(island.n_sources):
        source = work.sources[position]
        operation.units[source.unit].p_kw, operation.units[source.unit].q_kvar = source.p_kw, source.q_kvar
        place = position if source.unit == island.reference else place
    return place


@kernel
def review(world: World, state: State, command: Command, operation: Operation, work: Workspace, status: int) -> bool:
    """Check the LP's answer against the AC flow. True if the island is settled, False to solve again."""
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    if status == simplex.OPTIMAL and island.rounding and _drop_split_loads(work):
        return False
    island.rounds += 1
    late_rounds = max(island.rounds - PLAIN_ROUNDS, 0)
    if status == simplex.OPTIMAL:
        operation.report[0].ac_rounds += 1
        place = _take_columns(world, command, operation, work)
        if check.run_ac_flow(world, operation, work):
            gap_kw = check.move_offsets(nodes, work.sources[place], 1 / (1 + math.ceil(late_rounds / 10)))
            if (gap_kw < AGREED_KW or late_rounds) and _is_safe(world, operation, work):
                if island.rounding:
                    check.record_island(world, operation, work)
                    return True
                island.rounding, island.rounds = True, 0
                return False
            if late_rounds:
                island.margin = min(2 * island.margin, 1e-2)
        else:  # past the nose of the voltage curve: ask for a smaller drop
            for node in nodes:
                node.offset_u -= 0.3 * abs(island.u_root - node.linear_u)
    else:  # the offsets belong to a heavier dispatch than any that they allow
        island.n_rows = 0
        for node in nodes:
            node.offset_u, node.offset_p, node.offset_q = (node.offset_u / 2, node.offset_p / 2, node.offset_q / 2)
    if island.rounds < MAX_ROUNDS and (status == simplex.OPTIMAL or island.rounds > 1):
        return False
    if not check.trip_shunts(world, operation, nodes):
        if island.idle:  # it cannot even be held unloaded, so it stays dark
            check.switch_off_island(world, operation, work)
            return True
        island.idle = True
        operation.report[0].islands_given_up += 1
    _start_island(world, state, command, operation, work)
    return False


@kernel
def project(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> bool:
    """Fill `operation`, leaving `state` as it is. False if the compiled simplex gave up on an island, which
    is then safe but perhaps not optimal: `project_on_highs` does better."""
    begin(world, state, command, operation, work)
    solved = True
    while open_island(world, state, command, operation, work):
        while True:
            status = simplex.solve(work)
            solved &= status != simplex.GAVE_UP
            if review(world, state, command, operation, work, status):
                break
    return solved


def project_on_highs(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """The same projection with HiGHS solving each LP."""
    from adn_env.grid.highs import solve_on_highs

    begin(world, state, command, operation, work)
    while open_island(world, state, command, operation, work):
        while not review(world, state, command, operation, work, solve_on_highs(work)):
            pass
    operation.report[0].used_highs = 1.0
