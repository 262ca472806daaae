"""What each job is worth, alone and in bundles with others. Jobs in series end no outage one by one.

The bundles are each job, each pair that gains more together than apart, and the jobs on each way. Gains count from the
moment when the jobs under way are done.
"""

import math
from typing import NamedTuple

from adn_env.planning import Array, Record, begin_projection, kernel
from adn_env.planning import records as r
from agents.scorer.areas import NEVER_MIN, Graph, can_run_out
from agents.scorer.backfeed import limits_cost_per_h
from agents.scorer.pad import Pad
from agents.scorer.regions import Outage, find_regions
from agents.scorer.ways import BY_ANY_LINE, N_KINDS_OF_WAY, find_ways
from baselines.search.sites import survey_sites

MOST_JOBS_FOR_PAIRS = 10
NO_TIES_WEIGHT = 0.05  # in the blend: load is better off on its normal lines
STORED_VALUE = 0.08  # of the dearest load's cost: a stored kWh that relieves a limit
DROP_SPAN_STEPS = 8.0  # over which the charge for dropping load is spread
SAME_SHARE = 1e-9  # of the cost of all load: measures that differ by less are equal


class Standing(NamedTuple):
    """The outage with some jobs done."""

    outage: Outage
    limits: float  # what those cost, for an hour


@kernel
def survey_coming_load(world: r.World, state: r.State, pad: Pad) -> None:
    """Give the estimate in `pad` the buses of `world` in the step `state`, with their coming load."""
    begin_projection(world, state, pad.command, pad.operation, pad.work)
    for index in range(len(world.loads)):
        result = pad.operation.loads[index]
        result.draw = pad.graph.coming_factors[world.loads[index].profile]
        result.demand_kw = result.draw * world.loads[index].p_kw
    for index in range(len(world.units)):
        pad.surveyed_values[index] = STORED_VALUE * world.rules[0].top_cost_per_kwh * can_run_out(world.units[index])
    survey = pad.screen.sketch.survey
    survey_sites(world, state, pad.operation, pad.work.first_unit, pad.surveyed_values, DROP_SPAN_STEPS, survey)


@kernel
def standing(world: r.World, pad: Pad, known: Standing) -> Standing:
    """That of `world` with the jobs that `pad` marks as done.

    Limits are estimated only where ties feed, and the outage is not that of `known`.
    """
    outage = find_regions(pad.graph, pad.regions)
    same = SAME_SHARE * world.rules[0].outage_cost_per_h
    if outage.no_ties - outage.grid < same:
        return Standing(outage=outage, limits=0.0)
    if abs(outage.no_ties - known.outage.no_ties) + abs(outage.grid - known.outage.grid) < same:
        return Standing(outage=outage, limits=known.limits)
    limits = limits_cost_per_h(world, pad.graph, pad.regions, pad.backfeed, pad.screen.sketch)
    return Standing(outage=outage, limits=limits)


@kernel
def _blend(found: Standing) -> float:
    outage = found.outage
    return (outage.firm + outage.stored) / 2 + found.limits + NO_TIES_WEIGHT * outage.no_ties


@kernel
def _with_each_turned(world: r.World, pad: Pad, slots: Array, before: Standing, gain: Record) -> None:
    """Fill a GAIN: what changes from `before` if these jobs, and no others, swap done for not done."""
    jobs = pad.graph.jobs
    for slot in slots:
        jobs[slot].is_done = not jobs[slot].is_done
    after = standing(world, pad, before)
    for slot in slots:
        jobs[slot].is_done = not jobs[slot].is_done
    gain.blend = _blend(before) - _blend(after)
    gain.limits = before.limits - after.limits
    gain.no_ties = before.outage.no_ties - after.outage.no_ties
    gain.grid = before.outage.grid - after.outage.grid
    gain.firm = before.outage.firm - after.outage.firm + gain.limits
    gain.stored = before.outage.stored - after.outage.stored + gain.limits


