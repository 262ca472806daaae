"""The branch flow model: lossless (LinDistFlow), with its cones, or with tangent planes in their place.

P and Q go into a line's impedance r + jx from bus i, and l is its squared current. Half of its conductance g and of
its charging b is at each end. With the numbers of Sekhavatmanesh and Cherkaoui:

    v_min^2 live <= v_sq <= v_max^2 live                                                (21)
    w_i = carrying * v_sq[i] / ratio^2,      w_j = carrying * v_sq[j]
    P, Q and l are 0 unless the line is carrying                                        (19), (20)
    w_i - w_j = 2 (r P + x Q) - (r^2 + x^2) l                                           (22)
    P^2 + Q^2 <= l w_i                                                                  (25)
    bus i sends     P + w_i g / 2           and   Q - w_i b / 2
    bus j receives  P - r l - w_j g / 2     and   Q - x l + w_j b / 2
    all that goes into a bus sums to 0                                                  (23), (24)
    losses = r l h                                                                      (4)

With l = 0 this is LinDistFlow: Xin et al. (2022), (8), (9) and (14) to (17); the mobile storage paper, (38) to (40)
and (42); Wan et al. (2022), (34), (35), (40) and (44).

Departures: (22) gets its term in l. The other three papers take the drop in the voltage, and not in its square. Wan's
(35) gets its reactive sources. Ratios, conductance and charging are added. All four open a line by big-M rows; w is
the convex hull of "open or closed", which is far tighter.
"""

import math

from baselines.model.core import Model, Period, is_fixed, is_zero, value
from baselines.model.flow_limits import assumed_limits, charging_size, proven_limits
from baselines.model.parts import Cone, Injections, Power, Range, Reach, Term
from baselines.model.ratings import limit_apparent_power
from baselines.model.zones import anchor_ranges, merge_zones

VOLTAGE_MARGIN_SQ_PU = 2e-5  # keeps a plan at its limit inside the simulator's, whatever the solver's tolerance
DARK_V_SQ = 1e-6  # a line whose w is no more than this carries nothing

# Where a cone's first tangent planes touch it: P as a share of the most that the line can carry outwards.
FIXED_LINE_TANGENTS = (0.15, 0.4)  # away from the reference
FREE_LINE_TANGENTS = (-0.3, -0.1, 0.1, 0.3)  # either way
TANGENT_Q_PER_P = 0.5  # a usual load's, at a power factor of 0.89


def v_sq_range(model: Model) -> Range:
    """The limits on the squared voltage of a live bus in `model`."""
    return Range(low=model.rules.v_min_pu**2, high=model.rules.v_max_pu**2)


def _planned_v_sq_range(model: Model) -> Range:
    """`v_sq_range`, with a plan's margin."""
    limits = v_sq_range(model)
    if model.frame.relaxed:
        return limits
    return limits._replace(low=limits.low + VOLTAGE_MARGIN_SQ_PU)


def add_voltages(model: Model, period: Period) -> None:
    """Set the period's `v_sq`. A reference holds its bus at its own voltage v_ref, as in Xin et al. (2022), (16):

        v_min^2 (live - reference) <= v_sq - v_ref^2 reference <= v_max^2 (live - reference)

    Args:
        model: The model being built.
        period: With its islands.
    """
    block = model.block("voltages")
    low, high = v_sq_range(model)
    floor = _planned_v_sq_range(model).low
    held_v_sq = {
        site.bus: model.units[site.unit].v_pu ** 2
        for site, reference in period.references.items()
        if is_fixed(reference) and reference
    }
    may_be_merged = set()
    if model.has_zones:  # a shunt needs its bus's voltage before the zones are known
        may_be_merged = {row.bus for row in period.tree} - set(model.frame.view.world.shunts["bus"].tolist())
    for bus, live in enumerate(period.live):
        if bus in held_v_sq:
            period.v_sq.append(held_v_sq[bus])
        elif bus in may_be_merged:
            period.v_sq.append(None)  # until `add_flows`
        else:
            period.v_sq.append(block.switched(floor, high, live))
    for site, reference in period.references.items():
        if not is_fixed(reference):
            free_v_sq = period.v_sq[site.bus] - model.units[site.unit].v_pu ** 2 * reference
            is_free = period.live[site.bus] - reference
            block.require(free_v_sq >= low * is_free)
            block.require(free_v_sq <= high * is_free)


