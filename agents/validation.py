"""What a policy costs while it is being trained."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.vec_env import VecNormalize

from adn_env import ADNRestorationVectorEnv, Case, Simulation
from adn_env.planning import FIRST_VALIDATION_SEED, Array, play_steps
from agents.agent import Agent, best_actions
from agents.environments import keywords_of
from agents.options import options_of
from baselines.seeds import policy_seed

LEAST_COST = 1e-9  # stands in for 0 in a geometric mean


class Episodes(NamedTuple):
    """What `play` returns."""

    costs: Array  # by episode
    observations: Array  # those of all steps of all episodes, by entry


def play(policy: BasePolicy, case: Case, first_seed: int, n_episodes: int) -> Episodes:
    """Play the likeliest actions of a policy for the default environment, in a batch of episodes.

    Args:
        policy: A Stable-Baselines3 policy.
        case: The case to play.
        first_seed: That of the first episode. The others follow on from it.
        n_episodes: How many to play.
    """
    seen: list[Array] = []
    costs = _batch_costs(policy, None, case, first_seed, n_episodes, seen)
    return Episodes(costs=costs, observations=np.concatenate(seen))


def _batch_costs(
    policy: BasePolicy,
    scaling: VecNormalize | None,
    case: Case,
    first_seed: int,
    n_episodes: int,
    seen: list[Array] | None = None,
) -> Array:
    interface = options_of(policy).interface
    envs = ADNRestorationVectorEnv(n_episodes, case, num_threads=1, **keywords_of(interface))
    costs = np.zeros(n_episodes)
    observations, _ = envs.reset(seed=first_seed)
    for _ in range(case.settings.time.n_steps):
        if seen is not None:
            seen.append(observations)
        scaled = scaling.normalize_obs(observations) if scaling else observations
        masks = envs.action_masks() if interface.action == "discrete" else None
        observations, _, _, _, info = envs.step(best_actions(policy, scaled, masks))
        costs += info["cost"]
    if seen is not None:
        seen.append(observations)
    return costs


def _mean_cost(policy: BasePolicy, scaling: VecNormalize | None, case: Case, n_episodes: int) -> float:
    if options_of(policy).assistance is None:
        return float(_batch_costs(policy, scaling, case, FIRST_VALIDATION_SEED, n_episodes).mean())
    cost = 0.0
    agent = Agent(policy, case, scaling or False, seed=policy_seed(FIRST_VALIDATION_SEED))
    for seed in range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + n_episodes):
        agent.seed = policy_seed(seed)
        cost += sum(step.report["cost"] for step in play_steps(Simulation(case, seed), agent))
    return cost / n_episodes


def validation_cost(
    policies: Sequence[BasePolicy], scaling: VecNormalize | None, cases: Sequence[Case], n_episodes: int
) -> float:
    """The mean cost on the first validation seeds. Over several cases it is the geometric mean of their means.

    Args:
        policies: The one for each case.
        scaling: That of their observations, if any.
        cases: Those to play.
        n_episodes: On each.
    """
    means = [_mean_cost(policy, scaling, case, n_episodes) for policy, case in zip(policies, cases, strict=True)]
    return means[0] if len(means) == 1 else statistics.geometric_mean(max(mean, LEAST_COST) for mean in means)