@kernel
def _credit(pad: Pad, members: Array, gain: Record, wait_min: float) -> None:
    """Let each job of a bundle keep its rates, where they are the best so far."""
    jobs = pad.graph.jobs
    work_min = 0.0
    for slot in members:
        work_min += jobs[slot].left_min
    before_min = work_min
    for slot in members:
        worth = pad.worths[slot]
        before_min -= jobs[slot].left_min
        worth.no_ties_rate = max(worth.no_ties_rate, gain.no_ties / work_min)
        worth.grid_rate = max(worth.grid_rate, gain.grid / work_min)
        worth.firm_rate = max(worth.firm_rate, gain.firm / work_min)
        worth.stored_rate = max(worth.stored_rate, gain.stored / work_min)
        if gain.blend / work_min > worth.blend_rate:
            worth.blend_rate = gain.blend / work_min
            worth.bundle_gain = gain.blend
            worth.bundle_min = work_min
            worth.bundle_jobs = len(members)
            worth.before_min = before_min
            worth.wait_min = wait_min


@kernel
def _list_left(graph: Graph, pad: Pad) -> int:
    n_left = 0
    for slot in range(len(graph.jobs)):
        if 0 < graph.jobs[slot].left_min < NEVER_MIN:
            pad.left_slots[n_left] = slot
            n_left += 1
            worth = pad.worths[slot]
            worth.blend_rate = -math.inf
            worth.no_ties_rate = worth.grid_rate = worth.firm_rate = worth.stored_rate = worth.gain_in_turn = 0.0
    return n_left


@kernel
def fresh_standing(world: r.World, pad: Pad) -> Standing:
    """The `standing` of `world` and `pad`, with none that is known."""
    unknown = Outage(no_ties=math.inf, grid=math.inf, firm=math.inf, stored=math.inf)
    return standing(world, pad, Standing(outage=unknown, limits=0.0))


@kernel
def _weigh_at_both_ends(world: r.World, faults: Array, pad: Pad, left: Array) -> None:
    """Each job as the very next to be done, and as the last. Neither depends on the crews, so once a step will do."""
    jobs = pad.graph.jobs
    gain = pad.own_gains[len(jobs)]
    n_new = 0
    for slot in left:
        if not pad.worths[slot].has_both_ends:
            pad.worths[slot].has_both_ends = True
            pad.members[n_new] = slot
            n_new += 1
    if n_new == 0:
        return
    new = pad.members[:n_new]
    for is_last in (False, True):
        for slot in range(len(jobs)):
            jobs[slot].is_done = jobs[slot].left_min < NEVER_MIN if is_last else not faults[slot].open
        before = fresh_standing(world, pad)
        for place in range(n_new):
            _with_each_turned(world, pad, new[place : place + 1], before, gain)
            if is_last:
                pad.worths[new[place]].gain_last = -gain.blend
            else:
                pad.worths[new[place]].gain_now = gain.blend


@kernel
def _weigh_pairs(world: r.World, pad: Pad, left: Array, before: Standing) -> None:
    gain = pad.own_gains[len(pad.graph.jobs)]
    pair = pad.members[:2]
    same = SAME_SHARE * world.rules[0].outage_cost_per_h
    for place in range(len(left)):
        for other in left[:place]:
            is_nearer = pad.own_gains[left[place]].blend > pad.own_gains[other].blend
            pair[0] = other if is_nearer else left[place]
            pair[1] = left[place] if is_nearer else other
            _with_each_turned(world, pad, pair, before, gain)
            if gain.blend > pad.own_gains[pair[0]].blend + pad.own_gains[pair[1]].blend + same:
                _credit(pad, pair, gain, 0.0)


