"""From one topology, make moves until none gains. Each is scored by the projection itself, AC flow included."""

from adn_env.planning import Array, Record, darken_bus, heap_pop, kernel
from adn_env.planning import records as r
from baselines.search.bench import Bench, ask_for, finished_cost, running_cost
from baselines.search.estimate import Network
from baselines.search.moves import list_moves
from baselines.search.score import Span, Tally, least_gain, span_score, wait_steps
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
from baselines.search.zones import survey_zones


@kernel
def tally_of(present: Array, bench: Bench, cost: float) -> Tally:
    """Of the operation on the `bench`, whose running cost is `cost`. Operations count from the `present` lines."""
    switching_min = 0.0
    for line in range(len(present)):
        if bench.operation.lines[line].closed != present[line].closed:
            switching_min += bench.switch_min[line]
    report = bench.operation.report[0]
    return Tally(cost=cost, dropped=report.dropped, n_operations=report.switch_operations, switching_min=switching_min)


@kernel
def keep_trial(line_results: Array, trial: Array, wishes: Array) -> None:
    """Set the `trial` and the `wishes` to the lines that the projection really closed, by its `line_results`."""
    for line in range(len(trial)):
        trial[line] = line_results[line].closed
    ask_for(trial, wishes)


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
def _descend_plainly(world: r.World, state: r.State, bench: Bench, span: Span, tally: Tally, max_trials: int) -> float:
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
            moved = tally_of(state.lines, bench, running_cost(world, state, bench))
            moved_score = span_score(rules, span, moved)
            _flip(wishes, bench.moves[move])
            if moved_score < score - noise:
                score = moved_score
                best_move = move
        if best_move == r.NONE:
            break

        _flip(wishes, bench.moves[best_move])
        running_cost(world, state, bench)
        keep_trial(bench.operation.lines, bench.trial, wishes)
    return score


@kernel
def _descend_screened(world: r.World, state: r.State, bench: Bench, span: Span, tally: Tally, max_trials: int) -> float:
    """Try moves in the order of the estimate. One that gains is made at once, one for each feeder."""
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
            moved = tally_of(state.lines, bench, finished_cost(world, state, bench))
            moved_score = span_score(rules, span, moved)
            if moved_score < score - noise:
                score = moved_score
                tally = moved
                keep_trial(bench.operation.lines, bench.trial, wishes)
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
    """Try moves in the order of the zones' screen. The first move that gains is made.

    It ends rather than come to present lines from which another descent has started, since it would only repeat that.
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
            moved = tally_of(state.lines, bench, running_cost(world, state, bench))
            if span_score(rules, span, moved) < score - noise:
                score = span_score(rules, span, moved)
                tally = moved
                keep_trial(bench.operation.lines, bench.trial, wishes)
            else:
                _flip(wishes, moves[index])
                failures_left -= 1
        if score == score_before:
            break
    return score


@kernel
def descend(
    world: r.World,
    state: r.State,
    bench: Bench,
    zones: ZoneScreen | None,
    span: Span,
    tally: Tally,
    max_trials: int,
    searched_score: float,
) -> float:
    """Improve `bench.trial` by the descent that suits the bench, and return its score then.

    Args:
        world: The case, with no operating times.
        state: The step to plan for.
        bench: It has just projected its trial.
        zones: The bench's. They come apart from it, so that Numba compiles nothing for them where they are None.
        span: For how long the topology will be kept.
        tally: That of the trial.
        max_trials: The most topologies to score.
        searched_score: That of the present lines if a descent has started from them, and else infinite.
    """
    if bench.screen.shortlist == UNSCREENED:
        return _descend_plainly(world, state, bench, span, tally, max_trials)
    if zones is not None:
        return _descend_by_zones(world, state, bench, zones, span, tally, max_trials, searched_score)
    return _descend_screened(world, state, bench, span, tally, max_trials)
