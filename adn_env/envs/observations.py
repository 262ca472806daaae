"""The Gymnasium observation: the State as one flat Box(-1, 1). `features.py` says what each entry means."""

import math

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.intrinsics import laid_over
from adn_env.core.structures import flatten, join, separate
from adn_env.core.workspace import N_TOTALS, Workspace
from adn_env.devices.units import is_ready, power_range_kw
from adn_env.envs import features as f
from adn_env.envs.actions import flat_slices
from adn_env.envs.counts import Counts, Extents, counts_of
from adn_env.envs.optional_observations import observe_optional
from adn_env.grid.topology import can_operate
from adn_env.sim.crews import needs_crew, time_left_min
from adn_env.uncertainty.forecasts import available_kw_of, demand_kw_of

FULL_SCALE = np.float32(1)  # of the observation's own type, so that clipping converts nothing
TINY_KW = 1e-9  # in place of a zero that is divided by

# The first and last axes of `work.totals`.
ISLANDS = 0
REGIONS = 1
FED = 0
DEMAND = 1
COST = 2
UNSERVED_COST = 3

CLOCK_WIDTH = len(f.FEATURES["clock"])
BUS_WIDTH = len(f.FEATURES["buses"])
LINE_WIDTH = len(f.FEATURES["lines"])
UNIT_WIDTH = len(f.FEATURES["units"])
SHUNT_WIDTH = len(f.FEATURES["shunts"])
RESPONSE_WIDTH = len(f.FEATURES["demand_response"])
FAULT_WIDTH = len(f.FEATURES["faults"])
CREW_WIDTH = len(f.FEATURES["crews"])


def feature_extents(counts: Counts) -> Extents:
    """Those of the tables of `FEATURES`, for a case with these `counts`. The last axis has the columns."""
    rows = {
        "clock": (1,),
        "buses": (counts["buses"],),
        "lines": (counts["lines"],),
        "units": (counts["units"],),
        "shunts": (counts["shunts"],),
        "demand_response": (counts["contracts"],),
        "faults": (counts["fault slots"],),
        "crews": (counts["crews"], counts["fault slots"]),
        "jobs": (counts["slots of mixed work"],),
        "crew_kinds": (counts["crews of mixed work"],),
        "patrols": (counts["patrolled lines"],),
        "roads": (counts["roads with debris"],),
    }
    return {name: (*rows[name], len(columns)) for name, columns in f.FEATURES.items()}


def observation_slices(world: r.World) -> dict[str, slice]:
    """Where each table lies for `world`. `observation[slices[name]].reshape(-1, len(FEATURES[name]))` unfolds it."""
    return flat_slices(feature_extents(counts_of(world)))


@kernel
def _find_islands(lines: Array, states: Array, sets: Array) -> None:
    separate(sets)
    for index in range(len(lines)):
        if states[index].closed:
            join(sets, lines[index].from_bus, lines[index].to_bus)
    flatten(sets)


@kernel
def _join_into_regions(lines: Array, states: Array, sets: Array) -> None:
    """Go on from the islands in `sets`."""
    for index in range(len(lines)):
        if not states[index].closed and can_operate(lines, states, index):
            join(sets, lines[index].from_bus, lines[index].to_bus)
    flatten(sets)


@kernel
def _total_by_set(world: r.World, state: r.State, roots: Array, totals: Array) -> None:
    """Give each bus the totals of its island or region, for which its entry in `roots` stands."""
    rules = world.rules[0]
    totals[:] = 0.0
    for index in range(len(world.loads)):
        load = world.loads[index]
        now = state.loads[index]
        total = totals[roots[load.bus]]
        total[DEMAND] += now.demand_kw / rules.load_kw
        total[COST] += now.demand_kw * load.cost_per_kwh / rules.outage_cost_per_h
        total[UNSERVED_COST] += (1 - now.share) * now.demand_kw * load.cost_per_kwh / rules.outage_cost_per_h
    for index in range(len(world.units)):
        unit = world.units[index]
        if unit.kind == r.SUBSTATION and not (state.units[index].failed or state.buses[unit.bus].dead):
            totals[roots[unit.bus], FED] = 1.0
    for bus in range(len(world.buses)):
        for column in range(N_TOTALS):
            totals[bus, column] = totals[roots[bus], column]


