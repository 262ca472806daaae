"""What an OpenDSS import makes of switches, sizes, lengths and places, and that the case plays."""

import math

import pytest

from adn_env import CaseError, Simulation, import_case, load_case, nominal_flow
from tests.dss_scripts import TAIL, agreed, by_id, in_this_process, notes, script  # noqa: F401

pytestmark = pytest.mark.usefixtures("in_this_process")

FORK = """
New Line.left m l linecode=three length=1 units=km
New Line.right m r linecode=three length=500 units=m
New Line.lateral r.2 q.2 linecode=one length=1000 units=ft
New Load.l bus1=l kv=12.47 kw=300
New Load.q 1 q.2 7.2 50
"""
SERVICE = """
New Transformer.pole phases=1 windings=3 buses=[m.1 x.1.0 x.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
New Line.drop x.1.2 house.1.2 phases=2 r1=.5 x1=.1 length=0.03 units=km
New Load.one 1 house.1 .12 3
New Load.other 1 house.2 .12 4
"""


def switches(case):
    return {line.id: line.switch for line in case.lines if line.switch != "none"}


def test_the_files_switches_and_a_fuse_that_does_not_blow(tmp_path):
    body = f"""{FORK}
        New Line.sw l k switch=yes
        New Fuse.f monitoredobj=line.lateral
        New Recloser.r monitoredobj=line.left
        New Relay.r monitoredobj=line.trunk"""
    case = import_case(script(tmp_path, body + "\nSolve")).case
    assert switches(case) == {"trunk": "remote", "left": "remote", "lateral": "manual", "sw": "remote"}
    assert nominal_flow(case).v_pu.all()


def test_a_feeder_with_no_switch_gets_some_unless_told_otherwise(tmp_path):
    path = script(tmp_path, FORK + "New Line.second r.3 p.3 linecode=one length=0.2\nNew Line.on l k linecode=three")
    imported = import_case(path)
    remote = dict.fromkeys(["trunk", "left", "right"], "remote")
    assert switches(imported.case).items() >= (remote | {"lateral": "manual", "second": "manual"}).items()
    assert "no closed switch" in notes(imported)
    assert not switches(import_case(path, switches="file").case)
    assert len(switches(import_case(path, switches="all").case)) == 6


@pytest.mark.parametrize(
    "opening",
    ["Open Line.tie", "Open Line.tie 2", "Line.tie.enabled=no", "New SwtControl.s switchedobj=line.tie action=open"],
)
def test_a_tie_closes_with_its_own_impedance(opening, tmp_path):
    ring = FORK + "New Line.tie l r linecode=three length=0.2 units=km\n"
    case = agreed(script(tmp_path, ring + opening)).case
    assert [line.id for line in case.lines if line.normally_open] == ["tie"]
    through_tie = agreed(script(tmp_path, ring + "Disable Line.left")).case
    assert nominal_flow(case, open_lines=["left"]).v_pu == pytest.approx(nominal_flow(through_tie).v_pu, abs=1e-6)


def test_a_loop_is_refused_with_lines_to_open(tmp_path):
    path = script(tmp_path, FORK + "New Line.Tie l r switch=yes")
    with pytest.raises(CaseError, match=r'meshed.*--open "tie"'):
        import_case(path)
    case = import_case(path, open_lines=["Line.Tie"]).case
    assert by_id(case.lines)["tie"].normally_open


def test_what_no_source_reaches(tmp_path):
    body = """
        New Line.spare m.2 beyond.2 linecode=one length=1 enabled=no
        New Line.adrift far further linecode=three
        New Load.adrift bus1=further
        New Line.lateral m.1 q.1 linecode=one length=1
        New Load.partly bus1=q kv=12.47 kw=90"""
    imported = import_case(script(tmp_path, body))
    beyond = by_id(imported.case.buses)["beyond"]
    assert (beyond.phases, beyond.base_kv) == ("b", 12.47)
    assert "left out: line.adrift, load.adrift" in notes(imported)
    partly = by_id(imported.case.loads)["partly"]
    assert (partly.connection, partly.p_kw) == ("a", pytest.approx(30))


def test_lines_share_the_users_codes_and_ratings(tmp_path):
    body = FORK + "New Line.silent l a r1=1\nNew Line.said l b r1=1 normamps=400\nNew Line.sw l c switch=y"
    case = import_case(script(tmp_path, body)).case
    segments = {segment.line: segment for segment in case.segments}
    assert {segments[line].code for line in ("trunk", "left", "right")} == {"three"}
    assert case.line_matrices["three"].z_ohm_per_km[1, 0] == pytest.approx(0.09 + 0.31j)
    assert [segments[line].rating_a for line in ("left", "lateral", "said", "sw")] == [500, 200, 400, None]
    heaviest_a = nominal_flow(case).loading[case.position("lines", "trunk")] * 500
    assert segments["silent"].rating_a == math.ceil(1.5 * heaviest_a)


def test_only_overhead_primary_lines_are_exposed(tmp_path):
    body = f"""{FORK}{SERVICE}
        New Line.cable l c r1=.3 x1=.15 c1=250 c0=250 length=1 units=km
        New Line.units_first l d length=2 units=mi r1=.3 x1=.6
        New Line.sw l k switch=yes"""
    case = import_case(script(tmp_path, body)).case
    exposed_km = {line.id: line.length_km for line in case.lines if line.length_km}
    assert exposed_km == pytest.approx(
        {"trunk": 3, "left": 1, "right": 0.5, "lateral": 0.3048, "units_first": 3.218688}
    )
    assert len({load.load_class for load in case.loads if load.bus == "house"}) == 1


