import pytest

from adn_env import Simulation
from baselines import make_planner
from tests.helpers import cost_of, line, load, store, tiny, with_crews


@pytest.mark.parametrize("restricted", [True, False])
def test_mtss_spends_before_the_next_repair_what_mpc_keeps_for_after_it(restricted):
    """The crew restores the large load after one hour, and the island after three. Its store holds 200 kWh: two of
    the three hours of its critical load, or one hour of both its loads."""
    lines = [line(0, 1), line(0, 2)]
    loads = [load(1, 5000), load(2, 100, "critical"), load(2, 100) | {"id": "other"}]
    case = tiny(lines, loads=loads, storage=[store("s", 2, 200)], **with_crews(3, {"0-1": 40, "0-2": 100}))
    costs = {name: cost_of(case, make_planner(f"{name}(restricted={restricted})", case)) for name in ("mpc", "mtss")}
    assert costs == pytest.approx({"mpc": 5000 + 300 + 1000, "mtss": 5000 + 200 + 2000}, abs=5)


@pytest.mark.parametrize(
    ("policy", "fixed"),
    [
        ("mpc", "2 of 2 switches; the repairs"),
        ("mpc(restricted=false)", "nothing"),
        ("rolling(restricted=false)", "the repairs"),
        ("static(restricted=true)", "2 of 2 switches; the repairs; the devices' choices"),
    ],
)
def test_a_plans_facts_say_what_the_solver_was_not_free_to_choose(policy, fixed):
    lines = [line(0, 1), line(0, 2), line(2, 3, switch="none")]
    shunts = [{"id": "bank", "bus": 1, "q_kvar": 20, "switchable": True}]
    case = tiny(lines, loads=[load(1, 100), load(3, 100)], shunts=shunts, **with_crews(4, {"0-2": 40}))
    planner = make_planner(policy, case)
    planner(Simulation(case).view())
    assert planner.facts()["plan_fixed"] == fixed
