"""The rounds in which one island's dispatch LP and its AC flow come to agree.

Each round solves the LP and runs the AC flow at its answer. The flow's difference from the linear model becomes
offsets in the LP's limits, until the two agree and every limit holds. If they never do, the island gives up its
switchable shunts, then its loads and all units but the reference, and at last stays dark.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, Command, Operation, State, World
from adn_env.core.workspace import Workspace
from adn_env.grid import check, seam
from adn_env.grid.dispatch import build_columns
from adn_env.grid.simplex import OPTIMAL

PLAIN_ROUNDS = 10  # later rounds damp the offsets, double the margin and take any safe dispatch
ROUNDS_PER_DAMPING = 10  # offsets close 1/2 of their gap for this many late rounds, then 1/3, and so on
MAX_ROUNDS = 40
LARGEST_MARGIN = 1e-2

SPLIT_KVA = 1e-7  # a column further than this from both its ends is served in part
SHARE_ROUND_OFF = 1e-12  # a share this near to 0, or to the most that was asked, is taken to be that
INDIVISIBLE_ROUND_OFF = 1e-4  # the same for an all-or-nothing load, which must end at exactly one of them


@kernel
def start_rounds(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Build the island's LP, with its first offsets.

    Args:
        world: The case.
        state: The start of the step.
        command: What is asked for.
        operation: The projection so far. The island's loads and units are set to zero.
        work: Holds the traced island, and gets its LP.
    """
    island = work.island[0]
    build_columns(world, state, command, operation, work)
    island.rounds = 0
    # Breakers open only once the offsets have settled, or a load that just fits would be lost.
    island.rounding = not _has_indivisible_load(work.columns[: island.n_columns])

    check.switch_off_island(world, operation, work)
    seam.start_offsets(world, operation, work)


@kernel
def _has_indivisible_load(columns: Array) -> bool:
    """Whether any column belongs to an all-or-nothing load."""
    for column in columns:  # noqa: SIM110, since kernels have no `any`
        if column.indivisible:
            return True
    return False


@kernel
def review(world: World, state: State, command: Command, operation: Operation, work: Workspace, status: int) -> bool:
    """Check the LP's answer against the AC flow. True if the island is settled, False to solve its LP again.

    Args:
        world: The case.
        state: The start of the step.
        command: What is asked for.
        operation: Gets the island's dispatch and, once it is settled, its AC flow.
        work: Holds the island and its LP, which is changed for the next round.
        status: How the solve ended, as `simplex.solve` returns it.
    """
    island = work.island[0]
    report = operation.report[0]
    nodes = work.nodes[: island.n_nodes]
    solved = status == OPTIMAL
    if solved and island.rounding and _drop_split_loads(work.columns[: island.n_columns]):
        return False

    island.rounds += 1
    has_hope = True
    if solved:
        report.ac_rounds += 1
        _take_load_shares(island, work.columns, command.load_share, operation.loads)
        reference_source = _take_set_points(island, work.sources, operation.units)
        if not seam.run_ac_flow(world, operation, work):
            has_hope = seam.back_off(world, operation, work)
        elif _judge_flow(world, operation, work, reference_source):
            if island.rounding:
                record_island(world, operation, work)
                return True
            # The offsets have settled, so go through the rounds again with whole loads.
            island.rounding = True
            island.rounds = 0
            return False
    else:
        has_hope = seam.relax(world, operation, work)
    if has_hope and island.rounds < MAX_ROUNDS:
        return False

    # No safe dispatch was found. Start again with less: first without the shunts, then idle.
    if not check.trip_shunts(world, operation, nodes):
        if island.idle:  # it cannot even be held unloaded, so it stays dark
            check.switch_off_island(world, operation, work)
            return True
        island.idle = True
        report.islands_given_up += 1
    start_rounds(world, state, command, operation, work)
    return False


@kernel
def _drop_split_loads(columns: Array) -> bool:
    """Open the breaker of each all-or-nothing load that the LP serves in part. False if there is none."""
    dropped = False
    for column in columns:
        if column.indivisible and SPLIT_KVA < column.x < column.upper - SPLIT_KVA:
            column.upper = 0.0
            dropped = True
    return dropped


@kernel
def _take_load_shares(island: Record, columns: Array, asked_shares: Array, load_results: Array) -> None:
    """Sum each load's columns into the share of it that is served."""
    for column in columns[: island.n_columns]:
        if column.load != NONE:
            load_results[column.load].share = 0.0
    for column in columns[: island.n_columns]:
        if column.load == NONE:
            continue
        result = load_results[column.load]
        asked_share = asked_shares[column.load]
        share = result.share + column.x / column.load_kva
        round_off = INDIVISIBLE_ROUND_OFF if island.rounding and column.indivisible else SHARE_ROUND_OFF
        if share < round_off:
            share = 0.0
        elif share > asked_share - round_off:
            share = asked_share
        result.share = share


@kernel
def _take_set_points(island: Record, sources: Array, unit_results: Array) -> int:
    """Give each unit its output in the LP. Returns the reference's place among the sources."""
    reference_source = NONE
    for position in range(island.n_sources):
        source = sources[position]
        result = unit_results[source.unit]
        result.p_kw = source.p_kw
        result.q_kvar = source.q_kvar
        if source.unit == island.reference:
            reference_source = position
    return reference_source


@kernel
def _judge_flow(world: World, operation: Operation, work: Workspace, reference_source: int) -> bool:
    """Whether to accept a solved AC flow. The offsets, and in late rounds the margin, learn from it."""
    island = work.island[0]
    late_rounds = max(island.rounds - PLAIN_ROUNDS, 0)
    is_late = late_rounds > 0
    weight = 1 / (1 + math.ceil(late_rounds / ROUNDS_PER_DAMPING))
    agree = seam.move_offsets(reference_source, operation.units[island.reference], weight, work)
    if (agree or is_late) and island_is_safe(world, operation, work):
        return True
    if is_late:
        island.margin = min(2 * island.margin, LARGEST_MARGIN)
    return False


@kernel
def island_is_safe(world: World, operation: Operation, work: Workspace) -> bool:
    """Whether all that the AC flow decides is within its limits: the reference's output, and the network.

    Args:
        world: The case.
        operation: Has the reference's output.
        work: Holds the island, with its AC flow solved.
    """
    reference = work.island[0].reference
    if not check.unit_within_limits(world.units[reference], operation.units[reference]):
        return False
    return seam.network_within_limits(work)


@kernel
def record_island(world: World, operation: Operation, work: Workspace) -> None:
    """Copy the AC flow of the island in `work`, a part of `world`, into `operation`."""
    seam.record_island(world, operation, work)
    reference = operation.units[work.island[0].reference]
    reference.reference = True
    root = operation.buses[reference.bus]
    root.reference = True
    root.p_kw += reference.p_kw
    root.q_kvar += reference.q_kvar
