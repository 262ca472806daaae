"""The graph policy's action distribution: a few discrete choices, written as the environment's action.

Noise on each switch would scramble the topology. Here the network weighs the lines instead, and a whole radial
configuration is drawn with a probability proportional to the product of its lines' weights. The matrix-tree
theorem gives that probability exactly, from a determinant with a row for each loop.
"""

from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from adn_env.planning import DEAD_ZONE, Array
from agents.layers import Values, library_of, like
from agents.loop_cutting import cut_loops

NEVER = -1e4  # the logit of what cannot be chosen
RIDGE = 1e-14  # on the diagonal of the loops' matrix, which is singular if a loop has no line that can be opened
LOWEST_LOG_DETERMINANT = -200.0  # keeps the loss finite for an action that leaves a loop closed


class Choice(Protocol):
    """One slice of the action, for a batch."""

    def draw(self, deterministic: bool) -> Array:
        """The slice's entries, as observation by entry.

        Args:
            deterministic: Take the likeliest, and draw no random numbers.
        """

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        """The log probability of these entries and the entropy of the choice, each by observation.

        Args:
            entries: Observation by entry.
        """


def _array(values: Values) -> Array:
    return values if isinstance(values, np.ndarray) else values.detach().numpy()


def _pick(logits: Array, deterministic: bool) -> Array:
    """An option on the last axis. The largest logit after Gumbel noise is a draw from their softmax."""
    if deterministic:
        return logits.argmax(-1)
    gumbel_noise = -torch.empty(logits.shape).exponential_().log().numpy()
    return (logits + gumbel_noise).argmax(-1)


def _log_prob_and_entropy(logits: Tensor, picked: Tensor) -> tuple[Tensor, Tensor]:
    """Of the softmax over the last axis. `picked` and the results have the other axes."""
    log_probs = logits.log_softmax(-1)
    log_prob = log_probs.gather(-1, picked[..., None])[..., 0]
    entropy = -(log_probs.exp() * log_probs).sum(-1)
    return log_prob, entropy


class Options(NamedTuple):
    """A Choice in which each element takes one row of `table` as its entries."""

    logits: Values  # observation by element by option
    table: Array  # option by entry

    def draw(self, deterministic: bool) -> Array:
        """As `Choice.draw`."""
        picked = _pick(_array(self.logits), deterministic)  # observation by element
        return self.table[picked].reshape(len(picked), -1)

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        """As `Choice.log_prob_and_entropy`. A teacher's entries count as the nearest option."""
        n_observations, n_elements, _ = self.logits.shape
        by_element = entries.view(n_observations, n_elements, 1, -1)
        distances = (by_element - torch.from_numpy(self.table)).abs().sum(-1)  # observation by element by option
        log_prob, entropy = _log_prob_and_entropy(self.logits, distances.argmin(-1))
        return log_prob.sum(1), entropy.sum(1)


class Orders(NamedTuple):
    """A Choice in which each free crew in turn takes a fault that has none."""

    deciding: Array  # the observations in which there is an order to give; the next three fields have only those
    logits: Values  # observation by crew by slot
    shifts: Values  # observation by slot given out by slot: what that adds to the later crews' logits
    allowed: Array  # observation by crew by slot: whether the crew is free and the fault waits
    size: int  # the number of observations in all

    def _logits_after(self, given_out: Values) -> tuple[Values, Values]:
        """The logits, and what is still allowed, where `given_out` is 1 at the slots that earlier crews took."""
        allowed = like(given_out, self.allowed) & (given_out == 0)
        shifted = self.logits + given_out @ self.shifts
        return library_of(given_out).where(allowed, shifted, NEVER), allowed

    def draw(self, deterministic: bool) -> Array:
        """As `Choice.draw`."""
        n_deciding, n_crews, n_slots = self.allowed.shape
        entries = np.zeros((self.size, n_crews, n_slots), np.float32)
        each = np.arange(n_deciding)
        for crew in range(n_crews):
            given_out = entries[self.deciding].sum(1, keepdims=True)
            logits, allowed = self._logits_after(like(self.logits, given_out))
            slots = _pick(_array(logits)[:, crew], deterministic)  # by observation
            # A crew with nothing allowed has picked a slot too, and gets no order.
            entries[self.deciding, crew, slots] = _array(allowed)[each, crew, slots]
        return entries.reshape(self.size, -1)

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        """As `Choice.log_prob_and_entropy`. Orders that this choice could not give are left out."""
        asked = entries[self.deciding].view(self.logits.shape) > DEAD_ZONE
        sent = (asked & torch.from_numpy(self.allowed)).float()  # observation by crew by slot
        given_out = sent.cumsum(1) - sent
        logits, allowed = self._logits_after(given_out)
        log_prob, entropy = _log_prob_and_entropy(logits, sent.argmax(-1))  # observation by crew
        has_order = (sent * allowed).any(-1)
        return self._total(log_prob, has_order), self._total(entropy, has_order)

    def _total(self, values: Tensor, has_order: Tensor) -> Tensor:
        """For all the observations, the sum over the crews that have an order."""
        sums = (values * has_order).sum(1)
        return sums.new_zeros(self.size).index_copy(0, torch.from_numpy(self.deciding), sums)


