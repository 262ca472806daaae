"""Which crew goes to which job. One pair is chosen at a time, for as long as a crew is free.

Where patrols bring news, a crew that has a job is then asked again, if it must wait or a better job is left.
"""

import math
from typing import NamedTuple

from adn_env.planning import (
    Array,
    Record,
    can_take,
    field_names,
    find_routes,
    heap_pop,
    heap_push,
    is_claimed,
    kernel,
    laid_over,
    must_wait,
)
from adn_env.planning import records as r
from agents.scorer.areas import NEVER_MIN, time_jobs
from agents.scorer.bundles import survey_coming_load, weigh_jobs
from agents.scorer.context import describe_step, horizon_left_min
from agents.scorer.features import CREWS, FEEDER_SHARE, HOUR_MIN, JOBS, LONG_MIN, PAIR, TINY, squashed
from agents.scorer.network import MAX_CANDIDATES, MAX_LOGGED, Weights, choose
from agents.scorer.pad import Pad
from agents.scorer.schedules import best_schedule, prepare_schedules

N_FEATURES = len(field_names(PAIR))
REVIEW_STEPS = 4  # crews that have a job are reviewed whenever another is sent, and at this interval
MOST_REVIEWED = 3  # in a step
N_CREW_KINDS = len(r.CREW_KINDS)


class _BestRates(NamedTuple):
    """Of any candidate, by each measure."""

    blend: float
    no_ties: float
    grid: float
    firm: float
    stored: float


class _Reviewed(NamedTuple):
    """A crew that has been taken off its job, to be asked again. Both are NONE while the free crews are asked."""

    crew: int
    slot: int


@kernel
def _nearest_free_crew(state: r.State, slot: int, kind: int, only: int) -> int:
    """Of one kind, for a job that waits for a crew; or NONE. Unless `only` is NONE, no other crew counts."""
    nearest = r.NONE
    for index in range(len(state.crews)):
        crew = state.crews[index]
        is_asked = crew.fault == r.NONE and crew.kind == kind and only in (r.NONE, index)
        is_able = is_asked and can_take(crew, state.faults[slot])
        if is_able and (nearest == r.NONE or state.travel_min[index, slot] < state.travel_min[nearest, slot]):
            nearest = index
    return r.NONE if nearest == r.NONE or is_claimed(state.crews, slot) else nearest


@kernel
def _list_pairs(state: r.State, pad: Pad, reviewed: _Reviewed) -> int:
    """Each job with the nearest free crew of each kind, or with the reviewed one; of too many, the best by rate."""
    n_slots = len(state.faults)
    n_ranked = 0
    for slot in range(n_slots):
        for kind in range(N_CREW_KINDS if state.faults[slot].open else 0):
            crew = _nearest_free_crew(state, slot, kind, reviewed.crew)
            if crew != r.NONE:
                rate = math.inf if slot == reviewed.slot else pad.worths[slot].blend_rate
                n_ranked = heap_push(pad.ranking, n_ranked, -rate, crew * n_slots + slot)
    n_pairs = min(n_ranked, MAX_CANDIDATES)
    for candidate in pad.pairs[:n_pairs]:
        _, pair, n_ranked = heap_pop(pad.ranking, n_ranked)
        candidate.crew = pair // n_slots
        candidate.slot = pair % n_slots
    return n_pairs


@kernel
def _best_rates(pad: Pad, n_pairs: int) -> _BestRates:
    blend = no_ties = grid = firm = stored = TINY
    for candidate in pad.pairs[:n_pairs]:
        worth = pad.worths[candidate.slot]
        blend = max(blend, worth.blend_rate)
        no_ties = max(no_ties, worth.no_ties_rate)
        grid = max(grid, worth.grid_rate)
        firm = max(firm, worth.firm_rate)
        stored = max(stored, worth.stored_rate)
    return _BestRates(blend=blend, no_ties=no_ties, grid=grid, firm=firm, stored=stored)


