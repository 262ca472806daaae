import networkx as nx
import numpy as np

from adn_env import Simulation
from tests.helpers import line, tiny, with_crews


def test_routes_are_shortest_and_change_through_the_day():
    view = Simulation("ieee33-storm", seed=3).view()
    graph = nx.DiGraph()
    for road, minutes in zip(view.world.roads, view.state.road_min, strict=True):
        graph.add_edge(road.from_node, road.to_node, weight=minutes)
    shortest_min = nx.single_source_dijkstra_path_length(graph, view.state.crews[0].node)
    fault_nodes = view.state.faults["road_node"][view.repairable]
    expected_min = [shortest_min[node] for node in fault_nodes]
    np.testing.assert_allclose(view.state.travel_min[0, view.repairable], expected_min)

    through_the_day = [view.travel_min(road_min)[0].sum() for road_min in view.forecast().road_min]
    assert max(through_the_day) > 1.05 * min(through_the_day)


def test_the_recovery_matrix_adds_travel_and_repair():
    case = tiny([line(0, 1), line(1, 2), line(2, 3)], **with_crews(4, {"0-1": 40, "2-3": 70}))
    view = Simulation(case).view()
    np.testing.assert_allclose(view.recovery_min(), [[50, 100], [0, 90], [60, 0]])
