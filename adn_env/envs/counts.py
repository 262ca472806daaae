"""How many of each kind of element a case has. The sizes of all observations and actions follow from these."""

from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array

Counts = dict[str, int]  # of each kind of element
Extents = dict[str, tuple[int, ...]]  # by block of an observation or an action: its length along each axis


class ActionUnits(NamedTuple):
    """The positions of the units that have an entry in each slice."""

    power: Array  # all but substations and SVCs
    reactive: Array  # all but substations, if they have a range of kvar
    energy_value: Array  # stores, and generators with finite fuel
    trucks: Array  # these have an entry for each station


def action_units(world: r.World) -> ActionUnits:
    """Which units of `world` the action can set."""
    units = world.units
    is_local = units["kind"] != r.SUBSTATION
    return ActionUnits(
        power=np.flatnonzero(is_local & (units["kind"] != r.SVC)),
        reactive=np.flatnonzero(is_local & (units["q_max_kvar"] > units["q_min_kvar"])),
        energy_value=np.flatnonzero((units["capacity_kwh"] > 0) & np.isfinite(units["capacity_kwh"])),
        trucks=np.flatnonzero(units["kind"] == r.TRUCK),
    )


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
