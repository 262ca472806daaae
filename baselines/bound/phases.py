"""What is provable of a network with phases: active power balances, and no line passes more than its ratings allow.

This is "Three phases" in docs/bound.md.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from adn_env import Case, View
from adn_env.planning import COLLAPSE_PU, Array, Record, drawn_kva
from adn_env.planning import records as r
from baselines.model.phases.nodes import Nodes
from baselines.search.topology import edited

MAX_BUSES = 500  # a larger network has each zone drawn together, which leaves out the ratings within it
TOLERANCE_PU = 1e-5  # more than a voltage can pass its limit by
ROUND_OFF = 1e-12  # of a resistance, as a share of the largest beside it


class Relaxed(NamedTuple):
    """A network that can do all that one with phases can, if its voltages and kvar are left out."""

    view: View  # its lines' `rating_kva` limit their active power
    least_factors: Array  # by load: the least that its voltages can multiply its kW by


def relaxed(view: View) -> Relaxed:
    """Of the first step, `view`, of a case with phases."""
    world = view.world
    least_factors = np.zeros(len(world.loads))  # where the network can make power, load may come for free
    if _is_passive(view.case):
        least_factors[:] = [_least_factor(world, index) for index in range(len(world.loads))]

    is_large = len(world.buses) > MAX_BUSES
    lines = edited(world.lines, g_kw=0.0, b_kvar=0.0, rating_kva=math.inf)
    for line in np.flatnonzero(world.lines["switchable"] | (not is_large)).tolist():
        lines[line].rating_kva = _most_kw(world, line)
    plain = View(view.case, world._replace(lines=lines, shunts=world.shunts[:0], circuit=r.no_circuit()), view.state)
    if is_large:
        nodes = Nodes(plain)
        plain = View(view.case, nodes.world(), nodes.state())
    return Relaxed(view=plain, least_factors=least_factors)


def _is_passive(case: Case) -> bool:
    """Whether no currents give a line, a transformer or a shunt negative losses."""
    resistances = [case.line_matrices[code].z_ohm_per_km.real for code in {segment.code for segment in case.segments}]
    for transformer in case.transformers:
        # The arms' currents add up to 0, so the first is minus the sum of the others.
        first, *others = [winding.r_percent for winding in case.windings_of(transformer.id)]
        resistances.append(first + np.diag(others))
    if any(np.linalg.eigvalsh(matrix).min() < -ROUND_OFF * np.abs(matrix).max() for matrix in resistances):
        return False
    return all(shunt.p_kw >= 0 for shunt in case.shunts) and all(line.g_us >= 0 for line in case.lines)


def _legs(world: r.World, connection: Record) -> Array:
    return world.circuit.legs[connection.first_leg : connection.end_leg]


def _judged_base_pu(world: r.World, bus: int, ends: set[int]) -> float | None:
    """The base of the voltage between these two `ends` at `bus`, or None if the limits do not hold for that one."""
    for leg in _legs(world, world.circuit.buses[bus]):
        if {leg.plus, leg.minus} == ends:
            return float(leg.base_pu)
    return None


def _most_kw(world: r.World, index: int) -> float:
    """At either end of a line,  |P| <= sum over its terminals of |v| |i|,  with v to the ground."""
    circuit = world.circuit
    line = world.lines[index]
    parts = circuit.parts[circuit.lines[index].first_part : circuit.lines[index].end_part]
    from_ratings, to_ratings = np.split(circuit.ratings[index], 2)
    return min(
        _most_kw_at_end(world, line.from_bus, np.bitwise_or.reduce(parts["from_spans"]), from_ratings),
        _most_kw_at_end(world, line.to_bus, np.bitwise_or.reduce(parts["to_spans"]), to_ratings),
    )


def _most_kw_at_end(world: r.World, bus: int, conductors: int, ratings: Array) -> float:
    """`conductors` is the mask of those that the line touches at `bus`, and `ratings` is by conductor."""
    most_kw = 0.0
    for conductor, rating in enumerate(ratings):
        if conductors >> conductor & 1:
            base_pu = _judged_base_pu(world, bus, {conductor, r.phases.GROUND})
            if base_pu is None:
                return math.inf
            most_kw += rating * base_pu * (world.rules[0].v_max_pu + TOLERANCE_PU)
    return most_kw


def _least_factor(world: r.World, index: int) -> float:
    """A leg that its bus is not judged by can have any voltage short of a collapse."""
    rules = world.rules[0]
    load = world.loads[index]
    model = world.circuit.loads[index]
    by_leg = []
    for leg in _legs(world, model):
        base_pu = _judged_base_pu(world, load.bus, {leg.plus, leg.minus})
        low_pu = COLLAPSE_PU
        high_pu = math.inf
        if base_pu is not None:
            low_pu = (rules.v_min_pu - TOLERANCE_PU) * base_pu / leg.base_pu
            high_pu = (rules.v_max_pu + TOLERANCE_PU) * base_pu / leg.base_pu
        by_leg.append(_least_between(load, model, low_pu, high_pu))
    return float(np.mean(by_leg))


def _least_between(load: Record, model: Record, low_pu: float, high_pu: float) -> float:
    """Each piece of a load's curve rises or is concave, so it is least at one of its ends.

    A negative exponent would spoil that. It multiplies the curve with none by at least min(1, v^e).
    """
    scale = 1.0
    if model.p_exponent < 0:
        scale = min(high_pu**model.p_exponent, 1.0)
        model = edited(np.array([model]), p_exponent=0.0)[0]
    joints_pu = [joint for joint in (model.impedance_below_pu, model.min_pu, model.max_pu) if joint < math.inf]
    beside_joints = [math.nextafter(joint, side) for joint, side in itertools.product(joints_pu, (0, math.inf))]
    ends_pu = [v_pu for v_pu in (low_pu, high_pu, *beside_joints) if low_pu <= v_pu <= high_pu and v_pu < math.inf]
    return scale * min(drawn_kva(load, model, 1 + 0j, v_pu).real for v_pu in ends_pu)
