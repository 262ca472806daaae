"""The graph policy's action distribution: a few discrete choices, written as the environment's action.

Noise on each switch would scramble the topology. Here the network weighs the lines instead, and a whole radial
configuration is drawn with a probability proportional to the product of its lines' weights. The matrix-tree
theorem gives that probability exactly, from a determinant with a row for each loop.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from adn_env.core.compiled import Array, kernel
from adn_env.envs.actions import DEAD_ZONE
from agents.layers import Values, library_of, like

NEVER = -1e4  # the logit of what cannot be chosen


class Choice(Protocol):
    """One slice of the action, for a batch."""

    def draw(self, deterministic: bool) -> Array: ...

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]: ...


def _array(values: Values) -> Array:
    return values if isinstance(values, np.ndarray) else values.detach().numpy()


def _pick(logits: Array, deterministic: bool) -> Array:
    return (logits if deterministic else logits - torch.empty(logits.shape).exponential_().log().numpy()).argmax(-1)


def _log_prob_and_entropy(logits: Tensor, picked: Tensor) -> tuple[Tensor, Tensor]:
    log_p = logits.log_softmax(-1)
    return log_p.gather(-1, picked[..., None])[..., 0], -(log_p.exp() * log_p).sum(-1)


class Options(NamedTuple):
    """Each element takes one row of `table` as its entries."""

    logits: Values  # observation by element by option
    table: Array

    def draw(self, deterministic: bool) -> Array:
        return self.table[_pick(_array(self.logits), deterministic)].reshape(len(self.logits), -1)

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        nearest = (entries.view(*self.logits.shape[:2], 1, -1) - torch.from_numpy(self.table)).abs().sum(-1).argmin(-1)
        log_prob, entropy = _log_prob_and_entropy(self.logits, nearest)
        return log_prob.sum(1), entropy.sum(1)


class Orders(NamedTuple):
    """Each free crew in turn takes a fault that has none."""

    rows: Array  # the observations, of `size` in all, in which there is an order to give
    logits: Values  # row by crew by slot
    shifts: Values  # row by slot given out by slot
    allowed: Array
    size: int

    def _logits(self, earlier: Values) -> tuple[Values, Values]:
        allowed = like(earlier, self.allowed) & (earlier == 0)
        return library_of(earlier).where(allowed, self.logits + earlier @ self.shifts, NEVER), allowed

    def draw(self, deterministic: bool) -> Array:
        entries, each = np.zeros((self.size, *self.allowed.shape[1:]), np.float32), np.arange(len(self.rows))
        for crew in range(entries.shape[1]):
            logits, allowed = map(_array, self._logits(like(self.logits, entries[self.rows].sum(1, keepdims=True))))
            slot = _pick(logits[:, crew], deterministic)
            entries[self.rows, crew, slot] = allowed[each, crew, slot]
        return entries.reshape(self.size, -1)

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        sent = ((entries[self.rows].view(self.logits.shape) > DEAD_ZONE) & torch.from_numpy(self.allowed)).float()
        logits, allowed = self._logits(sent.cumsum(1) - sent)
        log_prob, entropy = _log_prob_and_entropy(logits, sent.argmax(-1))
        chose = (sent * allowed).any(-1)
        return self._spread((log_prob * chose).sum(1)), self._spread((entropy * chose).sum(1))

    def _spread(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.size).index_copy(0, torch.from_numpy(self.rows), values)


class Configuration(NamedTuple):
    """Close every operable line but one in each loop."""

    log_weights: Values  # observation by line: the higher, the likelier closed
    loops: Array
    operable: Array

    def draw(self, deterministic: bool) -> Array:
        entries, (size, n_loops, _) = self.operable.astype(np.float32), self.loops.shape
        odds = np.exp(-_array(self.log_weights).astype(float)) * self.operable
        chances = np.zeros((0, 0)) if deterministic else torch.rand(size, n_loops, dtype=torch.float64).numpy()
        _cut_loops(self.loops.copy(), np.ascontiguousarray(odds), chances, np.zeros(self.loops.shape[1:]), entries)
        return entries

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        """The probability that all the lines asked to close are closed, so a teacher may leave more open."""
        loops, log_odds = torch.from_numpy(self.loops), -self.log_weights.double()
        odds = log_odds.exp() * torch.from_numpy(self.operable)
        unused = torch.diag_embed(1e-14 + (loops == 0).all(-1).double())
        every, fitting = ((loops * d[:, None]) @ loops.mT + unused for d in (odds, odds * (entries <= DEAD_ZONE)))
        log_total = torch.logdet(every)
        open_chance = odds * (loops * torch.linalg.solve(every, loops)).sum(1)
        entropy = log_total - (open_chance * log_odds).sum(1)
        return (torch.linalg.slogdet(fitting)[1].clamp(min=-200) - log_total).float(), entropy.float()


@kernel
def _draw_line(loops: Array, odds: Array, chance: float, basis: Array) -> int:
    """A line to open, by its squared length in an orthonormal basis of the weighted loops."""
    rank = 0
    for loop in loops:
        row = basis[rank]
        for line in range(len(odds)):
            row[line] = loop[line] * math.sqrt(odds[line])
        for earlier in range(rank + 1):
            overlap = 0.0
            for line in range(len(odds)):
                overlap += row[line] * basis[earlier, line]
            for line in range(len(odds) if overlap else 0):
                if earlier < rank:
                    row[line] -= overlap * basis[earlier, line]
                else:
                    row[line] /= math.sqrt(overlap)
        rank += overlap > 0
    left, chosen = chance * rank, -1
    for line in range(len(odds)):
        for row in basis[:rank]:
            if row[line] and left >= 0:
                left, chosen = left - row[line] ** 2, line
    return chosen


@kernel
def _cut_loops(all_loops: Array, all_odds: Array, chances: Array, basis: Array, entries: Array) -> None:
    """Open lines until no loop is left: at random, or with no `chances` the likeliest set."""
    for at in range(len(all_loops)):
        loops, odds = all_loops[at], all_odds[at]
        for turn in range(len(loops)):
            chosen, best = -1, 0.0
            for loop in loops:
                for line in range(len(odds)):
                    if loop[line] and odds[line] > best:
                        chosen, best = line, odds[line]
            if chosen < 0:
                break
            if len(chances):
                chosen = _draw_line(loops, odds, chances[at, turn], basis)
            entries[at, chosen], pivot = -1.0, -1
            for row in range(len(loops)):  # the loops that are left avoid the opened line
                if loops[row, chosen] and pivot < 0:
                    pivot = row
                elif loops[row, chosen]:
                    factor = loops[row, chosen] / loops[pivot, chosen]
                    for line in range(len(odds)):
                        loops[row, line] -= factor * loops[pivot, line]
            loops[pivot] = 0.0