@kernel
def _observe_progress(rules: Record, clock: Record, faults: Array, work_min: float, n_crews: int, seen: Record) -> None:
    n_open = 0
    for fault in faults:
        n_open += fault.open
    crew_min = max(n_crews, 1) * rules.n_steps * rules.step_min
    day_angle = 2 * math.pi * (clock.start_step + clock.step) * rules.step_h / 24
    seen.elapsed = clock.step / rules.n_steps
    seen.hour_sin = math.sin(day_angle)
    seen.hour_cos = math.cos(day_angle)
    seen.switching = clock.switching
    seen.open_faults = n_open / max(len(faults), 1)
    seen.work_left = work_min / crew_min


@kernel
def _observe_forecasts(world: r.World, state: r.State, seen: Record) -> None:
    rules = world.rules[0]
    clock = state.clock[0]
    ahead_steps = min(int(f.AHEAD_MIN / rules.step_min), rules.n_steps - clock.step)
    later_factors = world.profiles[clock.start_step + clock.step + ahead_steps]
    memory = rules.error_memory**ahead_steps  # the share of the present error that is expected to last

    load_kw = later_load_kw = unserved_cost_per_h = 0.0
    for index in range(len(world.loads)):
        load = world.loads[index]
        now = state.loads[index]
        load_kw += now.demand_kw
        later_load_kw += demand_kw_of(rules, load, later_factors, memory * state.errors[index])
        unserved_cost_per_h += (1 - now.share) * now.demand_kw * load.cost_per_kwh
    seen.unserved_cost = unserved_cost_per_h / rules.outage_cost_per_h
    seen.load = load_kw / rules.load_kw / f.LOAD_SCALE
    seen.load_ahead = later_load_kw / rules.load_kw / f.LOAD_SCALE

    size_kw = available_kw = later_available_kw = 0.0
    for index in range(len(world.units)):
        unit = world.units[index]
        if unit.kind in r.RENEWABLE_KINDS:
            later_error = memory * state.errors[len(world.loads) + index]
            size_kw += unit.p_max_kw
            available_kw += state.units[index].available_kw
            later_available_kw += available_kw_of(rules, clock, unit, later_factors, later_error)
    seen.renewables = available_kw / max(size_kw, 1.0)
    seen.renewables_ahead = later_available_kw / max(size_kw, 1.0)


@kernel
def _observe_buses(world: r.World, state: r.State, totals: Array, table: Array) -> None:
    rules = world.rules[0]
    for bus in range(len(world.buses)):
        demand_kw = cost_per_h = unserved_kw = 0.0
        index = world.buses[bus].first_load
        while index != r.NONE:
            load = state.loads[index]
            demand_kw += load.demand_kw
            cost_per_h += load.demand_kw * world.loads[index].cost_per_kwh
            unserved_kw += (1 - load.share) * load.demand_kw
            index = world.loads[index].next_at_bus
        now = state.buses[bus]
        seen = table[bus]
        seen.energized = now.energized
        seen.dead = now.dead
        seen.voltage = (now.v_pu - rules.v_min_pu) / (rules.v_max_pu - rules.v_min_pu) if now.energized else 0.0
        seen.demand = demand_kw / rules.top_bus_kw / f.BUS_SCALE
        seen.cost = cost_per_h / rules.top_bus_cost_per_h / f.BUS_SCALE
        seen.unserved = unserved_kw / max(demand_kw, TINY_KW)
        seen.island_fed = totals[ISLANDS, bus, FED]
        seen.island_demand = totals[ISLANDS, bus, DEMAND]
        seen.island_cost = totals[ISLANDS, bus, COST]
        seen.island_unserved_cost = totals[ISLANDS, bus, UNSERVED_COST]
        seen.region_fed = totals[REGIONS, bus, FED]
        seen.region_demand = totals[REGIONS, bus, DEMAND]
        seen.region_cost = totals[REGIONS, bus, COST]
        seen.region_unserved_cost = totals[REGIONS, bus, UNSERVED_COST]


