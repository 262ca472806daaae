"""The route search against a hand calculation and brute force."""

import itertools

import pytest

from adn_env import Simulation
from baselines import Mpc
from baselines.search.routes import ENUMERATE_UP_TO, RATION_H, RouteSearch
from baselines.search.topology import OutageCosts
from tests.helpers import line, load, tiny, with_crews


def star(loads_kw, repairs_min):
    """A search and its outage costs, for one crew and a damaged line from the substation to each load."""
    buses = range(1, len(loads_kw) + 1)
    case = tiny(
        [line(0, bus) for bus in buses],
        24,
        loads=[load(bus, p_kw) for bus, p_kw in zip(buses, loads_kw, strict=True)],
        **with_crews(len(buses) + 1, {f"0-{bus}": minutes for bus, minutes in zip(buses, repairs_min, strict=True)}),
    )
    view = Simulation(case).view()
    forecast = view.forecast()
    return RouteSearch(view, forecast, Mpc().durations(view)), OutageCosts(view, forecast, RATION_H, thorough=False)


def test_routes_cost_the_outage_until_each_repair():
    # With the way there, the first repair ends in hour 2 and the second an hour later.
    search, costs = star(loads_kw=[100, 300], repairs_min=[100, 20])
    assert search.repaired_steps(((0, 1),)) == [2, 3]
    assert search.cost(((0, 1),), costs) == pytest.approx(2 * 100 + 3 * 300, rel=1e-3)
    assert search.ranked([search.nearest_first()], costs, max_new_sets=10)[0] == ((1, 0),)


def test_a_descent_finds_the_best_of_all_orders():
    loads_kw = [50, 400, 120, 900, 200]
    assert len(loads_kw) > ENUMERATE_UP_TO
    search, costs = star(loads_kw, repairs_min=[5, 130, 65, 190, 10])
    start = search.nearest_first()
    best = search.ranked([start], costs, max_new_sets=100)[0]
    least = min(search.cost((order,), costs) for order in itertools.permutations(range(len(loads_kw))))
    assert search.cost(start, costs) > search.cost(best, costs) == pytest.approx(least)
