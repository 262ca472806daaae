"""The three entries of the discrete action that work the switches: a plan, a line to close and one to open."""

from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.structures import find, join, separate
from adn_env.devices.units import is_ready
from adn_env.grid.forest import DEPTH, FED, FOREST_COLUMNS, LINE, PARENT, ROOT, span_forest
from adn_env.grid.topology import can_operate, join_substations
from adn_env.sim.commands import CLOSE, OPEN

# The entries.
PLAN = 0
TO_CLOSE = 1  # 0 for none, or 1 + the line's place among those that have a switch
TO_OPEN = 2  # likewise; it is opened only to break the loop that the other would make

# The plans.
KEEP = 0
PICK_UP = 1  # close every line that joins two islands, if a source can feed them
BACK_TO_NORMAL = 2  # the same, and close each normally closed line even if a tie must open for it
N_PLANS = 3

# The turns in which a plan takes up lines. Each is closed if it makes no loop with those before it.
FIXED_TURN = 0
ORDERED_TURN = 1
NORMAL_AND_CLOSED_TURN = 2
NORMAL_TURN = 3
CLOSED_TURN = 4
OTHER_NORMAL_TURN = 5
TIE_TURN = 6
N_TURNS = 7  # and a line with this turn stays open

SERVED_SHARE = 0.999  # a load with less is shed


class Switchboard(NamedTuple):
    """The lines that can be chosen, and room to work in."""

    lines: Array  # those that have a switch
    forest: Array  # of the closed lines
    closed: Array  # by line
    on_loop: Array  # by line
    turns: Array  # by line
    sets: Array  # disjoint sets of buses; the last element is the upstream grid
    flags: Array  # by element of `sets`


def new_switchboard(world: r.World) -> Switchboard:
    """The Switchboard of `world`."""
    n_buses = len(world.buses)
    n_lines = len(world.lines)
    return Switchboard(
        lines=np.flatnonzero(world.lines["switchable"]),
        forest=np.zeros((n_buses, FOREST_COLUMNS), np.int64),
        closed=np.zeros(n_lines, bool),
        on_loop=np.zeros(n_lines, bool),
        turns=np.zeros(n_lines, np.int64),
        sets=np.zeros(n_buses + 1, np.int64),
        flags=np.zeros(n_buses + 1, bool),
    )


@kernel
def _span_islands(world: r.World, state: r.State, board: Switchboard) -> None:
    board.forest[:, FED] = 0
    for index in range(len(world.units)):
        if world.units[index].kind == r.SUBSTATION and not state.units[index].failed:
            board.forest[world.units[index].bus, FED] = 1
    for line in range(len(world.lines)):
        board.closed[line] = state.lines[line].closed
    span_forest(world.buses, world.links, board.closed, board.forest)


@kernel
def _makes_loop(forest: Array, from_bus: int, to_bus: int) -> bool:
    """A path between two substations counts."""
    are_both_fed = forest[from_bus, FED] == 1 and forest[to_bus, FED] == 1
    return are_both_fed or forest[from_bus, ROOT] == forest[to_bus, ROOT]


@kernel
def _mark_loop(world: r.World, state: r.State, board: Switchboard, tie: int) -> bool:
    """Mark as `on_loop` the lines that could open for `tie`, which makes a loop. False if there is none."""
    forest = board.forest
    bus = world.lines[tie].from_bus
    other_bus = world.lines[tie].to_bus
    has_any = False
    while bus != other_bus:
        if forest[bus, DEPTH] < forest[other_bus, DEPTH]:
            bus, other_bus = other_bus, bus
        line = forest[bus, LINE]
        if line == r.NONE:  # both are substations
            break
        if can_operate(world.lines, state.lines, line):
            board.on_loop[line] = True
            has_any = True
        bus = forest[bus, PARENT]
    return has_any


@kernel
def _can_close(world: r.World, state: r.State, line: int) -> bool:
    return not state.lines[line].closed and can_operate(world.lines, state.lines, line)


@kernel
def _checked_pair(world: r.World, state: r.State, board: Switchboard, choices: Array) -> tuple[int, int]:
    """The line to close and the line to open. Both are NONE if the result would not be radial."""
    if choices[TO_CLOSE] == 0:
        return r.NONE, r.NONE
    to_close = board.lines[choices[TO_CLOSE] - 1]
    if not _can_close(world, state, to_close):
        return r.NONE, r.NONE
    _span_islands(world, state, board)
    if not _makes_loop(board.forest, world.lines[to_close].from_bus, world.lines[to_close].to_bus):
        return to_close, r.NONE
    if choices[TO_OPEN] == 0:
        return r.NONE, r.NONE
    to_open = board.lines[choices[TO_OPEN] - 1]
    board.on_loop[:] = False
    _mark_loop(world, state, board, to_close)
    return (to_close, to_open) if board.on_loop[to_open] else (r.NONE, r.NONE)