@kernel
def _has_slow_switch(world: r.World, pad: Pad, fault: Record) -> bool:
    area = pad.graph.area_of_bus[fault.bus]
    for gate in pad.graph.gates[: pad.graph.sizes[0].n_gates]:
        is_beside = gate.line != r.NONE and not gate.is_tie and area in (gate.one_area, gate.other_area)
        if is_beside and world.lines[gate.line].switch_min >= world.rules[0].step_min:
            return True
    return False


@kernel
def _describe_job(world: r.World, state: r.State, pad: Pad, crew: int, slot: int, seen: Record) -> None:
    fault = state.faults[slot]
    job = pad.graph.jobs[slot]
    drive_min = state.travel_min[crew, slot]
    tree_min = 0.0
    if must_wait(state.faults, slot):
        tree = pad.graph.jobs[fault.after]
        tree_min = max(tree.wait_min + 2 * tree.left_min - drive_min, 0.0)  # one with no crew must wait for one too
    left_min = horizon_left_min(world.rules[0], state.clock[0]) - drive_min - tree_min - job.work_min
    seen.drive = squashed(drive_min, HOUR_MIN)
    seen.work = squashed(job.work_min, 2 * HOUR_MIN)
    seen.work_spread = squashed(job.spread_min, HOUR_MIN)
    seen.hidden_work = squashed(job.hidden_min, LONG_MIN)
    seen.is_patrol = fault.kind == r.PATROL
    seen.is_tree = fault.kind == r.TREE_CLEARING
    seen.is_own_skill = fault.skill == state.crews[crew].kind
    seen.tree_wait = squashed(tree_min, HOUR_MIN)
    seen.ends_in_time = squashed(left_min, 2 * HOUR_MIN)
    seen.is_tree_taken = must_wait(state.faults, slot) and is_claimed(state.crews, fault.after)
    seen.is_awaited = False
    for other in state.crews:
        if other.fault != r.NONE and state.faults[other.fault].after == slot:
            seen.is_awaited = True
    seen.has_slow_switch = _has_slow_switch(world, pad, fault)


@kernel
def _describe_other_crews(state: r.State, jobs: Array, crew: int, slot: int, seen: Record) -> None:
    drive_min = state.travel_min[crew, slot]
    soonest_min = NEVER_MIN
    other_drive_min = drive_min
    n_free = n_alike = 0
    for index in range(len(state.crews)):
        other = state.crews[index]
        n_alike += other.kind == state.crews[crew].kind
        if index == crew or not can_take(other, state.faults[slot]):
            continue
        n_free += other.fault == r.NONE
        arrival_min = state.travel_min[index, slot] + (0.0 if other.fault == r.NONE else jobs[other.fault].wait_min)
        if arrival_min < soonest_min:
            soonest_min = arrival_min
            other_drive_min = state.travel_min[index, slot]
    backlog_min = 0.0
    for index in range(len(jobs)):
        if state.faults[index].skill == state.crews[crew].kind and jobs[index].wait_min == 0:
            backlog_min += jobs[index].work_min
    seen.other_crew = squashed(soonest_min - drive_min, HOUR_MIN)
    seen.other_crew_drive = squashed(other_drive_min - drive_min, HOUR_MIN / 2)
    seen.n_free = squashed(float(n_free), 1.0)
    seen.own_backlog = squashed(backlog_min / n_alike, LONG_MIN)


@kernel
def _describe_onward_drives(world: r.World, state: r.State, pad: Pad, left: Array, slot: int, seen: Record) -> None:
    find_routes(world, state.road_min, state.faults[slot].road_node, pad.work)
    nearest_min = math.inf
    total_min = 0.0
    for other in left:
        if other != slot:
            drive_min = min(pad.work.routes[state.faults[other].road_node].minutes, NEVER_MIN)
            nearest_min = min(nearest_min, drive_min)
            total_min += drive_min
    seen.nearest_job = squashed(nearest_min, HOUR_MIN / 2) if len(left) > 1 else 0.0
    seen.mean_job = squashed(total_min / max(len(left) - 1, 1), HOUR_MIN)