def _loop_matrix(loops: Tensor, odds: Tensor, diagonal: Tensor) -> Tensor:
    """Observation by loop by loop: loops diag(odds) loopsᵀ + diagonal."""
    return (loops * odds[:, None]) @ loops.mT + diagonal


class Configuration(NamedTuple):
    """A Choice that closes every operable line but one in each loop."""

    log_weights: Values  # observation by line: the higher, the likelier closed
    loops: Array  # observation by loop by line
    operable: Array  # observation by line

    def draw(self, deterministic: bool) -> Array:
        """As `Choice.draw`."""
        n_observations, n_loops, n_lines = self.loops.shape
        odds = np.exp(-_array(self.log_weights).astype(float)) * self.operable  # of being opened
        if deterministic:
            chances = np.zeros((n_observations, n_loops))
        else:
            chances = torch.rand(n_observations, n_loops, dtype=torch.float64).numpy()
        entries = self.operable.astype(np.float32)  # 1 closes a line, and 0 leaves it alone
        cut_loops(
            all_loops=self.loops.copy(),
            all_odds=np.ascontiguousarray(odds),
            deterministic=bool(deterministic),
            chances=chances,
            basis=np.zeros((n_loops, n_lines)),
            entries=entries,
        )
        return entries

    def log_prob_and_entropy(self, entries: Tensor) -> tuple[Tensor, Tensor]:
        """As `Choice.log_prob_and_entropy`, for the event that all the lines asked to close are closed.

        So a teacher may leave more lines open. With the loops B and each line's odds d = 1 / weight of being opened,

            Z(d) = det(B diag(d) Bᵀ)

        is the sum, over the sets of open lines that leave no loop, of the product of their odds. Then

            probability = Z(d, but 0 at the lines asked to close) / Z(d)
            P(line is open) = d bᵀ (B diag(d) Bᵀ)⁻¹ b,    where b is the line's column of B
            entropy = log Z(d) - Σ P(line is open) log d
        """
        loops = torch.from_numpy(self.loops)
        log_odds = -self.log_weights.double()
        odds = log_odds.exp() * torch.from_numpy(self.operable)
        asked_odds = odds * (entries <= DEAD_ZONE)
        is_spare = (loops == 0).all(-1)  # observation by loop; a 1 on the diagonal keeps such a row out of Z
        diagonal = torch.diag_embed(RIDGE + is_spare.double())
        matrix = _loop_matrix(loops, odds, diagonal)
        asked_matrix = _loop_matrix(loops, asked_odds, diagonal)

        log_total = torch.logdet(matrix)
        open_probability = odds * (loops * torch.linalg.solve(matrix, loops)).sum(1)  # observation by line
        entropy = log_total - (open_probability * log_odds).sum(1)
        log_asked = torch.linalg.slogdet(asked_matrix).logabsdet.clamp(min=LOWEST_LOG_DETERMINANT)
        return (log_asked - log_total).float(), entropy.float()
