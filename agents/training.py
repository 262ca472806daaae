"""Train an agent in rounds. Each is seeded by its number, so a resumed PPO run equals an unbroken one."""

import inspect
import json
import math
import os
import time
import warnings
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import configure
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from stable_baselines3.common.utils import set_random_seed

from adn_env import ADNRestorationVectorEnv, Case, InputError, SeedWarning, load_case
from adn_env.case import CaseLike
from adn_env.case.files import case_files
from adn_env.case.sheets import csv_text
from adn_env.case.text import check_version, suggestion, validated
from adn_env.core.compiled import Array
from adn_env.support.disk import locked_folder, write_atomically
from adn_env.support.progress import Track, silently
from adn_env.uncertainty.stream import FIRST_TRAINING_SEED, FIRST_VALIDATION_SEED
from agents.agent import AGENT_FILE, best_actions, save_agent
from agents.checkpoints import Checkpoints
from agents.imitation import imitate
from agents.policies import Standardised, policy_design
from agents.settings import FORMAT_VERSION, TrainingSettings
from agents.vec_env import ADNVecEnv
from baselines import make_planner

MARKER = "training.json"
PPO_OPTIONS = {"n_epochs": 2, "gamma": 1.0, "gae_lambda": 0.8, "vf_coef": 2.0, "max_grad_norm": 1.0}
SAC_OPTIONS = {"buffer_size": 100_000, "learning_starts": 1000, "gamma": 0.99, "ent_coef": "auto_0.001"}
ALWAYS_DRAWN = 0.15  # the share of steps, those with the widest spread, that every update uses
OWN_OPTIONS = {"policy", "env", "seed", "device", "learning_rate", "policy_kwargs", "tensorboard_log"}


class PairedBuffer(RolloutBuffer):
    """Takes from each advantage the mean of the other plays of its disaster. That removes the luck of the
    draw, and adds no bias, since those plays do not depend on this one's actions.

    Steps in which the plays hardly differ teach little, so they are drawn less often and weighted up.
    """

    def __init__(self, *arguments: Any, repeats: int, orders: slice | None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.repeats, self.orders = repeats, orders

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        usual, self.gae_lambda = self.gae_lambda, 1.0
        super().compute_returns_and_advantage(last_values, dones)
        to_the_end, self.gae_lambda = self.advantages.copy(), usual
        super().compute_returns_and_advantage(last_values, dones)
        if self.orders:  # a crew's order pays hours later, further off than the critic can be trusted
            ordered = self.actions[..., self.orders].any(2).reshape(self.buffer_size, -1, self.repeats)
            self.advantages = np.where(ordered.any(2).repeat(self.repeats, 1), to_the_end, self.advantages)
        plays = self.advantages.reshape(self.buffer_size, -1, self.repeats)
        plays -= (plays.sum(2, keepdims=True) - plays) / max(self.repeats - 1, 1)
        spread = np.sqrt(np.square(plays).mean(2, keepdims=True)) + 1e-12
        chance = np.minimum(spread / np.quantile(spread, 1 - ALWAYS_DRAWN), 1) if self.repeats > 1 else spread**0
        plays /= chance
        self.drawn = (np.random.random(chance.shape) < chance).repeat(self.repeats, 2)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        next(super().get(1))  # flattens the arrays
        drawn = np.random.permutation(np.flatnonzero(self.drawn.reshape(self.buffer_size, -1).T))
        for batch in np.array_split(drawn, max(round(len(drawn) / (batch_size or len(drawn))), 1)):
            yield self._get_samples(batch)


def _algorithm(case: Case, settings: TrainingSettings) -> PPO | SAC:
    algorithm = PPO if settings.algo == "ppo" else SAC
    known = sorted(set(inspect.signature(algorithm).parameters) - OWN_OPTIONS)
    for key in set(settings.options) - set(known):
        raise InputError(f"options.{key}: no such option of {algorithm.__name__}{suggestion(key, known)}")
    env = ADNVecEnv(
        settings.num_envs, case, None, settings.projection_penalty, settings.threads, settings.repeats, False
    )
    options: dict[str, Any] = SAC_OPTIONS
    if algorithm is PPO:
        orders = env.envs.action_slices["crews"] if settings.network == "graph" else None
        paired = {
            "rollout_buffer_class": PairedBuffer,
            "rollout_buffer_kwargs": {"repeats": settings.repeats, "orders": orders},
        }
        n_steps = case.settings.time.n_steps
        options = PPO_OPTIONS | paired | {"n_steps": n_steps, "batch_size": min(256, n_steps * settings.num_envs)}
    policy: Any
    policy, policy_kwargs = policy_design(case, settings)
    try:
        with warnings.catch_warnings(action="ignore", category=SeedWarning):  # each round seeds the episodes anew
            return algorithm(
                policy,
                env,
                policy_kwargs=policy_kwargs,
                seed=settings.seed,
                device="cpu",
                **options | settings.options,
            )
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(f"options: {algorithm.__name__} refuses them: {error}") from None


def play(policy: BasePolicy, case: Case, first_seed: int, n_episodes: int) -> tuple[Array, Array]:
    """Each episode's cost, and all their observations."""
    envs, costs = ADNRestorationVectorEnv(n_episodes, case, num_threads=1), np.zeros(n_episodes)
    observations = [envs.reset(seed=first_seed)[0]]
    for _ in range(case.settings.time.n_steps):
        following, *_, info = envs.step(best_actions(policy, observations[-1]))
        observations.append(following)
        costs += info["cost"]
    return costs, np.concatenate(observations)


class _Run:
    """A model with its learning curve, kept in a folder."""

    def __init__(self, folder: Path, case: Case, settings: TrainingSettings, model: PPO | SAC) -> None:
        self.folder, self.case, self.settings, self.model = folder, case, settings, model
        self.curve: list[dict[str, Any]] = []
        self.extras = {"log_ent_coef": model.log_ent_coef} if getattr(model, "log_ent_coef", None) is not None else {}  # type: ignore[union-attr]
        self.checkpoints = Checkpoints(folder)
        if saved := self.checkpoints.load():
            model.set_parameters(saved["parameters"])
            for name, tensor in self.extras.items():
                tensor.data.copy_(saved[name])  # type: ignore[union-attr]
            self.curve, model.num_timesteps = saved["curve"], saved["curve"][-1]["steps"]
        self.started = time.monotonic() - (self.curve[-1]["seconds"] if self.curve else 0.0)
        model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))

    def seed_round(self) -> None:
        numbers = np.random.default_rng([self.settings.seed, len(self.curve)])
        set_random_seed(int(numbers.integers(2**31)))
        self.model.action_space.seed(int(numbers.integers(2**31)))
        self.model.get_env().seed(int(numbers.integers(FIRST_TRAINING_SEED, 2**52)))  # type: ignore[union-attr]
        self.model._last_obs = None  # makes `learn` start new episodes

    def close_round(self, stage: str) -> None:
        """Validate, keep the agent if it is the best so far, and write the checkpoint last."""
        model, steps = self.model, self.model.num_timesteps
        cost = float(play(model.policy, self.case, FIRST_VALIDATION_SEED, self.settings.validation_episodes)[0].mean())
        row = {
            "stage": stage,
            "steps": steps,
            "validation_cost": cost,
            "seconds": round(time.monotonic() - self.started, 1),
        }
        is_best = all(cost < earlier["validation_cost"] for earlier in self.curve)
        for name in [AGENT_FILE] * is_best + [f"{stage}.npz"] * (stage != "trained"):
            save_agent(self.folder / name, model.policy, self.case, self.settings, **row)
        self.curve.append(row)
        model.logger.record("validation/cost", cost)
        model.logger.dump(steps)
        write_atomically(self.folder / "curve.csv", csv_text(list(row), (each.values() for each in self.curve)))
        self.checkpoints.save({"parameters": model.get_parameters(), "curve": self.curve, **self.extras})


