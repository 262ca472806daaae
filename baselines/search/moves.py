"""The moves of branch exchange: a closing, an opening, or an exchange along a loop."""

from adn_env.planning import DEPTH, FED, LINE, PARENT, Array, can_operate, kernel, record, span_forest
from adn_env.planning import records as r

# One change to a topology.
MOVE = record(
    to_close=int,  # a line, or NONE
    to_open=int,  # a line, or NONE
)


@kernel
def _add_move(moves: Array, n_moves: int, to_close: int, to_open: int) -> int:
    """Put a move after the first `n_moves` if there is room. Returns how many there are then."""
    if n_moves == len(moves):
        return n_moves
    moves[n_moves].to_close = to_close
    moves[n_moves].to_open = to_open
    return n_moves + 1


@kernel
def _add_closings(lines: Array, line_states: Array, forest: Array, line: int, moves: Array, n_moves: int) -> int:
    """Add the moves that close the open `line`. Returns how many moves there are then.

    Its two ends climb their trees until they meet or both reach a root. If the line makes a loop or joins two
    substations, it can be exchanged for any line on their way. Otherwise it can simply be closed.
    """
    n_moves_before = n_moves
    deeper = lines[line].from_bus
    other = lines[line].to_bus
    while deeper != other and max(forest[deeper, DEPTH], forest[other, DEPTH]) > 0:
        if forest[deeper, DEPTH] < forest[other, DEPTH]:
            deeper, other = other, deeper
        passed = forest[deeper, LINE]
        if can_operate(lines, line_states, passed):
            n_moves = _add_move(moves, n_moves, to_close=line, to_open=passed)
        deeper = forest[deeper, PARENT]
    makes_loop = deeper == other
    joins_substations = forest[deeper, FED] and forest[other, FED]
    if makes_loop or joins_substations:
        return n_moves
    return _add_move(moves, n_moves_before, to_close=line, to_open=r.NONE)


@kernel
def list_moves(world: r.World, state: r.State, closed: Array, forest: Array, moves: Array) -> int:
    """List every closing that makes no loop and every exchange along a loop, then every opening, as far as they fit.

    Args:
        world: The network.
        state: Says which switches can be operated, and which substations work.
        closed: By line, the radial topology to move from.
        forest: Scratch space, as in a Bench.
        moves: MOVE records, to be filled.

    Returns:
        How many were listed.
    """
    forest[:, FED] = 0
    for unit in range(len(world.units)):
        if world.units[unit].kind == r.SUBSTATION and not state.units[unit].failed:
            forest[world.units[unit].bus, FED] = 1
    span_forest(world.buses, world.links, closed, forest)

    n_moves = 0
    for line in range(len(closed)):
        if not closed[line] and can_operate(world.lines, state.lines, line):
            n_moves = _add_closings(world.lines, state.lines, forest, line, moves, n_moves)
    for line in range(len(closed)):
        if closed[line] and can_operate(world.lines, state.lines, line):
            n_moves = _add_move(moves, n_moves, to_close=r.NONE, to_open=line)
    return n_moves
