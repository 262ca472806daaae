"""Served shares, breakers, cold-load pickup and shunts.

With the numbers of Xin et al. (2022), then of Sekhavatmanesh and Cherkaoui:

    0 <= share <= live, and a load behind a breaker has 0 or 1                     (10)           (17)
    share[t] >= share[t - 1], for the loads that `Frame.keep_restored` names       (12)           (18)
    cost = value * demand * h * (1 - share)                                        (34)           (2)
    P = P_nominal * draw * cold_factor * zip_p,   and Q likewise                   (11), (25), (26)

`draw` is the served demand over its nominal size, less demand response.

Departures: Xin's (12) is on the share, since it cannot hold in kW when demand falls. Dropping load that was served,
max(share[t - 1] - share[t], 0), costs what the simulator charges. Cold-load pickup is added. To keep the rows linear, a
plan takes the ZIP factors at one voltage, and the cold factor from a guess of what is served.
"""

from typing import NamedTuple

from adn_env.planning import cold_after
from baselines.model.core import Model, Period, Row, is_fixed, is_zero, rows
from baselines.model.firm import firm_loads
from baselines.model.flow import v_sq_range
from baselines.model.parts import Power, Range, Term, reach_up_to
from baselines.model.responses import Contract, draw_after_responses

LEAST_DRAW = 1e-9  # stands for 0 in a divisor
FULLY_COLD = 1.0  # on the scale of a load's `cold`


class _Demand(NamedTuple):
    """Of one load in one period, if all of it is served."""

    full_draw: float  # over its nominal size
    cold_factor: float  # what cold-load pickup multiplies that by
    peak: Power  # the most that it then takes, in per unit


def add_loads(model: Model, contracts: list[list[Contract]]) -> None:
    """Add each load to `share`, `draw` and its bus's balance in each period, and charge for what is not served.

    Args:
        model: With its islands and its calls of demand response.
        contracts: By load, its demand response.
    """
    demands = [_demands(model, index) for index in range(len(model.loads))]
    # A load that must stay restored could not be shed after a period in which it was firm.
    has_firm_loads = model.has_zones and model.frame.keep_restored == "none"
    for period in model.periods:
        period.is_firm = [False] * len(model.loads)
        if has_firm_loads:
            period.is_firm = firm_loads(model, period, [demand[period.index].peak for demand in demands]).tolist()
    for index in range(len(model.loads)):
        _add_load(model, index, demands[index], contracts[index])


def _demands(model: Model, index: int) -> list[_Demand]:
    """Of one load, by period."""
    load = model.loads[index]
    p_zip = _zip_range(model, load.p_impedance_share, load.p_current_share)
    q_zip = _zip_range(model, load.q_impedance_share, load.q_current_share)
    p_nominal = load.p_kw / model.base_kva
    q_nominal = load.q_kvar / model.base_kva
    demands = []
    for period, cold_factor in zip(model.periods, _cold_factors(model, index), strict=True):
        full_draw = period.design_demand[index] * model.base_kva / load.p_kw if load.p_kw else 1.0
        most_p = p_nominal * full_draw * cold_factor * p_zip.high
        most_q = q_nominal * full_draw * cold_factor * q_zip.high
        demands.append(_Demand(full_draw, cold_factor, Power(most_p, most_q)))
    return demands


def _add_load(model: Model, index: int, demands: list[_Demand], contracts: list[Contract]) -> None:
    load = model.loads[index]
    p_zip = _zip_range(model, load.p_impedance_share, load.p_current_share)
    q_zip = _zip_range(model, load.q_impedance_share, load.q_current_share)
    p_nominal = load.p_kw / model.base_kva
    q_nominal = load.q_kvar / model.base_kva
    share_before: Term = model.load_states[index].share
    for period, demand in zip(model.periods, demands, strict=True):
        share = 1 if period.is_firm[index] else _add_share(model, period, index, share_before)
        share_before = share
        draw = draw_after_responses(model, period, index, share, demand.full_draw, contracts)
        period.share.append(share)
        period.draw.append(draw * demand.cold_factor)
        if is_zero(share):
            continue
        p_taken = _taken(model, draw, demand.full_draw, demand.cold_factor, p_zip)
        q_taken = _taken(model, draw, demand.full_draw, demand.cold_factor, q_zip)
        reach = reach_up_to(-demand.peak.p, -demand.peak.q)
        period.inject(load.bus, -p_nominal * p_taken, -q_nominal * q_taken, reach)


