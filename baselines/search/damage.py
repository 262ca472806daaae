"""Which open faults keep each line, bus and substation out of use."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from adn_env import View
from adn_env.planning import records as r


class FaultsByElement(NamedTuple):
    """The slots of the open faults that affect each element. Any other element gives an empty list."""

    blocking: dict[int, list[int]]  # by line: those that keep it open
    dead: dict[int, list[int]]  # by bus: those that keep it dark
    failed: dict[int, list[int]]  # by substation: those that keep it out


def faults_by_element(view: View) -> FaultsByElement:
    """What the faults that are open in `view` put out of use. One that no switch isolates darkens its whole zone."""
    zones = view.world.buses["zone"]
    lines = view.world.lines
    found = FaultsByElement(blocking=defaultdict(list), dead=defaultdict(list), failed=defaultdict(list))
    for slot, fault in enumerate(view.state.faults):
        if not fault.open:
            continue
        if fault.kind == r.LINE_FAULT and lines[fault.element].switchable:
            found.blocking[int(fault.element)].append(slot)
        elif fault.kind in (r.LINE_FAULT, r.BUS_FAULT):
            for bus in np.flatnonzero(zones == zones[fault.bus]).tolist():
                found.dead[bus].append(slot)
        else:
            found.failed[int(fault.element)].append(slot)
    dead_buses = list(found.dead)
    touches_dead_bus = np.isin(lines["from_bus"], dead_buses) | np.isin(lines["to_bus"], dead_buses)
    for index in np.flatnonzero(lines["switchable"] & touches_dead_bus).tolist():
        found.blocking[index] += found.dead[int(lines[index].from_bus)] + found.dead[int(lines[index].to_bus)]
    return found
