import numpy as np
import pytest

from adn_env import InputError, Simulation
from baselines.model.frame import Frame
from tests.helpers import line, tiny


@pytest.mark.parametrize(
    "mistake",
    [
        {"edges": [0, 2, 5]},
        {"edges": [1, 2, 3]},
        {"closed": np.ones((1, 1))},
        {"may_change": [True]},
        {"repaired_steps": [3]},
    ],
)
def test_a_frame_that_does_not_fit_is_refused(mistake):
    view = Simulation(tiny([line(0, 1)], steps=4)).view()
    fitting = {"edges": [0, 2, 4], "closed": np.ones((2, 1)), "may_change": [True, True], "repaired_steps": []}
    Frame(view, view.forecast(), **fitting)
    with pytest.raises(InputError, match=f"Frame.{next(iter(mistake))}: expected"):
        Frame(view, view.forecast(), **fitting | mistake)
