"""Plain facts about each job that waits for a crew: how long it takes, and how much load it would bring back.

They come from the graph and from sums of kW, with no power flow and no limits. Jobs that have a crew count as done.
Load, sun and wind are the means that the profiles give for the next `OUTLOOK_H`, in which the repairs will pay.

    rate of some jobs = (outage cost now - outage cost once they are done) / their minutes

That is found for each job alone, and for each *chain*: a job with those before it on its way from a substation.
"""

from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, Record, kernel, record
from adn_env.core.intrinsics import laid_over
from adn_env.core.structures import flatten, join, separate
from adn_env.envs import features as f
from adn_env.envs.job_ways import Ways, find_ways, new_ways, place_jobs
from adn_env.envs.stepping import state_of
from adn_env.grid.topology import can_operate, isolate_faults
from adn_env.sim.crews import is_free, needs_crew
from adn_env.uncertainty.forecasts import available_kw_of, demand_kw_of

OUTLOOK_H = 8.0
RATION_H = 4.0  # stored energy and fuel count as the power that would use them up in this time
# These two were chosen on validation and training seeds of `ieee33-storm`.
FIRM_SHARE = 0.5  # of a local unit's power, the part that is counted on
BACK_FED_SHARE = 0.07  # of the load that only ties reach, the part that is taken to be shed
TINY_RATE = 1e-12  # in place of a zero that is divided by

RATES = record(normal=float, tied=float, supplied=float, likely=float)  # by each cost of an Outage, and by `_likely`
SUPPLY = record(
    p_kw=float,  # that the units of an island have left to give
    is_held=bool,  # one of them can hold its voltage
)


class Outage(NamedTuple):
    """What the load that is out costs in an hour, by three counts."""

    normal: float  # the load that no substation reaches with the switches as normal
    tied: float  # that none reaches with any tie
    supplied: float  # the same, less what each island can serve itself, the dearest first


class Survey(NamedTuple):
    """Room to work in."""

    ways: Ways
    supposed: r.State  # with the mean load and weather to come, and some jobs done
    factors: Array  # by profile, its mean
    alone: Array  # RATES by slot
    in_chain: Array  # likewise
    sets: Array  # disjoint sets of buses; the last element is the upstream grid
    supplies: Array  # a SUPPLY by element of `sets`
    dearest_first: Array  # the loads


def new_survey(world: r.World) -> Survey:
    """A Survey with room for `world`."""
    return Survey(
        ways=new_ways(world),
        supposed=r.empty_state(world),
        factors=np.zeros(world.profiles.shape[1]),
        alone=np.zeros(r.n_fault_slots(world), RATES),
        in_chain=np.zeros(r.n_fault_slots(world), RATES),
        sets=np.zeros(len(world.buses) + 1, np.int64),
        supplies=np.zeros(len(world.buses) + 1, SUPPLY),
        dearest_first=np.argsort(-world.loads["cost_per_kwh"], kind="stable"),
    )


@kernel
def _dark_cost_per_h(world: r.World, state: r.State, sets: Array) -> float:
    cost_per_h = 0.0
    for index in range(len(world.loads)):
        load = world.loads[index]
        if sets[load.bus] != sets[-1]:
            cost_per_h += state.loads[index].demand_kw * load.cost_per_kwh
    return cost_per_h


@kernel
def _served_by_islands_per_h(world: r.World, survey: Survey) -> float:
    """The outage cost that the islands of `survey.sets` spare, without a substation."""
    state = survey.supposed
    sets = survey.sets
    for supply in survey.supplies:
        supply.p_kw = 0.0
        supply.is_held = False
    for index in range(len(world.units)):
        unit = world.units[index]
        now = state.units[index]
        if unit.kind == r.SUBSTATION or sets[now.bus] == sets[-1] or state.buses[now.bus].dead:
            continue
        supply = survey.supplies[sets[now.bus]]
        supply.p_kw += FIRM_SHARE * now.available_kw
        supply.is_held |= unit.grid_forming

    spared_per_h = 0.0
    for index in survey.dearest_first:
        load = world.loads[index]
        supply = survey.supplies[sets[load.bus]]
        if supply.is_held:
            served_kw = min(supply.p_kw, state.loads[index].demand_kw)
            supply.p_kw -= served_kw
            spared_per_h += served_kw * load.cost_per_kwh
    return spared_per_h


