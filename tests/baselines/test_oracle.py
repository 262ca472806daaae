import numpy as np
import pytest

from baselines import Oracle, make_planner
from tests.helpers import cost_of, line, load, store, tiny, with_crews


@pytest.fixture(autouse=True)
def own_oracle_cache(monkeypatch, tmp_path):
    monkeypatch.setattr("baselines.oracle.cache_folder", lambda name: tmp_path)


def random_case(seed):
    rng = np.random.default_rng(seed)
    lines = [
        line(0, 1, 3),
        line(1, 2, 3, switch=rng.choice(["none", "remote"]).item()),
        line(2, 3, 3),
        line(0, 4, 3),
        line(3, 4, 8, normally_open=True),
    ]
    repairs = {row["id"]: int(rng.integers(20, 150)) for row in rng.choice(lines[:4], 3, replace=False)}
    return tiny(
        lines,
        6,
        {"forecast.load_error": 0.1, "traffic.error": 0.2, "costs.per_switch_operation": 2},
        loads=[
            load(
                bus, int(rng.integers(100, 400)), "critical" if bus == 2 else "ordinary", q_kvar=50, p_current_share=0.2
            )
            for bus in range(1, 5)
        ],
        storage=[store("s", int(rng.integers(1, 5)), 300, soc_initial=0.7, discharge_efficiency=0.9)],
        generators=[{"id": "g", "bus": 3, "p_max_kw": 80, "q_max_kvar": 60, "cost_per_kwh": 0.2, "ramp_kw_per_min": 1}],
        **with_crews(5, repairs, 1 + seed % 2),
    )


@pytest.mark.parametrize("seed", range(6))
def test_no_policy_beats_the_bound(seed):
    case = random_case(seed)
    oracle = Oracle(case, seed, bound_s=60)
    costs = {
        name: cost_of(case, make_planner(name, case, seed), seed)
        for name in ("hold", "greedy", "rolling", "mpc", "rollout")
    }
    assert cost_of(case, oracle, seed) == oracle.plan_cost <= costs["mpc"]
    assert 0.5 * oracle.plan_cost < oracle.lower_bound <= min(oracle.plan_cost, *costs.values())


def test_the_bound_is_tight_by_hand():
    # The repair ends with the third hour. Until then 150 kWh go to the critical load, of the 300 that it needs.
    loads, storage = [load(1, 100), load(2, 100, "critical")], [store("s", 2, 150)]
    oracle = Oracle(tiny([line(0, 1), line(1, 2)], 5, loads=loads, storage=storage, **with_crews(3, {"0-1": 130})), 0)
    assert (oracle.lower_bound, oracle.plan_cost) == pytest.approx((1800, 1800), rel=1e-3)


def series_capacitor():
    return tiny([line(0, 1, r_ohm=0.5, x_ohm=-5, rating_kva=800)], 1, loads=[load(1, 1000)])


def test_a_bound_above_the_plan_is_withheld(monkeypatch):
    monkeypatch.setattr("baselines.oracle.bound_for", lambda *_: 1e6)
    oracle = Oracle(series_capacitor(), 0)
    with pytest.warns(UserWarning, match="tiny, seed 0: the lower bound is withheld"):
        assert set(oracle.facts()) == {"decision_ms"}


@pytest.mark.parametrize("kept_bytes", [0, 100])
def test_the_oracle_computes_damaged_files_again(tmp_path, kept_bytes):
    case = series_capacitor()
    first = Oracle(case, 0)
    expected = (first.plan_cost, first.lower_bound)
    paths = list(tmp_path.glob("*.npz"))
    assert len(paths) == 2
    for path in paths:
        path.write_bytes(path.read_bytes()[:kept_bytes])
    second = Oracle(case, 0)
    assert (cost_of(case, second), second.lower_bound) == expected


def test_a_far_crew_stays_behind_when_no_load_waits():
    lines = [line(bus - 1, bus) for bus in range(1, 6)]
    tables = with_crews(6, {"3-4": 30, "4-5": 30}, n_crews=2)
    tables["crews"][1]["road_node"] = 4
    case = tiny(lines, 6, {"costs.travel_per_h": 60}, loads=[load(1, 100)], **tables)
    assert Oracle(case, 0).plan_cost == pytest.approx(10)  # the near crew's way from bus 4 to bus 5
