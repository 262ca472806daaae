"""Margins that let a plan withstand every load error inside an ellipsoid.

The ellipsoid is that of the mobile storage paper, (61) and (65). Each island's reference absorbs the errors, so the
error in a line's flow is the sum of those behind it. With s the share of the variance that is common to all loads:

    e = radius * load_error * P_nominal * draw                                  for each load
    error[bus] = sqrt(1 - s) sqrt(sum of e^2) + sqrt(s) (sum of e)              over the loads at and behind the bus

Each line's rating, each bus's voltage, and each reference's power and stored energy keep room for that error.

Departures: the paper's (72) and (73) put a margin on each bus's balance, and hold no variable inside the norm. Here the
pick-up decisions scale the errors, which makes the norm a real cone, and the margins are on the limits. Errors common
to all loads are added. The margin on sun and wind, (71), is in `units.py`.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from adn_env.planning import records as r
from baselines.model.core import Model, Period, is_fixed, is_zero
from baselines.model.flow import v_sq_range
from baselines.model.parts import Power, Term
from baselines.model.ratings import limit_apparent_power
from baselines.model.units import output_reach


class _Feed(NamedTuple):
    """One way in which a line may be used."""

    parent: int  # the bus nearer to the reference
    child: int  # the bus that it feeds
    on: Term  # whether the line is used in this way


def add_margins(model: Model) -> None:
    """Keep room within every limit for the errors of `Frame.error_radius`.

    Args:
        model: With all its other blocks.
    """
    margins = _Margins(model)
    for period in model.periods:
        errors = margins.add_errors(period)
        margins.protect_network(period, errors)
        margins.protect_references(period, errors)
        margins.protect_energy(period)


class _Margins:
    """The margins, while they are being built. `errors` are error[bus] for one period, in per unit of active power."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.block = model.block("margins")
        self.deviation = model.frame.error_radius * model.rules.load_error  # the greatest error, as a share of a load
        # Every error is taken to have the worst power factor of any load.
        self.q_per_p = max((abs(load.q_kvar) / load.p_kw for load in model.loads if load.p_kw), default=0.0)
        self.kva_per_kw = math.hypot(1, self.q_per_p)
        self.absorbed: dict[int, list[Term]] = defaultdict(list)  # by unit: the errors in its energy so far

    def most_error(self, period: Period) -> float:
        """More than any error in `period`: its two parts are each at most that of all load, fully cold."""
        return 2 * self.deviation * sum(period.design_demand) * (1 + self.model.rules.cold_extra)

    def error_if(self, error: Term, on: Term, period: Period) -> Term:
        """A term that is at least `error` if `on` is 1, and may otherwise be 0, in `period`."""
        if is_fixed(on):
            return error
        return self.block.excess(error - self.most_error(period) * (1 - on))

    def add_errors(self, period: Period) -> list[Term]:
        """error[bus] in `period`."""
        shared_variance = self.model.rules.shared_variance
        independent = self.add_error_part(period, 1 - shared_variance, independent=True)
        common = self.add_error_part(period, shared_variance, independent=False)
        return [own + shared for own, shared in zip(independent, common, strict=True)]

    def add_error_part(self, period: Period, variance: float, independent: bool) -> list[Term]:
        """By bus, the part of its error in `period` that has this share of the `variance`, `independent` or common."""
        model = self.model
        if not variance or not self.deviation:
            return [0] * model.n_buses
        at_bus: dict[int, list[Term]] = defaultdict(list)
        for load, draw in zip(model.loads, period.draw, strict=True):
            at_bus[load.bus].append(self.deviation * math.sqrt(variance) * load.p_kw / model.base_kva * draw)
        return _gather_errors(model, period, at_bus, independent)

    def protect_network(self, period: Period, errors: list[Term]) -> None:
        """Keep room for `errors` in the ratings and voltages of `period`.

        swing[child] >= swing[parent] + 2 (r + |x| q_per_p) error[child]       along each line in use
        v_min^2 live + swing <= v_sq <= v_max^2 live - swing
        """
        model = self.model
        block = self.block
        low, high = v_sq_range(model)
        most_spare = self.kva_per_kw * self.most_error(period) / 2
        swing = [
            0 if is_zero(live) or is_fixed(v_sq) else block.var(0.0, high - low)
            for live, v_sq in zip(period.live, period.v_sq, strict=True)
        ]
        for index, flow in period.flows.items():
            line = model.lines[index]
            swing_per_p = 2 * model.base_kva * (line.r_pu + abs(line.x_pu) * self.q_per_p)
            for feed in _feeds(model, period, index):
                error = self.error_if(errors[feed.child], feed.on, period)
                slack_if_unused = (high - low) * (1 - feed.on)
                block.require(swing[feed.child] >= swing[feed.parent] + swing_per_p * error - slack_if_unused)
                limit_apparent_power(
                    model,
                    flow,
                    line.rating_kva,
                    period.flow_reach[index],
                    spare=self.kva_per_kw * error,
                    most_spare=most_spare,
                )
        for v_sq, live, margin in zip(period.v_sq, period.live, swing, strict=True):
            if not is_zero(margin):
                block.require(v_sq - margin >= low * live)
                block.require(v_sq + margin <= high * live)

    def protect_references(self, period: Period, errors: list[Term]) -> None:
        """Keep room for its island's share of `errors`, either way, in the power of each reference in `period`."""
        model = self.model
        block = self.block
        for site, reference in period.references.items():
            unit = model.units[site.unit]
            power = Power(p=period.give[site.unit] - period.take[site.unit], q=period.q[site.unit])
            reach = output_reach(model, period, site.unit)
            error = self.error_if(errors[site.bus], reference, period)
            block.require(power.p + error <= reach.p_most)
            block.require(power.p - error >= reach.p_least)
            block.require(power.q + self.q_per_p * error <= reach.q_most)
            block.require(power.q - self.q_per_p * error >= reach.q_least)
            limit_apparent_power(
                model,
                power,
                unit.rating_kva,
                reach,
                spare=self.kva_per_kw * error,
                most_spare=self.kva_per_kw * self.most_error(period),
            )
            self.absorbed[site.unit].append(period.hours / unit.discharge_efficiency * error)

    def protect_energy(self, period: Period) -> None:
        """Keep room in each store for all that it has absorbed by the end of `period`.

        E_min + drift <= E <= E_max - drift
        """
        model = self.model
        for index, energy in period.energy.items():
            unit = model.units[index]
            # Errors with no memory add up over time by squares, others at worst in full.
            if model.rules.error_memory:
                drift = sum(self.absorbed[index])
            else:
                drift = _root_sum_of_squares(model, self.absorbed[index])
            self.absorbed[index] = [drift]
            self.block.require(energy - drift >= unit.min_kwh / model.base_kva)
            if unit.kind != r.GENERATOR:  # a tank cannot overfill
                self.block.require(energy + drift <= unit.max_kwh / model.base_kva)


