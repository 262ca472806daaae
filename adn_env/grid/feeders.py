"""The projection, one feeder at a time.

A substation holds its bus's voltage, so its feeders affect each other only through its own limits and its price.
While those do not come into play, each feeder can be projected alone with the same result. The time then grows only
in proportion to the network, and a search need project again only the feeders that a move has changed. A network with
phases is always projected whole, since its substation's voltage gives way.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, Record, kernel, record
from adn_env.core.workspace import Workspace
from adn_env.grid import simplex
from adn_env.grid.check import unit_within_limits
from adn_env.grid.limits import CLEAR_SHARE
from adn_env.grid.projection import begin, open_island
from adn_env.grid.rounds import review

# The simulator goes by feeders on a network with so many of both. On a smaller one, a single LP is quick enough.
MANY_BUSES = 1500
MANY_FEEDERS = 4

CLEAR_KW = 0.01  # a substation's output this near to a limit may have been held back by it

# What a substation sends into one of its lines.
FEED = record(
    is_closed=bool,  # the line's state, kept while it is opened so that another feeder is alone
    p_kw=float,
    q_kvar=float,
)


class Feeds(NamedTuple):
    """The arrays that a projection by feeders works in."""

    is_wanted: bool  # otherwise the network is always projected whole
    gave_up: Array  # one bool: the compiled simplex has, on some feeder or island
    in_use: Array  # one bool: the operation was made feeder by feeder, so it can be mended in the same way
    links: Array  # FEED, by `World.links`; only those from substations are used
    available: Array  # by unit: the operation's, kept while only one substation may be a reference


def new_feeds(world: r.World, is_wanted: bool) -> Feeds:
    """Feeds for `world`, which are used only if `is_wanted` and it is balanced."""
    return Feeds(
        is_wanted=is_wanted and not r.has_phases(world),
        gave_up=np.zeros(1, bool),
        in_use=np.zeros(1, bool),
        links=np.zeros(len(world.links), FEED),
        available=np.zeros(len(world.units), bool),
    )


def goes_by_feeders(world: r.World) -> bool:
    """Whether the simulator projects `world` feeder by feeder. One LP's time grows with the cube of their number."""
    if len(world.buses) < MANY_BUSES or r.has_phases(world):
        return False
    heads = world.buses[world.units["bus"][world.units["kind"] == r.SUBSTATION]]
    return bool((heads["end_link"] - heads["first_link"]).sum() >= MANY_FEEDERS)


def project_by_feeders(
    world: r.World,
    state: r.State,
    command: r.Command,
    operation: r.Operation,
    work: Workspace,
) -> bool:
    """`project`, with the same arguments. False if the network must be projected whole after all."""
    substations = world.units["kind"] == r.SUBSTATION
    has_set_point = ~np.isnan(command.p_kw) | ~np.isnan(command.q_kvar)
    if has_set_point[substations].any():  # it takes all the feeders to meet that
        return False
    feeds = new_feeds(world, is_wanted=True)
    begin(world, state, command, operation, work)
    return project_dark_feeders(world, state, command, operation, work, feeds) and not feeds.gave_up[0]


@kernel
def project_dark_feeders(
    world: r.World,
    state: r.State,
    command: r.Command,
    operation: r.Operation,
    work: Workspace,
    feeds: Feeds,
) -> bool:
    """Project each feeder and island that is still dark. False if the feeders affect each other after all.

    The operation is then of no use, and the network must be projected whole.

    Args:
        world: The case.
        state: The start of the step.
        command: What is asked for.
        operation: As `begin` left it, or as this function did with some feeders darkened since.
        work: Scratch.
        feeds: Holds what the feeders that are not dark take.
    """
    results = operation.units
    for index in world.formers:
        feeds.available[index] = results[index].available
        results[index].available = False
    for index in world.formers:
        if world.units[index].kind != r.SUBSTATION or not feeds.available[index]:
            continue
        results[index].available = True
        if not _project_substation(world, state, command, operation, work, feeds, index):
            return False
        results[index].available = False
    for index in world.formers:
        results[index].available = feeds.available[index]
    _project_dark_islands(world, state, command, operation, work, feeds.gave_up)
    return True


@kernel
def darken_bus(world: r.World, operation: r.Operation, first_unit: Array, bus: int) -> None:
    """Take back the results of a bus, its loads, its units and its lines, so that it is projected again.

    Args:
        world: The case.
        operation: The projection so far.
        first_unit: By bus, as in its Workspace.
        bus: All the others of its feeder must be darkened too.
    """
    result = operation.buses[bus]
    result.energized = result.reference = False
    result.island = r.NONE
    result.v_pu = result.high_v_pu = result.p_kw = result.q_kvar = 0.0
    for link in world.links[world.buses[bus].first_link : world.buses[bus].end_link]:
        line = operation.lines[link.line]
        line.s_kva = line.loss_kw = line.loading = 0.0
    index = world.buses[bus].first_load
    while index != r.NONE:
        operation.loads[index].share = operation.loads[index].drawn_kw = 0.0
        index = world.loads[index].next_at_bus
    index = first_unit[bus]
    while index != r.NONE:
        unit = operation.units[index]
        unit.p_kw = unit.q_kvar = 0.0
        unit.reference = False
        index = unit.next_at_bus


