"""What the scorer is told, and what becomes of its answers."""

import os
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import torch

from adn_env import Simulation, load_case, random_feeder
from adn_env.planning import field_names, isolate_faults
from adn_env.planning import records as r
from agents import Scorer
from agents.scorer.features import CREWS, ROWS
from agents.scorer.probes import start
from agents.scorer.pupil import Head, weights_of
from agents.scorer.regions import find_regions
from agents.scorer.rehearsal import Rehearsal
from tests.helpers import assert_same, cost_of, line, load, store, tiny, with_crews
from tests.scorers import fork, hidden_fork, linear_weights, random_weights


def first_question(case, kind, weights=None):
    """Its features by name, each by candidate, and the rehearsal."""
    simulation = Simulation(case)
    rehearsal = Rehearsal(simulation.world, weights or linear_weights())
    start(rehearsal, simulation, 0)
    rehearsal.decide()
    questions = map(rehearsal.question, range(rehearsal.n_questions))
    question = next(each for each in questions if each.kind == list(ROWS).index(kind))
    return dict(zip(field_names(ROWS[kind]), question.features.T, strict=True)), rehearsal


def test_the_kernel_scores_every_kind_of_question_as_pytorch_does():
    torch.manual_seed(0)
    heads = torch.nn.ModuleList(Head(8) for _ in ROWS)
    kinds = set()
    for name in ("tpc84-storm", "ieee33-hurricane"):
        simulation = Simulation(name)
        rehearsal = Rehearsal(simulation.world, weights_of(heads))
        for seed in range(100, 104):
            start(rehearsal, simulation, seed)
            for step in range(30):
                rehearsal.play_on(end_step=step + 1)
                for question in map(rehearsal.question, range(rehearsal.n_questions)):
                    assert np.abs(question.features).max() <= 2
                    assert np.abs(question.context).max() <= 2
                    padded = torch.from_numpy(np.vstack([question.features, question.features[:1] + 5]))
                    is_candidate = torch.arange(len(padded)) < len(question.features)
                    scores = heads[question.kind](
                        torch.from_numpy(question.context[None]), padded[None], is_candidate[None]
                    )
                    np.testing.assert_allclose(question.scores, scores[0, :-1].detach(), atol=1e-5)
                    assert question.chosen == question.scores.argmax()
                    kinds.add(question.kind)
    assert len(kinds) == len(ROWS)


@pytest.mark.parametrize("seed", range(6))
def test_the_outage_of_any_set_of_repairs_is_the_load_that_a_search_of_the_buses_does_not_reach(seed):
    simulation = Simulation(random_feeder(seed, 40) if seed else "tpc84-storm", seed)
    world = simulation.world
    scorer = Scorer(linear_weights(), simulation.case)
    scorer(simulation.view())
    graph = scorer.rehearsal.pad.graph
    cost_per_h = world.loads["p_kw"] * graph.coming_factors[world.loads["profile"]] * world.loads["cost_per_kwh"]
    rng = np.random.default_rng(seed)
    for _ in range(10):
        state = r.copied(simulation.state)
        state.faults["open"] &= rng.random(len(state.faults)) < 0.5
        isolate_faults(world, state, simulation.work.sets)
        graph.jobs["is_done"] = ~state.faults["open"]
        outage = find_regions(graph, scorer.rehearsal.pad.regions)
        for measured, allowed in ((outage.grid, True), (outage.no_ties, world.lines["normally_closed"])):
            network = nx.Graph(world.lines[~state.lines["blocked"] & allowed][["from_bus", "to_bus"]].tolist())
            network.add_edges_from(("grid", bus) for bus in world.units["bus"][world.units["kind"] == r.SUBSTATION])
            is_dark = ~np.isin(world.loads["bus"], list(nx.node_connected_component(network, "grid") - {"grid"}))
            assert measured == pytest.approx(cost_per_h[is_dark].sum(), abs=1e-6)
        assert outage.stored <= outage.firm <= outage.grid <= outage.no_ties + 1e-6


def test_jobs_in_series_share_the_rate_of_their_bundle():
    lines = [line(0, 1), line(1, 2), line(0, 3)]
    case = tiny(lines, loads=[load(2, 900), load(3, 100)], **with_crews(4, {"0-1": 60, "1-2": 60, "0-3": 60}))
    seen, rehearsal = first_question(case, "crews")
    worths = rehearsal.pad.worths
    # Each job takes its drive, an hour's work and half a step. The blend adds a twentieth for the normal lines.
    np.testing.assert_allclose(worths["blend_rate"][:3], [945 / 210, 945 / 210, 105 / 120])
    np.testing.assert_allclose(rehearsal.pad.own_gains["grid"][:3], [0, 0, 100])
    np.testing.assert_allclose(worths["gain_last"][:3], [945, 945, 105])
    np.testing.assert_allclose(worths["before_min"][:2], [0, 100])
    np.testing.assert_allclose(sorted(seen["rate"]), [(105 / 120) / (945 / 210), 1, 1], rtol=1e-6)


def test_a_price_is_told_how_long_the_energy_lasts_and_what_it_sheds():
    loads = [load(1, 50, "critical"), load(2, 150)]
    battery = store("battery", 1, 400, soc_initial=1, soc_min=0, soc_max=1)
    case = tiny([line(0, 1), line(1, 2)], loads=loads, storage=[battery], **with_crews(3, {"0-1": 600}))
    seen, _ = first_question(case, "prices")
    assert set(seen["draw"]) == {1.0, 0.25}
    np.testing.assert_allclose(seen["lasts"][[0, -1]], [120 / (120 + 240), 480 / (480 + 240)], rtol=1e-6)
    # Spent at once, it leaves the critical load dark for two of the four hours.
    case = load_case(case, {"forecast.load_error": 0, "costs.drop_per_kw": 0, "costs.travel_per_h": 0})
    spent = cost_of(case, Scorer(linear_weights(prices={"price": -1}), case))
    kept = cost_of(case, Scorer(linear_weights(prices={"price": 1}), case))
    assert spent - kept == pytest.approx((2 * 500 + 2 * 150) - 4 * 150, rel=1e-3)


