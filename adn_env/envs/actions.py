"""The Gymnasium action: one flat Box(-1, 1) that decodes into a Command. All zeros is `hold`."""

import math
from typing import Any, NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.sim.crews import needs_crew
from adn_env.support.errors import CommandError

DEAD_ZONE = 0.5  # entries nearer to zero ask for no change, so small noise does not scramble the network
LOWEST_VALUE = 0.01  # of a stored kWh at an entry of 1, over the dearest load's cost


class ActionUnits(NamedTuple):
    """The units that have an entry in each slice."""

    power: Array
    reactive: Array
    energy_value: Array
    trucks: Array


def action_units(world: r.World) -> ActionUnits:
    units, kind = world.units, world.units["kind"]
    return ActionUnits(
        power=np.flatnonzero((kind != r.SUBSTATION) & (kind != r.SVC)),
        reactive=np.flatnonzero((kind != r.SUBSTATION) & (units["q_max_kvar"] > units["q_min_kvar"])),
        energy_value=np.flatnonzero((units["capacity_kwh"] > 0) & np.isfinite(units["capacity_kwh"])),
        trucks=np.flatnonzero(kind == r.TRUCK),
    )


def named_slices(sizes: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def action_slices(world: r.World) -> dict[str, slice]:
    """Where each part lies in the action, in the order that `decode` reads them."""
    units = action_units(world)
    return named_slices(
        {
            "switches": len(world.lines),
            "power": len(units.power),
            "reactive": len(units.reactive),
            "energy_value": len(units.energy_value),
            "loads": len(world.loads),
            "shunts": len(world.shunts),
            "demand_response": len(world.responses),
            "crews": len(world.depots) * r.n_fault_slots(world),
            "trucks": len(units.trucks) * len(world.stations),
        }
    )


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """The action as float32 within -1 to 1, or a CommandError."""
    try:
        array = np.asarray(action)
    except ValueError:
        raise CommandError(f"action: expected an array of shape {shape}, got a ragged sequence") from None
    if array.dtype.kind not in "fiub":
        raise CommandError(f"action: expected real numbers, got {array.dtype}")
    if array.shape != shape:
        raise CommandError(f"action: expected shape {shape}, got {array.shape}")
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise CommandError(f"action{list(where)}: expected a finite number, got {array[where]}")
    return np.ascontiguousarray(array.clip(-1, 1), np.float32)


@kernel
def _past_dead_zone(entry: float) -> float:
    """0 inside the dead zone, rising to 1 or falling to -1 at the ends."""
    return math.copysign(max(abs(entry) - DEAD_ZONE, 0.0) / (1 - DEAD_ZONE), entry)


@kernel
def decode(world: r.World, state: r.State, units: ActionUnits, action: Array, command: r.Command) -> None:
    """Overwrite the parts of a `hold` command that an action sets."""
    at = 0
    for index in range(len(world.lines)):
        command.switches[index] = _past_dead_zone(action[at])
        at += 1
    for index in units.power:
        unit, push = world.units[index], _past_dead_zone(action[at])
        if unit.kind in (r.STORAGE, r.TRUCK):
            command.p_kw[index] = action[at] * unit.p_max_kw
        else:
            command.p_kw[index] = (1 + push) / 2 * state.units[index].available_kw if push else math.nan
        at += 1
    for index in units.reactive:
        unit, push = world.units[index], _past_dead_zone(action[at])
        command.q_kvar[index] = push * (unit.q_max_kvar if push > 0 else -unit.q_min_kvar) if push else math.nan
        at += 1
    for index in units.energy_value:
        command.energy_value_per_kwh[index], push = 0.0, _past_dead_zone(action[at])
        if push > 0:
            command.energy_value_per_kwh[index] = world.rules[0].top_cost_per_kwh * LOWEST_VALUE**push
            command.p_kw[index] = math.nan
        at += 1
    for index in range(len(world.loads)):
        command.load_share[index] = 1 + min(_past_dead_zone(action[at]), 0.0)
        at += 1
    for index in range(len(world.shunts)):
        command.shunts[index] = int(action[at] > DEAD_ZONE) - int(action[at] < -DEAD_ZONE)
        at += 1
    for index in range(len(world.responses)):
        command.responses[index] = action[at] > DEAD_ZONE
        at += 1
    for index in range(len(state.crews)):
        best, command.crews[index] = DEAD_ZONE, r.NONE
        for slot in range(len(state.faults)):
            if action[at] > best and needs_crew(state.faults[slot]):
                best, command.crews[index] = action[at], slot
            at += 1
    for index in units.trucks:
        best, command.stations[index] = DEAD_ZONE, r.NONE
        for station in range(len(world.stations)):
            if action[at] > best:
                best, command.stations[index] = action[at], station
            at += 1
