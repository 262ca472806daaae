import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import CaseError, import_case, load_case
from adn_env.formats.tntp import with_tntp_roads
from adn_env.support.graphs import reachable

HEADER = "~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;"


def link(start, end, time=3, length=2.5, capacity=1800, b=0.15):
    return f"\t{start}\t{end}\t{capacity}\t{length}\t{time}\t{b}\t4\t50\t0\t1\t;"


def ring(nodes, **values):
    return [link(start, end, **values) for start, end in itertools.pairwise([*nodes, nodes[0]])]


def network(links, header=HEADER, first_through=1):
    tags = [f"<FIRST THRU NODE> {first_through}", f"<NUMBER OF LINKS> {len(links)}", "<END OF METADATA>"]
    return "\n".join([*tags, "", header, *links, ""])


def read(folder, content, **options):
    path = folder / "Town_net.tntp"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = []
    return with_tntp_roads(load_case("ieee33-crews"), path, notes, **options), " ".join(notes)


TOWN = network(ring([1, 2, 3]))
HABITS = {
    "utf-16": TOWN.replace("\n", "\r\n").encode("utf-16"),
    "spaces": TOWN.replace("\t", "  "),
    "non-breaking spaces": TOWN.replace("\t", "\u00a0").replace(" ", "\u00a0"),
    "decimal commas": TOWN.replace(".", ","),
    "saved as csv": TOWN.replace("\t", ",").replace("\n", ",,\n"),
    "saved with semicolons": TOWN.replace(";", '";"').replace("\t", ";").replace(".", ","),
    "no header": TOWN.replace(HEADER, ""),
    "a sentence above": TOWN.replace(HEADER, "~ Time to start: length and capacity from a survey, see part b"),
    "old header": TOWN.replace(HEADER, "~ Init node Term node Capacity Length Free Flow Time B Power Speed limit Toll"),
    "other names": TOWN.replace("\tb\tpower", "\tcoefficient\tpower"),
    "another order": network(
        [f"{at} {at} {at % 3 + 1} 3 2.5 4 0.15 1800" for at in (1, 2, 3)],
        "~ link_id from to fftt length beta alpha capacity",
    ),
    "no b and power": network([f"{at} {at % 3 + 1} 1800 2.5 3" for at in (1, 2, 3)], "from to capacity length time"),
    "units in the header": network(
        ring([1, 2, 3], time=180, length=2500),
        HEADER.replace("length", "Length (m)").replace("free_flow_time", "Free Flow Time (sec)"),
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_networks_as_people_save_them(tmp_path, habit):
    case, _ = read(tmp_path, HABITS[habit])
    roads = [(r.from_node, r.to_node, r.capacity_veh_h, r.length_km, r.free_flow_min) for r in case.roads]
    assert roads == [(start, end, 1800, 2.5, 3) for start, end in ("12", "23", "31")]
    assert [(kind.bpr_alpha, kind.bpr_beta) for kind in case.road_classes] == [(0.15, 4)]


@pytest.mark.parametrize(
    "closed", [{"time": "inf"}, {"time": "NaN"}, {"time": 99999}, {"time": "1e308"}, {"time": 0, "capacity": 0}]
)
def test_a_closed_link_is_left_out(tmp_path, closed):
    case, notes = read(tmp_path, network([*ring([1, 2, 3]), link(1, 3, **closed)]))
    assert len(case.roads) == 3
    assert "closed: 1 to 3" in notes


@pytest.mark.parametrize("values", [{"time": 0}, {"capacity": 0, "b": 0}, {"capacity": "inf"}, {"time": 400}])
def test_an_odd_link_stays_open(tmp_path, values):
    case, _ = read(tmp_path, network([*ring([1, 2, 3]), link(1, 3, **values)]))
    assert len(load_case(case).roads) == 4


def test_nobody_drives_through_a_zone(tmp_path):
    case, _ = read(tmp_path, network(ring([1, 2]) + ring([1, 3]) + ring([2, 3, 4]), first_through="2.0 ~ one zone"))
    assert [node.id for node in case.road_nodes] == ["2", "3", "4"]


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7)), min_size=1, max_size=16))
def test_the_largest_part_with_a_way_back_is_kept(tmp_path_factory, pairs):
    arcs = [(str(start), str(end)) for start, end in pairs]
    parts = [{other for other in reachable(node, arcs) if node in reachable(other, arcs)} for node, _ in arcs]
    content = network([link(*arc) for arc in arcs])
    if max(map(len, parts)) < 2:
        with pytest.raises(CaseError, match="cannot get back"):
            read(tmp_path_factory.mktemp("roads"), content)
    else:
        nodes = {node.id for node in read(tmp_path_factory.mktemp("roads"), content)[0].road_nodes}
        assert nodes in parts
        assert len(nodes) == max(map(len, parts))


