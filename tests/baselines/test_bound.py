"""The lower bound against real plays, and the models on the traits that are easy to get wrong."""

import math

import pytest

from adn_env import Simulation, nominal_flow
from baselines import Greedy, Mpc, make_planner, reconfigure
from baselines.bound.episode import bound_for
from baselines.bound.linear import LinearProgramme
from baselines.model.backends import Highs, Outcome
from tests.baselines.random_cases import cheapest_step, random_case, searched_cost
from tests.helpers import cost_of, line, load, tiny, with_crews

MODELS = ["rolling", "mpc", "static", "static(flow=polyhedral)", "static(restricted=true)", "robust"]


def bound_of(case, seed=0):
    return bound_for(Simulation(case, seed), cost_of(case, Greedy(), seed), seconds=60)


@pytest.mark.parametrize("seed", range(20))
def test_no_play_of_a_random_case_beats_the_bound(monkeypatch, seed):
    case = random_case(seed)
    costs = [cost_of(case, make_planner(name, case, seed), seed) for name in ("hold", "random", "greedy")]
    costs += [searched_cost(case, seed, play_seed) for play_seed in range(2)]
    assert bound_of(case, seed) <= min(costs)
    monkeypatch.setattr("baselines.bound.episode.MAX_SEARCHED_FAULTS", -1)
    for max_area_faults in (1, 5):
        monkeypatch.setattr("baselines.bound.episode.MAX_AREA_FAULTS", max_area_faults)
        assert bound_of(case, seed) <= min(costs)


def series_capacitor():
    """The line makes kvar, which nothing but the substation can take."""
    return tiny([line(0, 1, r_ohm=0.5, x_ohm=-5, rating_kva=800)], 1, loads=[load(1, 1000)])


def test_the_bound_holds_and_is_close_with_negative_reactance():
    least = cheapest_step(series_capacitor())
    assert 0.9 * least < bound_of(series_capacitor()) <= least


@pytest.mark.parametrize("policy", MODELS)
def test_planners_serve_load_through_negative_reactance(policy):
    case = series_capacitor()
    # Planners keep to a polygon with half as many sides, which gives away up to 2% of a rating.
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(cheapest_step(case), abs=0.02 * 800)


def test_reconfiguration_equals_brute_force_with_negative_reactance():
    lines = [line(0, 1, 2), line(1, 2, 2), line(0, 3, 2), line(2, 3, r_ohm=2.2, x_ohm=-20, normally_open=True)]
    case = tiny(lines, loads=[load(1, 300, q_kvar=100), load(2, 100, q_kvar=50), load(3, 300, q_kvar=400)])
    losses_kw = {(each.id,): nominal_flow(case, [each.id]).loss_kw for each in case.lines}
    found = reconfigure(case)
    assert found.open_lines == min(losses_kw, key=losses_kw.get)
    assert found.model_loss_kw == pytest.approx(found.loss_kw, rel=1e-3)


def test_the_bound_holds_where_losses_pass_half_of_the_load():
    # At 0.6 pu, 600 kW reach the load and 400 kW are lost.
    case = tiny([line(0, 1, r_ohm=40, x_ohm=0)], 1, {"limits.v_min_pu": 0.55}, loads=[load(1, 600)])
    assert bound_of(case) == cheapest_step(case) == 0


def two_contracts(first_cost_per_kwh, second_cost_per_kwh):
    """Each takes 80 kW off a load of 100 kW, and the substation has 1 kW."""
    contracts = [
        {"id": "first", "load": 1, "p_kw": 80, "cost_per_kwh": first_cost_per_kwh},
        {"id": "second", "load": 1, "p_kw": 80, "cost_per_kwh": second_cost_per_kwh},
    ]
    substations = [{"id": "grid", "bus": 0, "rating_kva": 1}]
    return tiny([line(0, 1)], 1, loads=[load(1, 100)], demand_response=contracts, substations=substations)


@pytest.mark.parametrize(("prices", "cost"), [((0.1, 0.3), 80 * 0.1 + 20 * 0.3), ((0.3, 0.1), 80 * 0.3 + 20 * 0.1)])
def test_contracts_larger_than_their_load_act_in_order(prices, cost):
    case = two_contracts(*prices)
    assert bound_of(case) == pytest.approx(cost, abs=1)  # it may mix two sets of calls, to use that 1 kW
    for policy in MODELS:
        planner = make_planner(policy, case)
        assert cost_of(case, planner) == pytest.approx(cost, rel=0.01)
        assert planner.first_plan.cost == pytest.approx(cost, rel=0.01)


def test_a_later_contract_called_alone_gives_all_of_its_relief():
    contracts = [
        {"id": "dear", "load": 1, "p_kw": 100, "cost_per_kwh": 0.9},
        {"id": "cheap", "load": 1, "p_kw": 100, "cost_per_kwh": 0.1},
    ]
    substations = [{"id": "grid", "bus": 0, "rating_kva": 1}]
    case = tiny([line(0, 1)], 1, loads=[load(1, 100)], demand_response=contracts, substations=substations)
    assert cost_of(case, Mpc()) == pytest.approx(10)


def test_a_negative_gap_is_withheld(monkeypatch):
    solve = Highs.solve
    monkeypatch.setattr(Highs, "solve", lambda *args, **kwargs: solve(*args, **kwargs)._replace(bound=1e6))
    planner = Mpc()
    with pytest.warns(UserWarning, match="the gap is withheld"):
        cost_of(series_capacitor(), planner)
    assert math.isnan(planner.first_plan.gap)
    assert "plan_gap" not in planner.facts()
    assert Outcome("optimal", 100, 100 + 1e-7).gap == 0


def test_the_bound_needs_neither_a_solver_nor_time(monkeypatch):
    case = tiny([line(0, 1)], 3, loads=[load(1, 100)], **with_crews(2, {"0-1": 70}))
    cost = cost_of(case, Greedy())
    assert 199 < bound_for(Simulation(case), cost, seconds=0) <= cost
    monkeypatch.setattr(LinearProgramme, "solve", lambda *_: None)
    assert 199 < bound_of(case) <= cost
