"""Behaviour cloning and DAgger."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from torch import Tensor

from adn_env import Case
from adn_env.planning import FIRST_TRAINING_SEED, Array, Track
from agents.agent import best_actions
from agents.demonstrations import Demonstration, demonstrate, record
from agents.settings import Imitation

BATCH_SIZE = 128
WEIGHT_DECAY = 0.05
MAX_GRADIENT_NORM = 5.0
CRITIC_WEIGHT = 10.0  # of the critic's squared error, against the log probability of the teacher's action
WARM_UP_SHARE = 0.11  # of the batches; at 0.1, a schedule of 10 steps would have a warm-up of length 0
SPARE_SCHEDULE_STEPS = 2  # so that the schedule does not end before the last batch
# How often a step is drawn in an epoch, on average.
LEAST_DRAWS = 0.1
MOST_DRAWS = 1.5
LEAST_MEAN_RETURN = 1e-9  # stands in for 0 in a division


def _returns(rewards: Array) -> Array:
    """By step, the sum of the rewards from it to the end."""
    return rewards[::-1].cumsum()[::-1]


def _draws_per_epoch(returns: Tensor) -> Tensor:
    """By step. Those with little cost left to come are mostly alike, so they are drawn less often."""
    sizes = returns.abs()
    relative_sizes = sizes / sizes.mean().clamp(min=LEAST_MEAN_RETURN)
    return relative_sizes.sqrt().clamp(LEAST_DRAWS, MOST_DRAWS)


def _loss(policy: BasePolicy, observations: Tensor, actions: Tensor, returns: Tensor) -> Tensor:
    """PPO's policy learns the actions' likelihood and the returns. SAC's learns the actions by least squares."""
    if isinstance(policy, ActorCriticPolicy):
        values, log_prob, _ = policy.evaluate_actions(observations, actions)
        return CRITIC_WEIGHT * (values[:, 0] - returns).square().mean() - log_prob.mean()
    return (policy._predict(observations, deterministic=True) - actions).square().mean()


def clone(policy: BasePolicy, demonstrations: Sequence[Demonstration], settings: Imitation, track: Track) -> None:
    """Fit the policy to the teacher's actions, and PPO's critic to the costs that followed.

    Args:
        policy: Changed in place.
        demonstrations: The episodes to learn from.
        settings: The epochs and the highest learning rate.
        track: Shows progress.
    """
    observations = torch.from_numpy(np.concatenate([each.observations[:-1] for each in demonstrations]))
    actions = torch.from_numpy(np.concatenate([each.actions for each in demonstrations]))
    returns = torch.from_numpy(np.concatenate([_returns(each.rewards) for each in demonstrations])).float()
    draws = _draws_per_epoch(returns)
    batches_per_epoch = math.ceil(int(draws.sum()) / BATCH_SIZE)

    # A Gaussian policy keeps its noise, or it would have none left to explore with.
    weights = [weight for name, weight in policy.named_parameters() if "log_std" not in name]
    optimiser = torch.optim.AdamW(weights, weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser,
        max_lr=settings.learning_rate,
        total_steps=settings.epochs * batches_per_epoch + SPARE_SCHEDULE_STEPS,
        pct_start=WARM_UP_SHARE,
    )
    for _ in track(range(settings.epochs), "Cloning", settings.epochs):
        steps = torch.multinomial(draws, batches_per_epoch * BATCH_SIZE, replacement=True)
        for batch in steps.split(BATCH_SIZE):
            loss = _loss(policy, observations[batch], actions[batch], returns[batch])
            optimiser.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(weights, MAX_GRADIENT_NORM)
            optimiser.step()
            schedule.step()


def imitate(policy: BasePolicy, case: Case, settings: Imitation, workers: int, track: Track) -> None:
    """Clone the teacher. Then, in each round of DAgger, add the policy's own episodes with the teacher's labels.

    Args:
        policy: Changed in place.
        case: The case to play, from its first training seed on.
        settings: The teacher, and how much to learn from it.
        workers: The processes that record the teacher's own episodes.
        track: Shows progress.
    """
    seeds = range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + settings.episodes)
    recorded = record(case, settings.teacher, seeds, workers)
    episodes = list(track(recorded, "Demonstrations", len(seeds)))
    clone(policy, episodes, settings, track)
    student = partial(best_actions, policy)
    for _ in range(settings.dagger_rounds):
        seeds = range(seeds.stop, seeds.stop + settings.dagger_episodes)
        for seed in track(seeds, "DAgger", len(seeds)):
            episodes.append(demonstrate(case, settings.teacher, seed, student))
        clone(policy, episodes, settings, track)
