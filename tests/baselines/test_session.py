"""Starts, node limits and second tries, on a problem whose only known solution is planted."""

from dataclasses import replace

import numpy as np
import pytest

from adn_env import Simulation
from baselines.model import backends
from baselines.model.build import build
from baselines.model.core import is_chosen
from baselines.model.frame import single_step
from baselines.model.interrupts import run_interruptibly
from baselines.model.solve import Decision, NoPlanError, Session, Solver
from tests.helpers import line, load, tiny

N_BINARIES = 40


def market_split(flow="linear"):
    """A model with equalities that branching needs hours to meet, its binaries, and values that do meet them.

    As in a planner's model, most of its variables are continuous.
    """
    view = Simulation(tiny([line(0, 1)], loads=[load(1, 100)])).view()
    model = build(replace(single_step(view, view.forecast()), flow=flow))
    block = model.block("split")
    random = np.random.default_rng(0)
    planted = random.integers(2, size=N_BINARIES).tolist()
    binaries = [block.binary() for _ in planted]
    for weights in random.integers(100, size=(6, N_BINARIES)).tolist():
        total = sum(weight * binary for weight, binary in zip(weights, binaries, strict=True))
        block.require(total == int(np.dot(weights, planted)))
    for binary in binaries * 10:
        model.costs.append(block.excess(binary))
    return model, binaries, planted


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_node_limit_stops_the_search(solver):
    model, _, _ = market_split()
    with pytest.raises(NoPlanError, match="node limit"):
        Session(model, Solver(solver, node_limit=1)).minimise(sum(model.costs))


@pytest.mark.parametrize("flow", ["linear", "polyhedral"])
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_search_keeps_an_incumbent_that_it_could_not_have_found(solver, flow):
    model, binaries, planted = market_split(flow)
    session = Session(model, Solver(solver, node_limit=1))
    cost = sum(model.costs)
    incumbent = session.start_from(cost, map(Decision, binaries, planted))
    session.minimise_relaxed(cost)
    outcome = session.minimise(cost)
    assert [is_chosen(binary) for binary in binaries] == planted
    assert outcome.objective == pytest.approx(incumbent.objective) == 10 * sum(planted)
    assert outcome.status == "node limit"
    assert session.best_bound < outcome.objective - 1


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_search_leaves_an_incumbent_for_a_better_plan(solver):
    view = Simulation(tiny([line(0, 1)], loads=[load(1, 100)])).view()
    model = build(single_step(view, view.forecast()))
    session = Session(model, Solver(solver))
    cost = sum(model.costs)
    switched_off = Decision(term=model.periods[0].closed[0], chosen=False)
    assert session.start_from(cost, [switched_off]).objective == pytest.approx(100)
    assert session.minimise(cost).objective == pytest.approx(0, abs=1e-6)


def test_a_second_try_keeps_the_gap_and_leaves_later_solves_lean(monkeypatch):
    runs = []

    def run_and_record(highs):
        names = ("mip_rel_gap", "mip_max_nodes", "mip_heuristic_run_rins")
        runs.append([highs.getOptionValue(name)[1] for name in names])
        run_interruptibly(highs)

    monkeypatch.setattr(backends, "run_interruptibly", run_and_record)
    model, _, _ = market_split()
    session = Session(model, Solver(node_limit=1, gap=0.25, lean=True))
    with pytest.raises(NoPlanError):
        session.minimise(sum(model.costs))
    session.minimise_relaxed(sum(model.costs))
    assert runs == [[0.25, 1, False], [0.25, backends.RETRY_NODES, True], [0.25, 1, False]]


def test_a_node_limit_that_a_solver_cannot_be_given_is_not_dropped_in_silence(monkeypatch):
    monkeypatch.delitem(backends.NODE_LIMITS, "scip")
    view = Simulation(tiny([line(0, 1)], loads=[load(1, 100)])).view()
    model = build(single_step(view, view.forecast()))
    with pytest.warns(UserWarning, match="node_limit cannot be passed to scip"):
        Session(model, Solver("scip", node_limit=1)).minimise(sum(model.costs))
