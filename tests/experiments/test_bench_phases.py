"""What `adn bench` adds for a case with phases. Nothing here depends on a time."""

import sys

import pytest

import experiments.bench as bench
from experiments.safety.replay import new_engine
from tests.phases import random_feeder


def test_a_case_with_phases_is_set_beside_opendss(monkeypatch):
    pytest.importorskip("dss")
    monkeypatch.setattr(bench, "_peer", lambda: None)
    monkeypatch.setattr(bench, "_printed", lambda _script: "1")
    monkeypatch.setattr(bench, "LARGE_BUSES", 10)
    monkeypatch.setattr(bench, "synthetic_feeder", lambda _n_buses: random_feeder(1))
    figures = bench.bench(random_feeder(0), seconds=0.01, memory=False)
    for name in ("single", "idle", "idle_undamaged"):
        assert figures[f"{name}_over_opendss"] == figures[f"{name}_steps_per_s"] / figures["opendss_solves_per_s"]


def test_each_solve_in_opendss_has_work_to_do_and_no_more(monkeypatch):
    pytest.importorskip("dss")
    engine = new_engine()
    monkeypatch.setattr(bench, "new_engine", lambda: engine)
    solve = bench._opendss(random_feeder(0))
    circuit = engine.ActiveCircuit
    losses_w = set()
    for _ in range(5):
        solve()
        assert circuit.Solution.Converged
        assert circuit.Solution.Iterations < 10
        losses_w.add(round(circuit.Losses[0]))
    assert len(losses_w) == 5


def test_without_dss_python_there_is_no_such_contender(monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    assert bench._opendss(random_feeder(0)) is None
