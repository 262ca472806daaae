"""Rough physics for the graph network's inputs: lossless flows with all load served, loops allowed.

Powers are shares of the feeder's nominal load, and costs are shares of what its outage costs an hour. A bus's
*level* is the share of the allowed voltage drop that is used up there: 0 at a substation, 1 at the lower limit.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env import Case
from adn_env.planning import (
    FED,
    FOREST_COLUMNS,
    LINE,
    ORDER,
    PARENT,
    ROOT,
    Array,
    Groups,
    Record,
    kernel,
    record,
    span_forest,
)
from adn_env.planning import features as observed
from adn_env.planning import records as r

N_TIERS = 3  # load comes in tiers by its cost per kWh, the dearest first
RATION_H = 4.0  # stored energy counts as the power that would use it up in this time
STRAINED_LEVEL = 0.8  # load must go above this level and not above 1, as losses and opened loops add about a quarter
LEAST_DEMAND = 1e-9  # stands in for none in a division
LEAST_ALLOWED_DROP_PU_SQ = 0.01  # for a case whose sources are set at or below the lower voltage limit
LEAST_DROP = 1e-6  # added to each line's, so that a loop of ideal switches still has a length
ON_NO_LOOP = 1e-12  # a line's share in the loops is rounding error below this

_BY_TIER = (float, N_TIERS)
# What a bus has, or a set of buses.
AMOUNTS = record(
    demand=_BY_TIER,
    cost=_BY_TIER,  # of leaving that demand unserved
    renewable=float,  # what sun and wind can give
    generation=float,  # the size of the generators that have fuel
    stored_h=float,  # usable stored energy, in hours of the feeder's load
)


class Feeder(NamedTuple):
    """What is fixed in a case."""

    buses: Array  # the World's
    links: Array  # the World's
    lines: Array  # the World's
    drop: Array  # by line: the level that all the feeder's load would add along it
    stored_h: Array  # by unit: its usable energy when full, in hours of the feeder's load
    load_kw: float  # the feeder's nominal load
    demand_scale: float  # a bus's observed `demand` times this is a share of the feeder's
    cost_scale: float  # likewise for its observed `cost`
    top_price: float  # the dearest load's cost per kWh over the mean


class Situation(NamedTuple):
    """The state of the feeder that is to be estimated, be it the present one or a supposed one."""

    amounts: Array  # by bus: AMOUNTS
    repaired: Array  # by fault slot: whether it is taken as repaired
    sources: Array  # by bus: whether a substation feeds in there
    usable: Array  # by line: whether it conducts
    zone_work: Array  # by zone: the repair work that keeps it dead, or 0


class Estimate(NamedTuple):
    """What `solve` finds."""

    forest: Array  # bus by column, as `span_forest` fills it
    totals: Array  # by bus: the AMOUNTS of its subtree
    loops: Array  # loop by line: 1 or -1 where the loop runs with or against the line; spare rows are 0
    modes: Array  # loop by line: the loops made orthonormal, with `Feeder.drop` as the weight
    flow: Array  # by line, from its `from_bus`
    level: Array  # by bus


class Strain(NamedTuple):
    """How far the voltage sags."""

    highest_level: float  # of any bus
    excess_load: float  # about how much would have to go to bring all levels down to STRAINED_LEVEL


class DarkCost(NamedTuple):
    """The cost of the load that no substation reaches."""

    whole: float  # of all of it
    unserved: float  # of what local sources cannot serve


def feeder_of(world: r.World) -> Feeder:
    """The fixed data that the estimates need.

    A line's drop is that of the linear DistFlow model, v_from² - v_to² = 2 (r P + x Q), with the feeder's whole
    load as P and Q, over the allowed v_source² - v_min².

    Args:
        world: The case's arrays.
    """
    rules = world.rules[0]
    lines = world.lines
    source_pu = world.units["v_pu"][world.formers].max()
    allowed_drop_pu_sq = max(source_pu**2 - rules.v_min_pu**2, LEAST_ALLOWED_DROP_PU_SQ)
    load_kvar = world.loads["q_kvar"].sum()
    drop_pu_sq = 2 * (lines["r_pu"] * rules.load_kw + lines["x_pu"] * load_kvar)
    usable_kwh = np.nan_to_num(world.units["max_kwh"] - world.units["min_kwh"], posinf=0)
    return Feeder(
        buses=world.buses,
        links=world.links,
        lines=lines,
        drop=np.abs(drop_pu_sq / allowed_drop_pu_sq) + LEAST_DROP,
        stored_h=usable_kwh / rules.load_kw,
        load_kw=float(rules.load_kw),
        demand_scale=float(observed.BUS_SCALE * rules.top_bus_kw / rules.load_kw),
        cost_scale=float(observed.BUS_SCALE * rules.top_bus_cost_per_h / rules.outage_cost_per_h),
        top_price=float(rules.top_cost_per_kwh * rules.load_kw / rules.outage_cost_per_h),
    )


def empty_situation(feeder: Feeder, n_slots: int) -> Situation:
    """Room for a Situation.

    Args:
        feeder: The fixed data.
        n_slots: The number of fault slots.
    """
    n_buses = len(feeder.buses)
    return Situation(
        amounts=np.zeros(n_buses, AMOUNTS),
        repaired=np.zeros(n_slots, bool),
        sources=np.zeros(n_buses, bool),
        usable=np.zeros(len(feeder.lines), bool),
        zone_work=np.zeros(n_buses),
    )


def empty_estimate(case: Case) -> Estimate:
    """Room for an Estimate.

    Args:
        case: There is a row for each loop that it has with all its lines closed, and at least one.
    """
    groups = Groups()
    for substation in case.substations:
        groups.join(None, substation.bus)  # None is the grid above, which joins the substations
    n_loops = 0
    for line in case.lines:
        if not groups.join(line.from_bus, line.to_bus):
            n_loops += 1
    n_buses = len(case.buses)
    n_lines = len(case.lines)
    loop_by_line = (max(n_loops, 1), n_lines)
    return Estimate(
        forest=np.zeros((n_buses, FOREST_COLUMNS), np.int64),
        totals=np.zeros(n_buses, AMOUNTS),
        loops=np.zeros(loop_by_line),
        modes=np.zeros(loop_by_line),
        flow=np.zeros(n_lines),
        level=np.zeros(n_buses),
    )


@kernel
def all_tiers(by_tier: Array) -> float:
    """The sum over the tiers.

    Args:
        by_tier: The `demand` or the `cost` of some AMOUNTS.
    """
    total = 0.0
    for tier in range(N_TIERS):
        total += by_tier[tier]
    return total


@kernel
def _add(total: Record, part: Record) -> None:
    """Add one record of AMOUNTS to another."""
    for tier in range(N_TIERS):
        total.demand[tier] += part.demand[tier]
        total.cost[tier] += part.cost[tier]
    total.renewable += part.renewable
    total.generation += part.generation
    total.stored_h += part.stored_h


@kernel
def _find_tree_flows(lines: Array, amounts: Array, forest: Array, totals: Array, flow: Array) -> None:
    """Sum the subtrees from the leaves up. A fed line carries the demand beyond it, less the renewables there."""
    totals.view(np.float64)[:] = 0.0
    flow[:] = 0.0
    for position in range(len(forest) - 1, -1, -1):
        bus = forest[position, ORDER]
        _add(totals[bus], amounts[bus])
        parent = forest[bus, PARENT]
        if parent == r.NONE:
            continue
        _add(totals[parent], totals[bus])
        if forest[bus, FED]:
            line = forest[bus, LINE]
            taken = all_tiers(totals[bus].demand) - totals[bus].renewable
            flow[line] = taken if lines[line].to_bus == bus else -taken


@kernel
def _add_path_to_root(lines: Array, forest: Array, bus: int, sign: float, loop: Array) -> None:
    """Add to `loop` the path from a bus to its root, or with a `sign` of -1 the path back."""
    while forest[bus, PARENT] != r.NONE:
        line = forest[bus, LINE]
        loop[line] += sign if lines[line].from_bus == bus else -sign
        bus = forest[bus, PARENT]


@kernel
def _find_loops(lines: Array, usable: Array, forest: Array, loops: Array) -> int:
    """One for each usable line outside the forest. A path between two substations counts. Returns their number."""
    loops[:] = 0.0
    n_loops = 0
    for line in range(len(lines)):
        from_bus = lines[line].from_bus
        to_bus = lines[line].to_bus
        is_in_forest = line == forest[from_bus, LINE] or line == forest[to_bus, LINE]
        if is_in_forest or not usable[line]:
            continue
        if n_loops == len(loops):
            break
        loop = loops[n_loops]
        loop[line] = 1.0
        _add_path_to_root(lines, forest, to_bus, 1.0, loop)
        _add_path_to_root(lines, forest, from_bus, -1.0, loop)
        n_loops += 1
    return n_loops


@kernel
def _remove_part(vector: Array, mode: Array, drop: Array) -> None:
    """vector -= <vector, mode> mode, where <a, b> is the sum over the lines of a drop b."""
    overlap = 0.0
    for line in range(len(drop)):
        overlap += vector[line] * drop[line] * mode[line]
    for line in range(len(drop)):
        vector[line] -= overlap * mode[line]


@kernel
def _find_modes(loops: Array, n_loops: int, drop: Array, modes: Array) -> None:
    """Make the loops orthonormal, by Gram and Schmidt's method."""
    for loop in range(n_loops):
        mode = modes[loop]
        for line in range(len(drop)):
            mode[line] = loops[loop, line]
        for earlier in range(loop):
            _remove_part(mode, modes[earlier], drop)
        length_sq = 0.0
        for line in range(len(drop)):
            length_sq += drop[line] * mode[line] ** 2
        for line in range(len(drop)):
            mode[line] /= math.sqrt(length_sq)


