"""The CONTEXT of a question."""

import math

from adn_env.planning import Array, Record, kernel, laid_over
from adn_env.planning import records as r
from agents.scorer.areas import GRID, NEVER_MIN
from agents.scorer.features import FEEDER_SHARE, HOUR_MIN, LONG_MIN, TINY, F, squashed
from agents.scorer.pad import Pad
from agents.scorer.ways import BY_ANY_LINE, BY_NORMAL_LINES, LONGEST_MIN, Delay


@kernel
def horizon_left_min(rules: Record, clock: Record) -> float:
    """From the CLOCK `clock` to the horizon of `rules`."""
    return (rules.n_steps - clock.step) * rules.step_min


@kernel
def next_finish_min(jobs: Array) -> float:
    """Until the first of the `jobs` that are under way is expected to end."""
    soonest_min = NEVER_MIN
    for job in jobs:
        if job.wait_min > 0:
            soonest_min = min(soonest_min, job.wait_min)
    return soonest_min


@kernel
def describe_step(world: r.World, state: r.State, pad: Pad) -> None:
    """Give the context in `pad` the step `state` of `world`, and no region."""
    rules = world.rules[0]
    backlog_min = 0.0
    n_jobs = 0
    for job in pad.graph.jobs:
        if 0 < job.left_min < NEVER_MIN:
            backlog_min += job.left_min
            n_jobs += 1
    unserved_per_h = coming_kw = present_kw = 0.0
    for area in pad.graph.areas[: pad.graph.sizes[0].n_areas]:
        unserved_per_h += area.unserved_per_h
    for index in range(len(world.loads)):
        coming_kw += world.loads[index].p_kw * pad.graph.coming_factors[world.loads[index].profile]
        present_kw += state.loads[index].demand_kw

    n_crews = max(len(state.crews), 1)
    laid_over(pad.questions.context, F)[:] = 0
    seen = pad.questions.context[0]
    seen.time_left = squashed(horizon_left_min(rules, state.clock[0]), LONG_MIN)
    seen.backlog = squashed(backlog_min / n_crews, LONG_MIN)
    seen.next_finish = squashed(next_finish_min(pad.graph.jobs), HOUR_MIN)
    seen.n_jobs = squashed(n_jobs / n_crews, 2.0)
    seen.unserved = squashed(unserved_per_h, FEEDER_SHARE * rules.outage_cost_per_h)
    seen.load = min(coming_kw / rules.load_kw, 2.0)
    seen.load_trend = squashed(coming_kw - present_kw, FEEDER_SHARE * present_kw)
    seen.mixed_work = rules.mixed_work
    seen.has_phases = len(pad.operation.phases) > 0


@kernel
def delay_of(pad: Pad, region: int, kind: int) -> Delay:
    """Of the shortest way of a `kind` to a `region` of `pad`. With no ties, that of the longest to any area in it."""
    sign = -1.0 if kind == BY_NORMAL_LINES else 1.0
    least_min = math.inf
    delay = Delay(wait_min=LONGEST_MIN, work_min=LONGEST_MIN, spread_min=0.0)
    for area in range(pad.graph.sizes[0].n_areas):
        way = pad.ways[kind, area]
        if pad.regions.of_area[area] == region and way.work_min < NEVER_MIN and sign * way.length_min < least_min:
            least_min = sign * way.length_min
            delay = Delay(wait_min=way.wait_min, work_min=way.work_min, spread_min=way.spread_min)
    return delay


@kernel
def region_at(pad: Pad, bus: int) -> int:
    """The region of `pad` that `bus` is in."""
    return pad.regions.of_area[pad.graph.area_of_bus[bus]]


@kernel
def demand_kw_of(pad: Pad, region: int) -> float:
    """The coming demand of a `region` of `pad`."""
    demand_kw = 0.0
    for level_kw in pad.regions.demand_kw[region]:
        demand_kw += level_kw
    return demand_kw


@kernel
def describe_region(rules: Record, pad: Pad, region: int) -> None:
    """Add a `region` to the context in `pad`, in a case with these `rules`."""
    total = pad.regions.sums[region]
    demand_kw = demand_kw_of(pad, region)
    dearest_kw = pad.regions.demand_kw[region, 0] if len(pad.graph.cost_per_kwh) > 0 else 0.0
    to_grid = delay_of(pad, region, BY_ANY_LINE)
    to_normal = delay_of(pad, region, BY_NORMAL_LINES)
    seen = pad.questions.context[0]
    seen.on_grid = region == GRID
    seen.forms_grid = total.forms_grid > 0
    seen.region_cost = squashed(total.cost_per_h, FEEDER_SHARE * rules.outage_cost_per_h)
    seen.region_unserved = squashed(total.unserved_per_h, total.cost_per_h / 10)
    seen.dearest_share = dearest_kw / (demand_kw + TINY)
    seen.firm = squashed(total.firm_kw, demand_kw)
    seen.sun_trend = squashed(total.sun_change_kw, demand_kw / 5)
    seen.store_power = squashed(total.store_kw, demand_kw)
    seen.store_output = total.store_output_kw / (total.store_kw + TINY)
    seen.store_hours = squashed(total.stored_kwh, 2 * total.store_kw)
    seen.generating = squashed(total.generated_kw, demand_kw / 10)
    seen.grid_wait = squashed(to_grid.wait_min, HOUR_MIN)
    seen.grid_work = squashed(to_grid.work_min, LONG_MIN)
    seen.grid_spread = squashed(to_grid.spread_min, HOUR_MIN)
    seen.normal_wait = squashed(to_normal.wait_min, HOUR_MIN)
    seen.normal_work = squashed(to_normal.work_min, LONG_MIN)
