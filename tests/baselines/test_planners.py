import itertools
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import chi2

from adn_env import InputError, Simulation, load_case, nominal_flow
from adn_env.core import records as r
from baselines import PLANNERS, Greedy, Mpc, Robust, Static, make_planner, reconfigure
from baselines.model.solve import NoPlanError, Session
from experiments.episode import play
from experiments.studies.mobile_storage import out_of_sample
from tests.helpers import cost_of, line, load, store, tiny, with_crews

LOADS = [load(1, 300), load(2, 200, "critical"), load(3, 400), load(4, 300)]
LINES = [line(0, 1, 2), line(1, 2, 2), line(2, 3, 2), line(0, 4, 4), line(3, 4, 9, normally_open=True)]
PERFECT = dict.fromkeys(("forecast.load_error", "forecast.renewable_error"), 0)


class Schedule(NamedTuple):
    cost: float
    n_changes: int  # the steps in which it switches


def every_topology(view):
    hold = view.command()
    for wishes in itertools.product((-1.0, 1.0), repeat=len(view.case.lines)):
        yield hold._replace(switches=np.array(wishes))


def every_schedule(simulation):
    """Brute force in the simulator, over every topology in every step."""
    if simulation.done:
        return [Schedule(cost=0.0, n_changes=0)]
    schedules = []
    seen = set()
    for command in every_topology(simulation.view()):
        twin = simulation.copy()
        report = twin.step(command)
        topology = twin.state.lines["closed"].tobytes()
        if topology in seen:
            continue
        seen.add(topology)
        n_changes = 1 if report["switch_operations"] else 0
        for rest in every_schedule(twin):
            schedules.append(Schedule(cost=report["cost"] + rest.cost, n_changes=n_changes + rest.n_changes))
    return schedules


def least_cost(schedules, max_changes):
    return min(schedule.cost for schedule in schedules if schedule.n_changes <= max_changes)


def test_greedy_finds_the_one_step_optimum():
    view = Simulation(tiny(LINES, loads=LOADS, faults=[{"element": "0-1"}])).view()
    least = min(view.simulate(command)[1]["cost"] for command in every_topology(view))
    assert 0 < view.simulate(Greedy()(view))[1]["cost"] == pytest.approx(least)


@pytest.fixture(scope="module")
def starting_generator():
    """Until the generator has started, each half does best on its own tie; then they do better joined."""
    lines = [
        line(0, 1),
        line(1, 2),
        line(0, 2, rating_kva=150, normally_open=True),
        line(0, 3),
        line(1, 3, rating_kva=60, normally_open=True),
    ]
    generator = {"id": "g", "bus": 1, "p_max_kw": 100, "q_max_kvar": 20, "startup_min": 60}
    return tiny(
        lines,
        3,
        {"costs.per_switch_operation": 1},
        loads=[load(1, 60), load(2, 200)],
        generators=[generator],
        faults=[{"element": "0-1"}],
    )


@pytest.fixture(scope="module")
def generator_schedules(starting_generator):
    return every_schedule(Simulation(starting_generator))


@pytest.mark.parametrize(
    ("policy", "changes"),
    [
        ("static", 1),
        ("robust(budget=0)", 1),
        ("multistep", 2),
        ("multistep(flow=polyhedral)", 2),
        ("dynamic", 3),
        ("rolling(restricted=false)", 3),
    ],
)
def test_optima_equal_brute_force(starting_generator, generator_schedules, policy, changes):
    planner = make_planner(policy, starting_generator)
    least = least_cost(generator_schedules, changes)
    # Planners keep to a polygon with half as many sides, which gives away up to 2% of a rating.
    assert cost_of(starting_generator, planner) == pytest.approx(least, abs=0.02 * 210 * 3)
    assert planner.first_plan.status == "optimal"


@pytest.mark.parametrize("policy", ["static", "multistep", "dynamic"])
def test_cones_are_exact_at_the_voltage_limit(policy):
    case = tiny(LINES, 2, loads=LOADS, faults=[{"element": "0-1"}])
    planner = make_planner(policy, case)
    least = least_cost(every_schedule(Simulation(case)), max_changes=2)
    assert 0 < cost_of(case, planner) == pytest.approx(least, rel=2e-3)
    assert planner.first_plan.ac_gap.voltage_pu < 1e-5


