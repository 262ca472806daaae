"""How far the projection moved a command, and why."""

import math

from adn_env.core import records as r
from adn_env.core.compiled import Record, kernel
from adn_env.devices import shunts, trucks
from adn_env.grid.check import SLACK_KW
from adn_env.grid.limits import AGREED_KW
from adn_env.sim.crews import can_take

MET_WITHIN_KW = 2 * AGREED_KW  # the dispatch and the AC flow may each be off by half of this
ORDER_SIZE = 1.0  # what a refused order adds to `correction_size`, and the most that a missed set-point does


@kernel
def _count(report: Record, reason: int, size: float) -> None:
    report.correction_size += size
    if reason == r.NO_SWITCH:
        report.no_switch += 1
    elif reason == r.AT_FAULT:
        report.fault += 1
    elif reason == r.LOOP:
        report.loop += 1
    elif reason == r.OPERATION_LIMIT:
        report.operation_limit += 1
    elif reason == r.BUSY:
        report.busy += 1
    elif reason == r.UNAVAILABLE:
        report.unavailable += 1
    elif reason == r.DEVICE:
        report["device"] += 1  # outside a kernel, `.device` is an attribute of NumPy's own
    else:
        report.network += 1


@kernel
def _missed(asked: float, given: float) -> float:
    if math.isnan(asked) or abs(asked - given) <= MET_WITHIN_KW:
        return 0.0
    return abs(asked - given)


@kernel
def _is_beyond_device(unit: Record, result: Record, p_kw: float, q_kvar: float) -> bool:
    low_kw = result.ramp_floor_kw if result.ramp_floor_kw > 0 else result.p_low_kw
    if p_kw < low_kw or p_kw > result.p_high_kw:
        return True
    if q_kvar < unit.q_min_kvar or q_kvar > unit.q_max_kvar:
        return True
    return p_kw**2 + q_kvar**2 > unit.rating_kva**2


@kernel
def _count_set_points(unit: Record, result: Record, bus: Record, p_kw: float, q_kvar: float, report: Record) -> None:
    miss_kva = _missed(p_kw, result.p_kw) + _missed(q_kvar, result.q_kvar)
    if result.ramp_floor_kw > 0 and result.p_kw < result.ramp_floor_kw - MET_WITHIN_KW:
        result.refusal = r.NETWORK  # the generator is tripped back: nothing could take its power
    elif miss_kva == 0:
        return
    elif not (result.available and bus.energized):
        result.refusal = r.UNAVAILABLE
    elif _is_beyond_device(unit, result, p_kw, q_kvar):
        result.refusal = r.DEVICE
    else:
        result.refusal = r.NETWORK
    size_kva = max(unit.p_max_kw, unit.q_max_kvar, SLACK_KW)
    _count(report, result.refusal, min(miss_kva / size_kva, ORDER_SIZE))


@kernel
def count_corrections(world: r.World, state: r.State, command: r.Command, operation: r.Operation) -> None:
    """Count by reason what was not obeyed.

    `correction_size` adds 1 for each refused order, and for each missed set-point the miss as a share of the
    unit's size, at most 1.

    Args:
        world: The case.
        state: The start of the step.
        command: What was asked.
        operation: What the projection made of it. Its report and its units' `refusal` are filled in.
    """
    report = operation.report[0]
    report.correction_size = 0.0
    report.no_switch = report.fault = report.loop = report.operation_limit = 0.0
    report.busy = report.unavailable = report.device = report.network = 0.0
    for line in operation.lines:
        if line.refusal != r.OBEYED:
            _count(report, line.refusal, ORDER_SIZE)
    for index in range(len(world.shunts)):
        order = command.shunts[index]
        if order != shunts.KEEP and (order > shunts.KEEP) != operation.shunts_on[index]:
            _count(report, r.NETWORK if world.shunts[index].switchable else r.NO_SWITCH, ORDER_SIZE)
    for index in range(len(world.responses)):
        if command.responses[index] != operation.responses[index]:
            _count(report, r.DEVICE, ORDER_SIZE)
    for index in range(len(state.crews)):
        slot = command.crews[index]
        if slot not in (r.NONE, r.WAIT) and not can_take(state.crews[index], state.faults[slot]):
            _count(report, r.UNAVAILABLE, ORDER_SIZE)
    for index in range(len(world.units)):
        unit = world.units[index]
        now = state.units[index]
        if trucks.is_sent_away(unit, now, command.stations[index]) and not operation.units[index].departs:
            _count(report, trucks.refusal_to_leave(unit, now), ORDER_SIZE)
    for index in range(len(world.units)):
        result = operation.units[index]
        bus = operation.buses[result.bus]
        _count_set_points(world.units[index], result, bus, command.p_kw[index], command.q_kvar[index], report)
