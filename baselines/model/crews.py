"""When each fault is gone: as the Frame says, or by routes in time (Wan et al. 2022, (24) to (27))."""

from collections import defaultdict

from adn_env.planning import records as r
from baselines.model.core import Model, Term


def add_repairs(model: Model) -> None:
    frame = model.frame
    for period in model.periods:
        period.sound = [int(step <= period.start) for step in frame.repaired_steps]
    if frame.durations is None:
        return
    block, rules, horizon = model.block("crews"), model.rules, frame.edges[-1]
    n_crews, slots = len(frame.view.state.crews), frame.view.repairable
    steps = frame.durations.steps(rules.step_min)
    travel_min, recovery_min = (matrix.tolist() for matrix in frame.durations)
    # A crew that is free at a place and step. It has no reason to wait, so only arrivals can depart.
    free: dict[tuple[int, int], list[Term]] = defaultdict(list, {(crew, 0): [1] for crew in range(n_crews)})
    taken: dict[int, list[Term]] = defaultdict(list)
    for step in range(horizon):
        for row in [row for row, at in free if at == step]:
            leaving = []
            for slot in (slot for slot in slots if row != n_crews + slot):
                model.trips[row, slot, step] = trip = block.binary()
                leaving.append(trip)
                taken[slot].append(trip)
                free[n_crews + slot, step + steps[row][slot]].append(trip)
                left_min = (horizon - step) * rules.step_min
                cost = min(travel_min[row][slot], left_min) * rules.travel_cost_per_h
                if step + steps[row][slot] > horizon:
                    undone_min = recovery_min[row][slot] - max(left_min, travel_min[row][slot])
                    cost += (undone_min + rules.step_min) * rules.unrepaired_cost_per_h
                model.costs.append(cost / 60 * trip)
            block.require(sum(leaving) <= sum(free[row, step]))
    for slot in slots if n_crews else ():
        block.require(sum(taken[slot]) <= 1)
        work_min = recovery_min[0][slot] - travel_min[0][slot]
        model.costs.append((work_min + rules.step_min) / 60 * rules.unrepaired_cost_per_h * (1 - sum(taken[slot])))
        done: Term = 0
        for period in model.periods:
            if arrivals := free.get((n_crews + slot, period.start)):
                before, done = done, block.var()
                block.require(done == before + sum(arrivals))
            period.sound[slot] = done


def faults_by_element(model: Model) -> tuple[dict[int, list[int]], dict[int, list[int]], dict[int, list[int]]]:
    """The open faults that keep each line open, each bus dark and each substation out."""
    zones = model.frame.view.world.buses["zone"]
    lines, buses, units = (defaultdict[int, list[int]](list) for _ in range(3))
    for slot, fault in enumerate(model.faults):
        if not fault.open:
            continue
        if fault.kind == r.BUS_FAULT or (fault.kind == r.LINE_FAULT and not model.lines[fault.element].switchable):
            for bus in (zones == zones[fault.bus]).nonzero()[0].tolist():
                buses[bus].append(slot)
        else:
            (lines if fault.kind == r.LINE_FAULT else units)[fault.element].append(slot)
    for index, line in enumerate(model.lines):
        if line.switchable:
            lines[index] += buses[line.from_bus] + buses[line.to_bus]
    return lines, buses, units
