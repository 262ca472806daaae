"""The discrete action: a MultiDiscrete in an operator's terms, which stands for an action in the Box.

All zeros is `hold`. A mask allows the choices that make sense in the step, and always at least one for each entry.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel, record, table_of
from adn_env.devices import trucks
from adn_env.devices.demand_response import is_active
from adn_env.envs.actions import DEAD_ZONE, LOWEST_VALUE, action_slices, action_units
from adn_env.envs.shortlist import choose_from_lists, may_choose
from adn_env.envs.stepping import state_of
from adn_env.envs.switch_choices import (
    Switchboard,
    mask_switch_choices,
    new_switchboard,
    write_switch_entries,
)
from adn_env.support.errors import CommandError

# A store is idle, or else keeps its energy for loads that are dearer than this share of the dearest.
STORE_VALUES = (LOWEST_VALUE, 0.15, 0.5)
_STORE_ENTRIES = (0.0, *(DEAD_ZONE + (1 - DEAD_ZONE) * math.log(value, LOWEST_VALUE) for value in STORE_VALUES))
_SHUNT_ENTRIES = (0.0, 1.0, -1.0)  # keep, on, off
N_STORE_CHOICES = len(_STORE_ENTRIES)
N_SHUNT_CHOICES = len(_SHUNT_ENTRIES)
N_RESPONSE_CHOICES = 2  # leave, call

# Where each part of an action starts.
PARTS = record(switches=int, energy_value=int, shunts=int, demand_response=int, crews=int, trucks=int)


class Menu(NamedTuple):
    """What the entries of the discrete action stand for."""

    first_entry: Array  # one PARTS
    first_box_entry: Array  # the same for the Box
    first_choice: Array  # by entry, where its choices start in a mask; and last, the mask's length
    stores: Array  # the units in `energy_value`
    shunts: Array  # those that have a switch
    trucks: Array  # the units in `trucks`
    board: Switchboard


def new_menu(world: r.World, sizes: Array, slices: dict[str, slice]) -> Menu:
    """The Menu of `world`, whose discrete action has these `sizes` and `slices` when it is not padded."""
    units = action_units(world)
    box_slices = action_slices(world)
    return Menu(
        first_entry=table_of(PARTS, [{name: part.start for name, part in slices.items()}]),
        first_box_entry=table_of(PARTS, [{name: box_slices[name].start for name in slices}]),
        first_choice=np.concatenate([[0], sizes.cumsum()]),
        stores=units.energy_value,
        shunts=np.flatnonzero(world.shunts["switchable"]),
        trucks=units.trucks,
        board=new_switchboard(world),
    )


def checked_choices(action: Any, sizes: Array, shape: tuple[int, ...]) -> Array:
    """A user's `action`, or a CommandError unless it is whole numbers of this `shape`, from 0 to below `sizes`."""
    try:
        array = np.asarray(action)
    except ValueError:
        raise CommandError(f"action: expected an array of shape {shape}, got a ragged sequence") from None
    if array.dtype.kind not in "iuf":
        raise CommandError(f"action: expected whole numbers, got {array.dtype}")
    if array.shape != shape:
        raise CommandError(f"action: expected shape {shape}, got {array.shape}")
    is_valid = (array >= 0) & (array < sizes)
    if array.dtype.kind == "f":
        is_valid &= array == np.floor(array)
    if not is_valid.all():
        where = np.argwhere(~is_valid)[0].tolist()
        most = sizes[where[-1]] - 1
        raise CommandError(f"action{where}: expected a whole number from 0 to {most}, got {array[tuple(where)]}")
    return array


@kernel
def _write_one_hot(choices: Array, n_options: int, entries: Array) -> None:
    """For each choice, a row of `n_options` entries with a 1 at that option; or with none for the choice 0."""
    for row in range(len(choices)):
        if choices[row] > 0:
            entries[row * n_options + choices[row] - 1] = 1.0


@kernel
def _write_box_action(world: r.World, state: r.State, menu: Menu, listed: Array, choices: Array, action: Array) -> None:
    given = menu.first_entry[0]
    box = menu.first_box_entry[0]
    action[:] = 0.0
    write_switch_entries(world, state, menu.board, choices[given.switches :], action[box.switches :])
    for place in range(len(menu.stores)):
        action[box.energy_value + place] = _STORE_ENTRIES[choices[given.energy_value + place]]
    for place in range(len(menu.shunts)):
        action[box.shunts + menu.shunts[place]] = _SHUNT_ENTRIES[choices[given.shunts + place]]
    for index in range(len(world.responses)):
        action[box.demand_response + index] = choices[given.demand_response + index]
    jobs = choices[given.crews : given.trucks]
    if listed.shape[1] > 0:
        choose_from_lists(listed, jobs)
    _write_one_hot(jobs, len(state.faults), action[box.crews :])
    _write_one_hot(choices[given.trucks :], len(world.stations), action[box.trucks :])


@kernel
def write_box_actions(
    world: r.World, states: r.State, menu: Menu, lists: Array, choices: Array, actions: Array
) -> None:
    """Turn discrete actions into those of the Box.

    Args:
        world: The case.
        states: The episodes' States, stacked.
        menu: The case's.
        lists: The `slots` of their Shortlists, which have no places if there are none.
        choices: Episode by entry, from `checked_choices`. It is changed.
        actions: Episode by entry of the Box, to be filled.
    """
    for episode in range(len(choices)):
        _write_box_action(world, state_of(states, episode), menu, lists[episode], choices[episode], actions[episode])


@kernel
def _mask_jobs(state: r.State, crew: int, listed: Array, mask: Array) -> None:
    """A crew that has a job to choose must choose. With no order it would go to the nearest, which is one of them."""
    for option in range(len(mask) - 1):
        is_allowed = listed[option] != r.NONE if len(listed) > 0 else may_choose(state, crew, option)
        if is_allowed:
            mask[0] = False
            mask[1 + option] = True


@kernel
def _mask_stations(world: r.World, state: r.State, truck: int, mask: Array) -> None:
    unit = world.units[truck]
    now = state.units[truck]
    if trucks.refusal_to_leave(unit, now) == r.OBEYED:
        for station in range(len(world.stations)):
            mask[1 + station] = trucks.is_sent_away(unit, now, station)


@kernel
def _write_mask(world: r.World, state: r.State, menu: Menu, listed: Array, mask: Array) -> None:
    first = menu.first_entry[0]
    at = menu.first_choice
    mask[:] = False
    for entry in range(len(at) - 1):
        mask[at[entry]] = True
    mask_switch_choices(world, state, menu.board, mask[at[first.switches] :])
    mask[at[first.energy_value] : at[first.demand_response]] = True  # the stores and the shunts
    for index in range(len(world.responses)):
        contract = world.responses[index]
        mask[at[first.demand_response + index] + 1] = is_active(contract, state.responses[index], called=True)
    for crew in range(len(state.crews)):
        _mask_jobs(state, crew, listed[crew], mask[at[first.crews + crew] : at[first.crews + crew + 1]])
    for place in range(len(menu.trucks)):
        _mask_stations(world, state, menu.trucks[place], mask[at[first.trucks + place] :])


@kernel
def write_masks(world: r.World, states: r.State, menu: Menu, lists: Array, masks: Array) -> None:
    """Say which choices make sense.

    Args:
        world: The case.
        states: The episodes' States, stacked.
        menu: The case's.
        lists: As for `write_box_actions`.
        masks: By episode, the choices of one entry after another, to be filled.
    """
    for episode in range(len(masks)):
        _write_mask(world, state_of(states, episode), menu, lists[episode], masks[episode])
