"""The Gymnasium observation: the View as one flat Box(-1, 1), made of a table for each kind of element.

Features are shares or have a fixed scale, so that they mean the same on every feeder. An *island* is what
closed lines join; a *region* is what switching could join before any more repairs.
"""

import math

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.structures import find, join, separate
from adn_env.core.workspace import Workspace
from adn_env.envs.actions import named_slices
from adn_env.grid.devices import is_ready, power_range_kw
from adn_env.grid.topology import can_operate
from adn_env.sim.crews import is_claimed, needs_crew
from adn_env.uncertainty.damage import expected_work_left_min
from adn_env.uncertainty.forecasts import available_kw_of, demand_kw_of

# fmt: off
FEATURES = {
    "clock": ("elapsed", "hour_sin", "hour_cos", "switching", "open_faults", "work_left", "unserved_cost",
              "load", "load_ahead", "renewables", "renewables_ahead"),
    "buses": ("energized", "dead", "voltage", "demand", "cost", "unserved",
              "island_fed", "island_demand", "island_cost", "island_unserved_cost",
              "region_fed", "region_demand", "region_cost", "region_unserved_cost"),
    "lines": ("closed", "operable", "operations_left", "damaged", "tripped", "loop", "loading", "impedance"),
    "units": ("bus", "substation", "generator", "renewable", "storage", "truck", "grid_forming", "size",
              "ready", "wait", "reference", "output", "can_give", "can_take", "energy", "endurance", "trips_left"),
    "shunts": ("on",),
    "demand_response": ("active", "calls_left"),
    "faults": ("bus", "other_bus", "open", "repairable", "claimed", "time_left", "worked"),
    "crews": ("target", "travel"),  # a row for each crew and fault slot
}
# fmt: on
AHEAD_MIN = 120.0
LONG_MIN = 360.0  # the time that reads as 1
BUS_SCALE = 1.5  # a bus reads as 1 at this times the largest nominal one
UNIT_SCALE = 4.0  # a unit reads as 1 at the feeder's load over this
FED, DEMAND, COST, UNSERVED_COST = range(4)


def observation_slices(world: r.World) -> dict[str, slice]:
    """Where each table lies. `observation[slices[name]].reshape(-1, len(FEATURES[name]))` unfolds it."""
    n_faults = r.n_fault_slots(world)
    elements = world.buses, world.lines, world.units, world.shunts, world.responses
    counts = (1, *map(len, elements), n_faults, len(world.depots) * n_faults)
    return named_slices({name: len(FEATURES[name]) * count for name, count in zip(FEATURES, counts, strict=True)})


@kernel
def _put(out: Array, at: int, values: tuple[float, ...]) -> int:
    for value in values:
        out[at] = min(max(value, -1.0), 1.0)
        at += 1
    return at


@kernel
def _total_by_set(world: r.World, state: r.State, sets: Array, totals: Array) -> None:
    """For each bus, sums over its set as shares of the whole feeder, and whether a substation feeds it."""
    rules = world.rules[0]
    totals[:] = 0.0
    for index in range(len(world.loads)):
        load, now = world.loads[index], state.loads[index]
        total = totals[find(sets, load.bus)]
        total[DEMAND] += now.demand_kw / rules.load_kw
        total[COST] += now.demand_kw * load.cost_per_kwh / rules.outage_cost_per_h
        total[UNSERVED_COST] += (1 - now.share) * now.demand_kw * load.cost_per_kwh / rules.outage_cost_per_h
    for index in range(len(world.units)):
        bus = world.units[index].bus
        if world.units[index].kind == r.SUBSTATION and not (state.units[index].failed or state.buses[bus].dead):
            totals[find(sets, bus), FED] = 1.0
    for bus in range(len(world.buses)):
        for column in range(4):
            totals[bus, column] = totals[find(sets, bus), column]


@kernel
def _clock_features(world: r.World, state: r.State, out: Array) -> int:
    rules, clock = world.rules[0], state.clock[0]
    ahead = min(int(AHEAD_MIN / rules.step_min), rules.n_steps - clock.step)
    later, memory = world.profiles[clock.start_step + clock.step + ahead], rules.error_memory**ahead
    load_kw = later_load_kw = cost = green_kw = later_green_kw = green_size_kw = n_open = work_min = 0.0
    for index in range(len(world.loads)):
        load, now = world.loads[index], state.loads[index]
        load_kw += now.demand_kw
        later_load_kw += demand_kw_of(rules, load, later, memory * state.errors[index])
        cost += (1 - now.share) * now.demand_kw * load.cost_per_kwh
    for index in range(len(world.units)):
        unit = world.units[index]
        if unit.kind in (r.PV, r.WIND):
            error = memory * state.errors[len(world.loads) + index]
            green_size_kw += unit.p_max_kw
            green_kw += state.units[index].available_kw
            later_green_kw += available_kw_of(rules, clock, unit, later, error)
    for fault in state.faults:
        n_open += fault.open
        work_min += expected_work_left_min(world.focal, fault) if needs_crew(fault) else 0.0
    angle = 2 * math.pi * (clock.start_step + clock.step) * rules.step_h / 24
    crew_min, green_size_kw = (max(len(state.crews), 1) * rules.n_steps * rules.step_min, max(green_size_kw, 1.0))
    at = _put(out, 0, (clock.step / rules.n_steps, math.sin(angle), math.cos(angle), 1.0 * clock.switching))
    at = _put(out, at, (n_open / max(len(state.faults), 1), work_min / crew_min, cost / rules.outage_cost_per_h))
    at = _put(out, at, (load_kw / rules.load_kw / 2, later_load_kw / rules.load_kw / 2))
    return _put(out, at, (green_kw / green_size_kw, later_green_kw / green_size_kw))


