"""Feeders on which a switch operation costs more than a step of the outage that it ends."""

import pytest

from adn_env import load_case
from adn_env.sim.world import world_of
from baselines import Greedy, Hold, make_planner
from baselines.search.lasting import is_light
from tests.helpers import cost_of, line, load, tiny, with_crews

SWITCH_COST = 7


def hamlet(repairs_min, steps=16, switch="remote", more_lines=(), **tables):
    """Three houses of 0.5 kW in a row. An hour without one costs 0.5."""
    lines = [line(bus - 1, bus, switch=switch) for bus in (1, 2, 3)]
    return tiny(
        [*lines, *more_lines],
        steps,
        {"costs.per_switch_operation": SWITCH_COST, "switching.manual_min": 60},
        loads=[load(bus, 0.5) for bus in (1, 2, 3)],
        **with_crews(4, repairs_min),
        **tables,
    )


@pytest.mark.parametrize(
    "policy",
    [
        "greedy",
        "rolling",
        "rolling(restricted=false)",
        "mpc",
        "mtss",
        "stss",
        "rollout",
        "static",
        "multistep",
        "dynamic",
        "robust",
        "oracle",
    ],
)
def test_a_repaired_line_is_closed(policy):
    case = hamlet({"1-2": 90})
    two_houses_for_two_hours = 2
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(two_houses_for_two_hours + SWITCH_COST, abs=0.01)


def test_one_step_alone_never_pays_for_it():
    assert cost_of(hamlet({"1-2": 90}), Greedy(look_ahead=False)) == pytest.approx(16)


def test_a_line_stays_open_if_the_rest_of_the_episode_does_not_pay_for_it():
    assert cost_of(hamlet({"1-2": 90}, steps=6), Greedy()) == pytest.approx(6)


GENERATOR = {"id": "g", "bus": 3, "p_max_kw": 5, "q_max_kvar": 5, "grid_forming": True, "cost_per_kwh": 0.8}
HAMLETS = {
    "faults in series": lambda: hamlet({"0-1": 40, "1-2": 40, "2-3": 40}, steps=24),
    "slow switches": lambda: hamlet({"0-1": 100, "1-2": 30}, switch="manual"),
    "a generator burns fuel": lambda: hamlet({"1-2": 90}, generators=[GENERATOR]),
    "a weak tie": lambda: hamlet({"0-1": 90}, more_lines=[line(0, 3, normally_open=True, rating_kva=0.7)]),
    "a strong tie": lambda: hamlet({"0-1": 400}, more_lines=[line(0, 3, normally_open=True)]),
}


@pytest.mark.parametrize("policy", ["greedy", "rolling", "mpc", "mtss"])
@pytest.mark.parametrize("name", HAMLETS)
def test_planners_cost_no_more_than_hold(name, policy):
    case = HAMLETS[name]()
    assert cost_of(case, make_planner(policy, case)) <= cost_of(case, Hold()) + 0.01


@pytest.mark.parametrize("name", ["ieee33-storm", "ieee33-crews", "tpc84-storm"])
def test_the_benchmarks_are_not_light_until_switching_is_dear(name):
    assert not is_light(world_of(load_case(name)))
    assert is_light(world_of(load_case(name, {"costs.per_switch_operation": 200})))
