import csv
import json
import sys

import pytest
from PIL import Image

from adn_env import Simulation, builtin_cases, load_case, save_case
from experiments import cli
from experiments.bench import bench
from experiments.schedule import schedule
from tests.adn_env.formats.test_importers import TWO_BUSES
from tests.experiments.runs import without_workers
from tests.helpers import line, load, tiny


@pytest.fixture
def adn(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["adn", *arguments])
        with pytest.raises(SystemExit) as caught:
            cli.main()
        printed = capsys.readouterr()
        assert caught.value.code == code, printed.err
        return printed.err if code else printed.out

    return run


def test_cases_and_check(adn):
    assert [row.split()[0] for row in adn("cases").splitlines()] == builtin_cases()
    assert json.loads(adn("check", "ieee33", "--json"))["loss_kw"] == pytest.approx(202.677, abs=1e-3)


@without_workers()
def test_import_then_run_train_compare_and_report(adn, tmp_path):
    (tmp_path / "two.m").write_text(TWO_BUSES)
    assert "- Roads are a synthetic" in adn("import", "two.m", "--out", "mine")
    adn("export", "mine", "--set", "time.horizon_min=120", "--out", "short")
    assert "send crew-1 to line 1" in adn("run", "short", "--policy", "mpc")
    assert "untrained" in adn("train", "short", "--steps", "100", "--out", "agent")
    assert "agent" in adn(
        "compare", "short", "--policies", "agent,greedy", "--seeds", "0-1", "--out", "run", "--workers", "1"
    )
    assert (tmp_path / adn("report", "run").strip()).exists() and (tmp_path / "run" / "ranking.png").exists()


def test_run_keeps_its_schedule_charts_and_animation(adn, tmp_path):
    arguments = ("run", "ieee33-crews", "--set", "time.horizon_min=45", "--out", "kept", "--figures", "pdf")
    printed = adn(*arguments)
    folder = tmp_path / "kept"
    assert {path.name for path in folder.glob("*.pdf")} == {"crews.pdf", "network.pdf", "restoration.pdf"}
    rows = list(csv.DictReader((folder / "schedule.csv").read_text().splitlines()))
    assert [f"{row['clock']}  {row['instruction']}" for row in rows] == printed.split("\n\n")[0].splitlines()
    assert float(rows[0]["time_min"]) == 0
    (row,) = csv.DictReader((folder / "episode.csv").read_text().splitlines())
    assert f"cost: {float(row['cost']):.6g}\n" in printed
    with Image.open(folder / "animation.gif") as animation:
        assert animation.n_frames == 4

    assert "kept: already exists and is not empty" in adn(*arguments, code=2)


def test_reconfigure(adn):
    save_case(
        tiny([line(0, 1, 5), line(1, 2), line(0, 2, normally_open=True)], loads=[load(1, 9), load(2, 90)]), "ring"
    )
    assert json.loads(adn("reconfigure", "ring", "--json"))["open_lines"] == ["0-1"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check ieee33-strom", "did you mean 'ieee33-storm'"),
        ("run --policy mpcc", "did you mean 'mpc'"),
        ("run --policy none.py:make", "does not exist"),
        ("run --seed -1", "seed"),
        ("run --out kept --figures jpg", "figures: expected one of svg, pdf, png"),
        ("run --out kept --layout tree", "layout: expected one of auto, map, one-line"),
        ("run --set time.stepmin=5", "did you mean 'step_min'"),
        ("compare --policies hold,hold --out run", "two are named"),
        ("compare --policies mpc(alpha=7) --out run", "at most 1"),
        ("compare --seeds 5-1 --out run", "rising ranges"),
        ("train --algo dqn --out run", "algo"),
        ("import none.m --out run", "no such file"),
        ("report run", "not a run folder"),
        ("evaluate none.toml --out run", "no such file"),
        ("reproduce crew-mcp", "did you mean 'crew-mpc'"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(adn, tmp_path, arguments, message):
    assert message in adn(*arguments.split(), code=2)
    assert not list(tmp_path.iterdir())


def test_a_schedule_opens_before_it_closes_and_starts_slow_switches_early():
    lines = [line(0, 2, normally_open=True), line(0, 1), line(1, 2, switch="manual")]
    simulation = Simulation(tiny(lines, 2, {"switching.manual_min": 70}))
    snapshots = [simulation.snapshot()]
    while not simulation.done:
        simulation.step(simulation.view().command(close=["0-2"], open=["1-2"]))
        snapshots.append(simulation.snapshot())
    assert schedule(simulation.case, snapshots) == [
        ("06:00", "open line 1-2 (1-2, manual, 70 min)"),
        ("07:10", "close line 0-2 (0-2)"),
    ]


def test_bench_gives_its_figures(monkeypatch):
    monkeypatch.setattr("experiments.bench.N_COLD_STARTS", 1)
    figures = bench(load_case("ieee33-storm"), seconds=0.05, memory=False)
    assert (
        figures["2_threads_over_1"] == figures["vector_2_threads_steps_per_s"] / figures["vector_1_thread_steps_per_s"]
    )
