import numpy as np
import pytest

from adn_env import FEATURES, Simulation, load_case
from adn_env.envs.coding import Coding
from agents.features import FeatureMaker
from agents.inputs import BUS_FEATURES, LINE_FEATURES, NOW, WHOLE_FEATURES
from tests.helpers import line, load, tiny


def first_inputs(case):
    coding = Coding(case)
    observation = coding.observation(Simulation(case).state)
    return FeatureMaker(case, coding)(observation[None]), observation, coding


def test_the_observed_features_are_the_observations_own():
    inputs, observation, coding = first_inputs(load_case("ieee33-storm"))
    records = {
        "buses": inputs.buses.view(BUS_FEATURES),
        "lines": inputs.lines.view(LINE_FEATURES),
        "clock": inputs.whole.view(WHOLE_FEATURES),
    }
    for table, features in records.items():
        expected = observation[coding.observation_slices[table]].reshape(-1, len(FEATURES[table]))
        for column, name in enumerate(FEATURES[table]):
            np.testing.assert_array_equal(features["observed"][name].ravel(), expected[:, column])


def ring(open_line):
    ends = [(0, 1), (1, 2), (2, 3), (3, 0)]
    lines = [line(*pair, normally_open=position == open_line) for position, pair in enumerate(ends)]
    return tiny(lines, loads=[load(1, 100), load(2, 300), load(3, 200)])


@pytest.mark.parametrize("opened", range(4))
def test_the_level_if_a_line_were_opened_is_that_of_the_feeder_with_it_open(opened):
    foreseen = first_inputs(ring(open_line=3))[0].lines.view(LINE_FEATURES)[opened, 0, 0].if_opened
    radial = first_inputs(ring(open_line=opened))[0].whole.view(WHOLE_FEATURES)[0, 0]["on_graph"][NOW]
    assert foreseen["on_loop"] == 1
    assert radial["highest_level"] > 0
    assert foreseen["highest_level"] == pytest.approx(radial["highest_level"], rel=1e-5)
