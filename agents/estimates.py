"""Rough physics for the graph network's inputs: lossless flows with all load served, loops allowed.

Powers and costs are shares of the feeder's. A bus's level is its share of the allowed voltage drop.
"""

import math
from typing import NamedTuple

from adn_env.core.compiled import Array, kernel
from adn_env.core.records import NONE
from baselines.search.forest import FED, LINE, ORDER, PARENT, ROOT, span_forest

# Columns of `amounts`. Demand and its cost come in tiers, dearest first.
N_TIERS = 3
DEMAND, COST, RENEWABLE, GENERATION, STORED_H, N_AMOUNTS = 0, N_TIERS, 2 * N_TIERS, 7, 8, 9
RATION_H = 4.0
STRAINED_LEVEL = 0.8  # losses and opened loops add about a quarter


class Feeder(NamedTuple):
    """Fixed data, what one observation sets, then results."""

    buses: Array
    links: Array
    lines: Array
    drop: Array  # by line: the level that all the feeder's load would add along it
    scales: Array  # from a bus's observed demand and cost to shares; the load in kW; the top cost over the mean
    stored_h: Array  # by unit, when full
    zone_work: Array  # by zone: the repair work that keeps it dead, or 0
    sources: Array
    usable: Array
    amounts: Array
    forest: Array
    totals: Array  # of the amounts in each bus's subtree
    loops: Array  # loop by line: 1 or -1 along it
    modes: Array  # the loops, made orthonormal with `drop` as the weight
    flow: Array
    level: Array
    other_level: Array


@kernel
def total(amounts: Array, first: int) -> float:
    """Over the tiers."""
    return amounts[first] + amounts[first + 1] + amounts[first + 2]


@kernel
def _find_loops(feeder: Feeder) -> int:
    """One for each usable line outside the forest. A path between two substations counts."""
    forest, lines, count = feeder.forest, feeder.lines, 0
    feeder.loops[:] = 0.0
    for line in range(len(lines)):
        start, end = lines[line].from_bus, lines[line].to_bus
        if feeder.usable[line] and line != forest[start, LINE] and line != forest[end, LINE]:
            if count == len(feeder.loops):
                break
            feeder.loops[count, line] = 1.0
            for bus, upward in ((end, 1.0), (start, -1.0)):
                while forest[bus, PARENT] != NONE:
                    along = forest[bus, LINE]
                    feeder.loops[count, along] += upward if lines[along].from_bus == bus else -upward
                    bus = forest[bus, PARENT]
            count += 1
    return count


@kernel
def _remove_part(vector: Array, mode: Array, drop: Array) -> None:
    overlap = 0.0
    for line in range(len(drop)):
        overlap += vector[line] * drop[line] * mode[line]
    for line in range(len(drop)):
        vector[line] -= overlap * mode[line]


@kernel
def solve(feeder: Feeder) -> int:
    """Span the usable lines, and find the totals, flows and levels. Returns the number of loops."""
    forest, lines, totals, flow = feeder.forest, feeder.lines, feeder.totals, feeder.flow
    for bus in range(len(forest)):
        forest[bus, FED] = feeder.sources[bus]
    span_forest(feeder.buses, feeder.links, feeder.usable, forest)
    totals[:], flow[:] = 0.0, 0.0
    for position in range(len(forest) - 1, -1, -1):
        bus = forest[position, ORDER]
        parent, line = forest[bus, PARENT], forest[bus, LINE]
        for column in range(N_AMOUNTS):
            totals[bus, column] += feeder.amounts[bus, column]
            if parent != NONE:
                totals[parent, column] += totals[bus, column]
        if parent != NONE and forest[bus, FED]:
            taken = total(totals[bus], DEMAND) - totals[bus, RENEWABLE]
            flow[line] = taken if lines[line].to_bus == bus else -taken
    n_loops = _find_loops(feeder)
    for loop in range(n_loops):
        mode, length_sq = feeder.modes[loop], 0.0
        for line in range(len(lines)):
            mode[line] = feeder.loops[loop, line]
        for earlier in range(loop):
            _remove_part(mode, feeder.modes[earlier], feeder.drop)
        for line in range(len(lines)):
            length_sq += feeder.drop[line] * mode[line] ** 2
        for line in range(len(lines)):
            mode[line] /= math.sqrt(length_sq)
        _remove_part(flow, mode, feeder.drop)  # Kirchhoff's voltage law
    find_levels(feeder, 0, NONE, feeder.level)
    return n_loops


@kernel
def find_levels(feeder: Feeder, n_loops: int, opened: int, level: Array) -> bool:
    """The levels after `solve`, with one more line open or NONE. False if that line is on no loop."""
    modes, forest, gap, reach = feeder.modes, feeder.forest, 0.0, 0.0
    if opened != NONE:
        for loop in range(n_loops):
            reach += modes[loop, opened] ** 2
        if reach < 1e-12:
            return False
        gap = feeder.flow[opened] / reach
    for position in range(len(forest)):
        bus = forest[position, ORDER]
        parent, line, level[bus] = forest[bus, PARENT], forest[bus, LINE], 0.0
        if parent != NONE:
            flow = feeder.flow[line]
            for loop in range(n_loops):
                flow -= gap * modes[loop, opened] * modes[loop, line]
            across = feeder.drop[line] * flow + gap * (line == opened)
            level[bus] = level[parent] + (across if feeder.lines[line].to_bus == bus else -across)
    return True


@kernel
def strain(feeder: Feeder, level: Array) -> tuple[float, float]:
    """The highest level, and about how much load would have to go to bring the levels down."""
    highest = excess = 0.0
    for bus in range(len(level)):
        highest = max(highest, level[bus])
        if level[bus] > STRAINED_LEVEL:
            excess += total(feeder.amounts[bus], DEMAND) * (1 - STRAINED_LEVEL / level[bus])
    return highest, excess


@kernel
def dark_cost(feeder: Feeder) -> tuple[float, float]:
    """The cost of the load that no substation reaches: all of it, and what local sources cannot serve."""
    whole = unserved = 0.0
    for bus in range(len(feeder.forest)):
        if feeder.forest[bus, ROOT] == bus and not feeder.forest[bus, FED]:
            sums = feeder.totals[bus]
            firm = (sums[GENERATION] + sums[STORED_H] / RATION_H) * (feeder.zone_work[feeder.buses[bus].zone] == 0)
            supply = firm + sums[RENEWABLE] * (firm > 0)
            for tier in range(N_TIERS):
                served = min(supply, sums[DEMAND + tier])
                supply -= served
                whole += sums[COST + tier]
                unserved += sums[COST + tier] * (1 - served / max(sums[DEMAND + tier], 1e-9))
    return whole, unserved
