"""The Gymnasium action: one flat Box(-1, 1) that decodes into a Command. All zeros is `hold`."""

import math
from typing import Any

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.devices.shunts import KEEP
from adn_env.envs.counts import ActionUnits as ActionUnits  # pickles name it by this module
from adn_env.envs.counts import Counts, Extents, counts_of
from adn_env.envs.counts import action_units as action_units
from adn_env.sim.commands import OFF, ON
from adn_env.sim.crews import can_take
from adn_env.support.errors import CommandError

DEAD_ZONE = 0.5  # entries nearer to zero ask for no change, so small noise does not scramble the network
LOWEST_VALUE = 0.01  # of a stored kWh at an entry of 1, over the dearest load's cost
_REAL_DTYPE_KINDS = "fiub"  # floats, signed and unsigned integers, booleans


def named_slices(sizes: dict[str, int]) -> dict[str, slice]:
    """Slices of these `sizes`, one after another from 0."""
    slices = {}
    start = 0
    for name, size in sizes.items():
        slices[name] = slice(start, start + size)
        start += size
    return slices


def flat_slices(extents: Extents) -> dict[str, slice]:
    """Where the blocks with these `extents` lie, if they are laid end to end."""
    return named_slices({name: math.prod(extent) for name, extent in extents.items()})


def box_extents(counts: Counts) -> Extents:
    """Those of the action's parts, for a case with these `counts`, in the order that `decode` reads them."""
    return {
        "switches": (counts["lines"],),
        "power": (counts["units with power"],),
        "reactive": (counts["units with kvar"],),
        "energy_value": (counts["stores"],),
        "loads": (counts["loads"],),
        "shunts": (counts["shunts"],),
        "demand_response": (counts["contracts"],),
        "crews": (counts["crews"], counts["fault slots"]),
        "trucks": (counts["trucks"], counts["stations"]),
    }


def action_slices(world: r.World) -> dict[str, slice]:
    """Where each part lies in the action for `world`."""
    return flat_slices(box_extents(counts_of(world)))


def checked_action(action: Any, shape: tuple[int, ...]) -> Array:
    """A user's `action` as float32 within -1 to 1, or a CommandError if it is not finite numbers of this `shape`."""
    try:
        array = np.asarray(action)
    except ValueError:
        raise CommandError(f"action: expected an array of shape {shape}, got a ragged sequence") from None
    if array.dtype.kind not in _REAL_DTYPE_KINDS:
        raise CommandError(f"action: expected real numbers, got {array.dtype}")
    if array.shape != shape:
        raise CommandError(f"action: expected shape {shape}, got {array.shape}")
    if np.abs(array).max(initial=0) <= 1:  # NaN is not
        return np.ascontiguousarray(array, np.float32)
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise CommandError(f"action{where}: expected a finite number, got {array[tuple(where)]}")
    return np.ascontiguousarray(array.clip(-1, 1), np.float32)


@kernel
def _push(entry: float) -> float:
    """0 inside the dead zone, rising to 1 or falling to -1 at the ends."""
    return math.copysign(max(abs(entry) - DEAD_ZONE, 0.0) / (1 - DEAD_ZONE), entry)


# Each of the following reads its slice of the action from `at`, and returns where the next one starts.


@kernel
def _read_switches(action: Array, at: int, wishes: Array) -> int:
    for line in range(len(wishes)):
        wishes[line] = _push(action[at + line])
    return at + len(wishes)


@kernel
def _read_power(action: Array, at: int, chosen: Array, units: Array, states: Array, p_kw: Array) -> int:
    for index in chosen:
        push = _push(action[at])
        if units[index].kind in r.STORE_KINDS:
            p_kw[index] = action[at] * units[index].p_max_kw
        elif push == 0:
            p_kw[index] = math.nan
        else:
            p_kw[index] = (1 + push) / 2 * states[index].available_kw
        at += 1
    return at


@kernel
def _read_reactive(action: Array, at: int, chosen: Array, units: Array, q_kvar: Array) -> int:
    for index in chosen:
        push = _push(action[at])
        if push > 0:
            q_kvar[index] = push * units[index].q_max_kvar
        elif push < 0:
            q_kvar[index] = -push * units[index].q_min_kvar
        else:
            q_kvar[index] = math.nan
        at += 1
    return at


@kernel
def _read_energy_values(action: Array, at: int, chosen: Array, top_per_kwh: float, values: Array, p_kw: Array) -> int:
    for index in chosen:
        push = _push(action[at])
        values[index] = 0.0
        if push > 0:
            values[index] = top_per_kwh * LOWEST_VALUE**push
            p_kw[index] = math.nan  # the dispatch runs it, whatever its power entry said
        at += 1
    return at


@kernel
def _read_loads(action: Array, at: int, shares: Array) -> int:
    for load in range(len(shares)):
        shares[load] = 1 + min(_push(action[at + load]), 0.0)
    return at + len(shares)


@kernel
def _read_shunts(action: Array, at: int, orders: Array) -> int:
    for shunt in range(len(orders)):
        if action[at + shunt] > DEAD_ZONE:
            orders[shunt] = ON
        elif action[at + shunt] < -DEAD_ZONE:
            orders[shunt] = OFF
        else:
            orders[shunt] = KEEP
    return at + len(orders)


@kernel
def _read_responses(action: Array, at: int, called: Array) -> int:
    for response in range(len(called)):
        called[response] = action[at + response] > DEAD_ZONE
    return at + len(called)


@kernel
def _read_crews(action: Array, at: int, state: r.State, orders: Array) -> int:
    for crew in range(len(orders)):
        orders[crew] = r.NONE
        highest = DEAD_ZONE
        entries = action[at : at + len(state.faults)]
        for slot in range(len(entries)):
            if entries[slot] > highest and can_take(state.crews[crew], state.faults[slot]):
                orders[crew] = slot
                highest = entries[slot]
        at += len(entries)
    return at


@kernel
def _read_trucks(action: Array, at: int, trucks: Array, n_stations: int, orders: Array) -> int:
    for truck in trucks:
        orders[truck] = r.NONE
        highest = DEAD_ZONE
        for station in range(n_stations):
            if action[at] > highest:
                orders[truck] = station
                highest = action[at]
            at += 1
    return at


@kernel
def decode(world: r.World, state: r.State, units: ActionUnits, action: Array, command: r.Command) -> None:
    """Turn an action into a command.

    Args:
        world: The case.
        state: The start of the step.
        units: From `action_units`.
        action: From `checked_action`.
        command: `hold`, or one decoded before. The parts that an action sets are overwritten.
    """
    top_per_kwh = world.rules[0].top_cost_per_kwh
    at = _read_switches(action, 0, command.switches)
    at = _read_power(action, at, units.power, world.units, state.units, command.p_kw)
    at = _read_reactive(action, at, units.reactive, world.units, command.q_kvar)
    at = _read_energy_values(action, at, units.energy_value, top_per_kwh, command.energy_value_per_kwh, command.p_kw)
    at = _read_loads(action, at, command.load_share)
    at = _read_shunts(action, at, command.shunts)
    at = _read_responses(action, at, command.responses)
    at = _read_crews(action, at, state, command.crews)
    _read_trucks(action, at, units.trucks, len(world.stations), command.stations)
