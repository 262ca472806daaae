"""What the outage would cost if a crew took a job now, and the crews then did the others in a good order.

The best few jobs by rate are scheduled, each with its expected drive and work. The order is the best for a single crew,
by dynamic programming over the sets of those jobs, with each of them tried in the second place. The outage between two
repairs is the estimate for that set of jobs, and each store gives what is asked of it until it is empty.
"""

import math

from adn_env.planning import Array, Record, find_routes, heap_pop, heap_push, kernel
from adn_env.planning import records as r
from agents.scorer.areas import GRID, NEVER_MIN, deliverable_kwh
from agents.scorer.bundles import Standing, fresh_standing, standing
from agents.scorer.context import horizon_left_min, region_at
from agents.scorer.features import HOUR_MIN, TINY
from agents.scorer.pad import Pad
from agents.scorer.regions import Outage
from agents.scorer.timetable import MOST_SCHEDULED, Timetable

LIMITS_WEIGHT = 0.7  # their estimate is for a plain topology, which switching can better
USUAL_DRIVE_MIN = 20.0  # for each job, when the order is chosen


@kernel
def _list_jobs(pad: Pad, left: Array) -> None:
    """Those to be scheduled, the best rate first, and those under way, the soonest to end first."""
    table = pad.timetable
    sizes = table.sizes[0]
    n_ranked = 0
    for slot in left:
        n_ranked = heap_push(pad.ranking, n_ranked, -pad.worths[slot].blend_rate, slot)
    sizes.n_scheduled = min(n_ranked, MOST_SCHEDULED)
    sizes.n_later = n_ranked - sizes.n_scheduled
    for job in table.jobs[: sizes.n_scheduled]:
        _, slot, n_ranked = heap_pop(pad.ranking, n_ranked)
        job.slot = slot

    n_ranked = 0
    for slot in range(len(pad.graph.jobs)):
        if 0 < pad.graph.jobs[slot].wait_min < NEVER_MIN:
            n_ranked = heap_push(pad.ranking, n_ranked, pad.graph.jobs[slot].wait_min, slot)
    sizes.n_under_way = n_ranked
    for index in range(sizes.n_under_way):
        _, slot, n_ranked = heap_pop(pad.ranking, n_ranked)
        table.under_way[index] = slot


@kernel
def _time_drives(world: r.World, state: r.State, pad: Pad) -> None:
    """Each way is taken to be as long as the way back, in the present traffic."""
    table = pad.timetable
    jobs = table.jobs[: table.sizes[0].n_scheduled]
    routes = pad.work.routes
    for goal in range(len(jobs)):
        find_routes(world, state.road_min, state.faults[jobs[goal].slot].road_node, pad.work)
        for origin in range(len(jobs)):
            table.between_min[origin, goal] = min(routes[state.faults[jobs[origin].slot].road_node].minutes, NEVER_MIN)
        for crew in range(len(state.crews)):
            slot = state.crews[crew].fault
            is_free = slot == r.NONE
            drive_min = (
                state.travel_min[crew, jobs[goal].slot] if is_free else routes[state.faults[slot].road_node].minutes
            )
            table.first_drive_min[crew, goal] = min(drive_min, NEVER_MIN)


@kernel
def _ask_of_store(world: r.World, state: r.State, pad: Pad, unit: int, asked: Record) -> None:
    """Fill an ASKED for the regions in `pad`. An island's stores share its load by their energy."""
    asked.dearest_kw = asked.other_kw = asked.other_cost_per_h = 0.0
    region = region_at(pad, state.units[unit].bus)
    total = pad.regions.sums[region]
    if region == GRID or total.forms_grid == 0:
        return
    share = deliverable_kwh(world.units[unit], state.units[unit]) / (total.stored_kwh + TINY)
    firm_kw = total.firm_kw
    store_kw = total.store_kw
    for level in range(len(pad.graph.cost_per_kwh)):
        demand_kw = pad.regions.demand_kw[region, level]
        from_firm_kw = min(demand_kw, firm_kw)
        from_stores_kw = min(demand_kw - from_firm_kw, store_kw)
        firm_kw -= from_firm_kw
        store_kw -= from_stores_kw
        if level == 0:
            asked.dearest_kw = share * from_stores_kw
        else:
            asked.other_kw += share * from_stores_kw
            asked.other_cost_per_h += share * from_stores_kw * pad.graph.cost_per_kwh[level]


@kernel
def _as_standing(stage: Record) -> Standing:
    outage = Outage(no_ties=stage.no_ties, grid=stage.grid, firm=stage.firm, stored=stage.stored)
    return Standing(outage=outage, limits=stage.limits)


