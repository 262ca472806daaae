"""The graph network's inputs, worked out from observations and the feeder's fixed data alone.

Message passing carries news a few buses a layer, so what depends on whole paths is estimated here, on three
graphs: the lines now closed, all that could be closed, and those with the lines under repair.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env import FEATURES, Case
from adn_env.case.graphs import Groups
from adn_env.core.compiled import Array, Record, kernel, record
from adn_env.core.records import NONE
from adn_env.envs.env import Coding
from adn_env.envs.observations import BUS_SCALE, LONG_MIN, UNIT_SCALE
from agents import estimates as e
from agents.estimates import Feeder
from baselines.search.forest import FED, FOREST_COLUMNS, ROOT

NOW, REACHABLE, REPAIRED = range(3)
TIER_FLOORS = (0.6, 0.2)  # of the dearest load's cost per kWh
FAULT_MARKS = 3  # open, has a crew, time left
PER_GRAPH = 3  # fed, level, and when dark the cost
PER_REGION = 6  # when dark: the wait for repairs, supply over demand, whether there is any, endurance by tier
N_BUS_FEATURES = FAULT_MARKS + 3 * PER_GRAPH + PER_REGION + len(FEATURES["buses"])
N_LINE_FEATURES = FAULT_MARKS + 9 + len(FEATURES["lines"])
N_FLOWS = 3
N_WHOLE_FEATURES = 3 * 3 + len(FEATURES["clock"])
N_SAVINGS = 3
STRAIN_COST = 0.15  # the load shed for voltage is the cheapest, and local sources make up for some
_ROWS = {name: record(**dict.fromkeys(columns, np.float32)) for name, columns in FEATURES.items()}


class Tables(NamedTuple):
    """Observation by element."""

    clock: Array
    buses: Array
    lines: Array
    units: Array
    faults: Array
    crews: Array


class Inputs(NamedTuple):
    """Each table of features ends with the observation's own."""

    buses: Array  # bus by observation by feature
    lines: Array
    whole: Array  # observation by feature
    flows: Array  # line by observation by graph, from `from_bus`
    regions: Array  # bus by observation: the root of its region
    loops: Array  # observation by loop by line
    operable: Array  # observation by line
    fault_lines: Array  # observation by slot: the line, or NONE
    # While a crew is free: observation by slot by slot, what the two repairs save, or the one on the diagonal.
    # A last column has what is still out when all the others are done.
    savings: Array


class FeatureMaker:
    def __init__(self, case: Case, coding: Coding) -> None:
        world, self.slices = coding.world, coding.observation_slices
        rules, lines, n_buses, n_lines = world.rules[0], world.lines, len(world.buses), len(world.lines)
        groups = Groups()
        for substation in case.substations:
            groups.join(None, substation.bus)
        n_loops = max(sum(not groups.join(line.from_bus, line.to_bus) for line in case.lines), 1)
        room = max(world.units["v_pu"][world.formers].max() ** 2 - rules.v_min_pu**2, 0.01)
        drop = 2 * (lines["r_pu"] * rules.load_kw + lines["x_pu"] * world.loads["q_kvar"].sum()) / room
        to_demand = BUS_SCALE * rules.top_bus_kw / rules.load_kw
        to_cost = BUS_SCALE * rules.top_bus_cost_per_h / rules.outage_cost_per_h
        top_price = rules.top_cost_per_kwh * rules.load_kw / rules.outage_cost_per_h
        self.feeder = Feeder(
            *(world.buses, world.links, lines, np.abs(drop) + 1e-6),
            np.array([to_demand, to_cost, rules.load_kw, top_price]),
            np.nan_to_num(world.units["max_kwh"] - world.units["min_kwh"], posinf=0) / rules.load_kw,
            np.zeros(n_buses),
            *(np.zeros(n_buses, bool), np.zeros(n_lines, bool), np.zeros((n_buses, e.N_AMOUNTS))),
            *(np.zeros((n_buses, FOREST_COLUMNS), np.int64), np.zeros((n_buses, e.N_AMOUNTS))),
            *(np.zeros((n_loops, n_lines)), np.zeros((n_loops, n_lines))),
            *(np.zeros(n_lines), np.zeros(n_buses), np.zeros(n_buses)),
        )

    def __call__(self, observations: Array) -> Inputs:
        own = {name: observations[:, self.slices[name]].astype(np.float32, "C") for name in Tables._fields}
        tables = Tables(*(own[name].view(_ROWS[name]) for name in Tables._fields))
        size, n_buses, (n_loops, n_lines) = len(observations), len(self.feeder.buses), self.feeder.loops.shape
        inputs = Inputs(
            np.zeros((n_buses, size, N_BUS_FEATURES), np.float32),
            np.zeros((n_lines, size, N_LINE_FEATURES), np.float32),
            np.zeros((size, N_WHOLE_FEATURES), np.float32),
            np.zeros((n_lines, size, N_FLOWS), np.float32),
            np.zeros((n_buses, size), np.int64),
            np.zeros((size, n_loops, n_lines)),
            np.zeros((size, n_lines), bool),
            np.full(tables.faults.shape, NONE),
            np.zeros((*tables.faults.shape, tables.faults.shape[1] + 1, N_SAVINGS), np.float32),
        )
        for name, table in (("buses", inputs.buses), ("lines", inputs.lines), ("clock", inputs.whole[None])):
            table[:, :, -len(FEATURES[name]) :] = own[name].reshape(size, len(table), -1).transpose(1, 0, 2)
        _derive(self.feeder, tables, inputs)
        return inputs