def add_flows(model: Model, period: Period) -> None:
    """The flow in each line, and the balance at each bus.

    Args:
        model: The model being built.
        period: With its voltages, and all that its devices inject.
    """
    period.injections = [
        Injections(p=list(period.p_in.get(bus, ())), q=list(period.q_in.get(bus, ()))) for bus in range(model.n_buses)
    ]
    _add_charging_to_reach(model, period)
    if model.has_zones:
        _add_zones(model, period)
    carrying = [index for index, term in enumerate(period.carrying) if not is_zero(term)]
    modelled = [index for index in carrying if index not in period.merged_lines]
    lines = _Lines(model, period, modelled)
    for index in modelled:
        lines.add_line(index)
    for bus in period.p_in:
        lines.block.require(sum(period.p_in[bus]) == 0)
        lines.block.require(sum(period.q_in[bus]) == 0)


def _add_zones(model: Model, period: Period) -> None:
    """Merge the period's zones, and set the voltages that `add_voltages` left open."""
    block = model.block("voltages")
    limits = _planned_v_sq_range(model)
    followers = merge_zones(model, period)
    ranges = anchor_ranges(followers, limits)
    for row in period.tree:
        v_sq = period.v_sq[row.bus]
        if row.bus in followers:
            follower = followers[row.bus]
            period.v_sq[row.bus] = follower.gain * period.v_sq[follower.anchor] + follower.offset
            if v_sq is not None:
                block.require(v_sq == period.v_sq[row.bus])
        elif v_sq is None:
            period.v_sq[row.bus] = block.var(ranges[row.bus].low, ranges[row.bus].high)
        else:
            block.require(v_sq >= ranges[row.bus].low)
            block.require(v_sq <= ranges[row.bus].high)


def _add_charging_to_reach(model: Model, period: Period) -> None:
    """To the other lines, a line's conductance and charging are a device at each of its ends."""
    for line in model.lines:
        if line.g_kw or line.b_kvar:
            size = charging_size(model, line)
            reach = Reach(p_least=-size, p_most=size, q_least=-size, q_most=size)
            period.reach[line.from_bus] += reach
            period.reach[line.to_bus] += reach


