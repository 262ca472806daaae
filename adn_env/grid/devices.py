"""What each device can do in this step, given its state."""

from adn_env.core.compiled import Record, kernel
from adn_env.core.records import GENERATOR, NONE, STORAGE, TRUCK, Command, Operation, State, World
from adn_env.core.workspace import Workspace

EMPTY_KWH = 1e-6


@kernel
def power_range_kw(unit: Record, now: Record, step_h: float) -> tuple[float, float]:
    """The least and the most that a connected unit can inject for a whole step."""
    low_kw, high_kw = unit.p_min_kw, now.available_kw
    if unit.kind == GENERATOR:
        high_kw = min(high_kw, now.p_kw + unit.ramp_kw, now.energy_kwh / step_h)
    elif unit.kind in (STORAGE, TRUCK):
        wear_kw = (unit.max_throughput_kwh - now.throughput_kwh) / step_h
        high_kw = min(high_kw, wear_kw, (now.energy_kwh - unit.min_kwh) * unit.discharge_efficiency / step_h)
        low_kw = max(low_kw, -wear_kw, (now.energy_kwh - unit.max_kwh) / unit.charge_efficiency / step_h)
        if now.mode_changes >= unit.max_mode_changes:
            low_kw, high_kw = (0.0 if now.mode > 0 else low_kw), (0.0 if now.mode < 0 else high_kw)
    return min(low_kw, 0.0), max(high_kw, 0.0)


@kernel
def is_ready(unit: Record, now: Record) -> bool:
    """Connected, started, sound and, for a generator, fuelled."""
    return not now.failed and now.wait_steps == 0 and (unit.kind != GENERATOR or now.energy_kwh > EMPTY_KWH)


@kernel
def prepare_units(world: World, state: State, command: Command, operation: Operation, work: Workspace) -> None:
    """Decide which trucks leave, bound each unit and list the available ones by bus."""
    work.first_unit[:] = NONE
    for index in range(len(world.units) - 1, -1, -1):
        unit, now, result = world.units[index], state.units[index], operation.units[index]
        sent = unit.kind == TRUCK and command.stations[index] != NONE and command.stations[index] != now.station
        result.departs = sent and now.wait_steps == 0 and now.trips < unit.max_trips
        result.available = is_ready(unit, now) and not result.departs and not state.buses[now.bus].dead
        result.bus, result.reference, result.p_kw, result.q_kvar = now.bus, False, 0.0, 0.0
        result.refusal = 0
        result.p_low_kw = result.p_high_kw = result.ramp_floor_kw = 0.0
        if result.available:
            result.p_low_kw, result.p_high_kw = power_range_kw(unit, now, world.rules[0].step_h)
            result.ramp_floor_kw = min(max(now.p_kw - unit.ramp_kw, 0.0), result.p_high_kw)
            result.next_at_bus, work.first_unit[now.bus] = work.first_unit[now.bus], index


@kernel
def prepare_loads(world: World, state: State, command: Command, operation: Operation) -> None:
    """Settle demand response and shunts, and find what each load would draw."""
    for index in range(len(world.loads)):
        result = operation.loads[index]
        result.demand_kw = result.draw = state.loads[index].demand_kw
        result.share = result.drawn_kw = result.response_cost_per_h = 0.0
    for index in range(len(world.responses)):
        response, now = world.responses[index], state.responses[index]
        if now.active_steps:
            wanted = command.responses[index] or now.active_steps < response.min_steps
        else:
            wanted = command.responses[index] and now.calls < response.max_calls
        operation.responses[index] = wanted and now.active_steps < response.max_steps
        if operation.responses[index]:
            result = operation.loads[response.load]
            relief_kw = min(response.p_kw, result.draw)
            result.draw -= relief_kw
            result.response_cost_per_h += relief_kw * response.cost_per_kwh
    for index in range(len(world.loads)):
        load, result = world.loads[index], operation.loads[index]
        result.draw = result.draw / load.p_kw if load.p_kw > 0 else 1.0
        result.draw *= 1 + world.rules[0].cold_extra * state.loads[index].cold
    for index in range(len(world.shunts)):
        obeyed = command.shunts[index] != 0 and world.shunts[index].switchable
        operation.shunts_on[index] = command.shunts[index] > 0 if obeyed else state.shunts_on[index]
