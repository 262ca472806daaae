"""Where damage is hidden, `mpc`'s job search values every answer to the crews' questions in the network's episodes.

There the costs of two answers differ from one future to the next by several times their mean difference, so plays in
the simulator would teach very slowly. The search has a mean over many futures, on its sketch.
"""

import numpy as np

from adn_env import View
from adn_env.planning import Array, must_wait
from adn_env.planning import records as r
from agents.scorer.rehearsal import Rehearsal
from baselines import Mpc
from baselines.jobs.dispatcher import Dispatcher, JobEffort
from baselines.jobs.search import Dispatch, JobSearch

EFFORT = JobEffort(
    search_futures=48, hedge_futures=1, moves_per_job=12, first_moves_per_job=12, keeps_asking_rule=False
)


class Teacher:
    """For one episode. Each search goes on from the order that the last one found.

    Args:
        rng: For the futures and the moves.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._dispatcher = Dispatcher(Mpc(), EFFORT, replan_steps=1, rng=rng)
        self._found: tuple[JobSearch, Dispatch] | None = None

    def values(self, view: View, rehearsal: Rehearsal, place: int, candidates: Array) -> Array:
        """What some answers to one of the crews' questions cost to the horizon. It searches once for each View.

        Args:
            view: The start of the step.
            rehearsal: It has just answered that step's questions.
            place: This one's among them.
            candidates: The answers.
        """
        if self._found is None or self._found[0].view is not view:
            self._found = self._dispatcher.search(view)
        search, best = self._found
        jobs = rehearsal.pad.asked_jobs[place]
        pairs = rehearsal.pad.asked_pairs[place, candidates]
        return np.array([_value(search, best.order, jobs, pair.crew, pair.slot) for pair in pairs])


def _value(search: JobSearch, order: Array, jobs: Array, crew: int, slot: int) -> float:
    """That of sending `crew` to `slot`, if the others keep their `jobs` and all later ones go by `order`."""
    jobs = jobs.copy()
    jobs[crew] = slot
    faults = search.view.state.faults
    for index, job in enumerate(jobs.tolist()):
        if job != r.NONE and must_wait(faults, job) and faults[job].after not in jobs:
            jobs[index] = r.WAIT  # nobody is on its tree, and the sketch would take that crew to be free
    return float(search.costs(Dispatch(jobs=jobs, order=order)).mean())