@kernel
def solve(feeder: Feeder, situation: Situation, estimate: Estimate) -> int:
    """Find the flows and levels with every usable line closed. Returns the number of loops.

    The flows of a spanning forest meet Kirchhoff's current law. Taking out their part along each loop makes them
    meet the voltage law too: drop times flow sums to 0 around the loop.

    Args:
        feeder: The fixed data.
        situation: The amounts, sources and usable lines.
        estimate: To be filled.
    """
    forest = estimate.forest
    for bus in range(len(forest)):
        forest[bus, FED] = situation.sources[bus]
    span_forest(feeder.buses, feeder.links, situation.usable, forest)
    _find_tree_flows(feeder.lines, situation.amounts, forest, estimate.totals, estimate.flow)
    n_loops = _find_loops(feeder.lines, situation.usable, forest, estimate.loops)
    _find_modes(estimate.loops, n_loops, feeder.drop, estimate.modes)
    for loop in range(n_loops):
        _remove_part(estimate.flow, estimate.modes[loop], feeder.drop)
    find_levels(feeder, estimate, n_loops, r.NONE, estimate.level)
    return n_loops


@kernel
def find_levels(feeder: Feeder, estimate: Estimate, n_loops: int, opened: int, level: Array) -> bool:
    """Add up drop times flow from the roots down. Returns False, and does nothing, if `opened` is on no loop.

    Opening the line k is the same as putting a gap in level across it that stops its flow. With the modes m,

        gap = flow[k] / Σ m[k]²,    and each line's flow becomes    flow[line] - gap Σ m[k] m[line].

    Args:
        feeder: The fixed data.
        estimate: With its forest, modes and flows found.
        n_loops: The number of its loops.
        opened: One more line to take as open, or NONE.
        level: By bus, to be filled.
    """
    modes = estimate.modes
    forest = estimate.forest
    gap = 0.0
    if opened != r.NONE:
        share_in_loops = 0.0
        for loop in range(n_loops):
            share_in_loops += modes[loop, opened] ** 2
        if share_in_loops < ON_NO_LOOP:
            return False
        gap = estimate.flow[opened] / share_in_loops
    for position in range(len(forest)):
        bus = forest[position, ORDER]
        parent = forest[bus, PARENT]
        if parent == r.NONE:
            level[bus] = 0.0
            continue
        line = forest[bus, LINE]
        flow = estimate.flow[line]
        if opened != r.NONE:
            for loop in range(n_loops):
                flow -= gap * modes[loop, opened] * modes[loop, line]
        across = feeder.drop[line] * flow
        if line == opened:
            across += gap
        level[bus] = level[parent] + (across if feeder.lines[line].to_bus == bus else -across)
    return True


