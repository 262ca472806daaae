"""Where everything lies in one case's observations and actions, for the options of an Interface."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.spaces import Box

from adn_env.core.compiled import Array
from adn_env.envs.actions import box_extents, flat_slices, named_slices
from adn_env.envs.choices import N_RESPONSE_CHOICES, N_SHUNT_CHOICES, N_STORE_CHOICES
from adn_env.envs.coding import Coding
from adn_env.envs.counts import Counts, Extents, counts_of
from adn_env.envs.features import JOB_FACT_NAMES
from adn_env.envs.interface import EDGE_INDEX, FACTS, OPTIONS_ATTRIBUTE, Interface
from adn_env.envs.observations import feature_extents
from adn_env.envs.padding import check_room
from adn_env.envs.switch_choices import N_PLANS
from adn_env.support.errors import InputError

NO_BUS = -1  # in the edge index, for a line that is only padding


def table_extents(counts: Counts, interface: Interface) -> Extents:
    """Those of the tables that `interface` shows, for a case with these `counts`. The last axis has the columns."""
    extents = feature_extents(counts)
    extents[FACTS] = (interface.shortlist or counts["fault slots"], len(JOB_FACT_NAMES))
    extents["load_forecast"] = (counts["loads"], interface.forecast_steps)
    extents["renewable_forecast"] = (counts["renewables"], interface.forecast_steps)
    extents["travel_forecast"] = (counts["crews"], counts["fault slots"], interface.forecast_steps)
    extents[EDGE_INDEX] = (2, counts["lines"])
    return {name: extents[name] for name in interface.shown}


def choice_extents(counts: Counts, interface: Interface) -> Extents:
    """Those of the discrete action's mask for these `counts` and this `interface`, as entry by choice."""
    return {
        "plan": (1, N_PLANS),
        "switches": (2, 1 + counts["switches"]),
        "energy_value": (counts["stores"], N_STORE_CHOICES),
        "shunts": (counts["switched shunts"], N_SHUNT_CHOICES),
        "demand_response": (counts["contracts"], N_RESPONSE_CHOICES),
        "crews": (counts["crews"], 1 + (interface.shortlist or counts["fault slots"])),
        "trucks": (counts["trucks"], 1 + counts["stations"]),
    }


def entry_sizes(extents: Extents) -> Array:
    """How many choices each entry of a discrete action has, from its `choice_extents`, given as `extents`."""
    return np.concatenate([np.full(n_entries, n_choices, np.int64) for n_entries, n_choices in extents.values()])


def entry_slices(extents: Extents) -> dict[str, slice]:
    """The entries of each part of a discrete action with these `extents`. The plan belongs to `switches`."""
    n_entries = {name: extent[0] for name, extent in extents.items()}
    n_entries["switches"] += n_entries.pop("plan")
    return named_slices(n_entries)


class Layout:
    """The spaces of one case, padding included.

    Args:
        coding: The case's.
        interface: The options.

    Attributes:
        counts: Of the case's own elements.
        room: The same, or those that it is padded to.
        shapes: Row by column, of each table that is shown and has rows.
        observation_slices: Where each table lies in a flat observation.
        action_slices: Where each part lies in an action.
        action_shape: That of one action.
        sizes: By entry of the discrete action, how many choices it has. It is set for a Box too, as is the next.
        first_choices: By such an entry, where its choices start in a mask; and last, the mask's length.
    """

    def __init__(self, coding: Coding, interface: Interface) -> None:
        self.coding = coding
        self.interface = interface
        self.is_discrete = interface.action == "discrete"
        self.counts = counts_of(coding.world)
        self.room = interface.room or self.counts
        check_room(self.counts, self.room)

        tables = table_extents(self.room, interface)
        self.shapes = {name: (math.prod(each[:-1]), each[-1]) for name, each in tables.items() if math.prod(each)}
        self.observation_slices = flat_slices(tables)
        if not self.shapes:
            raise InputError(f"tables: this case has no rows in {', '.join(interface.shown)}")

        choices = choice_extents(self.room, interface)
        self.sizes = entry_sizes(choices)
        self.first_choices = np.concatenate([[0], self.sizes.cumsum()])
        self._entry_slices = entry_slices(choices)
        box_slices = flat_slices(box_extents(self.room))
        self.action_slices = self._entry_slices if self.is_discrete else box_slices
        self.action_shape = (max(part.stop for part in self.action_slices.values()),)

    def mask_slice(self, part: str) -> slice:
        """Where the choices of a `part` of the discrete action lie in a mask."""
        entries = self._entry_slices[part]
        return slice(int(self.first_choices[entries.start]), int(self.first_choices[entries.stop]))

    def refuse_masks_of_box(self) -> None:
        """Raise an InputError unless the action is the discrete one."""
        if not self.is_discrete:
            raise InputError("action_masks: a Box has none; make the environment with action='discrete'")

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """A new observation space and a new action space."""
        action_space: spaces.Space[Any] = Box(-1.0, 1.0, self.action_shape, np.float32)
        if self.is_discrete:
            action_space = spaces.MultiDiscrete(self.sizes)
        if self.interface != Interface():
            setattr(action_space, OPTIONS_ATTRIBUTE, asdict(self.interface))
        if self.interface.observation == "dict":
            return spaces.Dict({name: self._table_space(name) for name in self.shapes}), action_space
        n_entries = sum(map(math.prod, self.shapes.values()))
        return Box(-1.0, 1.0, (n_entries,), np.float32), action_space

    def _table_space(self, name: str) -> Box:
        if name == EDGE_INDEX:
            lowest = NO_BUS if self.interface.room else 0
            return Box(lowest, self.room["buses"] - 1, self.shapes[name], np.int64)
        return Box(-1.0, 1.0, self.shapes[name], np.float32)
