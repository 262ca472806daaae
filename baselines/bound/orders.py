"""Whether any orders let the crews end some repairs by given steps.

The search tries every order in every step, so a crew may leave a repair unfinished, for itself or another to end. The
only departure from the simulator is that no trip is slower than at its best. This is "Few faults" in docs/bound.md.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, kernel, record
from baselines.bound.crews import Crews

NOISE_MIN = 1e-6  # so little time or work is a rounding error
UNTRIED = -2  # a crew's `choice` before its first
CARRY_ON = -1  # and its first: to stay, or to drive on

# The verdicts.
MET = 0  # by some orders
MISSED = 1  # by all
UNDECIDED = 2

CREW = record(
    place=int,  # where it is, or is driving to, as a row of `Orders.trip_min`
    trip_min=float,  # until it is there
    choice=int,  # the last one tried: UNTRIED, CARRY_ON, or the job to go to
)


class Orders(NamedTuple):
    """What the search needs. A job is one of the faults that have a deadline, and `faults` says which."""

    step_min: float
    work_min: Array  # by fault
    trip_min: Array  # place by fault. The places are the faults' sites, and then each crew's depot.
    arriving: Array  # step by crew: its CREW before its choice
    chosen: Array  # and after it
    left_min: Array  # step by job: its work left at the start of that step
    needed_steps: Array  # by job: scratch
    max_nodes: int = 0  # after which the search gives up

    @classmethod
    def of(cls, crews: Crews) -> "Orders":
        """With room for all the faults of `crews`."""
        arriving = np.zeros((crews.n_steps + 2, crews.n_crews), CREW)
        arriving["place"][0] = len(crews.faults) + np.arange(crews.n_crews)
        return cls(
            step_min=crews.step_min,
            work_min=crews.work_min,
            trip_min=np.vstack([crews.between_min, crews.from_depot_min]),
            arriving=arriving,
            chosen=np.zeros_like(arriving),
            left_min=np.zeros((len(arriving), len(crews.faults))),
            needed_steps=np.zeros(len(crews.faults), np.int64),
        )


@kernel
def check_deadlines(orders: Orders, faults: Array, deadlines: Array) -> tuple[int, int]:
    """MET, MISSED or UNDECIDED, and the number of nodes that were searched.

    Args:
        orders: The episode's.
        faults: By job, its fault.
        deadlines: By job, the step in which it must be gone. None is past the horizon.
    """
    verdict, quick_nodes = _search(orders, faults, deadlines, False)
    if verdict != MISSED:
        return verdict, quick_nodes
    verdict, n_nodes = _search(orders, faults, deadlines, True)
    return verdict, quick_nodes + n_nodes


@kernel
def _search(orders: Orders, faults: Array, deadlines: Array, may_leave: bool) -> tuple[int, int]:
    """Depth first, with a level for each crew in each step. `may_leave` lets a crew leave an unfinished job."""
    n_crews = orders.chosen.shape[1]
    for job in range(len(faults)):
        orders.left_min[0, job] = orders.work_min[faults[job]]
    orders.chosen[0, 0].choice = UNTRIED
    level = 0
    n_nodes = 0
    while level >= 0:
        step = level // n_crews
        crew = level % n_crews
        if not _choose_next(orders, faults, step, crew, may_leave):
            level -= 1
            continue
        n_nodes += 1
        if n_nodes > orders.max_nodes:
            return UNDECIDED, n_nodes
        if not _has_time(orders, faults, deadlines, step, crew):
            continue
        if crew == n_crews - 1 and _take_step(orders, faults, step):
            return MET, n_nodes
        level += 1
        orders.chosen[level // n_crews, level % n_crews].choice = UNTRIED
    return MISSED, n_nodes


@kernel
def _choose_next(orders: Orders, faults: Array, step: int, crew: int, may_leave: bool) -> bool:
    """Move a crew on to its next choice in a step. False if it has none left. It never waits, nor turns back."""
    before = orders.arriving[step, crew]
    now = orders.chosen[step, crew]
    is_driving = before.trip_min > 0
    has_work = False
    for job in range(len(faults)):
        if faults[job] == before.place and orders.left_min[step, job] > 0:
            has_work = True

    if now.choice == UNTRIED:
        now.choice = CARRY_ON
        now.place = before.place
        now.trip_min = before.trip_min
        if is_driving or has_work:
            return True
    if is_driving or (has_work and not may_leave):
        return False
    for job in range(now.choice + 1, len(faults)):
        if orders.left_min[step, job] > 0 and faults[job] != before.place:
            now.choice = job
            now.place = faults[job]
            now.trip_min = orders.trip_min[before.place, faults[job]]
            return True
    return False


@kernel
def _take_step(orders: Orders, faults: Array, step: int) -> bool:
    """Let the crews drive and work as chosen, and return whether all is done. A second crew does not speed the work."""
    chosen = orders.chosen[step]
    all_done = True
    for job in range(len(faults)):
        worked_min = 0.0
        for crew in chosen:
            if crew.place == faults[job]:
                worked_min = max(worked_min, orders.step_min - crew.trip_min)
        left_min = orders.left_min[step, job] - worked_min
        orders.left_min[step + 1, job] = left_min if left_min > NOISE_MIN else 0.0
        all_done = all_done and left_min <= NOISE_MIN
    for crew in range(len(chosen)):
        after = orders.arriving[step + 1, crew]
        after.place = chosen[crew].place
        after.trip_min = max(chosen[crew].trip_min - orders.step_min, 0.0)
    return all_done


@kernel
def _steps(minutes: float, step_min: float) -> int:
    return math.ceil((minutes - 2 * NOISE_MIN) / step_min)


@kernel
def _has_time(orders: Orders, faults: Array, deadlines: Array, step: int, last_chosen: int) -> bool:
    """False if a job is sure to be late, alone or for lack of crews, once the crews up to `last_chosen` have chosen."""
    n_crews = orders.chosen.shape[1]
    left_min = orders.left_min[step]
    for job in range(len(faults)):
        orders.needed_steps[job] = 0
        if left_min[job] == 0:
            continue
        fault = faults[job]
        soonest_min = math.inf  # until a crew can be there
        way_in_min = math.inf  # the shortest trip that can bring the next one there
        for index in range(n_crews):
            has_chosen = index <= last_chosen
            crew = orders.chosen[step, index] if has_chosen else orders.arriving[step, index]
            is_its_crew = crew.place == fault
            trip_min = crew.trip_min if is_its_crew else orders.trip_min[crew.place, fault]
            busy_steps = 0 if is_its_crew else max(_steps(crew.trip_min, orders.step_min), int(has_chosen))
            soonest_min = min(soonest_min, busy_steps * orders.step_min + trip_min)
            way_in_min = min(way_in_min, trip_min)
        if step + max(_steps(soonest_min + left_min[job], orders.step_min), 1) > deadlines[job]:
            return False
        for other in range(len(faults)):
            if left_min[other] > 0:
                way_in_min = min(way_in_min, orders.trip_min[faults[other], fault])
        orders.needed_steps[job] = _steps(way_in_min + left_min[job], orders.step_min)

    for due in deadlines:
        steps_before = 0
        for job in range(len(faults)):
            steps_before += max(orders.needed_steps[job] - max(deadlines[job] - due, 0), 0)
        if due > step and steps_before > n_crews * (due - step):
            return False
    return True
