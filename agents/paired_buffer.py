"""PPO's advantages, from several plays of each disaster.

The buffer's arrays are step by environment. Neighbouring environments play the same disaster, so they unfold into
step by disaster by play.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from adn_env.planning import Array

ALWAYS_DRAWN = 0.15  # the share of steps, those with the widest spread, that every update uses
LEAST_SPREAD = 1e-12  # so that no step has a chance of 0


class PairedBuffer(RolloutBuffer):
    """Takes from each advantage the mean of the other plays of its disaster.

    That removes the luck of the draw, and adds no bias, since those plays do not depend on this one's actions.
    Steps in which the plays hardly differ teach little, so they are drawn less often and weighted up.

    Args:
        arguments: Those of `RolloutBuffer`.
        repeats: The number of plays of each disaster.
        orders: The crews' slice of the action, or None to judge their orders like any other choice.
        options: Those of `RolloutBuffer`.
    """

    def __init__(self, *arguments: Any, repeats: int, orders: slice | None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.repeats = repeats
        self.orders = orders

    def _by_play(self, values: Array) -> Array:
        """Step by environment as step by disaster by play, in the same memory."""
        return values.reshape(self.buffer_size, -1, self.repeats)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        """Find the advantages, and draw the steps that the update will use.

        Args:
            last_values: By environment, the critic's value after the last step.
            dones: By environment, whether the last step ended its episode.
        """
        to_the_end = self._advantages_to_the_end(last_values, dones)
        super().compute_returns_and_advantage(last_values, dones)
        if self.orders is not None:  # a crew's order pays hours later, further off than the critic can be trusted
            has_order = np.asarray(self.actions[..., self.orders].any(2))  # step by environment
            any_play_has_order = self._by_play(has_order).any(2).repeat(self.repeats, axis=1)
            self.advantages = np.where(any_play_has_order, to_the_end, self.advantages)

        plays = self._by_play(self.advantages)
        sum_of_others = plays.sum(2, keepdims=True) - plays
        plays -= sum_of_others / max(self.repeats - 1, 1)
        chances = self._chances(plays)
        plays /= chances
        is_drawn = np.random.random(chances.shape) < chances
        self.drawn = is_drawn.repeat(self.repeats, axis=2)  # step by disaster by play

    def _advantages_to_the_end(self, last_values: torch.Tensor, dones: Array) -> Array:
        """Those with λ = 1: all the rewards that followed, less the critic's value."""
        usual_lambda = self.gae_lambda
        self.gae_lambda = 1.0
        super().compute_returns_and_advantage(last_values, dones)
        self.gae_lambda = usual_lambda
        return self.advantages.copy()

    def _chances(self, plays: Array) -> Array:
        """Step by disaster by 1: the chance of being drawn, in proportion to the spread of the plays."""
        spread = np.sqrt(np.square(plays).mean(2, keepdims=True)) + LEAST_SPREAD
        if self.repeats == 1:
            return np.ones_like(spread)
        return np.minimum(spread / np.quantile(spread, 1 - ALWAYS_DRAWN), 1)

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples, None, None]:
        """The drawn steps, shuffled, in batches of nearly equal size.

        Args:
            batch_size: The size to aim at, or None for one batch.
        """
        next(super().get(1))  # makes the parent flatten its arrays, environment by environment
        by_environment = self.drawn.reshape(self.buffer_size, -1).T
        drawn = np.random.permutation(np.flatnonzero(by_environment))
        n_batches = 1
        if batch_size:
            n_batches = max(round(len(drawn) / batch_size), 1)
        for batch in np.array_split(drawn, n_batches):
            yield self._get_samples(batch)
