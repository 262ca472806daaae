"""The batch of episodes as a Stable-Baselines3 VecEnv."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from adn_env import ADNRestorationVectorEnv, InputError
from adn_env.case import CaseLike
from adn_env.core import records as r
from adn_env.core.compiled import Array
from adn_env.envs.actions import checked_action
from adn_env.envs.batch import RESET_TO_NEXT_SEED, SKIP, STEP
from adn_env.envs.env import DEFAULT_CASE, as_info
from adn_env.uncertainty.seeds import warn_if_training_on


class ADNVecEnv(VecEnv):
    """`num_envs` of `ADNRestorationEnv`, with the episodes that a `DummyVecEnv` of them would play.

    With `repeats`, that many neighbours play the same disasters. `full_info=False` leaves out each step's
    measures, which cost more to put in dictionaries than to compute.
    """

    render_mode = None

    def __init__(
        self,
        num_envs: int = 64,
        case: CaseLike = DEFAULT_CASE,
        overrides: Mapping[str, Any] | None = None,
        projection_penalty: float = 0.0,
        num_threads: int | None = None,
        repeats: int = 1,
        full_info: bool = True,
    ) -> None:
        if repeats < 1 or num_envs % repeats:
            raise InputError(f"num_envs must be a multiple of repeats, got {num_envs} and {repeats}")
        self.envs = ADNRestorationVectorEnv(num_envs, case, overrides, projection_penalty, num_threads)
        self.case, self.repeats, self.full_info = self.envs.case, repeats, full_info
        self._returns, self._actions = np.zeros(num_envs), np.zeros(0)
        super().__init__(num_envs, self.envs.single_observation_space, self.envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """The next reset plays the disasters `seed`, `seed + 1` and so on."""
        seeds = super().seed(seed)
        warn_if_training_on(seeds)
        return seeds

    def reset(self) -> Array:
        observations, info = self.envs.reset(seed=list(self._seeds))
        if self.repeats > 1:
            observations, info = self.envs.reset(seed=info["seed"][:: self.repeats].repeat(self.repeats))
        for index, options in enumerate(self._options):
            if options:
                only = {"reset_mask": np.arange(self.num_envs) == index}
                observations, _ = self.envs.reset(seed=info["seed"], options=options | only)
        self.reset_infos = [{"seed": seed} for seed in info["seed"].tolist()]
        self._returns[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = checked_action(actions, (self.num_envs, *self.envs.coding.action_shape))

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        batch, names = self.envs.batch, r.REPORT_FIELDS
        if not self.reset_infos[0]:
            raise gymnasium.error.ResetNeeded("call reset before the first step")
        reports = batch.run(np.full(self.num_envs, STEP), self._actions)
        rewards, done = self.envs.coding.reward(reports), batch.done
        self._returns += rewards
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        for info, report in zip(infos, reports.tolist() if self.full_info else (), strict=False):
            info |= as_info(dict(zip(names, report, strict=True)))
        if done.any():
            for index in np.flatnonzero(done):
                infos[index]["terminal_observation"] = batch.observations[index].copy()
                infos[index]["episode"] = {"r": self._returns[index], "l": self.case.settings.time.n_steps}
            batch.run(np.where(done, RESET_TO_NEXT_SEED, SKIP))
            self.reset_infos, self._returns[done] = [{"seed": seed} for seed in batch.seeds.tolist()], 0
        return batch.observations.copy(), rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(list(self._get_indices(indices))) < self.num_envs:
            raise InputError("set_attr: the environments of a batch share their attributes; set all at once")
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *_: Any, indices: VecEnvIndices = None, **__: Any) -> list[Any]:
        if method_name != "view":
            raise AttributeError(f"a batch offers only the method 'view' of each environment, not {method_name!r}")
        return [self.envs.view(index) for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        return [None] * self.num_envs
