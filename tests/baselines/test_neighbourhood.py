"""MILPs near an incumbent that is wrong, against brute force in the simulator."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from adn_env import InputError, Simulation
from adn_env.core import records as r
from baselines import Greedy, Mpc, make_planner
from baselines.model.solve import Solver
from baselines.neighbourhood import improved_plan
from baselines.planner import priced_plan
from baselines.search.routes import RouteSearch
from baselines.search.timeline import ScheduleSearch
from tests.helpers import cost_of, line, load, tiny, with_crews

SOLVERS = ["highs", "scip"]


def incumbent_of(case, routes):
    """The restricted Frame of these routes, and their Durations."""
    view = Simulation(case).view()
    planner = Mpc()
    durations = planner.durations(view)
    repaired_steps = RouteSearch(view, view.forecast(), durations).repaired_steps(routes)
    return planner.frame_for(view, view.forecast(), repaired_steps), durations


def on_routes(routes, policy):
    def play(view):
        orders = [next((slot for slot in route if slot in view.repairable), r.WAIT) for route in routes]
        return policy(view)._replace(crews=np.array(orders))

    return play


@pytest.fixture(scope="module")
def three_repairs():
    lines = [line(0, 1), line(1, 2), line(2, 3), line(0, 4), line(3, 4, normally_open=True)]
    loads = [load(1, 300), load(2, 200, "critical"), load(3, 400), load(4, 300)]
    settings = {"costs.per_switch_operation": 1, "costs.travel_per_h": 30}
    return tiny(lines, 7, settings, loads=loads, **with_crews(5, {"0-1": 170, "2-3": 50, "0-4": 100}))


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_worst_repair_order_becomes_the_best(three_repairs, solver):
    costs = {
        (order,): cost_of(three_repairs, on_routes([order], Greedy())) for order in itertools.permutations(range(3))
    }
    worst = max(costs, key=costs.get)
    least = min(costs.values())
    assert costs[worst] > 1.2 * least

    frame, durations = incumbent_of(three_repairs, worst)
    plan, routes = improved_plan(frame, worst, durations, Solver(solver, node_limit=200), rivals=list(costs))
    assert costs[routes] == pytest.approx(least)
    assert cost_of(three_repairs, on_routes(routes, plan.by_prices)) == pytest.approx(least, abs=1.01)
    assert plan.cost == pytest.approx(least, abs=1.01)
    assert plan.fixed[-1] == "the repairs, but for a choice among 6 sets of routes"


def test_one_node_is_enough_to_keep_any_incumbent(three_repairs):
    every = [(order,) for order in itertools.permutations(range(3))]
    for routes in every:
        frame, durations = incumbent_of(three_repairs, routes)
        alone, same = improved_plan(frame, routes, durations, Solver(), open_points=0)
        plan, _ = improved_plan(frame, routes, durations, Solver(node_limit=1, lean=True), rivals=every)
        assert same == routes
        assert plan.cost <= alone.cost + 1e-6
        assert "choice among" in plan.fixed[-1]


def two_feeders():
    """Two feeders of 250 kVA meet at an open point. With 1-2 open and not 2-3, both could carry all their load."""
    lines = [line(0, 1, rating_kva=250), line(1, 2), line(2, 3, normally_open=True), line(0, 3, rating_kva=250)]
    loads = [load(1, 200), load(2, 150), load(3, 50)]
    return tiny(lines, 2, {"costs.per_switch_operation": 1}, loads=loads)


def least_cost_of_one_topology(case):
    def holding(wishes):
        return lambda view: view.command()._replace(switches=np.array(wishes))

    return min(cost_of(case, holding(wishes)) for wishes in itertools.product((-1.0, 1.0), repeat=len(case.lines)))


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_open_point_next_to_lost_load_is_moved(solver):
    case = two_feeders()
    view = Simulation(case).view()
    frame = Mpc().frame_for(view, view.forecast(), [])
    frame = replace(frame, closed=np.tile(view.state.lines["closed"].astype(int), (len(frame.closed), 1)))
    assert priced_plan(frame, Solver()).cost > 200

    plan, _ = improved_plan(frame, (), Mpc().durations(view), Solver(solver, node_limit=50))
    assert cost_of(case, plan.by_prices) == pytest.approx(least_cost_of_one_topology(case))
    assert plan.fixed == ("1 of 4 switches",)


@pytest.fixture
def search_that_changes_nothing(monkeypatch):
    def as_it_is(search, max_stages, times):
        return np.tile(search.view.state.lines["closed"], (search.view.steps_left, 1))

    monkeypatch.setattr(ScheduleSearch, "timeline", as_it_is)


@pytest.mark.usefixtures("search_that_changes_nothing")
@pytest.mark.parametrize("name", ["static", "multistep", "dynamic", "robust"])
def test_misocp_planners_mend_what_local_search_missed(name):
    case = two_feeders()
    planner = make_planner(f"{name}(restricted=true)", case)
    assert cost_of(case, planner) == pytest.approx(least_cost_of_one_topology(case), abs=0.01)
    assert planner.facts()["plan_fixed"] == "4 of 4 switches"
    assert cost_of(case, make_planner(f"{name}(restricted=true, open_points=0)", case)) > 200


@pytest.mark.usefixtures("search_that_changes_nothing")
def test_a_gain_that_whole_breakers_undo_is_not_taken():
    """On the other feeder, 90 kW of bus 2's load would fit and not 50. Its breaker takes all or none, so the move
    would gain nothing for its two operations."""
    lines = [line(0, 1, rating_kva=250), line(1, 2), line(2, 3, normally_open=True), line(0, 3, rating_kva=140)]
    loads = [load(1, 200, "critical"), load(2, 150, all_or_nothing=True), load(3, 50, "critical")]
    case = tiny(lines, 2, {"costs.per_switch_operation": 1}, loads=loads)
    assert cost_of(case, make_planner("static(restricted=true)", case)) == pytest.approx(2 * 150, abs=0.01)


def test_fewer_than_no_open_points_are_refused():
    with pytest.raises(InputError, match="open_points: expected 0 or more"):
        make_planner("static(open_points=-1)", two_feeders())
