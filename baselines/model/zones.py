"""Zones: branches of a fixed island in which nothing is left to choose.

Without losses, their flows are plain numbers, and each of their squared voltages follows from that of the bus where
the zone hangs on the rest of its island:

    v_sq = gain * v_sq[that bus] + offset

So a zone is a fixed load at that bus, with narrower limits on its voltage, and needs no variable. This is exact.
"""

from collections import defaultdict
from typing import NamedTuple

from baselines.model.core import Model, Period, is_fixed
from baselines.model.parts import Range, TreeRow


class Follower(NamedTuple):
    """How the squared voltage of a bus in a zone follows from that of a bus outside it."""

    anchor: int  # the bus that the zone hangs on
    gain: float  # of the transformers on the way
    offset: float  # pu^2


def merge_zones(model: Model, period: Period) -> dict[int, Follower]:
    """Move each zone's injections to its anchor, and list its lines in `period.merged_lines`.

    Args:
        model: The model being built. Its flow is lossless.
        period: With all that its devices inject.

    Returns:
        The buses of the zones.
    """
    has_choice = set()  # buses with a variable at them or behind them
    merged = []
    for row in reversed(period.tree):
        line = model.lines[row.line]
        terms = [*period.p_in.get(row.bus, ()), *period.q_in.get(row.bus, ())]
        is_charged = line.g_kw or line.b_kvar  # what it takes depends on the voltage
        if row.bus in has_choice or is_charged or not all(map(is_fixed, terms)):
            has_choice.add(row.parent)
            continue
        p = sum(period.p_in.pop(row.bus, ()))
        q = sum(period.q_in.pop(row.bus, ()))
        period.inject(row.parent, p, q)
        period.merged_lines.add(row.line)
        rise = 2 * model.base_kva * (line.r_pu * p + line.x_pu * q)
        merged.append((row, rise))

    followers: dict[int, Follower] = {}
    for row, rise in reversed(merged):
        parent = followers.get(row.parent) or Follower(anchor=row.parent, gain=1.0, offset=0.0)
        followers[row.bus] = _next_follower(model, row, parent, rise)
    return followers


def _next_follower(model: Model, row: TreeRow, parent: Follower, rise: float) -> Follower:
    """Across a line whose impedance lifts the squared voltage by `rise`. Its transformer is at its from_bus."""
    line = model.lines[row.line]
    ratio_sq = line.ratio**2
    if line.from_bus == row.parent:
        return Follower(parent.anchor, gain=parent.gain / ratio_sq, offset=parent.offset / ratio_sq + rise)
    return Follower(parent.anchor, gain=parent.gain * ratio_sq, offset=(parent.offset + rise) * ratio_sq)


def anchor_ranges(followers: dict[int, Follower], limits: Range) -> dict[int, Range]:
    """By bus, the squared voltages that keep it and the zones on it within limits.

    Args:
        followers: From `merge_zones`.
        limits: On the squared voltage of any live bus.
    """
    ranges: dict[int, Range] = defaultdict(lambda: limits)
    for follower in followers.values():
        so_far = ranges[follower.anchor]
        ranges[follower.anchor] = Range(
            low=max(so_far.low, (limits.low - follower.offset) / follower.gain),
            high=min(so_far.high, (limits.high - follower.offset) / follower.gain),
        )
    return ranges
