"""Switching that pays only over many steps.

On a light feeder an operation can cost more than a step of the outage that it ends. A planner that looks one step
ahead, or a few, would then leave a repaired line open for good.
"""

import math

import numpy as np

from adn_env import View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.search.bench import running_cost
from baselines.search.routes import scheduled_repairs
from baselines.search.topology import TopologySearch, as_wishes, can_close, is_vast, switched_to, with_locked_lines

LIGHT_SHARE = 0.01  # of a fully dark step's cost


def is_light(world: r.World) -> bool:
    """Whether a switch operation costs more than a step's outage of the median bus, or of a hundredth of all load.

    Args:
        world: Its loads count at their mean over the times at which an episode can run.
    """
    rules = world.rules[0]
    loads = world.loads
    mean_factor = world.profiles[rules.first_start_step :].mean(axis=0)[loads["profile"]]
    load_costs_per_h = loads["p_kw"] * mean_factor * loads["cost_per_kwh"]
    bus_costs = np.bincount(loads["bus"], weights=load_costs_per_h) * rules.step_h
    bus_costs = bus_costs[bus_costs > 0]
    if not len(bus_costs):
        return False
    small_outage_cost = min(np.median(bus_costs), LIGHT_SHARE * bus_costs.sum())
    return bool(rules.switch_cost > small_outage_cost)


def steps_to_next_repair(view: View) -> int:
    """For how long the present damage is expected to last, travel aside, and at most to the horizon.

    Args:
        view: Gives the scheduled repairs, and the evidence on the work of the others.
    """
    steps = [step for step in scheduled_repairs(view) if step > 0]
    steps.append(view.steps_left)
    if len(view.state.crews):
        work_left_min = view.scenario().repair_min - view.state.faults["worked_min"]
        steps += [math.ceil(work_left_min[slot] / view.world.rules[0].step_min) for slot in view.repairable]
    return max(int(min(steps)), 1)


def with_lasting_changes(
    search: TopologySearch,
    state: r.State,
    closed: Array,
    span_steps: int,
    steps_left: int,
) -> Array:
    """A topology with the further changes that pay before the next repair, and the closings that pay by the horizon.

    A closing gets longer to pay because no repair undoes it: the buses that it joins must be joined some time. On a
    vast network only the closings are sought.

    Args:
        search: Branch exchange for the case.
        state: A typical step of those to come.
        closed: By line, the topology to go on from.
        span_steps: Until the next repair.
        steps_left: Until the horizon.
    """
    lines = search.now.lines
    repairs_to_come = span_steps < steps_left
    if repairs_to_come:  # a change may have to be undone, so it must pay twice over
        span_steps = max(span_steps // 2, 1)
    state = switched_to(state, closed)
    if not is_vast(search.now):
        state = switched_to(state, search.best(state, span_steps))
    elif not _can_light_a_bus(search.now, state):
        return closed
    every_line = np.ones(len(lines), bool)
    closed = _with_closings(search, state, every_line, steps_left)
    if not repairs_to_come:
        return closed
    has_tie = (can_close(search.now, state) & ~lines["normally_closed"]).any()
    if is_vast(search.now):  # the test takes a projection, so it is made only for a tie that was closed just now
        has_tie = (closed & ~state.lines["closed"] & ~lines["normally_closed"]).any()
    if has_tie and _sheds_live_load(search, state, closed):  # a tie that is too weak would not stay closed
        closed = _with_closings(search, state, lines["normally_closed"], steps_left)
    closed_early = _slow_closings_ahead(search, switched_to(state, closed), steps_left)
    return closed | closed_early


def _can_light_a_bus(world: r.World, state: r.State) -> bool:
    """Whether a line that can be closed has just one end that was live in the last step."""
    is_live = state.buses["energized"]
    return bool((can_close(world, state) & (is_live[world.lines["from_bus"]] != is_live[world.lines["to_bus"]])).any())


def _with_closings(search: TopologySearch, state: r.State, allowed: Array, span_steps: int) -> Array:
    """The best topology for a span if no line may be opened, and only the allowed ones closed."""
    if not (allowed & can_close(search.now, state)).any():
        return state.lines["closed"].copy()
    locked = state.lines["closed"] | ~allowed
    return search.best(with_locked_lines(state, locked), span_steps)


def _sheds_live_load(search: TopologySearch, state: r.State, closed: Array) -> bool:
    """Whether the topology `closed` reaches a load that it cannot serve in full."""
    search.bench.command.switches[:] = as_wishes(closed)
    running_cost(search.steady, state, search.bench)
    operation = search.bench.operation
    is_live = operation.buses["energized"][search.now.loads["bus"]]
    return bool((operation.loads["share"][is_live] < 1).any())


def _slow_closings_ahead(search: TopologySearch, state: r.State, steps_left: int) -> Array:
    """By line: sound, slow to close, and wanted once the other repairs are done. Closed now, it adds no wait then."""
    lines = search.now.lines
    can_close_early = (search.bench.switch_min > 0) & ~state.lines["blocked"] & state.lines["tripped"]
    if not can_close_early.any():
        return can_close_early
    faults = state.faults
    by_crew = (faults["evidence"] != r.NONE) & (len(state.crews) > 0)
    never_repaired = faults["open"] & ~by_crew & np.isinf(faults["repaired_at_min"])
    repaired = r.copied(state)
    search.set_open_faults(repaired, np.flatnonzero(never_repaired).tolist())
    return can_close_early & _with_closings(search, repaired, lines["normally_closed"], steps_left)
