"""The dispatch LP with phases, on seeded random feeders."""

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.grid import simplex
from adn_env.grid.highs import solve_on_highs
from adn_env.grid.projection import begin, open_island
from adn_env.grid.rounds import review
from adn_env.grid.rows import evaluate_columns
from adn_env.planning import Coding
from experiments.safety.wild_play import Style, stress_action
from tests.phases import random_feeder


def wild_steps(seed):
    """A random feeder's simulation, and a wild command for each step. The caller takes the step."""
    case = random_feeder(seed, steps=6)
    simulation = Simulation(case, seed)
    coding = Coding(case)
    rng = np.random.default_rng(seed)
    while not simulation.done:
        yield simulation, coding.command(simulation.state, stress_action(rng, coding, Style.CALM))


def watched_lps(seed):
    """The Workspace, each time that an LP with the network's limits has just been solved."""
    for simulation, command in wild_steps(seed):
        arguments = (simulation.world, simulation.state, command, simulation.operation, simulation.work)
        begin(*arguments)
        while open_island(*arguments):
            settled = False
            while not settled:
                status = simplex.solve(simulation.work)
                if status == simplex.OPTIMAL and simulation.work.phases.island[0].is_watched:
                    yield simulation.work
                settled = review(*arguments, status)
        simulation.step(command)


def test_the_simplex_finds_the_optimum_that_highs_does():
    n_compared = 0
    for seed in range(8):
        for work in watched_lps(seed):
            columns = work.columns[: work.island[0].n_columns]
            own_x = columns["x"].copy()
            assert solve_on_highs(work) == simplex.OPTIMAL
            assert columns["cost"] @ own_x == pytest.approx(columns["cost"] @ columns["x"], rel=1e-4, abs=0.02)
            columns["x"] = own_x
            evaluate_columns(work)
            n_compared += 1
    assert n_compared > 50


def test_a_projected_command_is_obeyed_and_ends_on_the_same_taps_unless_they_hunted():
    n_obeyed = 0
    for seed in range(8):
        for simulation, wild in wild_steps(seed):
            safe = simulation.view().project(wild)
            twin = simulation.copy()
            twin.step(wild)
            simulation.step(safe)
            if np.allclose(simulation.operation.taps, twin.operation.taps):
                assert simulation.operation.loads["share"] == pytest.approx(safe.load_share, abs=1e-4)
                assert simulation.operation.units["p_kw"] == pytest.approx(safe.p_kw, abs=0.1)
                n_obeyed += 1
    assert n_obeyed >= 45  # of 48
