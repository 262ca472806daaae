"""Polishing a play, against hand calculations."""

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.planning import play_steps
from baselines import Greedy, Random
from baselines.hindsight.polish import polished
from tests.helpers import cost_of, line, load, store, tiny, with_crews


def commands_of(case, policy):
    return [step.command for step in play_steps(Simulation(case), policy)]


def replayed(case, play):
    return cost_of(case, lambda view: play.commands[view.step])


def test_operations_that_gain_nothing_are_left_out():
    lines = [line(0, 1), line(0, 2), line(1, 2, normally_open=True)]
    case = tiny(lines, 4, {"costs.per_switch_operation": 5}, loads=[load(1, 100), load(2, 100)])

    def restless(view):
        return view.command(close=["1-2"], open=["0-2"]) if view.step % 2 else view.command(close=["0-2"], open=["1-2"])

    assert cost_of(case, restless) == 30
    assert polished(Simulation(case), commands_of(case, restless), max_steps=10_000).cost == 0


def test_stored_energy_is_kept_for_the_critical_load():
    loads = [load(1, 100), load(2, 100, "critical")]
    case = tiny([line(0, 1), line(1, 2)], loads=loads, storage=[store("s", 2, 400)], faults=[{"element": "0-1"}])
    commands = commands_of(case, Greedy())
    assert polished(Simulation(case), commands, max_steps=0).cost == pytest.approx(2200, abs=2)
    assert polished(Simulation(case), commands, max_steps=10_000).cost == pytest.approx(400, abs=2)


@pytest.mark.parametrize("seed", range(5))
def test_a_polished_play_costs_what_it_says_and_no_more_than_before(seed):
    lines = [line(0, 1, 3), line(1, 2, 3, switch="manual"), line(0, 3, 3), line(3, 2, 6, normally_open=True)]
    loads = [load(bus, p_kw) for bus, p_kw in enumerate(np.random.default_rng(seed).integers(50, 400, 3).tolist(), 1)]
    settings = {"costs.per_switch_operation": 2, "switching.manual_min": 60}
    case = tiny(lines, 6, settings, loads=loads, storage=[store("s", 2, 300)], **with_crews(4, {"0-1": 150}))
    play = polished(Simulation(case), commands_of(case, Random(seed)), max_steps=3000)
    assert replayed(case, play) == play.cost < cost_of(case, Random(seed))