@pytest.mark.parametrize(
    ("time", "length", "option", "unit"),
    [(0.05, 3, "time", "h"), (180, 3, "time", "s"), (3, 3000, "length", "m"), (3, 3000 / 0.3048, "length", "ft")],
)
def test_the_speed_gives_a_unit_away(tmp_path, time, length, option, unit):
    path = tmp_path / "Town_net.tntp"
    path.write_text(network(ring([1, 2, 3], time=time, length=length)))
    doubted = import_case("ieee33-crews", roads=path)
    for said in (doubted.assumptions, doubted.warnings):
        assert f"--road-{option}-unit {unit} (60 km/h)" in " ".join(said)
    imported = import_case("ieee33-crews", roads=path, **{f"road_{option}_unit": unit})
    road = imported.case.roads[0]
    assert (road.free_flow_min, road.length_km) == pytest.approx((3, 3))
    assert "--road" not in " ".join(imported.assumptions + imported.warnings)


@pytest.mark.parametrize(
    "flows",
    [
        "From \tTo \tVolume \tCost \n1 2 10 3\n2 3 20 3\n3 1 -1e-9 3\n1 2 40 3\n",
        "<A> -1\n~ Tail Head : Volume : Cost ;\n3 1 : 0 : 3 ;\n1 2 : 10 : 3 ;\n1 2 : 40 : 3 ;\n2 3 : 20 : 3",
        "From To Volume Capacity Cost\n1 2 10 3\n2 3 20 3\n3 1 0 3\n1 2 40 3\n",
        "from,to,cost,flow\n1,2,3,10\n2,3,3,20\n3,1,3,0\n1,2,3,40\n",
    ],
)
def test_flow_files_with_parallel_links(tmp_path, flows):
    (tmp_path / "town_Flows.txt").write_text(flows)
    case, _ = read(tmp_path, network([*ring([1, 2, 3]), link(1, 2), link(3, 2, time="inf")]))
    assert [road.flow_veh_h for road in case.roads] == [10, 20, 0, 40]


@pytest.mark.parametrize(
    "nodes", ["node X Y ;\n1 -9 40 ;\n2 -8 40 ;\n3 -8 41 ;", "id,lat,lon\n1,40,-9\n2,40,-8\n3,41,-8"]
)
def test_node_files(tmp_path, nodes):
    (tmp_path / "Town_Nodes.tntp").write_text(nodes)
    first, east, north = read(tmp_path, TOWN)[0].road_nodes
    assert first.x_km < east.x_km == north.x_km
    assert first.y_km == east.y_km < north.y_km


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (network(ring([1, 2, 3], time=0)), "free_flow_time is 0"),
        (network([*ring([1, 2, 3]), link(1, 3, length="")]), "line 9: a cell is empty"),
        (network([*ring([1, 2, 3]), link(1, 3, time=-3)]), "line 9: free_flow_min"),
        (network(ring([1, 2, 3], capacity="1,800")), "line 6, column capacity: expected a number"),
        (network(ring([1, 2, 3]), first_through="two"), "FIRST THRU NODE"),
        (network(["1 2 2.5 1800 9", "2 1 2.5 1800 9"], "~ from to length capacity toll"), "no column free_flow_time"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(CaseError, match=f"Town_net.tntp.*{message}"):
        read(tmp_path, content)
