"""Which switches to operate: one move after another, until the network chooses to stop.

The candidates are the few moves that `estimates` favours, and closings whose worth it cannot see.
"""

from typing import NamedTuple

from adn_env.planning import (
    FED,
    Record,
    field_names,
    heap_pop,
    kernel,
    laid_over,
)
from adn_env.planning import records as r
from agents.scorer.areas import GRID
from agents.scorer.context import delay_of, describe_step, region_at
from agents.scorer.estimates import rank_by_estimate, survey_step, touched_cost
from agents.scorer.features import FEEDER_SHARE, HOUR_MIN, LONG_MIN, MOVE, SWITCHES, F, squashed
from agents.scorer.feeders import feeder_at
from agents.scorer.network import Weights, choose
from agents.scorer.pad import Pad
from agents.scorer.ways import BY_ANY_LINE, BY_NORMAL_LINES
from baselines.search.bench import ask_for
from baselines.search.moves import list_moves
from baselines.search.score import Span, Tally, span_score, wait_steps
from baselines.search.screen import Standing, moved_tally, toggle

N_FEATURES = len(field_names(MOVE))
LONGEST_SPAN_STEPS = 16  # a move is a candidate if the estimate has it pay within so long
MOST_OF_A_SORT = 5  # of the quick moves, the slow ones, and those that the estimate cannot judge
MOST_MOVES = 8  # in a step, and one more for each fault slot
LEAST_OPERATION_H = 1e-4  # as a scale, an operation costs at least this long an outage of all load


class _Moved(NamedTuple):
    """The moves of this step so far."""

    standing: Standing  # with the real operating times
    gain: float  # estimated, in a step


@kernel
def _add_candidate(pad: Pad, n_candidates: int, move: Record, gain: float) -> int:
    for candidate in pad.options[:n_candidates]:
        if candidate.to_close == move.to_close and candidate.to_open == move.to_open:
            return n_candidates
    candidate = pad.options[n_candidates]
    candidate.to_close = move.to_close
    candidate.to_open = move.to_open
    candidate.gain = gain
    return n_candidates + 1


@kernel
def _is_slow(world: r.World, move: Record) -> bool:
    step_min = world.rules[0].step_min
    closes_slowly = move.to_close != r.NONE and world.lines[move.to_close].switch_min >= step_min
    return closes_slowly or (move.to_open != r.NONE and world.lines[move.to_open].switch_min >= step_min)


@kernel
def _takes_back(state: r.State, pad: Pad, move: Record) -> bool:
    """It only undoes what this step has done. The network could else go round in circles."""
    for line in (move.to_close, move.to_open):
        if line != r.NONE and pad.closed[line] == state.lines[line].closed:
            return False
    return True


@kernel
def _is_beyond_estimate(world: r.World, state: r.State, pad: Pad, move: Record) -> bool:
    """A closing may lead on to load, or save a wait later."""
    if move.to_close == r.NONE or move.to_open != r.NONE or state.lines[move.to_close].closed:
        return False
    line = world.lines[move.to_close]
    is_from_fed = pad.forest[line.from_bus, FED] == 1
    is_to_fed = pad.forest[line.to_bus, FED] == 1
    return is_from_fed or is_to_fed or _is_slow(world, move)


@kernel
def _list_candidates(world: r.World, state: r.State, pad: Pad, moved: _Moved) -> int:
    """The first is to stop."""
    rules = world.rules[0]
    moves = pad.moves[: list_moves(world, state, pad.closed, pad.forest, pad.moves)]
    at_once = Tally(cost=0.0, dropped=0.0, n_operations=moved.standing.tally.n_operations, switching_min=0.0)
    span = moved.standing.span
    standing = Standing(span=span, tally=at_once, present=state.lines, switch_min=pad.no_minutes)
    n_ranked = rank_by_estimate(world, state, pad, pad.trials, moves, standing)

    stop = pad.options[0]
    stop.to_close = stop.to_open = r.NONE
    stop.gain = 0.0
    n_candidates = 1
    n_quick = n_slow = n_unseen = 0
    while n_ranked > 0 and n_quick + n_slow < 2 * MOST_OF_A_SORT:
        score, index, n_ranked = heap_pop(pad.screen.ranking, n_ranked)
        move = moves[index]
        is_slow = _is_slow(world, move)
        if (n_slow if is_slow else n_quick) < MOST_OF_A_SORT and not _takes_back(state, pad, move):
            n_slow += is_slow
            n_quick += not is_slow
            with_no_gain = span_score(rules, span, moved_tally(pad.closed, standing, move, 0.0))
            n_candidates = _add_candidate(pad, n_candidates, move, (with_no_gain - score) / span.n_steps)
    for move in moves:
        if n_unseen < MOST_OF_A_SORT and _is_beyond_estimate(world, state, pad, move):
            n_before = n_candidates
            n_candidates = _add_candidate(pad, n_candidates, move, 0.0)
            n_unseen += n_candidates - n_before
    return n_candidates


@kernel
def _wear(world: r.World, state: r.State, line: int) -> float:
    return 1 / max(world.lines[line].max_operations - state.lines[line].operations, 1)


@kernel
def _describe_lines(world: r.World, state: r.State, pad: Pad, move: Record, seen: Record) -> None:
    if move.to_close != r.NONE:
        seen.closes = True
        seen.closes_tie = not world.lines[move.to_close].normally_closed
        seen.closes_wear = _wear(world, state, move.to_close)
        seen.closes_few_phases = pad.lacks_phase[move.to_close]
    if move.to_open != r.NONE:
        seen.opens = True
        seen.opens_tie = not world.lines[move.to_open].normally_closed
        seen.opens_wear = _wear(world, state, move.to_open)
        seen.opens_few_phases = pad.lacks_phase[move.to_open]


