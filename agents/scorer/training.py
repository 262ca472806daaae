"""Train a scorer in rounds: play and probe some episodes, then learn from the probes of the later rounds so far.

Each round is seeded by its number and its probes are kept on disk, so a resumed run equals an unbroken one.
"""

import copy
import io
import math
import time
import zipfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from adn_env import Case, InputError, Simulation
from adn_env.planning import FIRST_TRAINING_SEED, FIRST_VALIDATION_SEED, Array, Track, write_atomically
from agents.checkpoints import Checkpoints
from agents.curve import EPISODE_SEED_END, extend_curve
from agents.scorer.features import JOBS, ROWS
from agents.scorer.files import save_scorer
from agents.scorer.lessons import Lessons, Sampler
from agents.scorer.probes import Experience, experience_of, start
from agents.scorer.pupil import BATCH_PROBES, Head, learn, new_optimizer, weights_of
from agents.scorer.rehearsal import N_FEATURES, Rehearsal
from agents.settings import TrainingSettings
from agents.validation import LEAST_COST

PROBES_FOLDER = "probes"
FORGOTTEN_SHARE = 0.25  # of the rounds so far, the earliest: their probes were played on by a worse network
MOST_ROUNDS_KEPT = 200
USES_PER_ROUND = 40  # a round's updates draw so many times as many probes as it has added
AVERAGED_SHARE = 0.1  # the agent is a moving average of the weights, over about this share of the rounds so far
TIE_SHARE = 0.002  # validation costs differ by so much by chance, so of two that are this near the later is kept
FIRST_ROUNDS = 8  # grow from an eighth of the usual size, since an untrained network learns from little


class _Round(NamedTuple):
    """What one round has found."""

    lessons: list[Lessons]  # by kind of question
    episodes: Array  # by case, how many were played
    costs: Array  # and the sum of their costs


def _write_round(path: Path, found: _Round) -> None:
    arrays: dict[str, Any] = {"episodes": found.episodes, "costs": found.costs}
    for name, lessons in zip(ROWS, found.lessons, strict=True):
        arrays |= lessons.as_arrays(name)
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_atomically(path, content.getvalue())


def _read_round(path: Path) -> _Round:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            lessons = [Lessons.from_arrays(arrays, name) for name in ROWS]
            return _Round(lessons=lessons, episodes=arrays["episodes"], costs=arrays["costs"])
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: missing or damaged ({error}), and training cannot go on without it. The agents in this folder "
            "are as they were; to train again, choose another folder"
        ) from None