@kernel
def _bus_of(feature: float, feeder: Feeder) -> int:
    return int(feature * len(feeder.buses) + 0.5) - 1


@kernel
def _root(value: float) -> float:
    """Spreads out the small values, which most are."""
    return math.copysign(math.sqrt(abs(value)), value)


@kernel
def _read(feeder: Feeder, tables: Tables, inputs: Inputs, at: int) -> None:
    """Set the feeder's amounts, and mark the faults on their lines or buses."""
    amounts, scales = feeder.amounts, feeder.scales
    amounts[:] = 0.0
    for bus in range(len(amounts)):
        demand, cost = tables.buses[at, bus].demand * scales[0], tables.buses[at, bus].cost * scales[1]
        price = cost / max(demand * scales[3], 1e-9)
        tier = (price < TIER_FLOORS[0]) + (price < TIER_FLOORS[1])
        amounts[bus, e.DEMAND + tier], amounts[bus, e.COST + tier] = demand, cost
    for position in range(tables.units.shape[1]):
        unit = tables.units[at, position]
        bus, share = _bus_of(unit.bus, feeder), unit["size"] / UNIT_SCALE
        amounts[bus, e.RENEWABLE] += unit.renewable * unit.can_give * share
        amounts[bus, e.GENERATION] += unit.generator * share * (unit.energy > 0)
        amounts[bus, e.STORED_H] += unit.storage * unit.energy * feeder.stored_h[position]
    for slot in range(tables.faults.shape[1]):
        fault = tables.faults[at, slot]
        if fault.open:
            bus, other = _bus_of(fault.bus, feeder), _bus_of(fault.other_bus, feeder)
            marks = inputs.buses[bus, at]
            for link in feeder.links[feeder.buses[bus].first_link : feeder.buses[bus].end_link]:
                if link.bus == other:
                    marks, inputs.fault_lines[at, slot] = inputs.lines[link.line, at], link.line
            marks[0], marks[1], marks[2] = 1.0, fault.claimed, 2 * fault.time_left


@kernel
def _work(fault: Record) -> float:
    """With an allowance for the wait until a crew comes."""
    return fault.time_left + 0.3 * (fault.repairable - fault.claimed) + 1e-3


