"""From one State to the next."""

from adn_env.core.compiled import Array, kernel
from adn_env.core.records import GENERATOR, NONE, STORAGE, SUBSTATION, TRUCK, Command, Operation, Scenario, State, World
from adn_env.core.workspace import Workspace
from adn_env.grid.projection import AGREED_KW
from adn_env.grid.topology import isolate_faults, switching_delay_steps
from adn_env.roads.routes import trip_steps
from adn_env.sim.costs import charge_operation, charge_unrepaired, count_corrections
from adn_env.sim.crews import assign_crews, measure_travel, work_one_step
from adn_env.uncertainty import stream
from adn_env.uncertainty.damage import draw_faults, draw_repair_min
from adn_env.uncertainty.forecasts import extend_errors, realise


@kernel
def reveal(world: World, scenario: Scenario, state: State, work: Workspace) -> None:
    """Measure the present step's load, sun, wind and traffic."""
    clock = state.clock[0]
    for series in range(len(state.errors)):
        state.errors[series] = scenario.errors[clock.step, series]
    demand_kw, available_kw = state.loads["demand_kw"], state.units["available_kw"]
    realise(world, clock, clock.step, state.errors, demand_kw, available_kw, state.road_min)
    measure_travel(world, state, work)


@kernel
def draw_disaster(
    world: World, seed: int, draw_damage: bool, scenario: Scenario, state: State, work: Workspace
) -> None:
    """Draw all that a seed decides, and set the State to the moment before protection has settled.

    Without `draw_damage` the faults are those in `state`. Local units are held off, so that the first
    projection shows what the substations still reach.
    """
    rules, clock, numbers = world.rules[0], state.clock[0], work.stream
    stream.start(numbers, seed, stream.WEATHER)
    clock.step, clock.switching, clock.switching_steps_left = 0, False, 0
    clock.start_step = int(stream.uniform(numbers, float(rules.first_start_step), rules.last_start_step + 1.0))
    clock.sun = stream.uniform(numbers, rules.sun_low, rules.sun_high)
    clock.wind = stream.uniform(numbers, rules.wind_low, rules.wind_high)
    if draw_damage:
        stream.start(numbers, seed, stream.DAMAGE)
        draw_faults(world, state.faults, numbers, work.heap)
    stream.start(numbers, seed, stream.REPAIRS)
    for slot in range(len(state.faults)):
        scenario.repair_min[slot] = draw_repair_min(world.focal, state.faults[slot], numbers)
    stream.start(numbers, seed, stream.ERRORS)
    extend_errors(world, scenario.errors, 0, True, numbers)
    for index in range(len(world.lines)):
        line = state.lines[index]
        line.closed, line.tripped, line.operations, line.pending = (world.lines[index].normally_closed, False, 0, 0)
    for load in state.loads:
        load.share = load.cold = 0.0
    for index in range(len(world.units)):
        unit, now = world.units[index], state.units[index]
        now.bus, now.station, now.energy_kwh, now.reference = unit.bus, unit.station, unit.initial_kwh, False
        now.p_kw = now.throughput_kwh = 0.0
        now.mode = now.mode_changes = now.trips = 0
        now.wait_steps = unit.kind != SUBSTATION
    state.shunts_on[:] = True
    for response in state.responses:
        response.active_steps = response.calls = 0
    for index in range(len(state.crews)):
        crew = state.crews[index]
        crew.node, crew.road, crew.fault = world.depots[index], NONE, NONE
        crew.road_left_min = crew.on_site_min = 0.0
    isolate_faults(world, state, work.sets)
    reveal(world, scenario, state, work)


@kernel
def _keep_measurements(world: World, state: State, operation: Operation) -> None:
    for index in range(len(world.buses)):
        bus, result = state.buses[index], operation.buses[index]
        bus.energized, bus.v_pu = result.energized, result.v_pu
    for index in range(len(world.lines)):
        state.lines[index].loading = operation.lines[index].s_kva / world.lines[index].rating_kva
    for index in range(len(world.loads)):
        state.loads[index].share = operation.loads[index].share
    for index in range(len(world.units)):
        unit, result = state.units[index], operation.units[index]
        unit.p_kw, unit.reference = result.p_kw, result.reference
    for index in range(len(world.shunts)):
        state.shunts_on[index] = operation.shunts_on[index]


