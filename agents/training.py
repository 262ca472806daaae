"""Train an agent in rounds. Each is seeded by its number, so a resumed PPO run equals an unbroken one."""

import json
import math
import os
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import configure
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import set_random_seed

from adn_env import ADNRestorationVectorEnv, Case, InputError, load_case
from adn_env.planning import (
    FIRST_TRAINING_SEED,
    FIRST_VALIDATION_SEED,
    Array,
    CaseLike,
    Track,
    case_files,
    check_version,
    csv_text,
    locked_folder,
    silently,
    validated,
    write_atomically,
)
from agents.agent import AGENT_FILE, best_actions, save_agent
from agents.algorithms import new_model
from agents.checkpoints import Checkpoints
from agents.imitation import imitate
from agents.paired_buffer import PairedBuffer as PairedBuffer  # stored models may name it by this module
from agents.policies import Standardised
from agents.settings import FORMAT_VERSION, TrainingSettings
from baselines import make_planner

MARKER = "training.json"
SCALING_EPISODES = 64  # of the untrained policy, to which an MLP's scaling of observations is fitted
LIBRARY_SEED_END = 2**31  # seeds for NumPy and PyTorch are drawn below this
EPISODE_SEED_END = 2**52  # a round's first episode is drawn below this, so rounds do not share episodes


class Episodes(NamedTuple):
    """What `play` returns."""

    costs: Array  # by episode
    observations: Array  # those of all steps of all episodes, by entry


def play(policy: BasePolicy, case: Case, first_seed: int, n_episodes: int) -> Episodes:
    """Play the policy's likeliest actions in a batch of episodes.

    Args:
        policy: A Stable-Baselines3 policy.
        case: The case to play.
        first_seed: That of the first episode. The others follow on from it.
        n_episodes: How many to play.
    """
    envs = ADNRestorationVectorEnv(n_episodes, case, num_threads=1)
    costs = np.zeros(n_episodes)
    observations, _ = envs.reset(seed=first_seed)
    all_observations = [observations]
    for _ in range(case.settings.time.n_steps):
        observations, _, _, _, info = envs.step(best_actions(policy, observations))
        all_observations.append(observations)
        costs += info["cost"]
    return Episodes(costs=costs, observations=np.concatenate(all_observations))


