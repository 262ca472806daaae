"""The switches near an incumbent's lost load, which a wider model may then move.

An open point is an open switch that could be closed. It moves by a zone if it is closed and a switch next to it is
opened. Only those near lost load are freed, since a model gets far slower with each.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.model.core import Model, Period, is_chosen, value
from baselines.model.frame import FREE, unrestricted
from baselines.model.solve import Decision
from baselines.search.damage import faults_by_element

LEAST_LOST_SHARE = 1e-3  # a load that lacks less is served


def nearby_switches(incumbent: Model, open_points: int) -> Array:
    """Period by line: whether it is one of the open points nearest to lost load, or a closed switch next to one.

    Args:
        incumbent: A solved model.
        open_points: The most that may move in a period. In one that loses no load, none does.
    """
    frame = incumbent.frame
    blocking = faults_by_element(incumbent.frame.view).blocking
    zones = frame.view.world.buses["zone"].tolist()
    zones_of = [{zones[line.from_bus], zones[line.to_bus]} for line in incumbent.lines]
    switches = [index for index, line in enumerate(incumbent.lines) if line.switchable]

    nearby = np.zeros((len(incumbent.periods), len(incumbent.lines)), bool)
    for period in incumbent.periods:
        closed = [index for index in switches if is_chosen(period.closed[index])]
        closable = [
            index
            for index in switches
            if not is_chosen(period.closed[index]) and all(is_chosen(period.sound[slot]) for slot in blocking[index])
        ]
        for point in _nearest_first(incumbent, period, closable)[:open_points]:
            nearby[period.index, point] = True
            for index in closed:
                if zones_of[index] & zones_of[point]:
                    nearby[period.index, index] = True
    return nearby & (unrestricted(frame.view, frame.edges) == FREE)


def _nearest_first(model: Model, period: Period, lines: list[int]) -> list[int]:
    """Those of `lines` that closed lines link to lost load, by how many lines lie between."""
    distances = _distances_from_lost_load(model, period)
    distance_of = {}
    for index in lines:
        line = model.lines[index]
        distance = min(distances.get(line.from_bus, math.inf), distances.get(line.to_bus, math.inf))
        if distance < math.inf:
            distance_of[index] = distance
    return sorted(distance_of, key=distance_of.__getitem__)


def _distances_from_lost_load(model: Model, period: Period) -> dict[int, int]:
    """By bus, in closed lines. A path ends at a working substation, beyond which is another feeder."""
    neighbours = defaultdict(list)
    for line, closed in zip(model.lines, period.closed, strict=True):
        if is_chosen(closed):
            neighbours[line.from_bus].append(line.to_bus)
            neighbours[line.to_bus].append(line.from_bus)
    substation_buses = {
        site.bus
        for site, reference in period.references.items()
        if is_chosen(reference) and model.units[site.unit].kind == r.SUBSTATION
    }
    distances = {
        load.bus: 0
        for load, share in zip(model.loads, period.share, strict=True)
        if value(share) < 1 - LEAST_LOST_SHARE
    }
    queue = list(distances)
    for bus in queue:  # which grows as it is read
        if bus in substation_buses:
            continue
        for neighbour in neighbours[bus]:
            if neighbour not in distances:
                distances[neighbour] = distances[bus] + 1
                queue.append(neighbour)
    return distances


def switch_decisions(model: Model, closed: Array) -> Iterator[Decision]:
    """An incumbent's topologies, for `Session.start_from`.

    Args:
        model: The wider model.
        closed: Its periods by line: whether the incumbent has the line closed.
    """
    for period in model.periods:
        for term, is_closed in zip(period.closed, closed[period.index].tolist(), strict=True):
            yield Decision(term=term, chosen=bool(is_closed))