@kernel
def _suppose(
    feeder: Feeder, tables: Tables, inputs: Inputs, at: int, claimed_done: bool, first: int, second: int, chosen: bool
) -> None:
    """Set the sources and usable lines as if two more repairs were done, or without `chosen` all but those."""
    lines, work = feeder.lines, feeder.zone_work
    work[:], feeder.sources[:] = 0.0, False
    for unit in tables.units[at]:
        feeder.sources[_bus_of(unit.bus, feeder)] |= unit.substation > 0
    for line in range(len(lines)):
        now = tables.lines[at, line]
        feeder.usable[line] = now.closed > 0 or now.operations_left > 0 or not lines[line].switchable
    for slot in range(tables.faults.shape[1]):
        fault, line = tables.faults[at, slot], inputs.fault_lines[at, slot]
        done = claimed_done if fault.claimed else fault.repairable > 0 and (slot in (first, second)) == chosen
        if fault.open and not done:
            bus = _bus_of(fault.bus, feeder)
            if line != NONE and lines[line].switchable:
                feeder.usable[line] = False
            elif tables.buses[at, bus].dead:
                work[feeder.buses[bus].zone] += _work(fault)
            else:
                feeder.sources[bus] = False
    for line in range(len(lines)):
        for bus in (lines[line].from_bus, lines[line].to_bus):
            if work[feeder.buses[bus].zone]:
                feeder.usable[line] = feeder.sources[bus] = False


@kernel
def _graph_features(feeder: Feeder, tables: Tables, inputs: Inputs, at: int, graph: int) -> int:
    forest, lines = feeder.forest, feeder.lines
    _suppose(feeder, tables, inputs, at, graph == REPAIRED, NONE, NONE, True)
    for line in range(len(lines) if graph != REPAIRED else 0):
        now = tables.lines[at, line]
        inputs.operable[at, line] = now.operable > 0 and not tables.clock[at, 0].switching
        feeder.usable[line] = now.closed > 0 or (graph == REACHABLE and inputs.operable[at, line])
    n_loops, whole = e.solve(feeder), inputs.whole[at, 3 * graph :]
    highest, excess = e.strain(feeder, feeder.level)
    whole[0], whole[1], whole[2] = min(highest, 3.0), 3 * _root(excess), 3 * _root(e.dark_cost(feeder)[1])
    for bus in range(len(forest)):
        row, dark = inputs.buses[bus, at, FAULT_MARKS + graph * PER_GRAPH :], not forest[bus, FED]
        row[0], row[1] = forest[bus, FED], min(max(feeder.level[bus], -1.0), 3.0)
        row[2] = dark * 2 * _root(e.total(feeder.totals[forest[bus, ROOT]], e.COST))
    for line in range(len(lines)):
        inputs.flows[line, at, graph] = flow = 2 * _root(feeder.flow[line])
        inputs.lines[line, at, FAULT_MARKS + graph] = abs(flow)
        if graph == NOW:
            loading = abs(feeder.flow[line]) * feeder.scales[2] / lines[line].rating_kva
            inputs.lines[line, at, FAULT_MARKS + 3] = min(loading, 2.0)
    return n_loops


@kernel
def _loop_features(feeder: Feeder, inputs: Inputs, at: int, n_loops: int) -> None:
    """For each line on a loop, the strain if it were the one to open: as it is, and against the present."""
    now, meshed = inputs.whole[at, 3 * NOW :], inputs.whole[at, 3 * REACHABLE :]
    for line in range(len(feeder.lines)):
        for loop in range(n_loops):
            inputs.loops[at, loop, line] = feeder.loops[loop, line]
        if e.find_levels(feeder, n_loops, line, feeder.other_level):
            highest, excess = e.strain(feeder, feeder.other_level)
            row = inputs.lines[line, at, FAULT_MARKS + 4 :]
            row[0], row[1], row[2] = 1.0, min(highest, 3.0), 3 * _root(excess)
            row[3], row[4] = 2 * _root(row[1] - meshed[0]), 3 * (row[2] - now[1]) * (row[2] < now[1])


