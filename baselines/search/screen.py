"""The screen: rank moves by the estimate, so that only the promising ones are tried on the projection.

A move changes at most two feeders, and feeders hardly affect each other. So one ranking serves for a move in each
feeder, and the next looks only at the feeders that have changed.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import HEAP, ORDER, PARENT, ROOT, Array, Record, heap_push, kernel, record
from adn_env.planning import records as r
from baselines.search.estimate import Network, Sketch, feeder_cost, feeders_cost, new_sketch
from baselines.search.score import Span, Tally, least_gain, span_score
from baselines.search.sites import NO_FORMER

UNSCREENED = 0  # in place of a shortlist's length: every move is tried

# A bus in the topology that is being screened. The first bus of a feeder, its head, also stands for the feeder.
PLACE = record(
    head=int,  # of its feeder; NONE at a substation's bus
    n_formers=int,  # buses with a grid-forming unit among it and those behind it
    is_stale=bool,  # its feeder has changed since the moves were last ranked
    cost=float,  # at a head: the feeder's estimate, or NaN until it is needed
    has_moved=bool,  # at a head: a move of this ranking has changed the feeder
    n_failures=int,  # at a head: moves of this ranking that were tried in vain
)


class Screen(NamedTuple):
    """The arrays that the screen works in."""

    shortlist: int  # how many moves may be tried in vain in a feeder, for each ranking; or UNSCREENED
    sketch: Sketch  # the estimate's
    places: Array  # PLACE, by bus
    ranking: Array  # HEAP: the moves that promise a gain, by their estimated score


class Standing(NamedTuple):
    """What the moves start from."""

    span: Span
    tally: Tally  # of the topology, by the projection
    present: Array  # LINE_STATE: operations are counted from these
    switch_min: Array  # by line


def new_screen(world: r.World, n_moves: int, shortlist: int) -> Screen:
    """A Screen for a case.

    Args:
        world: The case.
        n_moves: The most that it must rank.
        shortlist: As in a Screen.
    """
    return Screen(
        shortlist=shortlist,
        sketch=new_sketch(world),
        places=np.zeros(len(world.buses), PLACE),
        ranking=np.zeros(n_moves, HEAP),
    )


@kernel
def mark_all_stale(places: Array) -> None:
    """Have the next ranking look at every feeder of `places`."""
    for place in places:
        place.is_stale = True


@kernel
def rank_moves(
    rules: Record,
    network: Network,
    forest: Array,
    moves: Array,
    standing: Standing,
    screen: Screen,
) -> int:
    """Put in the screen's ranking the moves that touch a stale feeder and promise a gain. Returns their number.

    Args:
        rules: The RULES.
        network: With the topology to move from.
        forest: Its trees.
        moves: MOVE records.
        standing: Its tally, and what else the score needs.
        screen: Its sketch has the step's survey.
    """
    places = screen.places
    _find_feeders(forest, screen.sketch.survey.sites, places)
    score_to_beat = span_score(rules, standing.span, standing.tally) - least_gain(rules)
    n_ranked = 0
    for index in range(len(moves)):
        move = moves[index]
        first, second = touched_heads(network.lines, places, move)
        if not (places[first].is_stale or places[second].is_stale):
            continue
        if move.to_close == r.NONE and not _opening_can_gain(network.lines, forest, places, standing, move.to_open):
            continue

        cost_before = estimated_cost(network, screen, first)
        if second != first:
            cost_before += estimated_cost(network, screen, second)
        if _moved_score(rules, network.closed, standing, move, -cost_before) >= score_to_beat:
            continue  # it would not pay even if it left these feeders with no cost at all

        cost_change = _cost_after(network, screen.sketch, move) - cost_before
        score = _moved_score(rules, network.closed, standing, move, cost_change)
        if score < score_to_beat:
            n_ranked = heap_push(screen.ranking, n_ranked, score, index)
    for place in places:
        place.is_stale = False
    return n_ranked


@kernel
def touched_heads(lines: Array, places: Array, move: Record) -> tuple[int, int]:
    """The heads of the two feeders that a move changes, or twice that of the one.

    Args:
        lines: The World's.
        places: Of the topology before the move.
        move: A MOVE. The line that an exchange opens is in a feeder of the one that it closes.
    """
    line = lines[move.to_open if move.to_close == r.NONE else move.to_close]
    first = places[line.from_bus].head
    second = places[line.to_bus].head
    if first == r.NONE:
        first = second
    if second == r.NONE:
        second = first
    return first, second


@kernel
def mark_moved_stale(places: Array) -> None:
    """Have the next ranking look at the feeders of `places` that have moved since the last."""
    for place in places:
        if place.head != r.NONE and places[place.head].has_moved:
            place.is_stale = True


@kernel
def _find_feeders(forest: Array, sites: Array, places: Array) -> None:
    """Give each bus its head and its count of formers, and start each feeder afresh."""
    for position in range(len(places)):
        bus = forest[position, ORDER]
        parent = forest[bus, PARENT]
        place = places[bus]
        if sites[bus].is_substation:
            place.head = r.NONE
        elif parent == r.NONE or sites[parent].is_substation:
            place.head = bus
        else:
            place.head = places[parent].head
        place.n_formers = int(sites[bus].precedence != NO_FORMER)
        place.cost = math.nan
        place.has_moved = False
        place.n_failures = 0
    for position in range(len(places) - 1, -1, -1):
        bus = forest[position, ORDER]
        if forest[bus, PARENT] != r.NONE:
            places[forest[bus, PARENT]].n_formers += places[bus].n_formers


@kernel
def _opening_can_gain(lines: Array, forest: Array, places: Array, standing: Standing, line: int) -> bool:
    """An opening that leaves one side dark does no more than shedding can, unless it saves an operation."""
    if not standing.present[line].closed:
        return True
    from_bus = lines[line].from_bus
    to_bus = lines[line].to_bus
    behind = to_bus if forest[to_bus, PARENT] == from_bus else from_bus
    return bool(0 < places[behind].n_formers < places[forest[behind, ROOT]].n_formers)


@kernel
def estimated_cost(network: Network, screen: Screen, head: int) -> float:
    """That of the feeder with this `head` in `network`. It is worked out once for each ranking of `screen`."""
    place = screen.places[head]
    if math.isnan(place.cost):
        cost, _ = feeder_cost(network, screen.sketch, head)
        place.cost = cost
    return float(place.cost)


@kernel
def toggle(closed: Array, move: Record) -> None:
    """Make the MOVE `move` in the topology `closed`, or take it back."""
    for line in (move.to_close, move.to_open):
        if line != r.NONE:
            closed[line] = not closed[line]


@kernel
def _cost_after(network: Network, sketch: Sketch, move: Record) -> float:
    """The estimate for the feeders that a move leaves. Each holds an end of the line that it opens, if any."""
    toggle(network.closed, move)
    cost = feeders_cost(network, sketch, move.to_close if move.to_open == r.NONE else move.to_open)
    toggle(network.closed, move)
    return cost


@kernel
def _moved_score(rules: Record, closed: Array, standing: Standing, move: Record, cost_change: float) -> float:
    """The score after a move from `closed` that changes the cost of a step by `cost_change`."""
    return span_score(rules, standing.span, moved_tally(closed, standing, move, cost_change))


@kernel
def moved_tally(closed: Array, standing: Standing, move: Record, cost_change: float) -> Tally:
    """The tally after a move.

    Args:
        closed: By line, the topology before it.
        standing: Has that topology's tally.
        move: A MOVE.
        cost_change: What it adds to the cost of a step.
    """
    n_operations = standing.tally.n_operations
    switching_min = standing.tally.switching_min
    for line in (move.to_close, move.to_open):
        if line != r.NONE:
            added = 1 if closed[line] == standing.present[line].closed else -1
            n_operations += added
            switching_min += added * standing.switch_min[line]
    return Tally(
        cost=standing.tally.cost + cost_change,
        dropped=standing.tally.dropped,
        n_operations=n_operations,
        switching_min=switching_min,
    )