class _Lines:
    """The rows of one period's lines, of which those in `modelled` may be added."""

    def __init__(self, model: Model, period: Period, modelled: list[int]) -> None:
        self.model = model
        self.period = period
        self.block = model.block("flows")
        self.v_sq = v_sq_range(model)
        self.lossy = model.frame.flow != "linear"
        self.fixed = {row.line for row in period.tree}  # the lines whose direction is known
        self.assumed = assumed_limits(model, period, modelled)  # by line: these place the first tangent planes
        self.limits = proven_limits(model, period) if model.frame.relaxed else self.assumed  # by line

    def add_line(self, index: int) -> None:
        """The equations at the top of this file, for the line at `index`."""
        model = self.model
        period = self.period
        line = model.lines[index]
        r = line.r_pu * model.base_kva
        x = line.x_pu * model.base_kva
        half_g = line.g_kw / model.base_kva / 2
        half_b = line.b_kvar / model.base_kva / 2

        reach = self.flow_reach(index)
        p, q = self.add_flow(index, reach)
        w_from = self.add_end_voltage(index, line.from_bus) / line.ratio**2
        w_to = self.add_end_voltage(index, line.to_bus)
        current_sq: Term = 0
        if self.lossy and (r or x):
            current_sq = self.add_current(index, reach)
            model.losses_kwh.append(r * model.base_kva * period.hours * current_sq)
            self.add_cone(index, Cone(p=p, q=q, current_sq=current_sq, w=w_from, impedance_pu=math.hypot(r, x)))
        self.block.require(w_from - w_to == 2 * r * p + 2 * x * q - (r**2 + x**2) * current_sq)

        sent = Power(p=p + half_g * w_from, q=q - half_b * w_from)
        received = Power(p=p - r * current_sq - half_g * w_to, q=q - x * current_sq + half_b * w_to)
        period.inject(line.from_bus, -sent.p, -sent.q)
        period.inject(line.to_bus, received.p, received.q)
        period.flows[index] = sent
        period.flow_reach[index] = reach
        limit_apparent_power(model, sent, line.rating_kva, reach)
        if self.lossy or half_g or half_b:  # otherwise the two ends are the same
            limit_apparent_power(model, received, line.rating_kva, reach)

    def flow_reach(self, index: int) -> Reach:
        """The range of P and Q in the line at `index`."""
        limits = self.limits[index]
        if index not in self.fixed:
            p_most = max(limits.p_out, limits.p_back)
            q_most = max(limits.q_out, limits.q_back)
            return Reach(p_least=-p_most, p_most=p_most, q_least=-q_most, q_most=q_most)
        if self.period.arcs[index].forward:
            return Reach(p_least=-limits.p_back, p_most=limits.p_out, q_least=-limits.q_back, q_most=limits.q_out)
        return Reach(p_least=-limits.p_out, p_most=limits.p_back, q_least=-limits.q_out, q_most=limits.q_back)

    def add_flow(self, index: int, reach: Reach) -> Power:
        """P and Q in the line at `index`. Unless its direction is fixed, each is within `reach` and has

        -(back * forward + out * backward) <= flow <= out * forward + back * backward
        """
        block = self.block
        if index in self.fixed:
            return Power(p=block.var(None, None), q=block.var(None, None))
        limits = self.limits[index]
        arcs = self.period.arcs[index]
        p = block.var(reach.p_least, reach.p_most)
        q = block.var(reach.q_least, reach.q_most)
        block.require(p <= limits.p_out * arcs.forward + limits.p_back * arcs.backward)
        block.require(-p <= limits.p_back * arcs.forward + limits.p_out * arcs.backward)
        block.require(q <= limits.q_out * arcs.forward + limits.q_back * arcs.backward)
        block.require(-q <= limits.q_back * arcs.forward + limits.q_out * arcs.backward)
        return Power(p=p, q=q)

    def add_end_voltage(self, index: int, bus: int) -> Term:
        """carrying * v_sq, for the line at `index` and its end at `bus`."""
        period = self.period
        return self.block.product(
            period.v_sq[bus],
            low=self.v_sq.low,
            high=self.v_sq.high,
            on=period.carrying[index],
            whole=period.live[bus],
        )

    def add_current(self, index: int, reach: Reach) -> Term:
        """l in the line at `index`. In a line that may be open, it is at most what a flow within `reach` needs."""
        line = self.model.lines[index]
        most = math.inf
        # A plan gains by overstating the current in a negative reactance, which then makes more kvar.
        if self.model.frame.relaxed or line.x_pu < 0:
            most = self.limits[index].current_sq
        if index in self.fixed:
            return self.block.var(0.0, most)
        most_power_sq = max(reach.p_most, -reach.p_least) ** 2 + max(reach.q_most, -reach.q_least) ** 2
        most = min(most_power_sq * line.ratio**2 / self.v_sq.low, most)
        return self.block.switched(0.0, most, self.period.carrying[index])

    def add_cone(self, index: int, cone: Cone) -> None:
        """The `cone` of the line at `index`, or the first tangent planes that stand for it."""
        model = self.model
        model.cones.append(cone)
        if model.frame.flow == "cone":
            power_sq = cone.p * cone.p + cone.q * cone.q
            model.block("cones").require(power_sq <= cone.current_sq * cone.w)
            # In reconfiguration the least losses are a result in themselves, so they must be exact.
            if model.lines[index].x_pu < 0 and model.frame.all_live:
                model.block("cones").require(power_sq >= cone.current_sq * cone.w)
            return
        shares: tuple[float, ...] = FREE_LINE_TANGENTS
        most_p = self.assumed[index].p_out
        if index in self.fixed:
            shares = FIXED_LINE_TANGENTS
            if self.period.arcs[index].backward:
                most_p = -most_p
        for share in shares:
            p_per_w = share * most_p
            _add_tangent(model, cone, p_per_w, q_per_w=p_per_w * TANGENT_Q_PER_P)


def _add_tangent(model: Model, cone: Cone, p_per_w: float, q_per_w: float) -> None:
    """The plane that touches a cone where P / w = a and Q / w = b:  l >= 2 a P + 2 b Q - (a^2 + b^2) w."""
    plane = 2 * p_per_w * cone.p + 2 * q_per_w * cone.q - (p_per_w**2 + q_per_w**2) * cone.w
    model.block("tangents").require(cone.current_sq >= plane)


def cut_cones(model: Model, tolerance_kva: float) -> bool:
    """Add a tangent plane wherever the solution's losses fall short of its cone's, and return whether any does.

    Args:
        model: A solved model.
        tolerance_kva: The shortfall in one line that is let pass.
    """
    added = False
    for cone in model.cones:
        w = value(cone.w)
        if w <= DARK_V_SQ:
            continue
        p = value(cone.p)
        q = value(cone.q)
        missing_current_sq = (p**2 + q**2) / w - value(cone.current_sq)
        if missing_current_sq * cone.impedance_pu * model.base_kva > tolerance_kva:
            _add_tangent(model, cone, p_per_w=p / w, q_per_w=q / w)
            added = True
    return added
