"""The environments that a run's settings describe."""

import runpy
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from adn_env import ADNRestorationEnv, Case, InputError, MixedEnv
from adn_env.planning import Interface, room_for, suggestion
from agents.assisted import Assisted
from agents.desk import Assistance
from agents.settings import TrainingSettings
from agents.vec_env import ADNVecEnv


def interface_of(settings: TrainingSettings, cases: Sequence[Case]) -> Interface:
    """The options in these `settings`. An MLP that is trained on several `cases` has room for each."""
    return Interface(
        observation=settings.observation,
        action=settings.action,
        tables=settings.tables,
        forecast_steps=settings.forecast_steps,
        shortlist=settings.shortlist or None,
        room=room_for(cases) if len(cases) > 1 and settings.network == "mlp" else None,
    )


def assistance_of(settings: TrainingSettings) -> Assistance | None:
    """The planner's part in these `settings`, or None if the agent takes all decisions."""
    if settings.learn is None:
        return None
    return Assistance(settings.learn, settings.by, settings.skip, settings.facts, settings.in_turn)


def keywords_of(interface: Interface) -> dict[str, Any]:
    """An `interface` as arguments for an environment."""
    keywords = asdict(interface)
    keywords["pad_to"] = keywords.pop("room")
    return keywords


def reward_of(settings: TrainingSettings) -> Any:
    """The reward of these `settings`, as the environment takes it: a name, or the function in `file.py:function`."""
    file, _, name = settings.reward.rpartition(":")
    if not file.endswith(".py"):
        return settings.reward
    try:
        names = runpy.run_path(str(Path(file).expanduser()))
    except Exception as error:  # the user's code can raise anything
        raise InputError(f"reward: {file} fails to load: {type(error).__name__}: {error}") from None
    if not callable(names.get(name)):
        hint = suggestion(name, [key for key in names if not key.startswith("_")])
        raise InputError(f"reward: {file} has no function {name!r}{hint}")
    return names[name]


def training_env(cases: Sequence[Case], settings: TrainingSettings) -> VecEnv:
    """A batch in compiled code if there is one case and no planner, and otherwise one environment after another.

    Args:
        cases: With the settings' overrides applied.
        settings: The options, and how many environments.
    """
    options = keywords_of(interface_of(settings, cases))
    options["reward"] = reward_of(settings)
    options["projection_penalty"] = settings.projection_penalty
    assistance = assistance_of(settings)
    if len(cases) > 1 or assistance:
        return DummyVecEnv([partial(_one_env, cases, options, assistance)] * settings.num_envs)
    return ADNVecEnv(
        num_envs=settings.num_envs,
        case=cases[0],
        num_threads=settings.threads,
        repeats=settings.repeats,
        full_info=False,
        **options,
    )


def _one_env(cases: Sequence[Case], options: dict[str, Any], assistance: Assistance | None) -> gymnasium.Env[Any, Any]:
    envs: list[gymnasium.Env[Any, Any]] = [ADNRestorationEnv(case, **options) for case in cases]
    if assistance:
        envs = [Assisted(env, **vars(assistance)) for env in envs]
    return MixedEnv(envs) if len(envs) > 1 else envs[0]
