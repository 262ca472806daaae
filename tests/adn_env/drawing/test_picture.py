import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from adn_env import Simulation
from adn_env.drawing import styles
from adn_env.planning import bus_places_km, island_colours, moving_places_km, network_figure, render_rgb
from adn_env.rendering import draw
from tests.experiments.aftermath import UNDER_A_TREE, patrolled_chain
from tests.helpers import line, tiny


def test_a_unit_of_an_unknown_kind_is_drawn_and_named():
    case = tiny([line(0, 1)], settings={"name": "$\\a_&$"})
    snapshot = Simulation(case).snapshot()
    snapshot["units"][0]["kind"] = "flywheel"
    axes = Figure().add_subplot()
    draw(axes, case, snapshot)
    axes.figure.draw_without_rendering()
    assert "flywheel" in [text.get_text() for text in axes.get_legend().get_texts()]


def test_hidden_damage_changes_no_pixel():
    case, sound = patrolled_chain(faults=[])
    _, damaged = patrolled_chain(faults=[UNDER_A_TREE | {"element": "3-4"}])
    np.testing.assert_array_equal(render_rgb(case, sound[1]), render_rgb(case, damaged[1]))
    assert (render_rgb(case, sound[2]) != render_rgb(case, damaged[2])).any()


@pytest.mark.parametrize(
    ("name", "least_labels"), [("ieee33-storm", 30), ("tpc84-hurricane", 75), ("ieee123-storm", 90)]
)
def test_no_text_prints_over_another_or_leaves_the_picture(name, least_labels):
    simulation = Simulation(name, seed=100)
    for _ in range(6):
        simulation.step(simulation.view().command())
    figure = network_figure(simulation.case, simulation.snapshot())
    figure.draw_without_rendering()
    (axes,) = figure.axes
    boxes = [text.get_window_extent() for text in (*axes.texts, *axes.get_legend().get_texts(), axes.title)]
    assert len(axes.texts) >= least_labels
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    inked = [box.padded(-1, -2) for box in boxes]  # a box has room for descenders
    assert not any(one.overlaps(other) for one, other in itertools.combinations(inked, 2))


def test_the_places_and_colours_that_are_given_out_are_those_drawn():
    case, snapshots = patrolled_chain()
    assert bus_places_km(case)["2"].tolist() == [case.buses[2].x_km, case.buses[2].y_km]
    crews_km, units_km = moving_places_km(case, snapshots[5])
    assert crews_km[0].tolist() == [1.5, 0.5]  # at work on line 1-2
    assert units_km[0].tolist() == [case.buses[0].x_km, case.buses[0].y_km]
    assert island_colours(snapshots[5]) == {None: styles.DARK, "0": styles.GRID}
