"""The network proposes, and the simulator decides on sampled futures in which the network carries on.

Where damage is hidden, a few plays cannot tell two jobs apart. There `mpc`'s job search goes on from the network's
proposals, on its sketch.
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
from agents.scorer.proposals import Answers, Proposal, extended, for_all_crews, for_two_crews, sends_crew
from baselines import Mpc
from baselines.futures.repair_times import RepairTimes, even_shares
from baselines.jobs.dispatcher import Dispatcher, JobEffort


class _Care(NamedTuple):
    """How much goes into one kind of question."""

    score_gap: float  # an answer further below the network's own is not proposed
    effort_share: float  # of the effort that is left, the most for one question


# Most goes into the answers that cannot be taken back in the next step. Shunts and contracts are left to the network.
CARE = {
    CREWS: _Care(score_gap=25.0, effort_share=0.35),
    JOBS: _Care(score_gap=6.0, effort_share=0.35),
    TRIPS: _Care(score_gap=6.0, effort_share=0.1),
    SWITCHES: _Care(score_gap=2.0, effort_share=0.03),
    PRICES: _Care(score_gap=2.0, effort_share=0.03),
}
PAIR_CARE = _Care(score_gap=25.0, effort_share=0.5)  # for two crews that are sent together
BLOCK_FUTURES = 4  # are drawn together, evenly over the beliefs, and then the answers are compared
MOST_BLOCKS = 16
DROPPED_AT_ERRORS = 1.5  # an answer that is so many standard errors behind the best plays no more
TAKEN_AT_ERRORS = 0.5  # one must be so many ahead of the network's own
JOB_EFFORT = JobEffort(
    search_futures=64, hedge_futures=1, moves_per_job=8, first_moves_per_job=12, keeps_asking_rule=False
)
JOB_REPLAN_STEPS = 8
N_DRAWS = 256  # of each repair, which stand for its belief
N_SEEDS = 2**62


class Guided:
    """Plays the network's few best answers to a question in the same futures, and takes the cheapest.

    Args:
        weights: The network's.
        case: The case that it will play.
        effort: How many steps it may simulate in an episode. It is a count, so that results repeat.
        proposals: The most answers to try for one question; for two crews together, twice as many.
        sketch: False has the simulator judge where damage is hidden too.
        seed: Of the futures.
    """

    def __init__(
        self, weights: Weights, case: Case, effort: int = 11_000, proposals: int = 5, sketch: bool = True, seed: int = 0
    ) -> None:
        if not (isinstance(effort, int) and isinstance(proposals, int) and effort >= 0 and proposals >= 1):
            raise InputError(f"expected a whole effort from 0 and proposals from 1, got {effort!r} and {proposals!r}")
        self.scorer = Scorer(weights, case)
        self.effort = effort
        self.proposals = proposals
        self.rng = np.random.default_rng(seed)
        self.uses_sketch = sketch and effort > 0 and bool(case.mixed_work)
        self.n_simulated = 0  # steps, in this episode
        self._dispatcher = self._new_dispatcher()
        self._jobs = np.zeros(0, np.int64)  # by crew, from the last search on the sketch
        self.scorer.rehearsal.load_kernels(plays=not self.uses_sketch)

    def _new_dispatcher(self) -> Dispatcher:
        return Dispatcher(Mpc(), JOB_EFFORT, JOB_REPLAN_STEPS, self.rng)

    def __call__(self, view: View) -> Command:
        """The command for the step that `view` shows."""
        if view.step == 0:
            self.n_simulated = 0
            self._dispatcher = self._new_dispatcher()
        rehearsal = self.scorer.rehearsal
        rehearsal.take_state(view.state)
        present = rehearsal.memory.copy()
        if self.uses_sketch:
            self._decide_on_sketch(view, present)
        else:
            self._decide_in_simulator(view, present)
        return r.copied(rehearsal.pad.command)

    def _decide_on_sketch(self, view: View, present: Array) -> None:
        """The search takes the time, and a play is long here, so all else is left to the network."""
        rehearsal = self.scorer.rehearsal
        if self._dispatcher.is_due(view):
            proposals = for_all_crews(rehearsal, present, self.proposals, CARE[JOBS].score_gap)
            self._jobs = self._dispatcher.crew_jobs(view, proposals)
        rehearsal.decide_with_jobs(present, self._jobs)

    def _decide_in_simulator(self, view: View, present: Array) -> None:
        rehearsal = self.scorer.rehearsal
        rehearsal.decide()
        forced: Answers = {}
        place = 0
        while place < rehearsal.n_questions:
            if self.effort > 0 and rehearsal.kind_of(place) in CARE and place not in forced:
                forced = self._judged_in_simulator(view, present, forced, place)
            place += 1

    def _judged_in_simulator(self, view: View, present: Array, forced: Answers, place: int) -> Answers:
        """Those that are `forced`, and the answer at `place`; if two crews are to be sent, for both.

        The rehearsal then has the step with them.
        """
        rehearsal = self.scorer.rehearsal
        care = CARE[rehearsal.kind_of(place)]
        proposals = extended(rehearsal, Proposal(forced, shortfall=0.0), place, self.proposals, care.score_gap)
        if len(proposals) == 1:
            return forced
        if sends_crew(rehearsal, place) and sends_crew(rehearsal, place + 1):
            care = PAIR_CARE
            proposals = for_two_crews(rehearsal, present, proposals, place + 1, 2 * self.proposals, care.score_gap)
        forced = self._raced(view, present, [proposal.answers for proposal in proposals], care)
        rehearsal.decide_from(present, forced)
        return forced

    def _raced(self, view: View, present: Array, proposals: list[Answers], care: _Care) -> Answers:
        """The winner of a race between some `proposals`, of which the first is the network's own."""
        limit = self.n_simulated + care.effort_share * (self.effort - self.n_simulated)
        n_affordable = int((limit - self.n_simulated) / (BLOCK_FUTURES * view.steps_left / 2))
        running = np.arange(min(len(proposals), n_affordable))
        if len(running) < 2:
            return proposals[0]
        costs = np.zeros((0, len(running)))  # future by proposal
        for futures in self._blocks(view):
            block = [[self._cost(view, present, future, proposals[each]) for each in running] for future in futures]
            costs = np.vstack([costs, block])
            is_kept = _errors_behind(costs, costs.mean(axis=0).argmin()) < DROPPED_AT_ERRORS
            is_kept |= (running == 0) & (len(costs) <= BLOCK_FUTURES)
            costs = costs[:, is_kept]
            running = running[is_kept]
            if len(running) == 1 or self.n_simulated > limit or not np.ptp(costs, axis=1).any():
                break
        best = costs.mean(axis=0).argmin()
        if running[0] == 0 and _errors_behind(costs, best)[0] < TAKEN_AT_ERRORS:
            return proposals[0]
        return proposals[running[best]]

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

    def _cost(self, view: View, present: Array, future: r.Scenario, forced: Answers) -> float:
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
