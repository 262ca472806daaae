import itertools

import numpy as np
import pytest

from adn_env import InputError, load_case, random_feeder
from adn_env.drawing.layout import distances_to_path, layout_of
from adn_env.drawing.places import MAP_SIZE_PX, is_one_line
from adn_env.drawing.styles import BUS_RADIUS_PX
from tests.helpers import line, tiny


def test_distances_to_a_path():
    corner = np.array([[0.0, 0.0], [4.0, 0.0], [4.0, 4.0]])
    assert distances_to_path(np.array([[2.0, 1.0], [-3.0, 4.0], [6.0, 2.0]]), corner).tolist() == [1, 5, 2]


@pytest.mark.parametrize("name", ["ieee33-storm", "tpc84-storm", "ieee123-storm"])
def test_no_tie_runs_through_a_bus(name):
    case = load_case(name)
    layout = layout_of(case)
    for tie, path_km in zip(case.lines, layout.paths_km, strict=False):
        if tie.normally_open:
            distances_px = distances_to_path(layout.buses_km, path_km) * layout.px_per_km
            from_ends_px = np.linalg.norm(layout.buses_km[:, None] - path_km[[0, -1]], axis=2) * layout.px_per_km
            assert distances_px[from_ends_px.min(axis=1) > BUS_RADIUS_PX].min() > BUS_RADIUS_PX, tie.id


def test_parallel_lines_are_drawn_apart():
    layout = layout_of(tiny([line(0, 1), line(0, 1, id="spare", normally_open=True)]))
    assert np.hypot(*(layout.middle_km(0) - layout.middle_km(1))) * layout.px_per_km > 20


def crosses(one, other):
    def side(start, end, point):
        return np.sign(np.linalg.det([end - start, point - start]).round(6))

    return side(*one, other[0]) * side(*one, other[1]) < 0 and side(*other, one[0]) * side(*other, one[1]) < 0


@pytest.mark.parametrize("seed", range(3))
def test_a_diagram_fits_the_map_keeps_buses_apart_and_its_normal_lines_never_cross(seed):
    case = random_feeder(seed, n_buses=50)
    layout = layout_of(case, "one-line")
    places_px = layout.to_px(layout.buses_km)
    assert ((places_px > 0) & (places_px < MAP_SIZE_PX)).all()
    assert min(np.hypot(*(one - other)) for one, other in itertools.combinations(places_px, 2)) > 2 * BUS_RADIUS_PX
    normal = [path for each, path in zip(case.lines, layout.paths_km, strict=True) if not each.normally_open]
    assert not any(crosses(one, other) for one, other in itertools.combinations(normal, 2))


def test_the_diagram_takes_the_place_of_a_map_that_is_missing_or_crowded():
    def chain(places_km):
        buses = [{"id": bus, "base_kv": 10, "x_km": x_km} for bus, x_km in enumerate(places_km)]
        return tiny([line(0, 1), line(1, 2), line(2, 3)], buses=buses)

    cases = [chain([0, 1, 2, 3]), chain([0, 0.001, 0.002, 3]), chain([0, 0, 0, 0])]
    assert [is_one_line(case, "auto") for case in cases] == [False, True, True]
    assert [is_one_line(case, "map") for case in cases] == [False, False, True]
    with pytest.raises(InputError, match="layout: expected one of auto, map, one-line, got 'tree'"):
        layout_of(cases[0], "tree")