@kernel
def _project_dark_islands(
    world: r.World,
    state: r.State,
    command: r.Command,
    operation: r.Operation,
    work: Workspace,
    gave_up: Array,
) -> None:
    """Project the island of each available grid-forming unit whose bus is dark."""
    work.island[0].next_former = 0
    while open_island(world, state, command, operation, work):
        settled = False
        while not settled:
            status = simplex.solve(work)
            if status == simplex.GAVE_UP:
                gave_up[0] = True
            settled = review(world, state, command, operation, work, status)


@kernel
def _project_substation(
    world: r.World,
    state: r.State,
    command: r.Command,
    operation: r.Operation,
    work: Workspace,
    feeds: Feeds,
    substation: int,
) -> bool:
    """Project the dark feeders of a substation, and sum its output. False if they affect each other."""
    result = operation.units[substation]
    shares_its_bus = work.first_unit[result.bus] != substation or result.next_at_bus != r.NONE
    is_fed_by_another = operation.buses[result.bus].island not in (r.NONE, result.bus)
    if shares_its_bus or is_fed_by_another:
        return False
    bus = world.buses[result.bus]
    links = world.links[bus.first_link : bus.end_link]
    own_feeds = feeds.links[bus.first_link : bus.end_link]
    for position in range(len(links)):
        own_feeds[position].is_closed = operation.lines[links[position].line].closed
        operation.lines[links[position].line].closed = False

    # With all its lines open, it supplies just its own bus.
    if not _project_alone(world, state, command, operation, work, feeds.gave_up, substation):
        return False
    own_kw = result.p_kw
    own_kvar = result.q_kvar
    for position in range(len(links)):
        link = links[position]
        feed = own_feeds[position]
        if not feed.is_closed or operation.buses[link.bus].energized:
            continue
        operation.lines[link.line].closed = True
        if not _project_alone(world, state, command, operation, work, feeds.gave_up, substation):
            return False
        if _is_at_a_limit(world.units[substation], result):
            return False
        operation.lines[link.line].closed = False
        feed.p_kw = result.p_kw - own_kw
        feed.q_kvar = result.q_kvar - own_kvar

    for position in range(len(links)):
        operation.lines[links[position].line].closed = own_feeds[position].is_closed
    return _sum_feeds(world.units[substation], result, operation.buses[result.bus], own_feeds, own_kw, own_kvar)


@kernel
def _project_alone(
    world: r.World,
    state: r.State,
    command: r.Command,
    operation: r.Operation,
    work: Workspace,
    gave_up: Array,
    substation: int,
) -> bool:
    """Project a substation's island as its lines stand. False if it is given up, which would hit all its feeders."""
    root = operation.buses[operation.units[substation].bus]
    root.energized = False
    given_up_before = operation.report[0].islands_given_up
    _project_dark_islands(world, state, command, operation, work, gave_up)
    return bool(root.energized and operation.report[0].islands_given_up == given_up_before)


@kernel
def _is_at_a_limit(unit: Record, result: Record) -> bool:
    """Whether a limit of the substation may have shaped its output."""
    p_is_clear = result.p_low_kw + CLEAR_KW < result.p_kw < result.p_high_kw - CLEAR_KW
    q_is_clear = unit.q_min_kvar + CLEAR_KW < result.q_kvar < unit.q_max_kvar - CLEAR_KW
    s_is_clear = math.hypot(result.p_kw, result.q_kvar) < CLEAR_SHARE * unit.rating_kva
    return not (p_is_clear and q_is_clear and s_is_clear)


@kernel
def _sum_feeds(unit: Record, result: Record, bus: Record, feeds: Array, own_kw: float, own_kvar: float) -> bool:
    """Give a substation and its bus their whole output. False if its limits or its price tie the feeders together."""
    bus.p_kw = bus.q_kvar = 0.0
    any_self_sufficient = False
    for feed in feeds:
        if feed.is_closed:
            bus.p_kw += feed.p_kw
            bus.q_kvar += feed.q_kvar
            any_self_sufficient |= feed.p_kw < CLEAR_KW
    result.p_kw = own_kw + bus.p_kw
    result.q_kvar = own_kvar + bus.q_kvar
    exports_save_money = any_self_sufficient and unit.cost_per_kwh > 0  # by supplying the other feeders
    return unit_within_limits(unit, result) and not exports_save_money
