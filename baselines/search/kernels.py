"""Branch exchange, scored by the projection itself, AC flow included."""

import math
from typing import NamedTuple

from adn_env.planning import CLOSE, OPEN, Array, Record, Workspace, advance, charge_operation, heap_pop, kernel, project
from adn_env.planning import records as r
from baselines.search.estimate import Network
from baselines.search.moves import MOVE, list_moves
from baselines.search.score import (
    NOISE,
    ROUNDING_STEPS,
    TIE_BREAK,
    Span,
    Tally,
    effort_cost,
    least_gain,
    span_score,
    wait_steps,
)
from baselines.search.screen import (
    UNSCREENED,
    Screen,
    Standing,
    mark_all_stale,
    mark_moved_stale,
    rank_moves,
    touched_heads,
)
from baselines.search.sites import survey_sites

__all__ = [
    "MOVE",
    "NOISE",
    "ROUNDING_STEPS",
    "TIE_BREAK",
    "Bench",
    "improve_topology",
    "list_moves",
    "play_schedule",
    "running_cost",
]

# Weaker wishes than CLOSE. Where the lines asked for make a loop, the weakest wish loses.
_CLOSE_SECOND = 0.6
_CLOSE_LAST = 0.3


class Bench(NamedTuple):
    """The arrays that a search works in."""

    command: r.Command  # the one on trial; a search sets its switches and leaves the rest
    operation: r.Operation  # what the projection last made of it
    work: Workspace  # the projection's scratch space
    forest: Array  # bus by column: the trees of the topology whose moves were last listed
    moves: Array  # MOVE: room for those moves
    switch_min: Array  # by line: the real operating times, where the world under search has none
    trial: Array  # by line: whether it is closed in the topology that a descent has reached
    screen: Screen  # says whether moves are screened, and has the arrays for it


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
def _tally(present: Array, bench: Bench, cost: float) -> Tally:
    """Of the bench's operation, whose running cost is `cost`. Operations are counted from the `present` lines."""
    switching_min = 0.0
    for line in range(len(present)):
        if bench.operation.lines[line].closed != present[line].closed:
            switching_min += bench.switch_min[line]
    report = bench.operation.report[0]
    return Tally(cost=cost, dropped=report.dropped, n_operations=report.switch_operations, switching_min=switching_min)


@kernel
def _keep_trial(line_results: Array, trial: Array, wishes: Array) -> None:
    """Go on from the lines that the projection really closed."""
    for line in range(len(trial)):
        trial[line] = line_results[line].closed
    _ask_for(trial, wishes)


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
def _descend(world: r.World, state: r.State, bench: Bench, span: Span, tally: Tally, max_trials: int) -> float:
    """From `bench.trial`, which has this `tally`, make the best move until none gains. Returns the score then."""
    rules = world.rules[0]
    noise = least_gain(rules)
    wishes = bench.command.switches
    score = span_score(rules, span, tally)
    trials_left = max_trials - 1
    while trials_left > 0 and score > noise:
        n_moves = list_moves(world, state, bench.trial, bench.forest, bench.moves)
        n_moves = min(n_moves, trials_left)
        trials_left -= n_moves
        best_move = r.NONE
        for move in range(n_moves):
            _flip(wishes, bench.moves[move])
            moved = _tally(state.lines, bench, running_cost(world, state, bench))
            moved_score = span_score(rules, span, moved)
            _flip(wishes, bench.moves[move])
            if moved_score < score - noise:
                score = moved_score
                best_move = move
        if best_move == r.NONE:
            break

        _flip(wishes, bench.moves[best_move])
        running_cost(world, state, bench)
        _keep_trial(bench.operation.lines, bench.trial, wishes)
    return score


@kernel
def _descend_screened(world: r.World, state: r.State, bench: Bench, span: Span, tally: Tally, max_trials: int) -> float:
    """As `_descend`, but in the order of the estimate. A move that gains is made at once, one for each feeder."""
    rules = world.rules[0]
    noise = least_gain(rules)
    wishes = bench.command.switches
    screen = bench.screen
    network = Network(world.buses, world.links, world.lines, closed=bench.trial, u_min=rules.v_min_pu**2)
    score = span_score(rules, span, tally)
    trials_left = max_trials - 1
    mark_all_stale(screen.places)
    while trials_left > 0 and score > noise:
        moves = bench.moves[: list_moves(world, state, bench.trial, bench.forest, bench.moves)]
        standing = Standing(span=span, tally=tally, present=state.lines, switch_min=bench.switch_min)
        n_ranked = rank_moves(rules, network, bench.forest, moves, standing, screen)
        score_before = score
        while n_ranked > 0 and trials_left > 0:
            _, index, n_ranked = heap_pop(screen.ranking, n_ranked)
            first_head, second_head = touched_heads(world.lines, screen.places, moves[index])
            first = screen.places[first_head]
            second = screen.places[second_head]
            if first.has_moved or second.has_moved or min(first.n_failures, second.n_failures) >= screen.shortlist:
                continue
            trials_left -= 1
            _flip(wishes, moves[index])
            moved = _tally(state.lines, bench, running_cost(world, state, bench))
            moved_score = span_score(rules, span, moved)
            if moved_score < score - noise:
                score = moved_score
                tally = moved
                _keep_trial(bench.operation.lines, bench.trial, wishes)
                first.has_moved = second.has_moved = True
            else:
                _flip(wishes, moves[index])
                first.n_failures += 1
                second.n_failures += int(second_head != first_head)
        if score == score_before:
            break

        mark_moved_stale(screen.places)
        if wait_steps(rules, tally.switching_min) != wait_steps(rules, standing.tally.switching_min):
            mark_all_stale(screen.places)  # the wait weighs the cost of every feeder
    return score


@kernel
def _has_slow_switch(switch_min: Array) -> bool:
    for minutes in switch_min:  # noqa: SIM110, since kernels have no `any`
        if minutes > 0:
            return True
    return False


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

    On a bench with a shortlist, only the moves that the estimate favours are tried. The cost is the projection's.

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
    as_is = Tally(cost=0.0, dropped=0.0, n_operations=0.0, switching_min=0.0)
    if starts > 1 or _has_slow_switch(bench.switch_min):  # or else the present lines play no part
        _ask_for_present(state.lines, wishes)
        as_is = _tally(state.lines, bench, running_cost(world, state, bench))
    span = Span(n_steps=span_steps, cost_as_is=as_is.cost)

    best_score = math.inf
    for start in range(starts):
        if start == 0:
            _ask_for_all(world.lines, best, wishes)
        else:
            _ask_for_present(state.lines, wishes)
        tally = _tally(state.lines, bench, running_cost(world, state, bench))
        _keep_trial(bench.operation.lines, bench.trial, wishes)
        if bench.screen.shortlist == UNSCREENED:
            score = _descend(world, state, bench, span, tally, max_trials)
        else:
            survey_sites(
                world,
                state,
                bench.operation,
                bench.work.first_unit,
                bench.command.energy_value_per_kwh,
                span_steps,
                bench.screen.sketch.survey,
            )
            score = _descend_screened(world, state, bench, span, tally, max_trials)
        if score < best_score:
            best_score = score
            for line in range(len(best)):
                best[line] = bench.trial[line]
        if tally.n_operations == 0:  # this descent started from the present lines already
            break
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
                cost += effort_cost(world.rules[0], n_operations=1.0, switching_min=world.lines[line].switch_min)
        advance(world, scenario, state, bench.command, bench.operation, bench.work)
        cost += bench.operation.report[0].cost
    return cost
