"""The Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from adn_env.case import Case, CaseLike, load_case
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.core.workspace import new_workspace
from adn_env.envs.actions import action_slices, action_units, checked_action, decode
from adn_env.envs.observations import observation_slices, observe
from adn_env.sim.simulation import Simulation
from adn_env.sim.view import View
from adn_env.sim.world import world_of
from adn_env.support.errors import InputError
from adn_env.uncertainty.seeds import checked_seed, warn_if_training_on
from adn_env.uncertainty.stream import FIRST_TRAINING_SEED, next_seed

DEFAULT_CASE = "ieee33-storm"
METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}


class Coding:
    """One case's actions, observations and rewards. It lets an agent play as a Policy does."""

    def __init__(self, case: Case, projection_penalty: float = 0.0) -> None:
        if not 0 <= projection_penalty < np.inf:
            raise InputError(f"projection_penalty: expected a finite number from 0, got {projection_penalty!r}")
        self.world = world = world_of(case)
        self.projection_penalty = projection_penalty
        self.units, self.work = action_units(world), new_workspace(world)
        self.action_slices, self.observation_slices = action_slices(world), observation_slices(world)
        self.action_shape = (max(part.stop for part in self.action_slices.values()),)
        self.observation_shape = (max(part.stop for part in self.observation_slices.values()),)
        self.reward_scale = float(world.rules[0].outage_cost_per_h * world.rules[0].step_h)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.world.profiles.flags.writeable:  # pickled by adn-env 0.1
            self.world = r.unpickled_world(self.world._asdict())

    def spaces(self) -> tuple[gymnasium.spaces.Box, gymnasium.spaces.Box]:
        """A new observation space and a new action space."""
        box = gymnasium.spaces.Box
        return box(-1.0, 1.0, self.observation_shape, np.float32), box(-1.0, 1.0, self.action_shape, np.float32)

    def observation(self, state: r.State) -> Array:
        observation = np.empty(self.observation_shape, np.float32)
        observe(self.world, state, self.work, observation)
        return observation

    def command(self, state: r.State, action: Any, into: r.Command | None = None) -> r.Command:
        command = into or r.hold_command(self.world)
        decode(self.world, state, self.units, checked_action(action, self.action_shape), command)
        return command

    def reward(self, report: Any) -> Any:
        return -report["cost"] / self.reward_scale - self.projection_penalty * report["correction_size"]


def as_info(report: Any) -> dict[str, Any]:
    """The `info` of one report, or of a batch of them."""
    info = {name: report[name] for name in r.MEASURES}
    info["cost_parts"] = {name: report[name] for name in r.COST_PARTS}
    info["corrections"] = {name: report[name] for name in r.REASONS}
    return info


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, *METADATA["render_modes"]):
        raise InputError(f"render_mode: expected None or 'rgb_array', got {render_mode!r}")
    return render_mode


def reset_faults(options: Mapping[str, Any] | None) -> Any:
    """The faults that `reset`'s options fix, or None."""
    if unknown := set(options or ()) - {"faults"}:
        raise InputError(f"reset: unknown options {sorted(unknown)}; the only one is 'faults'")
    return (options or {}).get("faults")


class ADNRestorationEnv(gymnasium.Env[Array, Array]):
    """Restore a damaged distribution feeder.

    Action: a flat Box(-1, 1) with the parts in `action_slices`. All zeros is `hold`. Whatever it asks for
    is projected onto a radial network within limits.

    Observation: a flat Box(-1, 1) with the tables in `observation_slices`; `FEATURES` names their columns.

    Reward: minus the step's cost, over the cost of a step with all nominal load dark, less
    `projection_penalty` times `info["correction_size"]`.

    Termination: at the case's horizon and never before. The last step pays for repairs left undone.

    `overrides` changes settings by dotted key. `reset(seed=n)` plays disaster n; a reset without a seed
    moves on to a training seed. `reset(options={"faults": ["7", "12"]})` fixes the damage.
    """

    metadata = METADATA

    def __init__(
        self,
        case: CaseLike = DEFAULT_CASE,
        overrides: Mapping[str, Any] | None = None,
        projection_penalty: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self.case = load_case(case, overrides)
        self.coding = coding = Coding(self.case, projection_penalty)
        self.observation_space, self.action_space = coding.spaces()
        self.observation_slices, self.action_slices = coding.observation_slices, coding.action_slices
        self.simulation = Simulation(self.case)
        coding.world = self.simulation.world
        self._seed: int | None = None
        self._command = r.hold_command(coding.world)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        faults = reset_faults(options)
        super().reset(seed=None if seed is None else checked_seed(seed))
        warn_if_training_on([seed])
        if seed is None and self._seed is not None:
            seed = next_seed(self.simulation.work.stream, self._seed)
        elif seed is None:
            seed = self.np_random.integers(FIRST_TRAINING_SEED, 2**52).item()
        self.simulation.reset(seed, faults)
        self._seed = int(seed)
        return self.coding.observation(self.simulation.state), {"seed": self._seed}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        simulation, coding = self.simulation, self.coding
        report = simulation.step_unchecked(coding.command(simulation.state, action, self._command))
        return (coding.observation(simulation.state), coding.reward(report), simulation.done, False, as_info(report))

    def view(self) -> View:
        """What the observation encodes, in physical units, with forecasts and `simulate`."""
        return self.simulation.view()

    def snapshot(self) -> dict[str, Any]:
        """The step just taken as JSON-ready data, with the case's own ids."""
        return self.simulation.snapshot()

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from adn_env.drawing.picture import render_rgb

        return render_rgb(self.case, self.snapshot())
