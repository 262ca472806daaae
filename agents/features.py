"""The graph network's inputs, worked out from observations and the feeder's fixed data alone.

Message passing carries news a few buses a layer, so what depends on whole paths is estimated here, on three
graphs: the lines now closed, all that could be closed, and those with the lines under repair. `agents.inputs` lists
the features.
"""

import math

import numpy as np

from adn_env import Case
from adn_env.planning import FED, ROOT, Array, Coding, Record, kernel
from adn_env.planning import features as observed
from adn_env.planning import records as r
from agents.estimates import (
    N_TIERS,
    Estimate,
    Feeder,
    Situation,
    all_tiers,
    dark_cost,
    empty_estimate,
    empty_situation,
    feeder_of,
    find_levels,
    solve,
    strain,
)
from agents.inputs import (
    BUS_FEATURES,
    LINE_FEATURES,
    N_BUS_FEATURES,
    N_GRAPHS,
    N_LINE_FEATURES,
    N_SAVINGS,
    N_WHOLE_FEATURES,
    NOW,
    OBSERVED,
    REACHABLE,
    REPAIRED,
    SAVINGS,
    WHOLE_FEATURES,
    Features,
    Inputs,
    Observation,
    Tables,
)
from agents.situations import bus_of, find_savings, mark_repairs_under_way, read_amounts, suppose_repairs, work_left

# Gains and bounds carry no physics: they bring each feature to a size of about 1. Stored weights depend on them.
TIME_GAIN = 2.0  # for a fault's time left
LOCAL_GAIN = 2.0  # for the root of a line's flow, of a region's cost or of a rise in level
WHOLE_GAIN = 3.0  # for the root of the feeder's excess load or unserved cost, which are smaller
LOWEST_LEVEL = -1.0
HIGHEST_LEVEL = 3.0
HIGHEST_LOADING = 2.0
HIGHEST_SUPPLY = 1.5
ENDURANCE_BOUND = 2.0  # on its logarithm, either way

# These keep ratios and logarithms finite.
LEAST_REGION_DEMAND = 1e-3
LEAST_STORED_H = 1e-4
LEAST_WAIT_H = 0.1
LEAST_NEEDED_H = 1e-6

LONGEST_WAIT = 2.0  # in units of LONG_MIN: that of a region which no repair would join to a substation
WAIT_PASSES = 6  # over the lines; each finds the paths through at least one more dark region


class FeatureMaker:
    """Turns observations into the network's Inputs.

    Args:
        case: The case that is observed.
        coding: Its coding.
    """

    def __init__(self, case: Case, coding: Coding) -> None:
        self.slices = coding.observation_slices
        self.feeder = feeder_of(coding.world)
        self.situation = empty_situation(self.feeder, r.n_fault_slots(coding.world))
        self.estimate = empty_estimate(case)
        self.scratch = np.zeros(len(case.buses))

    def __call__(self, observations: Array) -> Inputs:
        """The inputs for an array of observation by entry."""
        tables = Tables(
            clock=self._table(observations, "clock"),
            buses=self._table(observations, "buses"),
            lines=self._table(observations, "lines"),
            units=self._table(observations, "units"),
            faults=self._table(observations, "faults"),
            crews=self._table(observations, "crews"),
        )
        inputs = self._empty_inputs(len(observations))
        _derive_all(self.feeder, tables, self.situation, self.estimate, self.scratch, inputs)
        return inputs

    def _table(self, observations: Array, name: str) -> Array:
        entries = observations[:, self.slices[name]].astype(np.float32, order="C")
        return entries.view(OBSERVED[name])

    def _empty_inputs(self, size: int) -> Inputs:
        n_buses = len(self.feeder.buses)
        n_slots = len(self.situation.repaired)
        n_loops, n_lines = self.estimate.loops.shape
        return Inputs(
            buses=np.zeros((n_buses, size, N_BUS_FEATURES), np.float32),
            lines=np.zeros((n_lines, size, N_LINE_FEATURES), np.float32),
            whole=np.zeros((size, N_WHOLE_FEATURES), np.float32),
            flows=np.zeros((n_lines, size, N_GRAPHS), np.float32),
            regions=np.zeros((n_buses, size), np.int64),
            loops=np.zeros((size, n_loops, n_lines)),
            operable=np.zeros((size, n_lines), bool),
            fault_lines=np.full((size, n_slots), r.NONE),
            savings=np.zeros((size, n_slots, n_slots + 1, N_SAVINGS), np.float32),
        )


@kernel
def _signed_root(value: float) -> float:
    """Spreads out the small values, which most are."""
    return math.copysign(math.sqrt(abs(value)), value)


@kernel
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@kernel
def _copy_observed(seen: Observation, out: Features) -> None:
    out.whole.observed = seen.clock
    for bus in range(len(seen.buses)):
        out.buses[bus].observed = seen.buses[bus]
    for line in range(len(seen.lines)):
        out.lines[line].observed = seen.lines[line]
        out.operable[line] = seen.lines[line].operable > 0 and not seen.clock.switching