@kernel
def _describe_worth(rules: Record, clock: Record, pad: Pad, slot: int, best: _BestRates, seen: Record) -> None:
    job = pad.graph.jobs[slot]
    worth = pad.worths[slot]
    feeder_per_h = FEEDER_SHARE * rules.outage_cost_per_h
    seen.rate = max(worth.blend_rate / best.blend, -1.0)
    seen.rate_no_ties = worth.no_ties_rate / best.no_ties
    seen.rate_grid = worth.grid_rate / best.grid
    seen.rate_firm = worth.firm_rate / best.firm
    seen.rate_stored = worth.stored_rate / best.stored
    seen.best_rate = squashed(best.blend * HOUR_MIN, feeder_per_h)

    seen.bundle_gain = squashed(worth.bundle_gain, feeder_per_h)
    seen.bundle_work = squashed(worth.bundle_min, LONG_MIN)
    seen.bundle_share = job.left_min / worth.bundle_min
    seen.bundle_jobs = squashed(worth.bundle_jobs - 1.0, 1.0)
    seen.bundle_before = worth.before_min / worth.bundle_min
    seen.bundle_wait = squashed(max(worth.wait_min - job.left_min, 0.0), HOUR_MIN)
    seen.bundle_in_time = squashed(horizon_left_min(rules, clock) - worth.bundle_min, LONG_MIN)

    own = pad.own_gains[slot]
    at_best_rate = best.blend * job.left_min
    seen.own_rate = squashed(own.blend, at_best_rate)
    seen.own_no_ties = squashed(own.no_ties, at_best_rate)
    seen.own_grid = squashed(own.grid, at_best_rate)
    seen.own_firm = squashed(own.firm, at_best_rate)
    seen.own_stored = squashed(own.stored, at_best_rate)
    seen.own_limits = squashed(own.limits, at_best_rate)
    seen.own_now = squashed(worth.gain_now, at_best_rate)
    seen.own_in_turn = squashed(worth.gain_in_turn, at_best_rate)
    seen.own_last = squashed(worth.gain_last, at_best_rate)


@kernel
def _describe_schedule(rules: Record, own: Record, cheapest: Record, seen: Record) -> None:
    feeder_per_h = FEEDER_SHARE * rules.outage_cost_per_h
    rise = own.cost - cheapest.cost
    seen.is_scheduled = True
    seen.schedule_share = squashed(rise, abs(cheapest.cost) / 50)
    seen.schedule_small = squashed(rise, feeder_per_h / 20)
    seen.schedule_large = squashed(rise, feeder_per_h)
    seen.schedule_limits = squashed(own.limits - cheapest.limits, feeder_per_h / 4)
    seen.schedule_saved = squashed(own.saved - cheapest.saved, feeder_per_h / 4)


@kernel
def _describe_schedules(world: r.World, state: r.State, pad: Pad, left: Array, rows: Array) -> None:
    prepare_schedules(world, state, pad, left)
    schedules = pad.timetable.schedules
    cheapest = 0
    for index in range(len(rows)):
        best_schedule(world, state, pad, pad.pairs[index], schedules[index])
        if schedules[index].cost < schedules[cheapest].cost:
            cheapest = index
    for index in range(len(rows)):
        if schedules[index].cost < math.inf:
            _describe_schedule(world.rules[0], schedules[index], schedules[cheapest], rows[index])


@kernel
def _note_question(crews: Array, pad: Pad, n_pairs: int) -> None:
    place = min(pad.questions.n_asked[0], MAX_LOGGED)
    for crew in range(len(crews)):
        pad.asked_jobs[place, crew] = crews[crew].fault
    for index in range(n_pairs):
        pad.asked_pairs[place, index] = pad.pairs[index]


