"""Between the observations and actions that an agent has asked for, and those of `run_episodes`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, bound
from adn_env.envs.actions import box_extents, checked_action
from adn_env.envs.choices import checked_choices, new_menu, write_box_actions, write_masks
from adn_env.envs.features import FEATURES, JOB_FACT_NAMES
from adn_env.envs.forecast_tables import new_forecasts, write_forecasts
from adn_env.envs.interface import EDGE_INDEX, FACTS, FORECAST_TABLES
from adn_env.envs.job_facts import new_survey, write_job_facts
from adn_env.envs.layout import NO_BUS, Layout, choice_extents, entry_sizes, entry_slices, table_extents
from adn_env.envs.padding import places
from adn_env.envs.shortlist import new_shortlists, write_shortlists
from adn_env.envs.stepping import Exchange


class _Padding:
    """Between a case's own arrays and the padded ones. Each has a row for each episode."""

    def __init__(self, layout: Layout) -> None:
        interface = layout.interface
        self._layout = layout
        own_tables = table_extents(layout.counts, interface)
        self._table_places = {
            name: places(own_tables, {name: extent}) for name, extent in table_extents(layout.room, interface).items()
        }
        self._box_places = places(box_extents(layout.counts), box_extents(layout.room))
        own_choices = choice_extents(layout.counts, interface)
        self._own_sizes = entry_sizes(own_choices)
        self._choice_places = places(own_choices, choice_extents(layout.room, interface))
        self._entry_places = np.flatnonzero(np.isin(layout.first_choices, self._choice_places))

    def table(self, name: str, own: Array) -> Array:
        n_rows, n_columns = self._layout.shapes[name]
        padded = np.full((len(own), n_rows * n_columns), NO_BUS if name == EDGE_INDEX else 0, own.dtype)
        padded[:, self._table_places[name]] = own
        return padded

    def masks(self, own: Array) -> Array:
        *firsts, length = self._layout.first_choices
        padded = np.zeros((len(own), length), bool)
        padded[:, firsts] = True
        padded[:, self._choice_places] = own
        return padded

    def own_choices(self, padded: Array) -> Array:
        """A choice that the case lacks asks for nothing."""
        choices = padded[..., self._entry_places]
        return np.where(choices < self._own_sizes, choices, 0)

    def own_actions(self, padded: Array) -> Array:
        return padded[..., self._box_places]


class Translator:
    """Translates for some episodes of one case. It compiles only what the options need.

    With a shortlist, masks and actions refer to the lists that the last observations showed.

    Args:
        layout: The case's, with the options.
        states: The episodes' States, stacked.
        exchange: Their actions in the Box, and their observations of `FEATURES`.
    """

    def __init__(self, layout: Layout, states: r.State, exchange: Exchange) -> None:
        interface = layout.interface
        size = len(exchange.tasks)
        self._layout = layout
        self._world = layout.coding.world
        self._states = states
        self._exchange = exchange
        self._size = size
        self._is_plain = interface.observation == "flat" and interface.shown == tuple(FEATURES) and not interface.room
        self._padding = _Padding(layout) if interface.room else None
        own_extents = choice_extents(layout.counts, interface)
        own_sizes = entry_sizes(own_extents)
        self._menu = new_menu(self._world, own_sizes, entry_slices(own_extents))
        self._choices = np.zeros((size, len(own_sizes)), np.int64)
        self._masks = np.zeros((size, own_sizes.sum()), bool)
        self._lists = new_shortlists(self._world, size, interface.shortlist or 0)
        self._writers: list[Callable[[], None]] = []  # of the tables that `run_episodes` does not write

        tables = {name: exchange.observations[:, part] for name, part in layout.coding.observation_slices.items()}
        if FACTS in layout.shapes:
            tables[FACTS] = self._add_facts()
        if layout.shapes.keys() & FORECAST_TABLES:
            tables |= self._add_forecasts()
        ends = np.concatenate([self._world.lines["from_bus"], self._world.lines["to_bus"]])
        tables[EDGE_INDEX] = np.broadcast_to(ends, (size, len(ends)))
        self._tables = {name: tables[name] for name in layout.shapes}  # episode by entry
        self.refresh()

    def _add_facts(self) -> Array:
        facts = np.zeros((self._size, r.n_fault_slots(self._world) * len(JOB_FACT_NAMES)), np.float32)
        self._writers.append(bound(write_job_facts, self._world, self._states, new_survey(self._world), facts))
        if not self._layout.interface.shortlist:
            return facts
        self._writers.append(bound(write_shortlists, self._states, facts, self._lists))
        return self._lists.facts

    def _add_forecasts(self) -> dict[str, Array]:
        forecasts = new_forecasts(self._world, self._size, self._layout.interface.forecast_steps)
        self._writers.append(bound(write_forecasts, self._world, self._states, forecasts))
        return {
            "load_forecast": forecasts.load.reshape(self._size, -1),
            "renewable_forecast": forecasts.renewable.reshape(self._size, -1),
            "travel_forecast": forecasts.travel.reshape(self._size, -1),
        }

    @cached_property
    def _write_box_actions(self) -> Callable[[], None]:
        menu = self._menu
        slots = self._lists.slots
        return bound(write_box_actions, self._world, self._states, menu, slots, self._choices, self._exchange.actions)

    @cached_property
    def _write_masks(self) -> Callable[[], None]:
        return bound(write_masks, self._world, self._states, self._menu, self._lists.slots, self._masks)

    def refresh(self) -> None:
        """Work out the further tables, and the shortlists, for the States as they now are."""
        for write in self._writers:
            write()

    def take(self, actions: Any, leading_shape: tuple[int, ...] = ()) -> None:
        """Check `actions`, and put them in the exchange. A batch gives its size as the `leading_shape`."""
        layout = self._layout
        shape = leading_shape + layout.action_shape
        if layout.is_discrete:
            choices = checked_choices(actions, layout.sizes, shape)
            self._choices[:] = self._padding.own_choices(choices) if self._padding else choices
            self._write_box_actions()
        else:
            entries = checked_action(actions, shape)
            self._exchange.actions[:] = self._padding.own_actions(entries) if self._padding else entries

    def masks(self) -> Array:
        """By episode: for one entry of the discrete action after another, which of its choices make sense."""
        self._write_masks()
        return self._padding.masks(self._masks) if self._padding else self._masks.copy()

    def observations(self) -> Any:
        """Those of all episodes, in new arrays whose first axis is the episode. It refreshes the tables first."""
        self.refresh()
        return self.as_refreshed()

    def as_refreshed(self) -> Any:
        """The same, for States that have not changed since `refresh`."""
        if self._is_plain:
            return self._exchange.observations.copy()
        tables = self._tables
        if self._padding:
            tables = {name: self._padding.table(name, table) for name, table in tables.items()}
        if self._layout.interface.observation == "flat":
            return np.concatenate(list(tables.values()), axis=1)
        return {name: table.copy().reshape(self._size, *self._layout.shapes[name]) for name, table in tables.items()}


def one_of(observations: Any, episode: int) -> Any:
    """The observation of one `episode`, on the memory of the `observations` of all."""
    if isinstance(observations, dict):
        return {name: table[episode] for name, table in observations.items()}
    return observations[episode]
