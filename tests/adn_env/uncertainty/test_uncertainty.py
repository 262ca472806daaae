import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import Belief, InputError, Simulation, load_case
from adn_env.uncertainty.damage import failure_probabilities
from tests.helpers import line, load, tiny, with_crews

beliefs = st.lists(st.tuples(st.integers(1, 9), st.integers(0, 9), st.integers(1, 9)), max_size=4).map(
    lambda rows: Belief.of([(1, 20, 1), *((low, low + width, mass) for low, width, mass in rows)])
)


def test_cuzzolins_example():
    joined = Belief.of([(1, 2, 0.8), (1, 3, 0.2)]).combine(Belief.of([(2, 3, 0.6), (1, 3, 0.4)]))
    np.testing.assert_allclose(joined.focal, [(1, 2, 0.32), (1, 3, 0.08), (2, 2, 0.48), (2, 3, 0.12)])
    assert (joined.belief(2), joined.plausibility(1), joined.time_at(0.8), joined.time_at(0.81)) == pytest.approx(
        (0.8, 0.4, 2, 3)
    )


def test_zadehs_example_and_total_conflict():
    one, other = Belief.of([(1, 1, 0.99), (2, 2, 0.01)]), Belief.of([(2, 2, 0.01), (3, 3, 0.99)])
    assert one.conflict(other) == pytest.approx(0.9999)
    assert one.combine(other).focal == ((2, 2, 1),)
    with pytest.raises(InputError, match="conflict"):
        one.combine(Belief.of([(5, 6, 1)]))


@given(beliefs, beliefs, st.integers(0, 20))
def test_the_rule_commutes_and_belief_stays_below_plausibility(one, other, time_min):
    np.testing.assert_allclose(one.combine(other).focal, other.combine(one).focal)
    assert one.belief(time_min) <= one.plausibility(time_min) + 1e-12


def test_true_times_lie_between_belief_and_plausibility_and_beliefs_update():
    rows = [
        {"name": "0-1", "assessor": "a", "low_min": low, "high_min": high, "mass": 0.5}
        for low, high in ((60, 120), (100, 300))
    ]
    simulation = Simulation(tiny([line(0, 1)], **with_crews(2, {"0-1": 1}) | {"evidence": rows}))
    belief, times_min = simulation.view().repair_belief(0), []
    for seed in range(2000):
        simulation.reset(seed)
        times_min.append(simulation.scenario.repair_min[0])
    assert np.mean(times_min) == pytest.approx(145, abs=5)
    for time_min in (80, 120, 200):
        assert belief.belief(time_min) <= np.mean(np.array(times_min) <= time_min) <= belief.plausibility(time_min)
    simulation.scenario.repair_min[0] = 290
    for _ in range(3):
        simulation.step(simulation.view().command())
    assert simulation.view().repair_belief(0).focal == ((0, 300 - 170, 1),)


def test_fragility_curves():
    assert failure_probabilities(100.0) == pytest.approx((0.006736, 0.17754), rel=1e-3)


def test_storms_draw_4_to_10_different_faults():
    simulation, counts = Simulation("ieee33-storm"), set()
    for seed in range(300):
        simulation.reset(seed)
        names = simulation.view().fault_names
        assert len(set(names)) == len(names)
        counts.add(len(names))
    assert counts == set(range(4, 11))


def test_forecast_error_grows_with_lead_to_the_level_set():
    case = tiny([line(0, 1)], 12, {"forecast.load_error": 0.1, "forecast.correlation_min": 120}, loads=[load(1, 100)])
    simulation, errors_kw = Simulation(load_case(case)), []
    for seed in range(1500):
        simulation.reset(seed)
        view = simulation.view()
        errors_kw.append((view.forecast(simulation.scenario).demand_kw - view.forecast().demand_kw)[:, 0])
    np.testing.assert_allclose(np.std(errors_kw, axis=0), 10 * np.sqrt(1 - np.exp(-np.arange(12))), atol=0.6)