@kernel
def _outage(world: r.World, survey: Survey) -> Outage:
    """That of `survey.supposed`."""
    supposed = survey.supposed
    sets = survey.sets
    isolate_faults(world, supposed, sets)
    separate(sets)
    for index in range(len(world.units)):
        unit = world.units[index]
        if unit.kind == r.SUBSTATION and not (supposed.units[index].failed or supposed.buses[unit.bus].dead):
            join(sets, unit.bus, len(sets) - 1)
    for index in range(len(world.lines)):
        line = world.lines[index]
        if line.normally_closed and not supposed.lines[index].blocked:
            join(sets, line.from_bus, line.to_bus)
    flatten(sets)
    normal = _dark_cost_per_h(world, supposed, sets)

    for index in range(len(world.lines)):
        line = world.lines[index]
        if not line.normally_closed and can_operate(world.lines, supposed.lines, index):
            join(sets, line.from_bus, line.to_bus)
    flatten(sets)
    tied = _dark_cost_per_h(world, supposed, sets)
    return Outage(normal=normal, tied=tied, supplied=tied - _served_by_islands_per_h(world, survey))


@kernel
def _suppose_outlook(world: r.World, state: r.State, survey: Survey) -> None:
    rules = world.rules[0]
    clock = state.clock[0]
    n_steps = max(min(int(OUTLOOK_H / rules.step_h), rules.n_steps - clock.step), 1)
    first_row = clock.start_step + clock.step
    for profile in range(len(survey.factors)):
        survey.factors[profile] = 0.0
        for row in range(first_row, first_row + n_steps):
            survey.factors[profile] += world.profiles[row, profile] / n_steps
    for index in range(len(world.loads)):
        survey.supposed.loads[index].demand_kw = demand_kw_of(rules, world.loads[index], survey.factors, 0.0)
    for index in range(len(world.units)):
        unit = world.units[index]
        now = state.units[index]
        p_kw = available_kw_of(rules, clock, unit, survey.factors, 0.0)
        if unit.capacity_kwh > 0:
            p_kw = min(p_kw, max(now.energy_kwh - unit.min_kwh, 0.0) / RATION_H)
        survey.supposed.units[index].available_kw = p_kw
        survey.supposed.units[index].bus = now.bus


@kernel
def _suppose_jobs_left(state: r.State, survey: Survey) -> None:
    for index in range(len(state.lines)):  # a tie that is closed needs no operation
        survey.supposed.lines[index].operations = 0 if state.lines[index].closed else state.lines[index].operations
    for slot in range(len(state.faults)):
        fault = survey.supposed.faults[slot]
        fault.kind = state.faults[slot].kind
        fault.element = state.faults[slot].element
        fault.bus = state.faults[slot].bus
        fault.open = survey.ways.jobs[slot].is_left


@kernel
def _likely(outage: Outage) -> float:
    """One cost from the three."""
    return outage.supplied + BACK_FED_SHARE * (outage.normal - outage.tied)


@kernel
def _raise_rates(rates: Record, before: Outage, after: Outage, minutes: float) -> None:
    rates.normal = max(rates.normal, (before.normal - after.normal) / minutes)
    rates.tied = max(rates.tied, (before.tied - after.tied) / minutes)
    rates.supplied = max(rates.supplied, (before.supplied - after.supplied) / minutes)
    rates.likely = max(rates.likely, (_likely(before) - _likely(after)) / minutes)


@kernel
def _rate_each_job(world: r.World, survey: Survey, before: Outage) -> None:
    for slot in range(len(survey.alone)):
        alone = survey.alone[slot]
        in_chain = survey.in_chain[slot]
        alone.normal = alone.tied = alone.supplied = alone.likely = 0.0
        in_chain.normal = in_chain.tied = in_chain.supplied = in_chain.likely = 0.0
        job = survey.ways.jobs[slot]
        if job.is_left:
            survey.supposed.faults[slot].open = False
            after = _outage(world, survey)
            survey.supposed.faults[slot].open = True
            _raise_rates(alone, before, after, job.minutes)
            _raise_rates(in_chain, before, after, job.minutes)


