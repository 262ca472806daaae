"""Branch exchange, scored by the projection itself, AC flow included."""

import math
from typing import NamedTuple

from adn_env.planning import (
    CLOSE,
    OPEN,
    Array,
    Record,
    Workspace,
    advance,
    can_operate,
    charge_operation,
    kernel,
    project,
    record,
)
from adn_env.planning import records as r
from baselines.search.forest import DEPTH, FED, LINE, PARENT, span_forest

TIE_BREAK = 1e-6  # of a fully dark step's cost: what an operation, or an hour of switching, is worth at least
NOISE = 0.1 * TIE_BREAK  # likewise: a move that gains less is no improvement
ROUNDING_STEPS = 1e-9  # keeps a time of exactly n steps at n when it is rounded

# Weaker wishes than CLOSE. Where the lines asked for make a loop, the weakest wish loses.
_CLOSE_SECOND = 0.6
_CLOSE_LAST = 0.3

# One change to a topology.
MOVE = record(
    to_close=int,  # a line, or NONE
    to_open=int,  # a line, or NONE
)


class Bench(NamedTuple):
    """The arrays that a search works in."""

    command: r.Command  # the one on trial; a search sets its switches and leaves the rest
    operation: r.Operation  # what the projection last made of it
    work: Workspace  # the projection's scratch space
    forest: Array  # bus by column: the trees of the topology whose moves were last listed
    moves: Array  # MOVE: room for those moves
    switch_min: Array  # by line: the real operating times, where the world under search has none
    trial: Array  # by line: whether it is closed in the topology that a descent has reached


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


@kernel
def running_cost(world: r.World, state: r.State, bench: Bench) -> float:
    """What the bench's command costs in each step that it lasts, with stored energy at the command's value.

        running cost = step's cost - switching - dropped load + sum over units of value * energy spent
        energy spent = h P / discharge efficiency if P > 0, or else h P * charge efficiency

    Args:
        world: The case.
        state: The step to play, which is left as it is.
        bench: Holds the command, and gets its operation and report.
    """
    project(world, state, bench.command, bench.operation, bench.work)
    step_cost = charge_operation(world, state, bench.operation)
    report = bench.operation.report[0]
    cost = step_cost - report.switching - report.dropped
    for index in range(len(world.units)):
        unit = world.units[index]
        p_kw = bench.operation.units[index].p_kw
        spent_kw = p_kw / unit.discharge_efficiency if p_kw > 0 else p_kw * unit.charge_efficiency
        cost += bench.command.energy_value_per_kwh[index] * spent_kw * world.rules[0].step_h
    return cost


@kernel
def _effort_cost(rules: Record, n_operations: float, switching_min: float) -> float:
    """A trifle, so that of two equal topologies the one with fewer and quicker operations wins."""
    return TIE_BREAK * rules.outage_cost_per_h * rules.step_h * (n_operations + switching_min / 60)


@kernel
def _score(rules: Record, present: Array, bench: Bench, cost: float, cost_as_is: float, span_steps: float) -> float:
    """What the bench's operation costs over a span, if its running cost is `cost` and that of the `present` lines
    is `cost_as_is`. The present lines stay in force for the d steps that switching takes:

        mean cost = cost + (cost as is - cost) d / (span + d)
        score = span * mean cost + dropped load + switching + effort
    """
    switching_min = 0.0
    for line in range(len(present)):
        if bench.operation.lines[line].closed != present[line].closed:
            switching_min += bench.switch_min[line]
    delay_steps = int(switching_min / rules.step_min + ROUNDING_STEPS)
    mean_cost = cost + (cost_as_is - cost) * delay_steps / (span_steps + delay_steps)
    report = bench.operation.report[0]
    effort = _effort_cost(rules, report.switch_operations, switching_min)
    return span_steps * mean_cost + report.dropped + report.switching + effort


@kernel
def _ask_for(closed: Array, wishes: Array) -> None:
    for line in range(len(closed)):
        wishes[line] = CLOSE if closed[line] else OPEN


@kernel
def _ask_for_present(line_states: Array, wishes: Array) -> None:
    for line in range(len(line_states)):
        wishes[line] = CLOSE if line_states[line].closed else OPEN