@kernel
def _work_out_stage(world: r.World, state: r.State, pad: Pad, n_ended: int, done: int) -> None:
    """That in which `n_ended` jobs under way have ended, and the scheduled ones whose bits are set in `done`."""
    table = pad.timetable
    sizes = table.sizes[0]
    for index in range(sizes.n_under_way):
        pad.graph.jobs[table.under_way[index]].is_done = index < n_ended
    like = r.NONE  # a set of one job less whose outage is the least, so that its limits are the likeliest to hold
    for index in range(sizes.n_scheduled):
        pad.graph.jobs[table.jobs[index].slot].is_done = done >> index & 1
        fewer = done & ~(1 << index)
        other = table.stages[n_ended, fewer]
        if other.is_known and (like == r.NONE or other.grid < table.stages[n_ended, like].grid):
            like = fewer
    if like == r.NONE:
        found = fresh_standing(world, pad)
    else:
        found = standing(world, pad, _as_standing(table.stages[n_ended, like]))

    stage = table.stages[n_ended, done]
    stage.is_known = True
    stage.no_ties = found.outage.no_ties
    stage.grid = found.outage.grid
    stage.firm = found.outage.firm
    stage.stored = found.outage.stored
    stage.limits = found.limits
    for store in range(len(table.stores)):
        _ask_of_store(world, state, pad, table.stores[store].unit, table.asked[n_ended, done, store])


@kernel
def _order_for_one_crew(table: Timetable, jobs: Array) -> None:
    """cost_after(S) = min over jobs j outside S of (outage(S) time(j) + cost_after(S + j))"""
    sizes = table.sizes[0]
    all_done = (1 << sizes.n_scheduled) - 1
    table.sets[all_done].cost_after = 0.0
    table.sets[all_done].best_next = r.NONE
    for done in range(all_done - 1, -1, -1):
        stage = table.stages[sizes.n_under_way, done]
        outage_per_h = (stage.firm + stage.stored) / 2 + LIMITS_WEIGHT * stage.limits
        best = table.sets[done]
        best.cost_after = math.inf
        for index in range(sizes.n_scheduled):
            if done >> index & 1:
                continue
            hours = (USUAL_DRIVE_MIN + jobs[table.jobs[index].slot].work_min) / HOUR_MIN
            cost = outage_per_h * hours + table.sets[done | 1 << index].cost_after
            if cost < best.cost_after:
                best.cost_after = cost
                best.best_next = index


@kernel
def prepare_schedules(world: r.World, state: r.State, pad: Pad, left: Array) -> None:
    """Fill the timetable of `pad` for one question in the step `state` of `world`, once its jobs `left` are weighed."""
    table = pad.timetable
    sizes = table.sizes[0]
    _list_jobs(pad, left)
    _time_drives(world, state, pad)
    n_sets = 1 << sizes.n_scheduled
    for n_ended in range(sizes.n_under_way + 1):
        for stage in table.stages[n_ended, :n_sets]:
            stage.is_known = False
    for done in range(n_sets):
        _work_out_stage(world, state, pad, sizes.n_under_way, done)
    _order_for_one_crew(table, pad.graph.jobs)


@kernel
def _drive_min(table: Timetable, crew: int, job: int) -> float:
    last_job = table.crews[crew].last_job
    return table.first_drive_min[crew, job] if last_job == r.NONE else table.between_min[last_job, job]


@kernel
def _next_crew(table: Timetable, job: int) -> int:
    """The first to be free, and of several the nearest."""
    best = 0
    for crew in range(1, len(table.crews)):
        sooner_min = table.crews[best].free_min - table.crews[crew].free_min
        if sooner_min > 0 or (sooner_min == 0 and _drive_min(table, crew, job) < _drive_min(table, best, job)):
            best = crew
    return best


@kernel
def _deal(rules: Record, state: r.State, pad: Pad, first_crew: int, first: int, second: int) -> float:
    """Give each scheduled job its `end_min`, and return the hours of driving. `second` may be NONE."""
    table = pad.timetable
    for index in range(len(table.crews)):
        slot = state.crews[index].fault
        table.crews[index].free_min = 0.0 if slot == r.NONE else pad.graph.jobs[slot].wait_min
        table.crews[index].last_job = r.NONE
    total_min = 0.0
    dealt = 0
    job = first
    while job != r.NONE:
        crew = first_crew if job == first else _next_crew(table, job)
        drive_min = _drive_min(table, crew, job)
        work_min = pad.graph.jobs[table.jobs[job].slot].work_min
        table.crews[crew].free_min += drive_min + work_min + rules.step_min / 2  # as in `time_jobs`
        table.crews[crew].last_job = job
        table.jobs[job].end_min = table.crews[crew].free_min
        total_min += drive_min
        dealt |= 1 << job
        job = second if job == first and second != r.NONE else table.sets[dealt].best_next
    return total_min / HOUR_MIN


