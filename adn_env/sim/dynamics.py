"""From a seed to the first State, and from one State to the next."""

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import Command, Operation, Scenario, State, World
from adn_env.core.workspace import Workspace
from adn_env.devices import units
from adn_env.devices.steps import advance_devices, reset_devices
from adn_env.grid import seam
from adn_env.grid.topology import isolate_faults, switching_delay_steps
from adn_env.sim.corrections import count_corrections
from adn_env.sim.costs import charge_operation, charge_unrepaired
from adn_env.sim.crews import assign_crews, drive_crews, measure_travel, repair_faults, reset_crews
from adn_env.uncertainty import stream
from adn_env.uncertainty.damage import draw_debris, draw_faults, draw_storm, draw_trees
from adn_env.uncertainty.durations import draw_work_min
from adn_env.uncertainty.forecasts import extend_errors, realise, realise_traffic
from adn_env.uncertainty.hidden import draw_calls, hear_calls, hide_damage, reveal_patrolled


@kernel
def _reveal(world: World, scenario: Scenario, state: State, work: Workspace) -> None:
    """Measure the present step's load, sun, wind and traffic."""
    clock = state.clock[0]
    for series in range(len(state.errors)):
        state.errors[series] = scenario.errors[clock.step, series]
    demand_kw = state.loads["demand_kw"]
    available_kw = state.units["available_kw"]
    realise(world, clock, clock.step, state.errors, demand_kw, available_kw)
    realise_traffic(world, state, clock.step, state.errors, state.road_min, work)
    measure_travel(world, state, work)


@kernel
def _start_clock(rules: Record, clock: Record, numbers: Array) -> None:
    clock.step = 0
    clock.switching = False
    clock.switching_steps_left = 0
    clock.start_step = int(stream.uniform(numbers, float(rules.first_start_step), rules.last_start_step + 1.0))
    clock.sun = stream.uniform(numbers, rules.sun_low, rules.sun_high)
    clock.wind = stream.uniform(numbers, rules.wind_low, rules.wind_high)


@kernel
def _reset_switches(lines: Array, states: Array) -> None:
    for index in range(len(lines)):
        now = states[index]
        now.closed = lines[index].normally_closed
        now.tripped = False
        now.operations = 0
        now.pending = 0


@kernel
def _draw_damage(world: World, seed: int, with_faults: bool, scenario: Scenario, state: State, work: Workspace) -> None:
    """The storm, the jobs that it leaves and their work, and the debris."""
    rules = world.rules[0]
    numbers = work.stream
    stream.start(numbers, seed, stream.DAMAGE)
    storm = draw_storm(rules, numbers)
    if with_faults:
        draw_faults(world, storm, state.faults, numbers, work.heap)
        stream.start(numbers, seed, stream.TREES)
        draw_trees(rules, state.faults, numbers)
    stream.start(numbers, seed, stream.REPAIRS)
    for slot in range(len(state.faults)):
        scenario.repair_min[slot] = draw_work_min(world.focal, state.faults[slot].evidence, 0.0, numbers)
    draw_debris(world, storm, state.debris, seed, numbers)
    if rules.has_patrols:
        hide_damage(world, storm, state.faults, scenario)
        stream.start(numbers, seed, stream.CALLS)
        draw_calls(world.lines, scenario, state.clock[0].step, numbers)


@kernel
def draw_disaster(
    world: World,
    seed: int,
    draw_damage: bool,
    scenario: Scenario,
    state: State,
    work: Workspace,
) -> None:
    """Draw all that a seed decides, and let protection isolate the faults. A projection and `settle_start` follow.

    Args:
        world: The case.
        seed: The disaster.
        draw_damage: False to keep the faults that `state` holds.
        scenario: Is set to the hidden future.
        state: Is set to the moment of the disaster.
        work: Scratch space.
    """
    numbers = work.stream
    stream.start(numbers, seed, stream.WEATHER)
    _start_clock(world.rules[0], state.clock[0], numbers)
    _draw_damage(world, seed, draw_damage, scenario, state, work)
    stream.start(numbers, seed, stream.ERRORS)
    extend_errors(world, scenario.errors, first_step=0, noisy=True, stream=numbers)

    _reset_switches(world.lines, state.lines)
    reset_devices(world, state)
    seam.reset_taps(world, state.taps, work)
    reset_crews(world, state.crews)
    isolate_faults(world, state, work.sets)
    _reveal(world, scenario, state, work)