def test_lengths_with_no_unit_go_by_their_impedance(tmp_path):
    body = "New Linecode.per_kft r1=.06 x1=.13\nNew Line.a m a linecode=per_kft length=2"
    imported = import_case(script(tmp_path, body))
    assert by_id(imported.case.lines)["a"].length_km == pytest.approx(0.6096)
    assert "taken as kft" in notes(imported)


@pytest.mark.parametrize(
    ("command", "rows"),
    [
        ("Buscoords", "S,1000000,500000\nM,1009843,500000\nl 1009843 503281\nr,0,0\nbus,x,y"),
        ("LatLongCoords", "s,60,10\nm,60,10.05396\nl,60.00899,10.05396"),
    ],
    ids=["feet", "degrees"],
)
def test_places_are_in_km(command, rows, tmp_path):
    (tmp_path / "XY.csv").write_text(rows)
    buses = by_id(import_case(script(tmp_path, FORK, tail=f"{TAIL}{command} xy.CSV")).case.buses)
    assert buses["m"].x_km - buses["s"].x_km == pytest.approx(3, abs=0.01)
    assert buses["l"].y_km - buses["m"].y_km == pytest.approx(1, abs=0.01)
    assert buses["r"].x_km == buses["m"].x_km


@pytest.mark.parametrize(
    ("body", "exposed"),
    [
        ("Line.trunk.switch=yes", []),
        ("Line.trunk.c1=300 c0=300", ["trunk"]),
        ("Line.trunk.switch=yes" + SERVICE + "Line.drop.length=0.001", ["drop"]),
    ],
    ids=["no lengths", "all cable", "all low voltage"],
)
def test_a_feeder_with_no_overhead_primary_line_still_plays(body, exposed, tmp_path):
    case = import_case(script(tmp_path, body)).case
    assert [line.id for line in case.lines if line.length_km] == exposed
    simulation = Simulation(case)
    simulation.step(simulation.view().command())
    assert simulation.operation.lines["damaged"].sum() == len(exposed)


def test_roads_grow_with_a_wide_feeder(tmp_path):
    places = "SetBusXY s 0 0\nSetBusXY m 20 0"
    case = import_case(script(tmp_path, "Line.trunk.length=20", tail=TAIL + places)).case
    assert max(road.length_km for road in case.roads) == pytest.approx(2)


def test_units_have_their_ratings_and_hold_only_islands_that_they_can(tmp_path):
    body = f"""{SERVICE}
        New Generator.standby bus1=m kv=12.47 kw=0 kva=500
        New Transformer.up buses=[m.1.2.3.4 g] conns=[wye delta] kvs=[12.47 .48]
        New Generator.floating bus1=g kv=.48 kw=50 conn=delta
        New Transformer.earthed buses=[m e] conns=[wye delta] kvs=[12.47 .48]
        New Storage.earthed bus1=e conn=delta kv=.48 kwrated=80 kva=100 kwhrated=300 %stored=60 %reserve=10
        New Storage.halves phases=2 bus1=house.1.2 kv=.208 kwrated=5 kva=5
        New Storage.whole phases=1 bus1=house.1.2 kv=.24 kwrated=5 kva=5
        New PVSystem.night bus1=m kv=12.47 pmpp=120 kva=100 irradiance=0"""
    imported = import_case(script(tmp_path, body))
    units = by_id(imported.case.units[1:])
    assert {name for name, unit in units.items() if unit.grid_forming} == {"standby", "earthed", "whole"}
    assert [units[name].p_max_kw for name in ("standby", "earthed", "night")] == [400, 80, 100]
    assert (units["earthed"].capacity_kwh, units["earthed"].soc_initial, units["earthed"].soc_min) == (300, 0.6, 0.1)
    assert units["whole"].leg_kv == 0.24
    assert "no way back: generator.floating" in notes(imported)


def test_a_pv_plant_keeps_its_rating_where_opendss_lets_it_give_more(tmp_path):
    body = "New PVSystem.p phases=1 bus1=m.2 kv=6 pmpp=100 kva=100\nNew Generator.g bus1=m kv=12.47 kw=(100 1.1 /)"
    imported = agreed(script(tmp_path, body))
    (plant,) = imported.case.renewables
    assert plant.nominal_p_kw > plant.p_max_kw == plant.rating_kva == 100
    assert "widened" not in notes(imported)


def test_the_saved_case_plays_with_each_kind_of_damage(tmp_path):
    path = script(tmp_path, FORK + SERVICE)
    (tmp_path / "faults.csv").write_text("element,repaired_at_min\nleft,60\n")
    (tmp_path / "load.csv").write_text("hour,load\n0,0.5\n12,1\n")
    import_case(path, faults=tmp_path / "faults.csv", profiles=tmp_path / "load.csv").save(tmp_path / "mine")
    simulation = Simulation(load_case(tmp_path / "mine"))
    simulation.step(simulation.view().command(open=["left"]))
    assert {row["bus"] for row in simulation.snapshot()["phases"]} == {"s", "m", "r", "q", "x", "house"}

    simulation = Simulation(import_case(path, damage="hurricane").case)
    simulation.step(simulation.view().command())
    assert simulation.case.settings.patrol