@kernel
def _describe_place(rules: Record, pad: Pad, line: Record, seen: Record) -> None:
    graph = pad.graph
    region = region_at(pad, line.from_bus)
    from_area = graph.area_of_bus[line.from_bus]
    to_area = graph.area_of_bus[line.to_bus]
    normal = pad.ways[BY_NORMAL_LINES]
    later = normal[from_area] if normal[from_area].length_min > normal[to_area].length_min else normal[to_area]
    to_grid = delay_of(pad, region, BY_ANY_LINE)
    seen.ends_on_grid = (pad.forest[line.from_bus, FED] + pad.forest[line.to_bus, FED]) / 2
    seen.is_dark = region != GRID and pad.regions.sums[region].forms_grid == 0
    seen.region_on_grid = region == GRID
    seen.dark_cost = squashed(pad.regions.sums[region].unserved_per_h, FEEDER_SHARE * rules.outage_cost_per_h)
    seen.grid_wait = squashed(to_grid.wait_min, HOUR_MIN)
    seen.grid_work = squashed(to_grid.work_min, LONG_MIN)
    seen.normal_wait = squashed(later.wait_min, HOUR_MIN)
    seen.normal_work = squashed(later.work_min, LONG_MIN)


@kernel
def _describe_move(world: r.World, state: r.State, pad: Pad, moved: _Moved, move: Record, seen: Record) -> None:
    rules = world.rules[0]
    line = world.lines[move.to_open if move.to_close == r.NONE else move.to_close]
    _describe_lines(world, state, pad, move, seen)
    _describe_place(rules, pad, line, seen)

    cost = touched_cost(world, pad, pad.trials, move)
    unserved_per_h = feeder_at(pad, line.from_bus).unserved_per_h
    if pad.graph.sets[line.from_bus] != pad.graph.sets[line.to_bus]:
        unserved_per_h += feeder_at(pad, line.to_bus).unserved_per_h
    operation_cost = max(rules.switch_cost, LEAST_OPERATION_H * rules.outage_cost_per_h)
    seen.gain_per_operation = squashed(move.gain, operation_cost)
    seen.gain_large = squashed(move.gain, 10 * operation_cost)
    seen.cost_left = squashed(cost - move.gain, 10 * operation_cost)
    seen.unserved = squashed(unserved_per_h * rules.step_h, 10 * operation_cost)

    before = moved.standing.tally
    after = moved_tally(pad.closed, moved.standing, move, 0.0)
    added_steps = wait_steps(rules, after.switching_min) - wait_steps(rules, before.switching_min)
    seen.operations = (after.n_operations - before.n_operations) / 2
    seen.added_wait = squashed(float(added_steps), 1.0)


@kernel
def _describe_moves(world: r.World, state: r.State, pad: Pad, moved: _Moved, n_candidates: int) -> None:
    rules = world.rules[0]
    feeder_cost = FEEDER_SHARE * rules.outage_cost_per_h * rules.step_h
    candidates = pad.options[:n_candidates]
    pad.questions.rows[: n_candidates * N_FEATURES] = F(0)
    rows = laid_over(pad.questions.rows, MOVE)
    for index in range(n_candidates):
        best_gain = other_gain = 0.0
        for other in range(n_candidates):
            best_gain = max(best_gain, candidates[other].gain)
            if other != index and not _is_slow(world, candidates[other]):
                other_gain = max(other_gain, candidates[other].gain)
        seen = rows[index]
        seen.is_stop = index == 0
        seen.gain = squashed(candidates[index].gain, feeder_cost)
        seen.gain_share = squashed(candidates[index].gain, best_gain)
        seen.gain_so_far = squashed(moved.gain, feeder_cost)
        seen.gain_of_others = squashed(other_gain, feeder_cost)
        seen.wait = squashed(float(wait_steps(rules, moved.standing.tally.switching_min)), 1.0)
        if index > 0:
            _describe_move(world, state, pad, moved, candidates[index], seen)


@kernel
def operate_switches(world: r.World, state: r.State, weights: Weights, pad: Pad) -> None:
    """Give the command its switches.

    Args:
        world: The case.
        state: The step, with no switching under way.
        weights: The network's.
        pad: With the step's regions, ways and feeders, and the rest of the command.
    """
    rules = world.rules[0]
    survey_step(world, state, pad, pad.trials)
    for line in range(len(pad.closed)):
        pad.closed[line] = state.lines[line].closed
    span = Span(n_steps=float(min(rules.n_steps - state.clock[0].step, LONGEST_SPAN_STEPS)), cost_as_is=0.0)
    tally = Tally(cost=0.0, dropped=0.0, n_operations=0.0, switching_min=0.0)
    gain = 0.0
    describe_step(world, state, pad)

    for _ in range(MOST_MOVES + len(state.faults)):
        standing = Standing(span=span, tally=tally, present=state.lines, switch_min=pad.switch_min)
        moved = _Moved(standing=standing, gain=gain)
        n_candidates = _list_candidates(world, state, pad, moved)
        _describe_moves(world, state, pad, moved, n_candidates)
        chosen = choose(weights, pad.questions, SWITCHES, n_candidates, N_FEATURES)
        if chosen == 0:
            break
        move = pad.options[chosen]
        tally = moved_tally(pad.closed, standing, move, 0.0)
        gain += move.gain
        toggle(pad.closed, move)
    ask_for(pad.closed, pad.command.switches)