def _refuse_other_training(folder: Path, stored: dict[str, Any], case: Case, settings: TrainingSettings) -> None:
    """A folder goes on with the training that it holds, for as many steps or more."""
    check_version(stored.get("format_version"), FORMAT_VERSION, folder / MARKER)
    before = validated(TrainingSettings, stored.get("settings"), folder / MARKER)
    asked = settings.model_dump(mode="json")  # as stored: a tuple among the options comes back as a list
    changed = [name for name, value in before.model_dump(mode="json").items() if value != asked[name]]
    if settings.steps > before.steps:
        changed.remove("steps")
    differences = ["case"] if stored.get("case") != case.digest else []
    differences += [f"settings ({', '.join(changed)})"] if changed else []
    if differences:
        raise InputError(
            f"{folder}: holds other work, which differs in {' and '.join(differences)} (see its {MARKER}); "
            "only the steps can be raised, so choose another folder"
        )


def train(
    case: CaseLike,
    out: str | os.PathLike[str],
    settings: TrainingSettings | None = None,
    workers: int = 1,
    track: Track = silently,
) -> list[dict[str, Any]]:
    """Train into the folder `out`, or go on from its checkpoint, and return the learning curve.

    With more `steps` than the folder was trained for, it trains only the further ones.
    `out/agent.npz` is the best agent on the validation seeds. `workers` record the demonstrations.
    """
    settings = settings or TrainingSettings()
    case = load_case(case, settings.overrides)
    if settings.imitation:
        make_planner(settings.imitation.teacher, case, 0)
    torch.set_num_threads(settings.threads)
    model = _algorithm(case, settings)
    identity = {"format_version": FORMAT_VERSION, "case": case.digest, "settings": settings.model_dump()}
    files = {f"case/{name}": text for name, text in case_files(case).items()}
    folder = Path(out)
    with locked_folder(folder, MARKER, identity, files) as stored:
        _refuse_other_training(folder, stored, case, settings)
        run = _Run(folder, case, settings, model)
        write_atomically(folder / MARKER, json.dumps(identity, indent=1))
        if not run.curve:
            for scaling in (module for module in model.policy.modules() if isinstance(module, Standardised)):
                scaling.fit(torch.from_numpy(play(model.policy, case, FIRST_TRAINING_SEED, 64)[1]))
            run.close_round("untrained")
        if settings.imitation and len(run.curve) == 1:
            run.seed_round()
            imitate(model.policy, case, settings.imitation, workers, track)
            run.close_round("cloned")
        episodes_steps = settings.num_envs * case.settings.time.n_steps
        round_steps = max(round(settings.validate_every_steps / episodes_steps), 1) * episodes_steps
        n_rounds = math.ceil((settings.steps - model.num_timesteps) / round_steps)
        for _ in track(range(n_rounds), "Training", n_rounds):
            run.seed_round()
            ends = settings.learning_rate, settings.final_learning_rate
            rate = float(np.interp(model.num_timesteps, (0, settings.steps), ends))
            model.lr_schedule = lambda _, rate=rate: rate  # type: ignore[misc]
            model.learn(min(round_steps, settings.steps - model.num_timesteps), reset_num_timesteps=False)
            run.close_round("trained")
        model.logger.close()
    return run.curve
