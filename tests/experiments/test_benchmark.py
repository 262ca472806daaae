import csv
import sys

import pytest

from adn_env import InputError, Simulation, load_case, save_case
from adn_env.planning import play_steps
from experiments import cli, summarise
from experiments.benchmark import benchmark, load_suite, suite, suite_names
from experiments.episode import make_policy
from experiments.policies import PolicySpec
from experiments.report.tables import as_markdown
from tests.experiments.runs import FULL_COST, one_load, without_workers

SHIPPED = [
    (name, case, baseline)
    for name in suite_names()
    for case, baselines in load_suite(name).baselines.items()
    for baseline in baselines
]
SAMPLE_SHARE = 0.1  # the episode that is replayed is slower than so many of the others: quick, but not trivial
SHED_ALL = "def make():\n    return lambda view: view.command(open=['0-1'])\n"


@pytest.mark.parametrize(("name", "case", "baseline"), SHIPPED)
def test_a_stored_episode_is_what_todays_code_plays(name, case, baseline, tmp_path):
    loaded = load_suite(name)
    rows = [row for row in loaded.stored_rows() if (row["case"], row["policy"]) == (case, baseline)]
    assert sorted(row["seed"] for row in rows) == sorted(loaded.seeds[case])
    assert not any(row["failed"] or row["violations"] or row["fallbacks"] for row in rows)

    row = sorted(rows, key=lambda row: row["decision_ms"])[int(SAMPLE_SHARE * len(rows))]
    given = "oracle(bound_s=0.1)" if baseline == "oracle" else baseline  # its play is the same
    policy = make_policy(PolicySpec.of(baseline, given, tmp_path), load_case(case), row["seed"])
    cost = sum(step.report["cost"] for step in play_steps(Simulation(case, row["seed"]), policy))
    assert cost == pytest.approx(row["cost"], rel=1e-6)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A suite on one load, which `hold` serves at no cost. The other stored costs are made up."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(suite, "SUITES_FOLDER", tmp_path)
    save_case(one_load(), "tiny")
    (tmp_path / "mine.py").write_text(SHED_ALL)
    (tmp_path / "toy-1.toml").write_text(
        'format_version = 1\nmachine = "a toy"\n[cases.tiny]\nseeds = "0-1"\nbaselines = ["hold", "greedy", "oracle"]'
    )
    costs = {"hold": [0, 0], "greedy": [900, 700], "oracle": [0, 0]}
    rows = [
        {"case": "tiny", "policy": policy, "seed": seed, "failed": False, "cost": cost}
        for policy, by_seed in costs.items()
        for seed, cost in enumerate(by_seed)
    ]
    (tmp_path / "toy-1.csv").write_text(suite.stored_text(rows))
    with without_workers():
        yield tmp_path


def test_a_users_row_is_paired_with_the_stored_ones(toy):
    (score,) = benchmark("mine.py:make", suite="toy-1")
    own_cost = FULL_COST + one_load().settings.costs.per_switch_operation
    lines = {line["policy"]: line for line in summarise(score.rows)}
    assert lines["mine.py:make"]["share_saved"] == pytest.approx((800 - own_cost) / 800)
    assert (score.played, score.differences) == (["mine.py:make"], [])
    ranking = {row["policy"]: row for row in csv.DictReader((toy / "runs/benchmark/toy-1/ranking.csv").open())}
    assert float(ranking["mine.py:make"]["less greedy"]) == own_cost - 800
    assert ranking["greedy"]["suite"] == "toy-1" and (toy / "runs/benchmark/toy-1/tiny.png").exists()


def test_a_policy_with_a_baselines_name_does_not_take_its_place(toy):
    (score,) = benchmark("Greedy", suite="toy-1")
    costs = {line["policy"]: line["cost"] for line in summarise(score.rows)}
    assert costs == {"Greedy (yours)": 0, "hold": 0, "oracle": 0, "greedy": 800}


def test_the_command_tells_of_a_stored_episode_that_is_stale(toy, monkeypatch, capsys):
    def adn(*arguments):
        monkeypatch.setattr(sys, "argv", ["adn", "benchmark", "--suite", "toy-1", *arguments])
        with pytest.raises(SystemExit) as caught:
            cli.main()
        return caught.value.code, capsys.readouterr()

    code, printed = adn("--markdown")
    assert code == 0 and "| greedy | 800 [700, 900] |" in printed.out and not (toy / "runs").exists()
    code, printed = adn("--replay", "hold")
    assert code == 0 and "Each replayed episode cost what is stored" in printed.out
    code, printed = adn("--replay", "hold,greedy")
    assert code == 1
    assert "greedy differs from its stored episodes on 2 of 2 seeds; on seed 0 it costs 0, and 900 is" in printed.err

    (toy / "runs/benchmark/toy-1/replayed.csv").replace(toy / "toy-1.csv")
    assert adn("--replay", "greedy")[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"suite": "small"}, "did you mean 'small-1'"),
        ({"cases": ["tpc84"]}, "small-1 has ieee33-storm, ieee33-hurricane, and no 'tpc84'"),
        ({"replay": ["rolling"], "cases": ["ieee33-hurricane"]}, "replay: expected all or some of greedy, guided"),
    ],
)
def test_bad_input_is_refused(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        benchmark("hold", tmp_path / "out", **arguments)
    assert not list(tmp_path.iterdir())


def test_a_label_stays_text_in_markdown():
    assert as_markdown([["a"], ["x|<b>\n[y](z) [1, 2]"]]) == "| a |\n|---|\n| x\\|\\<b\\> [y]\\(z) [1, 2] |\n"
