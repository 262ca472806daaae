import csv
import errno
import os
import signal
import subprocess
import time

import distributed
import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import SAC

from adn_env import ADNRestorationEnv, InputError
from experiments import Experiment, Run, RunWarning, compare_pairs, evaluate, run_folder, summarise
from experiments.experiment import parse_seeds
from experiments.statistics import mean_interval
from tests.experiments.runs import without_workers
from tests.helpers import ADN, adn, cost_of, line, load, tiny

POLICIES = """
import os, pathlib, time
import numpy as np

def noisy(size=0.5):
    print("making a policy")
    return lambda view: view.command(load_share={"7": 1 - size * np.random.random()})

def raising():
    return lambda view: 1 / 0

def hanging():
    return lambda view: time.sleep(1000)

def crashing():
    return lambda view: os._exit(3)

def dying_once():
    mark = pathlib.Path(__file__).with_name("died")
    def policy(view):
        if not mark.exists():
            mark.touch()
            os._exit(9)
        return view.command()
    return policy

def waiting():
    def policy(view):
        while view.step == 3 and len(list(pathlib.Path("run").glob("episodes/*.npz"))) >= 2 and os.path.exists("wait"):
            time.sleep(0.05)
        return view.command()
    return policy
"""
SHORT = {"time.horizon_min": 120}


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(POLICIES)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def results(folder):
    with open(folder / "episodes.csv") as file:
        return [{key: value for key, value in row.items() if key != "decision_ms"} for row in csv.DictReader(file)]


def test_results_are_the_same_on_one_worker_two_and_a_cluster(here):
    experiment = Experiment.of("ieee33-storm", ["random", "greedy", "mine.py:noisy(size=0.2)"], "0-2", overrides=SHORT)
    evaluate(experiment, "one", workers=1)
    evaluate(experiment, "two", workers=2)
    with distributed.LocalCluster(
        host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as cluster:

        def losing_a_worker(items, *_):
            for count, item in enumerate(items):
                if count == 0:
                    os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL)
                yield item

        evaluate(experiment, "cluster", scheduler=cluster.scheduler_address, track=losing_a_worker)
    assert results(here / "one") == results(here / "two") == results(here / "cluster")
    assert len(results(here / "one")) == 9 and {row["failed"] for row in results(here / "one")} == {"false"}


def test_a_failing_policy_costs_its_own_episode_and_gains_nothing(here):
    names = ["random", *(f"mine.py:{name}" for name in ("dying_once", "raising", "crashing"))]
    rows = evaluate(Experiment.of("ieee33-storm", names, 0, overrides=SHORT), "run", workers=2)
    rows += evaluate(Experiment.of("ieee33-storm", ["mine.py:hanging"], 0, overrides=SHORT, timeout_s=1), "hung")
    assert [row["failed"] for row in rows] == [False, False, True, True, True]
    assert [row["error"].split()[0] for row in rows[2:]] == ["ZeroDivisionError:", "its", "no"]
    assert min(row["cost"] for row in rows[2:]) > max(row["cost"] for row in rows[:2])


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes(here, stop):
    arguments = ["compare", "--policies", "mine.py:waiting", "--seeds", "0-4", "--workers", "1", "--out"]
    (here / "wait").touch()
    with subprocess.Popen([*ADN, *arguments, "run"], stderr=subprocess.PIPE, text=True) as process:
        while len(list(here.glob("run/episodes/*.npz"))) < 2 and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    done = {path: path.stat().st_mtime_ns for path in here.glob("run/episodes/*.npz")}
    assert 2 <= len(done) < 5
    (here / "wait").unlink()
    adn(*arguments, "run")
    with without_workers():
        evaluate(Experiment.of("ieee33-storm", ["mine.py:waiting"], "0-4"), "whole", workers=1)
    assert results(here / "run") == results(here / "whole")
    assert done == {path: path.stat().st_mtime_ns for path in done}


@without_workers()
def test_a_full_disk_loses_nothing(here, monkeypatch):
    experiment, write = Experiment.of("ieee33-storm", ["random"], "0-3", overrides=SHORT), run_folder.write_atomically

    def until_full(path, content):
        if len(list(path.parent.iterdir())) >= 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(run_folder, "write_atomically", until_full)
        evaluate(experiment, "run", workers=1)
    assert [row["seed"] for row in Run("run").rows()] == [0, 1]
    next(here.glob("run/episodes/*")).write_bytes(b"PK")
    assert [row["failed"] for row in evaluate(experiment, "run", workers=1)] == [False] * 4