@kernel
def _ask_for_all(lines: Array, preferred: Array, wishes: Array) -> None:
    """Close all that makes no loop: the `preferred` lines first, then the normally closed ones, then the ties."""
    for line in range(len(lines)):
        if preferred[line]:
            wishes[line] = CLOSE
        elif lines[line].normally_closed:
            wishes[line] = _CLOSE_SECOND
        else:
            wishes[line] = _CLOSE_LAST


@kernel
def _flip(wishes: Array, move: Record) -> None:
    """Make a move, or take it back."""
    if move.to_close != r.NONE:
        wishes[move.to_close] = -wishes[move.to_close]
    if move.to_open != r.NONE:
        wishes[move.to_open] = -wishes[move.to_open]


@kernel
def _descend(
    world: r.World,
    state: r.State,
    bench: Bench,
    cost_as_is: float,
    span_steps: float,
    max_trials: int,
) -> float:
    """From the bench's command, make the best move until none gains. Returns the score of `bench.trial`, the result."""
    rules = world.rules[0]
    noise = NOISE * rules.outage_cost_per_h * rules.step_h
    wishes = bench.command.switches
    cost = running_cost(world, state, bench)
    score = _score(rules, state.lines, bench, cost, cost_as_is, span_steps)
    trials_left = max_trials - 1
    while True:
        for line in range(len(wishes)):
            bench.trial[line] = bench.operation.lines[line].closed
        if trials_left <= 0 or score <= noise:
            return score

        _ask_for(bench.trial, wishes)
        n_moves = list_moves(world, state, bench.trial, bench.forest, bench.moves)
        n_moves = min(n_moves, trials_left)
        trials_left -= n_moves
        best_move = r.NONE
        for move in range(n_moves):
            _flip(wishes, bench.moves[move])
            cost = running_cost(world, state, bench)
            moved_score = _score(rules, state.lines, bench, cost, cost_as_is, span_steps)
            _flip(wishes, bench.moves[move])
            if moved_score < score - noise:
                score = moved_score
                best_move = move
        if best_move == r.NONE:
            return score

        _flip(wishes, bench.moves[best_move])
        running_cost(world, state, bench)  # for the lines that the projection really closes


@kernel
def improve_topology(
    world: r.World,
    state: r.State,
    bench: Bench,
    best: Array,
    span_steps: float,
    max_trials: int,
    starts: int,
) -> float:
    """Find a topology that no single move improves, and return what it costs over a span, switching included.

    Args:
        world: The case, with no operating times, so that each trial takes effect at once.
        state: The step to plan for.
        bench: Its command gives all but the switches.
        best: By line, whether it is closed: a topology to prefer at the first start, and afterwards the result.
        span_steps: For how long the topology will be kept.
        max_trials: The most topologies to score from each start.
        starts: 1 to descend from a topology with all closed that can be; 2 to descend from the present one too.
    """
    wishes = bench.command.switches
    _ask_for_present(state.lines, wishes)
    cost_as_is = running_cost(world, state, bench)
    best_score = math.inf
    for start in range(starts):
        if start == 0:
            _ask_for_all(world.lines, best, wishes)
        else:
            _ask_for_present(state.lines, wishes)
        score = _descend(world, state, bench, cost_as_is, span_steps, max_trials)
        if score < best_score:
            best_score = score
            for line in range(len(best)):
                best[line] = bench.trial[line]
    return best_score


@kernel
def play_schedule(
    world: r.World,
    scenario: r.Scenario,
    state: r.State,
    bench: Bench,
    orders: Array,
    taken: Array,
) -> float:
    """Play a topology for each step, and return the cost.

    Args:
        world: The case.
        scenario: The future to play.
        state: Where to start. It is advanced by a step for each row of `orders`.
        bench: Its command gives all but the switches.
        orders: Step by line: whether to ask for it closed.
        taken: Step by line, to be filled: whether it was closed.
    """
    cost = 0.0
    for step in range(len(orders)):
        _ask_for(orders[step], bench.command.switches)
        project(world, state, bench.command, bench.operation, bench.work)
        for line in range(len(world.lines)):
            taken[step, line] = bench.operation.lines[line].closed
            if taken[step, line] != state.lines[line].closed:
                cost += _effort_cost(world.rules[0], n_operations=1.0, switching_min=world.lines[line].switch_min)
        advance(world, scenario, state, bench.command, bench.operation, bench.work)
        cost += bench.operation.report[0].cost
    return cost
