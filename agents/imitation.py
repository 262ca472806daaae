"""Behaviour cloning and DAgger."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy

from adn_env import Case
from adn_env.support.progress import Track
from adn_env.uncertainty.stream import FIRST_TRAINING_SEED
from agents.agent import best_actions
from agents.demonstrations import Demonstration, demonstrate, record
from agents.settings import Imitation

BATCH_SIZE = 128


def clone(policy: BasePolicy, demonstrations: Sequence[Demonstration], settings: Imitation, track: Track) -> None:
    """Fit the policy to the teacher's actions, and PPO's critic to the costs that followed."""
    observations = torch.from_numpy(np.concatenate([each.observations[:-1] for each in demonstrations]))
    actions = torch.from_numpy(np.concatenate([each.actions for each in demonstrations]))
    returns = torch.tensor(np.concatenate([each.rewards[::-1].cumsum()[::-1] for each in demonstrations])).float()
    # A Gaussian policy keeps its noise, or it would have none left to explore with.
    weights = [weight for name, weight in policy.named_parameters() if "log_std" not in name]
    optimiser = torch.optim.AdamW(weights, weight_decay=0.05)
    # Steps with little cost left to come are mostly alike, so they are drawn less often.
    chances = (returns.abs() / returns.abs().mean().clamp(min=1e-9)).sqrt().clamp(0.1, 1.5)
    per_epoch = -(-int(chances.sum()) // BATCH_SIZE)
    n_batches = settings.epochs * per_epoch
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, settings.learning_rate, n_batches + 2, pct_start=0.11)
    for _ in track(range(settings.epochs), "Cloning", settings.epochs):
        for batch in torch.multinomial(chances, per_epoch * BATCH_SIZE, replacement=True).split(BATCH_SIZE):
            if isinstance(policy, ActorCriticPolicy):
                values, log_prob, _ = policy.evaluate_actions(observations[batch], actions[batch])
                loss = 10 * (values[:, 0] - returns[batch]).square().mean() - log_prob.mean()
            else:
                loss = (policy._predict(observations[batch], deterministic=True) - actions[batch]).square().mean()
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(weights, 5.0)
            optimiser.step()
            schedule.step()


def imitate(policy: BasePolicy, case: Case, settings: Imitation, workers: int, track: Track) -> None:
    seeds = range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + settings.episodes)
    episodes = list(track(record(case, settings.teacher, seeds, workers), "Demonstrations", len(seeds)))
    clone(policy, episodes, settings, track)
    for _ in range(settings.dagger_rounds):
        seeds = range(seeds.stop, seeds.stop + settings.dagger_episodes)
        for seed in track(seeds, "DAgger", len(seeds)):
            episodes.append(demonstrate(case, settings.teacher, seed, partial(best_actions, policy)))
        clone(policy, episodes, settings, track)