@kernel
def _network_features(world: r.World, state: r.State, work: Workspace, out: Array, at: int) -> int:
    rules, sets, islands, regions = world.rules[0], work.sets, work.totals[0], work.totals[1]
    for totals_of in range(1, -1, -1):  # islands last: the lines' features need their sets
        separate(sets)
        for index in range(len(world.lines)):
            if state.lines[index].closed or (totals_of and can_operate(world.lines, state.lines, index)):
                join(sets, world.lines[index].from_bus, world.lines[index].to_bus)
        _total_by_set(world, state, sets, work.totals[totals_of])
    for bus in range(len(world.buses)):
        demand_kw = cost = unserved_kw = 0.0
        index, now = world.buses[bus].first_load, state.buses[bus]
        while index != r.NONE:
            load = state.loads[index]
            demand_kw += load.demand_kw
            cost += load.demand_kw * world.loads[index].cost_per_kwh
            unserved_kw += (1 - load.share) * load.demand_kw
            index = world.loads[index].next_at_bus
        voltage = now.energized * (now.v_pu - rules.v_min_pu) / (rules.v_max_pu - rules.v_min_pu)
        at = _put(out, at, (1.0 * now.energized, 1.0 * now.dead, voltage))
        sizes = demand_kw / rules.top_bus_kw / BUS_SCALE, cost / rules.top_bus_cost_per_h / BUS_SCALE
        at = _put(out, at, (sizes[0], sizes[1], unserved_kw / max(demand_kw, 1e-9)))
        for total in (islands[bus], regions[bus]):
            at = _put(out, at, (total[FED], total[DEMAND], total[COST], total[UNSERVED_COST]))
    for index in range(len(world.lines)):
        line, now = world.lines[index], state.lines[index]
        both_fed = islands[line.from_bus, FED] * islands[line.to_bus, FED] > 0
        loop = not now.closed and (both_fed or find(sets, line.from_bus) == find(sets, line.to_bus))
        operable, left = (can_operate(world.lines, state.lines, index), (line.max_operations - now.operations) / 4)
        at = _put(out, at, (1.0 * now.closed, 1.0 * operable, left, 1.0 * now.damaged))
        impedance = 10 * (line.r_pu + abs(line.x_pu)) * rules.load_kw
        at = _put(out, at, (1.0 * now.tripped, 1.0 * loop, now.loading, impedance))
    return at


@kernel
def observe(world: r.World, state: r.State, work: Workspace, out: Array) -> None:
    """Write the features, in the order of `FEATURES`. A bus is given as (position + 1) / number of buses."""
    rules, n_buses = world.rules[0], len(world.buses)
    at = _network_features(world, state, work, out, _clock_features(world, state, out))
    for index in range(len(world.units)):
        unit, now = world.units[index], state.units[index]
        kind, size_kw, ready = unit.kind, max(unit.p_max_kw, 1e-9), is_ready(unit, now)
        low_kw, high_kw = power_range_kw(unit, now, rules.step_h)
        usable_kwh, full_kwh = now.energy_kwh - unit.min_kwh, unit.max_kwh - unit.min_kwh
        energy = usable_kwh / full_kwh if 0 < full_kwh < math.inf else 1.0
        island_kw = max(work.totals[0, now.bus, DEMAND] * rules.load_kw, 1e-9)
        at = _put(out, at, ((now.bus + 1) / n_buses, 1.0 * (kind == r.SUBSTATION), 1.0 * (kind == r.GENERATOR)))
        at = _put(
            out, at, (1.0 * (kind in (r.PV, r.WIND)), 1.0 * (kind in (r.STORAGE, r.TRUCK)), 1.0 * (kind == r.TRUCK))
        )
        at = _put(out, at, (1.0 * unit.grid_forming, UNIT_SCALE * unit.p_max_kw / rules.load_kw, 1.0 * ready))
        at = _put(out, at, (now.wait_steps * rules.step_min / 60, 1.0 * now.reference, now.p_kw / size_kw))
        at = _put(out, at, (high_kw / size_kw, -low_kw / size_kw, energy))
        at = _put(out, at, (usable_kwh / island_kw * 60 / LONG_MIN, (unit.max_trips - now.trips) / 4))
    for on in state.shunts_on:
        at = _put(out, at, (1.0 * on,))
    for index in range(len(world.responses)):
        response, now = world.responses[index], state.responses[index]
        active = (now.active_steps > 0) * (0.5 + 0.5 * now.active_steps / max(response.max_steps, 1))
        at = _put(out, at, (active, (response.max_calls - now.calls) / 4))
    for slot in range(len(state.faults)):
        fault = state.faults[slot]
        left_min = fault.repaired_at_min - state.clock[0].step * rules.step_min if fault.open else 0.0
        left_min = expected_work_left_min(world.focal, fault) if needs_crew(fault) else left_min
        at = _put(out, at, ((fault.bus + 1) / n_buses, (fault.other_bus + 1) / n_buses, 1.0 * fault.open))
        at = _put(out, at, (1.0 * needs_crew(fault), 1.0 * is_claimed(state.crews, slot)))
        at = _put(out, at, (left_min / LONG_MIN, fault.open * fault.worked_min / LONG_MIN))
    for index in range(len(state.crews)):
        for slot in range(len(state.faults)):
            at = _put(out, at, (1.0 * (state.crews[index].fault == slot), state.travel_min[index, slot] / AHEAD_MIN))
