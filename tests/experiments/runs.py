"""A case whose costs can be worked out by hand, and ways to look at a run folder."""

import csv
import pickle
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

from experiments import Experiment, evaluate, evaluation
from experiments.player import Player
from experiments.provenance.code import Installation
from experiments.worker import Played
from tests.helpers import line, load, tiny

FULL_COST = 400  # of shedding the one load for the whole episode


def one_load(**settings):
    """100 kW for four hours, at 1 a kWh. Serving a share s of it costs 400 (1 - s)."""
    return tiny([line(0, 1)], settings=settings, loads=[load(1, 100)])


class Counter:
    """A `track` that counts the episodes played, and calls `after_each` with their number so far."""

    def __init__(self, after_each=None):
        self.n_played = 0
        self.after_each = after_each

    def __call__(self, items, description, total):
        for item in items:
            yield item
            self.n_played += 1
            if self.after_each:
                self.after_each(self.n_played)


def _run_here(tasks, n_workers):
    """As one new worker would: a Player for each policy, with tasks and answers pickled on their way."""
    installation = Installation()
    players = {}
    messages = []
    for position, task in enumerate(tasks):
        if task.policy.token not in players:
            players[task.policy.token] = Player(task.policy, installation, messages.append)
        players[task.policy.token].answer(pickle.loads(pickle.dumps(task)))
        answer = messages[-1]
        assert isinstance(answer, Played), answer
        yield position, pickle.loads(pickle.dumps(answer))


def without_workers():
    """Within this, episodes are played in the test's process, since a worker takes seconds to start.

    It does not suit a test of timeouts, crashes, or what a new process has imported.
    """
    return mock.patch.object(evaluation, "run_locally", _run_here)


def played(policies, seeds="0-1", out="run", case=None, after_each=None, scheduler=None, in_a_worker=False, **more):
    """The rows, and how many episodes had to be played."""
    counter = Counter(after_each)
    experiment = Experiment.of(case or one_load(), policies, seeds, **more)
    with nullcontext() if in_a_worker else without_workers():
        rows = evaluate(experiment, out, workers=1, scheduler=scheduler, track=counter)
    return rows, counter.n_played


def shares(rows):
    """The share of `one_load` that each episode served."""
    assert [row.get("error") for row in rows] == [None] * len(rows)
    return [round(1 - row["cost"] / FULL_COST, 6) for row in rows]


def untimed(rows):
    return [[(key, value) for key, value in row.items() if not key.startswith("decision_ms")] for row in rows]


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def tables(folder):
    return [untimed(table(Path(folder, name))) for name in ("episodes.csv", "summary.csv", "pairs.csv")]


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
