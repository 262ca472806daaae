from adn_env import Simulation
from baselines.futures.switching import Switching
from tests.helpers import line, load, tiny


def test_of_switches_that_together_outlast_a_step_the_best_is_closed_at_once():
    ties = [line(0, bus, normally_open=True, switch="manual") for bus in (1, 2, 3)]
    case = tiny(ties, settings={"switching.manual_min": 40}, loads=[load(1, 10), load(2, 30), load(3, 20)])
    view = Simulation(case).view()
    at_once, *_ = Switching(view.world).stages(view)
    assert at_once.closed.tolist() == [False, True, False]
    assert at_once.delay_steps == 0
