"""What the tables show, and what they must never show."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from baselines import Oracle
from experiments import Experiment, Run, summarise, write_report
from experiments.episode import play
from experiments.report.tables import ranking_table
from experiments.run_folder import first_files, identity
from experiments.terminal import print_run
from tests.experiments.runs import FULL_COST, one_load, table, write

CASE = one_load()


class Serving:
    """Serves a share of the load, and reports any facts."""

    def __init__(self, share, **facts):
        self.share = share
        self.facts = lambda: facts

    def __call__(self, view):
        return view.command(load_share={"1": self.share})


def stored_run(folder, plays, case=CASE, **more):
    """`plays` gives for each built-in name, seed by seed, a share served and columns to force into the row."""
    n_seeds = len(next(iter(plays.values())))
    experiment = Experiment.of(case, list(plays), range(n_seeds), **more)
    for name, text in (first_files(experiment) | {"run.json": json.dumps(identity(experiment))}).items():
        write(folder / name, text)
    run = Run(folder)
    for policy, episodes in enumerate(plays.values()):
        for seed, (share, columns) in enumerate(episodes):
            episode = play(case, Serving(share), seed)
            run.store((0, policy, seed), episode._replace(row=episode.row | columns))
    return run


def bounded(lower_bound, cost):
    return {"lower_bound": lower_bound, "bound_gap": 1 - lower_bound / cost}


def test_a_bound_that_any_play_beats_is_left_out_with_the_reason(tmp_path, capsys):
    oracle = [(0.5, bounded(150, 200)), (0.5, bounded(150, 200)), (0.5, bounded(250, 200))]
    run = stored_run(tmp_path, {"oracle": oracle, "hold": [(0.5, {}), (0.75, {}), (0, {})]})
    rows = run.rows()
    assert [row.get("lower_bound") for row in rows[:3]] == [150, None, None]
    assert [row.get("bound_gap") for row in rows[:3]] == [0.25, None, None]
    assert [row["oracle_gap"] for row in rows[3:]] == pytest.approx([0, -100, 200])
    assert not any("lower_bound" in line for line in summarise(rows))

    print_run(tmp_path)
    printed = capsys.readouterr()
    page = write_report(tmp_path).read_text()
    assert "(lower bound)" not in printed.out + page
    for text in (printed.err, page):
        assert "on seed 1, the lower bound 150 is left out: it exceeds the 100 that hold cost" in text
    assert "It is no bound" in page and "cost less oracle plan" in page


@pytest.mark.parametrize(("bound", "stored"), [(-1.0, -1.0), (1e-9, 0.0), (5.0, None), (math.nan, None)])
def test_a_bound_above_the_oracles_own_cost_is_never_stored(monkeypatch, bound, stored):
    monkeypatch.setattr(Oracle, "__call__", lambda self, view: view.command())
    monkeypatch.setattr(Oracle, "facts", lambda self: {"lower_bound": bound, "bound_gap": -bound, "decision_ms": 1})
    row = play(CASE, Oracle(CASE, 0), 0).row
    assert row.get("lower_bound") == stored
    assert row.get("bound_gap", 0) >= 0


def test_facts_add_columns_and_change_none(tmp_path):
    claims = {"cost": 0, "failed": True, "decision_ms": -1, "error": "none", "made_by": "me", "oracle_gap": -5}
    row = play(CASE, Serving(0.5, **claims, **bounded(1, 2), fallbacks="no", mine=np.int64(3)), 0).row
    assert (row["cost"], row["failed"], row["fallbacks"], row["mine"]) == (pytest.approx(200), False, 0, 3)
    assert row["decision_ms"] >= 0 and row["own_lower_bound"] == 1
    assert not {"error", "made_by", "oracle_gap", "lower_bound", "bound_gap"} & set(row)

    # Format 1 stored such facts under the names that they claimed.
    columns = bounded(1, 2) | {"seed": 9, "forecast.load_error": 9}
    (row,) = stored_run(tmp_path, {"hold": [(0.5, columns)]}, sweep={"forecast.load_error": [0.05]}).rows()
    assert (row["seed"], row["forecast.load_error"]) == (0, 0.05)
    assert not {"oracle_gap", "lower_bound", "bound_gap"} & set(row)


def test_fallbacks_are_shown_if_there_are_any(tmp_path, capsys):
    run = stored_run(tmp_path, {"GREEDY": [(0, {})] * 2, "mpc": [(1, {"fallbacks": 3}), (1, {})]})
    header, mpc, greedy = ranking_table(run.rows())
    assert (header[2], header[-1], mpc[-1], greedy[-1]) == ("less GREEDY [95%]", "fallbacks an episode", "1.5", "0")
    assert "fallbacks an episode" not in ranking_table(run.rows()[:2])[0]
    print_run(tmp_path)
    printed = capsys.readouterr()
    assert "fallbacks an episode" in printed.out and "3 times, in 1 of 2 episodes" in printed.err


def test_the_reports_csv_files_hold_plain_numbers(tmp_path):
    long_case = one_load(**{"time.horizon_min": 40 * 60})
    stored_run(tmp_path, {"greedy": [(0, {})] * 2, "mpc": [(0.5, {}), (0.75, {})]}, long_case)
    write_report(tmp_path)
    for path in Path(tmp_path, "report").glob("*.csv"):
        cells = [cell for line in table(path) for key, cell in line.items() if cell and key != "policy"]
        assert all(math.isfinite(float(cell)) for cell in cells)
    mpc, greedy = table(tmp_path / "report" / "ranking.csv")
    assert float(greedy["cost"]) == pytest.approx(10 * FULL_COST)
    found = [float(mpc[key]) for key in ("less greedy", "less greedy low", "less greedy high", "win rate")]
    assert found == pytest.approx([-2500, -3000, -2000, 1])
