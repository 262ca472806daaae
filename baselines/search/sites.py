"""What the estimate knows of each bus: its demand, and the ways to lower it. None of it depends on the topology."""

import math
from typing import NamedTuple

from adn_env.planning import Array, Record, kernel, record
from adn_env.planning import records as r
from baselines.search.score import price_per_kwh

REMEDIES_PER_UNIT = 2  # its active and its reactive power
NO_FORMER = 2**30  # the precedence of a bus where no unit can hold a voltage

# A bus. Costs are for one step.
SITE = record(
    p_kw=float,  # what its loads and shunts take at 1 pu, if all is served
    q_kvar=float,  # the same for reactive power
    dark_cost=float,  # of serving none of it
    first_remedy=int,  # its remedies are `remedies[first_remedy:end_remedy]`
    end_remedy=int,  # one past the last
    precedence=int,  # of its first grid-forming unit, in `world.formers`; the lowest in an island is its reference
    u_held=float,  # the squared voltage that this unit holds, pu^2
    is_substation=bool,  # a working one is here
    supply_kva=float,  # the most that the substation gives
    cost_per_kw=float,  # of the substation's energy
)

# A way to lower a bus's demand: shedding a load, or running a unit. Any share of it can be used.
REMEDY = record(
    p_kw=float,  # that all of it takes off the demand
    q_kvar=float,  # the same for reactive power
    cost=float,  # of all of it, for one step
)


class Survey(NamedTuple):
    """The buses in one step."""

    sites: Array  # SITE, by bus
    remedies: Array  # REMEDY


@kernel
def survey_sites(
    world: r.World,
    state: r.State,
    operation: r.Operation,
    first_unit: Array,
    energy_value_per_kwh: Array,
    span_steps: float,
    survey: Survey,
) -> None:
    """Describe every bus.

    Args:
        world: The case.
        state: The step.
        operation: Any projection in that step. It says what each load would draw and each unit can give.
        first_unit: By bus, as that projection left it in its Workspace.
        energy_value_per_kwh: By unit, what its stored energy is worth.
        span_steps: The charge for dropping a load is spread over this many steps.
        survey: To be filled.
    """
    rules = world.rules[0]
    power_factor = _power_factor(world.loads)
    n_remedies = 0
    for bus in range(len(world.buses)):
        site = survey.sites[bus]
        _clear(site, n_remedies)

        index = world.buses[bus].first_load
        while index != r.NONE:
            load = world.loads[index]
            drop_per_kw = state.loads[index].share * rules.drop_cost_per_kw / span_steps
            _add_load(site, survey.remedies, load, operation.loads[index], rules.step_h, drop_per_kw)
            index = load.next_at_bus

        index = world.buses[bus].first_shunt
        while index != r.NONE:
            shunt = world.shunts[index]
            if operation.shunts_on[index]:
                site.p_kw += shunt.p_kw
                site.q_kvar -= shunt.q_kvar
            index = shunt.next_at_bus

        index = first_unit[bus]
        while index != r.NONE:
            unit = world.units[index]
            result = operation.units[index]
            cost_per_kwh = price_per_kwh(unit, energy_value_per_kwh[index])
            _add_unit(site, survey.remedies, unit, result.p_high_kw, cost_per_kwh * rules.step_h, power_factor)
            index = result.next_at_bus
        n_remedies = site.end_remedy
    _mark_formers(world.formers, world.units, operation.units, survey.sites)


@kernel
def _power_factor(loads: Array) -> float:
    """Of all nominal load together."""
    p_kw = 0.0
    q_kvar = 0.0
    for load in loads:
        p_kw += load.p_kw
        q_kvar += load.q_kvar
    return p_kw / math.hypot(p_kw, q_kvar) if p_kw > 0 else 1.0


@kernel
def _clear(site: Record, first_remedy: int) -> None:
    site.p_kw = site.q_kvar = site.dark_cost = 0.0
    site.first_remedy = site.end_remedy = first_remedy
    site.precedence = NO_FORMER
    site.is_substation = False


@kernel
def _add_remedy(site: Record, remedies: Array, p_kw: float, q_kvar: float, cost: float) -> None:
    if p_kw == 0 and q_kvar == 0:
        return
    remedy = remedies[site.end_remedy]
    remedy.p_kw = p_kw
    remedy.q_kvar = q_kvar
    remedy.cost = cost
    site.end_remedy += 1


@kernel
def _add_load(site: Record, remedies: Array, load: Record, result: Record, step_h: float, drop_per_kw: float) -> None:
    p_kw = result.draw * load.p_kw
    q_kvar = result.draw * load.q_kvar
    shed_cost = result.demand_kw * (load.cost_per_kwh * step_h + drop_per_kw)
    site.p_kw += p_kw
    site.q_kvar += q_kvar
    site.dark_cost += shed_cost
    _add_remedy(site, remedies, p_kw, q_kvar, shed_cost)


@kernel
def _add_unit(
    site: Record,
    remedies: Array,
    unit: Record,
    most_kw: float,
    cost_per_kw: float,
    power_factor: float,
) -> None:
    """A grid-forming unit must supply reactive load too, so its rating is shared out at the loads' power factor."""
    if unit.kind == r.SUBSTATION:
        site.is_substation = True
        site.supply_kva = min(unit.rating_kva, most_kw / power_factor)
        site.cost_per_kw = cost_per_kw
        return
    p_kw = min(most_kw, unit.rating_kva * (power_factor if unit.grid_forming else 1.0))
    q_kvar = min(unit.q_max_kvar, math.sqrt(unit.rating_kva**2 - p_kw**2))
    if unit.max_q_per_p < math.inf:
        q_kvar = min(q_kvar, unit.max_q_per_p * p_kw)
    _add_remedy(site, remedies, p_kw=p_kw, q_kvar=0.0, cost=cost_per_kw * p_kw)
    _add_remedy(site, remedies, p_kw=0.0, q_kvar=q_kvar, cost=0.0)


@kernel
def _mark_formers(formers: Array, units: Array, unit_results: Array, sites: Array) -> None:
    for precedence in range(len(formers)):
        unit = units[formers[precedence]]
        result = unit_results[formers[precedence]]
        if not result.available:
            continue
        site = sites[result.bus]
        holds_voltage = unit.kind == r.SUBSTATION or not site.is_substation
        if holds_voltage and site.precedence == NO_FORMER:
            site.precedence = precedence
            site.u_held = unit.v_pu**2
