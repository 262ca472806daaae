"""The batch of episodes as a Stable-Baselines3 VecEnv."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from adn_env import ADNRestorationVectorEnv, InputError
from adn_env.planning import DEFAULT_CASE, STEP, Array, CaseLike, as_info, warn_if_training_on
from adn_env.planning import records as r


class ADNVecEnv(VecEnv):
    """Many of `ADNRestorationEnv`, with the episodes that a `DummyVecEnv` of them would play.

    Args:
        num_envs: How many.
        case: A built-in name, a folder or a Case.
        overrides: Settings to change, by dotted key.
        projection_penalty: Taken from the reward for each unit of `info["correction_size"]`.
        num_threads: By default the number of cores, or fewer for a small batch.
        repeats: This many neighbours play the same disasters.
        full_info: False leaves out each step's measures, which cost more to put in dictionaries than to compute.
        options: More of the environment's: such as `observation`, `action` and `reward`.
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
        **options: Any,
    ) -> None:
        if repeats < 1 or num_envs % repeats:
            raise InputError(f"num_envs must be a multiple of repeats, got {num_envs} and {repeats}")
        self.envs = ADNRestorationVectorEnv(num_envs, case, overrides, projection_penalty, num_threads, **options)
        self.case = self.envs.case
        self.repeats = repeats
        self.full_info = full_info
        self._returns = np.zeros(num_envs)  # each episode's rewards so far
        super().__init__(num_envs, self.envs.single_observation_space, self.envs.single_action_space)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """The next reset plays the disasters `seed`, `seed + 1` and so on."""
        seeds = super().seed(seed)
        warn_if_training_on(seeds)
        return seeds

    def reset(self) -> Any:
        """Start all episodes, with the seeds and options that were set, and return their observations."""
        observations, info = self.envs.reset(seed=list(self._seeds))
        seeds = info["seed"]
        if self.repeats > 1:
            seeds = seeds[:: self.repeats].repeat(self.repeats)
            observations, _ = self.envs.reset(seed=seeds)
        for index, options in enumerate(self._options):
            if options:
                only_this = np.arange(self.num_envs) == index
                observations, _ = self.envs.reset(seed=seeds, options={**options, "reset_mask": only_this})
        self.reset_infos = [{"seed": seed} for seed in seeds.tolist()]
        self._returns[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        """Keep `actions`, a row for each environment, for `step_wait`."""
        self.envs.translator.take(actions, (self.num_envs,))

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        """Step, and restart the episodes that end. Returns observations, rewards, dones and infos."""
        if not self.reset_infos[0]:
            raise gymnasium.error.ResetNeeded("call reset before the first step")
        batch = self.envs.batch
        reports = batch.run(STEP)
        rewards = self.envs.reward_rule.of_each(reports, stepped=np.ones(self.num_envs, bool))
        done = batch.done
        self._returns += rewards
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        if self.full_info:
            for info, values in zip(infos, reports.tolist(), strict=True):
                report = dict(zip(r.REPORT_FIELDS, values, strict=True))
                info.update(as_info(report))
        if done.any():
            last_observations = self.envs.restart(done)
            for index in np.flatnonzero(done):
                infos[index]["terminal_observation"] = last_observations[index]
                infos[index]["episode"] = {"r": self._returns[index], "l": self.case.settings.time.n_steps}
            self.reset_infos = [{"seed": seed} for seed in batch.seeds.tolist()]
            self._returns[done] = 0
        return self.envs.translator.observations(), rewards.astype(np.float32), done, infos

    def close(self) -> None:
        """End the threads."""
        self.envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The batch's attribute `attr_name`, once for each of `indices`."""
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set the batch's attribute `attr_name` to `value`. `indices` must cover every environment."""
        if len(list(self._get_indices(indices))) < self.num_envs:
            raise InputError("set_attr: the environments of a batch share their attributes; set all at once")
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *_: Any, indices: VecEnvIndices = None, **__: Any) -> list[Any]:
        """For each of `indices`, the result of `method_name`, which is "view" or "action_masks"."""
        if method_name == "action_masks":
            return list(self.envs.action_masks()[list(self._get_indices(indices))])
        if method_name != "view":
            raise AttributeError(f"a batch offers only the methods 'view' and 'action_masks', not {method_name!r}")
        return [self.envs.view(index) for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        """False for each of `indices`, whatever the `wrapper_class`."""
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        """None for each environment: a batch does not draw."""
        return [None] * self.num_envs
