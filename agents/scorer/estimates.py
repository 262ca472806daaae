"""What the switches' moves would save.

A balanced case has the screen's estimate. With phases no estimate sees what regulators and unbalanced islands cost, so
there the zones choose the moves, and all but the plain ones are projected.

A pad's `trials` are passed apart from it, so that Numba compiles only what a kind of case needs.
"""

from adn_env.planning import Array, Record, begin_projection, heap_pop, heap_push, kernel
from adn_env.planning import records as r
from agents.scorer.pad import Pad, Trials
from baselines.search.bench import ask_for, running_cost
from baselines.search.estimate import Network
from baselines.search.score import least_gain, span_score
from baselines.search.screen import (
    Standing,
    estimated_cost,
    mark_all_stale,
    moved_tally,
    rank_moves,
    toggle,
    touched_heads,
)
from baselines.search.sites import survey_sites
from baselines.search.zone_screen import ZoneScreen, limits_cost, rank_zone_moves, read_projection, sum_behind, zones_at
from baselines.search.zones import survey_zones

DROP_SPAN_STEPS = 4.0  # over which the charge for dropping load is spread


@kernel
def _network(world: r.World, pad: Pad) -> Network:
    return Network(world.buses, world.links, world.lines, closed=pad.closed, u_min=world.rules[0].v_min_pu ** 2)


@kernel
def survey_step(world: r.World, state: r.State, pad: Pad, trials: Trials | None) -> None:
    """Give the estimate in `pad`, or its `trials`, the loads and units of `world` in the step `state`."""
    begin_projection(world, state, pad.command, pad.operation, pad.work)
    values = pad.command.energy_value_per_kwh
    if trials is not None:
        survey_zones(world, pad.operation, values, trials.zones.graph, trials.zones.step)
        return
    survey_sites(world, state, pad.operation, pad.work.first_unit, values, DROP_SPAN_STEPS, pad.screen.sketch.survey)


@kernel
def _projected_cost(state: r.State, closed: Array, trials: Trials) -> float:
    ask_for(closed, trials.bench.command.switches)
    cost = running_cost(trials.world, state, trials.bench)
    return cost + trials.bench.operation.report[0].dropped / DROP_SPAN_STEPS


@kernel
def _is_plain(world: r.World, zones: ZoneScreen, move: Record) -> bool:
    """It closes a normal line into the dark, from where no limit binds."""
    if move.to_open != r.NONE or not world.lines[move.to_close].normally_closed:
        return False
    one, other = zones_at(world, move.to_close)
    branches = zones.trees.branches
    has_dark_end = branches[one].phases == 0 or branches[other].phases == 0
    return bool(has_dark_end and limits_cost(one, zones) + limits_cost(other, zones) == 0)


@kernel
def _rank_by_trials(world: r.World, state: r.State, pad: Pad, trials: Trials, moves: Array, standing: Standing) -> int:
    rules = world.rules[0]
    zones = trials.zones
    cost_before = _projected_cost(state, pad.closed, trials)
    read_projection(world, trials.bench.operation, pad.command.energy_value_per_kwh, zones)
    sum_behind(rules.step_h, pad.closed, zones)
    n_promising = rank_zone_moves(world, pad.closed, moves, standing, zones)

    score_to_beat = span_score(rules, standing.span, standing.tally) - least_gain(rules)
    trials_left = trials.most
    n_ranked = 0
    while n_promising > 0:
        score, index, n_promising = heap_pop(zones.ranking, n_promising)
        move = moves[index]
        if not _is_plain(world, zones, move):
            if trials_left == 0:
                continue
            trials_left -= 1
            toggle(pad.closed, move)
            cost_change = _projected_cost(state, pad.closed, trials) - cost_before
            toggle(pad.closed, move)
            score = span_score(rules, standing.span, moved_tally(pad.closed, standing, move, cost_change))
        if score < score_to_beat:
            n_ranked = heap_push(pad.screen.ranking, n_ranked, score, index)
    return n_ranked


@kernel
def rank_by_estimate(
    world: r.World, state: r.State, pad: Pad, trials: Trials | None, moves: Array, standing: Standing
) -> int:
    """Put the moves that promise a gain in the ranking of the pad's screen, and return their number.

    Args:
        world: The case.
        state: The step.
        pad: After `survey_step`, with the topology to move from and its forest.
        trials: The pad's.
        moves: MOVE records.
        standing: What they start from.
    """
    if trials is not None:
        return _rank_by_trials(world, state, pad, trials, moves, standing)
    mark_all_stale(pad.screen.places)
    return rank_moves(world.rules[0], _network(world, pad), pad.forest, moves, standing, pad.screen)


@kernel
def touched_cost(world: r.World, pad: Pad, trials: Trials | None, move: Record) -> float:
    """After `rank_by_estimate` with `pad` and `trials`: a step's cost in the parts of `world` that `move` touches."""
    if trials is not None:
        one, other = zones_at(world, move.to_open if move.to_close == r.NONE else move.to_close)
        first_root = trials.zones.trees.branches[one].root
        second_root = trials.zones.trees.branches[other].root
        behind = trials.zones.behind
        return behind[first_root].cost + (behind[second_root].cost if second_root != first_root else 0.0)
    first_head, second_head = touched_heads(world.lines, pad.screen.places, move)
    cost = estimated_cost(_network(world, pad), pad.screen, first_head)
    if second_head != first_head:
        cost += estimated_cost(_network(world, pad), pad.screen, second_head)
    return cost
