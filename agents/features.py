"""The graph network's inputs, worked out from observations and the feeder's fixed data alone.

Message passing carries news a few buses a layer, so what depends on whole paths is summed here: lossless flows
and voltage drops with all load served, on the lines now closed, on all that could be closed, and on those and
the lines under repair.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env import FEATURES, Case
from adn_env import records as r
from adn_env.case.graphs import Groups
from adn_env.compiled import Array, kernel, record
from adn_env.env import Coding
from baselines.search.forest import FED, FOREST_COLUMNS, LINE, ORDER, PARENT, ROOT, span_forest

NOW, REACHABLE, REPAIRED = range(3)
LOOP_SWEEPS = 8
NET_DEMAND, COST, SUPPLY, STORED = range(4)
FAULT_MARKS = 3  # open, has a crew, time left
PER_BUS = 5  # for each of the three graphs: fed, drop, and when dark its cost, supply and stored energy
N_BUS_FEATURES = len(FEATURES["buses"]) + FAULT_MARKS + 3 * PER_BUS
N_LINE_FEATURES = len(FEATURES["lines"]) + FAULT_MARKS + 7
N_FLOWS = 3
_ROWS = {name: record(**dict.fromkeys(columns, np.float32)) for name, columns in FEATURES.items()}


class Tables(NamedTuple):
    """Observation by element."""

    clock: Array
    buses: Array
    lines: Array
    units: Array
    faults: Array


class Inputs(NamedTuple):
    buses: Array  # bus by observation by feature
    lines: Array
    flows: Array  # line by observation by graph, from `from_bus`
    regions: Array  # bus by observation: the root of its region
    loops: Array  # observation by loop by line: 1 or -1 along the loop
    operable: Array  # observation by line
    fault_lines: Array  # observation by slot


class Feeder(NamedTuple):
    """Fixed data, then scratch arrays."""

    buses: Array
    links: Array
    lines: Array
    drop: Array  # by line: the share of the allowed voltage drop that all the feeder's load would cause in it
    scales: Array  # of a bus's demand and cost to shares of the feeder's, and the feeder's load in kW
    forest: Array
    usable: Array
    amounts: Array
    totals: Array
    flow: Array
    loops: Array
    level: Array


class FeatureMaker:
    def __init__(self, case: Case, coding: Coding) -> None:
        world, self.slices = coding.world, coding.observation_slices
        rules, lines, n_buses, n_lines = world.rules[0], world.lines, len(world.buses), len(world.lines)
        groups = Groups()
        for substation in case.substations:
            groups.join(None, substation.bus)
        self.n_loops = max(sum(not groups.join(line.from_bus, line.to_bus) for line in case.lines), 1)
        room = max(world.units["v_pu"][world.formers].max() ** 2 - rules.v_min_pu**2, 0.01)
        drop = 2 * (lines["r_pu"] * rules.load_kw + lines["x_pu"] * world.loads["q_kvar"].sum()) / room
        scales = 1.5 * rules.top_bus_kw / rules.load_kw, 1.5 * rules.top_bus_cost_per_h / rules.outage_cost_per_h
        self.feeder = Feeder(
            *(world.buses, world.links, lines, np.abs(drop) + 1e-6, np.array([*scales, rules.load_kw])),
            *(np.zeros((n_buses, FOREST_COLUMNS), np.int64), np.zeros(n_lines, bool)),
            *(np.zeros((n_buses, 4)), np.zeros((n_buses, 4)), np.zeros(n_lines)),
            *(np.zeros((self.n_loops, n_lines)), np.zeros(n_buses)),
        )

    def __call__(self, observations: Array) -> Inputs:
        observations, size = np.ascontiguousarray(observations, np.float32), len(observations)
        tables = Tables(*(observations[:, self.slices[name]].copy().view(_ROWS[name]) for name in Tables._fields))
        n_buses, n_lines = len(self.feeder.buses), len(self.feeder.lines)
        inputs = Inputs(
            np.zeros((n_buses, size, N_BUS_FEATURES), np.float32),
            np.zeros((n_lines, size, N_LINE_FEATURES), np.float32),
            np.zeros((n_lines, size, N_FLOWS), np.float32),
            np.zeros((n_buses, size), np.int64),
            np.zeros((size, self.n_loops, n_lines)),
            np.zeros((size, n_lines), bool),
            np.zeros(tables.faults.shape, np.int64),
        )
        for name, table in (("buses", inputs.buses), ("lines", inputs.lines)):
            own = observations[:, self.slices[name]].reshape(size, len(table), -1)
            table[:, :, -own.shape[2] :] = own.transpose(1, 0, 2)
        _derive(self.feeder, tables, inputs)
        return inputs


@kernel
def bus_of(feature: float, n_buses: int) -> int:
    return int(feature * n_buses + 0.5) - 1


@kernel
def _mark_faults(feeder: Feeder, faults: Array, inputs: Inputs, at: int) -> None:
    for slot in range(len(faults)):
        fault = faults[slot]
        if fault.open:
            bus, other = bus_of(fault.bus, len(feeder.buses)), bus_of(fault.other_bus, len(feeder.buses))
            marks = inputs.buses[bus, at]
            for link in feeder.links[feeder.buses[bus].first_link : feeder.buses[bus].end_link]:
                if link.bus == other:
                    marks, inputs.fault_lines[at, slot] = inputs.lines[link.line, at], link.line + 1
            marks[0], marks[1], marks[2] = 1.0, fault.claimed, fault.time_left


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
                while forest[bus, PARENT] != r.NONE:
                    along = forest[bus, LINE]
                    feeder.loops[count, along] += upward if lines[along].from_bus == bus else -upward
                    bus = forest[bus, PARENT]
            count += 1
    return count


@kernel
def _meshed_flow(feeder: Feeder) -> None:
    """Totals by tree, then flows and drops in the fed part, with loops balanced by Hardy Cross's method."""
    forest, lines, totals, flow = feeder.forest, feeder.lines, feeder.totals, feeder.flow
    totals[:], flow[:] = 0.0, 0.0
    for position in range(len(forest) - 1, -1, -1):
        bus = forest[position, ORDER]
        parent, line = forest[bus, PARENT], forest[bus, LINE]
        for column in range(4):
            totals[bus, column] += feeder.amounts[bus, column]
            if parent != r.NONE:
                totals[parent, column] += totals[bus, column]
        if parent != r.NONE and forest[bus, FED]:
            flow[line] = totals[bus, NET_DEMAND] if lines[line].to_bus == bus else -totals[bus, NET_DEMAND]
    n_loops = _find_loops(feeder)
    for turn in range(LOOP_SWEEPS * n_loops):
        loop, excess, resistance = feeder.loops[turn % n_loops], 0.0, 0.0
        for line in range(len(lines)):
            excess += loop[line] * feeder.drop[line] * flow[line]
            resistance += abs(loop[line]) * feeder.drop[line]
        for line in range(len(lines)):
            flow[line] -= loop[line] * excess / resistance
    for bus in forest[:, ORDER]:
        parent, line, feeder.level[bus] = forest[bus, PARENT], forest[bus, LINE], 0.0
        if parent != r.NONE:
            inward = flow[line] if lines[line].to_bus == bus else -flow[line]
            feeder.level[bus] = feeder.level[parent] + feeder.drop[line] * inward


