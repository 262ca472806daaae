"""Everything with a set-point. This is the one place where the simulator chooses between their kinds' physics."""

import math
from collections.abc import Callable
from typing import Any

from adn_env.case import Case, tables
from adn_env.case.step_means import profile_column
from adn_env.core import records as r
from adn_env.core.compiled import UNLIMITED, Array, Record, kernel, table_of
from adn_env.core.workspace import Workspace
from adn_env.devices import generators, renewables, storage, substations, svcs, trucks
from adn_env.devices.common import Fields

# For each row type, what gives its fields of UNIT.
KINDS: dict[type, Callable[[Any, Case], Fields]] = {
    tables.Substation: substations.fields,
    tables.Generator: generators.fields,
    tables.Renewable: renewables.fields,
    tables.Storage: storage.fields,
    tables.Truck: trucks.fields,
    tables.Svc: svcs.fields,
}
# The fields that a kind need not give, where 0 would be a limit.
NO_LIMITS: Fields = {
    "rating_kva": math.inf,
    "max_q_per_p": math.inf,
    "ramp_kw": math.inf,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "max_throughput_kwh": math.inf,
    "max_mode_changes": UNLIMITED,
    "max_trips": UNLIMITED,
}


def build(case: Case) -> Array:
    """`world.units` for `case`."""
    return table_of(r.UNIT, (_fields(unit, case) for unit in case.units))


def _fields(unit: tables.Unit, case: Case) -> Fields:
    own_fields = next(KINDS[row_type] for row_type in type(unit).__mro__ if row_type in KINDS)
    return {
        **NO_LIMITS,
        "bus": case.position("buses", unit.bus),
        "profile": profile_column(case, None),
        "station": r.NONE,
        **own_fields(unit, case),
    }


@kernel
def reset(units: Array, states: Array) -> None:
    """Set the `states` of `units` to the moment of the disaster.

    Local units are held off for a step, so that the first projection shows what the substations still reach.
    """
    for index in range(len(units)):
        unit = units[index]
        now = states[index]
        now.bus = unit.bus
        now.reference = False
        now.p_kw = 0.0
        now.energy_kwh = unit.initial_kwh
        now.wait_steps = 0 if unit.kind == r.SUBSTATION else 1
        now.throughput_kwh = 0.0
        now.mode = 0
        now.mode_changes = 0
        now.station = unit.station
        now.trips = 0


@kernel
def release(units: Array, states: Array, bus_states: Array) -> None:
    """End the hold of `reset` on `units`, in their `states`. Generators that `bus_states` leave dark have tripped."""
    for index in range(len(units)):
        unit = units[index]
        states[index].wait_steps = 0 if bus_states[unit.bus].energized else unit.startup_steps


@kernel
def power_range_kw(unit: Record, now: Record, step_h: float) -> tuple[float, float]:
    """The least and the most that a connected unit can inject for a whole step. Zero is always between them.

    Args:
        unit: Its UNIT.
        now: Its UNIT_STATE.
        step_h: The step's length.
    """
    if unit.kind == r.GENERATOR:
        low_kw, high_kw = generators.power_range_kw(unit, now, step_h)
    elif unit.kind in r.STORE_KINDS:
        low_kw, high_kw = storage.power_range_kw(unit, now, step_h)
    else:
        low_kw = unit.p_min_kw
        high_kw = now.available_kw
    return min(low_kw, 0.0), max(high_kw, 0.0)


@kernel
def is_ready(unit: Record, now: Record) -> bool:
    """Whether the UNIT `unit`, in the UNIT_STATE `now`, is sound, connected, started and fuelled."""
    if now.failed or now.wait_steps > 0:
        return False
    return unit.kind != r.GENERATOR or generators.has_fuel(now)


@kernel
def prepare(world: r.World, state: r.State, stations: Array, results: Array, first_unit: Array) -> None:
    """Decide which trucks leave, bound each unit, and list the available ones by bus.

    Args:
        world: The units.
        state: The start of the step.
        stations: Where the command sends each truck.
        results: Each unit's UNIT_RESULT, which is set with no output yet.
        first_unit: By bus, set to the start of the chain of `next_at_bus`.
    """
    first_unit[:] = r.NONE
    for index in range(len(world.units) - 1, -1, -1):  # backwards, so that each chain runs forwards
        unit = world.units[index]
        now = state.units[index]
        result = results[index]
        is_sent = trucks.is_sent_away(unit, now, stations[index])
        result.departs = is_sent and trucks.refusal_to_leave(unit, now) == r.OBEYED
        result.available = is_ready(unit, now) and not result.departs and not state.buses[now.bus].dead
        result.bus = now.bus
        result.reference = False
        result.p_kw = result.q_kvar = 0.0
        result.refusal = r.OBEYED
        result.p_low_kw = result.p_high_kw = result.ramp_floor_kw = 0.0
        if result.available:
            result.p_low_kw, result.p_high_kw = power_range_kw(unit, now, world.rules[0].step_h)
            result.ramp_floor_kw = min(max(now.p_kw - unit.ramp_kw, 0.0), result.p_high_kw)
            result.next_at_bus = first_unit[now.bus]
            first_unit[now.bus] = index


@kernel
def advance(
    world: r.World, states: Array, road_min: Array, stations: Array, operation: r.Operation, work: Workspace
) -> float:
    """Spend energy, start generators and move trucks. Returns the minutes on the road of the trips begun.

    Args:
        world: The units and roads.
        states: Each unit's UNIT_STATE, which is moved on by a step.
        road_min: Each road's time in this step.
        stations: Where the command sends each truck.
        operation: The step's projection.
        work: Scratch space.
    """
    step_h = world.rules[0].step_h
    on_road_min = 0.0
    for index in range(len(world.units)):
        unit = world.units[index]
        now = states[index]
        result = operation.units[index]
        if unit.kind == r.GENERATOR or unit.kind in r.STORE_KINDS:
            storage.spend_energy(unit, now, result.p_kw, step_h)
        if result.departs:
            on_road_min += trucks.depart(world, road_min, unit, now, stations[index], work)
        if unit.kind == r.GENERATOR:
            generators.count_start_up(unit, now, operation.buses[now.bus])
        else:
            now.wait_steps = max(now.wait_steps - 1, 0)
    return on_road_min