@kernel
def _rate_chains(world: r.World, survey: Survey, before: Outage) -> None:
    """Each job on a way ends a chain."""
    jobs = survey.ways.jobs
    for last in range(len(jobs)):
        if not jobs[last].is_on_way or jobs[last].before == r.NONE:
            continue
        minutes = 0.0
        slot = last
        while slot != r.NONE:
            survey.supposed.faults[slot].open = False
            minutes += jobs[slot].minutes
            slot = jobs[slot].before
        after = _outage(world, survey)
        slot = last
        while slot != r.NONE:
            survey.supposed.faults[slot].open = True
            _raise_rates(survey.in_chain[slot], before, after, minutes)
            slot = jobs[slot].before


@kernel
def _add_costs_behind(world: r.World, state: r.State, ways: Ways, table: Array) -> None:
    for index in range(len(world.loads)):
        load = world.loads[index]
        share = state.loads[index].demand_kw * load.cost_per_kwh / world.rules[0].outage_cost_per_h
        slot = ways.buses[load.bus].last_job
        while slot != r.NONE:
            table[slot].cost_behind = min(table[slot].cost_behind + share * table[slot].waiting, 1.0)
            slot = ways.jobs[slot].before


@kernel
def _write_rates(survey: Survey, table: Array) -> None:
    full_scale = best_rate = TINY_RATE
    for slot in range(len(table)):
        in_chain = survey.in_chain[slot]
        if table[slot].waiting:
            full_scale = max(full_scale, in_chain.normal + in_chain.tied + in_chain.supplied)
            best_rate = max(best_rate, in_chain.likely)
    for slot in range(len(table)):
        seen = table[slot]
        if seen.waiting:
            seen.normal_rate = survey.alone[slot].normal / full_scale
            seen.tied_rate = survey.alone[slot].tied / full_scale
            seen.supplied_rate = survey.alone[slot].supplied / full_scale
            seen.rate = survey.alone[slot].likely / best_rate
            seen.chain_rate = survey.in_chain[slot].likely / best_rate
            seen.normal_chain_rate = survey.in_chain[slot].normal / full_scale
            seen.tied_chain_rate = survey.in_chain[slot].tied / full_scale
            seen.supplied_chain_rate = survey.in_chain[slot].supplied / full_scale


@kernel
def _is_any_free(crews: Array) -> bool:
    for index in range(len(crews)):  # noqa: SIM110 (kernels have no generators)
        if is_free(crews, index):
            return True
    return False


@kernel
def _write_facts(world: r.World, state: r.State, survey: Survey, table: Array) -> None:
    ways = survey.ways
    place_jobs(world, state, ways)
    n_waiting = 0
    for slot in range(len(table)):
        if ways.jobs[slot].is_left and needs_crew(state.faults[slot]):
            n_waiting += 1
            table[slot].waiting = 1.0
            table[slot].time = min(ways.jobs[slot].minutes / f.LONG_MIN, 1.0)
    if n_waiting == 0:
        return

    _suppose_jobs_left(state, survey)
    _suppose_outlook(world, state, survey)
    before = _outage(world, survey)
    _rate_each_job(world, survey, before)
    find_ways(world, state, ways, with_ties=False)
    _add_costs_behind(world, survey.supposed, ways, table)
    _rate_chains(world, survey, before)
    find_ways(world, state, ways, with_ties=True)
    _rate_chains(world, survey, before)
    _write_rates(survey, table)


@kernel
def write_job_facts(world: r.World, states: r.State, survey: Survey, tables: Array) -> None:
    """Write the table `job_facts`.

    Args:
        world: The case.
        states: The episodes' States, stacked.
        survey: From `new_survey`.
        tables: By episode, the flat table, to be filled.
    """
    tables[:] = 0.0
    for episode in range(len(tables)):
        if _is_any_free(states.crews[episode]):
            _write_facts(world, state_of(states, episode), survey, laid_over(tables[episode], f.JOB_FACTS))
