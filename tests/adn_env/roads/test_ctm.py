import pytest

from adn_env import Simulation
from tests.helpers import line, tiny, with_crews

SETTLED_HOUR = 8  # long after the empty roads of midnight have filled


def one_way_road(start, end, free_flow_min, capacity_veh_h):
    return {
        "id": f"{start}{end}",
        "from_node": start,
        "to_node": end,
        "road_class": "street",
        "length_km": 1,
        "one_way": True,
        "free_flow_min": free_flow_min,
        "capacity_veh_h": capacity_veh_h,
    }


def flows_on_two_routes(flow_veh_h):
    """From node 0 to node 1: straight in 5 minutes for 600 vehicles an hour, or by node 2 in 20."""
    tables = with_crews(3, {})
    tables["roads"] = [
        one_way_road(0, 1, free_flow_min=5, capacity_veh_h=600),
        one_way_road(0, 2, free_flow_min=10, capacity_veh_h=6000),
        one_way_road(2, 1, free_flow_min=10, capacity_veh_h=6000),
        one_way_road(1, 0, free_flow_min=5, capacity_veh_h=600),
    ]
    tables["trips"] = [{"origin": 0, "destination": 1, "flow_veh_h": flow_veh_h}]
    world = Simulation(tiny([line(0, 1), line(1, 2)], **tables)).world
    ends = world.roads[["from_node", "to_node"]].tolist()
    return dict(zip(ends, world.flow_veh_h[SETTLED_HOUR], strict=True))


def test_light_traffic_takes_the_short_road():
    assert flows_on_two_routes(300) == pytest.approx({(0, 1): 300, (0, 2): 0, (2, 1): 0, (1, 0): 0}, abs=1)


def test_heavy_traffic_spills_onto_the_detour():
    flows_veh_h = flows_on_two_routes(1500)
    assert flows_veh_h[0, 1] == pytest.approx(600, rel=0.1)
    assert flows_veh_h[0, 2] == pytest.approx(900, rel=0.1)