class _Run:
    """A model with its learning curve, kept in a folder. The curve has a row for each round that is done."""

    def __init__(self, folder: Path, case: Case, settings: TrainingSettings, model: PPO | SAC) -> None:
        self.folder = folder
        self.case = case
        self.settings = settings
        self.model = model
        self.curve: list[dict[str, Any]] = []
        self.extras: dict[str, torch.Tensor] = {}  # what is learnt, but is not among `get_parameters`
        if isinstance(model, SAC) and model.log_ent_coef is not None:
            self.extras["log_ent_coef"] = model.log_ent_coef
        self.checkpoints = Checkpoints(folder)
        saved = self.checkpoints.load()
        if saved:
            self._restore(saved)
        spent_s = self.curve[-1]["seconds"] if self.curve else 0.0
        self.started_s = time.monotonic() - spent_s
        model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))

    def _restore(self, checkpoint: dict[str, Any]) -> None:
        self.model.set_parameters(checkpoint["parameters"])
        for name, tensor in self.extras.items():
            tensor.data.copy_(checkpoint[name])
        self.curve = checkpoint["curve"]
        self.model.num_timesteps = self.curve[-1]["steps"]

    def finish(self, workers: int, track: Track) -> None:
        """Do the rounds that are still to do: the untrained one, imitation, then reinforcement learning."""
        settings = self.settings
        if not self.curve:
            self._fit_scaling()
            self._close_round("untrained")
        if settings.imitation and self.curve[-1]["stage"] == "untrained":
            self._seed_round()
            imitate(self.model.policy, self.case, settings.imitation, workers, track)
            self._close_round("cloned")

        batch_steps = settings.num_envs * self.case.settings.time.n_steps  # an episode in each environment
        round_steps = max(round(settings.validate_every_steps / batch_steps), 1) * batch_steps
        n_rounds = math.ceil((settings.steps - self.model.num_timesteps) / round_steps)
        for _ in track(range(n_rounds), "Training", n_rounds):
            self._seed_round()
            self._learn(min(round_steps, settings.steps - self.model.num_timesteps))
            self._close_round("trained")
        self.model.logger.close()

    def _fit_scaling(self) -> None:
        policy = self.model.policy
        for module in policy.modules():
            if isinstance(module, Standardised):
                episodes = play(policy, self.case, FIRST_TRAINING_SEED, SCALING_EPISODES)
                module.fit(torch.from_numpy(episodes.observations))

    def _seed_round(self) -> None:
        numbers = np.random.default_rng([self.settings.seed, len(self.curve)])
        set_random_seed(int(numbers.integers(LIBRARY_SEED_END)))
        self.model.action_space.seed(int(numbers.integers(LIBRARY_SEED_END)))
        env = self.model.get_env()
        assert env is not None
        env.seed(int(numbers.integers(FIRST_TRAINING_SEED, EPISODE_SEED_END)))
        self.model._last_obs = None  # makes `learn` start new episodes

    def _learn(self, n_steps: int) -> None:
        """At the rate that the linear schedule has at the start of the round."""
        settings = self.settings
        rate = np.interp(
            self.model.num_timesteps,
            xp=(0, settings.steps),
            fp=(settings.learning_rate, settings.final_learning_rate),
        )
        self.model.lr_schedule = lambda _progress: float(rate)
        self.model.learn(n_steps, reset_num_timesteps=False)

    def _close_round(self, stage: str) -> None:
        """Validate, keep the agent if it is the best so far, and write the checkpoint last."""
        model = self.model
        episodes = play(model.policy, self.case, FIRST_VALIDATION_SEED, self.settings.validation_episodes)
        cost = float(episodes.costs.mean())
        row = {
            "stage": stage,
            "steps": model.num_timesteps,
            "validation_cost": cost,
            "seconds": round(time.monotonic() - self.started_s, 1),
        }
        if all(cost < earlier["validation_cost"] for earlier in self.curve):
            save_agent(self.folder / AGENT_FILE, model.policy, self.case, self.settings, **row)
        if stage != "trained":
            save_agent(self.folder / f"{stage}.npz", model.policy, self.case, self.settings, **row)
        self.curve.append(row)
        model.logger.record("validation/cost", cost)
        model.logger.dump(model.num_timesteps)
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
    differences = []
    if stored.get("case") != case.digest:
        differences.append("case")
    if changed:
        differences.append(f"settings ({', '.join(changed)})")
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
    """Train into a folder, or go on from its checkpoint.

    Args:
        case: A case, a built-in one's name, or its folder.
        out: The folder. Its `agent.npz` is the best agent on the validation seeds.
        settings: By default, PPO on the graph network. With more `steps` than the folder was trained for, only the
            further ones are trained.
        workers: The processes that record demonstrations.
        track: Shows progress.

    Returns:
        The learning curve: each round's `stage`, `steps`, `validation_cost` and `seconds`.
    """
    settings = settings or TrainingSettings()
    case = load_case(case, settings.overrides)
    if settings.imitation:
        make_planner(settings.imitation.teacher, case, seed=0)  # refuse a wrong name before the folder is made
    torch.set_num_threads(settings.threads)
    model = new_model(case, settings)
    identity = {"format_version": FORMAT_VERSION, "case": case.digest, "settings": settings.model_dump()}
    files = {f"case/{name}": text for name, text in case_files(case).items()}
    folder = Path(out)
    with locked_folder(folder, MARKER, identity, files) as stored:
        _refuse_other_training(folder, stored, case, settings)
        run = _Run(folder, case, settings, model)
        write_atomically(folder / MARKER, json.dumps(identity, indent=1))  # the steps may have been raised
        run.finish(workers, track)
    return run.curve
