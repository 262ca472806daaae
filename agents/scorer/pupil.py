"""The network in PyTorch, and how it learns from probes.

With p the softmax of the scores of the answers that were tried, and p0 the same before the round:

    loss = sum of p cost + PROXIMITY KL(p0 | p) - WARMTH entropy(p)

That is PPO's objective with a penalty in place of its clipping. Each advantage is a difference of plays in one future,
as in the vine method of Schulman et al. (arXiv 1502.05477), so it needs no critic.
"""

import copy
import math

import numpy as np
import torch
from torch import nn

from adn_env.planning import records as r
from agents.scorer.lessons import Batch, Sampler
from agents.scorer.network import Weights, weight_shapes

PROXIMITY = 0.02
WARMTH = 0.025
BATCH_PROBES = 256
MOST_GRADIENT = 1.0
WEIGHT_DECAY = 0.05
LEAST_SCORE = -1e4  # of padding
MATRICES = ("own", "context", "hidden", "attended")
FIRST_OUT_SCALE = 0.1  # so that an untrained network is unsure


class Head(nn.Module):
    """The weights for one kind of question. `network.py` has the equations.

    Args:
        width: Units in each layer.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.weights = nn.ParameterDict()
        for name, (_, *shape) in weight_shapes(width).items():
            scale = 1.0 if name in MATRICES else 0.0 if "bias" in name else FIRST_OUT_SCALE
            self.weights[name] = nn.Parameter(torch.randn(shape) * scale / math.sqrt(shape[0]))

    def forward(self, context: torch.Tensor, features: torch.Tensor, is_candidate: torch.Tensor) -> torch.Tensor:
        """The scores, as question by candidate, for the `context`, `features` and `is_candidate` of a Batch."""
        weights = self.weights
        shared = context @ weights["context"] + weights["first_bias"]
        embedded = torch.relu(features @ weights["own"][: features.shape[-1]] + shared[:, None])
        attention = (embedded @ weights["query"]).masked_fill(~is_candidate, LEAST_SCORE).softmax(dim=1)
        attended = (attention[..., None] * embedded).sum(dim=1)
        shared = attended @ weights["attended"] + weights["second_bias"]
        return torch.relu(embedded @ weights["hidden"] + shared[:, None]) @ weights["out"]

    def log_chances(self, batch: Batch) -> torch.Tensor:
        """Among the answers of `batch` that were tried."""
        scores = self(batch.context, batch.features, batch.is_candidate).gather(1, batch.tried.clamp(min=0))
        return scores.masked_fill(batch.tried == r.NONE, LEAST_SCORE).log_softmax(dim=1)


def weights_of(heads: nn.ModuleList) -> Weights:
    """Those of the `heads`, one for each kind of question, as the kernels take them."""
    by_head = [head.state_dict() for head in heads]
    return Weights._make(np.stack([own[f"weights.{name}"].numpy() for own in by_head]) for name in Weights._fields)


def new_optimizer(head: nn.Module) -> torch.optim.Optimizer:
    """For `head`. Its rate is set in each round."""
    return torch.optim.AdamW(head.parameters(), weight_decay=WEIGHT_DECAY)


def learn(
    head: Head,
    optimizer: torch.optim.Optimizer,
    sampler: Sampler,
    n_batches: int,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """One round's updates of one head.

    Args:
        head: Is changed.
        optimizer: Its own.
        sampler: Of the probes of its kind.
        n_batches: How many updates.
        rate: The learning rate at the first. It falls to nothing, so that the round ends on settled weights.
        rng: Draws the batches.
    """
    before = copy.deepcopy(head).requires_grad_(False)
    for update in range(n_batches if len(sampler.rows) else 0):
        batch = sampler.batch(rng.choice(sampler.rows, BATCH_PROBES))
        log_chances = head.log_chances(batch)
        chances = log_chances.exp()
        cross_entropy = -before.log_chances(batch).exp() * log_chances
        loss = chances * batch.costs + PROXIMITY * cross_entropy + WARMTH * chances * log_chances
        optimizer.zero_grad()
        loss.sum(dim=1).mean().backward()
        nn.utils.clip_grad_norm_(head.parameters(), MOST_GRADIENT)
        for group in optimizer.param_groups:
            group["lr"] = rate * (1 - update / n_batches)
        optimizer.step()