@kernel
def _choose_pair(world: r.World, state: r.State, weights: Weights, pad: Pad, reviewed: _Reviewed) -> int:
    left = pad.left_slots[: weigh_jobs(world, state, pad, with_both_ends=True)]
    n_pairs = _list_pairs(state, pad, reviewed)
    best = _best_rates(pad, n_pairs)
    pad.questions.rows[: n_pairs * N_FEATURES] = 0
    rows = laid_over(pad.questions.rows, PAIR)
    for index in range(n_pairs):
        crew = pad.pairs[index].crew
        slot = pad.pairs[index].slot
        _describe_job(world, state, pad, crew, slot, rows[index])
        _describe_other_crews(state, pad.graph.jobs, crew, slot, rows[index])
        _describe_onward_drives(world, state, pad, left, slot, rows[index])
        _describe_worth(world.rules[0], state.clock[0], pad, slot, best, rows[index])
        rows[index].keeps_job = slot == reviewed.slot
        rows[index].leaves_job = reviewed.slot not in (r.NONE, slot)
    if not world.rules[0].mixed_work:
        _describe_schedules(world, state, pad, left, rows[:n_pairs])
    describe_step(world, state, pad)
    _note_question(state.crews, pad, n_pairs)
    return choose(weights, pad.questions, JOBS if world.rules[0].mixed_work else CREWS, n_pairs, N_FEATURES)


@kernel
def _send_one(world: r.World, state: r.State, weights: Weights, pad: Pad, reviewed: _Reviewed) -> bool:
    """False if no free crew has a job to go to."""
    n_pairs = _list_pairs(state, pad, reviewed)
    if n_pairs == 0:
        return False
    chosen = 0
    if n_pairs > 1:
        time_jobs(world, state, pad.graph.jobs, False)
        chosen = _choose_pair(world, state, weights, pad, reviewed)
    state.crews[pad.pairs[chosen].crew].fault = pad.pairs[chosen].slot
    return True


@kernel
def _has_other_job(state: r.State, crew: Record, slot: int) -> bool:
    return crew.fault != r.NONE and can_take(crew, state.faults[slot]) and not is_claimed(state.crews, slot)


@kernel
def _rank_for_review(world: r.World, state: r.State, pad: Pad) -> int:
    """Heap the crews that had their job before this step and might do better, the likeliest first."""
    has_choice = False
    for crew in state.crews:
        for slot in range(len(state.faults)):
            has_choice = has_choice or _has_other_job(state, crew, slot)
    if not has_choice:
        return 0
    time_jobs(world, state, pad.graph.jobs, True)
    weigh_jobs(world, state, pad, with_both_ends=False)
    n_ranked = 0
    for index in range(len(state.crews)):
        crew = state.crews[index]
        if crew.fault == r.NONE or crew.fault != pad.command.crews[index]:
            continue
        own_rate = 0.0 if must_wait(state.faults, crew.fault) else pad.worths[crew.fault].blend_rate
        best_rate = 0.0
        for slot in range(len(state.faults)):
            if _has_other_job(state, crew, slot):
                best_rate = max(best_rate, pad.worths[slot].blend_rate)
        if best_rate > own_rate + TINY:
            n_ranked = heap_push(pad.reviews, n_ranked, own_rate / (best_rate + TINY), index)
    return n_ranked


@kernel
def send_crews(world: r.World, state: r.State, weights: Weights, pad: Pad) -> None:
    """Give the crews their jobs.

    Args:
        world: The case.
        state: The step. Each crew has its job in it afterwards, as the simulator will have it.
        weights: The network's.
        pad: With the step's graph, and in its command the jobs that the crews had before. Its jobs are timed anew.
    """
    nobody = _Reviewed(crew=r.NONE, slot=r.NONE)
    has_mixed_work = world.rules[0].mixed_work
    if not (_list_pairs(state, pad, nobody) > 0 or (has_mixed_work and state.clock[0].step % REVIEW_STEPS == 0)):
        return
    survey_coming_load(world, state, pad)
    for worth in pad.worths:
        worth.has_both_ends = False
    while _send_one(world, state, weights, pad, nobody):
        pass
    n_ranked = _rank_for_review(world, state, pad) if has_mixed_work else 0
    for _ in range(min(n_ranked, MOST_REVIEWED)):
        _, crew, n_ranked = heap_pop(pad.reviews, n_ranked)
        reviewed = _Reviewed(crew=crew, slot=state.crews[crew].fault)
        state.crews[crew].fault = r.NONE
        _send_one(world, state, weights, pad, reviewed)
    time_jobs(world, state, pad.graph.jobs, False)
