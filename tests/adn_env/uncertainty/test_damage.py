import numpy as np
import pytest

from adn_env import Simulation
from adn_env.uncertainty.damage import failure_probabilities
from tests.helpers import line, tiny, with_crews


def test_fragility_curves():
    assert failure_probabilities(100.0) == pytest.approx((0.006736, 0.17754), rel=1e-3)


def test_storms_draw_4_to_10_different_faults():
    simulation = Simulation("ieee33-storm")
    counts = set()
    for seed in range(300):
        simulation.reset(seed)
        names = simulation.view().fault_names
        assert len(set(names)) == len(names)
        counts.add(len(names))
    assert counts == set(range(4, 11))


def test_true_times_lie_between_belief_and_plausibility_and_beliefs_update():
    tables = with_crews(2, {"0-1": 1})
    tables["evidence"] = [
        {"name": "0-1", "assessor": "a", "low_min": 60, "high_min": 120, "mass": 0.5},
        {"name": "0-1", "assessor": "a", "low_min": 100, "high_min": 300, "mass": 0.5},
    ]
    simulation = Simulation(tiny([line(0, 1)], **tables))
    belief = simulation.view().repair_belief(0)

    times_min = []
    for seed in range(2000):
        simulation.reset(seed)
        times_min.append(simulation.scenario.repair_min[0])
    assert np.mean(times_min) == pytest.approx(145, abs=5)
    for time_min in (80, 120, 200):
        share_done = np.mean(np.array(times_min) <= time_min)
        assert belief.belief(time_min) <= share_done <= belief.plausibility(time_min)

    simulation.scenario.repair_min[0] = 290
    for _ in range(3):
        simulation.step(simulation.view().command())
    worked_min = 170  # three hours, less the drive
    assert simulation.view().repair_belief(0).focal == ((0, 300 - worked_min, 1),)