@pytest.mark.parametrize("n_crews", [1, 2])
def test_mpc_the_whole_milp_and_brute_force_agree(n_crews):
    repairs = {"0-1": 170, "2-3": 50, "0-4": 100}
    lines = [line(0, 1), line(1, 2), line(2, 3), line(0, 4), line(3, 4, normally_open=True)]
    case = tiny(lines, 7, {"costs.per_switch_operation": 1}, loads=LOADS, **with_crews(5, repairs, n_crews))

    def cost_of_routes(routes):
        greedy = Greedy()

        def policy(view):
            orders = [next((slot for slot in route if slot in view.repairable), r.WAIT) for route in routes]
            return greedy(view)._replace(crews=np.array(orders))

        return cost_of(case, policy)

    costs = []
    for order in itertools.permutations(range(3)):
        if n_crews == 1:
            costs.append(cost_of_routes([order]))
        else:
            costs += [cost_of_routes([order[:cut], order[cut:]]) for cut in range(3)]
    assert max(costs) > 1.2 * min(costs)
    for planner in (Mpc(), Mpc(restricted=False, node_limit=None)):
        assert cost_of(case, planner) == pytest.approx(min(costs), abs=1.01)


@pytest.mark.parametrize(
    ("policy", "cost"), [("greedy", 2200), ("rolling", 400), ("mpc", 400), ("static", 400), ("rollout", 400)]
)
def test_planners_keep_stored_energy_for_critical_load(policy, cost):
    loads = [load(1, 100), load(2, 100, "critical")]
    case = tiny([line(0, 1), line(1, 2)], loads=loads, storage=[store("s", 2, 400)], faults=[{"element": "0-1"}])
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(cost, abs=2)


@pytest.mark.parametrize("policy", ["rolling", "mpc", "static", "robust", "rollout"])
def test_planners_send_the_truck(policy):
    tables = {"stations": [{"bus": 0}, {"bus": 1}], "distances": [{"from_bus": 0, "to_bus": 1, "distance_km": 60}]}
    case = tiny([line(0, 1)], loads=[load(1, 100)], trucks=[store("t", 0, 400)], faults=[{"element": "0-1"}], **tables)
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(100, abs=1)


@pytest.mark.parametrize("policy", ["greedy", "rolling", "mpc(period_steps=1)", "static"])
def test_planners_call_demand_response(policy):
    response = {"id": "dr", "load": 1, "p_kw": 60, "cost_per_kwh": 0.1, "max_duration_min": 120, "max_calls": 1}
    case = tiny(
        [line(0, 1)],
        loads=[load(1, 150)],
        demand_response=[response],
        substations=[{"id": "grid", "bus": 0, "rating_kva": 100}],
    )
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(2 * 50 + 2 * 6, abs=5)


def test_a_misocp_plan_costs_what_it_predicted():
    planner = Static(flow="polyhedral", period_steps=1)
    cost = cost_of(load_case("tpc84-feeder", PERFECT | {"time.horizon_min": 60}), planner)
    assert 0 < cost == pytest.approx(planner.first_plan.cost, rel=0.01)


def test_a_robust_plan_keeps_its_budget_and_its_margin():
    settings = {"forecast.load_error": 0.1, "forecast.correlation_min": 0, "forecast.shared_variance": 0}
    case = tiny(
        [line(0, 1, 0.001)],
        3,
        settings,
        loads=[load(1, 300)],
        storage=[store("s", 1, 5000)],
        faults=[{"element": "0-1"}],
    )
    view = Simulation(case).view()
    planner = Robust(0.8)
    assert out_of_sample(view, planner, range(200))[1] <= 0.2 < out_of_sample(view, Static(), range(200))[1]
    assert planner.plan.load_share[-1, 0] == pytest.approx(200 / (300 * (1 + 0.1 * chi2.ppf(0.8, 3) ** 0.5)), rel=0.1)


