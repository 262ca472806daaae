import networkx as nx
import numpy as np
import pytest

from adn_env import Simulation
from tests.helpers import line, tiny, with_crews


def two_routes(flow_veh_h):
    """From node 0 to node 1: straight in 5 minutes for 600 vehicles an hour, or by node 2 in 20."""
    roads = [(0, 1, 5, 600), (0, 2, 10, 6000), (2, 1, 10, 6000), (1, 0, 5, 600)]
    tables = with_crews(3, {}) | {
        "roads": [
            {"id": f"{a}{b}", "from_node": a, "to_node": b, "road_class": "street", "length_km": 1, "one_way": True}
            | {"free_flow_min": minutes, "capacity_veh_h": capacity}
            for a, b, minutes, capacity in roads
        ],
        "trips": [{"origin": 0, "destination": 1, "flow_veh_h": flow_veh_h}],
    }
    world = Simulation(tiny([line(0, 1), line(1, 2)], **tables)).world
    return dict(zip(world.roads[["from_node", "to_node"]].tolist(), world.flow_veh_h[8], strict=True))


def test_light_traffic_takes_the_short_road():
    assert two_routes(300) == pytest.approx({(0, 1): 300, (0, 2): 0, (2, 1): 0, (1, 0): 0}, abs=1)


def test_heavy_traffic_spills_onto_the_detour():
    flows = two_routes(1500)
    assert (flows[0, 1], flows[0, 2]) == pytest.approx((600, 900), rel=0.1)


def test_routes_are_shortest_and_change_through_the_day():
    simulation = Simulation("ieee33-storm", 3)
    view = simulation.view()
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(
        zip(view.world.roads["from_node"], view.world.roads["to_node"], view.state.road_min, strict=True)
    )
    lengths = nx.single_source_dijkstra_path_length(graph, view.state.crews[0].node)
    nodes = view.state.faults["road_node"][view.repairable]
    np.testing.assert_allclose(view.state.travel_min[0, view.repairable], [lengths[node] for node in nodes])
    through_the_day = [view.travel_min(road_min)[0].sum() for road_min in view.forecast().road_min]
    assert max(through_the_day) > 1.05 * min(through_the_day)


def test_the_recovery_matrix_adds_travel_and_repair():
    view = Simulation(tiny([line(0, 1), line(1, 2), line(2, 3)], **with_crews(4, {"0-1": 40, "2-3": 70}))).view()
    np.testing.assert_allclose(view.recovery_min(), [[50, 100], [0, 90], [60, 0]])
