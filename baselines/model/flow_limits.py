"""The most that each line can carry in a period, which the rows for "open or closed" need as constants.

A plan may assume that losses are small, since that can only rule plans out. A lower bound may not, so its limits
follow from Kirchhoff's current law alone.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array
from baselines.model.core import Model, Period, Row

LOSS_ALLOWANCE = 1.5  # in a plan, no flow is this much larger than all it could feed


class FlowLimits(NamedTuple):
    """Of the flow into a line's impedance, in per unit. Out is away from the island's reference."""

    p_out: float  # the most active power outwards
    p_back: float  # the most active power towards the reference
    q_out: float  # the most reactive power outwards
    q_back: float  # the most reactive power towards the reference
    current_sq: float  # the most squared current


def charging_size(model: Model, line: Row) -> float:
    """The most apparent power that a line's own conductance and charging take, in per unit.

    Args:
        model: Gives the base and the voltage limit.
        line: One of `model.lines`.
    """
    admittance = math.hypot(line.g_kw, line.b_kvar) / model.base_kva
    return admittance * model.rules.v_max_pu**2 * max(1, line.ratio**-2)


def most_current_gain(ratios: Array) -> float:
    """The most by which the transformers along any path multiply a current in per unit.

    Args:
        ratios: The off-nominal ratio of every line.
    """
    return float(np.maximum(ratios, 1 / ratios).prod())


def assumed_limits(model: Model, period: Period, lines: list[int]) -> dict[int, FlowLimits]:
    """For a plan, by line: outwards all the load behind it with an allowance for losses, and back all the supply.

    Args:
        model: The model being built.
        period: With the reach of every injection, the lines' charging included.
        lines: Those whose limits are wanted.
    """
    loss_share = 0.0 if model.frame.flow == "linear" else LOSS_ALLOWANCE - 1
    any_negative_reactance = any(line.x_pu < 0 for line in model.lines)
    reach_behind = _sums_behind(period, period.reach)
    whole_reach = period.reach.sum(axis=0)
    limits = {}
    for index, current in zip(lines, _most_currents(model, period, lines), strict=True):
        line = model.lines[index]
        p_load, p_supply, q_load, q_supply = np.abs(reach_behind.get(index, whole_reach)).tolist()
        losses = loss_share * math.hypot(max(p_load, p_supply), max(q_load, q_supply))
        q_made = losses if any_negative_reactance else 0.0
        rated = _rated_flow(model, line)
        limits[index] = FlowLimits(
            p_out=min(p_load + losses, rated),
            p_back=min(p_supply, rated),
            q_out=min(q_load + losses, rated),
            q_back=min(q_supply + q_made, rated),
            current_sq=current**2,
        )
    return limits


def proven_limits(model: Model, period: Period) -> list[FlowLimits]:
    """For a lower bound, by line: limits that no AC flow within the voltage limits and ratings can pass.

    A flow is at most the highest voltage times the most current. It is also at most all load or all supply, with
    what every impedance takes or makes at its most current.

    Args:
        model: The model being built.
        period: With the reach of every injection, the lines' charging included.
    """
    currents = _most_currents(model, period, range(len(model.lines)))
    lines = model.frame.view.world.lines
    p_losses = lines["r_pu"] * model.base_kva * np.square(currents)
    q_losses = lines["x_pu"] * model.base_kva * np.square(currents)
    p_lost = float(p_losses.sum())
    q_lost = float(q_losses[q_losses > 0].sum())
    q_made = float(-q_losses[q_losses < 0].sum())
    p_load, p_supply, q_load, q_supply = np.abs(period.reach.sum(axis=0)).tolist()
    limits = []
    for line, current in zip(model.lines, currents, strict=True):
        most = min(current * model.rules.v_max_pu / line.ratio, _rated_flow(model, line))
        limits.append(
            FlowLimits(
                p_out=min(p_load + p_lost, most),
                p_back=min(p_supply, most),
                q_out=min(q_load + q_lost, most),
                q_back=min(q_supply + q_made, most),
                current_sq=current**2,
            )
        )
    return limits


def _rated_flow(model: Model, line: Row) -> float:
    """A rating holds at the line's ends, and charging lies between them and the impedance."""
    return line.rating_kva / model.base_kva + charging_size(model, line)


def _most_currents(model: Model, period: Period, lines: Iterable[int]) -> list[float]:
    """For each of `lines`:  I = G * (sum of S over the buses behind it) / v_min,  or less if its rating says so.

    On a tree a line's current is the sum of those of the buses behind it, and each of those is at most the bus's
    apparent power S over the lowest voltage. G is `most_current_gain`. That holds whatever the impedances are.
    """
    p_load, p_supply, q_load, q_supply = np.abs(period.reach).T
    bus_power = np.hypot(np.maximum(p_load, p_supply), np.maximum(q_load, q_supply))
    bus_current = bus_power / model.rules.v_min_pu * most_current_gain(model.frame.view.world.lines["ratio"])
    current_behind = _sums_behind(period, bus_current)
    whole_current = bus_current.sum()
    currents = []
    for index in lines:
        line = model.lines[index]
        rated_current = _rated_flow(model, line) * line.ratio / model.rules.v_min_pu
        currents.append(min(float(current_behind.get(index, whole_current)), rated_current))
    return currents


def _sums_behind(period: Period, by_bus: Array) -> dict[int, Array]:
    """For the lines of fixed islands, the sum of `by_bus` over the buses behind them."""
    totals = by_bus.copy()
    sums = {}
    for row in reversed(period.tree):
        sums[row.line] = totals[row.bus]
        totals[row.parent] += totals[row.bus]
    return sums
