"""The screen for a case with phases: rank moves on its zones, so that only the promising ones are projected.

The zones know no limits. What a tree costs on the projection beyond its cost on the zones is therefore what the limits
that have broken cost there. A move is promising if it would pay with all of that relieved, and moves are ranked by a
guess at how much of it they relieve.
"""

from typing import NamedTuple

import numpy as np

from adn_env.planning import HEAP, Array, Record, heap_push, kernel, record
from adn_env.planning import records as r
from baselines.search.score import least_gain, price_per_kwh, span_score
from baselines.search.screen import Standing, moved_tally, toggle
from baselines.search.zones import (
    Trees,
    ZoneGraph,
    ZoneStep,
    new_trees,
    new_zone_step,
    unlimited_cost,
    zone_graph,
)

FAILURE_EFFORT = 20_000  # moves that are tried in vain, times buses, before a descent ends
SMALL_SHARE_PER_BUS = 1e-6  # of a dark step's cost: limits that cost less than this are not worth the projections
OVERSHOOT_EXPONENT = -0.25  # moving more load than is shed relieves no more, and may overload the other side
LITTLE_KW = 1e-3

# A zone and all those behind it, in the topology that was last projected.
BEHIND = record(
    cost=float,  # of a step there, on the projection
    reached_kw=float,  # the demand that has its phases
    shed_kw=float,  # the part of that which is not served
    shed_cost=float,  # and what it costs
    n_formers=int,  # that could be a reference
)


class ZoneScreen(NamedTuple):
    """The arrays that the screen works in."""

    most_failures: int  # how many moves may be tried in vain in one descent
    least_cost: float  # of a tree's limits in one step, for any move to be tried against them
    graph: ZoneGraph
    step: ZoneStep
    trees: Trees  # of the topology that the moves start from
    moved: Trees  # of the one after a move
    behind: Array  # BEHIND, by zone
    ranking: Array  # HEAP: the promising moves, by their guessed score


