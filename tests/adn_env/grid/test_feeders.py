"""The simulator by feeders, against the whole projection and the safety check."""

import gymnasium
import numpy as np
import pytest

from adn_env import Simulation
from adn_env.core import records as r
from adn_env.core.workspace import new_workspace
from adn_env.grid import feeders
from adn_env.grid.projection import project
from adn_env.planning import synthetic_feeder
from adn_env.sim.costs import charge_operation
from baselines import Random
from experiments.episode import play


@pytest.fixture
def case(monkeypatch):
    """Four feeders, which here count as a large network."""
    monkeypatch.setattr(feeders, "MANY_BUSES", 100)
    return synthetic_feeder(132)


def test_wild_commands_are_projected_as_they_are_whole(case):
    simulation = Simulation(case, 100)
    world = simulation.world
    assert feeders.goes_by_feeders(world)
    policy = Random(0)
    whole = r.empty_operation(world)
    by_feeders = r.empty_operation(world)
    work = new_workspace(world)
    n_by_feeders = 0
    while not simulation.done:
        command = policy(simulation.view())
        command.switches[:] = np.abs(command.switches)  # or most of the network would be dark
        project(world, simulation.state, command, whole, work)
        if feeders.project_by_feeders(world, simulation.state, command, by_feeders, work):
            n_by_feeders += 1
            costs = [charge_operation(world, simulation.state, operation) for operation in (whole, by_feeders)]
            assert costs[1] == pytest.approx(costs[0], rel=1e-4, abs=0.01)
            np.testing.assert_allclose(by_feeders.buses["v_pu"], whole.buses["v_pu"], atol=1e-4)
        simulation.step(command)
    assert n_by_feeders > 24


def test_no_limit_is_broken(case):
    assert play(case, Random(1), 101).row["violations"] == 0


def test_a_set_point_for_the_substation_needs_the_whole_network(case):
    simulation = Simulation(case, 100)
    command = simulation.view().command()
    arguments = (simulation.world, simulation.state, command, simulation.operation, simulation.work)
    assert feeders.project_by_feeders(*arguments)
    command.p_kw[0] = 1000
    assert not feeders.project_by_feeders(*arguments)


def test_a_batch_plays_the_same_episodes_as_one_environment(case):
    single = gymnasium.make("adn_env:ADNRestoration-v0", case=case)
    batch = gymnasium.make_vec("adn_env:ADNRestoration-v0", num_envs=2, case=case)
    np.testing.assert_array_equal(batch.reset(seed=100)[0][0], single.reset(seed=100)[0])
    batch.action_space.seed(0)
    for _ in range(5):
        actions = batch.action_space.sample()
        np.testing.assert_array_equal(batch.step(actions)[0][0], single.step(actions[0])[0])
