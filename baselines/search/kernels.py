"""Branch exchange, scored by the projection itself, AC flow included."""

import math

from adn_env.planning import (
    CLOSE,
    Array,
    Record,
    advance,
    choose_topology,
    darken_bus,
    heap_pop,
    kernel,
    project,
)
from adn_env.planning import records as r
from baselines.search.bench import Bench, ask_for, ask_for_present, finished_cost, running_cost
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
    Standing,
    mark_all_stale,
    mark_moved_stale,
    moved_tally,
    rank_moves,
    toggle,
    touched_heads,
)
from baselines.search.sites import survey_sites
from baselines.search.zone_screen import ZoneScreen, is_in_the_dark, rank_zone_moves, read_projection, sum_behind
from baselines.search.zones import ALL_PHASES, survey_zones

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
_CLOSE_THIRD = 0.3
_CLOSE_LAST = 0.1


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
    ask_for(trial, wishes)


@kernel
def _ask_for_all(lines: Array, preferred: Array, zones: ZoneScreen | None, wishes: Array) -> None:
    """Close all that makes no loop: `preferred` lines, the normally closed, full ties, and ties that lack a phase."""
    for line in range(len(lines)):
        if preferred[line]:
            wishes[line] = CLOSE
        elif lines[line].normally_closed:
            wishes[line] = _CLOSE_SECOND
        else:
            wishes[line] = _CLOSE_THIRD
    if zones is not None:
        for line in range(len(lines)):
            if not lines[line].normally_closed and zones.graph.line_phases[line] != ALL_PHASES:
                wishes[line] = _CLOSE_LAST


@kernel
def _flip(wishes: Array, move: Record) -> None:
    """Make a move, or take it back."""
    if move.to_close != r.NONE:
        wishes[move.to_close] = -wishes[move.to_close]
    if move.to_open != r.NONE:
        wishes[move.to_open] = -wishes[move.to_open]


@kernel
def _flip_feeders(world: r.World, bench: Bench, move: Record) -> None:
    """Make a screened move or take it back, and darken the feeders that it changes for `finished_cost`."""
    _flip(bench.command.switches, move)
    if not bench.feeds.in_use[0]:
        return
    for line in (move.to_close, move.to_open):
        if line != r.NONE:
            result = bench.operation.lines[line]
            result.closed = result.ordered = not result.closed
    places = bench.screen.places
    heads = touched_heads(world.lines, places, move)
    for bus in range(len(places)):
        if places[bus].head in heads:
            darken_bus(world, bench.operation, bench.work.first_unit, bus)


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
    values = bench.command.energy_value_per_kwh
    survey_sites(world, state, bench.operation, bench.work.first_unit, values, span.n_steps, screen.sketch.survey)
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
            _flip_feeders(world, bench, moves[index])
            moved = _tally(state.lines, bench, finished_cost(world, state, bench))
            moved_score = span_score(rules, span, moved)
            if moved_score < score - noise:
                score = moved_score
                tally = moved
                _keep_trial(bench.operation.lines, bench.trial, wishes)
                first.has_moved = second.has_moved = True
            else:
                _flip_feeders(world, bench, moves[index])
                first.n_failures += 1
                second.n_failures += int(second_head != first_head)
        if score == score_before:
            break

        mark_moved_stale(screen.places)
        if wait_steps(rules, tally.switching_min) != wait_steps(rules, standing.tally.switching_min):
            mark_all_stale(screen.places)  # the wait weighs the cost of every feeder
    return score