@without_workers()
def test_another_experiment_is_never_overwritten(here):
    evaluate(Experiment.of("ieee33", ["mine.py:noisy"], 0), "run")
    before = results(here / "run")
    with pytest.raises(InputError, match=r"differs in cases.*another name"):
        evaluate(Experiment.of("ieee33", ["mine.py:noisy"], 0, overrides={"forecast.load_error": 0.3}), "run")
    with pytest.raises(InputError, match="differs in policies"):
        evaluate(Experiment.of("ieee33", {"mine.py:noisy": "hold"}, 0), "run")
    (here / "mine.py").write_text(POLICIES + "# edited")
    with pytest.raises(InputError, match="differs in policies"):
        evaluate(Experiment.of("ieee33", ["mine.py:noisy"], 0), "run")
    with pytest.raises(InputError, match="not empty"):
        evaluate(Experiment.of("ieee33", ["hold"], 0), here)
    assert results(here / "run") == before

    with pytest.warns(RunWarning, match=r"mine\.py or its options changed"):
        (row,) = evaluate(Experiment.of("ieee33", ["mine.py:noisy"], 0), "run", replace=True)
    assert row["made_by"] != before[0]["made_by"]
    assert results(here / "run" / "outdated" / "1") == before


@without_workers()
def test_a_file_with_a_sweep_and_a_users_model_replays(here):
    SAC("MlpPolicy", ADNRestorationEnv(), buffer_size=1, seed=0, device="cpu").save("model")
    (here / "study.toml").write_text(
        'cases = ["ieee33-storm"]\nseeds = [3]\noverrides.time.horizon_min = 120\n'
        '[policies]\nplain = "greedy"\nmine = "model.zip"\n[sweep]\nforecast.load_error = [0, 0.2]\n'
    )
    rows = evaluate("study.toml", "run", workers=1)
    assert [(row["forecast.load_error"], row["policy"], row["failed"]) for row in rows] == [
        (error, policy, False) for error in (0, 0.2) for policy in ("plain", "mine")
    ]
    snapshots = Run("run").replay("mine", 3, case=1)[1:]
    unserved_kwh = sum(bus["demand_kw"] - bus["served_kw"] for each in snapshots for bus in each["buses"]) / 4
    assert unserved_kwh == pytest.approx(rows[3]["unserved_kwh"], rel=1e-12)
    assert "HiGHS" in (here / "run" / "versions.json").read_text()


def test_metrics_by_hand(here):
    case = tiny(
        [line(0, 1), line(1, 2)],
        loads=[load(1, 100), load(2, 300, "critical")],
        faults=[{"element": "1-2", "repaired_at_min": 120}],
    )
    own, oracle = evaluate(
        Experiment.of(case, {"mine": lambda: lambda view: view.command(), "best": "oracle"}, 0), "run", workers=1
    )
    expected = {"cost": 6000, "unserved_kwh": 600, "critical_unserved_kwh": 600, "restoration_min": 120}
    expected |= {"resilience_area": 0.625, "switch_operations": 1, "oracle_gap": 0}
    assert {key: own[key] for key in expected} == pytest.approx(expected)
    assert oracle["lower_bound"] == pytest.approx(cost_of(case, lambda view: view.command()), rel=1e-4)


def test_statistics():
    sample = np.random.default_rng(1).exponential(size=50)
    reference = stats.bootstrap((sample,), np.mean, method="percentile", random_state=0).confidence_interval
    assert mean_interval(sample)[1:] == pytest.approx(tuple(reference), rel=0.02)
    costs = {"a": range(20), "b": [cost + 1 for cost in range(15)] + [15, 0, 0, 0, 0]}
    rows = [
        {"case": "c", "variant": "", "policy": policy, "seed": seed, "cost": cost, "failed": False}
        for policy, own in costs.items()
        for seed, cost in enumerate(own)
    ]
    assert [(row["policy"], row["worst_tenth_cost"]) for row in summarise(rows)] == [("b", 15), ("a", 18.5)]
    pair = compare_pairs(rows[::-1])[1]
    assert (pair["policy"], pair["difference"], pair["win_rate"], pair["tie_rate"]) == ("a", 2.75, 0.75, 0.05)


@pytest.mark.parametrize("seeds", ["9-0", "a", "1,1", "", "0-99999999999", "-1"])
def test_wrong_seeds_are_refused(seeds):
    with pytest.raises(InputError, match="seeds"):
        parse_seeds(seeds)
