"""A copy of an episode on which the network decides, and can play on in any future."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, bound, field_names
from adn_env.planning import records as r
from agents.scorer.features import ROWS
from agents.scorer.network import MAX_LOGGED, Weights
from agents.scorer.pad import new_pad
from agents.scorer.step import DIRECTIONS, decide, play

N_FEATURES = [len(field_names(row)) for row in ROWS.values()]  # by kind of question
WORD_BYTES = 8


class Question(NamedTuple):
    """One that the network has answered."""

    kind: int
    context: Array
    features: Array  # candidate by feature
    scores: Array
    chosen: int


class Rehearsal:
    """One case's arrays, for one thread.

    Args:
        world: The case.
        weights: The network's. A change to their values takes effect at once.

    Attributes:
        state: The present step.
        memory: All of `state` as bytes, so that one copy keeps or restores it.
        scenario: The future that `play_on` plays.
    """

    def __init__(self, world: r.World, weights: Weights) -> None:
        self.world = world
        self.weights = weights
        self.n_steps = int(world.rules[0].n_steps)
        self.memory, self.state = _in_one_piece(r.empty_state(world))
        self.scenario = r.empty_scenario(world)
        self._script = np.full((self.n_steps, len(world.depots)), r.NONE, np.int64)
        self.pad = new_pad(world, width=weights.out.shape[1])
        self._bytes = [table.reshape(-1).view(np.uint8).data for table in self.state]
        self._directions = np.zeros(1, DIRECTIONS)
        self._step = self.state.clock["step"]
        self._forced = self.pad.questions.log["forced"]
        self._decide = bound(decide, world, self.state, weights, self.pad, True)

    @cached_property
    def _play(self) -> Callable[[], float]:
        return bound(
            play, self.world, self.scenario, self.state, self.weights, self.pad, self._script, self._directions
        )

    @cached_property
    def _decide_without_crews(self) -> Callable[[], None]:
        return bound(decide, self.world, self.state, self.weights, self.pad, False)

    def load_kernels(self, plays: bool) -> None:
        """Load that of `play_on` if it `plays`, or else of `decide_with_jobs`, so that no decision's time has it in."""
        _ = self._play if plays else self._decide_without_crews

    def take_state(self, state: r.State) -> None:
        """Go on from a copy of `state`."""
        for own, table in zip(self._bytes, state, strict=True):
            own[:] = table.tobytes()  # NumPy would copy records field by field

    def take_scenario(self, scenario: r.Scenario) -> None:
        """Play a copy of `scenario` from now on."""
        for own, table in zip(self.scenario, scenario, strict=True):
            own[...] = table

    def decide(self, forced: Mapping[int, int] | None = None) -> None:
        """Answer this step's questions. `forced` gives the answers to some, by their place in the step."""
        self._force(forced)
        self._decide()

    def decide_from(self, memory: Array, forced: Mapping[int, int] | None = None) -> None:
        """Go back to a copy of `memory`, and `decide` with the answers that are `forced`."""
        self.memory[:] = memory
        self.decide(forced)

    def decide_with_jobs(self, memory: Array, jobs: Array) -> None:
        """Go back to a copy of `memory`, and answer all questions but the crews', which have these `jobs` or WAIT."""
        self.memory[:] = memory
        self.state.crews["fault"] = np.where(jobs == r.WAIT, r.NONE, jobs)
        self._force(None)
        self._decide_without_crews()
        self.pad.command.crews[:] = jobs

    def play_on(
        self, forced: Mapping[int, int] | None = None, end_step: int | None = None, script: Array | None = None
    ) -> float:
        """Play on from here, and return the cost.

        Args:
            forced: As for `decide`, in the first step.
            end_step: Where to stop; by default at the horizon.
            script: Step by crew: the jobs that they have after the first step, in place of the network's choice.
        """
        self._force(forced)
        self._directions["end_step"] = self.n_steps if end_step is None else min(end_step, self.n_steps)
        self._directions["follows_script"] = script is not None
        if script is not None:
            self._script[:] = script
        return self._play()

    def _force(self, forced: Mapping[int, int] | None) -> None:
        self._forced[:] = r.NONE
        for place, candidate in (forced or {}).items():
            self._forced[place] = candidate

    @property
    def n_questions(self) -> int:
        """How many of the last step's can be looked at."""
        return min(int(self.pad.questions.n_asked[0]), MAX_LOGGED)

    @property
    def step(self) -> int:
        """How many steps lie behind `state`."""
        return int(self._step[0])

    def kind_of(self, place: int) -> int:
        """That of the question at this `place` in the last step."""
        return int(self.pad.questions.log["kind"][place])

    def scores_of(self, place: int) -> Array:
        """Those of the candidates of the question at this `place` in the last step."""
        questions = self.pad.questions
        return questions.scores[place, : questions.log["n_candidates"][place]].copy()

    def question(self, place: int) -> Question:
        """The one at this `place` in the last step, in arrays of its own."""
        questions = self.pad.questions
        kind = self.kind_of(place)
        scores = self.scores_of(place)
        return Question(
            kind=kind,
            context=questions.contexts[place].copy(),
            features=questions.features[place, : len(scores) * N_FEATURES[kind]].reshape(len(scores), -1).copy(),
            scores=scores,
            chosen=int(questions.log["chosen"][place]),
        )


def _in_one_piece(state: r.State) -> tuple[Array, r.State]:
    """Some memory, and a State of the same shape on it."""
    n_words = [-(-table.nbytes // WORD_BYTES) for table in state]
    memory = np.zeros(sum(n_words) + 1, np.uint64)
    starts = WORD_BYTES * np.cumsum([0, *n_words[:-1]])
    tables = [np.ndarray(table.shape, table.dtype, memory, start) for table, start in zip(state, starts, strict=True)]
    return memory, r.State._make(tables)


def chances(scores: Array) -> Array:
    """The softmax of a question's `scores`."""
    weights = np.exp(scores - scores.max())
    return weights / weights.sum()
