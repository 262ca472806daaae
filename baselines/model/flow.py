"""The branch flow model: lossless (LinDistFlow), with its cones, or with tangent planes in their place.

    w_from / ratio^2 - w_to = 2 (r P + x Q) - (r^2 + x^2) l,      P^2 + Q^2 <= l w_from / ratio^2

A line's w is its end's squared voltage while it carries power and 0 otherwise. That is the convex hull of
"open or closed", and far tighter than the big-M rows of the papers.
"""

import math

from baselines.model.core import Model, Period, Term, is_fixed, is_zero, value
from baselines.model.flow_limits import assumed_limits, charging_size, proven_limits

VOLTAGE_MARGIN_SQ_PU = 2e-5  # keeps a plan at its limit inside the simulator's, whatever the solver's tolerance


def v_sq_range(model: Model) -> tuple[float, float]:
    return model.rules.v_min_pu**2, model.rules.v_max_pu**2


def add_voltages(model: Model, period: Period) -> None:
    block, (low, high) = model.block("voltages"), v_sq_range(model)
    held = {bus: model.units[unit].v_pu ** 2 for (unit, bus), on in period.references.items() if is_fixed(on) and on}
    floor = low + VOLTAGE_MARGIN_SQ_PU * (not model.frame.relaxed)
    period.v_sq = [
        held[bus] if bus in held else block.switched(floor, high, live) for bus, live in enumerate(period.live)
    ]
    for (unit, bus), on in period.references.items():
        if not is_fixed(on):
            v_sq, rest = period.v_sq[bus] - model.units[unit].v_pu ** 2 * on, period.live[bus] - on
            block.require(v_sq >= low * rest, v_sq <= high * rest)


def add_flows(model: Model, period: Period) -> None:
    block, base, (low, high) = model.block("flows"), model.base_kva, v_sq_range(model)
    lossy = model.frame.flow != "linear"
    period.injections = [(period.p_in.get(bus, [])[:], period.q_in.get(bus, [])[:]) for bus in range(model.n_buses)]
    for line in model.lines:
        if line.g_kw or line.b_kvar:
            size = charging_size(model, line)
            period.reach[[line.from_bus, line.to_bus]] += (-size, size, -size, size)
    fixed_lines = {line for _, line, _ in period.tree}
    assumed = assumed_limits(model, period)
    limits = proven_limits(model, period) if model.frame.relaxed else assumed
    for index, line in enumerate(model.lines):
        carrying, (forward, backward) = period.carrying[index], period.arcs[index]
        if is_zero(carrying):
            continue
        p_out, p_back, q_out, q_back, most_current_sq = limits[index]
        if index in fixed_lines:
            reach = (-p_back, p_out, -q_back, q_out) if forward else (-p_out, p_back, -q_out, q_back)
            p, q = block.var(None, None), block.var(None, None)
        else:
            reach = (-max(p_out, p_back), max(p_out, p_back), -max(q_out, q_back), max(q_out, q_back))
            p, q = block.var(*reach[:2]), block.var(*reach[2:])
            for flow, out, back in ((p, p_out, p_back), (q, q_out, q_back)):
                block.require(flow <= out * forward + back * backward, -flow <= back * forward + out * backward)
        w_from = (
            block.product(period.v_sq[line.from_bus], low, high, carrying, period.live[line.from_bus]) / line.ratio**2
        )
        w_to = block.product(period.v_sq[line.to_bus], low, high, carrying, period.live[line.to_bus])
        r, x, g, b = line.r_pu * base, line.x_pu * base, line.g_kw / base / 2, line.b_kvar / base / 2
        current_sq: Term = 0
        if lossy and (r or x):
            size_sq = max(reach[1], -reach[0]) ** 2 + max(reach[3], -reach[2]) ** 2
            # A plan gains by overstating the current in a negative reactance, which then makes more kvar.
            if not (model.frame.relaxed or x < 0):
                most_current_sq = math.inf
            if index in fixed_lines:
                current_sq = block.var(0.0, most_current_sq)
            else:
                current_sq = block.switched(0.0, min(size_sq * line.ratio**2 / low, most_current_sq), carrying)
            model.cones.append((p, q, current_sq, w_from, math.hypot(r, x)))
            model.losses_kwh.append(r * base * period.hours * current_sq)
            if model.frame.flow == "cone":
                model.block("cones").require(p * p + q * q <= current_sq * w_from)
                if x < 0 and model.frame.all_live:  # the least losses are a result in themselves, so must be exact
                    model.block("cones").require(p * p + q * q >= current_sq * w_from)
            else:
                sign = 1 if index not in fixed_lines or forward else -1
                for scale in (0.15, 0.4) if index in fixed_lines else (-0.3, -0.1, 0.1, 0.3):
                    p_per_w = sign * scale * assumed[index].p_out
                    _add_tangent(model, model.cones[-1], p_per_w, p_per_w / 2)
        block.require(w_from - w_to == 2 * r * p + 2 * x * q - (r**2 + x**2) * current_sq)
        sent = p + g * w_from, q - b * w_from
        received = p - r * current_sq - g * w_to, q - x * current_sq + b * w_to
        period.inject(line.from_bus, -sent[0], -sent[1])
        period.inject(line.to_bus, *received)
        period.flows[index], period.flow_reach[index] = sent, reach
        for end in (sent, received) if lossy or g or b else (sent,):
            model.limit_apparent_power(*end, line.rating_kva, reach)
    for bus in period.p_in:
        block.require(sum(period.p_in[bus]) == 0, sum(period.q_in[bus]) == 0)


def _add_tangent(model: Model, cone: tuple[Term, Term, Term, Term, float], p_per_w: float, q_per_w: float) -> None:
    p, q, current_sq, w, _ = cone
    model.block("tangents").require(current_sq >= 2 * p_per_w * p + 2 * q_per_w * q - (p_per_w**2 + q_per_w**2) * w)


def cut_cones(model: Model, tolerance_kva: float) -> bool:
    """Add a tangent plane wherever the solution's losses fall short of its cone's. False if none does."""
    added = False
    for cone in model.cones:
        p, q, current_sq, w = map(value, cone[:4])
        if w > 1e-6 and ((p**2 + q**2) / w - current_sq) * cone[4] * model.base_kva > tolerance_kva:
            _add_tangent(model, cone, p / w, q / w)
            added = True
    return added
