"""Train an agent in rounds. Each is seeded by its number, so a resumed PPO run equals an unbroken one."""

import json
import math
import os
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.logger import configure
from stable_baselines3.common.utils import set_random_seed

from adn_env import Case, InputError, load_case
from adn_env.planning import (
    FIRST_TRAINING_SEED,
    CaseLike,
    Track,
    case_files,
    check_version,
    locked_folder,
    silently,
    suggestion,
    validated,
    write_atomically,
)
from agents.agent import save_agent
from agents.algorithms import new_models
from agents.checkpoints import Checkpoints
from agents.curve import EPISODE_SEED_END, extend_curve
from agents.imitation import imitate
from agents.normalization import restore_scaling, scaling_arrays
from agents.paired_buffer import PairedBuffer as PairedBuffer  # stored models may name it by this module
from agents.policies import Standardised
from agents.scorer.training import ScorerRun
from agents.settings import FORMAT_VERSION, TrainingSettings
from agents.validation import play, validation_cost
from baselines import make_planner

MARKER = "training.json"
SCALING_EPISODES = 64  # of the untrained policy, to which an MLP's scaling of observations is fitted
LIBRARY_SEED_END = 2**31  # seeds for NumPy and PyTorch are drawn below this


class _Run:
    """Models with their learning curve, kept in a folder. The curve has a row for each round that is done.

    The models share their weights and their optimiser, so the first one's are all that is stored.
    """

    def __init__(self, folder: Path, cases: Sequence[Case], settings: TrainingSettings, models: list[Any]) -> None:
        self.folder = folder
        self.cases = cases
        self.settings = settings
        self.models = models
        self.model = model = models[0]
        self.scaling = model.get_vec_normalize_env()
        self.n_steps = 0  # that all the models have taken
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
        logger = configure(str(folder / "tensorboard"), ["tensorboard"])
        for each in models:
            each.set_logger(logger)

    def _restore(self, checkpoint: dict[str, Any]) -> None:
        self.model.set_parameters(checkpoint["parameters"])
        for name, tensor in self.extras.items():
            tensor.data.copy_(checkpoint[name])
        restore_scaling(self.scaling, {name: tensor.numpy() for name, tensor in checkpoint.get("scaling", {}).items()})
        self.curve = checkpoint["curve"]
        self.n_steps = self.curve[-1]["steps"]

    def finish(self, workers: int, track: Track) -> None:
        """Do the rounds that are still to do: the untrained one, imitation, then reinforcement learning."""
        settings = self.settings
        if not self.curve:
            self._fit_scaling()
            self._close_round("untrained")
        if settings.imitation and self.curve[-1]["stage"] == "untrained":
            self._seed_round()
            imitate(self.model.policy, self.cases[0], settings.imitation, workers, track)
            self._close_round("cloned")

        batch_steps = sum(map(self._batch_steps, self.models))
        round_steps = max(round(settings.validate_every_steps / batch_steps), 1) * batch_steps
        n_rounds = math.ceil((settings.steps - self.n_steps) / round_steps)
        for _ in track(range(n_rounds), "Training", n_rounds):
            self._seed_round()
            self._learn(min(round_steps, settings.steps - self.n_steps))
            self._close_round("trained")
        self.model.logger.close()

    def _batch_steps(self, model: Any) -> int:
        """Those of one rollout. SAC has none, and counts an episode in each environment."""
        return self.settings.num_envs * getattr(model, "n_steps", self.cases[0].settings.time.n_steps)

    def _fit_scaling(self) -> None:
        policy = self.model.policy
        for module in policy.modules():
            if isinstance(module, Standardised):
                episodes = play(policy, self.cases[0], FIRST_TRAINING_SEED, SCALING_EPISODES)
                module.fit(torch.from_numpy(episodes.observations))

    def _seed_round(self) -> None:
        numbers = np.random.default_rng([self.settings.seed, len(self.curve)])
        set_random_seed(int(numbers.integers(LIBRARY_SEED_END)))
        for model in self.models:
            model.action_space.seed(int(numbers.integers(LIBRARY_SEED_END)))
            model.get_env().seed(int(numbers.integers(FIRST_TRAINING_SEED, EPISODE_SEED_END)))
            model._last_obs = None  # makes `learn` start new episodes

    def _learn(self, n_steps: int) -> None:
        """At the rate that the linear schedule has at the start of the round. Several models take turns."""
        settings = self.settings
        rate = np.interp(
            self.n_steps,
            xp=(0, settings.steps),
            fp=(settings.learning_rate, settings.final_learning_rate),
        )
        end = self.n_steps + n_steps
        while self.n_steps < end:
            for model in self.models:
                model.lr_schedule = lambda _progress: float(rate)
                model.num_timesteps = self.n_steps
                model.learn(n_steps if len(self.models) == 1 else self._batch_steps(model), reset_num_timesteps=False)
                self.n_steps = model.num_timesteps

    def _close_round(self, stage: str) -> None:
        """Validate, keep the agent if it is the best so far, and write the checkpoint last."""
        model = self.model
        policies = [each.policy for each in self.models] if len(self.models) > 1 else [model.policy] * len(self.cases)
        cost = validation_cost(policies, self.scaling, self.cases, self.settings.validation_episodes)
        row: dict[str, Any] = {
            "stage": stage,
            "steps": self.n_steps,
            "validation_cost": cost,
            "seconds": round(time.monotonic() - self.started_s, 1),
        }

        def save(path: Path) -> None:
            save_agent(path, model.policy, self.cases[0], self.settings, self.scaling, **row)

        extend_curve(self.folder, self.curve, row, save)
        model.logger.record("validation/cost", cost)
        model.logger.dump(self.n_steps)
        scaling = {name: torch.from_numpy(array) for name, array in scaling_arrays(self.scaling).items()}
        checkpoint = {"parameters": model.get_parameters(), "curve": self.curve, "scaling": scaling, **self.extras}
        self.checkpoints.save(checkpoint)


