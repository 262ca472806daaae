"""Substations, generators, renewables, storage and SVCs: whether each is ready, and what it injects."""

import math
from typing import NamedTuple

from adn_env.planning import EMPTY_KWH, UNLIMITED
from adn_env.planning import records as r
from baselines.model.core import Model, Period, Row, is_fixed, is_zero
from baselines.model.parts import Power, Reach, Site, Term, reach_up_to
from baselines.model.ratings import limit_apparent_power

LAST_FUEL_KWH = 1e-2  # a plan leaves this much, since a generator with none gives no kvar and holds no island
FAST_FALL_PRICE = 2  # times the dearest load's cost, so that a plan sheds load before it outruns a ramp


class _Output(NamedTuple):
    """What a unit injects at one bus."""

    give: Term  # active power out
    take: Term  # active power in
    q: Term  # reactive power out


def readiness(model: Model, period: Period, index: int, dead: list[int], failed: list[int]) -> Term:
    """Whether a stationary unit can run.

    A generator needs fuel, and its bus must have been live throughout its start-up time: Sekhavatmanesh and Cherkaoui,
    (29). Theirs never form an island; one that can needs only a sound zone for that time.

    Args:
        model: The model being built.
        period: The periods before it have their islands.
        index: The unit, in `Model.units`.
        dead: The slots of the faults on its zone.
        failed: The slots of the faults on the unit itself.
    """
    block = model.block("start_up")
    unit = model.units[index]
    now = model.unit_states[index]
    if unit.kind != r.GENERATOR:
        return block.all_of(period.sound[slot] for slot in failed)
    if now.wait_steps > period.start or now.energy_kwh <= EMPTY_KWH:
        return 0
    starting = [other for other in model.periods[: period.index] if other.end > period.start - unit.startup_steps]
    if unit.grid_forming:
        return block.all_of(other.sound[slot] for other in starting for slot in dead)
    return block.all_of(other.live[unit.bus] for other in starting)


def add_output(model: Model, period: Period, index: int) -> None:
    """Add one unit to the period's `give`, `take` and `q`, and to the balance of each bus where it may be.

        0 <= give <= available * on,   0 <= take <= -p_min * on,   q_min * on <= q <= q_max * on
        |q| <= max_q_per_p * give
        (give - take, q) is within the unit's rating
        cost = price * give * h

    `on` is 1 if the unit is ready at a live bus. These are Xin et al. (2022), (18) to (22); the mobile storage paper,
    (12), (13), (21) to (23) and (25); Sekhavatmanesh and Cherkaoui, (26) and (28); Wan et al. (2022), (28) and (31).

    Args:
        model: The model being built.
        period: With its islands.
        index: The unit, in `Model.units`.
    """
    block = model.block("units")
    unit = model.units[index]
    reach = _planned_reach(model, period, index)
    outputs = []
    for bus, ready in period.sites[index].items():
        output = _add_output_at(model, period, Site(unit=index, bus=bus), ready, reach)
        if output is not None:
            outputs.append(output)
    give = sum(output.give for output in outputs)
    take = sum(output.take for output in outputs)
    q = sum(output.q for output in outputs)
    period.give.append(give)
    period.take.append(take)
    period.q.append(q)
    if not outputs:
        return

    limit_apparent_power(model, Power(p=give - take, q=q), unit.rating_kva, reach)
    if unit.max_q_per_p < math.inf:
        block.require(q <= unit.max_q_per_p * give)
        block.require(-q <= unit.max_q_per_p * give)
    model.costs.append(unit.cost_per_kwh * model.base_kva * period.hours * give)
    if model.frame.energy_values is not None:
        value_per_kwh = float(model.frame.energy_values[period.index, index])
        model.costs.append(value_per_kwh * model.base_kva * period.hours * _drain(unit, give, take))


def output_reach(model: Model, period: Period, index: int) -> Reach:
    """A unit's limits on P and Q.

    Args:
        model: Gives the base.
        period: Gives the power that is available.
        index: The unit, in `Model.units`.
    """
    unit = model.units[index]
    return Reach(
        p_least=unit.p_min_kw / model.base_kva,
        p_most=period.available[index],
        q_least=unit.q_min_kvar / model.base_kva,
        q_most=unit.q_max_kvar / model.base_kva,
    )


def _planned_reach(model: Model, period: Period, index: int) -> Reach:
    """A robust plan counts only on the sun and wind that the worst error leaves: the mobile storage paper, (71)."""
    reach = output_reach(model, period, index)
    if model.frame.error_radius and model.units[index].kind in (r.PV, r.WIND):
        sure_share = max(1 - model.frame.error_radius * model.rules.renewable_error, 0.0)
        return reach._replace(p_most=reach.p_most * sure_share)
    return reach


