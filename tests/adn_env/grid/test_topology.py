import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adn_env import Simulation
from adn_env.core.records import REASONS
from tests.helpers import line, tiny

NORMALLY_CLOSED = [(0, 1), (1, 2), (2, 3), (4, 5)]
TIES = [(3, 4), (0, 2), (1, 4), (3, 5)]
RING = NORMALLY_CLOSED + TIES
UPSTREAM_GRID = (0, 5)  # it joins the two substations

wishes_in_tenths = st.lists(st.integers(-9, 9).filter(bool), min_size=len(RING), max_size=len(RING))


@given(wishes_in_tenths, st.sampled_from(RING))
def test_the_topology_is_the_best_forest(tenths, broken):
    case = tiny(
        [line(*ends, normally_open=ends in TIES) for ends in RING],
        substations=[{"id": "a", "bus": 0}, {"id": "b", "bus": 5}],
        faults=[{"element": line(*broken)["id"]}],
    )
    view = Simulation(case).view()
    wishes = np.array(tenths) / 10

    def is_allowed(closed):
        chosen = list(itertools.compress(RING, closed))
        return broken not in chosen and nx.is_forest(nx.MultiGraph([UPSTREAM_GRID, *chosen]))

    command = view.command()._replace(switches=wishes)
    closed = view.project(command).switches > 0
    assert is_allowed(closed)
    configurations = itertools.product((0, 1), repeat=len(RING))
    best_weight = max(wishes @ each for each in configurations if is_allowed(each))
    assert wishes @ closed == pytest.approx(best_weight)


def test_refusals_give_their_reason():
    lines = [line(0, 1, switch="none"), line(1, 2), line(0, 2, normally_open=True), line(2, 3)]
    simulation = Simulation(tiny(lines, faults=[{"element": "2-3"}]))
    report = simulation.step(simulation.view().command(open=["0-1"], close=["1-2", "0-2", "2-3"]))
    assert [row["corrected"] for row in simulation.snapshot()["lines"]] == ["no_switch", None, "loop", "fault"]
    assert sum(report[reason] for reason in REASONS) == report["correction_size"] == 3