@kernel
def _set_mark(mark: Record, fault: Record) -> None:
    mark.open = 1.0
    mark.claimed = fault.claimed
    mark.time_left = TIME_GAIN * fault.time_left


@kernel
def _mark_faults(feeder: Feeder, faults: Array, out: Features) -> None:
    """Mark each open fault on the line between its two buses, or on its bus if there is no such line."""
    buses = feeder.buses
    for slot in range(len(faults)):
        fault = faults[slot]
        if not fault.open:
            continue
        bus = bus_of(fault.bus, len(buses))
        other_bus = bus_of(fault.other_bus, len(buses))
        line = r.NONE
        for link in feeder.links[buses[bus].first_link : buses[bus].end_link]:
            if link.bus == other_bus:
                line = link.line
        out.fault_lines[slot] = line
        if line == r.NONE:
            _set_mark(out.buses[bus].fault, fault)
        else:
            _set_mark(out.lines[line].fault, fault)


@kernel
def _choose_graph(feeder: Feeder, seen: Observation, out: Features, graph: int, situation: Situation) -> None:
    """Make `situation` that of the graph NOW, REACHABLE or REPAIRED."""
    if graph == REPAIRED:
        mark_repairs_under_way(seen.faults, situation.repaired)
        suppose_repairs(feeder, seen, out.fault_lines, situation)
        return
    situation.repaired[:] = False
    suppose_repairs(feeder, seen, out.fault_lines, situation)
    for line in range(len(seen.lines)):
        may_close = graph == REACHABLE and out.operable[line]
        situation.usable[line] = seen.lines[line].closed > 0 or may_close


@kernel
def _graph_features(feeder: Feeder, situation: Situation, estimate: Estimate, graph: int, out: Features) -> None:
    """The features that there are for each graph, once it is solved."""
    sag = strain(situation.amounts, estimate.level)
    whole = out.whole.on_graph[graph]
    whole.highest_level = min(sag.highest_level, HIGHEST_LEVEL)
    whole.excess_load = WHOLE_GAIN * _signed_root(sag.excess_load)
    whole.unserved_cost = WHOLE_GAIN * _signed_root(dark_cost(feeder, situation, estimate).unserved)

    forest = estimate.forest
    for bus in range(len(forest)):
        features = out.buses[bus].on_graph[graph]
        features.fed = forest[bus, FED]
        features.level = _clip(estimate.level[bus], LOWEST_LEVEL, HIGHEST_LEVEL)
        if not forest[bus, FED]:
            island = estimate.totals[forest[bus, ROOT]]
            features.dark_cost = LOCAL_GAIN * _signed_root(all_tiers(island.cost))

    for line in range(len(feeder.lines)):
        flow = LOCAL_GAIN * _signed_root(estimate.flow[line])
        out.flows[line, graph] = flow
        out.lines[line].flow_size[graph] = abs(flow)


@kernel
def _loading_features(feeder: Feeder, flow: Array, lines: Array) -> None:
    for line in range(len(lines)):
        flow_kw = abs(flow[line]) * feeder.load_kw
        lines[line].loading = min(flow_kw / feeder.lines[line].rating_kva, HIGHEST_LOADING)


@kernel
def _loop_features(
    feeder: Feeder,
    amounts: Array,
    estimate: Estimate,
    n_loops: int,
    level: Array,
    out: Features,
) -> None:
    """For each line on a loop, the strain if it were the one to open. `level` is room to work in, by bus."""
    now = out.whole.on_graph[NOW]
    all_closed = out.whole.on_graph[REACHABLE]
    for line in range(len(feeder.lines)):
        for loop in range(n_loops):
            out.loops[loop, line] = estimate.loops[loop, line]
        is_on_loop = find_levels(feeder, estimate, n_loops, line, level)
        if not is_on_loop:
            continue
        sag = strain(amounts, level)
        opened = out.lines[line].if_opened
        opened.on_loop = 1.0
        opened.highest_level = min(sag.highest_level, HIGHEST_LEVEL)
        opened.excess_load = WHOLE_GAIN * _signed_root(sag.excess_load)
        opened.level_rise = LOCAL_GAIN * _signed_root(opened.highest_level - all_closed.highest_level)
        if opened.excess_load < now.excess_load:
            opened.excess_change = WHOLE_GAIN * (opened.excess_load - now.excess_load)


@kernel
def _work_on_line(faults: Array, fault_lines: Array, line: int) -> float:
    work = 0.0
    for slot in range(len(faults)):
        if fault_lines[slot] == line:
            work += work_left(faults[slot])
    return work


