import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import Simulation, builtin_cases, load_case
from adn_env.core import records as r
from adn_env.envs.coding import Coding
from adn_env.grid import simplex
from adn_env.grid.highs import solve_on_highs
from adn_env.grid.projection import begin, open_island, review
from experiments.safety import SafetyCheck, stress, stress_action
from tests.helpers import by_id, line, load, tiny

CASES = {name: load_case(name) for name in ("ieee33-storm", "tpc84-storm", "rural59-mobile")}


def wandered(name, seed):
    """A simulation some wild steps in, and a wild command."""
    simulation, coding, rng = Simulation(CASES[name], seed), Coding(CASES[name]), np.random.default_rng(seed)
    for _ in range(seed % 7):
        simulation.step(coding.command(simulation.state, stress_action(rng, coding, 3)))
    return simulation, coding.command(simulation.state, stress_action(rng, coding, seed % 5))


@pytest.mark.parametrize("name", builtin_cases())
def test_wild_actions_break_no_limit(name):
    assert [problem for step in stress(load_case(name), 240) for problem in step] == []


@pytest.mark.parametrize(
    ("table", "position", "change", "complaint"),
    [
        ("lines", 36, {"closed": True}, "closes a loop"),
        ("lines", 17, {"closed": True}, "faulty line 18 is closed"),
        ("buses", 5, {"v_pu": 0.9}, "is at 0.9 pu"),
        ("buses", 0, {"p_kw": 1.0}, "out of balance"),
        ("units", 8, {"energy_kwh": 100.0}, "energy balance"),
    ],
)
def test_the_safety_check_can_fail(table, position, change, complaint):
    simulation = Simulation("ieee33-storm", faults=["18"])
    check = SafetyCheck(simulation.case, simulation.snapshot())
    simulation.step(simulation.view().command())
    snapshot = simulation.snapshot()
    snapshot[table][position] |= change
    assert any(complaint in problem for problem in check.violations(snapshot))


@given(st.sampled_from(list(CASES)), st.integers(0, 10**6))
def test_a_projected_command_is_obeyed(name, seed):
    simulation, command = wandered(name, seed)
    once = simulation.view().project(command)
    for field, first, second in zip(once._fields, once, simulation.view().project(once), strict=True):
        np.testing.assert_allclose(first, second, atol=5e-3 if field in ("p_kw", "q_kvar") else 1e-6, err_msg=field)


@given(st.sampled_from(list(CASES)), st.integers(0, 10**6))
def test_the_compiled_simplex_finds_the_optimum_of_highs(name, seed):
    simulation, command = wandered(name, seed)
    work = simulation.work
    arguments = simulation.world, simulation.state, command, simulation.operation, work
    begin(*arguments)
    while open_island(*arguments):
        status = None
        while status is None or not review(*arguments, status):
            columns, twin = work.columns[: work.island[0].n_columns], work._make(array.copy() for array in work)
            status = simplex.solve(work)
            assert solve_on_highs(twin) == status
            if status == simplex.OPTIMAL:
                optimum = columns["cost"] @ twin.columns["x"][: len(columns)]
                assert columns["cost"] @ columns["x"] == pytest.approx(optimum, rel=1e-6, abs=1e-2)


RING = [(0, 1), (1, 2), (2, 3), (4, 5), (3, 4), (0, 2), (1, 4), (3, 5)]


@given(st.lists(st.integers(-9, 9).filter(bool), min_size=8, max_size=8), st.sampled_from(RING))
def test_the_topology_is_the_best_forest(tenths, broken):
    lines = [line(*ends, normally_open=at > 3) for at, ends in enumerate(RING)]
    sources = [{"id": "a", "bus": 0}, {"id": "b", "bus": 5}]
    view = Simulation(tiny(lines, substations=sources, faults=[{"element": "{}-{}".format(*broken)}])).view()
    wishes = np.array(tenths) / 10

    def is_allowed(closed):
        chosen = list(itertools.compress(RING, closed))
        return broken not in chosen and nx.is_forest(nx.MultiGraph([(0, 5), *chosen]))

    closed = view.project(view.command()._replace(switches=wishes)).switches > 0
    assert is_allowed(closed)
    assert wishes @ closed == pytest.approx(
        max(wishes @ each for each in itertools.product((0, 1), repeat=8) if is_allowed(each))
    )


def test_the_cheap_load_is_shed_first():
    simulation = Simulation(
        tiny([line(0, 1, rating_kva=150), line(1, 2)], loads=[load(1, 100), load(2, 100, "critical")])
    )
    simulation.step(simulation.view().command())
    assert [row["share"] for row in simulation.snapshot()["loads"]] == pytest.approx([0.5, 1], abs=0.01)


def test_load_is_shed_just_to_the_ac_voltage_limit():
    simulation = Simulation(tiny([line(0, 1, 10)], loads=[load(1, 2000)]))
    simulation.step(simulation.view().command())
    p_mw = max(np.roots([200, 2 * 10 * 81, 81**2 - 100 * 81]))  # at 9 kV from 10 kV, over 10 + 10j ohms
    assert by_id(simulation.snapshot(), "buses")["1"]["served_kw"] == pytest.approx(1000 * p_mw, rel=1e-4)


def test_refusals_give_their_reason():
    lines = [line(0, 1, switch="none"), line(1, 2), line(0, 2, normally_open=True), line(2, 3)]
    simulation = Simulation(tiny(lines, faults=[{"element": "2-3"}]))
    report = simulation.step(simulation.view().command(open=["0-1"], close=["1-2", "0-2", "2-3"]))
    assert [row["corrected"] for row in simulation.snapshot()["lines"]] == ["no_switch", None, "loop", "fault"]
    assert sum(report[reason] for reason in r.REASONS) == report["correction_size"] == 3
