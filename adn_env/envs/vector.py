"""The native Gymnasium vector environment."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from adn_env.case import CaseLike, load_case
from adn_env.core.compiled import Array
from adn_env.envs.batch import Batch
from adn_env.envs.coding import Coding, as_info
from adn_env.envs.env import DEFAULT_CASE, reset_faults
from adn_env.envs.interface import FORECAST_STEPS, Interface
from adn_env.envs.layout import Layout
from adn_env.envs.padding import PadTo, room_for
from adn_env.envs.rewards import Reward, RewardLike
from adn_env.envs.stepping import RESET, RESET_TO_NEXT_SEED, SKIP, STEP, WITH_ITS_FAULTS
from adn_env.envs.translator import Translator, one_of
from adn_env.sim.jobs import given_faults
from adn_env.sim.simulation import View
from adn_env.support.errors import InputError
from adn_env.uncertainty.seeds import checked_seed, random_training_seed, warn_if_training_on

NO_TIME_LIMIT = -1  # as `gymnasium.make` spells it


def _masked(info: dict[str, Any], present: Array) -> dict[str, Any]:
    """Gymnasium's layout: beside each key, `_key` says which environments have it."""
    masked = {key: _masked(value, present) if isinstance(value, dict) else value for key, value in info.items()}
    masks = present[None].repeat(len(info), axis=0)
    masked.update(zip(map(_mask_key, info), masks, strict=True))
    return masked


@cache
def _mask_key(key: str) -> str:
    return f"_{key}"


def _step_info(reports: dict[str, Array], present: Array) -> dict[str, Any]:
    return _masked(as_info(reports), present) if present.any() else {}