def _add_share(model: Model, period: Period, index: int, share_before: Term) -> Term:
    """The part of a load that is served, with the costs of the rest and of dropping any."""
    block = model.block("loads")
    load = model.loads[index]
    live = period.live[load.bus]
    if model.frame.all_live or is_zero(live):
        share = live
    else:
        share = block.choice(whole=load.all_or_nothing and period.whole)
        if not is_fixed(live):
            block.require(share <= live)

    demand_kw = period.demand[index] * model.base_kva
    model.costs.append(load.cost_per_kwh * demand_kw * period.hours * (1 - share))
    if model.rules.drop_cost_per_kw and not is_zero(share_before):
        dropped = block.excess(share_before - share)
        model.costs.append(model.rules.drop_cost_per_kw * demand_kw * dropped)
    if period.index > 0 and _is_kept_restored(model, load):
        block.require(share >= share_before)
    return share


def _is_kept_restored(model: Model, load: Row) -> bool:
    if model.frame.keep_restored == "whole":
        return load.all_or_nothing
    return model.frame.keep_restored == "all"


def _taken(model: Model, draw: Term, full_draw: float, cold_factor: float, zip_range: Range) -> Term:
    """P or Q over its nominal size. A bound allows all from warm at the least ZIP factor to cold at the most."""
    if not model.frame.relaxed:
        return cold_factor * zip_range.high * draw
    return model.block("loads").switched(
        low=zip_range.low * full_draw,
        high=zip_range.high * cold_factor * full_draw,
        on=draw / max(full_draw, LEAST_DRAW),
    )


def zip_factor(impedance_share: Term, current_share: Term, v_pu: float) -> Term:
    """A load's power over that at 1 pu, by Xin et al. (2022), (25) and (26):  1 + Z (v^2 - 1) + I (v - 1).

    Args:
        impedance_share: Z, the part that is a constant impedance. It may be an array.
        current_share: I, the part that is a constant current. Likewise.
        v_pu: The voltage.
    """
    return 1 + impedance_share * (v_pu**2 - 1) + current_share * (v_pu - 1)


def _zip_range(model: Model, impedance_share: float, current_share: float) -> Range:
    """For a bound, the ZIP factors at the voltage limits. For a plan, that at the highest reference voltage."""
    if not impedance_share and not current_share:
        return Range(low=1.0, high=1.0)
    if model.frame.relaxed:
        return Range(
            low=zip_factor(impedance_share, current_share, model.rules.v_min_pu),
            high=zip_factor(impedance_share, current_share, model.rules.v_max_pu),
        )
    highest_pu = max(unit.v_pu for unit in model.units if unit.grid_forming)
    factor = zip_factor(impedance_share, current_share, highest_pu)
    return Range(low=factor, high=factor)


def _cold_factors(model: Model, index: int) -> list[float]:
    """By period, what cold-load pickup multiplies a load by:  1 + cold_extra * cold.

    The load is taken to be served where its bus is sure to be live, and else as it is now. A bound allows the most.
    """
    rules = model.rules
    if model.frame.relaxed or not rules.cold_extra:
        return [1 + rules.cold_extra * FULLY_COLD] * len(model.periods)
    now = model.load_states[index]
    cold = now.cold
    factors = []
    for period in model.periods:
        factors.append(1 + rules.cold_extra * cold)
        live = period.live[model.loads[index].bus]
        share = live if is_fixed(live) else now.share
        for _ in range(period.n_steps):
            cold = cold_after(cold, share, rules.cold_build, rules.cold_decay)
    return factors


def add_shunts(model: Model, period: Period) -> None:
    """Set the period's `shunts`. Each is an admittance, which injects  on * v_sq * (its power at 1 pu).

    Args:
        model: The model being built.
        period: With its voltages.
    """
    block = model.block("shunts")
    low, high = v_sq_range(model)
    for shunt in rows(model.frame.view.world.shunts):
        live = period.live[shunt.bus]
        on: Term
        if not shunt.switchable:
            on = 1
        elif is_zero(live):
            on = 0
        else:
            on = block.choice(period.whole)
            if not is_fixed(live):
                block.require(on <= live)
        period.shunts.append(on)

        v_sq = block.product(period.v_sq[shunt.bus], low=low, high=high, on=on, whole=live)
        p = -shunt.p_kw / model.base_kva
        q = shunt.q_kvar / model.base_kva
        period.inject(shunt.bus, p * v_sq, q * v_sq, reach_up_to(p * high, q * high))
