"""Jobs by their rank, so that a crew's choice means the same in every episode, and has few options on any feeder."""

import math
from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.intrinsics import laid_over
from adn_env.envs import features as f
from adn_env.envs.stepping import state_of
from adn_env.sim.crews import can_take, is_claimed, is_free, must_wait

TIE_BREAK = 1e-3  # the weight of each fact that decides only between jobs that are equal so far


class Shortlists(NamedTuple):
    """A row for each episode."""

    slots: Array  # by crew and place: the job that is listed there, or NONE
    facts: Array  # the flat table `job_facts` of the first list that has a job, with a row for each place


def new_shortlists(world: r.World, n_episodes: int, length: int) -> Shortlists:
    """Room for lists of this `length`, in `n_episodes` of `world`."""
    return Shortlists(
        slots=np.zeros((n_episodes, len(world.depots), length), np.int64),
        facts=np.zeros((n_episodes, length * len(f.JOB_FACT_NAMES)), np.float32),
    )


@kernel
def may_choose(state: r.State, crew: int, slot: int) -> bool:
    """Whether a `crew` of `state` is free, and the job in `slot` is one that it can start and that has no crew."""
    can_start = can_take(state.crews[crew], state.faults[slot]) and not must_wait(state.faults, slot)
    return can_start and is_free(state.crews, crew) and not is_claimed(state.crews, slot)


@kernel
def _is_among(slots: Array, slot: int) -> bool:
    for other in slots:  # noqa: SIM110 (kernels have no generators)
        if other == slot:
            return True
    return False


@kernel
def _list_jobs(state: r.State, crew: int, facts: Array, listed: Array) -> None:
    """By `chain_rate`, then by `rate`, then by `cost_behind`, the highest first."""
    listed[:] = r.NONE
    if not is_free(state.crews, crew):
        return
    for place in range(len(listed)):
        best_merit = -math.inf
        for slot in range(len(facts)):
            job = facts[slot]
            merit = job.chain_rate + TIE_BREAK * (job.rate + TIE_BREAK * job.cost_behind)
            if merit > best_merit and may_choose(state, crew, slot) and not _is_among(listed[:place], slot):
                best_merit = merit
                listed[place] = slot


@kernel
def write_shortlists(states: r.State, job_facts: Array, lists: Shortlists) -> None:
    """Fill `lists` for the stacked `states`, from each one's flat table of `job_facts` by slot."""
    width = len(f.JOB_FACT_NAMES)
    lists.facts[:] = 0.0
    for episode in range(len(job_facts)):
        state = state_of(states, episode)
        is_shown = False
        for crew in range(len(state.crews)):
            listed = lists.slots[episode, crew]
            _list_jobs(state, crew, laid_over(job_facts[episode], f.JOB_FACTS), listed)
            if is_shown or listed[0] == r.NONE:
                continue
            is_shown = True
            for place in range(len(listed)):
                if listed[place] != r.NONE:
                    for column in range(width):
                        lists.facts[episode, place * width + column] = job_facts[
                            episode, listed[place] * width + column
                        ]


@kernel
def choose_from_lists(slots: Array, choices: Array) -> None:
    """Turn each crew's choice of a place into that of a slot. Jobs that earlier crews have chosen drop off its list.

    Args:
        slots: One episode's, of its Shortlists.
        choices: By crew: 0 for no order, or else 1 + the place, which becomes 1 + the slot. A place beyond the end of
            the list stands for its last job.
    """
    for crew in range(len(choices)):
        n_to_pass = choices[crew]
        choices[crew] = 0
        for slot in slots[crew]:
            if n_to_pass > 0 and slot != r.NONE and not _is_among(choices[:crew], 1 + slot):
                choices[crew] = 1 + slot
                n_to_pass -= 1
