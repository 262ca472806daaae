import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import Simulation, builtin_cases, load_case
from adn_env.envs.coding import Coding
from adn_env.grid import simplex
from adn_env.grid.highs import solve_on_highs
from adn_env.grid.projection import begin, open_island, review
from experiments.safety import SafetyCheck, stress, stress_action
from tests.helpers import by_id, line, load, tiny

CASES = {name: load_case(name) for name in ("ieee33-storm", "tpc84-storm", "rural59-mobile")}
N_STYLES = 5  # of wild action
MOSTLY_WHOLE = 3  # the style that leaves most of the network in one piece


def wandered(name, seed):
    """A simulation up to six wild steps in, and a wild command."""
    simulation = Simulation(CASES[name], seed)
    coding = Coding(CASES[name])
    rng = np.random.default_rng(seed)

    def wild_command(style):
        return coding.command(simulation.state, stress_action(rng, coding, style))

    for _ in range(seed % 7):
        simulation.step(wild_command(MOSTLY_WHOLE))
    return simulation, wild_command(seed % N_STYLES)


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
    snapshot[table][position].update(change)
    assert any(complaint in problem for problem in check.violations(snapshot))


@given(st.sampled_from(list(CASES)), st.integers(0, 10**6))
def test_a_projected_command_is_obeyed(name, seed):
    simulation, command = wandered(name, seed)
    once = simulation.view().project(command)
    twice = simulation.view().project(once)
    for field in once._fields:
        tolerance = 5e-3 if field in ("p_kw", "q_kvar") else 1e-6
        np.testing.assert_allclose(getattr(once, field), getattr(twice, field), atol=tolerance, err_msg=field)


def solve_on_both(work):
    """Solve the island's LP with the compiled simplex, and check it against HiGHS on a copy."""
    twin = copy.deepcopy(work)
    status = simplex.solve(work)
    assert solve_on_highs(twin) == status
    if status == simplex.OPTIMAL:
        n_columns = work.island[0].n_columns
        columns = work.columns[:n_columns]
        optimum = columns["cost"] @ twin.columns["x"][:n_columns]
        assert columns["cost"] @ columns["x"] == pytest.approx(optimum, rel=1e-6, abs=1e-2)
    return status


@given(st.sampled_from(list(CASES)), st.integers(0, 10**6))
def test_the_compiled_simplex_finds_the_optimum_of_highs(name, seed):
    simulation, command = wandered(name, seed)
    arguments = (simulation.world, simulation.state, command, simulation.operation, simulation.work)
    begin(*arguments)
    while open_island(*arguments):
        settled = False
        while not settled:
            status = solve_on_both(simulation.work)
            settled = review(*arguments, status)


def test_the_cheap_load_is_shed_first():
    lines = [line(0, 1, rating_kva=150), line(1, 2)]
    simulation = Simulation(tiny(lines, loads=[load(1, 100), load(2, 100, "critical")]))
    simulation.step(simulation.view().command())
    assert [row["share"] for row in simulation.snapshot()["loads"]] == pytest.approx([0.5, 1], abs=0.01)


def test_load_is_shed_just_to_the_ac_voltage_limit():
    simulation = Simulation(tiny([line(0, 1, 10)], loads=[load(1, 2000)]))
    simulation.step(simulation.view().command())
    # At 9 kV from 10 kV, over 10 + 10j ohms: (r^2 + x^2) P^2 + 2 r u P + u^2 - u_root u = 0, with u in kV^2.
    p_mw = max(np.roots([200, 2 * 10 * 81, 81**2 - 100 * 81]))
    assert by_id(simulation.snapshot(), "buses")["1"]["served_kw"] == pytest.approx(1000 * p_mw, rel=1e-4)