@kernel
def _find_waits(
    feeder: Feeder,
    faults: Array,
    fault_lines: Array,
    situation: Situation,
    forest: Array,
    wait: Array,
) -> None:
    """At each region's root, the least repair work on a path from a substation, by Bellman and Ford's method.

    Crossing a switch takes the work on its line and that in the zone beyond it.
    """
    lines = feeder.lines
    for bus in range(len(forest)):
        wait[bus] = 0.0 if forest[bus, FED] else LONGEST_WAIT
    for _ in range(WAIT_PASSES):
        for line in range(len(lines)):
            if situation.usable[line]:
                continue
            from_bus = lines[line].from_bus
            to_bus = lines[line].to_bus
            line_work = _work_on_line(faults, fault_lines, line)
            for near, far in ((from_bus, to_bus), (to_bus, from_bus)):
                work = 0.0
                if lines[line].switchable:
                    work = line_work + situation.zone_work[feeder.buses[far].zone]
                near_root = forest[near, ROOT]
                far_root = forest[far, ROOT]
                wait[far_root] = min(wait[far_root], wait[near_root] + work)


@kernel
def _dark_region_features(totals: Record, wait_h: float, region: Record) -> None:
    """The endurance is log(stored energy / (shortfall * wait)), so it is 0 where the stores just last."""
    supply = totals.generation + totals.renewable
    region.wait = _signed_root(wait_h)
    region.supply = min(supply / max(all_tiers(totals.demand), LEAST_REGION_DEMAND), HIGHEST_SUPPLY)
    region.has_firm_source = totals.generation + totals.stored_h > 0
    shortfall = -supply
    for tier in range(N_TIERS):
        shortfall += totals.demand[tier]
        needed_h = max(shortfall * (wait_h + LEAST_WAIT_H), LEAST_NEEDED_H)
        endurance = math.log((totals.stored_h + LEAST_STORED_H) / needed_h)
        region.endurance[tier] = _clip(endurance, -ENDURANCE_BOUND, ENDURANCE_BOUND)


@kernel
def _region_features(estimate: Estimate, wait: Array, out: Features) -> None:
    forest = estimate.forest
    for bus in range(len(forest)):
        root = forest[bus, ROOT]
        out.regions[bus] = root
        if not forest[bus, FED]:
            wait_h = wait[root] * observed.LONG_MIN / 60
            _dark_region_features(estimate.totals[root], wait_h, out.buses[bus].region)


@kernel
def _has_free_crew(seen: Observation) -> bool:
    n_busy = 0.0
    for crew_and_slot in seen.crews:
        n_busy += crew_and_slot.target
    return n_busy * len(seen.faults) < len(seen.crews)  # there is a row for each crew and slot


@kernel
def _derive(
    feeder: Feeder,
    seen: Observation,
    situation: Situation,
    estimate: Estimate,
    scratch: Array,
    out: Features,
) -> None:
    """Fill in one observation's features, which come as zeros. `scratch` is room to work in, by bus."""
    _copy_observed(seen, out)
    _mark_faults(feeder, seen.faults, out)
    read_amounts(feeder, seen, situation.amounts)
    for graph in range(N_GRAPHS):
        _choose_graph(feeder, seen, out, graph, situation)
        n_loops = solve(feeder, situation, estimate)
        _graph_features(feeder, situation, estimate, graph, out)
        if graph == NOW:
            _loading_features(feeder, estimate.flow, out.lines)
        elif graph == REACHABLE:
            _loop_features(feeder, situation.amounts, estimate, n_loops, scratch, out)
            _find_waits(feeder, seen.faults, out.fault_lines, situation, estimate.forest, scratch)
            _region_features(estimate, scratch, out)
    if _has_free_crew(seen):
        find_savings(feeder, seen, situation, estimate, out)


@kernel
def _derive_all(
    feeder: Feeder,
    tables: Tables,
    situation: Situation,
    estimate: Estimate,
    scratch: Array,
    inputs: Inputs,
) -> None:
    # A record covers the whole of the last axis, which is left with a length of 1.
    buses = inputs.buses.view(BUS_FEATURES)
    lines = inputs.lines.view(LINE_FEATURES)
    whole = inputs.whole.view(WHOLE_FEATURES)
    savings = inputs.savings.view(SAVINGS)
    for at in range(len(tables.clock)):
        seen = Observation(
            clock=tables.clock[at, 0],
            buses=tables.buses[at],
            lines=tables.lines[at],
            units=tables.units[at],
            faults=tables.faults[at],
            crews=tables.crews[at],
        )
        out = Features(
            buses=buses[:, at, 0],
            lines=lines[:, at, 0],
            whole=whole[at, 0],
            flows=inputs.flows[:, at],
            regions=inputs.regions[:, at],
            loops=inputs.loops[at],
            operable=inputs.operable[at],
            fault_lines=inputs.fault_lines[at],
            savings=savings[at, :, :, 0],
        )
        _derive(feeder, seen, situation, estimate, scratch, out)
