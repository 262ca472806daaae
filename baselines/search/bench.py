"""The bench on which a search tries commands, and what a command costs on it."""

from typing import NamedTuple

from adn_env.planning import (
    CLOSE,
    OPEN,
    Array,
    Feeds,
    Workspace,
    begin_projection,
    charge_operation,
    kernel,
    project,
    project_dark_feeders,
)
from adn_env.planning import records as r
from baselines.search.screen import Screen
from baselines.search.zone_screen import ZoneScreen


class Bench(NamedTuple):
    """The arrays that a search works in."""

    command: r.Command  # the one on trial; a search sets its switches and leaves the rest
    operation: r.Operation  # what the projection last made of it
    work: Workspace  # the projection's scratch space
    forest: Array  # bus by column: the trees of the topology whose moves were last listed
    moves: Array  # MOVE: room for those moves
    switch_min: Array  # by line: the real operating times, where the world under search has none
    trial: Array  # by line: whether it is closed in the topology that a descent has reached
    preferred: Array  # by line: whether it is closed first, when all is closed that can be
    screen: Screen  # says whether moves are screened, and has the arrays for it
    feeds: Feeds  # likewise for projecting feeder by feeder
    zones: ZoneScreen | None = None  # with phases, moves are screened on these


@kernel
def ask_for(closed: Array, wishes: Array) -> None:
    """Fill a command's switches, `wishes`, so that they ask for the topology `closed`."""
    for line in range(len(closed)):
        wishes[line] = CLOSE if closed[line] else OPEN


@kernel
def ask_for_present(line_states: Array, wishes: Array) -> None:
    """Fill a command's switches, `wishes`, so that they ask for the topology that `line_states` have."""
    for line in range(len(line_states)):
        wishes[line] = CLOSE if line_states[line].closed else OPEN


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
    bench.feeds.in_use[0] = bench.feeds.is_wanted and not state.clock[0].switching  # when no move takes effect
    if bench.feeds.in_use[0]:
        begin_projection(world, state, bench.command, bench.operation, bench.work)
    return finished_cost(world, state, bench)


@kernel
def finished_cost(world: r.World, state: r.State, bench: Bench) -> float:
    """`running_cost`, for a command that differs from the last only in feeders that have been darkened.

    Args:
        world: The case.
        state: The same step as for the last command.
        bench: If its feeds are in use, only what is dark in its operation is projected; otherwise all is.
    """
    feeds = bench.feeds
    if feeds.in_use[0]:
        feeds.in_use[0] = project_dark_feeders(world, state, bench.command, bench.operation, bench.work, feeds)
    if not feeds.in_use[0]:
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
