"""Margins that let a plan withstand every load error inside an ellipsoid.

Each island's reference absorbs the errors, so the error in a line's flow is the sum of those behind it. Over
the ellipsoid that is at most the radius times their root sum of squares, and since pick-up decisions scale the
errors, this is a cone. Errors common to all loads add up in full, and have a linear margin of their own.
"""

import math
from collections import defaultdict

from adn_env.planning import records as r
from baselines.model.core import Model, Period, Term, is_fixed, is_zero
from baselines.model.flow import v_sq_range


def _root_sum_of_squares(model: Model, terms: list[Term]) -> Term:
    terms, block = [term for term in terms if not is_zero(term)], model.block("error_cones")
    if len(terms) <= 1:
        return sum(terms)
    parts, total = [block.var(0.0, None) for _ in terms], block.var(0.0, None)
    block.require(*(part >= term for part, term in zip(parts, terms, strict=True)))
    block.require(sum(part * part for part in parts) <= total * total)
    return total


def _error_flows(model: Model, period: Period, own: dict[int, list[Term]], independent: bool) -> list[Term]:
    """By bus: the greatest error in kW, per unit, of all that lies behind it."""
    block, fixed = model.block("error_flows"), {line for _, line, _ in period.tree}
    behind = defaultdict(list, {bus: list(terms) for bus, terms in own.items()})
    errors: list[Term] = [0] * model.n_buses
    most = sum(period.design_demand) * model.frame.error_radius * model.rules.load_error * (1 + model.rules.cold_extra)
    passed_on = []
    for index, line in enumerate(model.lines):
        for parent, child, arc in zip(
            (line.from_bus, line.to_bus), (line.to_bus, line.from_bus), period.arcs[index], strict=True
        ):
            if index not in fixed and not is_zero(arc):
                behind[parent].append(error := block.var(0.0, most))
                passed_on.append((error, child, arc))
    parents = {bus: parent for bus, _, parent in period.tree}
    for bus in [
        *(bus for bus, _, _ in reversed(period.tree)),
        *(bus for bus in range(model.n_buses) if bus not in parents),
    ]:
        errors[bus] = _root_sum_of_squares(model, behind[bus]) if independent else block.excess(sum(behind[bus]))
        if bus in parents:
            behind[parents[bus]].append(errors[bus])
    block.require(*(error >= errors[child] - most * (1 - arc) for error, child, arc in passed_on))
    return errors


def add_margins(model: Model) -> None:
    block, rules, base, (low, high) = model.block("margins"), model.rules, model.base_kva, v_sq_range(model)
    q_per_p = max((abs(load.q_kvar) / load.p_kw for load in model.loads if load.p_kw), default=0.0)
    deviation, kva_per_kw = model.frame.error_radius * rules.load_error, math.hypot(1, q_per_p)
    absorbed = defaultdict[int, list[Term]](list)
    for period in model.periods:
        errors: list[Term] = [0] * model.n_buses
        for independent, variance in ((True, 1 - rules.shared_variance), (False, rules.shared_variance)):
            own = defaultdict[int, list[Term]](list)
            for load, draw in zip(model.loads, period.draw, strict=True):
                own[load.bus].append(deviation * math.sqrt(variance) * load.p_kw / base * draw)
            if variance and deviation:
                errors = [a + b for a, b in zip(errors, _error_flows(model, period, own, independent), strict=True)]
        most = 2 * deviation * sum(period.design_demand) * (1 + rules.cold_extra)
        swing = [
            0 if is_zero(live) or is_fixed(period.v_sq[bus]) else block.var(0.0, high - low)
            for bus, live in enumerate(period.live)
        ]
        for index, flow in period.flows.items():
            line = model.lines[index]
            per_kw = 2 * base * (line.r_pu + abs(line.x_pu) * q_per_p)
            for parent, child, arc in zip(
                (line.from_bus, line.to_bus), (line.to_bus, line.from_bus), period.arcs[index], strict=True
            ):
                if not is_zero(arc):
                    error = errors[child] if is_fixed(arc) else block.excess(errors[child] - most * (1 - arc))
                    block.require(swing[child] >= swing[parent] + per_kw * error - (high - low) * (1 - arc))
                    reach = period.flow_reach[index]
                    model.limit_apparent_power(*flow, line.rating_kva, reach, kva_per_kw * error, kva_per_kw * most / 2)
        for v_sq, live, margin in zip(period.v_sq, period.live, swing, strict=True):
            block.require(
                is_zero(margin) or v_sq - margin >= low * live, is_zero(margin) or v_sq + margin <= high * live
            )
        for (index, bus), on in period.references.items():
            unit, p, q = model.units[index], period.give[index] - period.take[index], period.q[index]
            error = errors[bus] if is_fixed(on) else block.excess(errors[bus] - most * (1 - on))
            block.require(p + error <= period.available[index], p - error >= unit.p_min_kw / base)
            block.require(q + q_per_p * error <= unit.q_max_kvar / base, q - q_per_p * error >= unit.q_min_kvar / base)
            reach = (unit.p_min_kw / base, period.available[index], unit.q_min_kvar / base, unit.q_max_kvar / base)
            model.limit_apparent_power(p, q, unit.rating_kva, reach, kva_per_kw * error, kva_per_kw * most)
            absorbed[index].append(period.hours / unit.discharge_efficiency * error)
        for index, energy in period.energy.items():
            unit = model.units[index]
            # Errors with no memory add up over time by squares, others at worst in full.
            drift = sum(absorbed[index]) if rules.error_memory else _root_sum_of_squares(model, absorbed[index])
            absorbed[index] = [drift]
            block.require(
                energy - drift >= unit.min_kwh / base, unit.kind == r.GENERATOR or energy + drift <= unit.max_kwh / base
            )
