"""The search for an order, against brute force."""

import itertools

import numpy as np
import pytest

from adn_env import Simulation
from baselines.futures.congestion import Congestion
from baselines.futures.courses import CourseSearch, moves_for
from baselines.futures.effort import Effort
from baselines.futures.sketch import Course, Sketch
from tests.helpers import line, load, tiny, with_crews

NO_ORDER = np.zeros(0, np.int64)


def search_on(case):
    simulation = Simulation(case)
    view = simulation.view()
    forecast = view.forecast()
    truth = simulation.scenario.repair_min[np.newaxis]
    effort = Effort(sketched_per_pair=30)
    return CourseSearch(
        view, Sketch(view, forecast), Congestion(view, forecast), truth, effort, np.random.default_rng(0)
    )


@pytest.mark.parametrize("n_faults", range(6))
def test_every_move_is_another_order(n_faults):
    moves = {tuple(move) for move in moves_for(n_faults)}
    assert moves <= set(itertools.permutations(range(n_faults))) - {tuple(range(n_faults))}
    assert len(moves) >= n_faults * (n_faults - 1) / 2


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_best_of_all_orders(seed):
    rng = np.random.default_rng(seed)
    lines = [line(int(rng.integers(bus)), bus) for bus in range(1, 8)]
    repairs = {row["id"]: int(rng.integers(20, 200)) for row in lines}
    loads = [load(bus, int(rng.integers(10, 500))) for bus in range(1, 8)]
    search = search_on(tiny(lines, 24, loads=loads, **with_crews(8, repairs, n_crews=2)))
    orders = np.array(list(itertools.permutations(range(7))))
    trips = Course.idle(search.view.world).trips
    costs = search.sketch.costs(search.view.state, orders, trips, search.repair_min)

    best, *others = search.ranked(NO_ORDER, count=3)
    assert best.cost == pytest.approx(costs.min(), abs=0.1) != costs[0]
    assert len({frozenset(rated.course.order[:2]) for rated in (best, *others)}) == 3


def test_a_repair_that_relieves_a_weak_tie_comes_before_a_small_dark_load():
    lines = [line(0, 1), line(0, 2), line(0, 3), line(3, 2, rating_kva=100, normally_open=True)]
    search = search_on(tiny(lines, loads=[load(1, 50), load(2, 400)], **with_crews(4, {"0-1": 30, "0-2": 30})))
    (best,) = search.ranked(NO_ORDER, count=1)
    assert best.course.order.tolist() == [1, 0]
    assert best.cost == pytest.approx(300 + 2 * 50, abs=1)