@kernel
def _add_members(graph: Graph, first_hindrance: int, members: Array, n_members: int) -> int:
    index = first_hindrance
    while index != r.NONE:
        slot = graph.hindrances[index].slot
        is_new = graph.jobs[slot].left_min > 0
        for member in members[:n_members]:
            is_new &= member != slot
        if is_new:
            members[n_members] = slot
            n_members += 1
        index = graph.hindrances[index].next_here
    return n_members


@kernel
def _add_last_leg(graph: Graph, ways: Array, area: int, members: Array, n_members: int) -> int:
    """Add the jobs of an area, and of the gate by which its way arrives. Returns how many members there are then."""
    n_members = _add_members(graph, graph.areas[area].first_hindrance, members, n_members)
    if ways[area].gate == r.NONE:
        return n_members
    return _add_members(graph, graph.gates[ways[area].gate].first_hindrance, members, n_members)


@kernel
def _weigh_ways(world: r.World, pad: Pad, ways: Array, before: Standing) -> None:
    graph = pad.graph
    gain = pad.own_gains[len(graph.jobs)]
    n_areas = graph.sizes[0].n_areas
    for area in range(n_areas):
        pad.way_gains[area] = math.nan  # it is that of the area before it
        if not ways[area].work_min < NEVER_MIN or _add_last_leg(graph, ways, area, pad.members, 0) == 0:
            continue
        n_members = 0
        passed = area
        while passed != r.NONE:
            n_members = _add_last_leg(graph, ways, passed, pad.members, n_members)
            passed = ways[passed].from_area
        members = pad.members[:n_members]
        if n_members == 1:
            pad.way_gains[area] = pad.own_gains[members[0]].blend
            continue
        _with_each_turned(world, pad, members, before, gain)
        _credit(pad, members, gain, ways[area].wait_min)
        pad.way_gains[area] = gain.blend

    for area in range(n_areas):
        if math.isnan(pad.way_gains[area]):
            continue
        passed = ways[area].from_area
        while passed != r.NONE and math.isnan(pad.way_gains[passed]):
            passed = ways[passed].from_area
        added = pad.way_gains[area] - (0.0 if passed == r.NONE else pad.way_gains[passed])
        for slot in pad.members[: _add_last_leg(graph, ways, area, pad.members, 0)]:
            pad.worths[slot].gain_in_turn = max(pad.worths[slot].gain_in_turn, added)


@kernel
def weigh_jobs(world: r.World, state: r.State, pad: Pad, with_both_ends: bool) -> int:
    """Fill the `left_slots`, `own_gains` and `worths` of a pad, and return how many jobs are left.

    Args:
        world: The case.
        state: The step.
        pad: With its jobs timed, and after `survey_coming_load`.
        with_both_ends: Whether `gain_now` and `gain_last` are needed.
    """
    graph = pad.graph
    left = pad.left_slots[: _list_left(graph, pad)]
    if with_both_ends:
        _weigh_at_both_ends(world, state.faults, pad, left)
    for kind in range(N_KINDS_OF_WAY):
        find_ways(graph, kind, pad.ways[kind])

    for job in graph.jobs:
        job.is_done = job.left_min == 0
    before = fresh_standing(world, pad)
    from_grid = pad.ways[BY_ANY_LINE]
    for place in range(len(left)):
        fault = state.faults[left[place]]
        one_way = from_grid[graph.area_of_bus[fault.bus]]
        other_way = from_grid[graph.area_of_bus[fault.other_bus]]
        wait_min = one_way.wait_min if one_way.length_min < other_way.length_min else other_way.wait_min
        _with_each_turned(world, pad, left[place : place + 1], before, pad.own_gains[left[place]])
        _credit(pad, left[place : place + 1], pad.own_gains[left[place]], wait_min)
    if len(left) <= MOST_JOBS_FOR_PAIRS:
        _weigh_pairs(world, pad, left, before)
    for kind in range(N_KINDS_OF_WAY):
        _weigh_ways(world, pad, pad.ways[kind], before)
    return len(left)
