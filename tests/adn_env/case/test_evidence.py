import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import Belief, InputError


@st.composite
def beliefs(draw):
    """Up to four intervals, and a wide one that rules out total conflict."""
    focal = [(1, 20, 1)]
    for _ in range(draw(st.integers(0, 4))):
        low_min = draw(st.integers(1, 9))
        width_min = draw(st.integers(0, 9))
        mass = draw(st.integers(1, 9))
        focal.append((low_min, low_min + width_min, mass))
    return Belief.of(focal)


def test_cuzzolins_example():
    one = Belief.of([(1, 2, 0.8), (1, 3, 0.2)])
    other = Belief.of([(2, 3, 0.6), (1, 3, 0.4)])
    joined = one.combine(other)
    np.testing.assert_allclose(joined.focal, [(1, 2, 0.32), (1, 3, 0.08), (2, 2, 0.48), (2, 3, 0.12)])
    assert joined.belief(2) == pytest.approx(0.8)
    assert joined.plausibility(1) == pytest.approx(0.4)
    assert joined.time_at(0.8) == pytest.approx(2)
    assert joined.time_at(0.81) == pytest.approx(3)


def test_zadehs_example_and_total_conflict():
    one = Belief.of([(1, 1, 0.99), (2, 2, 0.01)])
    other = Belief.of([(2, 2, 0.01), (3, 3, 0.99)])
    assert one.conflict(other) == pytest.approx(0.9999)
    assert one.combine(other).focal == ((2, 2, 1),)
    with pytest.raises(InputError, match="conflict"):
        one.combine(Belief.of([(5, 6, 1)]))


@given(beliefs(), beliefs(), st.integers(0, 20))
def test_the_rule_commutes_and_belief_stays_below_plausibility(one, other, time_min):
    np.testing.assert_allclose(one.combine(other).focal, other.combine(one).focal)
    assert one.belief(time_min) <= one.plausibility(time_min) + 1e-12


@pytest.mark.parametrize("alpha", [0.01, 0.3, 0.5, 0.8, 1.0])
def test_many_sums_at_once_equal_one_at_a_time(alpha):
    repair = Belief.of([(40, 70, 0.5), (55, 100, 0.4), (40, 140, 0.1)])
    travels_min = np.random.default_rng(0).uniform(0, 60, (20, 10))
    one_by_one = [Belief.of((0, end, 1) for end in ends).plus(repair).time_at(alpha) for ends in travels_min]
    assert repair.time_with(travels_min, alpha) == pytest.approx(one_by_one)