@kernel
def settle_start(world: World, state: State, operation: Operation) -> None:
    """Take the first projection as the state after the disaster. Generators on dark buses have tripped."""
    _keep_measurements(world, state, operation)
    for index in range(len(world.units)):
        unit = world.units[index]
        state.units[index].wait_steps = 0 if state.buses[unit.bus].energized else unit.startup_steps
    charge_operation(world, state, operation)


@kernel
def _operate_switches(world: World, state: State, wishes: Array, line_results: Array) -> None:
    clock = state.clock[0]
    delay_steps = switching_delay_steps(world, state, line_results)
    for index in range(len(world.lines)):
        line, result = state.lines[index], line_results[index]
        if result.closed != line.closed:
            line.closed, line.tripped = result.closed, False
            line.operations += 1
        elif wishes[index] < 0 and not line.blocked and not clock.switching:
            line.tripped = False
        line.pending = int(result.ordered) - int(result.closed)
    clock.switching, clock.switching_steps_left = delay_steps > 0, max(delay_steps - 1, 0)


@kernel
def _run_units(world: World, state: State, stations: Array, operation: Operation, work: Workspace) -> float:
    """Spend energy, start generators and move trucks. Returns the minutes of the trips begun."""
    step_h, on_road_min = world.rules[0].step_h, 0.0
    for index in range(len(world.units)):
        unit, now, result = world.units[index], state.units[index], operation.units[index]
        if unit.kind in (GENERATOR, STORAGE, TRUCK):
            taken = 1 / unit.discharge_efficiency if result.p_kw > 0 else unit.charge_efficiency
            now.energy_kwh = min(max(now.energy_kwh - result.p_kw * taken * step_h, unit.min_kwh), unit.max_kwh)
            now.throughput_kwh += abs(result.p_kw) * step_h
            if abs(result.p_kw) > 10 * AGREED_KW:
                mode = 1 if result.p_kw > 0 else -1
                now.mode_changes += mode == -now.mode
                now.mode = mode
        if result.departs:
            now.wait_steps, minutes = trip_steps(world, state.road_min, unit, now.station, stations[index], work)
            now.station, now.bus, now.trips = stations[index], world.stations[stations[index]], now.trips + 1
            on_road_min += minutes
        can_start = operation.buses[now.bus].energized or (unit.grid_forming and not state.buses[now.bus].dead)
        now.wait_steps = max(now.wait_steps - 1, 0) if can_start or unit.kind != GENERATOR else unit.startup_steps
    return on_road_min


@kernel
def cold_after(cold: float, share: float, build: float, decay: float) -> float:
    """Cold-load pickup, from 0 to 1, a step later: it fades in the part served and grows in the rest."""
    return share * cold * decay + (1 - share) * (1 - (1 - cold) * build)


@kernel
def advance(
    world: World, scenario: Scenario, state: State, command: Command, operation: Operation, work: Workspace
) -> None:
    """Charge a projected command and let one step pass."""
    rules, report, clock = world.rules[0], operation.report[0], state.clock[0]
    charge_operation(world, state, operation)
    count_corrections(world, state, command, operation)
    _operate_switches(world, state, command.switches, operation.lines)
    _keep_measurements(world, state, operation)
    for load in state.loads:
        load.cold = cold_after(load.cold, load.share, rules.cold_build, rules.cold_decay)
    for index in range(len(state.responses)):
        response = state.responses[index]
        response.calls += operation.responses[index] and response.active_steps == 0
        response.active_steps = response.active_steps + 1 if operation.responses[index] else 0
    truck_min = _run_units(world, state, command.stations, operation, work)
    assign_crews(state, command.crews)
    crew_min, cleared = work_one_step(world, state, scenario.repair_min, work)
    if cleared:
        isolate_faults(world, state, work.sets)
    clock.step += 1
    report.travel = (truck_min + crew_min) / 60 * rules.travel_cost_per_h
    if clock.step == rules.n_steps:
        report.unrepaired = charge_unrepaired(rules, state.faults, scenario.repair_min)
    report.cost += report.travel + report.unrepaired
    report.faults_left = 0.0
    for fault in state.faults:
        report.faults_left += fault.open
    reveal(world, scenario, state, work)
