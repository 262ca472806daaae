import pytest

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
