"""Agents on cases with patrols, trees, kinds of crew and debris."""

import sys

import numpy as np
import pytest

from adn_env import ADNRestorationEnv, InputError, Simulation, load_case
from adn_env.planning import records as r
from agents import Agent, load_agent, load_settings, train
from agents.agent import GRAPH_FILE, load_policy
from agents.encoding import encode
from experiments import cli
from tests.helpers import cost_of
from tests.hurricanes import chain

REASON = "the graph network cannot play ieee33-hurricane, which has patrols, trees, kinds of crew"


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        ("run ieee33-hurricane --policy GRAPH", "graph.npz: "),
        ("compare ieee33-hurricane --policies hold,GRAPH --seeds 0 --out run", "graph.npz: "),
        ("train ieee33-hurricane --out run", ""),
    ],
)
def test_the_graph_network_refuses_before_anything_is_written(tmp_path, monkeypatch, capsys, arguments, start):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["adn", *(word.replace("GRAPH", str(GRAPH_FILE)) for word in arguments.split())])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    message = capsys.readouterr().err
    assert start + REASON in message
    assert "options" not in message
    assert not list(tmp_path.iterdir())


def test_a_graph_policy_of_another_case_gives_the_same_reason():
    policy = load_policy(GRAPH_FILE, load_case("ieee33-storm"))
    with pytest.raises(InputError, match=REASON):
        Agent(policy, load_case("ieee33-hurricane"))


def test_the_graph_agent_plays_a_case_with_only_debris():
    clear = load_case("ieee33-storm")
    harmless = load_case(clear, {"debris.per_fault": 0})
    assert cost_of(harmless, load_agent(GRAPH_FILE, harmless), 100) == pytest.approx(
        cost_of(clear, load_agent(GRAPH_FILE, clear), 100)
    )
    blocked = load_case(clear, {"debris.per_fault": 0.5})
    assert Simulation(blocked, 100).state.debris["closes"].any()
    held = cost_of(blocked, lambda view: r.hold_command(view.world), 100)
    assert cost_of(blocked, load_agent(GRAPH_FILE, blocked), 100) < held


def test_an_mlp_trains_and_plays_as_it_was_validated(tmp_path):
    case = chain(("line", "tree", "patrol"), settings={"trees.share": 0.5, "debris.per_fault": 0.5})
    settings = load_settings(network="mlp", width=8, steps=32, num_envs=4, validation_episodes=1)
    curve = train(case, tmp_path, settings)
    assert [row["steps"] for row in curve] == [0, 32]
    assert cost_of(case, load_agent(tmp_path, case), 100) == pytest.approx(min(row["validation_cost"] for row in curve))


def test_encoded_orders_move_each_kind_of_crew_as_the_orders_do():
    env = ADNRestorationEnv("ieee33-hurricane")
    env.reset(seed=100)
    ordered = Simulation(env.case, 100)
    numbers = np.random.default_rng(0)
    kinds_taken = set()
    while not ordered.done:
        faults = ordered.state.faults
        command = r.hold_command(ordered.world)
        crew = numbers.integers(len(command.crews))
        own_jobs = np.flatnonzero(faults["open"] & (faults["skill"] == ordered.state.crews[crew].kind))
        command.crews[crew] = numbers.choice(own_jobs) if len(own_jobs) else numbers.integers(len(faults))
        env.step(encode(env.coding, env.view(), command))
        ordered.step(command)
        np.testing.assert_array_equal(env.simulation.state.crews, ordered.state.crews)
        np.testing.assert_array_equal(env.simulation.state.lines["closed"], ordered.state.lines["closed"])
        if ordered.state.crews[crew].fault == command.crews[crew] != r.NONE:
            kinds_taken.add(faults[command.crews[crew]].kind)
    assert kinds_taken == {r.PATROL, r.TREE_CLEARING, r.LINE_FAULT}
