"""The environment for PettingZoo: an agent for each crew, and one for the grid. They share one reward."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from adn_env.core.compiled import Array
from adn_env.envs.actions import checked_action
from adn_env.envs.choices import checked_choices
from adn_env.envs.env import METADATA, ADNRestorationEnv
from adn_env.support.errors import CommandError

GRID = "grid"
IDENTITY = "crew"  # the table that tells a crew which it is


class ParallelRestorationEnv(ParallelEnv[str, Any, Any]):
    """The entries of one environment's action, dealt out among agents.

    Each agent sees that environment's observation, and a crew also a 1 at its own place among the crews. With the
    discrete action, `info["action_mask"]` is in the form that its space's `sample` takes.

    Args:
        env: The environment.
    """

    metadata = {**METADATA, "name": "adn_restoration_v0"}  # noqa: RUF012 (as PettingZoo declares it)

    def __init__(self, env: ADNRestorationEnv) -> None:
        self.env = env
        self.render_mode = env.render_mode
        layout = env.layout
        crews = [f"crew {crew.id}" if crew.id == GRID else crew.id for crew in env.case.crews]
        self.possible_agents = [GRID, *crews]
        self.agents: list[str] = []

        all_entries = np.arange(layout.action_shape[0])
        crew_entries = all_entries[layout.action_slices["crews"]]
        by_crew = np.split(crew_entries, layout.room["crews"]) if crews else []
        self._entries = {GRID: np.setdiff1d(all_entries, crew_entries), **dict(zip(crews, by_crew, strict=False))}
        self._identities = dict(zip(crews, np.eye(len(crews), dtype=np.float32), strict=True))
        self.observation_spaces = {agent: self._observation_space_of(agent) for agent in self.possible_agents}
        self.action_spaces = {agent: self._action_space_of(agent) for agent in self.possible_agents}
        self.state_space = env.observation_space
        self._observation: Any = None  # the environment's last

    def _observation_space_of(self, agent: str) -> spaces.Space[Any]:
        shared: Any = copy.deepcopy(self.env.observation_space)
        n_crews = len(self._identities)
        if agent == GRID:
            return shared
        if isinstance(shared, spaces.Dict):
            return spaces.Dict({**shared.spaces, IDENTITY: spaces.Box(-1.0, 1.0, (n_crews,), np.float32)})
        return spaces.Box(-1.0, 1.0, (shared.shape[0] + n_crews,), np.float32)

    def _action_space_of(self, agent: str) -> spaces.Space[Any]:
        entries = self._entries[agent]
        if not self.env.layout.is_discrete:
            return spaces.Box(-1.0, 1.0, entries.shape, np.float32)
        sizes = self.env.layout.sizes[entries]
        return spaces.MultiDiscrete(sizes) if agent == GRID else spaces.Discrete(sizes.item())

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """That of `agent`."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """That of `agent`. A crew's is its one entry of the discrete action, or its row of the Box."""
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Start the episode of this `seed`. Of the `options`, "faults" is read; PettingZoo's own test passes others."""
        self._observation, info = self.env.reset(seed=seed, options={"faults": (options or {}).get("faults")})
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        """Take the `actions`, by agent. One that gives none holds."""
        agents = self.agents
        if not agents:
            raise ResetNeeded("the environment has not been reset, or its episode is over")
        joint = np.zeros(self.env.layout.action_shape)
        for agent, action in actions.items():
            if agent not in self._entries:
                raise CommandError(f"actions: {agent!r} is no agent; there are: {', '.join(agents)}")
            joint[self._entries[agent]] = self._checked(agent, action)
        self._observation, reward, terminated, truncated, info = self.env.step(joint)
        if terminated or truncated:
            self.agents = []
        rewards = dict.fromkeys(agents, reward)
        terminations = dict.fromkeys(agents, terminated)
        truncations = dict.fromkeys(agents, truncated)
        return self._observations(), rewards, terminations, truncations, self._infos(info)

    def _checked(self, agent: str, action: Any) -> Array:
        layout = self.env.layout
        entries = self._entries[agent]
        try:
            if not layout.is_discrete:
                return checked_action(action, entries.shape)
            return checked_choices(action if agent == GRID else [action], layout.sizes[entries], entries.shape)
        except CommandError as error:
            raise CommandError(f"agent {agent!r}: {error}") from None

    def _observations(self) -> dict[str, Any]:
        observations = {GRID: self.state()}
        for crew, identity in self._identities.items():
            if isinstance(self._observation, dict):
                observations[crew] = {**self.state(), IDENTITY: identity.copy()}
            else:
                observations[crew] = np.concatenate([self._observation, identity])
        return observations

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        infos = {agent: dict(info) for agent in self.possible_agents}
        if self.env.layout.is_discrete:
            by_entry = np.split(self.env.action_masks().astype(np.int8), self.env.layout.first_choices[1:-1])
            for agent, entries in self._entries.items():
                masks = tuple(by_entry[entry] for entry in entries)
                infos[agent]["action_mask"] = masks if agent == GRID else masks[0]
        return infos

    def state(self) -> Any:
        """The environment's own observation, for a central critic."""
        if self._observation is None:
            raise ResetNeeded("the environment has not been reset")
        return copy.deepcopy(self._observation)

    def render(self) -> Any:
        """The environment's picture."""
        return self.env.render()
