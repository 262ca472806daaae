"""A run grows by what is missing, and ends with the tables of a fresh one."""

import itertools
import json
import os
import shutil
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import CaseWarning, InputError, load_case
from experiments import Experiment, Run, RunWarning, evaluate, write_report
from experiments.experiment import parse_seeds
from experiments.growth import make_room
from experiments.manifest import Manifest
from experiments.preparation import prepare
from experiments.provenance.code import Installation
from experiments.terminal import print_run
from tests.experiments.runs import one_load, played, shares, table, tables, untimed, write

pytestmark = pytest.mark.filterwarnings("error::experiments.notices.RunWarning")

RELEASE = Path(__file__).parents[1] / "release" / "405b5dd"
SHORT = {"time.horizon_min": 60}
CASE = one_load()
FAILING = """
import os, time

def slow():
    def policy(view):
        while os.path.exists("wait"):
            time.sleep(1)
        return view.command()
    return policy

def raising():
    return lambda view: 1 / 0
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_run_grows_in_every_direction_and_a_smaller_question_loses_nothing(capsys):
    small = {"case": "ieee33-storm", "overrides": SHORT, "sweep": {"forecast.load_error": [0.2]}}
    large = {"case": [one_load(), "ieee33-storm"], "overrides": SHORT, "sweep": {"forecast.load_error": [0.1, 0.2]}}
    first, _ = played(["greedy", "random"], "1-2", **small)
    rows, n_played = played(["hold", "random", "Greedy"], "0-2", **large)
    fresh, n_all = played(["hold", "random", "Greedy"], "0-2", "fresh", **large)
    assert (n_played, n_all) == (32, 36)
    assert untimed(rows) == untimed(fresh)
    assert tables("run") == tables("fresh")
    assert Run("run").replay("GREEDY", 1, case=3) == Run("fresh").replay("Greedy", 1, case=3)

    assert played(["random"], "2-2", **small) == (first[3:], 0)
    assert tables("run") == tables("fresh")
    print_run(Path("run"))
    printed = capsys.readouterr().out
    assert "1 seeds" in printed and "Greedy" not in printed and "also hold 35 episodes" in printed


def test_a_policy_that_was_not_asked_for_does_not_cut_the_others_seeds():
    played(["hold", "random"], "0-1")
    played(["random"], "0-3")
    assert len(table("run/episodes.csv")) == 6
    assert [(line["policy"], line["episodes"]) for line in table("run/summary.csv")] == [("random", "4")]


def test_a_longer_timeout_plays_only_the_episodes_that_ran_out_of_time():
    write("mine.py", FAILING)
    policies = ["mine.py:raising", "mine.py:slow"]
    write("wait", "")
    rows, _ = played(policies, 0, in_a_worker=True, timeout_s=1.5)
    assert played(policies, 0, timeout_s=1.5) == (rows, 0)
    os.remove("wait")
    with pytest.warns(RunWarning, match="shorter timeout"):
        rows, n_played = played(policies, 0, timeout_s=600)
    assert n_played == 1 and rows[0]["failed"] and shares(rows[1:]) == [1]


def test_a_policy_that_only_ever_failed_may_be_mended():
    write("mine.py", "make = lambda: lambda view: 1 / 0")
    played(["mine.py:make"], 0)
    write("mine.py", "make = lambda: lambda view: view.command()")
    with pytest.warns(RunWarning, match=r"mine\.py"):
        rows, _ = played(["mine.py:make"], 0)
    assert shares(rows) == [1]


@pytest.fixture
def released(here):
    shutil.copytree(RELEASE / "run", "run")
    for name in ("mine.py", "mlp.npz"):
        shutil.copy(RELEASE / name, name)
    return load_case(RELEASE / "case")


def test_a_released_run_keeps_the_rows_that_todays_code_gives(released):
    policies = ["greedy", "mlp.npz", "random", "mine.py:close_tie", "hold"]
    before = Run("run").rows()
    with pytest.warns(RunWarning, match="kept no record") as caught:
        rows, n_played = played(policies, "100-102", case=released)
    replayed = [str(warning.message).split(": ")[0] for warning in caught if warning.category is RunWarning]
    assert replayed == ["greedy", "mine.py:close_tie"]
    assert n_played == 2 * 3 + 3
    assert played(policies, "100-102", case=released) == (rows, 0)
    fresh, _ = played(policies, "100-102", "fresh", case=released)
    for row, fresh_row in zip(untimed(rows), untimed(fresh), strict=True):
        # An agent's arithmetic differs a little from one processor to the next.
        assert row == [(key, pytest.approx(cell, 1e-4) if isinstance(cell, float) else cell) for key, cell in fresh_row]

    # The planners that were not asked for stay, but are not compared with today's.
    assert {line["policy"] for line in table("run/summary.csv")} == set(policies)
    held = Run("run").rows() + Run("run/outdated/1").rows()
    timings = [[(row["policy"], row["seed"], row.get("decision_ms")) for row in each] for each in (before, held)]
    assert set(timings[0]) <= set(timings[1])
    assert json.loads(Path("run/run.json").read_text())["format_version"] == 2


def test_a_released_row_that_the_simulator_does_not_give_is_played_again(released):
    run = Run("run")
    episode = run.episode((0, 0, 101))
    episode.trace["reports"][2] /= 4  # as a policy that wrote to its View could make it
    run.store((0, 0, 101), episode)
    with pytest.warns(RunWarning, match="seed 101 give another result"):
        _, n_played = played(["hold", "random"], "100-101", case=released)
    assert n_played == 2


def test_a_released_run_with_a_standing_fault_opens_in_silence(released):
    write("run/cases/0/faults.csv", "element\nb\n")
    Path("run/cases/0/crews.csv").unlink(missing_ok=True)
    with pytest.warns(CaseWarning, match="never repaired"):
        expected = load_case("run/cases/0")
    with warnings.catch_warnings(action="error"):
        assert Run("run").case() == expected


@contextmanager
def interrupted_at(n_moves):
    """Every change to a run folder ends in moving a file or folder. Case files are counted by their folder."""
    moves = itertools.count()

    def cut_short(move):
        def moved(path, target):
            is_case_table = Path(target).suffix == ".csv" and "cases" in Path(target).parts
            if not is_case_table and next(moves) == n_moves:
                raise KeyboardInterrupt
            return move(path, target)

        return moved

    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(Path, "rename", cut_short(Path.rename))
        patch.setattr(Path, "replace", cut_short(Path.replace))
        yield


def test_wherever_making_room_is_cut_short_the_folder_opens_and_resumes(released):
    experiment = Experiment.of([CASE, released], ["greedy", "hold"], "100-102")
    installation = Installation()
    policies = [prepare(spec, [released], 0, Path("run"), installation) for spec in experiment.policies]
    outcomes = []
    finished = False
    while not finished:
        folder = Path(shutil.copytree("run", f"cut-{len(outcomes)}"))
        with pytest.warns(RunWarning):
            with interrupted_at(len(outcomes)):
                make_room(folder, experiment, policies, installation, replacing=False)
                finished = True
            assert len(Run(folder).rows()) >= 14
            make_room(folder, experiment, policies, installation, replacing=False)
        assert len(list(folder.rglob("*.npz"))) == 16
        assert Run(folder).asked().case(0) == CASE
        outcomes.append((Run(folder).manifest, Run(folder).rows()))
    assert len(outcomes) > 10
    assert all(outcome == outcomes[0] for outcome in outcomes)


def manifest_of(policies, seeds):
    experiment = Experiment.of(CASE, policies, seeds)
    return Manifest.of(experiment, [spec.identity() for spec in experiment.policies])


QUESTIONS = st.tuples(
    st.lists(st.sampled_from(["hold", "greedy", "MPC", "mpc", "random"]), min_size=1, unique_by=str.lower),
    st.lists(st.integers(0, 5), min_size=1, unique=True),
)


@given(st.lists(QUESTIONS, min_size=2, max_size=5))
def test_a_policy_keeps_its_files_whatever_is_asked_later(questions):
    manifest = manifest_of(*questions[0])
    for policies, seeds in questions[1:]:
        grown = manifest.grown(manifest_of(policies, seeds))
        slots = {entry.built_in: entry.slot for entry in grown.policies}
        assert len(slots) == len(set(slots.values())) == len(grown.policies)
        assert all(slots[entry.built_in] == entry.slot for entry in manifest.policies)
        assert sorted(grown.seeds) == sorted({*manifest.seeds, *seeds})
        assert [entry.label for entry in grown.only_asked().policies] == policies
        manifest = grown


@pytest.mark.parametrize("seeds", [100, "100", " 100 ", np.int64(100)])
def test_a_bare_number_is_one_seed_with_a_warning(seeds):
    with pytest.warns(RunWarning, match="0-99.*100-100"):
        assert parse_seeds(seeds) == (100,)


@pytest.mark.parametrize("seeds", [[100], "100-100", 0, "0"])
def test_one_seed_on_purpose_gives_no_warning(seeds):
    assert len(parse_seeds(seeds)) == 1


def test_names_in_any_case_unless_a_training_folder_has_the_name(here):
    def sources(*names):
        return [spec.source for spec in Experiment.of(CASE, names, 0).policies]

    os.mkdir("MPC")  # such as a folder of results
    assert sources("MPC(alpha=0.5)", "Greedy", "PPO") == ["mpc", "greedy", "ppo"]
    shutil.copytree(RELEASE / "training", "PPO")
    assert sources("guided") == ["guided"]
    shutil.copytree(here / "PPO", here / "guided")
    assert sources("guided") == [here / "guided" / "agent.npz"]
    assert sources("PPO", "ppo") == [here / "PPO" / "agent.npz", "ppo"]
    with pytest.raises(InputError, match="two are named 'greedy'"):
        sources("greedy", "Greedy")


def test_a_newer_format_is_refused(released):
    write("run/run.json", '{"format_version": 3}')
    for use in (write_report, lambda folder: evaluate(Experiment.of(released, ["hold"], 0), folder)):
        with pytest.raises(InputError, match="newer than this adn-env"):
            use("run")
