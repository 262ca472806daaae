"""What each feeder lost, and what its units gave, in the last step."""

import math

from adn_env.planning import Record, flatten, join, kernel, separate
from adn_env.planning import records as r
from agents.scorer.pad import Pad

SERVED_SHARE = 0.999  # a load with less has been shed


@kernel
def _is_substation(pad: Pad, bus: int) -> bool:
    for substation in pad.backfeed.substations:  # noqa: SIM110, since kernels have no `any`
        if substation == bus:
            return True
    return False


@kernel
def sum_feeders(world: r.World, state: r.State, pad: Pad) -> None:
    """Fill the `feeders` of `pad` for the lines that `state` of `world` has closed. It takes the graph's `sets`."""
    sets = pad.graph.sets
    separate(sets)
    for index in range(len(world.lines)):
        line = world.lines[index]
        if state.lines[index].closed and not (_is_substation(pad, line.from_bus) or _is_substation(pad, line.to_bus)):
            join(sets, line.from_bus, line.to_bus)
    flatten(sets)

    for feeder in pad.feeders:
        feeder.unserved_per_h = feeder.costly_kw = 0.0
        feeder.cheapest_lost_per_kwh = math.inf
    for index in range(len(world.loads)):
        load = world.loads[index]
        now = state.loads[index]
        if now.share < SERVED_SHARE:
            feeder = feeder_at(pad, load.bus)
            feeder.unserved_per_h += (1 - now.share) * now.demand_kw * load.cost_per_kwh
            feeder.cheapest_lost_per_kwh = min(feeder.cheapest_lost_per_kwh, load.cost_per_kwh)
    for index in range(len(world.units)):
        kind = world.units[index].kind
        if kind == r.GENERATOR or kind in r.STORE_KINDS:
            feeder_at(pad, state.units[index].bus).costly_kw += max(state.units[index].p_kw, 0.0)


@kernel
def feeder_at(pad: Pad, bus: int) -> Record:
    """The FEEDER of `pad` that `bus` is in."""
    return pad.feeders[pad.graph.sets[bus]]
