"""--widen-limits, against whole days of the undamaged case."""

from dataclasses import replace

import pytest

from adn_env import Simulation, import_case, load_case
from tests.dss_scripts import in_this_process, notes, script  # noqa: F401
from tests.helpers import line, load, tiny

A_DAY = {"time.start_hour": 0, "time.latest_start_hour": 0, "time.horizon_min": 1440, "forecast.load_error": 0}


def least_share_served(case):
    simulation = Simulation(load_case(case.without_storm(), A_DAY))
    shares = []
    for _ in range(simulation.case.settings.time.n_steps):
        simulation.step(simulation.view().command())
        shares.append(simulation.operation.loads["share"].min())
    return min(shares)


def test_a_rating_is_raised_just_above_its_flow_and_no_other():
    case = tiny([line(0, 1, rating_kva=900), line(1, 2, rating_kva=200)], loads=[load(2, 300)])
    assert "--widen-limits" in import_case(case).warnings[-1]
    imported = import_case(case, widen_limits=True)
    assert [row.rating_kva for row in imported.case.lines] == [900, 307]
    assert imported.case.settings.limits == case.settings.limits
    assert "1-2 from 200 to 307" in notes(imported)
    assert not imported.warnings


def test_a_sound_case_stays_as_it_is():
    case = tiny([line(0, 1, rating_kva=900)], loads=[load(1, 300)])
    assert import_case(case, widen_limits=True).case.digest == case.digest


def test_a_substation_is_given_room():
    case = tiny([line(0, 1)], loads=[load(1, 300)], substations=[{"id": "grid", "bus": 0, "rating_kva": 100}])
    assert least_share_served(import_case(case, widen_limits=True).case) == pytest.approx(1)


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.parametrize(
    "body",
    [
        "Line.trunk.length=20\nLoad.base.kw=600 vminpu=0.6",
        "Line.trunk.length=20\nNew Capacitor.c m kvar=2200",
        "Line.trunk.normamps=30\nNew Transformer.t buses=[m x] kvs=[12.47 .48] kvas=[50 50]\nNew Load.x 3 x .48 70",
        "Load.base.kw=1500\nNew Vsource.other bus1=o basekv=12.47\nNew Line.o o p normamps=9\nNew Load.p 3 p 12.47 400",
    ],
    ids=["low voltage", "high voltage", "ratings", "two sources"],
)
def test_a_feeder_with_phases_then_sheds_nothing_all_day(body, tmp_path):
    tight = import_case(script(tmp_path, body))
    assert "--widen-limits" in " ".join(tight.warnings)
    assert least_share_served(tight.case) < 0.99
    wide = import_case(tight.case, widen_limits=True)
    assert not wide.warnings
    assert least_share_served(wide.case) == pytest.approx(1)


@pytest.mark.usefixtures("in_this_process")
def test_a_substation_with_phases_is_given_room_for_its_fullest(tmp_path):
    case = import_case(script(tmp_path)).case
    case = replace(case, substations=(case.substations[0].model_copy(update={"rating_kva": 600}),))
    assert least_share_served(case) < 0.9
    wide = import_case(case, widen_limits=True).case
    assert least_share_served(wide) == pytest.approx(1)
    assert wide.substations[0].rating_kva < 1.2 * 3 * abs(400 + 150j)
