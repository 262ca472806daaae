"""Served shares, breakers, cold-load pickup, demand response and shunts."""

from typing import Any

from adn_env.planning import UNLIMITED, cold_after
from baselines.model.core import Model, Period, Term, is_fixed, is_zero, rows


def add_responses(model: Model) -> None:
    """Least and greatest duration, and the number of calls."""
    block, view = model.block("demand_response"), model.frame.view
    for response, now in zip(rows(view.world.responses), rows(view.state.responses), strict=True):
        calls_left = response.max_calls - now.calls
        active = [block.choice(period.whole) if calls_left > 0 or now.active_steps else 0 for period in model.periods]
        last: Term = int(now.active_steps > 0)
        starts = []
        for period, on in zip(model.periods, active, strict=True):
            period.responses.append(on)
            if model.frame.relaxed or is_fixed(on):
                continue
            starts.append(block.excess(on - last))
            last, later = on, model.periods[period.index :]
            block.require(
                *(
                    active[other.index] >= starts[-1]
                    for other in later
                    if other.start < period.start + response.min_steps
                )
            )
            if now.active_steps and now.active_steps + period.start < response.min_steps:
                block.require(on >= 1)
            began = period.start - now.active_steps * (period.index == 0)
            too_long = next((other.index for other in later if other.end - began > response.max_steps), None)
            if too_long is not None:
                block.require(sum(active[period.index : too_long + 1]) <= too_long - period.index)
        if response.max_calls < UNLIMITED:
            block.require(sum(starts) <= calls_left)


def _zip_range(model: Model, impedance_share: float, current_share: float) -> tuple[float, float]:
    """The least and the most that voltage makes of a load: at the limits for a bound, and otherwise at the
    highest reference voltage."""
    highest_pu = (
        max(unit.v_pu for unit in model.units if unit.grid_forming) if impedance_share or current_share else 1.0
    )
    voltages = (model.rules.v_min_pu, model.rules.v_max_pu) if model.frame.relaxed else (highest_pu, highest_pu)
    low, high = (1 + impedance_share * (v_pu**2 - 1) + current_share * (v_pu - 1) for v_pu in voltages)
    return low, high


def _coldness(model: Model, index: int) -> list[float]:
    """By period. A load is taken to be served where its bus is sure to be live, and else as it is now."""
    rules, now, series = model.rules, model.load_states[index], []
    cold = now.cold
    for period in model.periods:
        live = period.live[model.loads[index].bus]
        share = live if is_fixed(live) else now.share
        series.append(cold)
        for _ in range(period.n_steps if rules.cold_extra else 0):
            cold = cold_after(cold, share, rules.cold_build, rules.cold_decay)
    return series


def _draw_after_responses(
    model: Model,
    period: Period,
    index: int,
    share: Term,
    most: float,
    responses: list[tuple[int, Any]],
) -> Term:
    """What a load draws, over its nominal size, if it would draw `most` when fully served. Calls are charged here.

    As in the simulator, the contracts that are called act in the case's order, each on what the earlier ones left.
    """
    load = model.loads[index]
    draw = most * share
    if not load.p_kw or is_zero(share):
        return draw
    demand_kw = period.demand[index] * model.base_kva
    contracted = 0.0
    for position, response in responses:
        size = min(response.p_kw / load.p_kw, most)
        if not size or is_zero(period.responses[position]):
            continue
        used = model.block("loads").product(share, 0.0, 1.0, period.responses[position])
        contracted += size
        if contracted > most:
            used = _lesser(model, period, used, draw / size, most / size)
        paid_kw = min(response.p_kw, size * load.p_kw, demand_kw)
        model.costs.append(response.cost_per_kwh * paid_kw * period.hours * used)
        draw = draw - size * used
    return draw


def _lesser(model: Model, period: Period, called: Term, left: Term, most_left: float) -> Term:
    """The part of a contract that is used: the lesser of what is called, 0 to 1, and what is left of the load."""
    block = model.block("demand_response")
    used = block.var()
    runs_out = block.choice(period.whole)
    block.require(
        used <= called,
        used <= left,
        used >= called - runs_out,
        used >= left - most_left * (1 - runs_out),
    )
    return used


def add_load(model: Model, index: int, responses: list[tuple[int, Any]]) -> None:
    block, frame, rules, load, base = (
        model.block("loads"),
        model.frame,
        model.rules,
        model.loads[index],
        model.base_kva,
    )
    p_range = _zip_range(model, load.p_impedance_share, load.p_current_share)
    q_range = _zip_range(model, load.q_impedance_share, load.q_current_share)
    kept = frame.keep_restored == "all" or (frame.keep_restored == "whole" and load.all_or_nothing)
    last: Term = model.load_states[index].share
    for period, cold in zip(model.periods, _coldness(model, index), strict=True):
        live, demand_kw = period.live[load.bus], period.demand[index] * base
        if frame.all_live or is_zero(live):
            share = live
        else:
            share = block.choice(load.all_or_nothing and period.whole)
            block.require(is_fixed(live) or share <= live)
        model.costs.append(load.cost_per_kwh * demand_kw * period.hours * (1 - share))
        if rules.drop_cost_per_kw and not is_zero(last):
            model.costs.append(rules.drop_cost_per_kw * demand_kw * block.excess(last - share))
        if kept and period.index:
            block.require(share >= last)
        most = period.design_demand[index] * base / load.p_kw if load.p_kw else 1.0
        last = share
        draw = _draw_after_responses(model, period, index, share, most, responses)
        warm = 1 + rules.cold_extra * (1.0 if frame.relaxed else cold)
        p, q = load.p_kw / base, load.q_kvar / base
        p_most, q_most = p * most * warm * p_range[1], q * most * warm * q_range[1]
        period.share.append(share)
        period.draw.append(draw * warm)
        if frame.relaxed and not is_zero(share):
            taken = [
                block.switched(low * most, high * warm * most, draw / max(most, 1e-9))
                for low, high in (p_range, q_range)
            ]
        else:
            taken = [warm * high * draw for _, high in (p_range, q_range)]
        if not is_zero(share):
            period.inject(load.bus, -p * taken[0], -q * taken[1], (-p_most, 0, min(-q_most, 0), max(-q_most, 0)))


def add_shunts(model: Model, period: Period, v_sq_range: tuple[float, float]) -> None:
    block = model.block("shunts")
    for shunt in rows(model.frame.view.world.shunts):
        live = period.live[shunt.bus]
        on = block.choice(period.whole) if shunt.switchable and not is_zero(live) else int(not shunt.switchable)
        block.require(is_fixed(on) or is_fixed(live) or on <= live)
        v_sq = block.product(period.v_sq[shunt.bus], *v_sq_range, on, live)
        p, q = -shunt.p_kw / model.base_kva, shunt.q_kvar / model.base_kva
        p_most, q_most = p * v_sq_range[1], q * v_sq_range[1]
        period.inject(shunt.bus, p * v_sq, q * v_sq, (min(p_most, 0), max(p_most, 0), min(q_most, 0), max(q_most, 0)))
        period.shunts.append(on)
