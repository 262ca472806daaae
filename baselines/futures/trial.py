"""Candidates play the same sampled futures in the simulator, and the cheapest wins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adn_env import Command, Policy, Simulation, View
from adn_env.planning import Array, Report
from adn_env.planning import records as r
from baselines.futures.sketch import Course, Sketch
from baselines.model.plan import IDLE_KW
from baselines.search.topology import COST_TOLERANCE, can_run_out

FEWEST_FUTURES = 2  # that a candidate plays before it can be dropped
DROPPED_AT_ERRORS = 1.5  # it is dropped once it is this many standard errors behind the favourite


@dataclass(frozen=True, eq=False)
class Candidate:
    """A way to play the rest of the episode."""

    source: str  # in a word, where it comes from
    course: Course  # from which the next search starts, if it wins
    sketch: Sketch  # on which that course goes on, where a play is cut short
    first: Command  # for the present step
    policy: Policy  # for the later steps of the real episode
    stand_in: Policy  # for those of a sampled future; its command must depend on the View alone
    luck: Array  # by future: how much dearer the sketch finds it than the mean of many futures
    is_slow: bool = False  # to play, so that it is dropped unless it beats the favourite in the first future


class Played(NamedTuple):
    """A candidate's play of one future."""

    cost: float
    unserved_costs: Array  # by step from now: the part of it for load not served


class Verdict(NamedTuple):
    """The end of a trial."""

    winner: Candidate
    cost: float  # what it is expected to cost to the horizon
    unserved_costs: Array  # as in Played, the mean of its plays


def judge(view: View, candidates: Sequence[Candidate], futures: Sequence[r.Scenario], n_steps: int) -> Verdict:
    """Find the candidate of least mean cost. Of equal ones it is the earliest.

    A few futures are a small sample, so each cost is taken less the future's luck, as a control variate. They are
    played one at a time, and a candidate that is clearly behind the first plays no more. Another can win only over all
    the futures, since the first may be paying for a hedge that just the worst of them rewards.

    Args:
        view: The present step.
        candidates: One or more, the favourite first.
        futures: One or more, from that step on.
        n_steps: The most to play of each in the simulator.
    """
    favourite, *challengers = candidates
    plays: dict[Candidate, list[Played]] = {candidate: [] for candidate in candidates}

    def costs(candidate: Candidate) -> Array:
        return np.array([played.cost for played in plays[candidate]]) - candidate.luck[: len(plays[candidate])]

    for index, future in enumerate(futures):
        plays[favourite].append(play(view, favourite, future, n_steps))
        for challenger in list(challengers):
            must_lead = challenger.is_slow and index == 0
            cost_to_beat = costs(favourite)[0] + challenger.luck[0] - COST_TOLERANCE if must_lead else math.inf
            played = play(view, challenger, future, n_steps, give_up_at=cost_to_beat)
            plays[challenger].append(played)
            if played.cost >= cost_to_beat or _is_beaten(behind=costs(challenger) - costs(favourite)):
                challengers.remove(challenger)
        if not challengers:
            break

    finalists = [favourite, *challengers]
    least = min(costs(candidate).mean() for candidate in finalists)
    winner = next(candidate for candidate in finalists if costs(candidate).mean() <= least + COST_TOLERANCE)
    unserved_costs = np.mean([played.unserved_costs for played in plays[winner]], axis=0)
    return Verdict(winner=winner, cost=float(costs(winner).mean()), unserved_costs=unserved_costs)


def _is_beaten(behind: Array) -> bool:
    """Whether a candidate that costs so much more than the favourite, by future, is unlikely to catch up."""
    if len(behind) < FEWEST_FUTURES:
        return False
    standard_error = behind.std(ddof=1) / math.sqrt(len(behind))
    return bool(behind.mean() > DROPPED_AT_ERRORS * standard_error - COST_TOLERANCE)


def play(view: View, candidate: Candidate, future: r.Scenario, n_steps: int, give_up_at: float = math.inf) -> Played:
    """Play to the horizon, or until the recovery is over.

    Args:
        view: The present step.
        candidate: What plays.
        future: From that step on.
        n_steps: The most to play in the simulator. The sketch costs the rest.
        give_up_at: A cost at which to stop sooner.
    """
    simulation = Simulation.resume(view.case, view.world, future, view.state)
    later = View(view.case, view.world, simulation.state)  # it moves on with the simulation
    cost = 0.0
    unserved_costs = np.zeros(view.steps_left)
    for step in range(min(n_steps, view.steps_left)):
        report = simulation.step_unchecked(candidate.stand_in(later) if step else candidate.first)
        cost += report["cost"]
        unserved_costs[step:] = report["unserved"]  # it stands for any steps that are not played
        if cost >= give_up_at or _is_over(later, report):
            return Played(cost=cost, unserved_costs=unserved_costs)
    if not simulation.done:
        cost += candidate.sketch.costs_of(later.state, candidate.course, future.repair_min[np.newaxis])[0]
    return Played(cost=cost, unserved_costs=unserved_costs)


def _is_over(view: View, report: Report) -> bool:
    """Whether all is repaired in `view`, and the step with this `report` was free and drew on nothing that runs out."""
    if report["faults_left"] or report["cost"] > COST_TOLERANCE:
        return False
    return not (view.state.units["p_kw"][can_run_out(view.world)] > IDLE_KW).any()
