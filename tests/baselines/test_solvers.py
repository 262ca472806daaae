"""Every documented solver and flow, their names, and Ctrl-C."""

import os
import subprocess
import sys

import pytest

from adn_env import InputError, Simulation
from baselines import Mpc, make_planner
from baselines.registry import parse_policy
from tests.helpers import cost_of, line, load, store, tiny, with_crews


@pytest.fixture(scope="module")
def scarce_storage():
    """The repair ends with the episode. The store has only enough for the critical load, so a plan needs its price."""
    return tiny(
        [line(0, 1, 1), line(1, 2, 1), line(0, 2, 1, normally_open=True, rating_kva=20)],
        4,
        {"costs.per_switch_operation": 1},
        loads=[load(1, 100, all_or_nothing=True), load(2, 100, "critical")],
        storage=[store("s", 2, 300)],
        **with_crews(3, {"0-1": 200}),
    )


@pytest.mark.parametrize(
    "policy",
    [
        "rolling(solver={})",
        "rolling(solver={}, restricted=false)",
        "mpc(solver={})",
        "mpc(solver={}, restricted=false)",
        "mtss(solver={})",
        "stss(solver={})",
        "static(solver={}, flow=linear)",
        "multistep(solver={}, flow=polyhedral)",
        "dynamic(solver={}, flow=polyhedral, restricted=true)",
    ],
)
def test_scip_agrees_with_highs(scarce_storage, policy):
    on_highs = make_planner(policy.format("highs"), scarce_storage)
    on_scip = make_planner(policy.format("scip"), scarce_storage)
    assert cost_of(scarce_storage, on_scip) == pytest.approx(cost_of(scarce_storage, on_highs), rel=0.01)
    assert on_scip.first_plan.cost == pytest.approx(on_highs.first_plan.cost, rel=0.01)


def test_a_plan_from_scip_prices_stored_energy_by_the_load_that_it_would_serve():
    case = tiny(
        [line(0, 1)], loads=[load(1, 100, "critical")], storage=[store("s", 1, 150)], faults=[{"element": "0-1"}]
    )
    planner = Mpc(solver="scip")
    planner(Simulation(case).view())
    assert planner.plan.energy_value_per_kwh[0, case.position("units", "s")] == pytest.approx(10)


@pytest.mark.parametrize("flow", ["cone", "polyhedral", "linear"])
def test_robust_needs_no_fallback_with_any_flow(scarce_storage, flow):
    planner = make_planner(f"robust(flow={flow})", scarce_storage)
    assert cost_of(scarce_storage, planner) < cost_of(scarce_storage, make_planner("hold", scarce_storage))


def test_cones_on_highs_are_refused(scarce_storage):
    with pytest.raises(InputError, match="HiGHS has no cones"):
        cost_of(scarce_storage, make_planner("static(solver=highs)", scarce_storage))


def test_names_in_any_case(scarce_storage):
    planner = make_planner("MPC(solver=SCIP)", scarce_storage)
    assert (type(planner), planner.solver.name) == (Mpc, "scip")
    assert parse_policy(" Greedy ") == ("greedy", {})
    assert parse_policy("Runs/MPC") == ("Runs/MPC", {})
    assert parse_policy("Mine.py:Make(mode=Fast)") == ("Mine.py:Make", {"mode": "Fast"})


# A market split problem takes either solver hours. The signal is sent once the solver itself is running.
ENDLESS_SOLVE = """
import os, signal, subprocess, sys
import highspy, numpy as np, pyomo.environ as pyo
from baselines.model import interrupts
from baselines.model.solve import Solver

weights = np.random.default_rng(0).integers(100, size=(7, 60)).tolist()
model = pyo.ConcreteModel()
model.x = pyo.Var(range(60), domain=pyo.Binary)
model.rows = pyo.ConstraintList()
for row in weights:
    model.rows.add(pyo.sum_product(row, model.x, index=range(60)) == sum(row) // 2)
model.objective = pyo.Objective(expr=model.x[0])

def with_ctrl_c(solve):
    def run(solver):
        press = f"import os, time; time.sleep(0.3); os.kill({os.getpid()}, {signal.SIGINT:d})"
        subprocess.Popen([sys.executable, "-c", press])
        return solve(solver)
    return run

signal.signal(signal.SIGINT, signal.default_int_handler)
highspy.Highs.run = with_ctrl_c(highspy.Highs.run)
interrupts._InterruptibleModel.optimize = with_ctrl_c(interrupts._InterruptibleModel.optimize)
for name in ("highs", "scip"):
    try:
        Solver(name).interface().solve(model, list(model.x.values()), 0, None, float("inf"))
    except KeyboardInterrupt:
        print(name, signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send SIGINT to one process")
def test_ctrl_c_stops_both_solvers():
    done = subprocess.run([sys.executable, "-c", ENDLESS_SOLVE], capture_output=True, text=True, timeout=120)
    assert done.stdout.splitlines() == ["highs True", "scip True"], done.stderr


def test_ctrl_c_in_disguise_is_no_fallback(scarce_storage, monkeypatch):
    def interrupted_kernel(planner, view):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(Mpc, "decide", interrupted_kernel)
    with pytest.raises(KeyboardInterrupt):
        Mpc()(Simulation(scarce_storage).view())
