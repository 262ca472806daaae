"""The estimate against hand calculations and the projection, and the screen against brute force."""

import itertools

import numpy as np
import pytest

from adn_env import InputError, Simulation, load_case
from baselines.search.estimate import Network, feeder_cost
from baselines.search.kernels import improve_topology, running_cost
from baselines.search.routes import RATION_H
from baselines.search.sites import survey_sites
from baselines.search.topology import OutageCosts, TopologySearch, as_wishes, open_bits
from tests.baselines.random_cases import Dice, random_case
from tests.helpers import line, load, store, tiny

SHORTLIST = 3


def estimated_and_projected(case, bus):
    """The cost of the feeder of `bus` by the estimate, and that of the whole network by the projection."""
    view = Simulation(case).view()
    world = view.world
    bench = TopologySearch(world, SHORTLIST).bench
    bench.command.energy_value_per_kwh[:] = 0
    closed = view.state.lines["closed"].copy()
    bench.command.switches[:] = as_wishes(closed)
    projected = running_cost(world, view.state, bench)
    sketch = bench.screen.sketch
    values = bench.command.energy_value_per_kwh
    survey_sites(world, view.state, bench.operation, bench.work.first_unit, values, 1.0, sketch.survey)
    network = Network(world.buses, world.links, world.lines, closed, world.rules[0].v_min_pu ** 2)
    estimated, _ = feeder_cost(network, sketch, bus)
    return estimated, projected


def played_cost(search, state, closed):
    """Of one step in which `closed` is asked for."""
    search.bench.command.switches[:] = as_wishes(closed)
    cost = running_cost(search.now, state, search.bench)
    report = search.bench.operation.report[0]
    return cost + report.dropped + report.switching


def meshed_case(seed):
    """Seven buses with two ties, a fault, weak lines and a battery."""
    dice = Dice(seed)
    ends = [(dice.below(bus), bus) for bus in range(1, 7)]
    lines = [line(*pair, dice.between(0.5, 5), rating_kva=dice.between(300, 1500)) for pair in ends]
    for number in range(2):
        pair = dice.rng.choice(7, 2, replace=False).tolist()
        lines.append(line(*pair, 2, id=f"tie-{number}", normally_open=True, rating_kva=dice.between(200, 900)))
    return tiny(
        lines,
        settings={"limits.v_min_pu": 0.95, "costs.per_switch_operation": 2},
        loads=[load(bus, dice.between(50, 400), dice.one_of("ordinary", "critical")) for bus in range(1, 7)],
        storage=[store("battery", 1 + dice.below(6), 500)],
        faults=[{"element": lines[dice.below(6)]["id"], "repaired_at_min": 600}],
    )


def test_a_rating_sheds_the_cheapest_load_behind_it():
    lines = [line(0, 1, rating_kva=300), line(1, 2)]
    case = tiny(lines, loads=[load(1, 200, q_kvar=0), load(2, 250, "critical", q_kvar=0)])
    estimated, _ = estimated_and_projected(case, bus=2)
    assert estimated == pytest.approx(450 - 300, abs=0.1)


def test_a_low_voltage_sheds_the_load_that_lowers_it_most():
    lines = [line(0, 1, 5), line(1, 2, 5)]
    case = tiny(lines, settings={"limits.v_min_pu": 0.95}, loads=[load(1, 400, q_kvar=0), load(2, 400, q_kvar=0)])
    r_pu = 5 / 10**2 / 1000
    lossless_far_kw = ((1 - 0.95**2) / (2 * r_pu) - 400) / 2
    estimated, projected = estimated_and_projected(case, bus=1)
    assert 400 - lossless_far_kw < projected
    assert estimated == pytest.approx(projected, rel=0.02)


@pytest.mark.parametrize(("grid_forming", "cost"), [(True, 50 * 10 + 100), (False, 250 * 10 + 100)])
def test_an_island_lives_only_on_a_grid_forming_unit(grid_forming, cost):
    case = tiny(
        [line(0, 1), line(1, 2)],
        loads=[load(1, 250, "critical", q_kvar=0), load(2, 100, q_kvar=0)],
        storage=[store("battery", 2, 900, grid_forming=grid_forming, cost_per_kwh=0)],
        faults=[{"element": "0-1", "repaired_at_min": 600}],
    )
    estimated, projected = estimated_and_projected(case, bus=1)
    assert estimated == pytest.approx(cost, rel=1e-3)
    assert projected == pytest.approx(cost, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_estimate_is_near_the_projection_on_an_overloaded_feeder(seed):
    dice = Dice(seed)
    lines = [line(0, 1, 1, rating_kva=dice.between(500, 1500))]
    lines += [line(1 + dice.below(bus - 1), bus, dice.between(0.5, 5)) for bus in range(2, 9)]
    loads = [load(bus, dice.between(150, 300), q_kvar=dice.between(0, 100)) for bus in range(1, 9)]
    case = tiny(lines, settings={"limits.v_min_pu": 0.95}, loads=loads)
    estimated, projected = estimated_and_projected(case, bus=8)
    assert projected > 0
    dark_cost = sum(row["p_kw"] for row in loads)
    assert projected - 0.005 * dark_cost <= estimated <= projected + 0.05 * dark_cost


def test_the_screen_comes_near_the_best_of_all_topologies():
    found = []
    least = []
    as_is = []
    for seed in range(25):
        view = Simulation(meshed_case(seed)).view()
        search = TopologySearch(view.world, SHORTLIST)
        topologies = itertools.product((False, True), repeat=len(view.world.lines))
        least.append(min(played_cost(search, view.state, np.array(closed)) for closed in topologies))
        found.append(played_cost(search, view.state, search.best(view.state)))
        as_is.append(played_cost(search, view.state, view.state.lines["closed"]))
    assert sum(as_is) > 1.5 * sum(least)
    assert sum(found) <= 1.03 * sum(least)


@pytest.mark.parametrize("seed", range(40))
def test_the_screen_returns_the_projected_cost_and_never_loses_to_the_present_lines(seed):
    view = Simulation(random_case(seed), seed).view()
    search = TopologySearch(view.world, SHORTLIST)
    search.bench.switch_min[:] = 0
    closed = view.state.lines["closed"].copy()
    score = improve_topology(search.now, view.state, search.bench, closed, 1.0, search.max_trials, 2)
    trifle = 1e-4 * view.world.rules[0].outage_cost_per_h
    assert score == pytest.approx(played_cost(search, view.state, closed), abs=trifle)
    assert score <= played_cost(search, view.state, view.state.lines["closed"]) + trifle


def test_screened_outage_costs_are_near_the_unscreened_on_a_storm_case():
    case = load_case("tpc84-storm")
    totals = {0: 0.0, SHORTLIST: 0.0}
    for seed, shortlist in itertools.product(range(100, 108), totals):
        view = Simulation(case, seed).view()
        totals[shortlist] += OutageCosts(view, view.forecast(), RATION_H, True, shortlist)(open_bits(view))
    assert totals[SHORTLIST] == pytest.approx(totals[0], rel=0.01)


def test_a_negative_shortlist_is_refused():
    with pytest.raises(InputError, match="shortlist: expected 0 or more, got -1"):
        TopologySearch(Simulation(meshed_case(0)).view().world, -1)
