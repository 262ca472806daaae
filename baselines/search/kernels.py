"""Branch exchange, scored by the projection itself, AC flow included."""

from typing import NamedTuple

from adn_env.planning import Array, Workspace, advance, can_operate, charge_operation, kernel, project
from adn_env.planning import records as r
from baselines.search.forest import DEPTH, FED, LINE, PARENT, span_forest

TIE_BREAK = 1e-6  # of a fully dark step's cost: what an operation, or an hour of switching, is worth at least


class Bench(NamedTuple):
    """The arrays that a search works in."""

    command: r.Command
    operation: r.Operation
    work: Workspace
    forest: Array
    moves: Array  # a line to close and a line to open; either may be NONE
    switch_min: Array  # the real operating times, where the world under search has none
    trial: Array


@kernel
def list_moves(world: r.World, state: r.State, closed: Array, forest: Array, moves: Array) -> int:
    """Every closing that makes no loop, every exchange along a loop, then every opening, as far as fit."""
    forest[:, FED] = 0
    for unit in range(len(world.units)):
        if world.units[unit].kind == r.SUBSTATION and not state.units[unit].failed:
            forest[world.units[unit].bus, FED] = 1
    span_forest(world.buses, world.links, closed, forest)
    count = 0
    for line in range(len(closed)):
        if closed[line] or not can_operate(world.lines, state.lines, line):
            continue
        one, other, first = world.lines[line].from_bus, world.lines[line].to_bus, count
        while one != other and max(forest[one, DEPTH], forest[other, DEPTH]) > 0:
            if forest[one, DEPTH] < forest[other, DEPTH]:
                one, other = other, one
            if count < len(moves) and can_operate(world.lines, state.lines, forest[one, LINE]):
                moves[count, 0], moves[count, 1] = line, forest[one, LINE]
                count += 1
            one = forest[one, PARENT]
        if one != other and not (forest[one, FED] and forest[other, FED]) and first < len(moves):
            moves[first, 0], moves[first, 1], count = line, r.NONE, first + 1
    for line in range(len(closed)):
        if closed[line] and count < len(moves) and can_operate(world.lines, state.lines, line):
            moves[count, 0], moves[count, 1] = r.NONE, line
            count += 1
    return count


@kernel
def running_cost(world: r.World, state: r.State, bench: Bench) -> float:
    """What the bench's command costs in each step that it lasts, with stored energy at the command's value."""
    project(world, state, bench.command, bench.operation, bench.work)
    report = bench.operation.report[0]
    cost = charge_operation(world, state, bench.operation) - report.switching - report.dropped
    for index in range(len(world.units)):
        unit, p_kw = world.units[index], bench.operation.units[index].p_kw
        taken_kw = p_kw / unit.discharge_efficiency if p_kw > 0 else p_kw * unit.charge_efficiency
        cost += bench.command.energy_value_per_kwh[index] * taken_kw * world.rules[0].step_h
    return cost


@kernel
def _score(world: r.World, state: r.State, bench: Bench, span_steps: float, cost_as_is: float) -> float:
    """The cost of keeping the command's topology for a span, with the wait for its switching averaged in."""
    rules, report = world.rules[0], bench.operation.report[0]
    cost, total_min = running_cost(world, state, bench), 0.0
    for line in range(len(world.lines)):
        if bench.operation.lines[line].closed != state.lines[line].closed:
            total_min += bench.switch_min[line]
    delay_steps = int(total_min / rules.step_min + 1e-9)
    cost += (cost_as_is - cost) * delay_steps / (span_steps + delay_steps)
    effort = TIE_BREAK * rules.outage_cost_per_h * rules.step_h * (report.switch_operations + total_min / 60)
    return span_steps * cost + report.dropped + report.switching + effort


@kernel
def _ask_for(closed: Array, wishes: Array) -> None:
    for line in range(len(closed)):
        wishes[line] = 1.0 if closed[line] else -1.0


@kernel
def improve_topology(
    world: r.World, state: r.State, bench: Bench, best: Array, span_steps: float, max_trials: int, starts: int
) -> float:
    """Set `best` to a topology that no single move improves, and return its score.

    The first start closes all it can, keeping to `best` and then to the normal lines; the second is `best`.
    """
    wishes, trial, results = bench.command.switches, bench.trial, bench.operation.lines
    for line in range(len(best)):
        wishes[line] = 1.0 if state.lines[line].closed else -1.0
    cost_as_is, best_score = running_cost(world, state, bench), 1e300
    noise = 0.1 * TIE_BREAK * world.rules[0].outage_cost_per_h * world.rules[0].step_h
    for start in range(starts):
        for line in range(len(best)):
            if start == 0:
                wishes[line] = 1.0 if best[line] else 0.6 if world.lines[line].normally_closed else 0.3
            else:
                wishes[line] = 1.0 if state.lines[line].closed else -1.0
        score, trials = _score(world, state, bench, span_steps, cost_as_is), 1
        while True:
            for line in range(len(best)):
                trial[line] = results[line].closed
            chosen = r.NONE
            if trials < max_trials and score > noise:
                _ask_for(trial, wishes)
                for move in range(min(list_moves(world, state, trial, bench.forest, bench.moves), max_trials - trials)):
                    _flip(wishes, bench.moves[move])
                    moved_score = _score(world, state, bench, span_steps, cost_as_is)
                    _flip(wishes, bench.moves[move])
                    trials += 1
                    if moved_score < score - noise:
                        score, chosen = moved_score, move
            if chosen == r.NONE:
                break
            _flip(wishes, bench.moves[chosen])
            running_cost(world, state, bench)
        if score < best_score:
            best_score = score
            for line in range(len(best)):
                best[line] = trial[line]
    return best_score


@kernel
def _flip(wishes: Array, move: Array) -> None:
    for line in move:
        if line != r.NONE:
            wishes[line] = -wishes[line]


@kernel
def play_schedule(
    world: r.World, scenario: r.Scenario, state: r.State, bench: Bench, orders: Array, taken: Array
) -> float:
    """Run `state` to the horizon, asking in each step for that row of `orders`, and return the cost.
    `taken` gets the topology in force in each step."""
    cost, rules = 0.0, world.rules[0]
    for step in range(len(orders)):
        _ask_for(orders[step], bench.command.switches)
        project(world, state, bench.command, bench.operation, bench.work)
        for line in range(len(world.lines)):
            taken[step, line] = bench.operation.lines[line].closed
            if taken[step, line] != state.lines[line].closed:
                cost += TIE_BREAK * rules.outage_cost_per_h * rules.step_h * (1 + world.lines[line].switch_min / 60)
        advance(world, scenario, state, bench.command, bench.operation, bench.work)
        cost += bench.operation.report[0].cost
    return cost
