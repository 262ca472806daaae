"""A planner's Command as the environment's action: the inverse of `Coding.command`, as far as there is one."""

import numpy as np

from adn_env import Command, View
from adn_env.planning import DEAD_ZONE, LOWEST_VALUE, Array, Coding
from adn_env.planning import records as r

LEAST_PUSH = 1e-6  # an entry on the very edge of the dead zone would ask for nothing


def _outside_dead_zone(push: Array) -> Array:
    """The entry for a push from -1 to 1. NaN, which leaves a value to the dispatch, becomes 0."""
    size = DEAD_ZONE + (1 - DEAD_ZONE) * np.abs(push).clip(LEAST_PUSH, 1)
    return np.where(np.isnan(push), 0.0, np.copysign(size, push))


def _is_store(units: Array) -> Array:
    return np.isin(units["kind"], r.STORE_KINDS)


def _switch_entries(view: View, command: Command) -> Array:
    """By line: what the projection makes of the command, at the switches that are free to move."""
    is_free = view.world.lines["switchable"] & ~view.state.lines["blocked"]
    return np.where(is_free, view.project(command).switches, 0.0)


def _power_entries(units: Array, available_kw: Array, p_kw: Array) -> Array:
    """By unit: a store's power over its size, or a push from -1 for no output to 1 for all that is available."""
    store_entries = np.nan_to_num(p_kw / units["p_max_kw"])
    other_entries = _outside_dead_zone(2 * p_kw / available_kw - 1)
    return np.where(_is_store(units), store_entries, other_entries)


def _reactive_entries(units: Array, q_kvar: Array) -> Array:
    """By unit: the push is the reactive power over its limit in that direction."""
    limit_kvar = np.where(q_kvar > 0, units["q_max_kvar"], -units["q_min_kvar"])
    return _outside_dead_zone(q_kvar / limit_kvar)


def _energy_value_entries(units: Array, top_cost_per_kwh: float, command: Command) -> Array:
    """By unit whose power is left to the dispatch: the push at which value = top cost * LOWEST_VALUE ** push."""
    share_of_top = command.energy_value_per_kwh / top_cost_per_kwh
    push = (np.log(share_of_top) / np.log(LOWEST_VALUE)).clip(0, 1)
    is_dispatched = np.isnan(command.p_kw)
    has_value = _is_store(units) | (share_of_top > 0)
    return np.where(is_dispatched & has_value, _outside_dead_zone(push), 0.0)


def _load_entries(load_share: Array) -> Array:
    """By load: the push is minus the share that is shed."""
    return np.where(load_share < 1, _outside_dead_zone(load_share - 1), 0.0)


def _one_hot(chosen: Array, n_options: int) -> Array:
    """Element by option. An element that chooses none of them has a row of False."""
    return chosen[:, None] == np.arange(n_options)


def encode(coding: Coding, view: View, command: Command) -> Array:
    """The action nearest to a command. It cannot make a crew wait or choose an island's reference.

    Args:
        coding: That of the case.
        view: What the planner saw.
        command: What it asked for.
    """
    units = coding.world.units
    with np.errstate(divide="ignore", invalid="ignore"):  # limits and values may be 0
        power = _power_entries(units, view.state.units["available_kw"], command.p_kw)
        reactive = _reactive_entries(units, command.q_kvar)
        energy_value = _energy_value_entries(units, coding.world.rules[0].top_cost_per_kwh, command)
    parts = {
        "switches": _switch_entries(view, command),
        "power": power[coding.units.power],
        "reactive": reactive[coding.units.reactive],
        "energy_value": energy_value[coding.units.energy_value],
        "loads": _load_entries(command.load_share),
        "shunts": command.shunts,
        "demand_response": command.responses,
        "crews": _one_hot(command.crews, len(view.state.faults)),
        "trucks": _one_hot(command.stations[coding.units.trucks], len(view.world.stations)),
    }
    action = np.concatenate([np.ravel(parts[name]) for name in coding.action_slices])
    return action.clip(-1, 1).astype(np.float32)
