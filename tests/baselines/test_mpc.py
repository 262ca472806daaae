"""What `mpc` gains by playing its plans in sampled futures."""

from dataclasses import replace

import numpy as np
import pytest

from adn_env import Simulation, load_case
from baselines import Greedy, Mpc
from baselines.futures.sketch import Course, Sketch
from baselines.futures.trial import Candidate, judge, play
from tests.helpers import assert_same, cost_of, line, load, store, tiny, with_crews


def late_one_time_in_three():
    """The repair ends after two hours, or after four. The store holds two hours of both loads, or four of one."""
    loads = [load(1, 100), load(1, 100, "critical") | {"id": "critical"}]
    tables = with_crews(2, {"0-1": 0})
    tables["evidence"] = [
        {"name": "0-1", "assessor": "a", "low_min": 100, "high_min": 105, "mass": 2 / 3},
        {"name": "0-1", "assessor": "a", "low_min": 220, "high_min": 225, "mass": 1 / 3},
    ]
    return tiny([line(0, 1)], 6, {"repairs.belief": 0.5}, loads=loads, storage=[store("s", 1, 400)], **tables)


def cost_if(case, policy, repair_min):
    simulation = Simulation(case)
    simulation.scenario.repair_min[0] = repair_min
    return sum(simulation.step(policy(simulation.view()))["cost"] for _ in range(6))


@pytest.mark.parametrize(("futures", "on_time", "late"), [(6, 200, 400), (0, 0, 2 * 1100)])
def test_stored_energy_is_hedged_against_a_late_repair(futures, on_time, late):
    """The plan at one belief spends it all in two hours, for an expected cost of 733 against 267."""
    case = late_one_time_in_three()
    costs = [cost_if(case, Mpc(futures=futures), repair_min) for repair_min in (102, 222)]
    assert costs == pytest.approx([on_time, late], abs=2)


def test_a_slow_switch_is_closed_while_the_repair_is_under_way():
    lines = [line(0, 1), line(1, 2, switch="manual", normally_open=True), line(0, 2)]
    tables = with_crews(3, {"0-1": 230})
    tables["faults"].append({"element": "0-2"})
    case = tiny(
        lines, 8, {"switching.manual_min": 120, "costs.per_switch_operation": 1}, loads=[load(2, 100)], **tables
    )
    assert cost_of(case, Greedy()) == pytest.approx(6 * 100 + 2)
    assert cost_of(case, Mpc()) == pytest.approx(4 * 100 + 2)


def test_of_two_slow_switches_the_one_with_more_load_goes_first():
    ties = [line(3, bus, switch="manual", normally_open=True) for bus in (1, 2)]
    case = tiny(
        [line(0, 1), line(0, 2), line(0, 3), *ties],
        8,
        {"switching.manual_min": 120},
        loads=[load(1, 100), load(2, 300)],
        faults=[{"element": "0-1"}, {"element": "0-2"}],
    )
    assert cost_of(case, Mpc()) == pytest.approx(2 * 300 + 5 * 100)  # both at once would cost 4 * 400


def test_greedy_wins_the_trial_when_the_other_plans_are_bad(monkeypatch):
    case = tiny([line(0, 1), line(0, 2)], loads=[load(1, 500), load(2, 10)], **with_crews(3, {"0-1": 30, "0-2": 30}))

    def small_load_first(self, search, pilot, earlier_order):
        return [search.with_trips(search.completed(np.array([1, 0])))]

    monkeypatch.setattr(Mpc, "courses", small_load_first)
    planner = Mpc()
    planner(Simulation(case).view())
    assert planner.verdict.winner.source == "greedy"
    assert cost_of(case, Mpc()) == pytest.approx(500 + 2 * 10)


def test_a_trial_takes_off_each_futures_luck_and_drops_who_is_behind():
    view = Simulation(tiny([line(0, 1)], 2, loads=[load(1, 100)])).view()
    n_steps = []

    def shedding(share, luck):
        command = view.command(load_share={"1": 1 - share})

        def policy(_):
            n_steps.append(share)
            return command

        return Candidate(
            "test", Course.idle(view.world), Sketch(view, view.forecast()), command, policy, policy, np.full(6, luck)
        )

    unlucky = shedding(0.2, luck=30)
    verdict = judge(
        view,
        [shedding(0.1, luck=0), unlucky, shedding(0.5, luck=0)],
        [view.scenario(seed) for seed in range(6)],
        n_steps=2,
    )
    assert (verdict.winner, verdict.cost) == (unlucky, pytest.approx(40 - 30, abs=1))
    assert verdict.unserved_costs == pytest.approx([20, 20], abs=1)
    assert [n_steps.count(share) for share in (0.1, 0.2, 0.5)] == [6, 6, 2]


def test_the_sketch_costs_the_rest_of_a_play_that_is_cut_short():
    case = tiny([line(0, 1), line(0, 2)], 8, loads=[load(1, 100), load(2, 30)], **with_crews(3, {"0-1": 99, "0-2": 99}))
    view = Simulation(case).view()
    planner = Mpc()
    planner(view)
    costs = [play(view, planner.verdict.winner, view.scenario(), n_steps).cost for n_steps in (1, 3, 8)]
    assert costs == pytest.approx([2 * 100 + 4 * 30] * 3, abs=0.01)


def test_a_play_goes_on_past_free_steps_while_stored_energy_runs_out():
    loads = [load(1, 100), load(1, 100, "critical") | {"id": "critical"}]
    case = tiny([line(0, 1)], loads=loads, storage=[store("s", 1, 400)], faults=[{"element": "0-1"}])
    view = Simulation(case).view()
    planner = Mpc()
    planner(view)
    greedy = Greedy()
    spendthrift = replace(planner.verdict.winner, first=greedy(view), stand_in=greedy)
    assert play(view, spendthrift, view.scenario(), n_steps=4).cost == pytest.approx(2 * 1100, abs=2)


def test_the_same_seed_gives_the_same_command_and_its_view_is_left_alone():
    simulation = Simulation(load_case("ieee33-storm", {"time.horizon_min": 240}), 120)
    view = simulation.view()
    assert_same(Mpc(seed=1)(view), Mpc(seed=1)(view))
    assert view.state.units.tobytes() == simulation.state.units.tobytes()
    assert view.state.lines.tobytes() == simulation.state.lines.tobytes()


def test_the_prediction_is_that_of_the_play_that_is_followed():
    planner = Mpc()
    cost_if(late_one_time_in_three(), planner, repair_min=222)
    assert planner.facts()["predicted_unserved_cost"] == pytest.approx(2 / 3 * 200 + 1 / 3 * 400, abs=1)
    assert planner.first_plan.cost < 2  # the model expects the repair on time


@pytest.mark.parametrize("futures", [0, 6])
def test_the_neighbourhood_frees_the_repairs_and_says_so(futures):
    case = tiny([line(0, 1), line(0, 2)], loads=[load(1, 100), load(2, 98)], **with_crews(3, {"0-1": 30, "0-2": 30}))
    planner = Mpc(futures=futures, neighbourhood=True)
    assert cost_of(case, planner) == pytest.approx(100 + 2 * 98, abs=0.1)
    assert planner.facts()["plan_fixed"].endswith("the repairs, but for a choice among 2 sets of routes")