def new_zone_screen(world: r.World, n_moves: int, shortlist: int) -> ZoneScreen:
    """A ZoneScreen for a case.

    Args:
        world: A case with phases.
        n_moves: The most that it must rank.
        shortlist: The fewest failures that end a descent. A small network can afford more.
    """
    graph = zone_graph(world)
    trees = new_trees(graph)
    rules = world.rules[0]
    return ZoneScreen(
        most_failures=max(shortlist, FAILURE_EFFORT // len(world.buses)),
        least_cost=SMALL_SHARE_PER_BUS * len(world.buses) * float(rules.outage_cost_per_h * rules.step_h),
        graph=graph,
        step=new_zone_step(world, graph),
        trees=trees,
        moved=new_trees(graph),
        behind=np.zeros(len(trees.branches), BEHIND),
        ranking=np.zeros(n_moves, HEAP),
    )


@kernel
def read_projection(world: r.World, operation: r.Operation, values_per_kwh: Array, screen: ZoneScreen) -> None:
    """Keep what each zone itself costs in a projection, since later ones will overwrite it.

    Args:
        world: The case.
        operation: The projection of the topology to move from.
        values_per_kwh: By unit, what its stored energy is worth.
        screen: Its `behind` gets each zone's own share.
    """
    step_h = world.rules[0].step_h
    for behind in screen.behind:
        behind.cost = behind.reached_kw = behind.shed_kw = behind.shed_cost = 0.0
        behind.n_formers = 0
    for index in range(len(world.loads)):
        load = world.loads[index]
        result = operation.loads[index]
        behind = screen.behind[world.buses[load.bus].zone]
        lost_kw = (1 - result.share) * result.demand_kw
        behind.cost += lost_kw * load.cost_per_kwh * step_h
        if operation.buses[load.bus].energized and not result.lacks_phase:
            behind.reached_kw += result.demand_kw
            behind.shed_kw += lost_kw
            behind.shed_cost += lost_kw * load.cost_per_kwh * step_h
    for index in range(len(world.units)):
        unit = world.units[index]
        result = operation.units[index]
        behind = screen.behind[world.buses[result.bus].zone]
        behind.cost += max(result.p_kw, 0.0) * price_per_kwh(unit, values_per_kwh[index]) * step_h
        behind.n_formers += int(unit.grid_forming and result.available)


@kernel
def sum_behind(step_h: float, closed: Array, screen: ZoneScreen) -> None:
    """After `read_projection` into `screen`, of the topology `closed` in a step of `step_h`, sum it along the trees."""
    unlimited_cost(screen.graph, screen.step, step_h, closed, screen.trees)
    for zone in screen.trees.order[::-1]:
        parent = screen.trees.branches[zone].parent
        if parent != r.NONE:
            screen.behind[parent].cost += screen.behind[zone].cost
            screen.behind[parent].reached_kw += screen.behind[zone].reached_kw
            screen.behind[parent].shed_kw += screen.behind[zone].shed_kw
            screen.behind[parent].shed_cost += screen.behind[zone].shed_cost
            screen.behind[parent].n_formers += screen.behind[zone].n_formers


@kernel
def zones_at(world: r.World, line: int) -> tuple[int, int]:
    """The zones at the ends of a `line` of `world`."""
    return world.buses[world.lines[line].from_bus].zone, world.buses[world.lines[line].to_bus].zone


@kernel
def is_in_the_dark(world: r.World, screen: ZoneScreen, move: Record) -> bool:
    """Whether the MOVE `move` touches only trees of `screen` that nothing in `world` can feed."""
    one, other = zones_at(world, move.to_open if move.to_close == r.NONE else move.to_close)
    branches = screen.trees.branches
    return branches[branches[one].root].phases == 0 and branches[branches[other].root].phases == 0


@kernel
def rank_zone_moves(world: r.World, closed: Array, moves: Array, standing: Standing, screen: ZoneScreen) -> int:
    """Put the promising moves in the screen's ranking, and return their number.

    Args:
        world: The case.
        closed: By line, the topology to move from.
        moves: MOVE records.
        standing: Its tally, and what else the score needs.
        screen: After `survey_zones`, and `sum_behind` for that topology.
    """
    rules = world.rules[0]
    cost_before = unlimited_cost(screen.graph, screen.step, rules.step_h, closed, screen.trees)
    score_to_beat = span_score(rules, standing.span, standing.tally) - least_gain(rules)
    n_ranked = 0
    for index in range(len(moves)):
        move = moves[index]
        most_relief, guessed_relief = _relief(world, move, screen)
        saves_operation = move.to_open != r.NONE and not standing.present[move.to_open].closed
        if move.to_close == r.NONE and most_relief == 0 and not saves_operation:
            continue
        toggle(closed, move)
        change = unlimited_cost(screen.graph, screen.step, rules.step_h, closed, screen.moved) - cost_before
        toggle(closed, move)
        if span_score(rules, standing.span, moved_tally(closed, standing, move, change - most_relief)) < score_to_beat:
            guess = moved_tally(closed, standing, move, change - min(guessed_relief, most_relief))
            n_ranked = heap_push(screen.ranking, n_ranked, span_score(rules, standing.span, guess), index)
    return n_ranked


@kernel
def limits_cost(zone: int, screen: ZoneScreen) -> float:
    """What limits cost in the tree of a `zone` of `screen`."""
    root = screen.trees.branches[zone].root
    cost = screen.behind[root].cost - screen.trees.branches[root].tree_cost
    return cost if cost > screen.least_cost else 0.0


@kernel
def _relief(world: r.World, move: Record, screen: ZoneScreen) -> tuple[float, float]:
    """The most that a move could take off the cost of the limits, and a guess at what it does."""
    branches = screen.trees.branches
    if move.to_open == r.NONE:
        one, other = zones_at(world, move.to_close)
        most = limits_cost(one, screen) + limits_cost(other, screen)
        if branches[one].phases == 0 or branches[other].phases == 0:
            return most, 0.0
        return most, limits_cost(other if branches[one].is_on_grid else one, screen)

    one, other = zones_at(world, move.to_open)
    cut_off = one if branches[one].line == move.to_open else other
    whole = screen.behind[branches[cut_off].root]
    if whole.shed_kw > whole.reached_kw - LITTLE_KW:
        # A limit breaks even with no load. Whatever mends that relieves all, so the least loss is tried first.
        return limits_cost(cut_off, screen), limits_cost(cut_off, screen)
    if move.to_close == r.NONE:
        # On the grid, leaving a part dark does no more than shedding can.
        if branches[cut_off].is_on_grid and screen.behind[cut_off].n_formers == 0:
            return 0.0, 0.0
        return limits_cost(cut_off, screen), screen.behind[cut_off].shed_cost

    one, other = zones_at(world, move.to_close)
    most = limits_cost(one, screen)
    if branches[one].root != branches[other].root:
        most += limits_cost(other, screen)
    relieved = screen.behind[_top_of_side(branches, cut_off, one, other)]
    if relieved.shed_kw < LITTLE_KW:
        return most, 0.0
    moved_over_shed = max(screen.behind[cut_off].reached_kw, LITTLE_KW) / relieved.shed_kw
    return most, relieved.shed_cost * min(moved_over_shed, moved_over_shed**OVERSHOOT_EXPONENT)


@kernel
def _top_of_side(branches: Array, zone: int, one_end: int, other_end: int) -> int:
    """Of the side of a tie's loop that a zone is on, the first zone after the fork, or else the root."""
    while one_end != other_end and max(branches[one_end].depth, branches[other_end].depth) > 0:
        if branches[one_end].depth < branches[other_end].depth:
            other_end = branches[other_end].parent
        else:
            one_end = branches[one_end].parent
    fork = one_end if one_end == other_end else r.NONE
    while branches[zone].parent not in (fork, r.NONE):
        zone = branches[zone].parent
    return zone
