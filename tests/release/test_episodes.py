"""The released cases keep their episodes, actions and observations."""

import json
from pathlib import Path

import numpy as np
import pytest

from adn_env import load_case
from tests.release import measures

RELEASE = Path(__file__).with_name("405b5dd")
EXPECTED = json.loads((RELEASE / "expected.json").read_text())


@pytest.mark.parametrize("case", EXPECTED["layouts"])
def test_a_case_keeps_its_content_and_layout(case):
    assert load_case(case).digest == EXPECTED["digests"][case]
    assert measures.layout(case) == EXPECTED["layouts"][case]


@pytest.mark.parametrize("style", measures.ACTION_SIZES)
@pytest.mark.parametrize("case", EXPECTED["layouts"])
def test_fixed_actions_give_the_same_observations_and_rewards(case, style):
    tolerances = {"first": 1e-6, "last": 1e-5, "rewards": 1e-7, "costs": 1e-3, "sums": 1e-4}
    with np.load(RELEASE / "episodes.npz") as stored:
        for name, values in measures.episode(case, style).items():
            expected = stored[f"{case}/{style}/{name}"]
            np.testing.assert_allclose(values, expected, rtol=1e-6, atol=tolerances[name], err_msg=name)