def _digest_of(cases: Sequence[Case]) -> str:
    return " ".join(case.digest for case in cases)


def _refuse_other_training(
    folder: Path, stored: dict[str, Any], cases: Sequence[Case], settings: TrainingSettings
) -> None:
    """A folder goes on with the training that it holds, for as many steps or more."""
    check_version(stored.get("format_version"), FORMAT_VERSION, folder / MARKER)
    before = validated(TrainingSettings, stored.get("settings"), folder / MARKER)
    asked = settings.model_dump(mode="json")  # as stored: a tuple among the options comes back as a list
    changed = [name for name, value in before.model_dump(mode="json").items() if value != asked[name]]
    if settings.steps > before.steps:
        changed.remove("steps")
    differences = []
    if stored.get("case") != _digest_of(cases):
        differences.append("case")
    if changed:
        differences.append(f"settings ({', '.join(changed)})")
    if differences:
        raise InputError(
            f"{folder}: holds other work, which differs in {' and '.join(differences)} (see its {MARKER}); "
            "only the steps can be raised, so choose another folder"
        )


def _refuse_bad_mix(cases: Sequence[Case], settings: TrainingSettings) -> None:
    if not cases:
        raise InputError("expected at least one case to train on")
    if len(cases) > 1 and settings.imitation:
        raise InputError("imitation: needs one case, and not a mix")
    names = [case.name for case in cases]
    if absent := [name for name in settings.shares if name not in names]:
        warnings.warn(f"shares: the mix has no {', '.join(absent)}{suggestion(absent[0], names)}", stacklevel=3)


def train(
    case: CaseLike | Sequence[CaseLike],
    out: str | os.PathLike[str],
    settings: TrainingSettings | None = None,
    workers: int = 1,
    track: Track = silently,
) -> list[dict[str, Any]]:
    """Train into a folder, or go on from its checkpoint.

    Args:
        case: A case, a built-in one's name, or its folder; or a list of those, to train on their mix.
        out: The folder. Its `agent.npz` is the best agent on the validation seeds.
        settings: By default, PPO on the graph network. With more `steps` than the folder was trained for, only the
            further ones are trained.
        workers: The processes that record demonstrations, or the threads that play a scorer's episodes.
        track: Shows progress.

    Returns:
        The learning curve: each round's `stage`, `steps`, `validation_cost` and `seconds`.
    """
    settings = settings or TrainingSettings()
    given: Sequence[Any] = case if isinstance(case, list | tuple) else [case]
    cases = [load_case(each, settings.overrides) for each in given]
    _refuse_bad_mix(cases, settings)
    if settings.imitation:
        make_planner(settings.imitation.teacher, cases[0], seed=0)  # refuse a wrong name before the folder is made
    torch.set_num_threads(settings.threads)
    is_scorer = settings.network == "scorer"
    models = [] if is_scorer else new_models(cases, settings)
    identity = {"format_version": FORMAT_VERSION, "case": _digest_of(cases), "settings": settings.model_dump()}
    files: dict[str, str] = {}
    for position, each in enumerate(cases):
        place = f"case-{position}" if position else "case"
        files |= {f"{place}/{name}": text for name, text in case_files(each).items()}
    folder = Path(out)
    with locked_folder(folder, MARKER, identity, files) as stored:
        _refuse_other_training(folder, stored, cases, settings)
        run = ScorerRun(folder, cases, settings) if is_scorer else _Run(folder, cases, settings, models)
        write_atomically(folder / MARKER, json.dumps(identity, indent=1))  # the steps may have been raised
        run.finish(workers, track)
    return run.curve
