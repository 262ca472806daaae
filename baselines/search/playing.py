"""Play a schedule of topologies in the simulator."""

from adn_env.planning import Array, advance, kernel, project
from adn_env.planning import records as r
from baselines.search.bench import Bench, ask_for
from baselines.search.score import effort_cost


@kernel
def play_schedule(
    world: r.World,
    scenario: r.Scenario,
    state: r.State,
    bench: Bench,
    orders: Array,
    taken: Array,
) -> float:
    """Play a topology for each step, and return the cost.

    Args:
        world: The case.
        scenario: The future to play.
        state: Where to start. It is advanced by a step for each row of `orders`.
        bench: Its command gives all but the switches.
        orders: Step by line: whether to ask for it closed.
        taken: Step by line, to be filled: whether it was closed.
    """
    cost = 0.0
    for step in range(len(orders)):
        ask_for(orders[step], bench.command.switches)
        project(world, state, bench.command, bench.operation, bench.work)
        for line in range(len(world.lines)):
            taken[step, line] = bench.operation.lines[line].closed
            if taken[step, line] != state.lines[line].closed:
                cost += effort_cost(world.rules[0], n_operations=1.0, switching_min=world.lines[line].switch_min)
        advance(world, scenario, state, bench.command, bench.operation, bench.work)
        cost += bench.operation.report[0].cost
    return cost
