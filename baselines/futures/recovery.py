"""The sketch of one future, first part: when each fault is repaired.

Steps count from the start of the episode, and the horizon stands for never.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, Record, kernel
from adn_env.planning import records as r
from baselines.futures.areas import Areas
from baselines.search.score import ROUNDING_STEPS

_NOT_DEALT = -1  # in place of the step of a repair that no crew has yet


class Recovery(NamedTuple):
    """The times in one future."""

    free_step: Array  # by crew: when it can take its next fault
    last_slot: Array  # by crew: the fault that it then leaves, or NONE if it has had none
    repaired_step: Array  # by slot: the first step in which its fault is gone
    sound_step: Array  # by area: the first step in which it holds no fault


def new_recovery(areas: Areas, state: r.State) -> Recovery:
    """Room for the times of `areas`, and of the crews and faults of `state`."""
    n_areas = areas.demand_kw.shape[1]
    return Recovery(
        free_step=np.zeros(len(state.crews), np.int64),
        last_slot=np.zeros(len(state.crews), np.int64),
        repaired_step=np.zeros(len(state.faults), np.int64),
        sound_step=np.zeros(n_areas, np.int64),
    )


@kernel
def _send(rules: Record, crew: int, slot: int, travel_min: float, work_min: float, recovery: Recovery) -> float:
    """Give a crew its next fault. Returns what the simulator would charge for the way, and for work cut short."""
    start = recovery.free_step[crew]
    end = start + max(math.ceil((travel_min + work_min) / rules.step_min - ROUNDING_STEPS), 1)
    recovery.repaired_step[slot] = min(end, rules.n_steps)
    recovery.free_step[crew] = min(end, rules.n_steps)
    recovery.last_slot[crew] = slot

    time_left_min = (rules.n_steps - start) * rules.step_min
    cost = min(travel_min, time_left_min) / 60 * rules.travel_cost_per_h
    if end > rules.n_steps:
        undone_min = work_min - max(time_left_min - travel_min, 0.0)
        cost += (undone_min + rules.step_min) / 60 * rules.unrepaired_cost_per_h
    return cost


@kernel
def deal_repairs(
    rules: Record,
    state: r.State,
    between_min: Array,
    order: Array,
    repair_min: Array,
    recovery: Recovery,
) -> float:
    """Crews finish the faults that they have, and the first to be free takes the next in `order`.

    Args:
        rules: The RULES.
        state: The present step.
        between_min: As in Areas.
        order: The slots of the faults that need a crew. Any that are gone or taken are passed over.
        repair_min: By slot, the work that it needs in all in this future.
        recovery: Gets the times of the crews and the faults.

    Returns:
        The cost of the crews' travel, and of the work left at the horizon.
    """
    now = state.clock[0].step
    for slot in range(len(state.faults)):
        fault = state.faults[slot]
        if not fault.open:
            recovery.repaired_step[slot] = now
        elif fault.evidence != r.NONE and len(state.crews) > 0:
            recovery.repaired_step[slot] = _NOT_DEALT
        else:
            recovery.repaired_step[slot] = rules.n_steps

    cost = 0.0
    for crew in range(len(state.crews)):
        recovery.free_step[crew] = now
        recovery.last_slot[crew] = r.NONE
        slot = state.crews[crew].fault
        if slot != r.NONE and recovery.repaired_step[slot] == _NOT_DEALT:
            work_min = repair_min[slot] - state.faults[slot].worked_min
            cost += _send(rules, crew, slot, state.travel_min[crew, slot], work_min, recovery)

    for slot in order:
        if recovery.repaired_step[slot] != _NOT_DEALT:
            continue
        crew = int(recovery.free_step.argmin())
        if recovery.last_slot[crew] == r.NONE:
            travel_min = state.travel_min[crew, slot]
        else:
            departure = min(recovery.free_step[crew], rules.n_steps - 1)
            travel_min = between_min[departure, recovery.last_slot[crew], slot]
        cost += _send(rules, crew, slot, travel_min, repair_min[slot] - state.faults[slot].worked_min, recovery)

    for slot in range(len(state.faults)):
        fault = state.faults[slot]
        if fault.open and fault.repaired_at_min < rules.n_steps * rules.step_min:
            scheduled_step = max(math.ceil(fault.repaired_at_min / rules.step_min - ROUNDING_STEPS), now + 1)
            recovery.repaired_step[slot] = min(recovery.repaired_step[slot], scheduled_step)
    return cost


@kernel
def time_areas(area_faults: Array, now: int, recovery: Recovery) -> None:
    """From the repairs in `recovery`, find when each area is rid of its `area_faults`, from the step `now` on."""
    recovery.sound_step[:] = now
    for hindrance in area_faults:
        area = hindrance.hindered
        recovery.sound_step[area] = max(recovery.sound_step[area], recovery.repaired_step[hindrance.slot])
