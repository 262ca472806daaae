"""The small records that the blocks hand to each other."""

from typing import Any, NamedTuple

Term = Any  # a number or a Pyomo expression


class Range(NamedTuple):
    """Limits on one quantity."""

    low: float  # the least that it can be
    high: float  # the most


class Power(NamedTuple):
    """A complex power, in per unit."""

    p: Term  # active
    q: Term  # reactive


class Injections(NamedTuple):
    """What the devices at one bus put into it, in per unit."""

    p: list[Term]  # active, a term for each device
    q: list[Term]  # reactive


class Reach(NamedTuple):
    """A box that a Power cannot leave, in per unit. Limits that lie outside it need no row."""

    p_least: float  # the most negative active power
    p_most: float  # the most positive
    q_least: float  # the most negative reactive power
    q_most: float  # the most positive


def reach_up_to(p: float, q: float) -> Reach:
    """The Reach of a power between nothing and `p` and `q`, each of either sign."""
    return Reach(p_least=min(p, 0), p_most=max(p, 0), q_least=min(q, 0), q_most=max(q, 0))


class Arcs(NamedTuple):
    """Which end of a line is nearer to its island's reference. Both are 0 if the line carries nothing."""

    forward: Term  # 1 if from_bus feeds to_bus
    backward: Term  # 1 if to_bus feeds from_bus


class TreeRow(NamedTuple):
    """How a bus is fed, in an island whose lines are all fixed."""

    bus: int  # any but the reference's
    line: int  # that feeds it
    parent: int  # the bus at that line's other end


class Site(NamedTuple):
    """A unit at a bus. Only a truck has more than one."""

    unit: int  # in `World.units`
    bus: int  # in `World.buses`


class Departure(NamedTuple):
    """A truck that sets off as a period starts."""

    unit: int  # the truck, in `World.units`
    station: int  # where it goes, in `World.stations`


class Trip(NamedTuple):
    """A crew that sets off to repair a fault."""

    row: int  # where it starts, as a row of `Durations`: the crews' present places, then the fault slots
    slot: int  # of the fault
    step: int  # from now, in which it sets off


class Cone(NamedTuple):
    """The terms of p^2 + q^2 <= current_sq * w, for one line in one period."""

    p: Term  # into the line's impedance, from from_bus
    q: Term  # likewise
    current_sq: Term  # through the impedance
    w: Term  # the squared voltage at that end of it, or 0 if the line carries nothing
    impedance_pu: float  # its magnitude, which turns an error in current_sq into one in power