def _feeds(model: Model, period: Period, index: int) -> list[_Feed]:
    """The ways in which a line may be used."""
    line = model.lines[index]
    arcs = period.arcs[index]
    both = (
        _Feed(parent=line.from_bus, child=line.to_bus, on=arcs.forward),
        _Feed(parent=line.to_bus, child=line.from_bus, on=arcs.backward),
    )
    return [feed for feed in both if not is_zero(feed.on)]


def _gather_errors(model: Model, period: Period, at_bus: dict[int, list[Term]], independent: bool) -> list[Term]:
    """By bus, the greatest error of all that lies at it and behind it. `at_bus` gains what the children pass on.

    A child in a fixed island passes its error to its parent. Over a free line:  passed >= error[child] - M (1 - on).
    """
    block = model.block("error_flows")
    rules = model.rules
    most = sum(period.design_demand) * model.frame.error_radius * rules.load_error * (1 + rules.cold_extra)
    fixed_lines = {row.line for row in period.tree}
    free_feeds = [
        feed for index in range(len(model.lines)) if index not in fixed_lines for feed in _feeds(model, period, index)
    ]
    passed_on = [block.var(0.0, most) for _ in free_feeds]
    for feed, passed in zip(free_feeds, passed_on, strict=True):
        at_bus[feed.parent].append(passed)

    parent_of = {row.bus: row.parent for row in period.tree}
    children_first = [row.bus for row in reversed(period.tree)]
    children_first += [bus for bus in range(model.n_buses) if bus not in parent_of]
    errors: list[Term] = [0] * model.n_buses
    for bus in children_first:
        if independent:
            errors[bus] = _root_sum_of_squares(model, at_bus[bus])
        else:
            errors[bus] = block.excess(sum(at_bus[bus]))
        if bus in parent_of:
            at_bus[parent_of[bus]].append(errors[bus])

    for feed, passed in zip(free_feeds, passed_on, strict=True):
        block.require(passed >= errors[feed.child] - most * (1 - feed.on))
    return errors


def _root_sum_of_squares(model: Model, terms: list[Term]) -> Term:
    """A total with  sum of part^2 <= total^2  and  part >= term. Solvers know a cone only in plain variables."""
    block = model.block("error_cones")
    terms = [term for term in terms if not is_zero(term)]
    if len(terms) <= 1:
        return sum(terms)
    parts = [block.var(0.0, None) for _ in terms]
    total = block.var(0.0, None)
    for part, term in zip(parts, terms, strict=True):
        block.require(part >= term)
    block.require(sum(part * part for part in parts) <= total * total)
    return total
