"""How one case looks through Gymnasium: its spaces, observations, actions, rewards and `info`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from adn_env.case import Case
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.core.workspace import new_workspace
from adn_env.envs.actions import action_slices, action_units, checked_action, decode
from adn_env.envs.observations import observation_slices, observe
from adn_env.sim.world import world_of
from adn_env.support.errors import InputError


class Coding:
    """One case's actions, observations and rewards. It lets an agent play as a Policy does.

    Args:
        case: A validated case.
        projection_penalty: Taken from the reward for each unit of a step's `correction_size`.
    """

    def __init__(self, case: Case, projection_penalty: float = 0.0) -> None:
        if not 0 <= projection_penalty < np.inf:
            raise InputError(f"projection_penalty: expected a finite number from 0, got {projection_penalty!r}")
        world = world_of(case)
        rules = world.rules[0]
        self.world = world
        self.projection_penalty = projection_penalty
        self.units = action_units(world)
        self.work = new_workspace(world)
        self.action_slices = action_slices(world)
        self.observation_slices = observation_slices(world)
        self.action_shape = (max(part.stop for part in self.action_slices.values()),)
        self.observation_shape = (max(part.stop for part in self.observation_slices.values()),)
        self.reward_scale = float(rules.outage_cost_per_h * rules.step_h)  # a step with all nominal load dark

    def attach(self, world: r.World) -> None:
        """Use `world`, another copy of the same case's, so that a simulation and its Coding share one."""
        self.world = world
        self.work = new_workspace(world)

    def spaces(self) -> tuple[Box, Box]:
        """A new observation space and a new action space."""
        observation_space = Box(-1.0, 1.0, self.observation_shape, np.float32)
        action_space = Box(-1.0, 1.0, self.action_shape, np.float32)
        return observation_space, action_space

    def observation(self, state: r.State) -> Array:
        """The observation of `state`, in a new array."""
        observation = np.empty(self.observation_shape, np.float32)
        observe(self.world, state, self.work, observation)
        return observation

    def command(self, state: r.State, action: Any, into: r.Command | None = None) -> r.Command:
        """The Command that an action stands for.

        Args:
            state: The start of the step.
            action: Numbers of the action space's shape.
            into: A command from an earlier call to overwrite, in place of a new one.
        """
        command = r.hold_command(self.world) if into is None else into
        decode(self.world, state, self.units, checked_action(action, self.action_shape), command)
        return command

    def reward(self, report: Any) -> Any:
        """The reward of one `report`, or of an array of them: -cost / reward_scale - penalty * correction_size."""
        return -report["cost"] / self.reward_scale - self.penalty(report)

    def penalty(self, report: Any) -> Any:
        """What any reward loses for the corrections in one `report`, or in an array of them."""
        return self.projection_penalty * report["correction_size"]


def as_info(report: Any) -> dict[str, Any]:
    """The `info` of one `report`, or of an array of them."""
    info = {name: report[name] for name in r.MEASURES}
    info["cost_parts"] = {name: report[name] for name in r.COST_PARTS}
    info["corrections"] = {name: report[name] for name in r.REASONS}
    return info