@kernel
def _observe_lines(rules: Record, lines: Array, states: Array, islands: Array, totals: Array, table: Array) -> None:
    for index in range(len(lines)):
        line = lines[index]
        now = states[index]
        both_fed = (totals[ISLANDS, line.from_bus, FED] > 0) & (totals[ISLANDS, line.to_bus, FED] > 0)
        is_one_island = islands[line.from_bus] == islands[line.to_bus]
        seen = table[index]
        seen.closed = now.closed
        seen.operable = can_operate(lines, states, index)
        seen.operations_left = (line.max_operations - now.operations) / f.MANY
        seen.damaged = now.damaged
        seen.tripped = now.tripped
        seen.loop = (not now.closed) & (both_fed | is_one_island)
        seen.loading = now.loading
        seen.impedance = f.IMPEDANCE_SCALE * (line.r_pu + abs(line.x_pu)) * rules.load_kw


@kernel
def _as_feature(bus: int, n_buses: int) -> float:
    return (bus + 1) / n_buses


@kernel
def _observe_units(rules: Record, units: Array, states: Array, totals: Array, table: Array) -> None:
    n_buses = totals.shape[1]
    for index in range(len(units)):
        unit = units[index]
        now = states[index]
        size_kw = max(unit.p_max_kw, TINY_KW)
        low_kw, high_kw = power_range_kw(unit, now, rules.step_h)
        usable_kwh = now.energy_kwh - unit.min_kwh
        full_kwh = unit.max_kwh - unit.min_kwh
        island_kw = max(totals[ISLANDS, now.bus, DEMAND] * rules.load_kw, TINY_KW)
        seen = table[index]
        seen.bus = _as_feature(now.bus, n_buses)
        seen.substation = unit.kind == r.SUBSTATION
        seen.generator = unit.kind == r.GENERATOR
        seen.renewable = unit.kind in r.RENEWABLE_KINDS
        seen.storage = unit.kind in r.STORE_KINDS
        seen.truck = unit.kind == r.TRUCK
        seen.grid_forming = unit.grid_forming
        seen.size = f.UNIT_SCALE * unit.p_max_kw / rules.load_kw
        seen.ready = is_ready(unit, now)
        seen.wait = now.wait_steps * rules.step_min / f.WAIT_MIN
        seen.reference = now.reference
        seen.output = now.p_kw / size_kw
        seen.can_give = high_kw / size_kw
        seen.can_take = -low_kw / size_kw
        seen.energy = usable_kwh / full_kwh if 0 < full_kwh < math.inf else 1.0
        seen.endurance = usable_kwh / island_kw * 60 / f.LONG_MIN
        seen.trips_left = (unit.max_trips - now.trips) / f.MANY


@kernel
def _observe_shunts(is_on: Array, table: Array) -> None:
    for index in range(len(is_on)):
        table[index].on = is_on[index]


@kernel
def _observe_responses(contracts: Array, states: Array, table: Array) -> None:
    for index in range(len(contracts)):
        contract = contracts[index]
        now = states[index]
        used_share = now.active_steps / max(contract.max_steps, 1)
        seen = table[index]
        seen.active = (1 + used_share) / 2 if now.active_steps > 0 else 0.0
        seen.calls_left = (contract.max_calls - now.calls) / f.MANY


