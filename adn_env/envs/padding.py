"""Room for the largest of several cases, so that all of them have the same spaces and one network can play them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from adn_env.case import CaseLike, load_case
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.envs.actions import action_units
from adn_env.sim.world import world_of
from adn_env.support.errors import InputError

Counts = dict[str, int]  # of each kind of element
Extents = dict[str, tuple[int, ...]]  # by block of an observation or an action: its length along each axis
PadTo = Iterable[CaseLike] | Mapping[str, int] | None


def counts_of(world: r.World) -> Counts:
    """All the numbers on which the spaces of `world` depend."""
    rules = world.rules[0]
    units = action_units(world)
    return {
        "buses": len(world.buses),
        "lines": len(world.lines),
        "switches": int(world.lines["switchable"].sum()),
        "loads": len(world.loads),
        "units": len(world.units),
        "units with power": len(units.power),
        "units with kvar": len(units.reactive),
        "stores": len(units.energy_value),
        "renewables": int(np.isin(world.units["kind"], r.RENEWABLE_KINDS).sum()),
        "trucks": len(units.trucks),
        "stations": len(world.stations),
        "shunts": len(world.shunts),
        "switched shunts": int(world.shunts["switchable"].sum()),
        "contracts": len(world.responses),
        "crews": len(world.depots),
        "fault slots": r.n_fault_slots(world),
        "slots of mixed work": r.n_fault_slots(world) if rules.mixed_work else 0,
        "crews of mixed work": len(world.depots) if rules.mixed_work else 0,
        "patrolled lines": len(world.lines) if rules.has_patrols else 0,
        "roads with debris": len(world.roads) if rules.has_debris else 0,
    }


def room_for(cases: PadTo) -> Counts | None:
    """The most of each kind of element in any of the `cases`. Counts that were found before are handed back."""
    if cases is None:
        return None
    if isinstance(cases, Mapping):
        return dict(cases)
    if isinstance(cases, str) or not isinstance(cases, Iterable) or not (listed := list(cases)):
        raise InputError(f"pad_to: expected a list of cases, got {cases!r:.60}")
    all_counts = [counts_of(world_of(load_case(case))) for case in listed]
    return {kind: max(counts[kind] for counts in all_counts) for kind in all_counts[0]}


def check_room(counts: Counts, room: Mapping[str, Any]) -> None:
    """Raise an InputError unless a case with these `counts` fits in `room`."""
    for kind, count in counts.items():
        if not isinstance(room.get(kind), int) or count > room[kind]:
            raise InputError(f"pad_to: the case has {count} {kind}, and there is room for {room.get(kind)}")


def places(own: Extents, padded: Extents) -> Array:
    """Where each entry of the blocks `own`, laid end to end, lies among the blocks `padded`."""
    found = []
    start = 0
    for name, extent in padded.items():
        size = int(np.prod(extent))
        block = np.arange(start, start + size).reshape(extent)
        found.append(block[tuple(slice(length) for length in own[name])].ravel())
        start += size
    return np.concatenate(found)
