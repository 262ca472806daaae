"""What an agent is shown in a step, and how its answer becomes a Command. Training and scoring share this."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from gymnasium import spaces

from adn_env import Case, Command, CommandError, InputError
from adn_env.planning import (
    OPTIONS_ATTRIBUTE,
    Array,
    Coding,
    Interface,
    Layout,
    Lens,
    checked_action,
    checked_choices,
    checked_names,
    may_choose,
)
from adn_env.planning import records as r

# What an agent can learn, and the part of the discrete action that holds it.
PARTS = {"switches": "switches", "storage": "energy_value", "crews": "crews", "trucks": "trucks"}


@dataclass(frozen=True)
class Assistance:
    """The options of `Assisted`, which describes them."""

    learn: Iterable[str]
    by: Any = "greedy"
    skip: bool = True
    facts: bool = True
    in_turn: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "learn", checked_names("learn", self.learn, tuple(PARTS)))
        if self.in_turn and self.learn != ("crews",):
            raise InputError("in_turn: needs learn=['crews']")


class Desk:
    """Asks an agent for some of a step's decisions.

    Args:
        case: The case that is played.
        interface: The environment's options.
        assistance: Which decisions, and how they are put.
    """

    def __init__(self, case: Case, interface: Interface, assistance: Assistance) -> None:
        self.assistance = assistance
        self.interface = interface
        coding = Coding(case)
        shown = replace(interface, tables=(*interface.shown, "job_facts")) if assistance.facts else interface
        self._layout = Layout(coding, shown)
        self._lens = Lens(self._layout)
        self._hold = r.hold_command(coding.world)
        self._is_store = np.isin(np.arange(len(coding.world.units)), coding.units.energy_value)  # by unit
        self._entries = self._learned_entries()
        if assistance.in_turn and not self._layout.is_discrete:
            raise InputError("in_turn: needs an environment with action='discrete'")
        if not len(self._entries):
            raise InputError(f"learn: {case.name} has no {' or '.join(assistance.learn)} to decide on")

        self._masked = _positions(self._layout.mask_slice(PARTS[name]) for name in assistance.learn)
        self._alternatives = np.setdiff1d(self._masked, self._layout.first_choices)  # to leaving things as they are
        self._asked = self._hold  # what the agent has decided in this step

    def _learned_entries(self) -> Array:
        """The agent's entries in the environment's action."""
        parts = [PARTS[name] for name in self.assistance.learn]
        if "storage" in self.assistance.learn and not self._layout.is_discrete and self._layout.room["stores"]:
            parts.append("power")
        return np.sort(_positions(self._layout.action_slices[part] for part in parts))

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """A new observation space and a new action space. The latter notes all the options, for a saved model."""
        observation_space, _ = self._layout.spaces()
        action_space: spaces.Space[Any] = spaces.Box(-1.0, 1.0, self._entries.shape, np.float32)
        if self._layout.is_discrete:
            action_space = spaces.MultiDiscrete(self._layout.sizes[self._open_entries(crew=0)])
        by = self.assistance.by
        assistance = {**vars(self.assistance), "by": by if isinstance(by, str) else None}
        setattr(action_space, OPTIONS_ATTRIBUTE, {**asdict(self.interface), "assistance": assistance})
        return observation_space, action_space

    def _open_entries(self, crew: int) -> Array:
        """Those that an answer fills, if it is this `crew`'s turn."""
        return self._entries[crew : crew + 1] if self.assistance.in_turn else self._entries

    def open(self, state: r.State) -> bool:
        """Begin the step that starts at `state`. Returns whether the agent has anything to decide in it."""
        self._lens.show(state)
        self._asked = self._hold
        return self._has_decision()

    def _has_decision(self) -> bool:
        return bool(self._lens.mask()[self._alternatives].any())

    def _next_crew(self) -> int:
        """The first that has a job to choose, or else the first of all."""
        by_crew = self._lens.mask()[self._masked].reshape(self._layout.room["crews"], -1)
        return int(by_crew[:, 1:].any(axis=1).argmax())

    def observation(self) -> Any:
        """What the agent sees now."""
        return self._lens.observation()

    def mask(self) -> Array:
        """Which of the agent's choices make sense now."""
        self._layout.refuse_masks_of_box()
        mask = self._lens.mask()[self._masked]
        return mask.reshape(self._layout.room["crews"], -1)[self._next_crew()] if self.assistance.in_turn else mask

    def answer(self, action: Any) -> bool:
        """Take the agent's `action`. Returns whether it has more to decide in this step."""
        layout = self._layout
        crew = self._next_crew() if self.assistance.in_turn else 0
        entries = self._open_entries(crew)
        if layout.is_discrete:
            whole = np.zeros(len(layout.sizes), np.int64)
            whole[entries] = checked_choices(action, layout.sizes[entries], entries.shape)
        else:
            whole = np.zeros(layout.action_shape, np.float32)
            whole[entries] = checked_action(action, entries.shape)
        command = self._lens.command(whole)
        if not self.assistance.in_turn:
            self._asked = command
            return False
        return self._send(int(command.crews[crew]))

    def _send(self, slot: int) -> bool:
        """Give a job to the nearest crew that is free for it, and show the step as if it had gone.

        A choice that the mask ruled out ends the turns, or the agent could be asked for ever.
        """
        state = self._lens.state
        able = [crew for crew in range(len(state.crews)) if slot != r.NONE and may_choose(state, crew, slot)]
        if not able:
            return False
        crew = min(able, key=lambda crew: state.travel_min[crew, slot])
        self._asked = self._asked._replace(crews=self._asked.crews.copy())
        self._asked.crews[crew] = slot
        state.crews["fault"][crew] = slot
        self._lens.show(state)
        return self._has_decision()

    def joined_with(self, planned: Command) -> Command:
        """The command `planned`, with the agent's decisions of this step in place of the planner's own."""
        if not isinstance(planned, Command):
            raise CommandError(f"by: expected the planner to return a Command, got {type(planned).__name__}")
        asked = self._asked
        learn = self.assistance.learn
        if "switches" in learn:
            planned = planned._replace(switches=asked.switches)
        if "crews" in learn:
            planned = planned._replace(crews=asked.crews)
        if "trucks" in learn:
            planned = planned._replace(stations=asked.stations)
        if "storage" in learn:
            p_kw = np.where(self._is_store, asked.p_kw, planned.p_kw)
            values = np.where(self._is_store, asked.energy_value_per_kwh, planned.energy_value_per_kwh)
            planned = planned._replace(p_kw=p_kw, energy_value_per_kwh=values)
        return planned


def _positions(parts: Iterable[slice]) -> Array:
    return np.concatenate([np.arange(part.start, part.stop) for part in parts])