@pytest.mark.parametrize("policy", sorted(set(PLANNERS) - {"oracle"}))
def test_every_planner_handles_every_device(policy):
    lines = [
        line(0, 1, 1, b_us=20),
        line(1, 2, 1, switch="manual"),
        line(2, 3, 1, switch="none"),
        line(0, 4, 1, ratio=0.99),
        line(3, 4, 4, normally_open=True, rating_kva=300),
    ]
    case = tiny(
        lines,
        4,
        {
            "forecast.load_error": 0.02,
            "cold_load.peak_factor": 1.2,
            "switching.manual_min": 60,
            "costs.drop_per_kw": 0.1,
        },
        loads=[
            load(1, 200, all_or_nothing=True),
            load(2, 200, "critical", q_kvar=50, p_impedance_share=0.3),
            *LOADS[2:],
        ],
        generators=[
            {
                "id": "g",
                "bus": 2,
                "p_max_kw": 100,
                "q_max_kvar": 80,
                "grid_forming": True,
                "startup_min": 60,
                "fuel_kwh": 150,
                "ramp_kw_per_min": 1,
            }
        ],
        renewables=[{"id": "pv", "bus": 3, "p_max_kw": 50, "q_max_kvar": 20, "min_power_factor": 0.95}],
        storage=[store("s", 1, 200, max_mode_changes=1, max_throughput_kwh=300)],
        trucks=[store("t", 0, 300, max_trips=1)],
        stations=[{"bus": 0}, {"bus": 2}],
        svcs=[{"id": "v", "bus": 3, "q_max_kvar": 50}],
        shunts=[{"id": "c", "bus": 2, "q_kvar": 30, "switchable": True}],
        demand_response=[{"id": "dr", "load": 3, "p_kw": 50, "cost_per_kwh": 0.2, "max_calls": 1}],
        **with_crews(5, {"0-1": 150, "2-3": 30}),
    )
    options = "(node_limit=20)" if policy in ("static", "multistep", "dynamic", "robust") else ""
    row = play(case, make_planner(policy + options, case), 0).row
    assert (row["violations"], row["fallbacks"]) == (0, 0)
    assert policy in ("hold", "random") or row["cost"] < cost_of(case, make_planner("hold", case))


def test_a_failing_solver_falls_back_and_is_counted(monkeypatch):
    def fail(_):
        raise NoPlanError

    monkeypatch.setattr(Session, "_solve", fail)
    case = tiny(LINES, loads=LOADS, faults=[{"element": "0-1"}])
    row = play(case, Mpc(), 0).row
    assert (row["fallbacks"], row["cost"]) == (4, cost_of(case, Greedy()))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("mcp", "did you mean 'mpc'"),
        ("mpc(alfa=1)", "did you mean 'alpha'"),
        ("mpc(alpha=high)", "alpha: Input should be a valid number"),
        ("mpc(alpha=2)", "at most 1"),
        ("mpc(alpha=print(1))", "policy"),
        ("robust(configurations=2)", "no option"),
        ("static(solver=nothing)", "no solver"),
    ],
)
def test_wrong_options_are_refused(policy, message):
    with pytest.raises(InputError, match=message):
        make_planner(policy, load_case("ieee33"))


def test_the_published_least_loss_configuration():
    found = reconfigure("ieee33")
    assert (found.open_lines, found.loss_kw) == (("7", "9", "14", "32", "37"), pytest.approx(139.551, abs=1e-3))


@pytest.mark.parametrize("flow", ["cone", "polyhedral"])
def test_reconfiguration_equals_brute_force(flow):
    unit = {"id": "pv", "bus": 2, "p_max_kw": 100, "nominal_p_kw": 100, "nominal_q_kvar": -20}
    case = tiny([*LINES[:4], line(3, 4, 0.5, normally_open=True)], loads=[*LOADS[:3], load(4, 20)], renewables=[unit])
    losses_kw = {(each.id,): nominal_flow(case, [each.id]).loss_kw for each in case.lines}
    assert reconfigure(case, flow).open_lines == min(losses_kw, key=losses_kw.get) != ("3-4",)