@kernel
def _descend_by_zones(
    world: r.World,
    state: r.State,
    bench: Bench,
    zones: ZoneScreen,
    span: Span,
    tally: Tally,
    max_trials: int,
    searched_score: float,
) -> float:
    """As `_descend`, but in the order of the zones' screen. The first move that gains is made.

    `searched_score` is that of the present lines if a descent has started from them, and else infinite. This one ends
    rather than come to them, since it would only repeat the other's projections.
    """
    rules = world.rules[0]
    noise = least_gain(rules)
    wishes = bench.command.switches
    values = bench.command.energy_value_per_kwh
    score = span_score(rules, span, tally)
    trials_left = max_trials - 1
    failures_left = zones.most_failures
    if trials_left > 0:
        survey_zones(world, bench.operation, values, zones.graph, zones.step)
    while trials_left > 0 and score > noise:
        read_projection(world, bench.operation, values, zones)
        sum_behind(rules.step_h, bench.trial, zones)
        moves = bench.moves[: list_moves(world, state, bench.trial, bench.forest, bench.moves)]
        standing = Standing(span=span, tally=tally, present=state.lines, switch_min=bench.switch_min)
        n_ranked = rank_zone_moves(world, bench.trial, moves, standing, zones)

        # Openings in the dark only save their operation, so all are made at once, with no projection.
        for move in moves:
            if move.to_close == r.NONE and not state.lines[move.to_open].closed and is_in_the_dark(world, zones, move):
                standing = Standing(span=span, tally=tally, present=state.lines, switch_min=bench.switch_min)
                tally = moved_tally(bench.trial, standing, move, 0.0)
                toggle(bench.trial, move)
                _flip(wishes, move)
        score = span_score(rules, span, tally)

        score_before = score
        while n_ranked > 0 and min(trials_left, failures_left) > 0 and score == score_before:
            _, index, n_ranked = heap_pop(zones.ranking, n_ranked)
            if is_in_the_dark(world, zones, moves[index]):
                continue
            standing = Standing(span=span, tally=tally, present=state.lines, switch_min=bench.switch_min)
            leads_to_present = moved_tally(bench.trial, standing, moves[index], 0.0).n_operations == 0
            if leads_to_present and searched_score < score - noise:
                return score
            trials_left -= 1
            _flip(wishes, moves[index])
            moved = _tally(state.lines, bench, running_cost(world, state, bench))
            if span_score(rules, span, moved) < score - noise:
                score = span_score(rules, span, moved)
                tally = moved
                _keep_trial(bench.operation.lines, bench.trial, wishes)
            else:
                _flip(wishes, moves[index])
                failures_left -= 1
        if score == score_before:
            break
    return score


@kernel
def _any_descent(
    world: r.World,
    state: r.State,
    bench: Bench,
    zones: ZoneScreen | None,
    span: Span,
    tally: Tally,
    max_trials: int,
    searched_score: float,
) -> float:
    """The bench's `zones` come apart from it, so that Numba compiles nothing for them where they are None."""
    if bench.screen.shortlist == UNSCREENED:
        return _descend(world, state, bench, span, tally, max_trials)
    if zones is not None:
        return _descend_by_zones(world, state, bench, zones, span, tally, max_trials, searched_score)
    return _descend_screened(world, state, bench, span, tally, max_trials)


@kernel
def _has_slow_switch(switch_min: Array) -> bool:
    for minutes in switch_min:  # noqa: SIM110, since kernels have no `any`
        if minutes > 0:
            return True
    return False


@kernel
def _copy(closed: Array, into: Array) -> None:
    for line in range(len(closed)):
        into[line] = closed[line]


@kernel
def _keeps_present(world: r.World, state: r.State, bench: Bench) -> bool:
    """Whether the bench's command leads to the present lines."""
    choose_topology(world, state, bench.command.switches, bench.operation, bench.work)
    for line in range(len(state.lines)):  # noqa: SIM110, since kernels have no `all`
        if bench.operation.lines[line].closed != state.lines[line].closed:
            return False
    return True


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
        best: By line, whether it is closed: a topology to prefer when all is closed, and afterwards the result.
        span_steps: For how long the topology will be kept.
        max_trials: The most topologies to score from each start.
        starts: 1 to descend from a topology with all closed that can be; 2 to descend from the present one too.
    """
    wishes = bench.command.switches
    as_is = Tally(cost=0.0, dropped=0.0, n_operations=0.0, switching_min=0.0)
    needs_present = starts > 1 or _has_slow_switch(bench.switch_min)
    if needs_present:
        ask_for_present(state.lines, wishes)
        as_is = _tally(state.lines, bench, running_cost(world, state, bench))
    span = Span(n_steps=span_steps, cost_as_is=as_is.cost)

    _copy(best, bench.preferred)
    best_score = math.inf
    searched_score = math.inf
    for start in range(starts):
        tally = as_is  # the present lines come first, while the bench still has their projection
        if start == starts - 1:
            _ask_for_all(world.lines, bench.preferred, bench.zones, wishes)
            if not (needs_present and as_is.n_operations == 0 and _keeps_present(world, state, bench)):
                tally = _tally(state.lines, bench, running_cost(world, state, bench))
            elif start > 0:
                break
        _keep_trial(bench.operation.lines, bench.trial, wishes)
        score = _any_descent(world, state, bench, bench.zones, span, tally, max_trials, searched_score)
        if score <= best_score:
            best_score = score
            _copy(bench.trial, best)
        if tally.n_operations == 0:
            searched_score = span_score(world.rules[0], span, tally)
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
        ask_for(orders[step], bench.command.switches)
        project(world, state, bench.command, bench.operation, bench.work)
        for line in range(len(world.lines)):
            taken[step, line] = bench.operation.lines[line].closed
            if taken[step, line] != state.lines[line].closed:
                cost += effort_cost(world.rules[0], n_operations=1.0, switching_min=world.lines[line].switch_min)
        advance(world, scenario, state, bench.command, bench.operation, bench.work)
        cost += bench.operation.report[0].cost
    return cost