@kernel
def _region_features(feeder: Feeder, faults: Array, inputs: Inputs, at: int) -> None:
    forest, wait = feeder.forest, feeder.other_level
    for bus in range(len(forest)):
        inputs.regions[bus, at], wait[bus] = forest[bus, ROOT], 0.0 if forest[bus, FED] else 2.0
    for _ in range(6):  # the least repair work on a path to a substation
        for line in range(len(feeder.lines)):
            if not feeder.usable[line]:
                start, end, own = feeder.lines[line].from_bus, feeder.lines[line].to_bus, 0.0
                for slot in range(len(faults) if feeder.lines[line].switchable else 0):
                    own += _work(faults[slot]) if inputs.fault_lines[at, slot] == line else 0.0
                for near, far in ((start, end), (end, start)):
                    work = own + feeder.lines[line].switchable * feeder.zone_work[feeder.buses[far].zone]
                    wait[forest[far, ROOT]] = min(wait[forest[far, ROOT]], wait[forest[near, ROOT]] + work)
    for bus in range(len(forest)):
        if not forest[bus, FED]:
            row, sums = inputs.buses[bus, at, FAULT_MARKS + 3 * PER_GRAPH :], feeder.totals[forest[bus, ROOT]]
            supply, wait_h = sums[e.GENERATION] + sums[e.RENEWABLE], wait[forest[bus, ROOT]] * LONG_MIN / 60
            row[0], row[1] = _root(wait_h), min(supply / max(e.total(sums, e.DEMAND), 1e-3), 1.5)
            row[2] = sums[e.GENERATION] + sums[e.STORED_H] > 0
            for tier in range(e.N_TIERS):  # the log of how long stored energy lasts, over the wait
                supply -= sums[e.DEMAND + tier]
                lasts = (sums[e.STORED_H] + 1e-4) / max(-supply * (wait_h + 0.1), 1e-6)
                row[3 + tier] = min(max(math.log(lasts), -2.0), 2.0)


@kernel
def _outage(
    feeder: Feeder, tables: Tables, inputs: Inputs, at: int, first: int, second: int, chosen: bool
) -> tuple[float, float, float]:
    """The dark cost, its unserved part and the cost of strain, with the repairs under way done as well."""
    _suppose(feeder, tables, inputs, at, True, first, second, chosen)
    e.solve(feeder)
    whole, unserved = e.dark_cost(feeder)
    return whole, unserved, STRAIN_COST * e.strain(feeder, feeder.level)[1]


@kernel
def _find_savings(feeder: Feeder, tables: Tables, inputs: Inputs, at: int) -> None:
    """At the load and sun that are forecast for two hours on, which is about when a repair ends."""
    clock, faults, savings = tables.clock[at, 0], tables.faults[at], inputs.savings[at]
    for amounts in feeder.amounts:
        for column in range(e.RENEWABLE):
            amounts[column] *= clock.load_ahead / max(clock.load, 1e-3)
        amounts[e.RENEWABLE] *= min(clock.renewables_ahead / max(clock.renewables, 1e-3), 2.0)
    before = _outage(feeder, tables, inputs, at, NONE, NONE, True)
    for slot in range(len(faults)):
        for other in range(slot + 2 if faults[slot].repairable > faults[slot].claimed else 0):
            paired = other <= slot
            if not paired or faults[other].repairable > faults[other].claimed:
                after = _outage(feeder, tables, inputs, at, slot, min(other, slot), paired)
                for part in range(N_SAVINGS):
                    if paired:
                        savings[slot, other, part] = savings[other, slot, part] = before[part] - after[part]
                    else:
                        savings[slot, -1, part] = after[part]


@kernel
def _derive(feeder: Feeder, tables: Tables, inputs: Inputs) -> None:
    for at in range(len(tables.clock)):
        _read(feeder, tables, inputs, at)
        for graph in range(3):
            n_loops = _graph_features(feeder, tables, inputs, at, graph)
            if graph == REACHABLE:
                _loop_features(feeder, inputs, at, n_loops)
                _region_features(feeder, tables.faults[at], inputs, at)
        n_busy = 0.0
        for pair in tables.crews[at]:
            n_busy += pair.target
        if n_busy * tables.faults.shape[1] < tables.crews.shape[1]:
            _find_savings(feeder, tables, inputs, at)
