"""Demand response: when each contract is called, and what that takes off its load.

With the mobile storage paper's numbers:

    start[t] >= called[t] - called[t - 1]                                               (45)
    called[s] >= start[t], for each s that begins within the least duration of t        (48)
    not all of the periods that together pass the greatest duration are called          (47)
    sum over t of start[t] <= the calls left                                            (49)

A call that is under way counts towards both durations. A lower bound drops all these rows.

Departures: a call takes off all of its contract's power, where (44) allows any part, and it is paid for. A load may
have several contracts. As in the simulator, they act in the case's order, each on what the earlier ones left.
"""

from typing import NamedTuple

from adn_env.planning import UNLIMITED
from baselines.model.core import Model, Period, Row, is_zero, rows
from baselines.model.parts import Term


class Contract(NamedTuple):
    """One of a load's demand response contracts."""

    position: int  # in `World.responses` and `Period.responses`
    p_kw: float  # the most that a call takes off the load
    cost_per_kwh: float  # of what it takes off


def contracts_by_load(model: Model) -> list[list[Contract]]:
    """For each load of `model`, its contracts in the case's order."""
    by_load: list[list[Contract]] = [[] for _ in model.loads]
    for position, response in enumerate(rows(model.frame.view.world.responses)):
        contract = Contract(position=position, p_kw=response.p_kw, cost_per_kwh=response.cost_per_kwh)
        by_load[response.load].append(contract)
    return by_load


def add_responses(model: Model) -> None:
    """Set `responses` in each period.

    Args:
        model: The model being built.
    """
    block = model.block("demand_response")
    view = model.frame.view
    for response, now in zip(rows(view.world.responses), rows(view.state.responses), strict=True):
        can_be_called = now.calls < response.max_calls or now.active_steps > 0
        called = [block.choice(period.whole) if can_be_called else 0 for period in model.periods]
        for period in model.periods:
            period.responses.append(called[period.index])
        if can_be_called and not model.frame.relaxed:
            _limit_calls(model, response, now, called)


def _limit_calls(model: Model, response: Row, now: Row, called: list[Term]) -> None:
    """The rows at the top of this file, for one contract."""
    block = model.block("demand_response")
    called_before: Term = int(now.active_steps > 0)
    starts = []
    for period in model.periods:
        start = block.excess(called[period.index] - called_before)
        starts.append(start)
        called_before = called[period.index]
        from_here = model.periods[period.index :]

        for other in from_here:
            if other.start < period.start + response.min_steps:
                block.require(called[other.index] >= start)
        if now.active_steps and now.active_steps + period.start < response.min_steps:
            block.require(called[period.index] >= 1)

        began_step = period.start
        if period.index == 0:
            began_step -= now.active_steps
        too_late = next((other for other in from_here if other.end - began_step > response.max_steps), None)
        if too_late is not None:
            too_long = called[period.index : too_late.index + 1]
            block.require(sum(too_long) <= len(too_long) - 1)
    if response.max_calls < UNLIMITED:
        block.require(sum(starts) <= response.max_calls - now.calls)


def draw_after_responses(
    model: Model,
    period: Period,
    index: int,
    share: Term,
    full_draw: float,
    contracts: list[Contract],
) -> Term:
    """What a load draws, over its nominal size. The calls are charged here.

        draw = full_draw * share - sum over contracts of size * used
        used = min(called * share, what the earlier contracts left / size)

    Args:
        model: The model being built.
        period: With its `responses`.
        index: The load, in `Model.loads`.
        share: The part of it that is served.
        full_draw: What it would draw if all were served and nothing called, over its nominal size.
        contracts: Its own.
    """
    load = model.loads[index]
    draw = full_draw * share
    if not contracts or not load.p_kw or is_zero(share):
        return draw
    demand_kw = period.demand[index] * model.base_kva
    contracted = 0.0
    for contract in contracts:
        called = period.responses[contract.position]
        size = min(contract.p_kw / load.p_kw, full_draw)
        if not size or is_zero(called):
            continue
        used = model.block("loads").product(share, low=0.0, high=1.0, on=called)
        contracted += size
        if contracted > full_draw:
            used = _lesser(model, period, used, left=draw / size, most_left=full_draw / size)
        paid_kw = min(contract.p_kw, size * load.p_kw, demand_kw)
        model.costs.append(contract.cost_per_kwh * paid_kw * period.hours * used)
        draw = draw - size * used
    return draw


def _lesser(model: Model, period: Period, called: Term, left: Term, most_left: float) -> Term:
    """The part of a contract that is used: the lesser of what is called, 0 to 1, and what is left of the load."""
    block = model.block("demand_response")
    used = block.var()
    runs_out = block.choice(period.whole)
    block.require(used <= called)
    block.require(used <= left)
    block.require(used >= called - runs_out)
    block.require(used >= left - most_left * (1 - runs_out))
    return used