class ScorerRun:
    """A scorer with its learning curve, kept in a folder.

    Args:
        folder: The training folder, which the caller has locked.
        cases: The mix.
        settings: With the network "scorer".
    """

    def __init__(self, folder: Path, cases: Sequence[Case], settings: TrainingSettings) -> None:
        self.folder = folder
        self.settings = settings
        with torch.random.fork_rng([]):
            torch.manual_seed(settings.seed)
            self.heads: Any = nn.ModuleList(Head(settings.width) for _ in ROWS)
        self.average = copy.deepcopy(self.heads).requires_grad_(False)
        self.optimizers = [new_optimizer(head) for head in self.heads]
        self.n_rounds = self.n_steps = 0
        self.curve: list[dict[str, Any]] = []
        self.checkpoints = Checkpoints(folder)
        spent_s = self._restore(self.checkpoints.load())
        self.started_s = time.monotonic() - spent_s
        (folder / PROBES_FOLDER).mkdir(exist_ok=True)
        self.rounds = {number: _read_round(self._path_of(number)) for number in self._kept_rounds()}

        self.weights = weights_of(self.heads)
        self.simulations = [Simulation.unstarted(case) for case in cases]
        self.rehearsals = [Rehearsal(simulation.world, self.weights) for simulation in self.simulations]
        self.shares = np.array([settings.shares.get(case.name, 1.0) for case in cases])

    def _restore(self, checkpoint: dict[str, Any] | None) -> float:
        if checkpoint is None:
            return 0.0
        self.heads.load_state_dict(checkpoint["heads"])
        self.average.load_state_dict(checkpoint.get("average", checkpoint["heads"]))
        for optimizer, stored in zip(self.optimizers, checkpoint["optimizers"], strict=True):
            optimizer.load_state_dict(stored)
        self.n_rounds = checkpoint["n_rounds"]
        self.n_steps = checkpoint["n_steps"]
        self.curve = checkpoint["curve"]
        return checkpoint["seconds"]

    def _path_of(self, number: int) -> Path:
        return self.folder / PROBES_FOLDER / f"{number}.npz"

    def _kept_rounds(self) -> range:
        return range(max(int(FORGOTTEN_SHARE * self.n_rounds), self.n_rounds - MOST_ROUNDS_KEPT), self.n_rounds)

    def finish(self, workers: int, track: Track) -> None:
        """Do the rounds that are still to do, on `workers` threads, and show their progress by `track`."""
        settings = self.settings
        with ThreadPoolExecutor(workers, "adn-train") as pool:
            if not self.curve:
                self._validate("untrained", pool)
                self._save()
            ends = [
                *range(settings.validate_every_steps, settings.steps, settings.validate_every_steps),
                settings.steps,
            ]
            ends = [end for end in ends if end > self.curve[-1]["steps"]]
            for end in track(ends, "Training", len(ends)):
                while self.n_steps < end:
                    self._round(pool)
                    self._save()
                if self.n_steps > self.curve[-1]["steps"]:
                    self._validate("trained", pool)
                    self._save()

    def _round(self, pool: ThreadPoolExecutor) -> None:
        settings = self.settings
        rng = np.random.default_rng([settings.seed, self.n_rounds])
        rate = np.interp(self.n_steps, (0, settings.steps), (settings.learning_rate, settings.final_learning_rate))
        found = self._explore(rng, pool)
        _write_round(self._path_of(self.n_rounds), found)
        self.rounds[self.n_rounds] = found
        self.n_rounds += 1
        self.rounds = {number: self.rounds[number] for number in self._kept_rounds()}

        kept = list(self.rounds.values())
        case_costs = sum(each.costs for each in kept) / np.maximum(sum(each.episodes for each in kept), 1)
        for kind, (head, optimizer) in enumerate(zip(self.heads, self.optimizers, strict=True)):
            sampler = Sampler(Lessons.joined([each.lessons[kind] for each in kept]), case_costs, are_means=kind == JOBS)
            n_batches = math.ceil(USES_PER_ROUND * len(found.lessons[kind].case) / BATCH_PROBES)
            learn(head, optimizer, sampler, n_batches, float(rate), rng)
        newest_share = 1 / max(AVERAGED_SHARE * self.n_rounds, 1.0)
        for mean, learnt in zip(self.average.parameters(), self.heads.parameters(), strict=True):
            mean.lerp_(learnt.detach(), newest_share)

    def _play_with(self, heads: nn.ModuleList) -> None:
        """Give their weights to the rehearsals, which share one set."""
        for own, given in zip(self.weights, weights_of(heads), strict=True):
            own[:] = given

    def _explore(self, rng: np.random.Generator, pool: ThreadPoolExecutor) -> _Round:
        self._play_with(self.heads)
        n_episodes = math.ceil(self.settings.num_envs * min((self.n_rounds + 1) / FIRST_ROUNDS, 1.0))
        counts = rng.multinomial(n_episodes, self.shares / self.shares.sum())
        seeds = [rng.integers(FIRST_TRAINING_SEED, EPISODE_SEED_END, count).tolist() for count in counts]

        def explored(case: int) -> list[Experience]:
            return [experience_of(self.rehearsals[case], self.simulations[case], seed) for seed in seeds[case]]

        by_case = list(pool.map(explored, range(len(counts))))
        self.n_steps += sum(episode.n_steps for episodes in by_case for episode in episodes)
        probes = [(case, probe) for case, episodes in enumerate(by_case) for each in episodes for probe in each.probes]
        lessons = [
            Lessons.of([(case, probe) for case, probe in probes if probe.question.kind == kind], n_features)
            for kind, n_features in enumerate(N_FEATURES)
        ]
        costs = np.array([sum(episode.cost for episode in episodes) for episodes in by_case], float)
        return _Round(lessons=lessons, episodes=counts, costs=costs)

    def _validate(self, stage: str, pool: ThreadPoolExecutor) -> None:
        """The geometric mean of the cases' mean costs. Each plays, and counts, by the root of its share."""
        self._play_with(self.average)
        counts = np.ceil(self.settings.validation_episodes * np.sqrt(self.shares / self.shares.max())).astype(int)

        def mean_cost(case: int) -> float:
            cost = 0.0
            for seed in range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + counts[case]):
                start(self.rehearsals[case], self.simulations[case], seed)
                cost += self.rehearsals[case].play_on()
            return max(cost / counts[case], LEAST_COST)

        costs = list(pool.map(mean_cost, range(len(counts))))
        row: dict[str, Any] = {
            "stage": stage,
            "steps": self.n_steps,
            "validation_cost": float(np.exp(np.average(np.log(costs), weights=counts))),
            "seconds": round(time.monotonic() - self.started_s, 1),
        }
        save = partial(save_scorer, weights=self.weights, settings=self.settings, **row)
        extend_curve(self.folder, self.curve, row, save, TIE_SHARE)

    def _save(self) -> None:
        """The checkpoint before this one may be needed, so the probes of one more round stay."""
        self.checkpoints.save(
            {
                "heads": self.heads.state_dict(),
                "average": self.average.state_dict(),
                "optimizers": [optimizer.state_dict() for optimizer in self.optimizers],
                "n_rounds": self.n_rounds,
                "n_steps": self.n_steps,
                "curve": self.curve,
                "seconds": time.monotonic() - self.started_s,
            }
        )
        self._path_of(self._kept_rounds().start - 2).unlink(missing_ok=True)
