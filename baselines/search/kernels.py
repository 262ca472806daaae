"""Branch exchange: the best of the descents from one or two topologies."""

import math

from adn_env.planning import CLOSE, Array, choose_topology, kernel
from adn_env.planning import records as r
from baselines.search.bench import Bench, ask_for_present, running_cost
from baselines.search.descent import descend, keep_trial, tally_of
from baselines.search.moves import MOVE, list_moves
from baselines.search.playing import play_schedule
from baselines.search.score import NOISE, ROUNDING_STEPS, TIE_BREAK, Span, Tally, span_score
from baselines.search.zone_screen import ZoneScreen
from baselines.search.zones import ALL_PHASES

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
        as_is = tally_of(state.lines, bench, running_cost(world, state, bench))
    span = Span(n_steps=span_steps, cost_as_is=as_is.cost)

    _copy(best, bench.preferred)
    best_score = math.inf
    searched_score = math.inf
    for start in range(starts):
        tally = as_is  # the present lines come first, while the bench still has their projection
        if start == starts - 1:
            _ask_for_all(world.lines, bench.preferred, bench.zones, wishes)
            if not (needs_present and as_is.n_operations == 0 and _keeps_present(world, state, bench)):
                tally = tally_of(state.lines, bench, running_cost(world, state, bench))
            elif start > 0:
                break
        keep_trial(bench.operation.lines, bench.trial, wishes)
        score = descend(world, state, bench, bench.zones, span, tally, max_trials, searched_score)
        if score <= best_score:
            best_score = score
            _copy(bench.trial, best)
        if tally.n_operations == 0:
            searched_score = span_score(world.rules[0], span, tally)
    return best_score
