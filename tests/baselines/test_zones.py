"""Plans over firm loads and zones against those of the full model."""

import numpy as np
import pytest

from adn_env import Simulation
from adn_env.planning import synthetic_feeder
from baselines.model.build import build
from baselines.model.frame import FREE, Frame, never_repaired
from baselines.model.solve import NoPlanError, Session, Solver
from baselines.planner import solved_with_prices
from baselines.search.topology import LARGE_BUSES
from tests.baselines.random_cases import Dice, random_case
from tests.helpers import line, load, tiny

NEVER_LARGE = 10**9


def frame_as_it_stands(view, free_lines=(), **options):
    edges = list(range(min(view.steps_left, 3) + 1))
    closed = np.tile(view.state.lines["closed"].astype(int), (len(edges) - 1, 1))
    closed[:, list(free_lines)] = FREE
    return Frame(view, view.forecast(), edges, closed, [True] * len(closed), never_repaired(view), **options)


@pytest.fixture
def solve(monkeypatch):
    def model_and_plan(frame, with_zones):
        monkeypatch.setattr("baselines.model.core.LARGE_BUSES", 0 if with_zones else NEVER_LARGE)
        model = build(frame)
        return model, solved_with_prices(Session(model, Solver(gap=1e-6)))

    return model_and_plan


def weak_tree(seed):
    """Thirty buses with transformers either way round, and more load than its voltage limit allows."""
    dice = Dice(seed)
    lines = []
    for bus in range(1, 30):
        ends = dice.rng.permutation([max(bus - 1 - dice.below(5), 0), bus]).tolist()
        lines.append(line(*ends, dice.between(0.5, 3), **dice.some_of(0.2, ratio=dice.between(0.99, 1.01))))
    classes = ("ordinary", "ordinary", "critical")
    loads = [load(bus, dice.between(10, 60), dice.one_of(*classes), q_kvar=10) for bus in range(1, 30)]
    return tiny(lines, settings={"limits.v_min_pu": 0.96}, loads=loads)


@pytest.mark.parametrize("seed", range(8))
def test_zones_keep_the_cost_and_every_voltage(solve, seed):
    frame = frame_as_it_stands(Simulation(weak_tree(seed)).view())
    _, full = solve(frame, with_zones=False)
    model, zoned = solve(frame, with_zones=True)
    assert model.periods[0].merged_lines
    assert model.fixed_decisions()[-1] == "the loads that are far from any limit"
    assert full.cost > 0
    assert zoned.cost == pytest.approx(full.cost, rel=1e-6)
    np.testing.assert_allclose(zoned.v_pu, full.v_pu, atol=1e-6)


def test_random_cases_cost_the_same_with_zones(solve):
    n_with_firm_loads = 0
    for seed in [*range(50), 66, 82, 196, 274]:  # the last have negative reactances
        frame = frame_as_it_stands(Simulation(random_case(seed), seed).view())
        try:
            _, full = solve(frame, with_zones=False)
        except NoPlanError:  # an island that breaks a limit whatever it serves
            continue
        model, zoned = solve(frame, with_zones=True)
        assert zoned.cost == pytest.approx(full.cost, rel=1e-4, abs=0.01), seed
        n_with_firm_loads += any(model.periods[0].is_firm)
    assert n_with_firm_loads >= 10


@pytest.mark.parametrize("free_lines", [(), (3, 40, 100)])
def test_a_large_feeder_costs_the_same_with_zones(solve, free_lines):
    frame = frame_as_it_stands(Simulation(synthetic_feeder(LARGE_BUSES), 100).view(), free_lines)
    _, full = solve(frame, with_zones=False)
    _, zoned = solve(frame, with_zones=True)
    assert zoned.cost == pytest.approx(full.cost, rel=1e-4)


@pytest.mark.parametrize("options", [{"relaxed": True}, {"flow": "polyhedral"}, {"keep_restored": "all"}])
def test_no_load_is_firm_in_a_bound_with_losses_or_where_it_could_not_be_shed_later(options):
    view = Simulation(synthetic_feeder(LARGE_BUSES), 100).view()
    assert any(build(frame_as_it_stands(view)).periods[0].is_firm)
    assert not any(build(frame_as_it_stands(view, **options)).periods[0].is_firm)
