"""The balance of power over zones, with all phases together and no losses.

    all that goes into a section sums to 0,  for P and for Q
    |P|, |Q| <= carrying * all that the devices can give and take,  in each line that may be open or closed

A section is the nodes that are sure to be joined. How its power divides among the phases is a matter for `limits.py`.
"""

from collections import defaultdict

import numpy as np

from adn_env.planning import Groups
from adn_env.planning import records as r
from baselines.model.core import Model, Period, is_fixed, is_zero, rows
from baselines.model.parts import Term, reach_up_to

# Prices that only steer, for a kWh or a kvarh, as shares of the dearest load's cost.
TIE_BREAK = 1e-6  # of plans that cost the same, the one nearest the dispatch's own breaks the fewest limits
TRIPPED_SHUNT_PRICE = 10.0  # for leaving out a shunt that nothing can switch, as an island that stays dark does


def add_shunts(model: Model, period: Period) -> None:
    """Set the period's `shunts`. Each injects its power at 1 pu while it is on.

    Args:
        model: The model being built.
        period: With its islands.
    """
    block = model.block("shunts")
    view = model.frame.view
    for shunt, was_on in zip(rows(view.world.shunts), view.state.shunts_on.tolist(), strict=True):
        live = period.live[shunt.bus]
        if is_zero(live):
            period.shunts.append(int(was_on))
            continue
        on = block.choice(whole=shunt.switchable and period.whole)
        if not is_fixed(live):
            block.require(on <= live)
        period.shunts.append(on)

        p = -shunt.p_kw / model.base_kva
        q = shunt.q_kvar / model.base_kva
        period.inject(shunt.bus, p * on, q * on, reach_up_to(p, q))
        size = abs(complex(p, q))
        if shunt.switchable or shunt.has_control:
            _steer(model, period, TIE_BREAK, size * (live - on if was_on else on))
        else:
            _steer(model, period, TRIPPED_SHUNT_PRICE, size * (live - on))


def add_balance(model: Model, period: Period) -> None:
    """The rows at the top of this file.

    Args:
        model: The model being built.
        period: With all that its devices inject.
    """
    block = model.block("flows")
    most = float(np.abs(period.reach).sum())
    sections = Groups()
    for line, closed, carrying in zip(model.lines, period.closed, period.carrying, strict=True):
        if is_zero(carrying):
            continue
        if is_fixed(closed):
            sections.join(line.from_bus, line.to_bus)
            continue
        p = block.switched(-most, most, carrying)
        q = block.switched(-most, most, carrying)
        period.inject(line.from_bus, -p, -q)
        period.inject(line.to_bus, p, q)

    for terms_by_node in (period.p_in, period.q_in):
        terms_by_section: dict[object, list[Term]] = defaultdict(list)
        for node, terms in terms_by_node.items():
            terms_by_section[sections.find(node)] += terms
        for terms in terms_by_section.values():
            block.require(sum(terms) == 0)
    _break_ties(model, period)


def _break_ties(model: Model, period: Period) -> None:
    """As in the dispatch, sun and wind are used, and local units charge or give kvar only for a reason."""
    block = model.block("flows")
    for unit, give, take, q in zip(model.units, period.give, period.take, period.q, strict=True):
        if unit.kind == r.SUBSTATION:
            continue
        if unit.kind in r.RENEWABLE_KINDS:
            _steer(model, period, TIE_BREAK, -give)
        _steer(model, period, 2 * TIE_BREAK, take + block.excess(q, -q))


def _steer(model: Model, period: Period, price: float, power: Term) -> None:
    if not is_fixed(power):
        model.penalties.append(price * model.rules.top_cost_per_kwh * model.base_kva * period.hours * power)