class ADNRestorationVectorEnv(VectorEnv[Any, Array, Array]):
    """Many of `ADNRestorationEnv` in one compiled call, with the same episodes.

    Args:
        num_envs: How many.
        case: A built-in name, a folder or a Case.
        overrides: Settings to change, by dotted key.
        projection_penalty: Taken from the reward for each unit of `info["correction_size"]`.
        num_threads: By default the number of cores, or fewer for a small batch.
        autoreset_mode: Any of Gymnasium's three.
        render_mode: None. For pictures, pass `vectorization_mode="sync"` to `make_vec`.
        max_episode_steps: Truncates episodes, as Gymnasium's `TimeLimit` does.
        observation: As for `ADNRestorationEnv`.
        action: Likewise.
        reward: Likewise. A function is called for one episode at a time.
        tables: Likewise.
        forecast_steps: Likewise.
        shortlist: Likewise.
        pad_to: Likewise.
    """

    max_episode_steps: int | None = None  # for environments that were pickled without it
    interface = Interface()  # likewise

    def __init__(
        self,
        num_envs: int = 1,
        case: CaseLike = DEFAULT_CASE,
        overrides: Mapping[str, Any] | None = None,
        projection_penalty: float = 0.0,
        num_threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        *,
        observation: str = "flat",
        action: str = "box",
        reward: RewardLike = None,
        tables: Iterable[str] | None = None,
        forecast_steps: int = FORECAST_STEPS,
        shortlist: int | None = None,
        pad_to: PadTo = None,
    ) -> None:
        if render_mode is not None:
            raise InputError("the native vector environment does not render; pass vectorization_mode='sync'")
        if max_episode_steps not in (None, NO_TIME_LIMIT):
            if not isinstance(max_episode_steps, int | np.integer) or max_episode_steps < 1:
                raise InputError(f"max_episode_steps: expected a whole number from 1, got {max_episode_steps!r}")
            self.max_episode_steps = max_episode_steps
        self.interface = Interface(observation, action, tables, forecast_steps, shortlist, room_for(pad_to))
        self.case = load_case(case, overrides)
        self.num_envs = num_envs
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"render_modes": [], "autoreset_mode": self.autoreset_mode}
        self.coding = Coding(self.case, projection_penalty)
        self.reward_rule = Reward(self.coding, reward)
        self.batch = Batch(self.case, self.coding, num_envs, num_threads)
        self._bind()
        self.single_observation_space, self.single_action_space = self.layout.spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_slices = self.layout.observation_slices
        self.action_slices = self.layout.action_slices
        self._started = np.zeros(num_envs, bool)

    def _bind(self) -> None:
        self.layout = Layout(self.coding, self.interface)
        self.translator = Translator(self.layout, self.batch.states, self.batch.exchange)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "layout": None, "translator": None}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update({"reward_rule": Reward(stored["coding"]), **stored})
        self._bind()

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        """Start episodes, and return all observations and an `info` with the seeds.

        Args:
            seed: n plays the disasters n, n + 1 and so on; or a seed for each; None moves on to training seeds.
            options: `reset_mask` chooses the environments, and `faults` fixes their damage.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), bool)
        faults = reset_faults(options)
        slots = None if faults is None else given_faults(self.case, self.coding.world, faults)
        seeds = self._seed_of_each(seed)
        if len(seeds) != self.num_envs or chosen.shape != (self.num_envs,):
            raise InputError(f"reset: expected {self.num_envs} seeds and mask entries")
        warn_if_training_on(seeds)

        batch = self.batch
        tasks = np.where(chosen, RESET, SKIP)
        for index in np.flatnonzero(chosen).tolist():
            own_seed = seeds[index]
            if own_seed is not None:
                batch.seeds[index] = own_seed
            elif self._started[index]:
                tasks[index] = RESET_TO_NEXT_SEED
            else:
                batch.seeds[index] = random_training_seed(self.np_random)
        if slots is not None:
            batch.states.faults[chosen] = slots
            tasks[chosen] = [WITH_ITS_FAULTS[task] for task in tasks[chosen]]
        batch.do(tasks)
        self._started |= chosen
        return self.translator.observations(), self._reset_info(chosen)

    def _seed_of_each(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Sequence | np.ndarray):
            return [None if each is None else checked_seed(each) for each in seed]
        first = checked_seed(seed)
        super().reset(seed=first)
        return [checked_seed(first + index) for index in range(self.num_envs)]

    def _reset_info(self, was_reset: Array) -> dict[str, Any]:
        return _masked({"seed": np.where(was_reset, self.batch.seeds, 0)}, was_reset)

    def _out_of_time(self) -> Array:
        if self.max_episode_steps is None:
            return np.zeros(self.num_envs, bool)
        return self.batch.steps_taken >= self.max_episode_steps

    def step(self, actions: Array) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        """Take a row of `actions` in each environment. Returns observations, rewards, terminated, truncated, `info`."""
        batch = self.batch
        self.translator.take(actions, (self.num_envs,))
        ended_before = batch.done | self._out_of_time()
        any_ended_before = ended_before.any()
        if not self._started.all() or (any_ended_before and self.autoreset_mode == AutoresetMode.DISABLED):
            raise ResetNeeded("an environment has not been reset, or its episode is over")
        batch.do(np.where(ended_before, RESET_TO_NEXT_SEED, STEP) if any_ended_before else STEP)
        stepped = ~ended_before
        reports = batch.reports()
        rewards = self.reward_rule.of_each(reports, stepped)
        terminated = batch.done
        truncated = self._out_of_time()
        if any_ended_before:
            info = {**_step_info(reports, stepped), **self._reset_info(ended_before)}
        elif self.autoreset_mode == AutoresetMode.SAME_STEP and (ended := terminated | truncated).any():
            final = {"final_obs": self.restart(ended), "final_info": as_info(reports)}
            info = {**_step_info(reports, ~ended), **_masked(final, ended), **self._reset_info(ended)}
        else:
            info = _masked(as_info(reports), stepped)
        return self.translator.observations(), rewards, terminated, truncated, info

    def restart(self, ended: Array) -> Array:
        """`Batch.restart` for the episodes that have `ended`, with the last observations in the agent's form."""
        observations = self.translator.observations()
        last_observations = self.batch.restart(ended)
        for index in np.flatnonzero(ended).tolist():
            last_observations[index] = one_of(observations, index)
        return last_observations

    def action_masks(self) -> Array:
        """A row for each environment: for one entry of the discrete action after another, which choices make sense."""
        self.layout.refuse_masks_of_box()
        return self.translator.masks()

    def view(self, index: int) -> View:
        """The View of the environment at `index`."""
        return self.batch.simulation(index).view()

    def close_extras(self, **_: Any) -> None:
        """End the threads."""
        if hasattr(self, "batch"):  # Gymnasium also closes one whose arguments were refused
            self.batch.close()
