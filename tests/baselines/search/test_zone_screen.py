"""Branch exchange on cases with phases."""

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.planning import records as r
from baselines import Mpc, make_planner
from baselines.search import topology
from baselines.search.kernels import running_cost
from baselines.search.routes import RATION_H
from baselines.search.topology import OutageCosts, TopologySearch, as_wishes, open_bits
from baselines.search.zones import survey_zones, unlimited_cost
from tests.helpers import cost_of, line, load, tiny, with_crews
from tests.phases import random_feeder


def two_ties(**settings):
    """Bus 1 can be fed again on one phase, by the first tie, or on all three."""
    phases = {0: "abc", 1: "abc", 2: "a", 3: "abc"}
    return tiny(
        [line(0, 1), line(0, 2), line(0, 3), line(2, 1, normally_open=True), line(3, 1, normally_open=True)],
        buses=[{"id": bus, "base_kv": 10, "phases": own} for bus, own in phases.items()],
        loads=[load(1, 10, id=phase, connection=phase) for phase in "abc"],
        **settings,
    )


def test_the_zones_cost_what_the_projection_does_where_no_limit_binds():
    for seed in range(6):
        simulation = Simulation("ieee123-storm", seed)
        simulation.state.units["wait_steps"] = 1  # islands are only estimated
        simulation.state.units["wait_steps"][0] = 0
        world = simulation.world
        search = TopologySearch(world)
        closed = simulation.state.lines["closed"].copy()
        closed[simulation.case.position("lines", "sw8")] = True
        search.bench.command.switches[:] = as_wishes(closed)
        projected = running_cost(search.now, simulation.state, search.bench)
        operation = search.bench.operation
        zones = search.bench.zones
        survey_zones(world, operation, np.zeros(len(world.units)), zones.graph, zones.step)
        estimated = unlimited_cost(zones.graph, zones.step, 0.25, operation.lines["closed"].copy(), zones.trees)
        assert projected > 0
        assert estimated == pytest.approx(projected)


def test_a_full_tie_replaces_one_with_a_single_phase():
    simulation = Simulation(two_ties(faults=[{"element": "0-1"}]))
    simulation.step(simulation.view().command(close=["2-1"]))
    closed = TopologySearch(simulation.world, shortlist=3).best(simulation.state)
    assert closed.tolist() == [False, True, True, False, True]


def test_the_screen_loses_little_against_trying_every_move():
    costs = np.zeros(2)
    for seed in range(12):
        simulation = Simulation(random_feeder(seed), seed)
        for index, shortlist in enumerate((0, 3)):
            search = TopologySearch(simulation.world, shortlist)
            search.bench.command.switches[:] = as_wishes(search.best(simulation.state))
            costs[index] += running_cost(search.now, simulation.state, search.bench)
    assert 0 < costs[1] <= 1.02 * costs[0]


def test_sets_of_faults_share_an_outage_cost_only_where_it_is_the_same():
    view = Simulation("ieee123-storm", seed=2).view()
    shared = OutageCosts(view, view.forecast(), RATION_H, thorough=False)
    all_bits = open_bits(view)
    for bits in np.random.default_rng(0).integers(all_bits + 1, size=40).tolist():
        alone = OutageCosts(view, view.forecast(), RATION_H, thorough=False)
        assert shared(bits) == pytest.approx(alone(bits))
    assert len(shared._by_reach) < len(shared.known)


@pytest.mark.parametrize("policy", ["greedy", "rollout(futures=2)", "mpc(futures=2)"])
def test_planners_restore_all_three_phases(policy):
    case = two_ties(faults=[{"element": "0-1", "repaired_at_min": 120}])
    assert cost_of(case, lambda view: r.hold_command(view.world)) == pytest.approx(60)
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("policy", ["greedy", "mpc", "rollout", "oracle"])
def test_on_a_vast_network_a_small_spur_is_closed_and_no_model_is_solved(policy, monkeypatch):
    monkeypatch.setattr(topology, "VAST_BUSES", 0)
    monkeypatch.setattr(Mpc, "solved", None)
    case = tiny(
        [line(0, 1), line(0, 2)],
        steps=8,
        settings={"costs.per_switch_operation": 3},
        buses=[{"id": bus, "base_kv": 10, "phases": "abc", "x_km": bus, "y_km": bus % 2} for bus in range(3)],
        loads=[load(1, 1), load(2, 50)],
        **with_crews(3, {"0-1": 45}),
    )
    planner = make_planner(policy, case)
    assert cost_of(case, planner) == pytest.approx(1 + 3)  # dark for the hour of its repair, and then closed
    assert getattr(planner, "plan", None) is None