@kernel
def _graph_features(feeder: Feeder, tables: Tables, inputs: Inputs, at: int, graph: int) -> None:
    forest, lines = feeder.forest, feeder.lines
    forest[:, FED] = 0
    for unit in tables.units[at]:
        bus = bus_of(unit.bus, len(forest))
        if unit.substation and unit.ready and not tables.buses[at, bus].dead:
            forest[bus, FED] = 1
    for line in range(len(lines)):
        now, under_repair = tables.lines[at, line], inputs.lines[line, at, 1] > 0
        inputs.operable[at, line] = now.operable > 0 and not tables.clock[at, 0].switching
        usable = now.closed > 0 or (graph >= REACHABLE and inputs.operable[at, line])
        feeder.usable[line] = usable or (graph == REPAIRED and under_repair)
    span_forest(feeder.buses, feeder.links, feeder.usable, forest)
    _meshed_flow(feeder)
    first = FAULT_MARKS + graph * PER_BUS
    for bus in range(len(forest)):
        row, total = inputs.buses[bus, at, first:], feeder.totals[forest[bus, ROOT]]
        row[0], row[1] = forest[bus, FED], min(max(2 * feeder.level[bus] - 1, -1.0), 3.0)
        if not forest[bus, FED]:
            need = max(total[NET_DEMAND], 1e-3)
            row[1], row[2] = 0.0, math.sqrt(total[COST])
            row[3], row[4] = min(total[SUPPLY] / need, 1.5), min(total[STORED] / need / 4, 1.5)
        if graph == REACHABLE:
            inputs.regions[bus, at] = forest[bus, ROOT]
    for line in range(len(lines)):
        inputs.flows[line, at, graph] = math.copysign(math.sqrt(abs(feeder.flow[line])), feeder.flow[line])
        row, start, end = inputs.lines[line, at, FAULT_MARKS:], lines[line].from_bus, lines[line].to_bus
        if graph == NOW:
            row[0] = min(abs(feeder.flow[line]) * feeder.scales[2] / lines[line].rating_kva, 2.0)
        row[1 + graph] = math.sqrt(abs(feeder.level[start] - feeder.level[end]))
        if graph != NOW:
            row[4 + graph] = math.sqrt(abs(feeder.flow[line]))
        if graph == REPAIRED and forest[start, FED] != forest[end, FED]:  # the cost that it would reconnect
            row[4] = math.sqrt(feeder.totals[forest[end if forest[start, FED] else start, ROOT], COST])
        for loop in range(len(feeder.loops) if graph == REACHABLE else 0):
            inputs.loops[at, loop, line] = feeder.loops[loop, line]


@kernel
def _derive(feeder: Feeder, tables: Tables, inputs: Inputs) -> None:
    amounts, n_buses = feeder.amounts, len(feeder.buses)
    for at in range(len(tables.clock)):
        _mark_faults(feeder, tables.faults[at], inputs, at)
        amounts[:] = 0.0
        for bus in range(n_buses):
            amounts[bus, NET_DEMAND] = tables.buses[at, bus].demand * feeder.scales[0]
            amounts[bus, COST] = tables.buses[at, bus].cost * feeder.scales[1]
        for unit in tables.units[at]:
            bus, share = bus_of(unit.bus, n_buses), unit["size"] / 4
            amounts[bus, NET_DEMAND] -= unit.renewable * unit.can_give * share
            amounts[bus, SUPPLY] += unit.generator * share
            amounts[bus, STORED] += unit.storage * unit.endurance * 6 * tables.buses[at, bus].island_demand
        for graph in range(3):
            _graph_features(feeder, tables, inputs, at, graph)
