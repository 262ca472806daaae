"""Room for the largest of several cases, so that all of them have the same spaces and one network can play them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from adn_env.case import CaseLike, load_case
from adn_env.core.compiled import Array
from adn_env.envs.counts import Counts, Extents, counts_of
from adn_env.sim.world import world_of
from adn_env.support.errors import InputError

PadTo = Iterable[CaseLike] | Mapping[str, int] | None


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