@kernel
def strain(amounts: Array, level: Array) -> Strain:
    """The excess load is the sum of demand (1 - STRAINED_LEVEL / level) over the buses above STRAINED_LEVEL.

    Args:
        amounts: By bus, AMOUNTS.
        level: By bus.
    """
    highest_level = 0.0
    excess_load = 0.0
    for bus in range(len(level)):
        highest_level = max(highest_level, level[bus])
        if level[bus] > STRAINED_LEVEL:
            excess_load += all_tiers(amounts[bus].demand) * (1 - STRAINED_LEVEL / level[bus])
    return Strain(highest_level=highest_level, excess_load=excess_load)


@kernel
def _local_supply(island: Record) -> float:
    """What an island with these AMOUNTS can serve. Renewables count only beside a generator or a store."""
    firm = island.generation + island.stored_h / RATION_H
    if firm > 0:
        return firm + island.renewable
    return firm


@kernel
def dark_cost(feeder: Feeder, situation: Situation, estimate: Estimate) -> DarkCost:
    """Each island that is not dead serves its own load as far as it can, the dearest tier first.

    Args:
        feeder: The fixed data.
        situation: What was solved.
        estimate: What `solve` found.
    """
    forest = estimate.forest
    whole = 0.0
    unserved = 0.0
    for bus in range(len(forest)):
        if forest[bus, ROOT] != bus or forest[bus, FED]:
            continue
        island = estimate.totals[bus]
        is_dead = situation.zone_work[feeder.buses[bus].zone] != 0
        supply = 0.0 if is_dead else _local_supply(island)
        for tier in range(N_TIERS):
            served = min(supply, island.demand[tier])
            supply -= served
            whole += island.cost[tier]
            unserved += island.cost[tier] * (1 - served / max(island.demand[tier], LEAST_DEMAND))
    return DarkCost(whole=whole, unserved=unserved)
