import numpy as np
import pytest

from adn_env import ADNRestorationEnv, InputError, load_case
from baselines import Hold
from experiments.episode import play
from tests.helpers import line, load, tiny

HALF_DARK = tiny([line(0, 1), line(1, 2)], loads=[load(1, 300), load(2, 100)], faults=[{"element": "1-2"}])


def first_step(reward, wish=0.0, **options):
    env = ADNRestorationEnv(HALF_DARK, reward=reward, **options)
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape)
    action[1] = wish
    _, reward, _, _, info = env.step(action)
    return reward, info["cost"]


@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        (None, -0.25),
        ("cost", -0.25),
        ("energy_restored", 0.75),
        ("resilience_area", 0.75 / 4),
        (lambda report: -report.pop("cost"), -100),
    ],
)
def test_each_reward_is_its_hand_calculation_and_the_cost_stays(reward, expected):
    assert first_step(reward) == pytest.approx((expected, 100))
    assert first_step(reward, wish=1.0, projection_penalty=2) == pytest.approx((expected - 2, 100))


def test_the_return_of_resilience_area_is_the_column_that_runs_report():
    case = load_case("ieee33-storm")
    env = ADNRestorationEnv(case, reward="resilience_area")
    env.reset(seed=7)
    total = sum(env.step(np.zeros(env.action_space.shape))[1] for _ in range(48))
    assert total == pytest.approx(play(case, Hold(), 7).row["resilience_area"])


@pytest.mark.parametrize("returned", [None, np.nan, "1"])
def test_a_function_that_returns_no_number_is_named(returned):
    with pytest.raises(InputError, match="reward: expected the function to return a finite number"):
        first_step(lambda report: returned)
