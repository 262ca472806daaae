"""Substations, generators, renewables, storage and SVCs: whether each is ready, and what it injects."""

import math
from typing import Any

from adn_env.planning import EMPTY_KWH, UNLIMITED
from adn_env.planning import records as r
from baselines.model.core import Model, Period, Term, is_fixed, is_zero

LAST_FUEL_KWH = 1e-2  # a plan leaves this much, since a generator with none gives no kvar and holds no island


def readiness(model: Model, period: Period, index: int, dead: list[int], failed: list[int]) -> Term:
    """Whether a stationary unit can run. `dead` and `failed` are the faults on its zone and on itself."""
    unit, now, block = model.units[index], model.unit_states[index], model.block("start_up")
    if unit.kind != r.GENERATOR:
        return block.all_of(period.sound[slot] for slot in failed)
    if now.wait_steps > period.start or now.energy_kwh <= EMPTY_KWH:
        return 0
    starting = [other for other in model.periods[: period.index] if other.end > period.start - unit.startup_steps]
    if unit.grid_forming:
        return block.all_of(other.sound[slot] for other in starting for slot in dead)
    return block.all_of(other.live[unit.bus] for other in starting)


def add_output(model: Model, period: Period, index: int) -> None:
    unit, block, base = model.units[index], model.block("units"), model.base_kva
    p_high, p_low = period.available[index], unit.p_min_kw / base
    if unit.kind in (r.PV, r.WIND) and model.frame.error_radius:
        p_high *= max(1 - model.frame.error_radius * model.rules.renewable_error, 0.0)
    q_low, q_high = unit.q_min_kvar / base, unit.q_max_kvar / base
    reach, parts = (p_low, p_high, q_low, q_high), []
    for bus, ready in period.sites[index].items():
        on = (
            period.references.get((index, bus), 0)
            if unit.kind == r.SUBSTATION
            else block.all_of([ready, period.live[bus]])
        )
        if model.frame.all_live and unit.kind != r.SUBSTATION:  # a fixed injection, which may be negative
            p, q = unit.p_max_kw / base, q_high
            period.inject(bus, p, q, (min(p, 0), max(p, 0), min(q, 0), max(q, 0)))
        elif not is_zero(on):
            give, take, q = (
                block.switched(0.0, p_high, on),
                block.switched(0.0, -p_low, on),
                block.switched(q_low, q_high, on),
            )
            # A fixed island's reference is at its root, so it adds nothing to any line's flow.
            at_root = unit.kind == r.SUBSTATION or is_fixed(period.references.get((index, bus)))
            period.inject(bus, give - take, q, (0, 0, 0, 0) if at_root else reach)
            parts.append((give, take, q))
    give, take, q = (sum(part[which] for part in parts) for which in range(3))
    for terms, term in ((period.give, give), (period.take, take), (period.q, q)):
        terms.append(term)
    if parts:
        model.limit_apparent_power(give - take, q, unit.rating_kva, reach)
        if unit.max_q_per_p < math.inf:
            block.require(q <= unit.max_q_per_p * give, -q <= unit.max_q_per_p * give)
        model.costs.append(unit.cost_per_kwh * base * period.hours * give)
        if model.frame.energy_values is not None:
            worth = float(model.frame.energy_values[period.index, index]) * base * period.hours
            model.costs.append(worth * _energy_taken(unit, give, take))


def _energy_taken(unit: Any, give: Term, take: Term) -> Term:
    return give / unit.discharge_efficiency - take * unit.charge_efficiency


def add_ramps(model: Model, index: int) -> None:
    """Falling faster than the ramp trips the generator back, which the plan avoids at a high price."""
    unit, block = model.units[index], model.block("ramps")
    if unit.ramp_kw >= unit.p_max_kw:
        return
    for before, period in model.pairs():
        last = before.give[index] if before else model.unit_states[index].p_kw / model.base_kva
        steps = 1 if model.frame.at_peak else ((before.n_steps if before else 1) + period.n_steps) / 2
        ramp = steps * unit.ramp_kw / model.base_kva
        block.require(period.give[index] <= last + ramp)
        if not is_zero(period.give[index]):
            price = 2 * model.rules.top_cost_per_kwh * model.rules.step_h * model.base_kva
            model.penalties.append(price * block.excess(last - ramp - period.give[index]))


def add_energy(model: Model, index: int) -> None:
    """State of charge or fuel, and the limits on throughput and on changes of mode."""
    unit, now, block, base = (model.units[index], model.unit_states[index], model.block("energy"), model.base_kva)
    if not 0 < unit.capacity_kwh < math.inf:
        return
    low_kwh = min(LAST_FUEL_KWH, now.energy_kwh) if unit.kind == r.GENERATOR else unit.min_kwh
    energy: Term = now.energy_kwh / base
    for period in model.periods:
        period.energy[index] = after = block.var(low_kwh / base, max(unit.max_kwh, low_kwh + EMPTY_KWH) / base)
        taken = period.hours * _energy_taken(unit, period.give[index], period.take[index])
        period.energy_rows[index] = block.require(after + taken - energy == 0)
        energy = after
    if unit.max_throughput_kwh < math.inf:
        moved = sum(period.hours * (period.give[index] + period.take[index]) for period in model.periods)
        block.require(moved <= max(unit.max_throughput_kwh - now.throughput_kwh, 0.0) / base)
    if unit.max_mode_changes < UNLIMITED:
        last: Term = None if now.mode == 0 else int(now.mode > 0)
        changes, size = [], unit.p_max_kw / base
        for period in model.periods:
            giving = block.choice(period.whole)
            block.require(period.give[index] <= size * giving, period.take[index] <= size * (1 - giving))
            changes += [] if last is None else [block.excess(giving - last, last - giving)]
            last = giving
        block.require(sum(changes) <= max(unit.max_mode_changes - now.mode_changes, 0))
