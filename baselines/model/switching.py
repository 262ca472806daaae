"""Switch states, their operations, and the time that operating them takes."""

from adn_env.planning import UNLIMITED
from baselines.model.core import Model, Term, is_fixed, is_zero
from baselines.model.frame import FREE

JUST_UNDER_MIN = 1e-3


def add_switching(model: Model, blocking: dict[int, list[int]]) -> None:
    """`blocking` gives the faults that keep each line open."""
    block, frame, rules = model.block("switching"), model.frame, model.rules
    before: list[Term] = [
        int(now.closed or not line.switchable) for line, now in zip(model.lines, model.line_states, strict=True)
    ]
    operations: list[list[Term]] = [[] for _ in model.lines]
    changes: list[Term] = []
    idle_min: Term = 0.0  # since the last change took effect
    pending_until = int(frame.view.state.clock[0].switching_steps_left) if frame.view.state.clock[0].switching else -1
    for period in model.periods:
        moved: list[tuple[Term, float]] = []
        for index, (line, wanted) in enumerate(zip(model.lines, frame.closed[period.index].tolist(), strict=True)):
            # An operation can be ordered only once the line is sound.
            ordered_at = period.start - int(line.switch_min / rules.step_min) * (wanted == FREE)
            earlier = (
                next((other for other in reversed(model.periods) if other.start <= ordered_at), model.periods[0])
                if blocking.get(index)
                else period
            )
            sound = [earlier.sound[slot] for slot in blocking.get(index, ())]
            locked = model.line_states[index].operations >= line.max_operations
            if not line.switchable or (wanted == FREE and (locked or not frame.may_change[period.index])):
                closed = before[index]
            elif any(map(is_zero, sound)):
                closed = 0
            else:
                closed = block.binary() if wanted == FREE else wanted
                block.require(*(closed <= term for term in sound))
            if closed is not before[index]:
                operation = block.excess(closed - before[index], before[index] - closed)
                if not is_zero(operation):
                    operations[index].append(operation)
                    moved.append((operation, line.switch_min))
            period.closed.append(closed)
        before = period.closed
        needed_min = sum(operation * minutes for operation, minutes in moved if minutes)
        model.costs.append(rules.switch_cost * sum(operation for operation, _ in moved))
        model.switching_min.append(needed_min)
        changed: Term = int(any(is_fixed(operation) for operation, _ in moved))
        timed = any(line.switch_min for line in model.lines)
        if moved and not changed and (timed or frame.max_changes is not None):
            changed = block.binary()
            block.require(*(operation <= changed for operation, _ in moved))
        if period.start > pending_until:
            changes.append(changed)
            block.require(needed_min <= idle_min + rules.step_min - JUST_UNDER_MIN)
        if timed:
            most_min = period.end * rules.step_min
            kept_min = block.product(idle_min + rules.step_min, 0.0, most_min, 1 - changed)
            idle_min = kept_min + (period.n_steps - 1) * rules.step_min
    if frame.max_changes is not None:
        block.require(sum(changes) <= frame.max_changes)
    for line, now, done in zip(model.lines, model.line_states, operations, strict=True):
        if line.max_operations < UNLIMITED and len(done) > line.max_operations - now.operations:
            block.require(sum(done) <= line.max_operations - now.operations)
