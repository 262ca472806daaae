"""Wild steps under the safety check, and solved again in OpenDSS."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from adn_env import Simulation, load_case
from experiments.safety.replay import Replay, replay_wild_steps
from experiments.safety.wild_play import Style, wild_steps
from tests.helpers import by_id
from tests.phases import random_feeder

N_FEEDERS = 12
STEPS = 4  # of an episode on a random feeder


@pytest.mark.parametrize("seed", range(N_FEEDERS, 2 * N_FEEDERS))
def test_random_feeders_pass_the_safety_check(seed):
    steps = wild_steps(random_feeder(seed, STEPS), STEPS * len(Style), heavy=seed % 2)
    assert [problem for step in steps for problem in step.violations] == []


def test_random_feeders_break_no_limit_in_opendss():
    pytest.importorskip("dss")
    tallies = [
        replay_wild_steps(random_feeder(seed, STEPS), STEPS * len(Style), heavy=seed % 2) for seed in range(N_FEEDERS)
    ]
    assert [problem for tally in tallies for problem in tally.problems + tally.violations] == []
    n_steps = sum(tally.n_steps for tally in tallies)
    assert np.mean([tally.live_shares for tally in tallies]) > 0.5
    assert sum(tally.n_at_voltage_limit for tally in tallies) > n_steps / 20
    assert sum(tally.n_at_rating for tally in tallies) > n_steps / 4


@pytest.mark.parametrize("name", ["ieee123-storm", "ieee33-storm"])
def test_a_built_in_case_breaks_no_limit_in_opendss(name):
    pytest.importorskip("dss")
    case = load_case(name, {"time.horizon_min": 90})
    tally = replay_wild_steps(case, n_steps=30, heavy=True)
    assert tally.problems + tally.violations == []
    assert 0 < tally.largest_gap_pu < 1e-6
    assert max(tally.live_shares) == 1
    assert max(tally.served_shares) > 0.9


@pytest.fixture(scope="module")
def whole():
    pytest.importorskip("dss")
    simulation = Simulation("ieee123-storm", faults=[])
    simulation.step(simulation.view().command())
    return simulation.case, simulation.snapshot()


def problems(case, snapshot):
    return "\n".join(Replay(case).judge(snapshot).problems)


@pytest.mark.parametrize(
    ("table", "element", "change", "complaint"),
    [
        ("loads", "1a", {"share": 0.9}, "the flows differ by"),
        ("loads", "2b", {"draw": 100.0}, "line 1-2 carries"),
        ("regulators", "reg-9", {"tap": 1.1}, "bus 14 is 0.0"),
        ("units", "grid", {"q_kvar": 0.0}, "grid gives"),
    ],
)
def test_the_replay_catches_a_doctored_step(whole, table, element, change, complaint):
    case, snapshot = whole
    snapshot = copy.deepcopy(snapshot)
    by_id(snapshot, table)[element].update(change)
    assert complaint in problems(case, snapshot)


def test_the_replay_catches_an_overloaded_reference(whole):
    case, snapshot = whole
    smaller = replace(case, substations=[case.substations[0].model_copy(update={"rating_kva": 500})])
    assert problems(case, snapshot) == ""
    assert problems(smaller, snapshot).startswith("reference grid carries")


def test_a_replay_leaves_the_working_folder_alone(tmp_path, monkeypatch):
    pytest.importorskip("dss")
    monkeypatch.chdir(tmp_path)
    replay_wild_steps(random_feeder(0, STEPS), 1)
    assert Path.cwd() == tmp_path