@kernel
def _next_to_end(table: Timetable, done: int) -> int:
    soonest = r.NONE
    for index in range(table.sizes[0].n_scheduled):
        if not done >> index & 1 and (soonest == r.NONE or table.jobs[index].end_min < table.jobs[soonest].end_min):
            soonest = index
    return soonest


@kernel
def _saved_by_stores(world: r.World, state: r.State, stores: Array) -> float:
    """Each serves the dearest load first, and with what is left the other load that was asked of it."""
    saved = 0.0
    for store in stores:
        left_kwh = deliverable_kwh(world.units[store.unit], state.units[store.unit])
        dearest_kwh = min(store.dearest_kwh, left_kwh)
        other_kwh = min(store.other_kwh, left_kwh - dearest_kwh)
        saved += dearest_kwh * world.rules[0].top_cost_per_kwh
        saved += other_kwh * store.other_cost / (store.other_kwh + TINY)
    return saved


@kernel
def _sum_outage(world: r.World, state: r.State, pad: Pad, result: Record) -> None:
    """Fill the SCHEDULE `result` for the jobs as they have been dealt, from now to the horizon."""
    table = pad.timetable
    sizes = table.sizes[0]
    horizon_min = horizon_left_min(world.rules[0], state.clock[0])
    for store in table.stores:
        store.dearest_kwh = store.other_kwh = store.other_cost = 0.0
    result.dark = result.limits = 0.0
    now_min = 0.0
    n_ended = done = 0
    while now_min < horizon_min:
        job = _next_to_end(table, done)
        job_end_min = horizon_min if job == r.NONE else table.jobs[job].end_min
        is_under_way = n_ended < sizes.n_under_way
        other_end_min = pad.graph.jobs[table.under_way[n_ended]].wait_min if is_under_way else horizon_min
        hours = (min(job_end_min, other_end_min, horizon_min) - now_min) / HOUR_MIN
        if not table.stages[n_ended, done].is_known:
            _work_out_stage(world, state, pad, n_ended, done)
        result.dark += hours * table.stages[n_ended, done].firm
        result.limits += hours * table.stages[n_ended, done].limits
        for index in range(len(table.stores)):
            asked = table.asked[n_ended, done, index]
            table.stores[index].dearest_kwh += hours * asked.dearest_kw
            table.stores[index].other_kwh += hours * asked.other_kw
            table.stores[index].other_cost += hours * asked.other_cost_per_h

        now_min = min(job_end_min, other_end_min)
        if other_end_min < job_end_min:
            n_ended += 1
        elif job != r.NONE:
            done |= 1 << job
    result.saved = _saved_by_stores(world, state, table.stores)


@kernel
def _delay_cost(table: Timetable) -> float:
    """The outage that only the later jobs can end lasts longer by the mean time until a crew is free for them."""
    sizes = table.sizes[0]
    if sizes.n_later == 0:
        return 0.0
    total_min = 0.0
    for crew in table.crews:
        total_min += crew.free_min
    last_stage = table.stages[sizes.n_under_way, (1 << sizes.n_scheduled) - 1]
    return last_stage.firm * total_min / len(table.crews) / HOUR_MIN


@kernel
def best_schedule(world: r.World, state: r.State, pad: Pad, pair: Record, best: Record) -> None:
    """Find the cheapest that starts with one crew and job.

    Args:
        world: The case.
        state: The step.
        pad: After `prepare_schedules`.
        pair: The CREW_AND_JOB.
        best: A SCHEDULE, to be filled. Its cost is infinite if that job is not among the scheduled ones.
    """
    table = pad.timetable
    rules = world.rules[0]
    n_scheduled = table.sizes[0].n_scheduled
    best.cost = math.inf
    first = r.NONE
    for index in range(n_scheduled):
        if table.jobs[index].slot == pair.slot:
            first = index
    tried = table.tried[0]
    for second in range(0 if first == r.NONE else n_scheduled):
        if second == first and n_scheduled > 1:
            continue
        driving_h = _deal(rules, state, pad, pair.crew, first, r.NONE if second == first else second)
        _sum_outage(world, state, pad, tried)
        cost = tried.dark + LIMITS_WEIGHT * tried.limits - tried.saved
        cost += _delay_cost(table) + driving_h * rules.travel_cost_per_h
        if cost < best.cost:
            best.cost = cost
            best.dark = tried.dark
            best.limits = tried.limits
            best.saved = tried.saved
