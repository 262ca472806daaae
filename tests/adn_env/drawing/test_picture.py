from matplotlib.figure import Figure

from adn_env import Simulation
from adn_env.drawing.picture import OTHER_UNIT_MARKER, draw
from tests.helpers import line, tiny


def test_a_unit_of_an_unknown_kind_is_drawn_and_named():
    case = tiny([line(0, 1)])
    snapshot = Simulation(case).snapshot()
    snapshot["units"][0]["kind"] = "flywheel"
    axes = Figure().add_subplot()
    draw(axes, case, snapshot)
    assert [mark.get_marker() for mark in axes.lines] == [OTHER_UNIT_MARKER]
    assert "flywheel" in [text.get_text() for text in axes.get_legend().get_texts()]