def test_each_order_of_two_repairs_costs_what_a_hand_calculation_gives():
    case = fork()
    assert cost_of(case, Scorer(linear_weights(crews={"rate": 1}), case)) == pytest.approx(500 + 100)
    assert cost_of(case, Scorer(linear_weights(crews={"drive": -1}), case)) == pytest.approx(500 + 400)


def test_a_crew_is_asked_again_only_where_there_is_news():
    for case, leaves in ((hidden_fork(), True), (fork(), False)):
        view = Simulation(case).view()
        worse, better = np.flatnonzero(view.state.faults["open"])
        view.state.crews["fault"] = worse
        command = Scorer(linear_weights(crews={"rate": 1}, jobs={"rate": 1}), case)(view)
        assert command.crews[0] == (better if leaves else worse)


CASES = ["ieee33", "ieee33-schedule", "rural59-mobile", "tpc84-substation", "tpc84-storm", "tpc84-hurricane"]


@pytest.mark.parametrize("name", CASES)
def test_any_weights_give_commands_that_are_obeyed_and_depend_on_the_view_alone(name):
    simulation = Simulation(name, 100)
    scorer = Scorer(random_weights(len(name)), simulation.case)
    history = []
    while not simulation.done:
        view = simulation.view()
        command = scorer(view)
        assert_same(view.state, simulation.state)
        report = simulation.step(command)
        assert [report[reason] for reason in ("loop", "fault", "no_switch", "operation_limit", "busy")] == [0] * 5
        history.append((view, command))
    twin = pickle.loads(pickle.dumps(scorer))
    for view, command in history[::-3]:
        assert_same(twin(view), command)


@pytest.mark.parametrize("name", ["ieee33-storm", "ieee33-hurricane"])
def test_a_rehearsal_costs_what_the_episode_does_with_or_without_a_script(name):
    weights = linear_weights(crews={"rate": 1}, jobs={"rate": 1, "tree_wait": -1})
    simulation = Simulation(name)
    rehearsal = Rehearsal(simulation.world, weights)
    for seed in range(100, 103):
        start(rehearsal, simulation, seed)
        opening = rehearsal.memory.copy()
        scorer = Scorer(weights, simulation.case)
        commands = []
        cost = 0.0
        while not simulation.done:
            commands.append(scorer(simulation.view()))
            cost += simulation.step(commands[-1])["cost"]
        assert rehearsal.play_on() == pytest.approx(cost, rel=1e-3)
        rehearsal.memory[:] = opening
        assert rehearsal.play_on(script=np.array([each.crews for each in commands])) == pytest.approx(cost, rel=1e-3)


def test_a_forced_answer_holds_for_one_question_of_one_step():
    _, rehearsal = first_question(fork(), "crews", linear_weights(crews={"rate": 1}))
    assert rehearsal.question(0).kind == CREWS
    other = 1 - rehearsal.question(0).chosen
    simulation = Simulation(fork())
    for forced, cost in (({0: other}, 900), (None, 600)):
        start(rehearsal, simulation, 0)
        assert rehearsal.play_on(forced) == pytest.approx(cost)


def test_a_move_is_not_taken_back_in_its_own_step():
    """The network never stops by itself, and the tie leads to no load, so opening it again would save its cost."""
    case = tiny([line(0, 1), line(1, 2, normally_open=True)], settings={"costs.per_switch_operation": 5})
    _, rehearsal = first_question(case, "switches", linear_weights(switches={"is_stop": -1}))
    assert rehearsal.n_questions == 1
    assert rehearsal.pad.closed.tolist() == [True, True]


def test_with_phases_a_move_has_the_simulators_gain_and_the_shipped_agent_restores_load():
    """The tie sw8 has one phase, so it restores only some of what lies beyond the fault. It runs as plain Python."""
    code = """
import pytest
from adn_env import Simulation
from agents import load_agent
from agents.agent import SHIPPED_FILE
from agents.scorer.rehearsal import Rehearsal
from tests.scorers import linear_weights

simulation = Simulation("ieee123-storm", faults=["86-87"])
view = simulation.view()
rehearsal = Rehearsal(simulation.world, linear_weights(switches={"is_stop": 1}))
rehearsal.take_state(view.state)
rehearsal.decide()
tie = simulation.case.position("lines", "sw8")
(gain,) = [option.gain for option in rehearsal.pad.options if (option.to_close, option.to_open) == (tie, -1)]
held = rehearsal.pad.command
closed = held._replace(switches=held.switches.copy())
closed.switches[tie] = 1
before, after = (Simulation("ieee123-storm", faults=["86-87"]).step(command) for command in (held, closed))
assert 0 < after["unserved"] < before["unserved"]
assert gain == pytest.approx(before["unserved"] + before["energy"] - after["unserved"] - after["energy"], rel=0.02)

simulation = Simulation("ieee123-storm", faults=["76-86"])
dark = (~simulation.state.buses["energized"]).sum()
report = simulation.step(load_agent(SHIPPED_FILE, simulation.case)(simulation.view()))
assert report["loop"] == report["fault"] == 0
assert (~simulation.state.buses["energized"]).sum() < dark
assert (simulation.state.crews["fault"] >= 0).sum() == 1
"""
    subprocess.run([sys.executable, "-c", code], env={**os.environ, "NUMBA_DISABLE_JIT": "1"}, check=True)