@kernel
def _turn_of(world: r.World, state: r.State, line: int, plan: int) -> int:
    is_closed = state.lines[line].closed
    is_normal = world.lines[line].normally_closed
    if not can_operate(world.lines, state.lines, line):
        return FIXED_TURN if is_closed else N_TURNS
    if is_normal and plan == BACK_TO_NORMAL:
        return NORMAL_AND_CLOSED_TURN if is_closed else NORMAL_TURN
    if is_closed:
        return CLOSED_TURN
    return OTHER_NORMAL_TURN if is_normal else TIE_TURN


@kernel
def _follow_plan(world: r.World, state: r.State, board: Switchboard, plan: int, to_close: int, to_open: int) -> None:
    """Leave in `board.closed` the configuration that the plan and the pair of lines give."""
    lines = world.lines
    sets = board.sets
    for line in range(len(lines)):
        board.turns[line] = _turn_of(world, state, line, plan)
        board.closed[line] = False
    if to_close != r.NONE:
        board.turns[to_close] = ORDERED_TURN
    if to_open != r.NONE:
        board.turns[to_open] = N_TURNS

    separate(sets)
    join_substations(world.units, state.units, sets)
    for turn in range(N_TURNS):
        for line in range(len(lines)):
            if board.turns[line] == turn:
                board.closed[line] = join(sets, lines[line].from_bus, lines[line].to_bus)

    # A tie that nothing can feed is not worth an operation.
    has_source = board.flags
    has_source[:] = False
    for index in world.formers:
        if is_ready(world.units[index], state.units[index]):
            has_source[find(sets, state.units[index].bus)] = True
    for line in range(len(lines)):
        if board.turns[line] == TIE_TURN and not has_source[find(sets, lines[line].from_bus)]:
            board.closed[line] = False


@kernel
def write_switch_entries(world: r.World, state: r.State, board: Switchboard, choices: Array, entries: Array) -> None:
    """Turn the choices into the Box's `switches`.

    Args:
        world: The case.
        state: The start of the step.
        board: The case's.
        choices: The three entries of the discrete action.
        entries: By line. They come as zeros.
    """
    if state.clock[0].switching:
        return
    to_close, to_open = _checked_pair(world, state, board, choices)
    if choices[PLAN] != KEEP:
        _follow_plan(world, state, board, choices[PLAN], to_close, to_open)
        for line in board.lines:
            if board.closed[line] != state.lines[line].closed:
                entries[line] = CLOSE if board.closed[line] else OPEN
        return
    if to_close != r.NONE:
        entries[to_close] = CLOSE
    if to_open != r.NONE:
        entries[to_open] = OPEN


@kernel
def _flag_shedding(world: r.World, state: r.State, board: Switchboard) -> None:
    """Flag the root of each island in which some load is not served in full."""
    board.flags[:] = False
    for index in range(len(world.loads)):
        if state.loads[index].share < SERVED_SHARE:
            board.flags[board.forest[world.loads[index].bus, ROOT]] = True


@kernel
def mask_switch_choices(world: r.World, state: r.State, board: Switchboard, mask: Array) -> None:
    """Allow the choices that would change something. A swap must also relieve shed load, or close a normal line.

    Args:
        world: The case.
        state: The start of the step.
        board: The case's.
        mask: Of the three entries, one after another. It comes with only their first choices allowed.
    """
    if state.clock[0].switching:
        return
    n_choices = 1 + len(board.lines)
    may_close = mask[N_PLANS : N_PLANS + n_choices]
    may_open = mask[N_PLANS + n_choices : N_PLANS + 2 * n_choices]
    _span_islands(world, state, board)
    _flag_shedding(world, state, board)
    board.on_loop[:] = False
    for place in range(len(board.lines)):
        index = board.lines[place]
        if not _can_close(world, state, index):
            continue
        line = world.lines[index]
        if not _makes_loop(board.forest, line.from_bus, line.to_bus):
            may_close[1 + place] = mask[PICK_UP] = mask[BACK_TO_NORMAL] = True
            continue
        is_shedding = board.flags[board.forest[line.from_bus, ROOT]] or board.flags[board.forest[line.to_bus, ROOT]]
        if (is_shedding or line.normally_closed) and _mark_loop(world, state, board, index):
            may_close[1 + place] = True
            mask[BACK_TO_NORMAL] |= line.normally_closed
    for place in range(len(board.lines)):
        may_open[1 + place] = board.on_loop[board.lines[place]]