@kernel
def _observe_faults(
    focal_elements: Array, faults: Array, crews: Array, now_min: float, n_buses: int, table: Array
) -> float:
    """Returns the work that crews are expected still to have, in minutes."""
    work_min = 0.0
    for slot in range(len(faults)):
        fault = faults[slot]
        left_min = time_left_min(focal_elements, fault, now_min)
        if needs_crew(fault):
            work_min += left_min
        seen = table[slot]
        seen.bus = _as_feature(fault.bus, n_buses)
        seen.other_bus = _as_feature(fault.other_bus, n_buses)
        seen.open = fault.open
        seen.repairable = needs_crew(fault)
        seen.claimed = False
        seen.time_left = left_min / f.LONG_MIN
        seen.worked = fault.worked_min / f.LONG_MIN if fault.open else 0.0
    for crew in crews:
        if crew.fault != r.NONE:
            table[crew.fault].claimed = True
    return work_min


@kernel
def _observe_crews(crews: Array, travel_min: Array, table: Array) -> None:
    n_slots = travel_min.shape[1]
    for index in range(len(crews)):
        target = crews[index].fault
        rows = table[index * n_slots : (index + 1) * n_slots]
        for slot in range(n_slots):
            rows[slot].target = slot == target
            rows[slot].travel = travel_min[index, slot] / f.AHEAD_MIN


@kernel
def observe(world: r.World, state: r.State, work: Workspace, out: Array) -> None:
    """Write the observation.

    Args:
        world: The case.
        state: What to observe.
        work: Scratch space.
        out: A flat float32 array, over which each table's record is laid as `observation_slices` says.
    """
    buses_at = CLOCK_WIDTH
    lines_at = buses_at + BUS_WIDTH * len(world.buses)
    units_at = lines_at + LINE_WIDTH * len(world.lines)
    shunts_at = units_at + UNIT_WIDTH * len(world.units)
    responses_at = shunts_at + SHUNT_WIDTH * len(world.shunts)
    faults_at = responses_at + RESPONSE_WIDTH * len(world.responses)
    crews_at = faults_at + FAULT_WIDTH * len(state.faults)
    optional_at = crews_at + CREW_WIDTH * state.travel_min.size
    seen_clock = laid_over(out[:buses_at], f.CLOCK_FEATURES)[0]
    seen_buses = laid_over(out[buses_at:lines_at], f.BUS_FEATURES)
    seen_lines = laid_over(out[lines_at:units_at], f.LINE_FEATURES)
    seen_units = laid_over(out[units_at:shunts_at], f.UNIT_FEATURES)
    seen_shunts = laid_over(out[shunts_at:responses_at], f.SHUNT_FEATURES)
    seen_responses = laid_over(out[responses_at:faults_at], f.RESPONSE_FEATURES)
    seen_faults = laid_over(out[faults_at:crews_at], f.FAULT_FEATURES)
    seen_crews = laid_over(out[crews_at:optional_at], f.CREW_FEATURES)

    rules = world.rules[0]
    clock = state.clock[0]
    now_min = clock.step * rules.step_min
    _find_islands(world.lines, state.lines, work.sets)
    _total_by_set(world, state, work.sets, work.totals[ISLANDS])
    _observe_lines(rules, world.lines, state.lines, work.sets, work.totals, seen_lines)
    _join_into_regions(world.lines, state.lines, work.sets)
    _total_by_set(world, state, work.sets, work.totals[REGIONS])
    _observe_forecasts(world, state, seen_clock)
    _observe_buses(world, state, work.totals, seen_buses)
    _observe_units(rules, world.units, state.units, work.totals, seen_units)
    _observe_shunts(state.shunts_on, seen_shunts)
    _observe_responses(world.responses, state.responses, seen_responses)
    work_min = _observe_faults(world.focal, state.faults, state.crews, now_min, len(world.buses), seen_faults)
    _observe_progress(rules, clock, state.faults, work_min, len(state.crews), seen_clock)
    _observe_crews(state.crews, state.travel_min, seen_crews)
    observe_optional(world, state, out[optional_at:])
    for index in range(len(out)):
        out[index] = min(max(out[index], -FULL_SCALE), FULL_SCALE)
