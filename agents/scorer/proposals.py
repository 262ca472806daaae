"""The network's few best ways to go on from one of a step's questions."""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array
from agents.scorer.features import CREWS, JOBS
from agents.scorer.rehearsal import Rehearsal

Answers = dict[int, int]  # by the place of a question in its step, the candidate


class Proposal(NamedTuple):
    """Answers to a step's first questions. The network gives the rest."""

    answers: Answers
    shortfall: float  # how far their scores are below those of the network's own, summed


def best_answers(scores: Array, count: int, score_gap: float) -> Array:
    """Up to `count` candidates whose `scores` are within `score_gap` of the best, which comes first."""
    ranked = np.argsort(-scores, kind="stable")[:count]
    return ranked[scores[ranked] > scores.max() - score_gap]


def extended(rehearsal: Rehearsal, so_far: Proposal, place: int, count: int, score_gap: float) -> list[Proposal]:
    """A proposal with each of the best answers to one more question.

    Args:
        rehearsal: It has just answered the step's questions, with those of `so_far` forced.
        so_far: The proposal.
        place: That of the question.
        count: The most to give.
        score_gap: None falls short by more than this.
    """
    scores = rehearsal.scores_of(place)
    proposals = []
    for answer in best_answers(scores, count, score_gap - so_far.shortfall).tolist():
        shortfall = so_far.shortfall + float(scores.max() - scores[answer])
        proposals.append(Proposal(answers={**so_far.answers, place: answer}, shortfall=shortfall))
    return proposals


def sends_crew(rehearsal: Rehearsal, place: int) -> bool:
    """Whether the `rehearsal`'s last step had a question at `place`, and that sends a crew to a known repair."""
    return place < rehearsal.n_questions and rehearsal.kind_of(place) == CREWS


def for_two_crews(
    rehearsal: Rehearsal, present: Array, firsts: list[Proposal], place: int, count: int, score_gap: float
) -> list[Proposal]:
    """Proposals for two crews together, the network's own first. No two take the same jobs.

    Tried one crew at a time, the best two answers are often one pair of jobs in either order, and a pair that pays only
    together is missed.

    Args:
        rehearsal: Is overwritten.
        present: Its memory at the start of the step.
        firsts: Those for the first crew.
        place: That of the second crew's question.
        count: The most to give.
        score_gap: None falls short by more than this.
    """
    pairs = []
    for first in firsts:
        rehearsal.decide_from(present, first.answers)
        pairs += extended(rehearsal, first, place, count, score_gap) if sends_crew(rehearsal, place) else [first]

    by_jobs: dict[frozenset[int], Proposal] = {}
    for pair in sorted(pairs, key=lambda pair: pair.shortfall):
        rehearsal.decide_from(present, pair.answers)
        by_jobs.setdefault(frozenset(rehearsal.pad.command.crews.tolist()), pair)
        if len(by_jobs) == count:
            break
    return list(by_jobs.values())


def for_all_crews(rehearsal: Rehearsal, present: Array, count: int, score_gap: float) -> list[Array]:
    """Each crew's job or NONE where damage is hidden: as the network has them, and with one of its answers changed.

    Args:
        rehearsal: Is overwritten.
        present: Its memory at the start of the step.
        count: The most to give.
        score_gap: None falls short by more than this.
    """
    rehearsal.decide_from(present)
    jobs = [rehearsal.pad.command.crews.copy()]
    own = Proposal(answers={}, shortfall=0.0)
    others = []
    for place in range(rehearsal.n_questions):
        if rehearsal.kind_of(place) == JOBS:
            others += extended(rehearsal, own, place, count, score_gap)[1:]
    for other in sorted(others, key=lambda other: other.shortfall)[: count - 1]:
        rehearsal.decide_from(present, other.answers)
        jobs.append(rehearsal.pad.command.crews.copy())
    return jobs
