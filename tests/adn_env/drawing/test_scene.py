"""What a step's picture holds."""

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.drawing import styles
from adn_env.drawing.layout import layout_of
from adn_env.drawing.legend import legend_of
from adn_env.drawing.scene import scene_of
from tests.experiments.aftermath import blocked_square, patrolled_chain, played
from tests.helpers import line, load, store, tiny

BANDS = ("damage unlikely", "damage possible", "damage likely")


def scene(case, snapshot, layout="map"):
    return scene_of(case, layout_of(case, layout), snapshot)


def marks(shown, word):
    return [mark for mark in shown.marks if mark.symbol.split(",")[0] == word]


def places_km(shown, word):
    return [mark.place_km.tolist() for mark in marks(shown, word)]


def test_a_fault_and_its_tree_show_from_the_patrols_end_until_they_are_done():
    case, snapshots = patrolled_chain()
    middle_km = [[1.5, 0.5]]
    expected = {0: (4, [], []), 1: (2, middle_km, middle_km), 4: (0, middle_km, []), 6: (0, [], [])}
    for step, (n_unpatrolled, faults_km, trees_km) in expected.items():
        shown = scene(case, snapshots[step])
        assert sum(len(shown.strokes.get(band, [])) for band in BANDS) == n_unpatrolled
        assert places_km(shown, "fault") == faults_km
        assert places_km(shown, "tree") == trees_km
        assert shown.caption.endswith(f"open faults: {len(faults_km)}")


def test_a_band_goes_by_its_sections_chance():
    case, snapshots = patrolled_chain()
    snapshots[0]["sections"][0]["damage_chance"] = 0.3
    snapshots[0]["sections"][1]["damage_chance"] = 1.0
    strokes = scene(case, snapshots[0]).strokes
    assert [strokes.get(band) for band in BANDS] == [[0, 1], None, [2, 3]]


@pytest.mark.parametrize(("closes", "stroke"), [(True, "closed road"), (False, "slowed road")])
def test_a_blocked_road_is_striped_once_until_it_is_cleared(closes, stroke):
    case, snapshots = blocked_square(cleared_step=4, closes=closes)
    for snapshot, roads in ((snapshots[0], [len(case.lines)]), (snapshots[-1], [])):
        strokes = scene(case, snapshot).strokes
        assert strokes[stroke] == strokes["closed road"] + strokes["slowed road"] == roads


def test_the_gauge_is_the_share_of_the_expected_work_that_is_done():
    """The repair takes just 500 minutes."""
    case, snapshots = blocked_square(cleared_step=2)
    (job,) = snapshots[-1]["faults"]
    assert 0 < job["worked_min"] == pytest.approx(500 - job["left_min"])
    twelfths = round(12 * job["worked_min"] / 500)
    assert [mark.symbol for mark in marks(scene(case, snapshots[-1]), "fault")] == [f"fault, {twelfths} done"]
    assert [mark.symbol for mark in marks(scene(case, snapshots[0]), "fault")] == ["fault"]


def test_lines_and_buses_show_who_feeds_them():
    """The grid feeds 1. The store holds 2 and 3, and can serve half of the load at 3. Nothing reaches 4."""
    lines = [line(0, 1), line(1, 2), line(2, 3), line(3, 4)]
    case = tiny(lines, loads=[load(1, 50), load(3, 200), load(4, 10)], storage=[store("store", 2, 100)])
    simulation = Simulation(case)
    simulation.step(simulation.view().command(open=["1-2", "3-4"], energy_value_per_kwh={"store": 0.0}))
    shown = scene(case, simulation.snapshot())
    assert {name: paths for name, paths in shown.strokes.items() if paths} == {
        "grid": [0],
        "open": [1, 3],
        "island": [2],
    }
    assert shown.buses == {"grid bus": [0, 1], "island bus": [2], "island bus, part shed": [3], "dark bus": [4]}
    assert [mark.symbol for mark in marks(shown, "storage")] == ["storage, holds an island"]


@pytest.mark.parametrize("name", ["ieee33-storm", "tpc84-hurricane"])
def test_each_open_fault_has_one_cross_and_each_crew_is_at_its_job_or_bound_for_it(name):
    simulation = Simulation(name, seed=100)
    case = simulation.case
    keys = legend_of(case, layout_of(case), simulation.snapshot())
    n_working = n_ways = 0
    for snapshot in played(simulation)[:30]:
        shown = scene(case, snapshot)
        crosses = {mark.note.split(":")[0]: mark for mark in marks(shown, "fault")}
        faults = [job["id"] for job in snapshot["faults"] if job["open"] and job["kind"] not in ("tree", "patrol")]
        assert sorted(crosses) == sorted(faults) and len(marks(shown, "fault")) == len(faults)
        for crew in (crew for crew in snapshot["crews"] if crew["fault"] in crosses):
            (mark,) = [mark for mark in shown.marks if f"\n{crew['id']}:" in f"\n{mark.note}"]
            job_km = crosses[crew["fault"]].place_km
            if crew["working"]:
                n_working += 1
                assert (mark.place_km == job_km).all()
            else:
                n_ways += 1
                assert any((way.from_km == mark.place_km).all() and (way.to_km == job_km).all() for way in shown.ways)
        assert {stroke for stroke, paths in shown.strokes.items() if paths} <= {key.stroke for key in keys}
        assert {mark.symbol.split(",")[0] for mark in shown.marks} <= {key.symbol for key in keys}
    assert n_working and n_ways


def test_sixteen_crews_at_two_depots_take_six_marks():
    simulation = Simulation("tpc84-hurricane")
    crews = [mark for mark in scene(simulation.case, simulation.snapshot()).marks if " crew" in mark.symbol]
    assert sorted(mark.label[1:] for mark in crews) == ["", "", "2", "2", "5", "5"]


def test_no_two_styles_differ_in_colour_alone():
    """Of a bus's symbols, the lines that meet it tell the source."""
    strokes = [tuple((pen.width_px, pen.dashes_px) for pen in pens) for pens in styles.STROKES.values()]
    assert len(set(strokes)) == len(strokes)
    symbols = [
        tuple((np.round(patch.outline, 3).tobytes(), patch.fill == styles.PAPER) for patch in patches)
        for name, patches in styles.SYMBOLS.items()
        if not name.startswith(("island bus", "dark bus"))
    ]
    assert len(set(symbols)) == len(symbols)
