"""What a step costs, and how far the projection moved the command."""

import math

import numpy as np

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import (
    BUSY,
    DEVICE,
    NETWORK,
    NO_SWITCH,
    NONE,
    OPERATION_LIMIT,
    REASONS,
    REPORT_FIELDS,
    TRUCK,
    UNAVAILABLE,
    Command,
    Operation,
    State,
    World,
)
from adn_env.grid.check import SLACK_KW
from adn_env.grid.projection import AGREED_KW

N_REASONS = len(REASONS)
BEFORE_REASONS = len(REPORT_FIELDS) - N_REASONS - 1  # a reason's field is this plus its `refusal`


@kernel
def charge_operation(world: World, state: State, operation: Operation) -> float:
    """Put the electrical costs and measures of a step in its report, and return their sum."""
    rules, report = world.rules[0], operation.report[0]
    report.unserved = report.dropped = report.energy = report.response = report.travel = report.unrepaired = 0.0
    report.demand_kwh = report.unserved_kwh = report.critical_unserved_kwh = 0.0
    report.loss_kwh = report.switch_operations = 0.0
    for index in range(len(world.loads)):
        load, result = world.loads[index], operation.loads[index]
        unserved_kwh = (1 - result.share) * result.demand_kw * rules.step_h
        report.demand_kwh += result.demand_kw * rules.step_h
        report.unserved_kwh += unserved_kwh
        report.critical_unserved_kwh += unserved_kwh * load.critical
        report.unserved += unserved_kwh * load.cost_per_kwh
        report.dropped += max(state.loads[index].share - result.share, 0.0) * result.demand_kw * rules.drop_cost_per_kw
        report.response += result.share * result.response_cost_per_h * rules.step_h
    for index in range(len(world.units)):
        report.energy += max(operation.units[index].p_kw, 0.0) * rules.step_h * world.units[index].cost_per_kwh
    for index in range(len(world.lines)):
        report.switch_operations += operation.lines[index].closed != state.lines[index].closed
        report.loss_kwh += operation.lines[index].loss_kw * rules.step_h
    report.switching = report.switch_operations * rules.switch_cost
    report.cost = report.unserved + report.dropped + report.energy + report.response + report.switching
    return report.cost


@kernel
def charge_unrepaired(rules: Record, faults: Array, repair_min: Array) -> float:
    """The cost of the repairs that the horizon cuts short: the work left, and one step more for each."""
    left_min = 0.0
    for slot in range(len(faults)):
        if faults[slot].open and faults[slot].evidence != NONE:
            left_min += repair_min[slot] - faults[slot].worked_min + rules.step_min
    return left_min / 60 * rules.unrepaired_cost_per_h


@kernel
def _missed(asked: float, given: float) -> float:
    return 0.0 if math.isnan(asked) or abs(asked - given) <= 2 * AGREED_KW else abs(asked - given)


@kernel
def count_corrections(world: World, state: State, command: Command, operation: Operation) -> None:
    """Count by reason what was not obeyed. `correction_size` adds 1 for each refused order, and for each
    missed set-point the miss as a share of the unit's size, at most 1."""
    counts = operation.report.view(np.float64)[BEFORE_REASONS:]
    counts[1:] = 0.0
    for line in operation.lines:
        if line.refusal:
            counts[line.refusal] += 1
    for index in range(len(world.shunts)):
        if command.shunts[index] and (command.shunts[index] > 0) != operation.shunts_on[index]:
            counts[NETWORK if world.shunts[index].switchable else NO_SWITCH] += 1
    for index in range(len(world.responses)):
        counts[DEVICE] += command.responses[index] != operation.responses[index]
    for slot in command.crews:
        if slot >= 0 and not (state.faults[slot].open and state.faults[slot].evidence != NONE):
            counts[UNAVAILABLE] += 1
    for index in range(len(world.units)):
        now, station = state.units[index], command.stations[index]
        if world.units[index].kind == TRUCK and station != NONE and station != now.station:
            counts[BUSY if now.wait_steps else OPERATION_LIMIT] += not operation.units[index].departs
    size = 0.0
    for reason in range(1, N_REASONS + 1):
        size += counts[reason]
    for index in range(len(world.units)):
        unit, result = world.units[index], operation.units[index]
        p_kw, q_kvar = command.p_kw[index], command.q_kvar[index]
        miss_kva = _missed(p_kw, result.p_kw) + _missed(q_kvar, result.q_kvar)
        if result.ramp_floor_kw > 0 and result.p_kw < result.ramp_floor_kw - 2 * AGREED_KW:
            result.refusal = NETWORK  # the generator is tripped back: nothing could take its power
        elif miss_kva and not (result.available and operation.buses[result.bus].energized):
            result.refusal = UNAVAILABLE
        elif miss_kva:
            low_kw = result.ramp_floor_kw if result.ramp_floor_kw > 0 else result.p_low_kw
            beyond = p_kw < low_kw or p_kw > result.p_high_kw or q_kvar < unit.q_min_kvar or q_kvar > unit.q_max_kvar
            result.refusal = DEVICE if beyond or p_kw**2 + q_kvar**2 > unit.rating_kva**2 else NETWORK
        if result.refusal:
            counts[result.refusal] += 1
            size += min(miss_kva / max(unit.p_max_kw, unit.q_max_kvar, SLACK_KW), 1.0)
    operation.report[0].correction_size = size
