"""One environment that plays another case in each episode."""

from collections.abc import Iterable
from typing import Any

import gymnasium

from adn_env.case import Case, CaseLike
from adn_env.core.compiled import Array
from adn_env.envs.env import METADATA, ADNRestorationEnv
from adn_env.envs.padding import room_for
from adn_env.support.errors import InputError
from adn_env.uncertainty.seeds import checked_seed, random_training_seed


class MixedEnv(gymnasium.Env[Any, Array]):
    """Each episode is that of one of several environments: the one at its seed modulo their number.

    Args:
        members: Cases, which are padded to the largest of them. Or environments that have the same spaces already,
            such as wrappers round those made with `pad_to`.
        options: Those of `ADNRestorationEnv`, for the cases.

    Attributes:
        envs: All of them.
        env: The one that is being played.
    """

    metadata = METADATA

    def __init__(self, members: Iterable[CaseLike | gymnasium.Env[Any, Any]], **options: Any) -> None:
        listed: list[Any] = [members] if isinstance(members, str | Case) else list(members)
        are_envs = [isinstance(member, gymnasium.Env) for member in listed]
        if not listed or (any(are_envs) and (options or not all(are_envs))):
            raise InputError("MixedEnv: expected some cases with their options, or some environments with none")
        if not any(are_envs):
            options["pad_to"] = room_for(options.get("pad_to") or listed)
            listed = [ADNRestorationEnv(case, **options) for case in listed]
        self.envs = listed
        self.env = listed[0]
        self.observation_space = self.env.observation_space
        self.action_space = self.env.action_space
        self.render_mode = self.env.render_mode
        for env in listed:
            if env.observation_space != self.observation_space or env.action_space != self.action_space:
                raise InputError("MixedEnv: the environments' spaces differ; make each with pad_to=[all their cases]")

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start the episode of `seed`, or of a random training seed, with these `options`. `info` has its case."""
        super().reset(seed=None if seed is None else checked_seed(seed))
        if seed is None:
            seed = random_training_seed(self.np_random)
        self.env = self.envs[seed % len(self.envs)]
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, {**info, "case": self.env.get_wrapper_attr("case").name}

    def step(self, action: Array) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Take `action` in the present episode."""
        return self.env.step(action)

    def action_masks(self) -> Array:
        """Those of the present episode."""
        return self.env.get_wrapper_attr("action_masks")()

    def render(self) -> Any:
        """The present episode's picture."""
        return self.env.render()
