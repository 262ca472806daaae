"""Probes as arrays, and as the padded batches that the network learns from."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch

from adn_env.planning import Array, field_names
from adn_env.planning import records as r
from agents.scorer.features import CONTEXT, TINY
from agents.scorer.network import MAX_CANDIDATES
from agents.scorer.probes import Probe

SMALL_REGRET = 0.3  # of the spread
PRIOR_PROBES = 30  # a case's spread of costs starts from that of all cases, with the weight of so many probes


class Batch(NamedTuple):
    """Some probes of one kind of question."""

    context: torch.Tensor  # probe by feature
    features: torch.Tensor  # probe by candidate by feature
    is_candidate: torch.Tensor  # probe by candidate; the rest is padding
    tried: torch.Tensor  # probe by try: a candidate, or NONE
    costs: torch.Tensor  # the same shape, over the usual spread in its case


class Lessons(NamedTuple):
    """All the probes of one kind of question. Each array but `features` has a row for each."""

    case: Array  # its place in the mix
    context: Array
    n_candidates: Array
    features: Array  # a row for each candidate of one probe after another
    tried: Array  # padded with NONE
    costs: Array

    @classmethod
    def of(cls, probes: Sequence[tuple[int, Probe]], n_features: int) -> Self:
        """From `probes`, each with the place of its case, whose candidates have `n_features`."""
        tried = np.full((len(probes), MAX_CANDIDATES), r.NONE, np.int8)
        costs = np.zeros((len(probes), MAX_CANDIDATES), np.float32)
        contexts = np.zeros((len(probes), len(field_names(CONTEXT))), np.float16)
        features = [np.zeros((0, n_features))]
        for row, (_, probe) in enumerate(probes):
            tried[row, : len(probe.tried)] = probe.tried
            costs[row, : len(probe.tried)] = probe.costs
            contexts[row] = probe.question.context
            features.append(probe.question.features)
        return cls(
            case=np.array([case for case, _ in probes], np.int32),
            context=contexts,
            n_candidates=np.array([len(probe.question.features) for _, probe in probes], np.int32),
            features=np.concatenate(features).astype(np.float16),
            tried=tried,
            costs=costs,
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All of the `parts`, one after another."""
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def as_arrays(self, prefix: str) -> dict[str, Array]:
        """For an npz file, under names that start with `prefix`."""
        return {f"{prefix}.{name}": array for name, array in self._asdict().items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], prefix: str) -> Self:
        """Those that `as_arrays` put among the `arrays` with this `prefix`."""
        return cls._make(arrays[f"{prefix}.{name}"] for name in cls._fields)


class Sampler:
    """Draws batches. Costs are scaled case by case, so that a dear feeder does not drown a cheap one.

    Args:
        lessons: Probes in which all answers cost the same teach nothing, and are passed over.
        case_costs: By case, the mean cost of an episode.
        are_means: The costs are means over futures. Great ones are then damped, which would bias those of single plays.
    """

    def __init__(self, lessons: Lessons, case_costs: Array, are_means: bool = False) -> None:
        self.lessons = lessons
        self.rows = np.flatnonzero(lessons.costs.any(axis=1))
        self._first_rows = lessons.n_candidates.cumsum() - lessons.n_candidates
        shares = lessons.costs / (case_costs[lessons.case, np.newaxis] + TINY)
        squares = (shares[self.rows] ** 2).sum(axis=1) / (lessons.tried[self.rows] != r.NONE).sum(axis=1)
        cases = lessons.case[self.rows]
        sums = np.bincount(cases, squares, len(case_costs)) + PRIOR_PROBES * squares.sum() / max(len(squares), 1)
        spreads = np.sqrt(sums / (np.bincount(cases, minlength=len(case_costs)) + PRIOR_PROBES))
        self._costs = (shares / (spreads[lessons.case, np.newaxis] + TINY)).astype(np.float32)
        if are_means:
            regrets = self._costs - self._costs.min(axis=1, keepdims=True)
            self._costs = SMALL_REGRET * np.log1p(regrets / SMALL_REGRET)

    def batch(self, rows: Array) -> Batch:
        """That of the probes in `rows`."""
        lessons = self.lessons
        counts = lessons.n_candidates[rows, np.newaxis]
        places = np.arange(counts.max())
        feature_rows = self._first_rows[rows, np.newaxis] + np.minimum(places, counts - 1)
        return Batch(
            context=torch.from_numpy(lessons.context[rows]).float(),
            features=torch.from_numpy(lessons.features[feature_rows]).float(),
            is_candidate=torch.from_numpy(places < counts),
            tried=torch.from_numpy(lessons.tried[rows, : len(places)]).long(),
            costs=torch.from_numpy(self._costs[rows, : len(places)]),
        )