def _add_output_at(model: Model, period: Period, site: Site, ready: Term, reach: Reach) -> _Output | None:
    """Inject a unit's output at one bus, and return it. None if there is nothing to choose."""
    block = model.block("units")
    unit = model.units[site.unit]
    is_substation = unit.kind == r.SUBSTATION
    on = period.references.get(site, 0) if is_substation else block.all_of([ready, period.live[site.bus]])
    if model.frame.all_live and not is_substation:  # a fixed injection, which may be negative
        p = unit.p_max_kw / model.base_kva
        q = unit.q_max_kvar / model.base_kva
        period.inject(site.bus, p, q, reach_up_to(p, q))
        return None
    if is_zero(on):
        return None
    output = _Output(
        give=block.switched(0.0, reach.p_most, on),
        take=block.switched(0.0, -reach.p_least, on),
        q=block.switched(reach.q_least, reach.q_most, on),
    )
    # A unit that is sure to be its island's reference adds nothing to any line's flow.
    is_root = is_substation or (site in period.references and is_fixed(period.references[site]))
    period.inject(site.bus, output.give - output.take, output.q, None if is_root else reach)
    return output


def _drain(unit: Row, give: Term, take: Term) -> Term:
    """How fast a unit's stored energy or fuel falls."""
    return give / unit.discharge_efficiency - take * unit.charge_efficiency


def add_ramps(model: Model, index: int) -> None:
    """Limit how fast a generator's output changes, by Wan et al. (2022), (32):  |give[t] - give[t - 1]| <= ramp.

    Departure: falling faster is allowed, since the simulator then trips the generator back. It has a high penalty.

    Args:
        model: With the units' outputs.
        index: The unit, in `Model.units`.
    """
    block = model.block("ramps")
    unit = model.units[index]
    if unit.ramp_kw >= unit.p_max_kw:
        return
    fall_price = FAST_FALL_PRICE * model.rules.top_cost_per_kwh * model.rules.step_h * model.base_kva
    give_before: Term = model.unit_states[index].p_kw / model.base_kva
    n_steps_before = 1
    for period in model.periods:
        give = period.give[index]
        # A period's output is its mean, so the ramp has from the middle of one to the middle of the next. A plan at
        # the peak holds its output from the period's first step.
        ramp_steps = 1 if model.frame.at_peak else (n_steps_before + period.n_steps) / 2
        ramp = ramp_steps * unit.ramp_kw / model.base_kva
        block.require(give <= give_before + ramp)
        if not is_zero(give):
            model.penalties.append(fall_price * block.excess(give_before - ramp - give))
        give_before = give
        n_steps_before = period.n_steps


def add_energy(model: Model, index: int) -> None:
    """Set a unit's `energy` in each period, if it stores any or has limited fuel, and limit its wear.

        E[t] = E[t - 1] - h (give / discharge_efficiency - take * charge_efficiency),     E_min <= E[t] <= E_max

    This is Xin et al. (2022), (27), with the h that it lacks; the mobile storage paper, (15) to (17) and (29) to (31);
    Wan et al. (2022), (29) and (30); and for fuel, Sekhavatmanesh and Cherkaoui, (27).

    Args:
        model: With the units' outputs.
        index: The unit, in `Model.units`.
    """
    block = model.block("energy")
    unit = model.units[index]
    now = model.unit_states[index]
    if not 0 < unit.capacity_kwh < math.inf:
        return
    low_kwh = min(LAST_FUEL_KWH, now.energy_kwh) if unit.kind == r.GENERATOR else unit.min_kwh
    high_kwh = max(unit.max_kwh, low_kwh + EMPTY_KWH)  # with equal bounds there would be no variable to price
    energy_before: Term = now.energy_kwh / model.base_kva
    for period in model.periods:
        energy = block.var(low_kwh / model.base_kva, high_kwh / model.base_kva)
        spent = period.hours * _drain(unit, period.give[index], period.take[index])
        period.energy[index] = energy
        # Its dual prices a stored kWh for the dispatch, so `spent` must keep a coefficient of 1.
        period.energy_rows[index] = block.require(energy + spent - energy_before == 0)
        energy_before = energy
    if unit.max_throughput_kwh < math.inf:
        _limit_throughput(model, index)
    if unit.max_mode_changes < UNLIMITED:
        _limit_mode_changes(model, index)


def _limit_throughput(model: Model, index: int) -> None:
    """Xin et al. (2022), (30), in energy:  sum over t of h (give + take) <= the throughput left."""
    left_kwh = max(model.units[index].max_throughput_kwh - model.unit_states[index].throughput_kwh, 0.0)
    moved = sum(period.hours * (period.give[index] + period.take[index]) for period in model.periods)
    model.block("energy").require(moved <= left_kwh / model.base_kva)


def _limit_mode_changes(model: Model, index: int) -> None:
    """Xin et al. (2022), (28), (29) and (31). A store with no such limit has no variable for its mode.

    give <= p_max * giving,   take <= p_max * (1 - giving),   sum over t of |giving[t] - giving[t - 1]| <= changes left
    """
    block = model.block("energy")
    unit = model.units[index]
    now = model.unit_states[index]
    p_max = unit.p_max_kw / model.base_kva
    has_run = now.mode != 0
    giving_before: Term = int(now.mode > 0) if has_run else None
    changes = []
    for period in model.periods:
        giving = block.choice(period.whole)
        block.require(period.give[index] <= p_max * giving)
        block.require(period.take[index] <= p_max * (1 - giving))
        if giving_before is not None:
            changes.append(block.excess(giving - giving_before, giving_before - giving))
        giving_before = giving
    block.require(sum(changes) <= max(unit.max_mode_changes - now.mode_changes, 0))
