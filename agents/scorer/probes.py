"""The network plays an episode, and at a few of its questions other answers are played out in the same future.

The differences in cost are exact for that future, and one future is an unbiased draw of what the step could not know.
"""

import itertools
from typing import NamedTuple

import numpy as np

from adn_env import Case, Simulation, View
from adn_env.planning import Array
from adn_env.planning import records as r
from agents.scorer.features import CREWS, JOBS, ROWS
from agents.scorer.rehearsal import Question, Rehearsal, chances
from agents.scorer.step import is_settled
from agents.scorer.teacher import Teacher

MOST_TRIED = 3  # answers to one question, the network's own among them
TRIAL_TEMPERATURE = 1.5  # the others are drawn from scores that are flatter by this
LEAST_DOUBT = 0.05  # so that a question which seems clear is still probed now and then

# How many of an episode's questions are probed, on average, by kind. The teacher values all those of the jobs.
PROBES = {"crews": 5.0, "switches": 3.0, "prices": 5.0, "shunts": 0.3, "calls": 0.6, "trips": 0.8, "jobs": 0.0}
TAUGHT_FACTOR = 6.0  # on those, in an episode that the teacher values: beside its time, probes cost little


class Probe(NamedTuple):
    """A question, and what some of its answers came to."""

    question: Question
    tried: Array  # candidates, the network's own choice first
    costs: Array  # for each, less that of the first


class _Asked(NamedTuple):
    step: int
    place: int  # among that step's questions
    doubt: float


class Experience(NamedTuple):
    """That of one episode."""

    cost: float
    probes: list[Probe]
    n_steps: int  # that were simulated


class _Play(NamedTuple):
    """An episode as the network has played it."""

    memories: list[Array]  # by step, the State before it
    costs: list[float]
    jobs: Array  # step by crew: the job that it had
    asked: list[list[_Asked]]  # by kind


def start(rehearsal: Rehearsal, simulation: Simulation, seed: int) -> None:
    """Put the `rehearsal` at the start of the disaster `seed`, which `simulation` draws."""
    simulation.reset(seed)
    rehearsal.take_state(simulation.state)
    rehearsal.take_scenario(simulation.scenario)


def _play_through(rehearsal: Rehearsal) -> _Play:
    jobs = np.full((rehearsal.n_steps, len(rehearsal.state.crews)), r.NONE)
    played = _Play(memories=[], costs=[], jobs=jobs, asked=[[] for _ in ROWS])
    pad = rehearsal.pad
    for step in range(rehearsal.n_steps):
        played.memories.append(rehearsal.memory.copy())
        played.costs.append(rehearsal.play_on(end_step=step + 1))
        played.jobs[step] = pad.command.crews
        for place in range(rehearsal.n_questions):
            doubt = 1 - float(chances(rehearsal.scores_of(place)).max())
            played.asked[rehearsal.kind_of(place)].append(_Asked(step=step, place=place, doubt=doubt))
        if is_settled(rehearsal.state, pad.operation):
            played.costs[-1] *= rehearsal.n_steps - step  # as `step.play` counts it
            break
    return played


def _drawn(asked: list[_Asked], mean_count: float, rng: np.random.Generator) -> list[_Asked]:
    """Some of the questions, the doubtful more often."""
    count = min(int(mean_count + rng.random()), len(asked))
    if not count:
        return []
    weights = np.sqrt(np.maximum([each.doubt for each in asked], 0.0)) + LEAST_DOUBT
    return [asked[index] for index in rng.choice(len(asked), count, replace=False, p=weights / weights.sum())]


def _probe(rehearsal: Rehearsal, played: _Play, asked: _Asked, rng: np.random.Generator) -> tuple[Probe, int]:
    """Also returns the steps that it took. Unless the question is the crews', they do just what they did."""
    rehearsal.decide_from(played.memories[asked.step])
    question = rehearsal.question(asked.place)
    keys = question.scores / TRIAL_TEMPERATURE + rng.gumbel(size=len(question.scores))
    keys[question.chosen] = np.inf
    tried = np.argsort(-keys)[:MOST_TRIED]

    script = None if question.kind == CREWS else played.jobs
    own_cost = sum(played.costs[asked.step :])
    costs = np.zeros(len(tried))
    n_steps = 0
    for index in range(1, len(tried)):
        rehearsal.memory[:] = played.memories[asked.step]
        costs[index] = rehearsal.play_on({asked.place: int(tried[index])}, script=script) - own_cost
        n_steps += rehearsal.step - asked.step
    return Probe(question=question, tried=tried, costs=costs), n_steps


def _taught(case: Case, rehearsal: Rehearsal, played: _Play, rng: np.random.Generator) -> list[Probe]:
    teacher = Teacher(rng)
    probes = []
    for step, in_step in itertools.groupby(played.asked[JOBS], key=lambda asked: asked.step):
        rehearsal.memory[:] = played.memories[step]
        view = View(case, rehearsal.world, r.copied(rehearsal.state))
        rehearsal.decide()
        for asked in in_step:
            question = rehearsal.question(asked.place)
            tried = np.argsort(-question.scores, kind="stable")
            costs = teacher.values(view, rehearsal, asked.place, tried)
            probes.append(Probe(question=question, tried=tried, costs=costs - costs[0]))
    return probes


def experience_of(rehearsal: Rehearsal, simulation: Simulation, seed: int) -> Experience:
    """Play and probe one episode.

    Args:
        rehearsal: With the network.
        simulation: Of the same case. It is reset.
        seed: The disaster. It also decides what is probed.
    """
    rng = np.random.default_rng(seed)
    start(rehearsal, simulation, seed)
    played = _play_through(rehearsal)
    probes = _taught(simulation.case, rehearsal, played, rng) if played.asked[JOBS] else []
    factor = TAUGHT_FACTOR if probes else 1.0
    n_steps = len(played.costs)
    for name, of_kind in zip(ROWS, played.asked, strict=True):
        for asked in _drawn(of_kind, factor * PROBES[name], rng):
            probe, own_steps = _probe(rehearsal, played, asked, rng)
            probes.append(probe)
            n_steps += own_steps
    return Experience(cost=sum(played.costs), probes=probes, n_steps=n_steps)
