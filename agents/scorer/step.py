"""The network's command for one step, and the rest of an episode played by it."""

from adn_env.planning import Array, advance, kernel, needs_crew, project, record
from adn_env.planning import records as r
from agents.scorer.areas import draw_graph
from agents.scorer.context import describe_step
from agents.scorer.crews import send_crews
from agents.scorer.devices import call_contracts, send_trucks, switch_shunts
from agents.scorer.feeders import sum_feeders
from agents.scorer.network import Weights
from agents.scorer.pad import Pad
from agents.scorer.prices import price_energy
from agents.scorer.regions import find_present_regions
from agents.scorer.switches import operate_switches
from agents.scorer.ways import BY_ANY_LINE, BY_NORMAL_LINES, find_ways
from baselines.search.bench import ask_for_present
from baselines.search.devices import KEEP

SETTLED_KWH = 1e-6  # a step that loses less has lost nothing

DIRECTIONS = record(
    end_step=int,  # the step at which to stop
    follows_script=bool,  # after the first step, the crews are not asked
)


@kernel
def _order_present_jobs(crews: Array, orders: Array) -> None:
    for index in range(len(crews)):
        orders[index] = crews[index].fault


@kernel
def decide(world: r.World, state: r.State, weights: Weights, pad: Pad, with_crews: bool) -> None:
    """Ask all of a step's questions: the crews', the prices, the other devices' and the switches'.

    Args:
        world: The case.
        state: The step. Each crew that is sent has its job in it afterwards.
        weights: The network's.
        pad: Gets the `command`, and the log of the `questions`.
        with_crews: False leaves each crew to the job that `state` gives it.
    """
    pad.questions.n_asked[0] = 0
    pad.command.shunts[:] = KEEP
    pad.command.responses[:] = False
    pad.command.stations[:] = r.NONE
    _order_present_jobs(state.crews, pad.command.crews)
    ask_for_present(state.lines, pad.command.switches)
    draw_graph(world, state, pad.graph)
    if with_crews:
        send_crews(world, state, weights, pad)
        _order_present_jobs(state.crews, pad.command.crews)

    find_present_regions(state.faults, pad.graph, pad.regions)
    for kind in (BY_ANY_LINE, BY_NORMAL_LINES):
        find_ways(pad.graph, kind, pad.ways[kind])
    sum_feeders(world, state, pad)
    describe_step(world, state, pad)
    price_energy(world, state, weights, pad)
    switch_shunts(world, state, weights, pad)
    call_contracts(world, state, weights, pad)
    send_trucks(world, state, weights, pad)
    if state.clock[0].switching:
        pad.command.switches[:] = 0.0
    else:
        operate_switches(world, state, weights, pad)


@kernel
def is_settled(state: r.State, operation: r.Operation) -> bool:
    """Whether no job is left in `state`, and the step `operation` that led to it lost no load and changed nothing."""
    report = operation.report[0]
    if report.unserved_kwh > SETTLED_KWH or report.cost > report.energy + SETTLED_KWH or state.clock[0].switching:
        return False
    for fault in state.faults:  # noqa: SIM110, since kernels have no `any`
        if needs_crew(fault):
            return False
    return True


@kernel
def play(
    world: r.World, scenario: r.Scenario, state: r.State, weights: Weights, pad: Pad, script: Array, directions: Array
) -> float:
    """Play some steps and return their cost. Questions are forced in the first only.

    It ends early once all is settled, and counts that step's cost for each one that is left.

    Args:
        world: The case.
        scenario: The future.
        state: Is moved on.
        weights: The network's.
        pad: Scratch space. It keeps the last step's command and questions.
        script: Step by crew: its job, or NONE.
        directions: One DIRECTIONS.
    """
    cost = 0.0
    clock = state.clock[0]
    first_step = clock.step
    end_step = directions[0].end_step
    while clock.step < end_step:
        is_scripted = directions[0].follows_script and clock.step > first_step
        for crew in range(len(state.crews) if is_scripted else 0):
            state.crews[crew].fault = script[clock.step, crew]
        decide(world, state, weights, pad, not is_scripted)
        if clock.step == first_step:
            for question in pad.questions.log:
                question.forced = r.NONE
        project(world, state, pad.command, pad.operation, pad.work)
        advance(world, scenario, state, pad.command, pad.operation, pad.work)
        cost += pad.operation.report[0].cost
        if is_settled(state, pad.operation):
            return cost + (end_step - clock.step) * pad.operation.report[0].cost
    return cost