@kernel
def _keep_measurements(world: World, state: State, operation: Operation) -> None:
    for index in range(len(world.buses)):
        state.buses[index].energized = operation.buses[index].energized
        state.buses[index].v_pu = operation.buses[index].v_pu
    for index in range(len(world.lines)):
        state.lines[index].loading = operation.lines[index].loading
    for index in range(len(world.loads)):
        state.loads[index].share = operation.loads[index].share
    for index in range(len(world.units)):
        state.units[index].p_kw = operation.units[index].p_kw
        state.units[index].reference = operation.units[index].reference
    for index in range(len(world.shunts)):
        state.shunts_on[index] = operation.shunts_on[index]
    for index in range(len(state.taps)):
        state.taps[index] = operation.taps[index]


@kernel
def settle_start(world: World, state: State, operation: Operation) -> None:
    """Take `operation`, the projection of `hold` just after the disaster in `world`, as the first `state`."""
    _keep_measurements(world, state, operation)
    units.release(world.units, state.units, state.buses)
    charge_operation(world, state, operation)


@kernel
def _operate_switches(world: World, state: State, wishes: Array, line_results: Array) -> None:
    clock = state.clock[0]
    delay_steps = switching_delay_steps(world, state, line_results)
    for index in range(len(world.lines)):
        now = state.lines[index]
        result = line_results[index]
        if result.closed != now.closed:
            now.closed = result.closed
            now.tripped = False
            now.operations += 1
        elif wishes[index] < 0 and not now.blocked and not clock.switching:
            now.tripped = False  # it is now open on purpose, so `hold` leaves it
        now.pending = int(result.ordered) - int(result.closed)
    clock.switching = delay_steps > 0
    clock.switching_steps_left = max(delay_steps - 1, 0)


@kernel
def advance(
    world: World,
    scenario: Scenario,
    state: State,
    command: Command,
    operation: Operation,
    work: Workspace,
) -> None:
    """Charge a projected command and let one step pass.

    Args:
        world: The case.
        scenario: The future, of which one more step is revealed.
        state: Is moved on by the step.
        command: What was asked.
        operation: What `project` made of it. Its report is filled in.
        work: Scratch space.
    """
    rules = world.rules[0]
    clock = state.clock[0]
    report = operation.report[0]
    charge_operation(world, state, operation)
    count_corrections(world, state, command, operation)

    _operate_switches(world, state, command.switches, operation.lines)
    _keep_measurements(world, state, operation)
    truck_min = advance_devices(world, state, command, operation, work)
    assign_crews(state, command.crews)
    crew_min = drive_crews(world, state, work)
    clock.step += 1
    if repair_faults(state.faults, state.crews, scenario.repair_min, clock.step * rules.step_min):
        reveal_patrolled(state.faults, scenario.evidence)
        isolate_faults(world, state, work.sets)
    if rules.has_patrols:
        hear_calls(world, state.faults, scenario.calls[clock.step - 1])

    report.travel = (truck_min + crew_min) / 60 * rules.travel_cost_per_h
    if clock.step == rules.n_steps:
        report.unrepaired = charge_unrepaired(rules, state.faults, scenario.repair_min)
    report.cost += report.travel + report.unrepaired
    report.faults_left = 0.0
    for fault in state.faults:
        if fault.open:
            report.faults_left += 1
    _reveal(world, scenario, state, work)
