"""Each of a crew's legs is timed in the traffic forecast for its departure."""

from dataclasses import replace

import pytest

from adn_env import Simulation, load_case
from adn_env.case.tables import Profiles
from baselines import make_planner
from tests.helpers import cost_of, line, load, tiny, with_crews

JAM_MIN = 130


def town(jam):
    """Faults at buses 1 and 2, each 6 minutes from the depot. From the second hour on, the way out to 2 may jam."""
    tables = with_crews(3, {"0-1": 40, "0-2": 40})
    street = {"road_class": "street", "length_km": 0.6}
    tables["road_classes"][0] |= {"bpr_alpha": JAM_MIN / 6 - 1, "bpr_beta": 1}
    tables["roads"] = [
        {"id": "to 1", "from_node": 0, "to_node": 1, **street},
        {"id": "to 2", "from_node": 0, "to_node": 2, "one_way": True, "flow_veh_h": 100 if jam else 0, **street},
        {"id": "from 2", "from_node": 2, "to_node": 0, "one_way": True, **street},
    ]
    rush = Profiles(hours=(0, 1, 1.0001, 23, 23.5), factors={"rush": (0, 0, 1, 1, 0)})
    case = tiny([line(0, 1), line(0, 2)], 6, {"time.start_hour": 0}, loads=[load(1, 120), load(2, 100)], **tables)
    return load_case(replace(case, profiles=rush), {"traffic.profile": "rush"})


def test_the_recovery_matrix_sees_the_jam_coming():
    view = Simulation(town(jam=True)).view()
    from_1_to_2 = [view.recovery_min(ahead_steps=ahead)[1, 1] for ahead in (0, 1)]
    assert from_1_to_2 == pytest.approx([6 + 6 + 40, 6 + JAM_MIN + 40], abs=0.1)


@pytest.mark.parametrize("policy", ["mpc", "mpc(futures=0)", "mpc(futures=0, restricted=false)", "mtss", "stss"])
@pytest.mark.parametrize(("jam", "cost"), [(False, 120 + 2 * 100), (True, 100 + 2 * 120)])
def test_a_coming_jam_changes_the_order(policy, jam, cost):
    """The larger load goes first, unless the other would then wait until the fourth hour, for a cost of 520."""
    case = town(jam)
    assert cost_of(case, make_planner(policy, case)) == pytest.approx(cost, abs=0.1)
