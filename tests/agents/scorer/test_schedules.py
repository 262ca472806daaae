"""The schedules that the crews' candidates come with, against hand calculations and brute force."""

import itertools

import numpy as np
import pytest

from adn_env import Simulation
from agents import Scorer
from agents.scorer.timetable import MOST_SCHEDULED
from tests.helpers import line, load, store, tiny, with_crews
from tests.scorers import linear_weights

SETTINGS = {"costs.travel_per_h": 0, "forecast.load_error": 0}
HALF_STEP_H = 0.5  # that a crew waits on average, once it has finished
ROAD_H = 1 / 6  # from one bus to the next


def schedule_costs(case, other_crews_job=None):
    """Those of the first crew's question, by slot."""
    view = Simulation(case).view()
    if other_crews_job is not None:
        view.state.crews["fault"][1] = other_crews_job
    scorer = Scorer(linear_weights(), case)
    scorer(view)
    pad = scorer.rehearsal.pad
    n_candidates = len(scorer.rehearsal.scores_of(0))
    return dict(zip(pad.pairs["slot"][:n_candidates].tolist(), pad.timetable.schedules["cost"].tolist(), strict=False))


def spurs(loads_kw, repairs_min, n_crews=1, **tables):
    """Each has a fault, whose place on the road is its far bus."""
    buses = range(1, len(loads_kw) + 1)
    repairs = {f"0-{bus}": minutes for bus, minutes in zip(buses, repairs_min, strict=True)}
    tables = {"loads": [load(bus, p_kw) for bus, p_kw in zip(buses, loads_kw, strict=True)], **tables}
    return tiny([line(0, bus) for bus in buses], 48, SETTINGS, **with_crews(len(buses) + 1, repairs, n_crews), **tables)


@pytest.mark.parametrize("seed", range(5))
def test_of_three_jobs_each_first_one_costs_what_the_best_order_after_it_does(seed):
    rng = np.random.default_rng(seed)
    loads_kw = rng.integers(50, 500, 3).tolist()
    repairs_min = rng.integers(20, 200, 3).tolist()

    def cost_of_order(order):
        hours = cost = place = 0
        for slot in order:
            hours += abs(slot + 1 - place) * ROAD_H + repairs_min[slot] / 60 + HALF_STEP_H
            cost += loads_kw[slot] * hours
            place = slot + 1
        return cost

    orders = list(itertools.permutations(range(3)))
    expected = {first: min(cost_of_order(order) for order in orders if order[0] == first) for first in range(3)}
    assert schedule_costs(spurs(loads_kw, repairs_min)) == pytest.approx(expected)


def test_a_crew_that_is_at_work_takes_the_next_job_from_where_it_is():
    costs = schedule_costs(spurs([100, 200, 300], [30, 600, 60], n_crews=2), other_crews_job=0)
    first_h = ROAD_H + 0.5 + HALF_STEP_H
    long_job_first = 200 * (2 * ROAD_H + 10 + HALF_STEP_H) + 300 * (first_h + 2 * ROAD_H + 1 + HALF_STEP_H)
    short_job_first = 300 * (3 * ROAD_H + 1 + HALF_STEP_H) + 200 * (first_h + ROAD_H + 10 + HALF_STEP_H)
    assert costs == pytest.approx({1: 100 * first_h + long_job_first, 2: 100 * first_h + short_job_first})


def test_a_store_carries_its_island_only_until_it_is_empty():
    battery = store("battery", 1, 300, soc_initial=1, soc_min=0, soc_max=1)
    loads = [load(1, 100, "critical"), load(2, 100)]
    costs = schedule_costs(spurs([100, 100], [80, 130], loads=loads, storage=[battery]))
    assert costs[0] == pytest.approx(100 * (2 + ROAD_H + 130 / 60 + HALF_STEP_H))  # the island waits two hours
    assert costs[1] == pytest.approx(100 * 3 + 1000 * (5 - 3))  # it waits five, and has energy for three


def test_only_the_best_jobs_by_rate_have_a_schedule():
    n_jobs = MOST_SCHEDULED + 2
    costs = schedule_costs(spurs([300] * MOST_SCHEDULED + [1, 1], [30] * n_jobs))
    assert [slot for slot in range(n_jobs) if np.isinf(costs[slot])] == [n_jobs - 2, n_jobs - 1]
