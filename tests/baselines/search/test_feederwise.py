"""The projection by feeders against the simulator's own, and the search that uses it against the whole one."""

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.planning import new_feeds, synthetic_feeder
from baselines import Greedy
from baselines.search.bench import running_cost
from baselines.search.kernels import improve_topology
from baselines.search.screen import UNSCREENED
from baselines.search.topology import LARGE_BUSES, TopologySearch, as_wishes, new_bench
from tests.baselines.random_cases import random_case
from tests.helpers import cost_of, line, load, tiny


def both_ways(view, closed):
    """The benches after `closed` is projected whole and by feeders, and the two costs."""
    whole = new_bench(view.world, UNSCREENED)
    by_feeders = new_bench(view.world)._replace(feeds=new_feeds(view.world, is_wanted=True))
    costs = []
    for bench in (whole, by_feeders):
        bench.command.switches[:] = as_wishes(closed)
        costs.append(running_cost(TopologySearch(view.world).now, view.state, bench))
    return whole, by_feeders, costs


def test_feeders_alone_cost_what_the_whole_network_does():
    n_by_feeders = 0
    for seed in range(150):
        view = Simulation(random_case(seed), seed).view()
        closed = np.random.default_rng(seed).random(len(view.world.lines)) < 0.8
        whole, by_feeders, costs = both_ways(view, closed)
        assert costs[1] == pytest.approx(costs[0], rel=1e-4, abs=0.01), seed
        np.testing.assert_array_equal(by_feeders.operation.lines["closed"], whole.operation.lines["closed"])
        np.testing.assert_array_equal(by_feeders.operation.buses["island"], whole.operation.buses["island"])
        n_by_feeders += by_feeders.feeds.in_use[0]
    assert n_by_feeders > 50


@pytest.mark.parametrize(("rating_kva", "is_by_feeders", "cost"), [(1000, True, 0), (500, False, 100)])
def test_a_substation_that_is_too_small_for_all_its_feeders_is_projected_whole(rating_kva, is_by_feeders, cost):
    case = tiny(
        [line(0, 1), line(0, 2)],
        loads=[load(1, 300, q_kvar=0), load(2, 300, "critical", q_kvar=0)],
        substations=[{"id": "grid", "bus": 0, "rating_kva": rating_kva}],
    )
    _, by_feeders, costs = both_ways(Simulation(case).view(), np.ones(2, bool))
    assert by_feeders.feeds.in_use[0] == is_by_feeders
    assert costs[1] == pytest.approx(cost, abs=0.1)


@pytest.mark.parametrize("seed", range(100, 104))
def test_a_search_that_projects_only_what_changed_returns_the_whole_cost(seed):
    view = Simulation(synthetic_feeder(2 * LARGE_BUSES, seed), seed).view()
    search = TopologySearch(view.world)
    closed = view.state.lines["closed"].copy()
    score = improve_topology(search.now, view.state, search.bench, closed, 1.0, search.max_trials, 2)
    assert search.bench.feeds.in_use[0]
    assert (closed != view.state.lines["closed"]).any()

    whole, _, costs = both_ways(view, closed)
    report = whole.operation.report[0]
    assert score == pytest.approx(costs[0] + report.dropped + report.switching, rel=1e-3)


def test_greedy_is_as_good_with_the_screen_on_a_large_feeder(monkeypatch):
    case = synthetic_feeder(LARGE_BUSES)
    screened = cost_of(case, Greedy(), seed=100)
    monkeypatch.setattr("baselines.search.topology.LARGE_BUSES", LARGE_BUSES + 1)
    assert screened <= 1.001 * cost_of(case, Greedy(), seed=100)
