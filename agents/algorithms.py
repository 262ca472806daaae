"""The Stable-Baselines3 algorithm that a run's settings describe."""

import inspect
import warnings
from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from adn_env import Case, InputError, SeedWarning
from adn_env.planning import Coding, suggestion
from agents.environments import training_env
from agents.network import refuse_mixed_work
from agents.paired_buffer import PairedBuffer
from agents.policies import ALGORITHMS, policy_design
from agents.settings import TrainingSettings

# Where our defaults differ from Stable-Baselines3's. The settings' `options` override them.
PPO_OPTIONS = {
    "n_epochs": 2,
    "gamma": 1.0,  # an episode is scored by its undiscounted cost
    "gae_lambda": 0.8,
    "vf_coef": 2.0,
    "max_grad_norm": 1.0,
}
PPO_BATCH_SIZE = 256
STOCK_OPTIONS: dict[str, Any] = {"n_steps": 48, "batch_size": 2048, "n_epochs": 2, "gamma": 0.97, "gae_lambda": 0.9}
# A step of `Assisted` can stand for hours, and costs the planner's time, so there are few and each is used more.
ASSISTED_OPTIONS: dict[str, Any] = {"n_steps": 128, "batch_size": 256, "n_epochs": 4, "gamma": 1.0, "gae_lambda": 0.8}
SAC_OPTIONS: dict[str, Any] = {
    "buffer_size": 100_000,
    "learning_starts": 1000,
    "gamma": 0.99,
    "ent_coef": "auto_0.001",
}
# The arguments that training sets itself, and `options` may not.
OWN_OPTIONS = {"policy", "env", "seed", "device", "learning_rate", "policy_kwargs", "tensorboard_log"}


def _refuse_unknown_options(algorithm: type[BaseAlgorithm], options: dict[str, Any]) -> None:
    known = sorted(set(inspect.signature(algorithm).parameters) - OWN_OPTIONS)
    for key in options:
        if key not in known:
            raise InputError(f"options.{key}: no such option of {algorithm.__name__}{suggestion(key, known)}")


def _ppo_options(case: Case, settings: TrainingSettings) -> dict[str, Any]:
    """A rollout is one whole episode in each environment, so that the plays of a disaster can be compared."""
    n_steps = case.settings.time.n_steps
    orders = Coding(case).action_slices["crews"] if settings.network == "graph" else None
    return {
        **PPO_OPTIONS,
        "n_steps": n_steps,
        "batch_size": min(PPO_BATCH_SIZE, n_steps * settings.num_envs),
        "rollout_buffer_class": PairedBuffer,
        "rollout_buffer_kwargs": {"repeats": settings.repeats, "orders": orders},
    }


def _options_for(cases: Sequence[Case], settings: TrainingSettings) -> dict[str, Any]:
    if settings.algo == "sac":
        return SAC_OPTIONS | settings.options
    if not is_stock(cases, settings):
        return _ppo_options(cases[0], settings) | settings.options
    options = (ASSISTED_OPTIONS if settings.learn else STOCK_OPTIONS) | settings.options
    if "batch_size" not in settings.options and isinstance(options["n_steps"], int):
        options["batch_size"] = min(options["batch_size"], options["n_steps"] * settings.num_envs)
    return options


def is_stock(cases: Sequence[Case], settings: TrainingSettings) -> bool:
    """Whether these `cases` and `settings` train the library's own policy and buffer, under `VecNormalize`."""
    return settings.network == "mlp" and (settings.changes_spaces or len(cases) > 1)


def new_models(cases: Sequence[Case], settings: TrainingSettings) -> list[Any]:
    """Untrained models, with their environments, that take turns to train one set of weights.

    An MLP has one, which draws a case for each episode. The graph network has one for each case.

    Args:
        cases: Those to train on, with the settings' overrides applied.
        settings: The algorithm, the network and their options.
    """
    if settings.network == "mlp":
        return [_new_model(cases, settings)]
    for case in cases:  # here, or its refusal would be blamed on the options
        refuse_mixed_work(case)
    first, *others = (_new_model([case], settings) for case in cases)
    for model, case in zip(others, cases[1:], strict=True):
        model.policy.network = first.policy.network.on_case(case)
        model.policy.optimizer = first.policy.optimizer
    return [first, *others]


def _new_model(cases: Sequence[Case], settings: TrainingSettings) -> Any:
    algorithm: Any = ALGORITHMS[settings.algo]
    _refuse_unknown_options(algorithm, settings.options)
    options = _options_for(cases, settings)
    env = training_env(cases, settings)
    if is_stock(cases, settings):
        env = VecNormalize(env, gamma=options["gamma"])
    policy_class, policy_kwargs = policy_design(cases[0], settings, is_stock(cases, settings))
    try:
        with warnings.catch_warnings(action="ignore", category=SeedWarning):  # each round seeds the episodes anew
            return algorithm(
                policy_class,
                env,
                policy_kwargs=policy_kwargs,
                seed=settings.seed,
                device="cpu",
                **options,
            )
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"options: {algorithm.__name__} refuses them: {error}") from None
