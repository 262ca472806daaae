"""The network proposes, and the simulator decides on sampled futures in which the network carries on.

Where damage is hidden, a few plays cannot tell two jobs apart. There the job search judges them, on its sketch.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adn_env import Case, Command, InputError, View
from adn_env.planning import Array
from adn_env.planning import records as r
from agents.scorer.features import CREWS, JOBS, PRICES, SWITCHES, TRIPS
from agents.scorer.network import Weights
from agents.scorer.policy import Scorer
from agents.scorer.rehearsal import Question
from agents.scorer.teacher import Teacher
from baselines.futures.repair_times import RepairTimes, even_shares
from baselines.jobs.dispatcher import JobEffort


class _Care(NamedTuple):
    """How much goes into one kind of question."""

    score_gap: float  # an answer further below the network's own is not proposed
    effort_share: float  # of the effort that is left, the most for one question


# Most goes into the answers that cannot be taken back in the next step. Shunts and contracts are left to the network.
CARE = {
    CREWS: _Care(score_gap=25.0, effort_share=0.35),
    JOBS: _Care(score_gap=6.0, effort_share=0.35),
    TRIPS: _Care(score_gap=6.0, effort_share=0.1),
    SWITCHES: _Care(score_gap=3.0, effort_share=0.06),
    PRICES: _Care(score_gap=3.0, effort_share=0.06),
}
BLOCK_FUTURES = 4  # are drawn together, evenly over the beliefs, and then the answers are compared
MOST_BLOCKS = 16
DROPPED_AT_ERRORS = 1.5  # an answer that is so many standard errors behind the best plays no more
TAKEN_AT_ERRORS = 0.5  # one must be so many ahead of the network's own
JOB_EFFORT = JobEffort(
    search_futures=48, hedge_futures=1, moves_per_job=8, first_moves_per_job=12, keeps_asking_rule=False
)
SCORE_WORTH = 0.001  # of the cost on the sketch: what a point of the network's score counts for beside it
N_DRAWS = 256  # of each repair, which stand for its belief
N_SEEDS = 2**62


class Guided:
    """Plays the network's few best answers to a question in the same futures, and takes the cheapest.

    Args:
        weights: The network's.
        case: The case that it will play.
        effort: How many steps it may simulate in an episode. It is a count, so that results repeat.
        proposals: The most answers to try for one question.
        sketch: False has the simulator judge where damage is hidden too.
        seed: Of the futures.
    """

    def __init__(
        self, weights: Weights, case: Case, effort: int = 14_000, proposals: int = 5, sketch: bool = True, seed: int = 0
    ) -> None:
        if not (isinstance(effort, int) and isinstance(proposals, int) and effort >= 0 and proposals >= 1):
            raise InputError(f"expected a whole effort from 0 and proposals from 1, got {effort!r} and {proposals!r}")
        self.scorer = Scorer(weights, case)
        self.effort = effort
        self.proposals = proposals
        self.rng = np.random.default_rng(seed)
        self.teacher = Teacher(self.rng, JOB_EFFORT) if sketch else None
        self.n_simulated = 0  # steps, in this episode
        self.scorer.rehearsal.play_on(end_step=0)  # loads the kernel, so that no decision is timed with that in it

    def __call__(self, view: View) -> Command:
        """The command for the step that `view` shows."""
        if view.step == 0:
            self.n_simulated = 0
            self.teacher = self.teacher and Teacher(self.rng, JOB_EFFORT)
        rehearsal = self.scorer.rehearsal
        rehearsal.take_state(view.state)
        present = rehearsal.memory.copy()
        forced: dict[int, int] = {}
        rehearsal.decide()
        place = 0
        while place < rehearsal.n_questions:
            if rehearsal.kind_of(place) in CARE:
                own_answer = rehearsal.question(place).chosen
                n_simulated = self.n_simulated
                forced[place] = self._answer(view, present, forced, place)
                if forced[place] != own_answer or self.n_simulated > n_simulated:  # a play overwrites the questions
                    rehearsal.memory[:] = present
                    rehearsal.decide(forced)
            place += 1
        return r.copied(rehearsal.pad.command)

    def _answer(self, view: View, present: Array, forced: dict[int, int], place: int) -> int:
        rehearsal = self.scorer.rehearsal
        question = rehearsal.question(place)
        answers = self._proposed(question)
        if len(answers) == 1 or self.effort == 0:
            return int(answers[0])
        if self.teacher is None or not view.world.rules[0].mixed_work:
            return self._raced(view, present, forced, place, answers)
        if question.kind != JOBS:  # a play is long there, and the job search has taken the time
            return int(answers[0])
        costs = self.teacher.values(view, rehearsal, place, answers)
        return int(answers[(costs - SCORE_WORTH * costs.min() * question.scores[answers]).argmin()])

    def _proposed(self, question: Question) -> Array:
        """The network's own answer first."""
        ranked = np.argsort(-question.scores, kind="stable")[: self.proposals]
        return ranked[question.scores[ranked] > question.scores.max() - CARE[question.kind].score_gap]

    def _raced(self, view: View, present: Array, forced: dict[int, int], place: int, answers: Array) -> int:
        """A race between some `answers` to the question at `place`, after those that are `forced`."""
        effort_share = CARE[self.scorer.rehearsal.kind_of(place)].effort_share
        limit = self.n_simulated + effort_share * (self.effort - self.n_simulated)
        if self.n_simulated + BLOCK_FUTURES * len(answers) * view.steps_left / 2 > limit:
            return int(answers[0])
        own_answer = answers[0]
        costs = np.zeros((0, len(answers)))  # future by answer
        for futures in self._blocks(view):
            block = [
                [self._cost(view, present, future, {**forced, place: each}) for each in answers] for future in futures
            ]
            costs = np.vstack([costs, block])
            is_kept = _errors_behind(costs, costs.mean(axis=0).argmin()) < DROPPED_AT_ERRORS
            is_kept |= (answers == own_answer) & (len(costs) <= BLOCK_FUTURES)
            costs = costs[:, is_kept]
            answers = answers[is_kept]
            if len(answers) == 1 or self.n_simulated > limit or not np.ptp(costs, axis=1).any():
                break
        best = costs.mean(axis=0).argmin()
        if answers[0] == own_answer and _errors_behind(costs, best)[0] < TAKEN_AT_ERRORS:
            return int(own_answer)
        return int(answers[best])

    def _blocks(self, view: View) -> Iterator[list[r.Scenario]]:
        """Hidden damage is drawn at random. The work of the jobs that are known is spread evenly."""
        times = RepairTimes(view.repair_draws_min(N_DRAWS, self._new_seed()))
        is_latent = view.state.faults["latent"]
        for _ in range(MOST_BLOCKS):
            futures = [view.scenario(self._new_seed()) for _ in range(BLOCK_FUTURES)]
            even_min = times.at(even_shares(self.rng, BLOCK_FUTURES, len(is_latent)), view.state)
            for future, repair_min in zip(futures, even_min, strict=True):
                future.repair_min[:] = np.where(is_latent, future.repair_min, repair_min)
            yield futures

    def _new_seed(self) -> int:
        return int(self.rng.integers(N_SEEDS))

    def _cost(self, view: View, present: Array, future: r.Scenario, forced: dict[int, int]) -> float:
        rehearsal = self.scorer.rehearsal
        rehearsal.memory[:] = present
        rehearsal.take_scenario(future)
        cost = rehearsal.play_on(forced)
        self.n_simulated += rehearsal.step - view.step
        return cost

    def facts(self) -> dict[str, int]:
        """A column for the episode's row."""
        return {"simulated_steps": self.n_simulated}


def _errors_behind(costs: Array, best: np.intp) -> Array:
    """By how many standard errors each column of `costs` is dearer than the column `best`, row for row."""
    rises = costs - costs[:, [best]]
    errors = rises.std(axis=0, ddof=1) / math.sqrt(len(costs))
    return rises.mean(axis=0) / np.maximum(errors, np.finfo(float).tiny ** 0.5)
